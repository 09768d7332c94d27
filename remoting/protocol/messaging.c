#include "remoting/protocol/messaging.h"

/* In the order in which Java sends the letters. */
#define SEND_FIELDS(ROW)                                              \
    ROW(OPTIONAL, "a", "producerGroup", producer_group)               \
    ROW(REQUIRED, "b", "topic", topic)                                \
    ROW(OPTIONAL, "c", "defaultTopic", template_topic)                \
    ROW(OPTIONAL, "d", "defaultTopicQueueNums", template_queue_count) \
    ROW(REQUIRED, "e", "queueId", queue_id)                           \
    ROW(REQUIRED, "f", "sysFlag", sys_flag)                           \
    ROW(REQUIRED, "g", "bornTimestamp", born_ms)                      \
    ROW(REQUIRED, "h", "flag", flag)                                  \
    ROW(OPTIONAL, "i", "properties", properties)                      \
    ROW(OPTIONAL, "j", "reconsumeTimes", reconsume_times)             \
    ROW(OPTIONAL, "k", "unitMode", unit_mode)                         \
    ROW(OPTIONAL, "l", "maxReconsumeTimes", reconsume_times_max)      \
    ROW(OPTIONAL, "m", "batch", is_batch)                             \
    ROW(OPTIONAL, "n", "bname", broker_name)

#define BY_NAME(presence, letter, name, member) presence(name, struct send_header, member),
#define BY_LETTER(presence, letter, name, member) presence(letter, struct send_header, member),

static const struct header_field send_fields[] = {SEND_FIELDS(BY_NAME)};
const struct header_type send_header_type = HEADER_TYPE(send_fields);

static const struct header_field send_short_fields[] = {SEND_FIELDS(BY_LETTER)};
const struct header_type send_short_header_type = HEADER_TYPE(send_short_fields);

static const struct header_field pull_fields[] = {
    REQUIRED("consumerGroup", struct pull_header, group),
    REQUIRED("topic", struct pull_header, topic),
    REQUIRED("queueId", struct pull_header, queue_id),
    REQUIRED("queueOffset", struct pull_header, queue_offset),
    REQUIRED("maxMsgNums", struct pull_header, count_max),
    REQUIRED("sysFlag", struct pull_header, sys_flag),
    OPTIONAL("commitOffset", struct pull_header, commit_offset),
    OPTIONAL("suspendTimeoutMillis", struct pull_header, park_ms),
    OPTIONAL("subscription", struct pull_header, subscription),
    OPTIONAL("subVersion", struct pull_header, subscription_version),
    OPTIONAL("expressionType", struct pull_header, expression_type),
    OPTIONAL("bname", struct pull_header, broker_name),
};
const struct header_type pull_header_type = HEADER_TYPE(pull_fields);

static const struct header_field queue_fields[] = {
    REQUIRED("topic", struct queue_header, topic),
    REQUIRED("queueId", struct queue_header, queue_id),
};
const struct header_type queue_header_type = HEADER_TYPE(queue_fields);

static const struct header_field get_offset_fields[] = {
    REQUIRED("consumerGroup", struct get_offset_header, group),
    REQUIRED("topic", struct get_offset_header, topic),
    REQUIRED("queueId", struct get_offset_header, queue_id),
    OPTIONAL("setZeroIfNotFound", struct get_offset_header, zero_if_young),
};
const struct header_type get_offset_header_type = HEADER_TYPE(get_offset_fields);

static const struct header_field set_offset_fields[] = {
    REQUIRED("consumerGroup", struct set_offset_header, group),
    REQUIRED("topic", struct set_offset_header, topic),
    REQUIRED("queueId", struct set_offset_header, queue_id),
    REQUIRED("commitOffset", struct set_offset_header, offset),
};
const struct header_type set_offset_header_type = HEADER_TYPE(set_offset_fields);

static const struct header_field group_fields[] = {
    REQUIRED("consumerGroup", struct group_header, group),
};
const struct header_type group_header_type = HEADER_TYPE(group_fields);

static const struct header_field unregister_fields[] = {
    REQUIRED("clientID", struct unregister_header, client_id),
    OPTIONAL("producerGroup", struct unregister_header, producer_group),
    OPTIONAL("consumerGroup", struct unregister_header, consumer_group),
};
const struct header_type unregister_header_type = HEADER_TYPE(unregister_fields);
