#include "tests/library/support.h"

#include <errno.h>
#include <inttypes.h>
#include <jansson.h>

const char *topic;
rmq_config *config;
rmq_message *inbox[INBOX_MAX];
atomic_size_t inbox_count;

static pthread_mutex_t inbox_lock = PTHREAD_MUTEX_INITIALIZER;
static atomic_long allocations_left;
static rmq_queue queues[QUEUES];

void fail_at(const char *file, int line, const char *what, const char *detail)
{
    fprintf(stderr, "%s:%d: %s: %s\n", file, line, what, detail);
    _exit(1);
}

void expect_code(const char *file, int line, rmq_error *error, rmq_code code, const char *part_of_text)
{
    if (rmq_error_code(error) != code || !strstr(rmq_error_text(error), part_of_text)) {
        fprintf(stderr, "expected code %d with \"%s\", got %d\n", code, part_of_text, rmq_error_code(error));
        fail_at(file, line, "the call gave", rmq_error_text(error));
    }
    rmq_error_free(error);
}

void expect_number(const char *file, int line, const char *what, int64_t actual, int64_t expected)
{
    char detail[64];
    snprintf(detail, sizeof detail, "%" PRId64 ", not %" PRId64, actual, expected);
    if (actual != expected)
        fail_at(file, line, what, detail);
}

bool is_same_text(const char *a, const char *b)
{
    return a && b && strcmp(a, b) == 0;
}

void set(const char *name, const char *value)
{
    OK(rmq_config_set(config, name, value));
}

rmq_producer *open_producer(void)
{
    rmq_producer *producer;
    OK(rmq_producer_open(config, &producer));
    return producer;
}

rmq_consumer *new_subscriber(rmq_filter filter, const char *expression)
{
    rmq_consumer *consumer;
    OK(rmq_consumer_new(config, &consumer));
    OK(rmq_consumer_subscribe(consumer, topic, filter, expression));
    return consumer;
}

rmq_message *new_message(const char *body)
{
    rmq_message *message;
    OK(rmq_message_new(topic, &message));
    OK(rmq_message_set_body(message, body, strlen(body)));
    return message;
}

int64_t statistic(rmq_consumer *consumer, rmq_statistic which)
{
    return rmq_client_statistic(rmq_consumer_client(consumer), which);
}

const rmq_queue *queue(int32_t id)
{
    return &queues[id];
}

static int64_t max_offset(rmq_producer *producer, int32_t queue_id)
{
    int64_t offset;
    OK(rmq_client_max_offset(rmq_producer_client(producer), queue(queue_id), &offset));
    return offset;
}

void fill(int32_t queue_id, int first, int count)
{
    rmq_producer *producer = open_producer();
    rmq_message **messages = calloc((size_t)count, sizeof(rmq_message *));
    for (int i = 0; i < count; i++) {
        char body[16];
        snprintf(body, sizeof body, "%d", first + i);
        messages[i] = new_message(body);
    }
    rmq_receipt *receipt;
    OK(rmq_message_set_queue(messages[0], "broker-a", queue_id));
    OK(rmq_producer_send_batch(producer, (const rmq_message *const *)messages, (size_t)count, &receipt));
    AWAIT(max_offset(producer, queue_id) >= rmq_receipt_queue_offset(receipt) + count);
    rmq_receipt_free(receipt);
    for (int i = 0; i < count; i++)
        rmq_message_free(messages[i]);
    free(messages);
    OK(rmq_producer_close(producer));
}

int number_in(const rmq_message *message)
{
    return (int)strtol(rmq_message_body(message), NULL, 10);
}

static int64_t position(rmq_consumer *consumer, int32_t queue_id)
{
    int64_t offset;
    OK(rmq_consumer_position(consumer, queue(queue_id), &offset));
    return offset;
}

int64_t stored_offset(int32_t queue_id)
{
    rmq_consumer *consumer;
    set("autoCommit", "false");
    set("consumeOrderly", "false");
    OK(rmq_consumer_new(config, &consumer));
    set("autoCommit", "true");
    OK(rmq_consumer_assign(consumer, queue(queue_id), 1, RMQ_FILTER_TAGS, NULL));
    OK(rmq_consumer_pause(consumer, queue(queue_id)));
    OK(rmq_consumer_start_pull(consumer));
    AWAIT(position(consumer, queue_id) >= 0);
    int64_t offset = position(consumer, queue_id);
    OK(rmq_consumer_close(consumer));
    return offset;
}

rmq_message *poll_one(rmq_consumer *consumer)
{
    rmq_message *message;
    size_t count;
    OK(rmq_consumer_poll(consumer, DEADLINE_MS, &message, 1, &count));
    EQUAL(count, 1);
    return message;
}

size_t collect(void *context, rmq_message *const *messages, size_t count)
{
    (void)context;
    pthread_mutex_lock(&inbox_lock);
    for (size_t i = 0; i < count; i++) {
        EXPECT(inbox_count < INBOX_MAX);
        OK(rmq_message_copy(messages[i], &inbox[inbox_count]));
        inbox_count++;
    }
    pthread_mutex_unlock(&inbox_lock);
    return count;
}

void fail_allocation(long nth)
{
    allocations_left = nth;
}

bool allocation_has_failed(void)
{
    return allocations_left <= 0;
}

static bool may_allocate(void)
{
    if (allocations_left <= 0 || --allocations_left != 0)
        return true;
    errno = ENOMEM;
    return false;
}

/* The linker sends the library's calls here. */
#define WRAP(type, name, parameters, arguments)                 \
    type __real_##name parameters;                              \
    type __wrap_##name parameters;                              \
    type __wrap_##name parameters                               \
    {                                                           \
        return may_allocate() ? __real_##name arguments : NULL; \
    }

WRAP(void *, malloc, (size_t bytes), (bytes))
WRAP(void *, calloc, (size_t count, size_t bytes), (count, bytes))
WRAP(void *, realloc, (void *old, size_t bytes), (old, bytes))
WRAP(void *, reallocarray, (void *old, size_t count, size_t bytes), (old, count, bytes))
WRAP(char *, strdup, (const char *text), (text))
WRAP(char *, strndup, (const char *text, size_t len), (text, len))

static void print_log(void *context, rmq_log_level level, const char *line)
{
    (void)context;
    fprintf(stderr, "log %d: %s\n", level, line);
}

static void configure(char **settings)
{
    OK(rmq_config_new(&config));
    rmq_config_set_log(config, print_log, NULL);
    set("consumeFromWhere", "CONSUME_FROM_FIRST_OFFSET");
    set("sendMsgTimeout", "30000"); /* A test machine may stall. */
    set("requestTimeout", "30000");
    for (; *settings; settings++) {
        char *equals = strchr(*settings, '=');
        EXPECT(equals);
        *equals = '\0';
        set(*settings, equals + 1);
    }
}

int run_scenario(int argc, char **argv, const struct scenario *scenarios, size_t count)
{
    setvbuf(stdout, NULL, _IOLBF, 0);
    json_set_alloc_funcs(__wrap_malloc, free);
    for (size_t i = 0; i < count; i++) {
        if (argc == 1)
            puts(scenarios[i].name);
        if (argc < 3 || strcmp(argv[1], scenarios[i].name) != 0)
            continue;
        topic = argv[2];
        for (int32_t id = 0; id < QUEUES; id++)
            queues[id] = (rmq_queue){topic, "broker-a", id};
        configure(argv + 3);
        scenarios[i].run();
        rmq_config_free(config);
        for (size_t j = 0; j < inbox_count; j++)
            rmq_message_free(inbox[j]);
        return 0;
    }
    return argc == 1 ? 0 : 2;
}
