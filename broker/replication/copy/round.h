/* One round of copying, as its parts see it. Private to this folder.
 * A part asks the master with no lock held, and changes things only between round_enter and round_leave. */
#pragma once

#include "broker/replication/copy/ask.h"

/* What a slave remembers of consumer offsets from one round to the next. Under round_enter. */
struct offset_memory {
    json_t *agreed;                      /* The table as it stood after the last round, or when the slave began. */
    struct buffer master_text, own_text; /* The two tables then, to see that there is nothing to do. */
};

struct round {
    struct broker *broker;
    struct copier *copier;
    const char *address;
    int64_t limit_ms;
    uint64_t generation;
    struct offset_memory *offsets;
};

/* Fails with ERR_INTERRUPTED if the copier has been halted since the round began. */
MUST_CHECK bool round_enter(const struct round *round, struct error *err);
void round_leave(const struct round *round);

MUST_CHECK bool copy_topics(const struct round *round, struct error *err);
MUST_CHECK bool copy_groups(const struct round *round, struct error *err);
MUST_CHECK bool copy_offsets(const struct round *round, struct error *err);

/* Takes the present offsets as those that hold no progress of the slave's own. */
void offset_memory_reset(struct offset_memory *memory, struct broker *broker);
void offset_memory_free(struct offset_memory *memory);
