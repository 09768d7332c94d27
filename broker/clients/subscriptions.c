#include "broker/clients/subscriptions.h"

#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/message/hash.h"
#include "common/message/names.h"
#include "remoting/codes.h"

struct entry {
    struct subscription subscription; /* Its slices lie in `text`. */
    struct filter *filter;
    char *fault; /* Why the expression did not compile, or NULL. */
    bool is_wanted;
    uint8_t text[];
};

static size_t entry_bytes(const struct subscription *subscription)
{
    return sizeof(struct entry) + subscription->topic.len + subscription->type.len + subscription->expression.len;
}

/* With its compiled filter, as if no other shared that. An oversized expression is not compiled. */
static size_t entry_cost_bytes(const struct subscription *subscription)
{
    bool is_sql = slice_equal(subscription->type, SLICE("SQL92"));
    size_t growth = is_sql ? FILTER_SQL_GROWTH : FILTER_TAGS_GROWTH;
    return entry_bytes(subscription) + growth * MIN(subscription->expression.len, FILTER_BYTES_MAX);
}

static struct slice copy_to(uint8_t **room, struct slice text)
{
    struct slice copy = {*room, text.len};
    *room = put_slice(*room, text);
    return copy;
}

static struct entry *entry_add(struct subscriptions *set, const struct subscription *from, struct filter_cache *filters)
{
    struct entry *entry = must_alloc(entry_bytes(from));
    uint8_t *room = entry->text;
    entry->subscription.topic = copy_to(&room, from->topic);
    entry->subscription.type = copy_to(&room, from->type);
    entry->subscription.expression = copy_to(&room, from->expression);
    struct error err;
    if (!filter_cache_get(filters, from->type, from->expression, &entry->filter, &err))
        entry->fault = must_copy(slice_of(err.text));
    must_succeed(table_insert(&set->by_topic, entry->subscription.topic, entry));
    set->bytes += entry_cost_bytes(from);
    return entry;
}

static void entry_remove(struct subscriptions *set, struct entry *entry)
{
    table_remove(&set->by_topic, entry->subscription.topic);
    set->bytes -= entry_cost_bytes(&entry->subscription);
    filter_release(entry->filter);
    free(entry->fault);
    free(entry);
}

void subscriptions_free(struct subscriptions *set)
{
    TABLE_FOREACH(struct entry, entry, &set->by_topic)
        entry_remove(set, entry);
    table_free(&set->by_topic);
}

size_t subscriptions_bytes_of(const struct consumer_data *data)
{
    size_t bytes = 0;
    for (size_t i = 0; i < data->subscription_count; i++)
        bytes += entry_cost_bytes(&data->subscriptions[i]);
    return bytes;
}

static uint64_t digest_of(const struct subscription *subscription)
{
    uint32_t topic = crc32_extend(crc32_extend(0, subscription->topic), subscription->type);
    struct slice rest = text_trim(subscription->expression), tag;
    if (!slice_equal(subscription->type, SLICE("TAG")))
        return crc32_extend(topic, rest);
    uint64_t digest = topic;
    while (take_until(&rest, '|', &tag)) {
        tag = text_trim(tag);
        if (tag.len && !slice_equal(tag, SLICE("*")))
            digest += (uint64_t)crc32_extend(topic, tag) * (topic | 1);
    }
    return digest;
}

uint64_t subscriptions_digest(const struct consumer_data *data)
{
    uint64_t digest = 0;
    for (size_t i = 0; i < data->subscription_count; i++)
        if (!slice_starts_with(data->subscriptions[i].topic, RETRY_PREFIX))
            digest += digest_of(&data->subscriptions[i]);
    return digest;
}

static bool same_filter(const struct subscription *a, const struct subscription *b)
{
    return slice_equal(a->type, b->type) && slice_equal(a->expression, b->expression);
}

bool subscriptions_update(struct subscriptions *set, const struct consumer_data *data, bool all_agree,
                          struct filter_cache *filters)
{
    bool topics_changed = false;
    for (size_t i = 0; i < data->subscription_count; i++) {
        const struct subscription *wanted = &data->subscriptions[i];
        struct entry *entry = table_find(&set->by_topic, wanted->topic);
        int64_t old_version = entry ? entry->subscription.version : INT64_MIN;
        topics_changed |= !entry;
        if (entry && (all_agree || wanted->version > old_version) && !same_filter(&entry->subscription, wanted)) {
            entry_remove(set, entry);
            entry = NULL;
        }
        if (!entry)
            entry = entry_add(set, wanted, filters);
        entry->subscription.version = MAX(old_version, wanted->version);
        entry->is_wanted = true;
    }
    TABLE_FOREACH(struct entry, entry, &set->by_topic) {
        topics_changed |= !entry->is_wanted;
        if (entry->is_wanted)
            entry->is_wanted = false;
        else
            entry_remove(set, entry);
    }
    return topics_changed;
}

bool subscriptions_find(const struct subscriptions *set, struct slice topic, struct filter **filter, int64_t *version,
                        struct error *err)
{
    const struct entry *entry = table_find(&set->by_topic, topic);
    if (!entry)
        return error_refuse(err, RESP_SUBSCRIPTION_NOT_EXIST,
                            "the group's last heartbeat does not subscribe to \"%s\"; all members of a group must "
                            "subscribe alike",
                            PRINTABLE(topic));
    if (entry->fault)
        return error_refuse(err, RESP_SUBSCRIPTION_PARSE_FAILED, "%s", entry->fault);
    *filter = filter_retain(entry->filter);
    *version = entry->subscription.version;
    return true;
}

struct subscription *subscriptions_list(const struct subscriptions *set)
{
    struct subscription *list = must_alloc(set->by_topic.count * sizeof *list), *next = list;
    TABLE_FOREACH(const struct entry, entry, &set->by_topic)
        *next++ = entry->subscription;
    return list;
}
