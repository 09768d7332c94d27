#include "broker/delivery/service.h"

#include "broker/role.h"
#include "common/base/memory.h"
#include "common/system/clock.h"
#include "common/system/log.h"

enum {
    NOTE_INTERVAL_MS = 1000, /* What a crash may repeat. */
    SETTLE_POLL_MS = 20,
    RETRY_MS = 500,
    SLEEP_MS_MAX = 1000, /* With work pending: due times are on the wall clock, which may be set forward. */
    IDLE_MS = 200,
    VACATE_WAIT_MS = 30 * 1000
};

static struct moment moment_now(void)
{
    return (struct moment){clock_wall_ms(), clock_monotonic_ms()};
}

static bool save_note(struct service *service, struct error *err)
{
    return store_flush_to(service->broker->store, service->note.log_end, err) &&
           service->type->save(service->broker, buffer_slice(&service->note.content), err);
}

static void run_saver(struct task *task)
{
    struct service *service = CONTAINER_OF(task, struct service, note.task);
    struct error err;
    bool ok = save_note(service, &err);
    if (!ok)
        log_warn("cannot record the progress of %s, so a restart may repeat some: %s", service->type->name, err.text);
    buffer_free(&service->note.content);
    pthread_mutex_lock(&service->lock);
    service->note.state = NOTE_NONE;
    service->note.has_failed = !ok;
    if (ok)
        service->vacated_below = service->note.copied_below;
    pthread_cond_broadcast(&service->changed);
    pthread_mutex_unlock(&service->lock);
    service_wake(service);
}

static bool take_note(struct service *service, struct moment now)
{
    service->note.content.len = 0;
    if (!service->type->note(service->broker, now, &service->note.content))
        return false;
    must_succeed(!service->note.content.failed);
    service->note.log_end = store_marks(service->broker->store).written;
    service->note.copied_below = service->copied_below;
    service->has_progressed = false;
    return true;
}

/* Returns how long it can wait. The saver wakes us when it is done. */
static int64_t record_progress(struct service *service, struct moment now)
{
    pthread_mutex_lock(&service->lock);
    enum note_state state = service->note.state;
    service->has_progressed |= service->note.has_failed;
    service->note.has_failed = false;
    pthread_mutex_unlock(&service->lock);
    if (state == NOTE_SAVING || (state == NOTE_NONE && !service->has_progressed))
        return WAIT_FOR_NEWS;
    if (state == NOTE_NONE) {
        if (now.monotonic_ms < service->next_note_ms)
            return service->next_note_ms - now.monotonic_ms;
        if (!take_note(service, now))
            return RETRY_MS;
        service->next_note_ms = now.monotonic_ms + NOTE_INTERVAL_MS;
    }
    struct error err;
    bool has_settled = store_marks(service->broker->store).settled >= service->note.log_end;
    pthread_mutex_lock(&service->lock);
    bool is_saving = has_settled && pool_submit(service->saver, &service->note.task, &err);
    service->note.state = is_saving ? NOTE_SAVING : NOTE_SETTLING;
    pthread_mutex_unlock(&service->lock);
    return is_saving ? WAIT_FOR_NEWS : SETTLE_POLL_MS;
}

static bool send_outbox(struct service *service, struct error *err)
{
    size_t unsent = service->outbox.count - service->outbox.sent;
    bool ok = outbox_send(&service->outbox, service->broker, service->type->on_sent, err);
    service->has_progressed |= service->outbox.count - service->outbox.sent < unsent;
    return ok;
}

static bool clear_the_way(struct service *service, int64_t *wait_ms, struct error *err)
{
    pthread_mutex_lock(&service->lock);
    int64_t log_offset = service->vacate_below;
    pthread_mutex_unlock(&service->lock);
    if (log_offset <= service->copied_below)
        return true;
    bool is_done = false;
    if (!service->type->vacate(service->broker, log_offset, &is_done, err))
        return false;
    *wait_ms = MIN(*wait_ms, service->outbox.count > 0 ? 0 : SETTLE_POLL_MS);
    if (!send_outbox(service, err))
        return false;
    if (is_done) {
        service->copied_below = log_offset;
        service->has_progressed = true;
        service->next_note_ms = 0;
    }
    return true;
}

static void free_scratch(struct service *service)
{
    outbox_free(&service->outbox);
    reader_free(&service->reader);
    buffer_free(&service->input);
    buffer_free(&service->properties);
}

static int64_t run_active(struct service *service, struct moment now)
{
    struct error err;
    int64_t wait_ms = WAIT_FOR_NEWS;
    bool ok = send_outbox(service, &err) && service->type->step(service->broker, now, &wait_ms, &err) &&
              send_outbox(service, &err) && clear_the_way(service, &wait_ms, &err);
    must_succeed(!service->input.failed && !service->properties.failed);
    if (!ok && !service->is_failing)
        log_warn("%s are on hold: %s", service->type->name, err.text);
    else if (ok && service->is_failing)
        log_info("%s go on", service->type->name);
    service->is_failing = !ok;
    int64_t note_wait_ms = record_progress(service, now);
    if (ok && wait_ms > IDLE_MS && note_wait_ms == WAIT_FOR_NEWS)
        free_scratch(service);
    return MIN(ok ? wait_ms : RETRY_MS, note_wait_ms);
}

int64_t service_run(struct service *service, struct moment now)
{
    if (!service->is_active)
        return WAIT_FOR_NEWS; /* Without the lock, or service_follow might never get it. */
    pthread_mutex_lock(&service->run_lock);
    int64_t wait_ms = service->is_active ? run_active(service, now) : WAIT_FOR_NEWS;
    pthread_mutex_unlock(&service->run_lock);
    return wait_ms;
}

static int64_t run_chore(void *context)
{
    struct moment now = moment_now();
    int64_t wait_ms = service_run(context, now);
    return wait_ms == WAIT_FOR_NEWS ? DEADLINE_NEVER : now.monotonic_ms + MIN(wait_ms, SLEEP_MS_MAX);
}

void service_init(struct service *service, const struct service_type *type, struct broker *broker)
{
    *service = (struct service){.type = type,
                                .broker = broker,
                                .run_lock = PTHREAD_MUTEX_INITIALIZER,
                                .lock = PTHREAD_MUTEX_INITIALIZER,
                                .changed = PTHREAD_COND_INITIALIZER,
                                .note.task.run = run_saver};
}

bool service_start(struct service *service, struct error *err)
{
    service->is_started = chore_start(&service->chore, service->type->name, run_chore, service, err);
    return service->is_started;
}

void service_stop(struct service *service)
{
    chore_stop(&service->chore);
}

void service_wake(struct service *service)
{
    if (service->is_started)
        chore_wake_by(&service->chore, 0);
}

bool service_lead(struct service *service, struct pool *saver, struct error *err)
{
    pthread_mutex_lock(&service->run_lock);
    service->saver = saver;
    service->has_progressed = service->is_failing = false;
    service->copied_below = service->next_note_ms = 0;
    bool ok = service->type->open(service->broker, err);
    if (!ok)
        service->type->close(service->broker);
    service->is_active = ok;
    pthread_mutex_unlock(&service->run_lock);
    service_wake(service);
    return ok || error_wrap(err, "resume the %s", service->type->name);
}

static bool save_last_note(struct service *service, struct error *err)
{
    struct broker *broker = service->broker;
    if (!store_flush_to(broker->store, service->note.log_end, err))
        return false;
    return role_drain_to(broker->role, service->note.log_end)
               ? save_note(service, err)
               : error_set(err, ERR_UNAVAILABLE, "the slaves have not confirmed the end of the log");
}

void service_follow(struct service *service)
{
    if (!atomic_exchange(&service->is_active, false))
        return;
    pthread_mutex_lock(&service->run_lock);
    pthread_mutex_lock(&service->lock);
    while (service->note.state == NOTE_SAVING)
        pthread_cond_wait(&service->changed, &service->lock);
    bool is_unsaved = service->has_progressed || service->note.has_failed || service->note.state == NOTE_SETTLING;
    service->note.state = NOTE_NONE;
    service->note.has_failed = false;
    service->vacate_below = service->vacated_below = 0;
    pthread_cond_broadcast(&service->changed);
    pthread_mutex_unlock(&service->lock);

    struct error err;
    if (is_unsaved && take_note(service, moment_now()) && !save_last_note(service, &err))
        log_error("cannot record the progress of %s, so some may be repeated: %s", service->type->name, err.text);
    service->type->close(service->broker);
    buffer_free(&service->note.content);
    free_scratch(service);
    pthread_mutex_unlock(&service->run_lock);
}

bool service_vacate(struct service *service, int64_t log_offset, struct error *err)
{
    int64_t deadline_ms = clock_monotonic_ms() + VACATE_WAIT_MS;
    pthread_mutex_lock(&service->lock);
    if (service->is_active)
        service->vacate_below = MAX(service->vacate_below, log_offset);
    service_wake(service);
    /* It looks up now and then, since a store that refuses writes must hear no soon, to be able to free space. */
    bool may_succeed = true;
    while (service->vacated_below < log_offset && service->is_active && may_succeed) {
        if (thread_wait_until(&service->changed, &service->lock, clock_monotonic_ms() + RETRY_MS))
            continue;
        pthread_mutex_unlock(&service->lock);
        may_succeed = clock_monotonic_ms() < deadline_ms && store_check_writable(service->broker->store, err);
        pthread_mutex_lock(&service->lock);
    }
    bool is_done = service->vacated_below >= log_offset;
    pthread_mutex_unlock(&service->lock);
    return is_done || error_set(err, ERR_BUSY, "pending %s have not been copied forward yet", service->type->name);
}
