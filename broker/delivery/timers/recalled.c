#include "broker/delivery/timers/recalled.h"

#include "common/base/memory.h"

struct recalled_key {
    size_t holds, len;
    uint8_t text[];
};

void recalled_init(struct recalled *recalled)
{
    *recalled = (struct recalled){.lock = PTHREAD_MUTEX_INITIALIZER};
    STAILQ_INIT(&recalled->unscanned);
    STAILQ_INIT(&recalled->in_slot);
}

void recalled_clear(struct recalled *recalled)
{
    int64_t offset;
    while (recalled_release(recalled, &recalled->unscanned, INT64_MAX, &offset) ||
           recalled_release(recalled, &recalled->in_slot, INT64_MAX, &offset))
        continue;
    table_free(&recalled->keys);
    recalled->keys = (struct table){0};
    buffer_free(&recalled->scratch);
}

static struct slice text_of(struct recalled *recalled, struct slice topic, struct slice key)
{
    if (key.len > topic.len && slice_starts_with(key, topic) && key.data[topic.len] == '+')
        return key;
    recalled->scratch.len = 0;
    uint8_t *text = must(buffer_reserve(&recalled->scratch, topic.len + 1 + key.len));
    const uint8_t *end = put_slice(put_slice(put_slice(text, topic), SLICE("+")), key);
    return (struct slice){text, (size_t)(end - text)};
}

void recalled_hold(struct recalled *recalled, struct recall_holds *holds, struct slice topic, struct slice key,
                   int64_t offset, int64_t until)
{
    struct slice text = text_of(recalled, topic, key);
    struct recalled_key *entry = table_find(&recalled->keys, text);
    if (!entry) {
        entry = must_alloc(sizeof *entry + text.len);
        entry->len = text.len;
        put_slice(entry->text, text);
        must_succeed(table_insert(&recalled->keys, (struct slice){entry->text, entry->len}, entry));
    }
    entry->holds++;
    struct recall_hold *hold = must_alloc(sizeof *hold);
    *hold = (struct recall_hold){.key = entry, .offset = offset, .until = until};
    STAILQ_INSERT_TAIL(holds, hold, link);
}

bool recalled_release(struct recalled *recalled, struct recall_holds *holds, int64_t reached, int64_t *offset)
{
    struct recall_hold *hold = STAILQ_FIRST(holds);
    if (!hold || hold->until > reached)
        return false;
    STAILQ_REMOVE_HEAD(holds, link);
    if (--hold->key->holds == 0)
        free(table_remove(&recalled->keys, (struct slice){hold->key->text, hold->key->len}));
    *offset = hold->offset;
    free(hold);
    return true;
}

bool recalled_has(struct recalled *recalled, struct slice topic, struct slice key)
{
    return table_find(&recalled->keys, text_of(recalled, topic, key)) != NULL;
}
