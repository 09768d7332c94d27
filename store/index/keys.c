#include "store/index/keys.h"

#include "common/base/memory.h"
#include "common/message/hash.h"
#include "common/message/properties.h"

struct record_keys record_keys_find(struct slice properties)
{
    struct record_keys keys = {0};
    for (struct property pair; properties_next(&properties, &pair);) {
        if (slice_equal(pair.name, PROPERTY_UNIQUE_KEY))
            keys.unique = pair.value;
        else if (slice_equal(pair.name, PROPERTY_KEYS))
            keys.words = pair.value;
        else if (slice_equal(pair.name, PROPERTY_TAGS))
            keys.tags = pair.value;
        else if (slice_equal(pair.name, PROPERTY_RECORD_CRC))
            keys.has_seal = true;
    }
    return keys;
}

int32_t key_topic_hash(struct slice topic)
{
    return (int32_t)((uint32_t)java_hash(0, topic) * 31 + '#');
}

uint32_t key_hash(int32_t topic_hash, struct slice key, bool is_tag)
{
    uint32_t prefix = is_tag ? ((uint32_t)topic_hash * 31 + 'T') * 31 + '#' : (uint32_t)topic_hash;
    int32_t hash = java_hash((int32_t)prefix, key);
    return hash == INT32_MIN ? 0 : (uint32_t)abs(hash);
}

bool record_keys_next(struct record_keys *rest, int32_t topic_hash, uint32_t *hash)
{
    struct slice key = rest->unique;
    rest->unique.len = 0;
    while (!key.len && take_until(&rest->words, ' ', &key))
        continue;
    bool is_tag = !key.len;
    if (is_tag) {
        key = rest->tags;
        rest->tags.len = 0;
    }
    if (key.len)
        *hash = key_hash(topic_hash, key, is_tag);
    return key.len > 0;
}

bool record_has_key(const struct record *record, struct slice key, enum key_kind kind)
{
    struct record_keys keys = record_keys_find(record->properties);
    if (kind == KEY_TAG)
        return slice_equal(keys.tags, key);
    if (kind != KEY_WORD && slice_equal(keys.unique, key))
        return true;
    for (struct slice word; kind != KEY_UNIQUE && take_until(&keys.words, ' ', &word);) {
        if (slice_equal(word, key))
            return true;
    }
    return false;
}

void key_list_start_block(struct key_list *list, int64_t store_ms)
{
    struct key_block *block = list->spare;
    if (block)
        list->spare = block->next;
    else
        block = must(malloc(sizeof *block));
    block->next = NULL;
    block->base_ms = store_ms;
    block->count = 0;
    *(list->last ? &list->last->next : &list->first) = block;
    list->last = block;
    list->last_is_open = true;
}

void key_list_drop_first(struct key_list *list)
{
    struct key_block *block = list->first;
    list->first = block->next;
    if (!list->first) {
        list->last = NULL;
        list->last_is_open = false;
    }
    block->next = list->spare;
    list->spare = block;
}

void key_list_free_spares(struct key_list *list)
{
    for (struct key_block *block; (block = list->spare);) {
        list->spare = block->next;
        free(block);
    }
}
