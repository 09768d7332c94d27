/* What a topic or a group may be called, and the names that RocketMQ reserves. A legal name is also a safe file name.
 */
#pragma once

#include "common/base/error.h"
#include "common/base/slice.h"

enum {
    TOPIC_BYTES_MAX = 127,
    GROUP_BYTES_MAX = 120,
    NAME_BYTES_MAX = 255, /* Retry and dead-letter topics, and the groups of older stores, may be this long. */
};

/* Permission bits of topics and brokers. */
enum {
    PERM_INHERIT = 1,
    PERM_WRITE = 2,
    PERM_READ = 4,
    PERM_ALL = 15
};

#define RETRY_PREFIX SLICE("%RETRY%")
#define DEAD_LETTER_PREFIX SLICE("%DLQ%")

#define TOPIC_TEMPLATE SLICE("TBW102")
#define TOPIC_SCHEDULE SLICE("SCHEDULE_TOPIC_XXXX")
#define TOPIC_TIMER SLICE("rmq_sys_wheel_timer")
#define TOPIC_HALF SLICE("RMQ_SYS_TRANS_HALF_TOPIC")
#define TOPIC_HALF_OP SLICE("RMQ_SYS_TRANS_OP_HALF_TOPIC")
#define TOPIC_CHECK_LIMIT SLICE("TRANS_CHECK_MAX_TIME_TOPIC")
#define TOPIC_TRACE SLICE("RMQ_SYS_TRACE_TOPIC")
#define TOPIC_SELF_TEST SLICE("SELF_TEST_TOPIC")
#define TOPIC_OFFSET_MOVED SLICE("OFFSET_MOVED_EVENT")
#define TOPIC_BENCHMARK SLICE("BenchmarkTest")

#define GROUP_TOOLS SLICE("TOOLS_CONSUMER")
#define GROUP_TRANSACTIONS SLICE("CID_RMQ_SYS_TRANS")

/* Both fail with ERR_INVALID. */
MUST_CHECK bool topic_name_check(struct slice name, struct error *err);
MUST_CHECK bool group_name_check(struct slice name, struct error *err);

/* A topic that only the broker writes to. */
bool topic_is_internal(struct slice name);

/* An internal topic, or another of those that every broker defines. */
bool topic_is_system(struct slice name);

/* Room for any name made of a prefix and a group. */
struct name_buffer {
    uint8_t bytes[NAME_BYTES_MAX + 16];
};

/* Such as name_join(&room, RETRY_PREFIX, group), for a group of at most NAME_BYTES_MAX. */
struct slice name_join(struct name_buffer *room, struct slice prefix, struct slice group);
