#include "broker/delivery/config.h"

#include "common/settings/setting.h"
#include "store/timers/timer.h"

#define FIXED(member) FIELD(struct delivery_config, member)
#define LIVE(member) LIVE_FIELD(struct delivery_config, member)

// clang-format off
static const struct setting rows[] = {
    {.key = "timerWheelEnable", LIVE(accepts_timers), .initial = "true",
     .help = "Whether timer messages are accepted. Those already stored are delivered either way."},
    {.key = "timerMaxDelaySec", LIVE(timer_delay_sec_max), .initial = "259200", .min = 1, .max = INT32_MAX,
     .unit = "seconds", .help = "How far ahead a timer may be set."},
    {.key = "maxPendingTimers", LIVE(timers_max), .initial = "100000000", .min = 1, .max = INT32_MAX,
     .help = "With this many timers pending, new ones are refused. Each costs 16 bytes of memory."},
    {.key = "recallMessageEnable", LIVE(accepts_recalls), .initial = "false",
     .help = "Whether a producer may recall a timer message."},
    {.key = "timerPrecisionMs", FIXED(timer_slot_ms), .initial = "1000", .min = 1, .max = TIMER_SLOT_MS_MAX,
     .unit = "ms", .help = "The step of a Java broker's timers on this store. Ours fire to the millisecond."},
    {.key = "mappedFileSizeTimerLog", FIXED(timer_file_bytes), .initial = "104857600", .min = 1024, .max = INT32_MAX,
     .unit = "bytes", .help = "Size of the files in which pending timers are left for a Java broker."},
    {.key = "rejectTransactionMessage", LIVE(rejects_transactions), .initial = "false",
     .help = "Whether transactional messages are refused."},
    {.key = "transactionTimeOut", LIVE(check_age_ms), .initial = "6000", .unit = "ms",
     .help = "The age from which an open transaction is checked."},
    {.key = "transactionCheckInterval", LIVE(check_interval_ms), .initial = "30000", .min = 1, .max = INT32_MAX,
     .unit = "ms", .help = "How often producers are asked about open transactions."},
    {.key = "transactionCheckMax", LIVE(checks_max), .initial = "15",
     .help = "After this many checks an open transaction goes to TRANS_CHECK_MAX_TIME_TOPIC."},
    {.key = "maxOpenTransactions", LIVE(open_transactions_max), .initial = "4000000", .min = 1, .max = INT32_MAX,
     .help = "With this many transactions open, new ones are refused."},
    {.key = "endTransactionPoolQueueCapacity", FIXED(waiting_verdicts_max), .initial = "100000", .min = 1, .max = INT32_MAX,
     .help = "Commits and rollbacks that may wait for their turn."},
    {.key = "queueLockLeaseMs", FIXED(lock_lease_ms), .initial = "60000", .min = 1, .max = INT32_MAX, .unit = "ms",
     .help = "How long an ordered consumer keeps a queue without renewing. Clients count on more than 30000."},
};
// clang-format on

const struct setting_table delivery_settings = SETTING_TABLE("Delays, timers, transactions and order", rows);
