#include "remoting/protocol/delivery.h"

static const struct header_field query_fields[] = {
    REQUIRED("topic", struct query_header, topic),
    REQUIRED("key", struct query_header, key),
    REQUIRED("maxNum", struct query_header, count_max),
    REQUIRED("beginTimestamp", struct query_header, begin_ms),
    REQUIRED("endTimestamp", struct query_header, end_ms),
    OPTIONAL("_UNIQUE_KEY_QUERY", struct query_header, by_unique_key),
    OPTIONAL("indexType", struct query_header, index_type),
};
const struct header_type query_header_type = HEADER_TYPE(query_fields);

static const struct header_field search_offset_fields[] = {
    REQUIRED("topic", struct search_offset_header, topic),
    REQUIRED("queueId", struct search_offset_header, queue_id),
    REQUIRED("timestamp", struct search_offset_header, time_ms),
    OPTIONAL("boundaryType", struct search_offset_header, boundary),
};
const struct header_type search_offset_header_type = HEADER_TYPE(search_offset_fields);

static const struct header_field view_fields[] = {
    REQUIRED("offset", struct view_header, log_offset),
    OPTIONAL("topic", struct view_header, topic),
};
const struct header_type view_header_type = HEADER_TYPE(view_fields);

static const struct header_field send_back_fields[] = {
    REQUIRED("group", struct send_back_header, group),
    REQUIRED("offset", struct send_back_header, log_offset),
    REQUIRED("delayLevel", struct send_back_header, delay_level),
    OPTIONAL("originMsgId", struct send_back_header, origin_id),
    OPTIONAL("originTopic", struct send_back_header, origin_topic),
    OPTIONAL("maxReconsumeTimes", struct send_back_header, reconsume_times_max),
    OPTIONAL("bname", struct send_back_header, broker_name),
};
const struct header_type send_back_header_type = HEADER_TYPE(send_back_fields);

static const struct header_field end_transaction_fields[] = {
    REQUIRED("producerGroup", struct end_transaction_header, producer_group),
    REQUIRED("tranStateTableOffset", struct end_transaction_header, queue_offset),
    REQUIRED("commitLogOffset", struct end_transaction_header, log_offset),
    REQUIRED("commitOrRollback", struct end_transaction_header, decision),
    OPTIONAL("fromTransactionCheck", struct end_transaction_header, from_check),
    OPTIONAL("msgId", struct end_transaction_header, message_id),
    OPTIONAL("transactionId", struct end_transaction_header, transaction_id),
    OPTIONAL("topic", struct end_transaction_header, topic),
    OPTIONAL("bname", struct end_transaction_header, broker_name),
};
const struct header_type end_transaction_header_type = HEADER_TYPE(end_transaction_fields);

static const struct header_field check_transaction_fields[] = {
    REQUIRED("tranStateTableOffset", struct check_transaction_header, queue_offset),
    REQUIRED("commitLogOffset", struct check_transaction_header, log_offset),
    OPTIONAL("msgId", struct check_transaction_header, message_id),
    OPTIONAL("transactionId", struct check_transaction_header, transaction_id),
    OPTIONAL("offsetMsgId", struct check_transaction_header, offset_id),
    OPTIONAL("topic", struct check_transaction_header, topic),
    OPTIONAL("bname", struct check_transaction_header, broker_name),
};
const struct header_type check_transaction_header_type = HEADER_TYPE(check_transaction_fields);

static const struct header_field reset_client_fields[] = {
    REQUIRED("topic", struct reset_client_header, topic),
    REQUIRED("group", struct reset_client_header, group),
    OPTIONAL("timestamp", struct reset_client_header, time_ms),
    OPTIONAL("isForce", struct reset_client_header, force),
};
const struct header_type reset_client_header_type = HEADER_TYPE(reset_client_fields);

static const struct header_field push_reply_fields[] = {
    OPTIONAL("producerGroup", struct push_reply_header, producer_group),
    REQUIRED("topic", struct push_reply_header, topic),
    OPTIONAL("defaultTopic", struct push_reply_header, template_topic),
    OPTIONAL("defaultTopicQueueNums", struct push_reply_header, template_queue_count),
    OPTIONAL("queueId", struct push_reply_header, queue_id),
    REQUIRED("sysFlag", struct push_reply_header, sys_flag),
    OPTIONAL("bornTimestamp", struct push_reply_header, born_ms),
    OPTIONAL("flag", struct push_reply_header, flag),
    OPTIONAL("properties", struct push_reply_header, properties),
    OPTIONAL("reconsumeTimes", struct push_reply_header, reconsume_times),
    OPTIONAL("unitMode", struct push_reply_header, unit_mode),
    OPTIONAL("bornHost", struct push_reply_header, born_host),
    OPTIONAL("storeHost", struct push_reply_header, store_host),
    OPTIONAL("storeTimestamp", struct push_reply_header, store_ms),
};
const struct header_type push_reply_header_type = HEADER_TYPE(push_reply_fields);

static const struct header_field recall_fields[] = {
    REQUIRED("topic", struct recall_header, topic),
    REQUIRED("recallHandle", struct recall_header, handle),
    OPTIONAL("producerGroup", struct recall_header, producer_group),
    OPTIONAL("bname", struct recall_header, broker_name),
};
const struct header_type recall_header_type = HEADER_TYPE(recall_fields);
