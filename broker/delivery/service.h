/* A service releases one kind of held message, on a thread of its own, while the broker leads. This file has what the
 * three share: stepping, waiting out a full disk, recording progress, and clearing the way for retention.
 * Progress is noted on the service's thread and written by the saver pool, once the log has settled and is flushed up
 * to where it ended then. So progress is never ahead of the disk, and no sync makes a delivery late.
 * Threads: the functions of a service_type run one at a time, except `save`, which runs beside them. */
#pragma once

#include "broker/delivery/outbox.h"
#include "broker/delivery/reader.h"
#include "common/system/thread.h"

#define WAIT_FOR_NEWS INT64_MAX

enum delivery_watcher {
    WATCHER_DELAYS = WATCHER_FIRST_MODULE,
    WATCHER_TIMERS,
    WATCHER_TRANSACTIONS
};

struct moment {
    int64_t wall_ms, monotonic_ms;
};

struct service_type {
    const char *name;

    /* Before any client may write. `close` follows, also after a failure. */
    bool (*open)(struct broker *broker, struct error *err);
    void (*close)(struct broker *broker);

    /* Each of these two does a short piece of work, starting with an empty outbox. `step` lowers `*wait_ms`, which is
     * WAIT_FOR_NEWS. `vacate` copies pending records that lie below `log_offset` to the end of the log. */
    bool (*step)(struct broker *broker, struct moment now, int64_t *wait_ms, struct error *err);
    bool (*vacate)(struct broker *broker, int64_t log_offset, bool *is_done, struct error *err);
    void (*on_sent)(struct broker *broker, int64_t source);

    /* Writes the progress for `save`, or returns false if it cannot tell just now. */
    bool (*note)(struct broker *broker, struct moment now, struct buffer *out);
    bool (*save)(struct broker *broker, struct slice note, struct error *err);
};

enum note_state {
    NOTE_NONE,
    NOTE_SETTLING,
    NOTE_SAVING
};

struct service {
    const struct service_type *type;
    struct broker *broker;
    struct pool *saver;
    struct chore chore;
    _Atomic bool is_active, is_started;

    /* For the type's functions. */
    struct outbox outbox;
    struct reader reader;
    struct buffer input, properties; /* Scratch. */
    bool has_progressed;

    pthread_mutex_t run_lock;
    bool is_failing;
    int64_t next_note_ms, copied_below;

    pthread_mutex_t lock; /* For the rest. */
    pthread_cond_t changed;
    int64_t vacate_below, vacated_below;
    struct {
        struct task task;
        enum note_state state;
        bool has_failed;
        struct buffer content;
        int64_t log_end, copied_below;
    } note;
};

void service_init(struct service *service, const struct service_type *type, struct broker *broker);
MUST_CHECK bool service_start(struct service *service, struct error *err);
void service_stop(struct service *service);

MUST_CHECK bool service_lead(struct service *service, struct pool *saver, struct error *err);

/* Records the progress, and closes. Does nothing unless it leads. */
void service_follow(struct service *service);

/* Any thread. */
void service_wake(struct service *service);

/* One round of work, as the thread does it. Returns how long to wait for the next. */
int64_t service_run(struct service *service, struct moment now);

/* Waits, for a bounded time, until no restart can need a record below `log_offset`. */
MUST_CHECK bool service_vacate(struct service *service, int64_t log_offset, struct error *err);
