/* The timers that must not fire, by topic and UNIQ_KEY. A key is held here for two short spans only: from its recall's
 * request until the schedule has the recall's record, and during its slot. In between it costs what a timer costs.
 * Threads: any, under `lock`, which the caller takes. */
#pragma once

#include <pthread.h>
#include <sys/queue.h>

#include "common/base/buffer.h"
#include "common/base/table.h"

struct recall_hold {
    STAILQ_ENTRY(recall_hold) link;
    struct recalled_key *key;
    int64_t offset; /* Of the recall's record. */
    int64_t until;
};

STAILQ_HEAD(recall_holds, recall_hold);

struct recalled {
    pthread_mutex_t lock;
    struct table keys;
    struct recall_holds unscanned; /* Until the scan has reached an offset. */
    struct recall_holds in_slot;   /* Until a time. */
    struct buffer scratch;
};

void recalled_init(struct recalled *recalled);
void recalled_clear(struct recalled *recalled);

/* `key` is a UNIQ_KEY, with or without the "topic+" that some Java brokers put in front. */
void recalled_hold(struct recalled *recalled, struct recall_holds *holds, struct slice topic, struct slice key,
                   int64_t offset, int64_t until);

/* Ends the oldest of `holds` if it lasts until `reached` or less, and gives its offset. */
bool recalled_release(struct recalled *recalled, struct recall_holds *holds, int64_t reached, int64_t *offset);

bool recalled_has(struct recalled *recalled, struct slice topic, struct slice key);
