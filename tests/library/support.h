/* What librmq's scenario programs share. They use only the public header, and pytest runs each scenario as
 *     NAME_test SCENARIO TOPIC [SETTING=VALUE...]
 * where TOPIC is new and has four queues. With no arguments, a program lists its scenarios. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "client/rmq.h"
#include "common/system/clock.h"

enum {
    QUEUES = 4,
    DEADLINE_MS = 60000,
    INBOX_MAX = 8192
};

extern const char *topic;
extern rmq_config *config;

struct scenario {
    const char *name;
    void (*run)(void);
};

// clang-format off
#define SCENARIO(function) {#function, function}
// clang-format on
#define SCENARIOS(...)                                                                      \
    int main(int argc, char **argv)                                                         \
    {                                                                                       \
        static const struct scenario scenarios[] = {__VA_ARGS__};                           \
        return run_scenario(argc, argv, scenarios, sizeof scenarios / sizeof scenarios[0]); \
    }

int run_scenario(int argc, char **argv, const struct scenario *scenarios, size_t count);

_Noreturn void fail_at(const char *file, int line, const char *what, const char *detail);
void expect_code(const char *file, int line, rmq_error *error, rmq_code code, const char *part_of_text);
void expect_number(const char *file, int line, const char *what, int64_t actual, int64_t expected);

#define EXPECT(condition) ((condition) ? (void)0 : fail_at(__FILE__, __LINE__, #condition, "is false"))
#define EQUAL(actual, expected) expect_number(__FILE__, __LINE__, #actual, (int64_t)(actual), (int64_t)(expected))
#define SAME(actual, expected) EXPECT(is_same_text(actual, expected))
#define OK(call) expect_code(__FILE__, __LINE__, call, RMQ_OK, "")
#define FAILS(call, code, part_of_text) expect_code(__FILE__, __LINE__, call, code, part_of_text)
#define AWAIT(condition)                                                                    \
    for (int64_t until_ms = clock_monotonic_ms() + DEADLINE_MS; !(condition); usleep(5000)) \
    clock_monotonic_ms() < until_ms ? (void)0 : fail_at(__FILE__, __LINE__, #condition, "never came true")

bool is_same_text(const char *a, const char *b);

void set(const char *name, const char *value);
rmq_producer *open_producer(void);
rmq_consumer *new_subscriber(rmq_filter filter, const char *expression);
rmq_message *new_message(const char *body);
int64_t statistic(rmq_consumer *consumer, rmq_statistic which);

/* A queue of the topic, on broker-a. */
const rmq_queue *queue(int32_t id);

/* Sends the bodies "first" to "first + count - 1" to one queue, and waits until pulls can see them. */
void fill(int32_t queue_id, int first, int count);
int number_in(const rmq_message *message);

/* What the group has stored for a queue, as a new member would find it; 0 if nothing. */
int64_t stored_offset(int32_t queue_id);

/* Polls until there is a message. */
rmq_message *poll_one(rmq_consumer *consumer);

/* Copies of what listeners were given, in order of arrival. Read an item only below `inbox_count`. */
extern rmq_message *inbox[INBOX_MAX];
extern atomic_size_t inbox_count;
rmq_listener_fn collect;

/* Makes the nth allocation of the library from now on fail; 0 is none. */
void fail_allocation(long nth);
bool allocation_has_failed(void);
