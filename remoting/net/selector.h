/* A selector: one thread that runs one event loop, and the connections on it. */
#pragma once

#include "common/base/compiler.h"

enum {
    SELECTORS_MAX = 32
};

struct event_base;
struct selector;

/* Lives inside its owner, which must not post it again before it has begun to run. */
struct task {
    void (*run)(struct task *task);
    struct task *next;
    int64_t queued_ms; /* A pool's own. */
};

/* From any thread. Tasks run in order on the selector; a post from the selector itself makes no system call.
 * What is posted before endpoint_free still runs, there if need be. */
void selector_post(struct selector *selector, struct task *task);

bool selector_is_current(const struct selector *selector);

/* From 0 to the endpoint's selector count. */
size_t selector_index(const struct selector *selector);

/* For further sockets; alarm.h has timers. Only the selector's own thread may use it while the endpoint runs. */
struct event_base *selector_base(struct selector *selector);
