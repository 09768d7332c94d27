/* A record's index keys: finding and hashing them, and the list where they wait for the next checkpoint. */
#pragma once

#include <pthread.h>

#include "store/store.h"

enum {
    KEY_BLOCK_KEYS = 4000
};

/* One pass over the properties for all that the store needs of them. */
struct record_keys {
    struct slice unique, words, tags;
    bool has_seal;
};

struct record_keys record_keys_find(struct slice properties);

/* Of "topic#", which starts every key. */
int32_t key_topic_hash(struct slice topic);
uint32_t key_hash(int32_t topic_hash, struct slice key, bool is_tag);

/* Takes the hash of the next key, in RocketMQ's order. False at the end. */
bool record_keys_next(struct record_keys *rest, int32_t topic_hash, uint32_t *hash);

bool record_has_key(const struct record *record, struct slice key, enum key_kind kind);

struct pending_key {
    int64_t log_offset;
    uint32_t hash;
    int32_t after_ms; /* The store time, from the block's base_ms. */
};

struct key_block {
    struct key_block *next;
    int64_t base_ms;
    size_t count;
    struct pending_key keys[KEY_BLOCK_KEYS];
};

/* In log order. `lock` guards the links and the open block's count. A key never changes once it is counted. */
struct key_list {
    pthread_mutex_t lock;
    struct key_block *first, *last;
    bool last_is_open;
    struct key_block *spare;
};

/* The functions below need the lock. */

void key_list_start_block(struct key_list *list, int64_t store_ms);

static inline void key_list_add(struct key_list *list, uint32_t hash, int64_t log_offset, int64_t store_ms)
{
    struct key_block *block = list->last;
    if (UNLIKELY(!list->last_is_open || block->count == KEY_BLOCK_KEYS ||
                 (uint64_t)store_ms - (uint64_t)block->base_ms > INT32_MAX)) {
        key_list_start_block(list, store_ms);
        block = list->last;
    }
    block->keys[block->count++] = (struct pending_key){log_offset, hash, (int32_t)(store_ms - block->base_ms)};
}

void key_list_drop_first(struct key_list *list);
void key_list_free_spares(struct key_list *list);
