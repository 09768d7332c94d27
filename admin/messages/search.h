/* Looks messages up by key or id. Appends message rows, oldest first; finding none is no failure. */
#pragma once

#include "admin/messages/message.h"

enum search_index {
    BY_KEY,
    BY_TAG,
    BY_ID /* The one that the producer gave. */
};

struct search {
    const char *topic, *key;
    enum search_index index;
    int64_t begin_ms, end_ms, count_max;
};

/* Reports a broker that fails, and goes on. */
MUST_CHECK bool search_index(struct run *run, const struct search *search, json_t *rows, struct error *err);

/* An offset id holds a broker's address, and a producer's id looks just like one. So that no stranger is contacted,
 * the address must be that of a registered broker. `topic` may be NULL. */
MUST_CHECK bool search_offset_id(struct run *run, const char *id, const char *topic, json_t *rows, struct error *err);
