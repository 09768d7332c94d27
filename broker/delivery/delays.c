#include "broker/delivery/delays.h"

#include <inttypes.h>

#include "broker/delivery/held.h"
#include "broker/delivery/state.h"
#include "common/json/json_file.h"
#include "common/message/names.h"
#include "common/message/properties.h"
#include "common/system/file.h"

/* An outbox's source is the offset, whether it is a delivery, and the level's index. */
static int64_t source_of(int32_t index, int64_t offset, bool is_delivery)
{
    return (offset * 2 + is_delivery) * DELAY_LEVELS_MAX + index;
}

static void on_sent(struct broker *broker, int64_t source)
{
    struct delays *delays = &broker->delivery->delays;
    delays->done[source % DELAY_LEVELS_MAX] = source / DELAY_LEVELS_MAX / 2 + 1;
    delays->delivered += source / DELAY_LEVELS_MAX % 2;
}

static bool path_of(const struct broker *broker, char path[static PATH_MAX], struct error *err)
{
    return file_path(path, err, "%s/config/delayOffset.json", broker->store_config.root_dir);
}

/* Fills DELAY_LEVELS_MAX offsets. */
static bool read_offsets(void *context, const json_t *root, struct error *err)
{
    int64_t offsets[DELAY_LEVELS_MAX] = {0}, level;
    json_t *table = json_object_get(root, "offsetTable"), *value;
    const char *key;
    if (!json_is_object(table))
        return error_set(err, ERR_INVALID, "it has no offsetTable");
    json_object_foreach(table, key, value) {
        if (!text_to_int(slice_of(key), &level) || level < 1 || level > DELAY_LEVELS_MAX ||
            !json_as_int(value, &offsets[level - 1]) || offsets[level - 1] < 0)
            return error_set(err, ERR_INVALID, "\"%s\" is no delay level with an offset", PRINTABLE(slice_of(key)));
    }
    memcpy(context, offsets, sizeof offsets);
    return true;
}

static bool load_offsets(struct broker *broker, int64_t offsets[static DELAY_LEVELS_MAX], struct error *err)
{
    char path[PATH_MAX];
    return path_of(broker, path, err) &&
           json_file_load(path, "the progress of delayed messages, so that delivered ones come again", read_offsets,
                          offsets, err);
}

static void render_offsets(const int64_t offsets[static DELAY_LEVELS_MAX], struct buffer *out)
{
    buffer_add(out, SLICE("{\"offsetTable\":{"));
    const char *separator = "";
    for (int32_t i = 0; i < DELAY_LEVELS_MAX; i++) {
        if (offsets[i] == 0)
            continue;
        buffer_printf(out, "%s%" PRId32 ":%" PRId64, separator, i + 1, offsets[i]);
        separator = ",";
    }
    buffer_add(out, SLICE("}}"));
}

static bool save(struct broker *broker, struct slice text, struct error *err)
{
    char path[PATH_MAX];
    return path_of(broker, path, err) && json_file_save_text(path, text, err);
}

static bool save_offsets(struct broker *broker, const int64_t offsets[static DELAY_LEVELS_MAX], struct error *err)
{
    struct buffer text = {0};
    render_offsets(offsets, &text);
    bool ok = text.failed ? error_no_memory(err) : save(broker, buffer_slice(&text), err);
    buffer_free(&text);
    return ok;
}

static bool note(struct broker *broker, struct moment now, struct buffer *out)
{
    (void)now;
    struct delays *delays = &broker->delivery->delays;
    int64_t offsets[DELAY_LEVELS_MAX];
    for (int32_t i = 0; i < DELAY_LEVELS_MAX; i++) {
        if (delays->service.outbox.count == 0)
            delays->done[i] = delays->levels[i].taken; /* Passes over those that were dropped. */
        offsets[i] = delays->done[i];
    }
    render_offsets(offsets, out);
    return true;
}

static bool open_levels(struct broker *broker, struct error *err)
{
    struct delays *delays = &broker->delivery->delays;
    int64_t offsets[DELAY_LEVELS_MAX] = {0};
    if (!load_offsets(broker, offsets, err))
        return false;
    struct store_topic *topic = store_topic(broker->store, TOPIC_SCHEDULE);
    bool was_cut = false;
    for (int32_t i = 0; i < DELAY_LEVELS_MAX; i++) {
        /* Levels that the table has lost are still served. */
        struct queue *queue = i < broker->delivery->levels.count ? store_queue(topic, i) : store_queue_find(topic, i);
        int64_t end = queue ? queue_next_offset(queue) : 0;
        was_cut |= offsets[i] > end;
        offsets[i] = MIN(offsets[i], end);
        delays->levels[i] = (struct delay_level){.queue = queue, .taken = offsets[i]};
        delays->done[i] = offsets[i];
        if (queue)
            delays->level_count = i + 1;
    }
    return !was_cut || save_offsets(broker, offsets, err);
}

static void close_levels(struct broker *broker)
{
    broker->delivery->delays.next_due_ms = 0;
}

/* Reads up to `count` records of the level into the service's input, and takes them. */
static bool take_records(struct delays *delays, struct delay_level *level, size_t count, struct error *err)
{
    struct queue_read read = {.offset = level->taken, .count_max = count, .scan_max = count, .bytes_max = OUTBOX_BYTES};
    delays->service.input.len = 0;
    if (queue_read(level->queue, &read, STORE_WAIT, &delays->service.input, err) != STORE_DONE)
        return false;
    level->taken = read.next_offset;
    level->head_due_ms = 0;
    delays->service.has_progressed = true;
    return true;
}

static bool next_entries(struct delay_level *level, struct queue_entry entries[static OUTBOX_RECORDS], size_t *count,
                         struct error *err)
{
    level->taken = MAX(level->taken, queue_min_offset(level->queue));
    *count = level->taken < queue_max_offset(level->queue) ? OUTBOX_RECORDS : 0;
    return *count == 0 || queue_entries(level->queue, level->taken, entries, count, err);
}

/* After the clock was set back or the level shortened, a message would wait longer than the level's delay and hold
 * up all behind it. Java delivers it at once; we let it wait that delay from now. */
static int64_t due_ms_of(struct delay_level *level, int64_t offset, int64_t stored_due_ms, int64_t latest_ms)
{
    if (offset < level->capped_end && level->cap_ms <= latest_ms)
        return MIN(stored_due_ms, level->cap_ms);
    if (stored_due_ms <= latest_ms)
        return stored_due_ms;
    level->capped_end = level->seen_end;
    level->cap_ms = latest_ms;
    return latest_ms;
}

/* Leaves head_due_ms at 0 if the level is empty or has just delivered. */
static bool serve_level(struct broker *broker, int32_t index, int64_t now_ms, struct error *err)
{
    enum {
        CLOCK_SLACK_MS = 1000 /* Less is not worth telling from a clock that is merely adjusted. */
    };
    struct delays *delays = &broker->delivery->delays;
    struct delay_level *level = &delays->levels[index];
    int64_t latest_ms = now_ms + delay_levels_ms(&broker->delivery->levels, index + 1) + CLOCK_SLACK_MS;
    if (level->head_due_ms >= now_ms && level->head_due_ms <= latest_ms)
        return true;
    struct queue_entry entries[OUTBOX_RECORDS];
    size_t count, due = 0;
    level->head_due_ms = 0;
    if (!next_entries(level, entries, &count, err))
        return false;
    /* After a stall `now_ms` is older than the later ones, which would look like a clock that was set back. */
    for (; due < count && level->taken + (int64_t)due < level->seen_end; due++) {
        level->head_due_ms = due_ms_of(level, level->taken + (int64_t)due, entries[due].tag_code, latest_ms);
        if (level->head_due_ms >= now_ms) /* Both times are rounded down, so an equal one may be early. */
            break;
    }
    if (due == 0)
        return true;
    delays->next_due_ms = entries[0].tag_code;
    if (!take_records(delays, level, due, err))
        return false;
    for (struct slice rest = buffer_slice(&delays->service.input); rest.len > 0;) {
        struct record record;
        if (!record_decode(&rest, &record, err))
            return false;
        if (held_release(&record))
            outbox_add(&delays->service.outbox, &record, source_of(index, record.queue_offset, true));
    }
    return true;
}

static bool step(struct broker *broker, struct moment now, int64_t *wait_ms, struct error *err)
{
    struct delays *delays = &broker->delivery->delays;
    delays->next_due_ms = 0;
    delays->first_served = (delays->first_served + 1) % delays->level_count;
    for (int32_t i = 0; i < delays->level_count; i++) {
        int32_t index = (delays->first_served + i) % delays->level_count;
        struct delay_level *level = &delays->levels[index];
        if (!level->queue)
            continue;
        if (!outbox_is_full(&delays->service.outbox) && !serve_level(broker, index, now.wall_ms, err))
            return false;
        if (level->head_due_ms == 0)
            queue_watch(level->queue, WATCHER_DELAYS);
        level->seen_end = queue_max_offset(level->queue);
        if (level->taken < level->seen_end)
            *wait_ms = MIN(*wait_ms, MAX(0, level->head_due_ms + 1 - now.wall_ms));
    }
    return true;
}

/* A copy at the end of its level would wait the whole delay again, so it goes on as a timer. */
static void add_as_timer(struct broker *broker, struct record *record, int64_t due_ms, int64_t source)
{
    struct service *service = &broker->delivery->delays.service;
    const struct slice dropped[] = {PROPERTY_DELAY_LEVEL, PROPERTY_TIMER_OUT_MS, PROPERTY_TIMER_DUE_MS,
                                    PROPERTY_TIMER_CANCEL_KEY};
    service->properties.len = 0;
    properties_copy_except(&service->properties, record->properties, dropped, ARRAY_LEN(dropped));
    timer_add_properties(&service->properties, due_ms, broker->delivery->config.timer_slot_ms);
    record->properties = buffer_slice(&service->properties);
    record->topic = TOPIC_TIMER;
    record->queue_id = 0;
    outbox_add(&service->outbox, record, source);
}

static bool vacate(struct broker *broker, int64_t log_offset, bool *is_done, struct error *err)
{
    struct delays *delays = &broker->delivery->delays;
    for (int32_t index = 0; index < delays->level_count; index++) {
        struct delay_level *level = &delays->levels[index];
        struct queue_entry entries[OUTBOX_RECORDS];
        size_t count = 0, doomed = 0;
        if (level->queue && !next_entries(level, entries, &count, err))
            return false;
        while (doomed < count && entries[doomed].log_offset < log_offset)
            doomed++;
        if (doomed == 0)
            continue;
        if (!take_records(delays, level, doomed, err))
            return false;
        int64_t delay_ms = delay_levels_ms(&broker->delivery->levels, index + 1);
        for (struct slice rest = buffer_slice(&delays->service.input); rest.len > 0;) {
            struct record record;
            if (!record_decode(&rest, &record, err))
                return false;
            add_as_timer(broker, &record, record.store_ms + delay_ms, source_of(index, record.queue_offset, false));
        }
        return true;
    }
    *is_done = true;
    return true;
}

const struct service_type delays_type = {.name = "delays",
                                         .open = open_levels,
                                         .close = close_levels,
                                         .step = step,
                                         .vacate = vacate,
                                         .on_sent = on_sent,
                                         .note = note,
                                         .save = save};

/* From the file, since a slave must not hear of deliveries that it may not have got. */
bool handle_delay_offsets(void *context, struct request *request, struct error *err)
{
    char path[PATH_MAX];
    struct buffer text = {0};
    bool ok = path_of(context, path, err) && (file_read(path, MIB, &text, err) || err->kind == ERR_NOT_FOUND);
    if (ok)
        request_answer(request, NULL, text.len > 0 ? buffer_slice(&text) : SLICE("{\"offsetTable\":{}}"));
    buffer_free(&text);
    return ok;
}

bool delays_take_progress(struct broker *broker, struct slice body, struct error *err)
{
    int64_t offsets[DELAY_LEVELS_MAX], stored[DELAY_LEVELS_MAX] = {0};
    json_t *document = NULL;
    bool ok = json_parse_object(body, &document, err) && read_offsets(offsets, document, err);
    json_decref(document);
    if (!ok)
        return error_wrap(err, "read the master's delay offsets");
    if (load_offsets(broker, stored, err) && memcmp(offsets, stored, sizeof offsets) == 0)
        return true;
    return save_offsets(broker, offsets, err);
}
