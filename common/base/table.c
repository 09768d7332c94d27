/* Open addressing with linear probing, at most three quarters full. Removal shifts entries back. */
#include "common/base/table.h"

#include <endian.h>
#include <stdlib.h>
#include <sys/random.h>

struct table_slot {
    const uint8_t *key;
    uint32_t key_len, hash;
    void *value;
};

static inline uint64_t rotate(uint64_t word, int bits)
{
    return word << bits | word >> (64 - bits);
}

static inline void sip_round(uint64_t v[static 4])
{
    v[0] += v[1];
    v[2] += v[3];
    v[1] = rotate(v[1], 13) ^ v[0];
    v[3] = rotate(v[3], 16) ^ v[2];
    v[0] = rotate(v[0], 32) + v[3];
    v[2] += v[1];
    v[1] = rotate(v[1], 17) ^ v[2];
    v[3] = rotate(v[3], 21) ^ v[0];
    v[2] = rotate(v[2], 32);
}

static inline void sip_absorb(uint64_t v[static 4], uint64_t word)
{
    v[3] ^= word;
    sip_round(v);
    v[0] ^= word;
}

/* SipHash-1-3. OpenSSL's allocates a context for each call, and every send looks up its topic. */
static uint32_t hash_of(const struct table *table, struct slice key)
{
    uint64_t v[4] = {table->secret[0] ^ 0x736f6d6570736575, table->secret[1] ^ 0x646f72616e646f6d,
                     table->secret[0] ^ 0x6c7967656e657261, table->secret[1] ^ 0x7465646279746573};
    uint64_t word;
    size_t i = 0;
    for (; i + sizeof word <= key.len; i += sizeof word) {
        memcpy(&word, key.data + i, sizeof word);
        sip_absorb(v, le64toh(word));
    }
    for (word = (uint64_t)key.len << 56; i < key.len; i++)
        word |= (uint64_t)key.data[i] << (i % 8 * 8);
    sip_absorb(v, word);
    v[2] ^= 0xFF;
    for (int round = 0; round < 3; round++)
        sip_round(v);
    return (uint32_t)(v[0] ^ v[1] ^ v[2] ^ v[3]);
}

/* The key's slot, or the empty one where it would go. */
static struct table_slot *probe(const struct table *table, struct slice key, uint32_t hash)
{
    for (size_t i = hash;; i++) {
        struct table_slot *slot = &table->slots[i & (table->capacity - 1)];
        if (!slot->value || (slot->hash == hash && slice_equal(key, (struct slice){slot->key, slot->key_len})))
            return slot;
    }
}

static bool grow(struct table *table)
{
    struct table grown = *table;
    grown.capacity = table->capacity ? table->capacity * 2 : 4;
    if (!table->capacity && getentropy(grown.secret, sizeof grown.secret) != 0)
        return false;
    grown.slots = calloc(grown.capacity, sizeof *grown.slots);
    if (!grown.slots)
        return false;
    for (size_t i = 0; i < table->capacity; i++) {
        const struct table_slot *slot = &table->slots[i];
        if (slot->value)
            *probe(&grown, (struct slice){slot->key, slot->key_len}, slot->hash) = *slot;
    }
    free(table->slots);
    *table = grown;
    return true;
}

void table_free(struct table *table)
{
    free(table->slots);
    *table = (struct table){0};
}

void *table_find(const struct table *table, struct slice key)
{
    return table->count ? probe(table, key, hash_of(table, key))->value : NULL;
}

bool table_insert(struct table *table, struct slice key, void *value)
{
    ASSERT(value && key.len <= UINT32_MAX);
    if ((table->count + 1) * 4 > table->capacity * 3 && !grow(table))
        return false;
    uint32_t hash = hash_of(table, key);
    struct table_slot *slot = probe(table, key, hash);
    ASSERT(!slot->value);
    *slot = (struct table_slot){key.data, (uint32_t)key.len, hash, value};
    table->count++;
    return true;
}

void *table_remove(struct table *table, struct slice key)
{
    struct table_slot *found = table->count ? probe(table, key, hash_of(table, key)) : NULL;
    if (!found || !found->value)
        return NULL;
    void *value = found->value;
    size_t mask = table->capacity - 1, hole = (size_t)(found - table->slots);
    for (size_t i = (hole + 1) & mask; table->slots[i].value; i = (i + 1) & mask) {
        if (((i - table->slots[i].hash) & mask) >= ((i - hole) & mask)) {
            table->slots[hole] = table->slots[i];
            hole = i;
        }
    }
    table->slots[hole].value = NULL;
    table->count--;
    return value;
}

/* Walks backwards from an empty slot, so a removal moves only entries that were visited already. */
void *table_next(const struct table *table, struct table_cursor *cursor)
{
    if (!cursor->started) {
        *cursor = (struct table_cursor){.left = table->capacity, .started = true};
        while (cursor->left && table->slots[cursor->position].value)
            cursor->position++;
    }
    while (cursor->left) {
        cursor->left--;
        cursor->position = (cursor->position - 1) & (table->capacity - 1);
        if (table->slots[cursor->position].value)
            return table->slots[cursor->position].value;
    }
    return NULL;
}
