#include "store/timers/offset_set.h"

#include "common/base/memory.h"

enum {
    WORD_BITS = 64
};

static size_t word_count(const struct offset_set *set)
{
    return (size_t)((set->end - set->base + WORD_BITS - 1) / WORD_BITS);
}

static uint64_t *word_of(const struct offset_set *set, int64_t offset)
{
    return &set->words[(offset - set->base) / WORD_BITS];
}

static uint64_t bit_of(int64_t offset)
{
    return UINT64_C(1) << (offset % WORD_BITS);
}

void offset_set_reset(struct offset_set *set, int64_t end)
{
    free(set->words);
    *set = (struct offset_set){.base = end - end % WORD_BITS, .end = end};
    if (word_count(set) > 0) {
        set->words = must_alloc(sizeof *set->words);
        set->capacity = 1;
    }
}

void offset_set_extend(struct offset_set *set, int64_t end, bool as_members)
{
    if (end <= set->end)
        return;
    int64_t offset = set->end;
    size_t old_count = word_count(set);
    set->end = end;
    set->words = must_reserve(set->words, &set->capacity, word_count(set), sizeof *set->words);
    memset(set->words + old_count, 0, (word_count(set) - old_count) * sizeof *set->words);
    if (!as_members)
        return;
    set->count += end - offset;
    for (; offset < end; offset++)
        *word_of(set, offset) |= bit_of(offset);
}

void offset_set_cut(struct offset_set *set, int64_t end)
{
    if (end <= set->base) {
        offset_set_reset(set, end);
        return;
    }
    for (int64_t offset = end; (offset = offset_set_next(set, offset)) < set->end;)
        offset_set_remove(set, offset);
    set->end = MIN(set->end, end);
}

bool offset_set_has(const struct offset_set *set, int64_t offset)
{
    return offset >= set->base && offset < set->end && (*word_of(set, offset) & bit_of(offset));
}

void offset_set_add(struct offset_set *set, int64_t offset)
{
    ASSERT(offset >= set->base && offset < set->end);
    set->count += !offset_set_has(set, offset);
    *word_of(set, offset) |= bit_of(offset);
}

bool offset_set_remove(struct offset_set *set, int64_t offset)
{
    if (!offset_set_has(set, offset))
        return false;
    *word_of(set, offset) &= ~bit_of(offset);
    set->count--;
    return true;
}

int64_t offset_set_next(const struct offset_set *set, int64_t offset)
{
    for (offset = MAX(offset, set->base); offset < set->end; offset += WORD_BITS - offset % WORD_BITS) {
        uint64_t rest = *word_of(set, offset) >> (offset % WORD_BITS);
        if (rest)
            return offset + __builtin_ctzll(rest);
    }
    return set->end;
}

int64_t offset_set_trim(struct offset_set *set)
{
    if (set->count == 0) {
        offset_set_reset(set, set->end);
        return set->end;
    }
    int64_t lowest = offset_set_next(set, 0);
    const uint64_t *first = word_of(set, lowest);
    set->base = lowest - lowest % WORD_BITS;
    memmove(set->words, first, word_count(set) * sizeof *set->words);
    return lowest;
}

void offset_set_encode(const struct offset_set *set, struct buffer *out)
{
    uint8_t *end = must(buffer_reserve(out, (2 + word_count(set)) * sizeof(uint64_t)));
    end = put_be64(put_be64(end, (uint64_t)set->base), (uint64_t)set->end);
    for (size_t i = 0; i < word_count(set); i++)
        end = put_be64(end, set->words[i]);
    buffer_commit(out, end);
}

bool offset_set_decode(struct slice in, struct offset_set *out)
{
    uint64_t base, end;
    if (!take_be64(&in, &base) || !take_be64(&in, &end) || base % WORD_BITS || base > end || end > INT64_MAX / 2)
        return false;
    struct offset_set set = {.base = (int64_t)base, .end = (int64_t)end};
    set.capacity = word_count(&set);
    if (in.len != set.capacity * sizeof(uint64_t))
        return false;
    set.words = must_alloc(in.len);
    for (size_t i = 0; i < set.capacity; i++) {
        set.words[i] = load_be64(in.data + i * sizeof(uint64_t));
        if (i + 1 == set.capacity && set.end % WORD_BITS)
            set.words[i] &= bit_of(set.end) - 1;
        set.count += __builtin_popcountll(set.words[i]);
    }
    *out = set;
    return true;
}
