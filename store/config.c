#include "store/config.h"

#include "common/base/text.h"
#include "common/settings/setting.h"
#include "store/delay_levels.h"

static uint32_t hours_of(struct slice text)
{
    uint32_t hours = 0;
    for (struct slice word; take_until(&text, ';', &word);) {
        int64_t hour;
        if (!text_to_int(text_trim(word), &hour) || hour < 0 || hour > 23)
            return 0;
        hours |= 1U << hour;
    }
    return hours;
}

uint32_t delete_hours_parse(const char *text)
{
    return hours_of(slice_of(text));
}

static bool check_hours(struct slice value, struct error *err)
{
    return hours_of(value) || error_set(err, ERR_INVALID, "write hours from 0 to 23, separated by \";\"");
}

static bool check_delay_levels(struct slice value, struct error *err)
{
    struct delay_levels levels;
    return delay_levels_parse(value, &levels, err);
}

static bool check_one_folder(struct slice value, struct error *err)
{
    return !memchr(value.data, ',', value.len) ||
           error_set(err, ERR_INVALID, "a log spread over several folders is not supported; move its files into one");
}

#define FIXED(member) FIELD(struct store_config, member)
#define LIVE(member) LIVE_FIELD(struct store_config, member)

// clang-format off
static const struct setting rows[] = {
    {.key = "storePathRootDir", FIXED(root_dir), .initial = "~/store", .path = true, .important = true,
     .help = "The folder that holds everything the broker stores."},
    {.key = "storePathCommitLog", FIXED(log_dir), .derived = "storePathRootDir/commitlog", .path = true,
     .check = check_one_folder, .important = true, .help = "The folder of the commit log."},
    {.key = "mappedFileSizeCommitLog", FIXED(log_file_bytes), .initial = "1073741824", .min = 1024, .max = INT32_MAX,
     .unit = "bytes", .help = "Length of a commit log file. Fixed once the store has one."},
    {.key = "mappedFileSizeConsumeQueue", FIXED(queue_file_bytes), .initial = "6000000", .min = 1, .max = INT32_MAX - 20,
     .unit = "bytes", .help = "Length of a consume queue file, rounded up to a multiple of 20."},
    {.key = "maxMessageSize", LIVE(body_bytes_max), .initial = "4194304", .min = 1, .max = INT32_MAX, .unit = "bytes",
     .help = "Largest message body accepted."},
    {.key = "enabledAppendPropCRC", FIXED(record_crc), .initial = "true",
     .help = "End each record with a checksum of all its bytes. Without it only bodies are checked."},
    {.key = "messageDelayLevel", FIXED(delay_levels), .check = check_delay_levels,
     .initial = "1s 5s 10s 30s 1m 2m 3m 4m 5m 6m 7m 8m 9m 10m 20m 30m 1h 2h",
     .help = "The delay of each level, from level 1 on. Retries use them too."},

    {.key = "messageIndexEnable", FIXED(index_enabled), .initial = "true",
     .help = "Index new messages for look-ups by key."},
    {.key = "maxHashSlotNum", FIXED(index_slots), .initial = "5000000", .min = 1, .max = 100000000,
     .help = "Hash slots in an index file. A change rebuilds the index."},
    {.key = "maxIndexNum", FIXED(index_entries), .initial = "20000000", .min = 2, .max = 100000000,
     .help = "Entries in an index file. A change rebuilds the index."},

    {.key = "flushDiskType", FIXED(flush_mode), .initial = "ASYNC_FLUSH", CHOICES("ASYNC_FLUSH", "SYNC_FLUSH"),
     .important = true, .help = "Whether a send is answered before or after its message is on the disk."},
    {.key = "syncFlushTimeout", LIVE(sync_flush_timeout_ms), .initial = "5000", .min = 1, .max = INT32_MAX, .unit = "ms",
     .help = "How long a send waits for its flush before it is answered FLUSH_DISK_TIMEOUT."},
    {.key = "flushIntervalCommitLog", LIVE(flush_interval_ms), .initial = "500", .unit = "ms",
     .help = "Under ASYNC_FLUSH, how long a message may wait before its flush starts."},
    {.key = "checkpointInterval", LIVE(checkpoint_interval_ms), .initial = "5000", .min = 1, .max = INT32_MAX,
     .unit = "ms", .help = "How long queue and index entries may stay in memory. A crash replays that much of the log."},

    {.key = "fileReservedTime", LIVE(reserved_hours), .initial = "72", .unit = "hours", .important = true,
     .help = "How long after its last write a log file expires."},
    {.key = "deleteWhen", LIVE(delete_hours), .initial = "04", .check = check_hours, .important = true,
     .help = "The local hours in which expired files are deleted, separated by \";\"."},
    {.key = "cleanResourceInterval", LIVE(clean_interval_ms), .initial = "10000", .min = 1, .max = INT32_MAX,
     .unit = "ms", .help = "Time between two searches for expired files."},
    {.key = "deleteFileBatchMax", LIVE(delete_batch_max), .initial = "10", .min = 1, .max = INT32_MAX,
     .help = "Log files deleted in one pass."},
    {.key = "diskMaxUsedSpaceRatio", LIVE(expire_percent), .initial = "75", .max = 100, .unit = "percent",
     .help = "On a fuller disk, expired files are deleted at any hour."},
    {.key = "diskSpaceCleanForciblyRatio", LIVE(force_percent), .initial = "85", .max = 100, .unit = "percent",
     .help = "On a fuller disk, the oldest files are deleted before they expire."},
    {.key = "diskSpaceWarningLevelRatio", LIVE(refuse_percent), .initial = "90", .max = 100, .unit = "percent",
     .help = "On a fuller disk, sends are refused."},
    {.key = "cleanFileForciblyEnable", LIVE(force_enabled), .initial = "true",
     .help = "Whether files may be deleted before they expire. If not, sends are refused instead."},
    {.key = "diskFreeBytesFloor", LIVE(free_bytes_floor), .initial = "0", .unit = "bytes",
     .help = "While this much is free, the three ratios do not apply. For large disks; 0 turns it off."},
    {.key = "maxStoreBytes", LIVE(store_bytes_max), .initial = "0", .unit = "bytes",
     .help = "Above this size of log, queues and index, the oldest files are deleted. 0 is no limit."},
};
// clang-format on

const struct setting_table store_settings = SETTING_TABLE("Store", rows);
