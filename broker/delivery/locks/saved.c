#include "broker/delivery/locks/saved.h"

#include <inttypes.h>

#include "broker/delivery/state.h"
#include "broker/role.h"
#include "common/json/json.h"
#include "common/message/names.h"
#include "common/system/clock.h"
#include "common/system/file.h"
#include "common/system/log.h"

enum {
    VERSION = 1,
    RENEWAL_SAVE_MS = 5000
};

struct rendering {
    struct buffer text;
    int64_t wall_minus_monotonic_ms;
    const char *separator;
};

static bool path_of(const struct broker *broker, char path[static PATH_MAX], struct error *err)
{
    return file_path(path, err, "%s/config/queueLocks.json", broker->store_config.root_dir);
}

static void render_lease(void *context, const struct lease_key *key, struct slice owner, int64_t end_ms)
{
    struct rendering *out = context;
    buffer_printf(&out->text, "%s\n{\"clientId\":", out->separator);
    json_write_string(owner, &out->text);
    buffer_add(&out->text, SLICE(",\"group\":"));
    json_write_string(key->group, &out->text);
    buffer_printf(&out->text, ",\"topic\":\"%.*s\",\"queueId\":%" PRId32 ",\"endTimestamp\":%" PRId64 "}",
                  SLICE_ARGS(key->topic), key->queue_id, end_ms + out->wall_minus_monotonic_ms);
    out->separator = ",";
}

/* `slack_ms` is added to each lease, for the renewals that may follow unsaved. */
static void save(struct broker *broker, int64_t slack_ms)
{
    struct rendering out = {.wall_minus_monotonic_ms = clock_wall_ms() - clock_monotonic_ms() + slack_ms,
                            .separator = ""};
    buffer_printf(&out.text, "{\"version\":%d,\"locks\":[", VERSION);
    leases_each(&broker->delivery->leases, render_lease, &out);
    buffer_add(&out.text, SLICE("]}\n"));
    char path[PATH_MAX];
    struct error err;
    if (!(!out.text.failed || error_no_memory(&err)) || !path_of(broker, path, &err) || !file_make_parent(path, &err) ||
        !file_replace(path, buffer_slice(&out.text), FILE_NO_BACKUP, &err))
        log_warn("a restart may give a locked queue a second owner: %s", err.text);
    buffer_free(&out.text);
}

static void run_save(struct task *task)
{
    struct saved_leases *saved = CONTAINER_OF(task, struct saved_leases, task);
    saved->is_queued = false;
    pthread_mutex_lock(&saved->lock);
    if (saved->is_open)
        save(saved->broker, RENEWAL_SAVE_MS);
    pthread_mutex_unlock(&saved->lock);
}

static void restore_lease(struct delivery *delivery, const json_t *entry)
{
    int64_t queue_id = json_get_int(entry, "queueId", -1), end_ms = json_get_int(entry, "endTimestamp", 0);
    struct lease_key key = {json_get_slice(entry, "group"), json_get_slice(entry, "topic"), (int32_t)queue_id};
    int64_t lease_ms = delivery->config.lock_lease_ms, now_ms = clock_wall_ms();
    struct error err;
    if (end_ms < now_ms || key.group.len > NAME_BYTES_MAX || !topic_name_check(key.topic, &err))
        return;
    int64_t renewed_ms = clock_monotonic_ms() + MIN(end_ms - now_ms, lease_ms) - lease_ms;
    leases_take(&delivery->leases, &key, json_get_slice(entry, "clientId"), renewed_ms);
}

static void restore(struct broker *broker)
{
    char path[PATH_MAX];
    struct buffer text = {0};
    json_t *document = NULL;
    struct error err;
    bool ok = path_of(broker, path, &err) && file_read(path, JSON_BYTES_MAX, &text, &err) &&
              json_parse_object(buffer_slice(&text), &document, &err) &&
              (json_get_int(document, "version", 0) == VERSION || error_set(&err, ERR_UNSUPPORTED, "unknown version"));
    const json_t *locks = json_object_get(document, "locks");
    for (size_t i = 0; ok && i < json_array_size(locks); i++)
        restore_lease(broker->delivery, json_array_get(locks, i));
    if (!ok && err.kind != ERR_NOT_FOUND)
        log_warn("starting without the queue locks of config/queueLocks.json: %s", err.text);
    json_decref(document);
    buffer_free(&text);
}

void saved_leases_init(struct saved_leases *saved, struct broker *broker)
{
    *saved = (struct saved_leases){.broker = broker, .task.run = run_save, .lock = PTHREAD_MUTEX_INITIALIZER};
}

void saved_leases_open(struct saved_leases *saved)
{
    struct delivery *delivery = saved->broker->delivery;
    int64_t lease_ms = delivery->config.lock_lease_ms;
    pthread_mutex_lock(&saved->lock);
    /* After a promotion, consumers may still act on locks that only the old master knows. */
    if (role_is_managed(saved->broker->role)) {
        leases_reset(&delivery->leases, lease_ms, clock_monotonic_ms() + lease_ms);
    } else {
        leases_reset(&delivery->leases, lease_ms, INT64_MIN);
        restore(saved->broker);
    }
    saved->is_open = true;
    pthread_mutex_unlock(&saved->lock);
}

void saved_leases_close(struct saved_leases *saved)
{
    struct leases *leases = &saved->broker->delivery->leases;
    pthread_mutex_lock(&saved->lock);
    if (saved->is_open && leases->changes > 0)
        save(saved->broker, 0);
    saved->is_open = false;
    leases_reset(leases, 0, INT64_MAX);
    pthread_mutex_unlock(&saved->lock);
}

void saved_leases_update(struct saved_leases *saved)
{
    struct delivery *delivery = saved->broker->delivery;
    uint64_t changes = delivery->leases.changes;
    int64_t now_ms = clock_monotonic_ms();
    if (atomic_exchange(&saved->queued_changes, changes) == changes && now_ms - saved->queued_ms < RENEWAL_SAVE_MS)
        return;
    saved->queued_ms = now_ms;
    struct error err;
    if (!atomic_exchange(&saved->is_queued, true) && !pool_submit(delivery->saver, &saved->task, &err))
        saved->is_queued = false;
}
