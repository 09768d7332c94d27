#include "tests/powercut/judge.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "common/base/memory.h"
#include "common/daemon/daemon.h"
#include "common/json/json_file.h"
#include "common/message/properties.h"
#include "common/system/log.h"
#include "tests/powercut/disk.h"

struct history history;

#define FORMAT_INTO(text, format)                         \
    do {                                                  \
        va_list arguments;                                \
        va_start(arguments, format);                      \
        vsnprintf(text, sizeof(text), format, arguments); \
        va_end(arguments);                                \
    } while (0)

void narrate(const char *format, ...)
{
    char text[1300];
    if (!history.is_verbose)
        return;
    FORMAT_INTO(text, format);
    printf("%s%s\n", machine.has_struck ? "    (too late) " : "", text);
}

void complain(const char *format, ...)
{
    if (history.complaint[0] || machine.has_struck)
        return;
    FORMAT_INTO(history.complaint, format);
    narrate("WRONG: %s", history.complaint);
}

/* The store heals itself, which would hide a missing sync. So the judge reads its log, through these two. */
void log_write(struct log_site *site, enum log_level level, const char *format, ...)
{
    (void)site, (void)level;
    char text[1024];
    FORMAT_INTO(text, format);
    narrate("    log: %s", text);
    if (strstr(text, "damaged") || strstr(text, "lost its end") || strstr(text, "working the state out") ||
        strstr(text, "lacks the files") || strstr(text, "another broker;") || strstr(text, ".bak") ||
        (strstr(text, "rebuilding") && !history.may_rebuild))
        complain("the store said: %s", text);
}

void daemon_progress(const char *format, ...)
{
    (void)format;
}

struct slice topic_name(int topic)
{
    static const char *const names[TOPICS] = {"A", "Orders", "SCHEDULE_TOPIC_XXXX"};
    return slice_of(names[topic]);
}

struct record message_record(size_t number)
{
    static struct {
        uint8_t body[1024];
        char properties[800];
    } rooms[32], *room;
    static size_t turn;
    const struct message *message = &history.messages[number];
    room = &rooms[turn++ % ARRAY_LEN(rooms)];
    memset(room->body, (int)(number % 255) + 1, message->body_bytes);
    /* Some properties span whole sectors, where only the record's own checksum can tell a torn one. */
    size_t len = (size_t)snprintf(room->properties, sizeof room->properties, "UNIQ_KEY\1%zu\2p\1", number);
    size_t padding = number % 7 ? 1 : 700;
    memset(room->properties + len, 'p', padding);
    room->properties[len + padding] = PROPERTY_VALUE_END;
    return (struct record){.topic = topic_name(message->topic),
                           .queue_id = message->queue_id,
                           .flag = (int32_t)number,
                           .body = {room->body, message->body_bytes},
                           .properties = {(const uint8_t *)room->properties, len + padding + 1}};
}

static void judge_key(struct store *store, const struct record *record)
{
    struct buffer found = {0};
    struct error err;
    struct key_query query = {.topic = record->topic,
                              .key = properties_get(record->properties, PROPERTY_UNIQUE_KEY),
                              .end_ms = INT64_MAX,
                              .count_max = 8,
                              .bytes_max = MIB};
    if (!store_query(store, &query, &found, &err) || query.count != 1)
        complain("message %d is found %zu times by its key", record->flag, query.count);
    buffer_free(&found);
}

static void judge_record(const struct record *record, int64_t offset, int32_t previous, bool *is_present)
{
    size_t number = (size_t)record->flag;
    if (number >= history.count || is_present[number]) {
        complain("message %zu was never sent, or is there twice", number);
        return;
    }
    struct message *message = &history.messages[number];
    struct record sent = message_record(number);
    is_present[number] = true;
    if (!slice_equal(sent.body, record->body) || !slice_starts_with(record->properties, sent.properties) ||
        !slice_equal(sent.topic, record->topic) || sent.queue_id != record->queue_id)
        complain("message %zu is not as it was sent", number);
    if (record->queue_offset != offset || (message->queue_offset >= 0 && message->queue_offset != offset))
        complain("message %zu was given offset %" PRId64 " and is read at %" PRId64, number, message->queue_offset,
                 offset);
    if (record->flag <= previous)
        complain("message %zu follows message %d", number, previous);
    message->queue_offset = offset;
    message->log_offset = record->log_offset;
    message->log_end = record->log_offset + record->size_bytes;
}

static void judge_queue(struct store *store, struct queue *queue, bool *is_present)
{
    struct buffer records = {0};
    struct error err;
    int64_t offset = queue_min_offset(queue);
    struct queue_read read = {.offset = offset, .count_max = SIZE_MAX, .bytes_max = SIZE_MAX, .scan_max = SIZE_MAX};
    if (queue_read(queue, &read, STORE_WAIT, &records, &err) != STORE_DONE)
        complain("%s", err.text);
    struct record record;
    int32_t previous = -1;
    for (struct slice rest = buffer_slice(&records); record_decode(&rest, &record, &err); previous = record.flag) {
        judge_record(&record, offset++, previous, is_present);
        judge_key(store, &record);
    }
    if (offset != queue_next_offset(queue))
        complain("queue %s/%d ends at %" PRId64 ", its messages at %" PRId64, queue->topic->text, queue->id,
                 queue_next_offset(queue), offset);
    buffer_free(&records);
}

static bool take_counter(void *context, const json_t *root, struct error *err)
{
    (void)err;
    *(int64_t *)context = json_get_int(root, "counter", -1);
    return true;
}

static void judge_metadata(void)
{
    struct error err;
    int64_t counter = 0;
    if (!json_file_load(METADATA_FILE, "the counter", take_counter, &counter, &err))
        complain("%s", err.text);
    else if (counter < history.metadata_saved || counter > history.metadata_attempted)
        complain("the metadata file has version %" PRId64 ", after %" PRId64 " was saved", counter,
                 history.metadata_saved);
}

void judge(struct store *store)
{
    static bool is_present[MESSAGES_MAX];
    memset(is_present, 0, history.count);
    for (struct queue *queue = NULL; (queue = queue_set_next(&store->queues, queue));)
        judge_queue(store, queue, is_present);
    judge_metadata();
    for (size_t number = 0; number < history.count && !machine.has_struck; number++) {
        struct message *message = &history.messages[number];
        bool is_owed = message->promise == PROMISE_STORED || message->promise == PROMISE_DURABLE;
        bool may_be_gone = message->log_offset >= 0 && message->log_offset < history.may_expire_to;
        if (is_present[number] ? message->promise == PROMISE_ABSENT : is_owed && !may_be_gone)
            complain("message %zu, at log offset %" PRId64 ", %s", number, message->log_offset,
                     is_present[number] ? "was refused, cut or deleted, and is there"
                                        : "was acknowledged, and is lost");
        /* A rebuild finds again what has expired but is not deleted yet. */
        bool lingers = may_be_gone && message->promise != PROMISE_ABSENT;
        message->promise = lingers ? PROMISE_NONE : is_present[number] ? PROMISE_DURABLE : PROMISE_ABSENT;
    }
}
