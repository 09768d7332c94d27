/* The load generator's connections to one server, on one thread. It often shares cores with the broker that it
 * measures, so it does without the remoting layer's threads, locks and per-call timers.
 * A failure of any connection ends the load: it sets `failed`, and all later calls do nothing. */
#pragma once

#include "common/message/record.h"
#include "remoting/access/signature.h"
#include "remoting/tls/context.h"

#define NS_PER_MS INT64_C(1000000)
#define NS_PER_SECOND INT64_C(1000000000)

/* Every opaque has the same number of digits, so that a rendered request can be patched. */
enum {
    OPAQUE_DIGITS = 9,
    OPAQUE_FIRST = 1 << 27,
    OPAQUE_SPAN = 1 << 29,
};

/* How to talk to any server. The pointers are borrowed. */
struct load_access {
    int64_t timeout_ns;                    /* For each connect and each link_call. */
    struct tls_context *tls;               /* Or NULL. */
    const struct credentials *credentials; /* With no access key, nothing is signed. */
};

struct load {
    struct load_access access;
    struct slice server_name;
    struct host server;
    int epoll_fd, timer_fd;
    int64_t now_ns; /* Monotonic, as of the latest read or load_read_clock. */
    int64_t timer_ns;
    struct link *links, *unflushed;
    bool failed;
    struct error error;
};

struct link;

/* `started_ns` is what link_expect was given. */
typedef void answer_handler(void *context, struct link *link, const struct frame *answer, int64_t started_ns);

/* Borrows `address`. Call load_close even if this fails. */
MUST_CHECK bool load_open(struct load *load, const char *address, const struct load_access *access);
void load_close(struct load *load);
int64_t load_read_clock(struct load *load);

/* Writes what is waiting, sleeps until an answer, a signal or `deadline_ns`, and hands out the answers. */
void load_turn(struct load *load, int64_t deadline_ns);

/* Keeps the first failure. Returns false. */
bool load_fail(struct load *load, const char *format, ...) PRINTF_LIKE(2, 3);

/* A connection with room for `calls_max` requests in flight, or NULL. The load owns it. */
struct link *link_open(struct load *load, size_t calls_max);

/* The two halves of sending a request that is already rendered: its opaque, and where to append it. */
int32_t link_expect(struct link *link, answer_handler *on_answer, void *context, int64_t started_ns);
struct buffer *link_output(struct link *link);

/* Signs and queues a request. With no `on_answer`, the request is one-way. */
void link_send(struct link *link, struct frame request, answer_handler *on_answer, void *context, int64_t started_ns);

/* For setting up: sends a request and waits until `on_answer` has run. */
MUST_CHECK bool link_call(struct link *link, struct frame request, answer_handler *on_answer, void *context);
