/* The typed headers of look-ups, retries, transactions, resets, replies and recalls, for the broker and its clients.
 * Replies (324 and 325) use the send headers of messaging.h. */
#pragma once

#include "remoting/wire/header.h"

/* Request 12. */
struct query_header {
    struct slice topic, key, index_type; /* "K" for a key, "U" for a UNIQ_KEY; only from Java 5.5. */
    int64_t begin_ms, end_ms;
    int32_t count_max;
    bool by_unique_key;
};

extern const struct header_type query_header_type;

/* Request 29. */
struct search_offset_header {
    struct slice topic, boundary; /* "LOWER", the default, or "UPPER". */
    int64_t time_ms;
    int32_t queue_id;
};

extern const struct header_type search_offset_header_type;

/* Request 33. */
struct view_header {
    struct slice topic;
    int64_t log_offset;
};

extern const struct header_type view_header_type;

/* Request 36. */
struct send_back_header {
    struct slice group, origin_id, origin_topic, broker_name;
    int64_t log_offset;
    int32_t delay_level, reconsume_times_max;
};

extern const struct header_type send_back_header_type;

/* Request 37. `decision` is SYS_TRANSACTION_COMMIT, SYS_TRANSACTION_ROLLBACK or 0. */
struct end_transaction_header {
    struct slice producer_group, topic, message_id, transaction_id, broker_name;
    int64_t queue_offset, log_offset; /* Of the half message. */
    int32_t decision;
    bool from_check;
};

extern const struct header_type end_transaction_header_type;

/* Request 39. */
struct check_transaction_header {
    struct slice topic, message_id, transaction_id, offset_id, broker_name;
    int64_t queue_offset, log_offset;
};

extern const struct header_type check_transaction_header_type;

/* Request 220. */
struct reset_client_header {
    struct slice topic, group;
    int64_t time_ms;
    bool force;
};

extern const struct header_type reset_client_header_type;

/* Request 326. The hosts are "address:port". */
struct push_reply_header {
    struct slice producer_group, topic, template_topic, properties, born_host, store_host;
    int64_t born_ms, store_ms;
    int32_t template_queue_count, queue_id, sys_flag, flag, reconsume_times;
    bool unit_mode;
};

extern const struct header_type push_reply_header_type;

/* Request 370. */
struct recall_header {
    struct slice producer_group, topic, handle, broker_name;
};

extern const struct header_type recall_header_type;
