#include "tests/powercut/workload.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "common/json/json_file.h"
#include "store/replication.h"
#include "store/retention.h"
#include "tests/powercut/disk.h"
#include "tests/powercut/judge.h"

enum {
    LIVES = 8,
    STEPS_MAX = 60,
    BATCH_MAX = 6
};

struct workload_totals workload_totals;

static struct store_config config;
static struct store *store;

static void set_promises(enum promise from, enum promise to, int64_t log_end)
{
    for (size_t i = 0; i < history.count; i++) {
        if (history.messages[i].promise == from && history.messages[i].log_end <= log_end)
            history.messages[i].promise = to;
    }
}

/* What the broker would acknowledge under SYNC_FLUSH. */
static void acknowledge(void)
{
    struct log_marks marks = store_marks(store);
    if (!machine.has_struck)
        set_promises(PROMISE_STORED, PROMISE_DURABLE, config.flush_mode == FLUSH_SYNC ? marks.settled : marks.flushed);
}

static void send_batch(enum store_wait wait)
{
    struct append appends[BATCH_MAX];
    size_t first = history.count, count = 1 + random_below(BATCH_MAX), stored;
    if (first + count > MESSAGES_MAX || machine.has_struck)
        return;
    for (size_t i = 0; i < count; i++) {
        struct message *message = &history.messages[history.count++];
        *message = (struct message){.topic = (int)random_below(TOPICS), .queue_offset = -1, .log_offset = -1};
        message->queue_id = (int)random_below((uint64_t)history.queues);
        message->body_bytes = 1 + random_below(chance(20) ? 900 : 60);
        appends[i] =
            (struct append){.record = message_record(first + i),
                            .queue = store_queue(store_topic(store, topic_name(message->topic)), message->queue_id),
                            .joins_previous = i % 2 && chance(50)};
    }
    struct error err;
    enum store_status status = store_append(store, appends, count, wait, &stored, &err);
    narrate("send %zu to %zu: %zu stored, log at %" PRId64 "%s%s", first, first + count - 1, stored,
            store_marks(store).written, status == STORE_FAILED ? "; " : "", status == STORE_FAILED ? err.text : "");
    for (size_t i = 0; i < count && !machine.has_struck; i++) {
        struct message *message = &history.messages[first + i];
        const struct record *record = &appends[i].record;
        /* Only a disk that fails to take back a write it had failed leaves the outcome open. */
        message->promise = i < stored ? PROMISE_STORED : store_has_failed(store) ? PROMISE_NONE : PROMISE_ABSENT;
        workload_totals.messages += i < stored;
        workload_totals.refusals += i >= stored && status == STORE_FAILED;
        if (i < stored) {
            message->queue_offset = record->queue_offset;
            message->log_offset = record->log_offset;
            message->log_end = record->log_offset + record->size_bytes;
        }
    }
}

/* Stands for a selector that appends while another thread is in a sync. */
static void send_meanwhile(void)
{
    if (!chance(15) || pthread_mutex_trylock(&store->writer.lock) != 0)
        return;
    pthread_mutex_unlock(&store->writer.lock);
    machine.during_sync = NULL;
    send_batch(STORE_NO_WAIT);
    machine.during_sync = send_meanwhile;
}

static void step_send(void)
{
    send_batch(STORE_WAIT);
}

static void run_job(const char *name, int64_t (*job)(void *))
{
    narrate("%s", name);
    machine.during_sync = send_meanwhile;
    job(store);
    machine.during_sync = NULL;
}

static void step_flush(void)
{
    run_job("flush", store_run_flush);
}

static void step_prepare(void)
{
    run_job("prepare", store_run_prepare);
}

static void step_checkpoint(void)
{
    run_job("checkpoint", store_run_checkpoint);
}

static bool allow_expiry(void *context, int64_t log_offset, struct error *err)
{
    (void)context, (void)err;
    history.may_expire_to = MAX(history.may_expire_to, log_offset);
    workload_totals.expiries++;
    return true;
}

static void step_expire(void)
{
    machine.now_ms += 25 * 60 * 1000;
    run_job("retention", store_run_retention);
}

/* The messages of `topic`, or from `log_offset` on, are gone for good if their removal succeeded, else in doubt. */
static void remove_messages(int topic, int64_t log_offset, bool succeeded)
{
    for (size_t i = 0; i < history.count; i++) {
        struct message *message = &history.messages[i];
        if (message->promise != PROMISE_ABSENT && (message->topic == topic || message->log_offset >= log_offset))
            message->promise = succeeded && !machine.has_struck ? PROMISE_ABSENT : PROMISE_NONE;
    }
    history.may_rebuild |= !succeeded || machine.has_struck;
}

static void step_delete_topic(void)
{
    struct error err;
    int topic = (int)random_below(TOPICS);
    narrate("delete topic %d", topic);
    remove_messages(topic, INT64_MAX, store_delete_topic(store, topic_name(topic), &err));
}

static void step_cut(void)
{
    struct error err;
    if (history.count == 0)
        return;
    const struct message *message = &history.messages[history.count - 1 - random_below(MIN(history.count, 30))];
    int64_t offset = message->log_offset;
    if ((message->promise != PROMISE_STORED && message->promise != PROMISE_DURABLE) || offset < history.may_expire_to)
        return;
    narrate("cut at %" PRId64, offset);
    remove_messages(-1, offset, store_cut(store, offset, &err));
}

static void step_save_metadata(void)
{
    struct error err;
    char text[700];
    snprintf(text, sizeof text, "{\"counter\":%600" PRId64 "}", ++history.metadata_attempted);
    if (json_file_save_text(METADATA_FILE, slice_of(text), &err) && !machine.has_struck)
        history.metadata_saved = history.metadata_attempted;
}

static void step_toggle_full_disk(void)
{
    machine.is_full = !machine.is_full;
    narrate("the disk is %s", machine.is_full ? "full" : "free");
    store_watch_disk(store);
}

static void take_step(void)
{
    static const struct {
        unsigned percent;
        void (*run)(void);
    } steps[] = {{48, step_send},        {18, step_flush},        {7, step_prepare},
                 {12, step_checkpoint},  {5, step_expire},        {2, step_cut},
                 {1, step_delete_topic}, {4, step_save_metadata}, {3, step_toggle_full_disk}};
    size_t chosen = 0;
    for (uint64_t roll = random_below(100); roll >= steps[chosen].percent; chosen++)
        roll -= steps[chosen].percent;
    machine.now_ms += (int64_t)random_below(2);
    steps[chosen].run();
    acknowledge();
}

static bool remove_some_file(void *context, const char *name, struct error *err)
{
    struct disk_file file;
    return !chance(40) || disk_remove(disk_name(&file, "%s/%s", (const char *)context, name), err);
}

/* Between two runs: loses derived files, or leaves the trace of a Java broker's start. */
static void meddle(bool stopped_cleanly)
{
    struct error err;
    struct disk_file file;
    machine.countdown = INT64_MAX;
    machine.is_full = false;
    history.may_rebuild = true;
    if (stopped_cleanly && chance(50)) {
        narrate("Java starts and stops");
        machine.now_ms += 5000;
        disk_name(&file, "/store/lock");
        ASSERT(disk_open(&file, O_RDWR, &err) && disk_write(&file, 0, SLICE("lock"), &err));
        disk_close(&file);
        return;
    }
    disk_name(&file, chance(30) ? "/store/index" : "/store/consumequeue/A/0");
    narrate("files in %s get lost", file.path);
    ASSERT(disk_list(file.path, remove_some_file, file.path, &err));
    if (!disk_sync_folder(file.path, &err))
        narrate("%s", err.text);
}

static void arm(uint64_t calls_max)
{
    machine.disaster = chance(70) ? DISASTER_POWER_CUT : DISASTER_KILL;
    machine.countdown = 1 + (int64_t)random_below(calls_max);
}

static void suffer(void)
{
    machine_strike();
    narrate(machine.disaster == DISASTER_KILL ? "KILL" : "POWER CUT");
    if (store)
        store_free(store);
    store = NULL;
    if (machine.disaster == DISASTER_POWER_CUT)
        set_promises(PROMISE_STORED, PROMISE_NONE, INT64_MAX);
    workload_totals.power_cuts += machine.disaster == DISASTER_POWER_CUT;
    workload_totals.kills += machine.disaster == DISASTER_KILL;
    machine_reboot();
}

static bool start(void)
{
    static const struct store_listener listener = {.before_expiry = allow_expiry};
    for (;;) {
        struct error err;
        machine.is_full = false;
        machine.sync_failure_percent = 0;
        machine.countdown = INT64_MAX;
        if (chance(40))
            arm(chance(50) ? 25 : 150);
        narrate("start");
        if (!store_open_unattended(&config, &listener, &store, &err))
            complain("%s", err.text);
        if (!machine.has_struck)
            return store != NULL;
        workload_totals.cut_recoveries++;
        suffer();
    }
}

/* Returns whether the store was closed cleanly. */
static bool live(void)
{
    arm(chance(50) ? 80 : 1500);
    machine.sync_failure_percent = chance(15) ? 2 : 0;
    for (uint64_t steps = random_below(STEPS_MAX); steps > 0 && !machine.has_struck; steps--)
        take_step();
    bool closed = false;
    if (!machine.has_struck && chance(50)) {
        struct error err;
        narrate("stop");
        closed = store_close(store, &err) && !machine.has_struck;
        store = NULL;
        if (closed)
            set_promises(PROMISE_STORED, PROMISE_DURABLE, INT64_MAX);
    }
    closed = closed && !machine.is_full;
    machine.sync_failure_percent = 0;
    suffer();
    return closed;
}

static void configure(void)
{
    config = (struct store_config){.root_dir = "/store",
                                   .delay_levels = "1s 5s",
                                   .record_crc = true,
                                   .index_enabled = true,
                                   .reserved_hours = 1,
                                   .clean_interval_ms = 1,
                                   .delete_batch_max = 3,
                                   .delete_hours = "04",
                                   .force_percent = 100,
                                   .refuse_percent = 100};
    config.log_file_bytes = 4096 + (int32_t)random_below(8192);
    config.queue_file_bytes = ENTRY_BYTES * (chance(50) ? 4 : 40);
    config.index_slots = chance(50) ? 7 : 300;
    config.index_entries = chance(50) ? 20 : 400;
    config.flush_mode = chance(60) ? FLUSH_SYNC : FLUSH_ASYNC;
    history.queues = chance(15) ? QUEUES_MAX : 2;
}

const char *workload_run(uint64_t seed, bool is_verbose)
{
    memset(&history, 0, sizeof history);
    history.is_verbose = is_verbose;
    machine_boot(seed);
    configure();
    for (int life = 0; start(); life++) {
        machine.countdown = INT64_MAX;
        judge(store);
        history.may_rebuild = false;
        if (life == LIVES || history.complaint[0])
            break;
        bool stopped_cleanly = live();
        if (chance(20))
            meddle(stopped_cleanly);
    }
    if (store)
        store_free(store);
    store = NULL;
    machine_free();
    return history.complaint[0] ? history.complaint : NULL;
}
