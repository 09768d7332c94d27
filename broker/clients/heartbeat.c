#include "broker/clients/heartbeat.h"

#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/json/json.h"
#include "common/message/names.h"

const char *const consume_type_names[] = {"CONSUME_ACTIVELY", "CONSUME_PASSIVELY", "CONSUME_POP", NULL};
const char *const message_model_names[] = {"BROADCASTING", "CLUSTERING", NULL};
const char *const start_point_names[] = {"CONSUME_FROM_LAST_OFFSET",
                                         "CONSUME_FROM_LAST_OFFSET_AND_FROM_MIN_WHEN_BOOT_FIRST",
                                         "CONSUME_FROM_MIN_OFFSET",
                                         "CONSUME_FROM_MAX_OFFSET",
                                         "CONSUME_FROM_FIRST_OFFSET",
                                         "CONSUME_FROM_TIMESTAMP",
                                         NULL};

static bool take_text(const json_t *object, const char *key, size_t bytes_max, struct slice *out, struct error *err)
{
    *out = json_get_slice(object, key);
    if (out->len == 0)
        return error_set(err, ERR_INVALID, "%s is missing", key);
    return out->len <= bytes_max || error_set(err, ERR_TOO_LARGE, "%s \"%s\" has %zu bytes, the limit is %zu", key,
                                              PRINTABLE(*out), out->len, bytes_max);
}

static bool take_list(const json_t *object, const char *key, size_t count_max, const json_t **out, struct error *err)
{
    *out = json_object_get(object, key);
    if (*out && !json_is_null(*out) && !json_is_array(*out))
        return error_set(err, ERR_INVALID, "%s is not a list", key);
    return json_array_size(*out) <= count_max ||
           error_set(err, ERR_TOO_LARGE, "%s has %zu entries, the limit is %zu", key, json_array_size(*out), count_max);
}

/* The tags' hashes are left alone: the C++ client sends zeros, and Go hashes other bytes than Java. */
bool subscription_decode(const json_t *object, struct subscription *out, struct error *err)
{
    out->type = json_get_slice(object, "expressionType");
    if (out->type.len == 0)
        out->type = SLICE("TAG");
    out->expression = json_get_slice(object, "subString");
    out->version = json_get_int(object, "subVersion", 0);
    return take_text(object, "topic", NAME_BYTES_MAX, &out->topic, err);
}

static bool consumer_decode(const json_t *object, struct consumer_data *out, struct error *err)
{
    const json_t *list;
    if (!take_text(object, "groupName", NAME_BYTES_MAX, &out->group, err) ||
        !take_list(object, "subscriptionDataSet", GROUP_SUBSCRIPTIONS_MAX, &list, err))
        return false;
    out->consume_type = json_get_enum(object, "consumeType", consume_type_names, CONSUME_PASSIVELY);
    out->model = json_get_enum(object, "messageModel", message_model_names, MODEL_CLUSTERING);
    out->start_point = json_get_enum(object, "consumeFromWhere", start_point_names, 0);
    out->subscription_count = json_array_size(list);
    out->subscriptions = must_alloc(out->subscription_count * sizeof *out->subscriptions);
    for (size_t i = 0; i < out->subscription_count; i++)
        if (!subscription_decode(json_array_get(list, i), &out->subscriptions[i], err))
            return error_wrap(err, "a subscription of group \"%s\"", PRINTABLE(out->group));
    return true;
}

static bool decode_document(struct heartbeat *out, struct error *err)
{
    const json_t *consumers, *producers;
    if (!take_text(out->document, "clientID", CLIENT_ID_BYTES_MAX, &out->client_id, err) ||
        !take_list(out->document, "consumerDataSet", HEARTBEAT_GROUPS_MAX, &consumers, err) ||
        !take_list(out->document, "producerDataSet", HEARTBEAT_GROUPS_MAX, &producers, err))
        return false;
    out->fingerprint = json_get_int(out->document, "heartbeatFingerprint", 0);
    out->without_subscriptions = out->fingerprint && json_get_bool(out->document, "withoutSub", false);

    out->consumer_count = json_array_size(consumers);
    out->consumers = must_alloc(out->consumer_count * sizeof *out->consumers);
    for (size_t i = 0; i < out->consumer_count; i++)
        if (!consumer_decode(json_array_get(consumers, i), &out->consumers[i], err))
            return false;

    out->producer_groups = must_alloc(json_array_size(producers) * sizeof *out->producer_groups);
    for (size_t i = 0; i < json_array_size(producers); i++) {
        const json_t *producer = json_array_get(producers, i);
        if (json_get_slice(producer, "groupName").len && /* A Go producer needs no group. */
            !take_text(producer, "groupName", NAME_BYTES_MAX, &out->producer_groups[out->producer_count++], err))
            return false;
    }
    return true;
}

bool heartbeat_decode(struct slice body, struct heartbeat *out, struct error *err)
{
    *out = (struct heartbeat){0};
    if (json_parse_body(body, &out->document, err) && decode_document(out, err))
        return true;
    heartbeat_free(out);
    return error_wrap(err, "read the heartbeat");
}

void heartbeat_free(struct heartbeat *heartbeat)
{
    for (size_t i = 0; i < heartbeat->consumer_count; i++)
        free(heartbeat->consumers[i].subscriptions);
    free(heartbeat->consumers);
    free(heartbeat->producer_groups);
    json_decref(heartbeat->document);
    *heartbeat = (struct heartbeat){0};
}
