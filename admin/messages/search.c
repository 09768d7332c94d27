#include "admin/messages/search.h"

#include "admin/cluster/brokers.h"
#include "common/message/properties.h"
#include "common/system/address.h"

/* The index knows only hashes. */
static bool matches(const struct record *record, const struct search *search)
{
    struct slice key = slice_of(search->key), rest = properties_get(record->properties, PROPERTY_KEYS), word;
    if (!slice_equal(record->topic, slice_of(search->topic)))
        return false;
    if (search->index != BY_KEY)
        return slice_equal(
            properties_get(record->properties, search->index == BY_ID ? PROPERTY_UNIQUE_KEY : PROPERTY_TAGS), key);
    while (take_until(&rest, ' ', &word))
        if (slice_equal(word, key))
            return true;
    return false;
}

/* With no `search`, takes every record. */
static bool ask_records(struct run *run, const json_t *broker, const struct question *question,
                        const struct search *search, json_t *rows, struct error *err)
{
    struct frame *answer;
    if (!ask(run, address_of(broker), question, &answer, err))
        return false;
    bool decoded = true;
    struct record record;
    for (struct slice rest = answer->body; rest.len && (decoded = record_decode(&rest, &record, err));)
        if (!search || matches(&record, search))
            rows_add(rows, message_row_of_record(&record, text_in(broker, "broker")));
    free(answer);
    return decoded || error_wrap(err, "read the answer of %s", SERVER_NAME(broker));
}

bool search_index(struct run *run, const struct search *search, json_t *rows, struct error *err)
{
    static const char *const letters[] = {[BY_KEY] = "K", [BY_TAG] = "T", [BY_ID] = "U"};
    json_auto_t *brokers = NULL;
    if (!brokers_of_topic(run, search->topic, ONE_OF_EACH, &brokers, err))
        return false;
    const struct question *question = QUESTION(
        REQ_QUERY_MESSAGE, PAIR("topic", search->topic), PAIR("key", search->key), PAIR("maxNum", search->count_max),
        PAIR("beginTimestamp", search->begin_ms), PAIR("endTimestamp", search->end_ms ? search->end_ms : INT64_MAX),
        PAIR("_UNIQUE_KEY_QUERY", (bool)(search->index == BY_ID)), PAIR("indexType", letters[search->index]));
    FOR_EACH_ITEM(broker, brokers)
        if (!ask_records(run, broker, question, search, rows, err) && !refused_with(err, RESP_QUERY_NOT_FOUND))
            run_report(run, err);
    rows_sort(rows, "stored,#offsetId");
    return true;
}

static bool address_is(const char *address, const struct host *wanted)
{
    struct slice name;
    uint16_t port;
    struct host hosts[RESOLVED_HOSTS_MAX];
    size_t count = 0;
    struct error ignored;
    if (!address_split(slice_of(address), &name, &port, &ignored) || port != wanted->port ||
        !address_resolve(name, port, hosts, &count, &ignored))
        return false;
    while (count > 0 && !host_equal(&hosts[count - 1], wanted))
        count--;
    return count > 0;
}

bool search_offset_id(struct run *run, const char *id, const char *topic, json_t *rows, struct error *err)
{
    struct host host;
    int64_t log_offset;
    json_auto_t *brokers = NULL;
    if (!offset_id_decode(slice_of(id), &host, &log_offset))
        return true;
    if (!brokers_registered(run, ANY_NAMESRV, EVERY_BROKER, &brokers, err))
        return false;
    FOR_EACH_ITEM(broker, brokers)
        if (address_is(address_of(broker), &host))
            return ask_records(run, broker,
                               QUESTION(REQ_VIEW_MESSAGE, PAIR("offset", log_offset), PAIR("topic", topic)), NULL, rows,
                               err) ||
                   refused_with(err, RESP_SYSTEM_ERROR); /* No record starts there. */
    return true;
}
