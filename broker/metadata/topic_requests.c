#include "broker/metadata/topic_requests.h"

#include "broker/metadata/topics.h"
#include "broker/routing/routing.h"
#include "common/base/memory.h"
#include "common/message/names.h"
#include "common/system/log.h"
#include "remoting/wire/header.h"

struct set_topic_header {
    struct slice topic, filter_type, attributes;
    int32_t read_queue_count, write_queue_count, perm, sys_flag;
    bool is_ordered;
};

static const struct header_field set_topic_fields[] = {
    REQUIRED("topic", struct set_topic_header, topic),
    REQUIRED("readQueueNums", struct set_topic_header, read_queue_count),
    REQUIRED("writeQueueNums", struct set_topic_header, write_queue_count),
    REQUIRED("perm", struct set_topic_header, perm),
    OPTIONAL("topicFilterType", struct set_topic_header, filter_type),
    OPTIONAL("topicSysFlag", struct set_topic_header, sys_flag),
    OPTIONAL("order", struct set_topic_header, is_ordered),
    OPTIONAL("attributes", struct set_topic_header, attributes),
};

static const struct header_type set_topic_header_type = HEADER_TYPE(set_topic_fields);

/* The values that describe what this broker does. The others ask for batch queues, compaction or tiered storage. */
static const struct attribute {
    const char *name, *values;
} attributes[] = {
    {"message.type", "NORMAL|FIFO|DELAY|TRANSACTION|MIXED|UNSPECIFIED"},
    {"queue.type", "SimpleCQ"},
    {"cleanup.policy", "DELETE"},
    {"reserve.time", "-1"},
};

static bool check_attribute(struct slice name, struct slice value, struct error *err)
{
    for (size_t i = 0; i < ARRAY_LEN(attributes); i++) {
        if (!slice_equal(name, slice_of(attributes[i].name)))
            continue;
        for (struct slice rest = slice_of(attributes[i].values), allowed; take_until(&rest, '|', &allowed);)
            if (slice_equal(value, allowed))
                return true;
        return error_set(err, ERR_UNSUPPORTED, "the attribute %s=%s is not supported; it may be %s", attributes[i].name,
                         PRINTABLE(value), attributes[i].values);
    }
    return error_refuse(err, RESP_SYSTEM_ERROR, "the attribute \"%s\" is unknown", PRINTABLE(name));
}

/* An entry from an operator has changes for attributes: "+name" sets one and "-name" drops it. */
static bool apply_attribute_changes(struct broker *broker, struct slice topic, json_t *entry, struct error *err)
{
    json_t *old = catalog_get(broker->topics, topic), *kept = json_object_get(old, "attributes"), *value;
    json_t *result = json_is_object(kept) ? json_incref(kept) : must(json_object());
    json_decref(old);
    const char *change;
    json_object_foreach(json_object_get(entry, "attributes"), change, value) {
        struct slice name = slice_of(change + (change[0] == '+' || change[0] == '-'));
        if (change[0] == '-') {
            json_object_del(result, change + 1);
        } else if (check_attribute(name, json_as_slice(value), err)) {
            must_succeed(json_put(result, name, json_incref(value)));
        } else {
            json_decref(result);
            return false;
        }
    }
    must_succeed(json_put(entry, SLICE("attributes"), result));
    return true;
}

static bool prepare_entry(struct broker *broker, json_t *entry, struct error *err)
{
    struct slice name = json_get_slice(entry, "topicName"), filter_type = json_get_slice(entry, "topicFilterType");
    if (!topic_name_check(name, err))
        return false;
    if (topics_is_reserved(broker, name))
        return error_set(err, ERR_INVALID, "\"%s\" is a system topic", PRINTABLE(name));
    int64_t perm = json_get_int(entry, "perm", 0);
    if (perm > (PERM_READ | PERM_WRITE | PERM_INHERIT))
        return error_set(err, ERR_INVALID, "perm is %lld, and must be a sum of 4 (read), 2 (write) and 1 (inherit)",
                         (long long)perm);
    if (filter_type.len && !slice_equal(filter_type, SLICE("SINGLE_TAG")) &&
        !slice_equal(filter_type, SLICE("MULTI_TAG")))
        return error_set(err, ERR_INVALID, "topicFilterType \"%s\" is neither SINGLE_TAG nor MULTI_TAG",
                         PRINTABLE(filter_type));
    return apply_attribute_changes(broker, name, entry, err);
}

static bool set_topics(struct broker *broker, const struct request *request, json_t *const *entries, size_t count,
                       struct error *err)
{
    for (size_t i = 0; i < count; i++)
        if (!prepare_entry(broker, entries[i], err))
            return false;
    if (!catalog_set(broker->topics, entries, count, CATALOG_REPLACE, err))
        return false;
    for (size_t i = 0; i < count; i++)
        log_info("%s set topic %s", connection_name(request->connection),
                 PRINTABLE(json_get_slice(entries[i], "topicName")));
    routing_wait(broker);
    request_answer(request, NULL, SLICE(""));
    return true;
}

bool handle_set_topic(void *context, struct request *request, struct error *err)
{
    struct set_topic_header header = {.filter_type = SLICE("SINGLE_TAG")};
    if (!header_decode(&set_topic_header_type, &request->frame, &header, err))
        return false;
    struct topic_config config = {.read_queue_count = header.read_queue_count,
                                  .write_queue_count = header.write_queue_count,
                                  .perm = header.perm,
                                  .sys_flag = header.sys_flag,
                                  .is_ordered = header.is_ordered};
    json_t *entry = topic_entry(header.topic, &config), *changes = json_object_get(entry, "attributes");
    must_succeed(json_put(entry, SLICE("topicFilterType"), json_from_slice(header.filter_type)));
    for (struct slice change, name; take_until(&header.attributes, ',', &change);)
        if (take_until(&change, '=', &name))
            must_succeed(json_put(changes, name, json_from_slice(change)));
    bool ok = set_topics(context, request, &entry, 1, err);
    json_decref(entry);
    return ok;
}

bool handle_set_topics(void *context, struct request *request, struct error *err)
{
    json_t *body;
    if (!json_parse_body(request->frame.body, &body, err))
        return false;
    json_t *list = json_object_get(body, "topicConfigList");
    json_t **entries = must_alloc(json_array_size(list) * sizeof(json_t *));
    for (size_t i = 0; i < json_array_size(list); i++)
        entries[i] = json_array_get(list, i);
    bool ok = json_is_array(list) ? set_topics(context, request, entries, json_array_size(list), err)
                                  : error_set(err, ERR_INVALID, "the body has no topicConfigList");
    free(entries);
    json_decref(body);
    return ok;
}
