#include "broker/send/settling.h"

#include <sys/queue.h>

#include "broker/peer.h"
#include "broker/role.h"
#include "common/base/memory.h"
#include "common/system/clock.h"
#include "common/system/log.h"
#include "remoting/net/alarm.h"

struct held {
    struct task task; /* Carries it to its selector. */
    struct settling *set;
    struct connection *connection;
    int64_t log_offset, since_ms;
    uint64_t epoch;
    TAILQ_ENTRY(held) link;
    size_t bytes;
    uint8_t frames[];
};

struct settling {
    struct broker *broker;
    struct selector *selector;
    TAILQ_HEAD(, held) held;
    struct alarm alarm;
    struct task review;
    _Atomic size_t count;
    _Atomic bool review_is_posted;
};

static void release(struct held *held)
{
    TAILQ_REMOVE(&held->set->held, held, link);
    held->set->count--;
    connection_charge(held->connection, -(int64_t)(sizeof *held + held->bytes));
    connection_release(held->connection);
    free(held);
}

/* Sends the answers with another code. Codes 10 to 12 keep their fields, as the message is stored. */
static void answer_as(struct held *held, int32_t code, const char *remark)
{
    struct frame_field fields[FRAME_FIELDS_MAX];
    for (size_t at = 0, frame_bytes; at < held->bytes; at += frame_bytes) {
        struct frame frame;
        struct error err;
        frame_bytes = load_be32(held->frames + at) + sizeof(uint32_t);
        ASSERT(frame_decode(held->frames + at, frame_bytes, fields, &frame, &err));
        frame.code = code;
        frame.remark = slice_of(remark);
        if (code == RESP_SERVICE_NOT_AVAILABLE)
            frame.field_count = 0;
        frame_encode(&frame, connection_output(held->connection));
    }
    log_warn("answered code %d to writes of %s: %s", code, connection_name(held->connection), remark);
}

/* Answers if the wait is over. Otherwise returns the time at which it will be. */
static int64_t try_answer(struct held *held, int64_t now_ms)
{
    struct broker *broker = held->set->broker;
    if (role_settled_offset(broker->role, held->epoch) >= held->log_offset) {
        buffer_add(connection_output(held->connection), (struct slice){held->frames, held->bytes});
        return 0;
    }
    if (held->epoch != role_epoch(broker->role)) {
        answer_as(held, RESP_SERVICE_NOT_AVAILABLE,
                  "the broker stopped being the master before the write was confirmed");
        return 0;
    }
    struct error err;
    if (store_has_failed(broker->store) && !store_check_writable(broker->store, &err)) {
        answer_as(held, RESP_SERVICE_NOT_AVAILABLE, err.text);
        return 0;
    }
    int32_t replica_wait_ms = role_replica_wait_ms(broker->role);
    bool needs_flush = broker->store_config.flush_mode == FLUSH_SYNC &&
                       (replica_wait_ms == 0 || store_marks(broker->store).flushed < held->log_offset);
    bool needs_replica = replica_wait_ms > 0 && !needs_flush;
    int64_t deadline_ms =
        held->since_ms + (needs_replica ? replica_wait_ms : broker->store_config.sync_flush_timeout_ms);
    bool is_hopeless = needs_replica && role_lacks_replicas(broker->role);
    if (now_ms < deadline_ms && !is_hopeless)
        return deadline_ms;
    if (role_is_strict(broker->role))
        answer_as(held, RESP_SERVICE_NOT_AVAILABLE,
                  needs_replica ? "the in-sync slaves did not confirm the write within slaveTimeout"
                                : "the write was not on disk within syncFlushTimeout");
    else if (is_hopeless)
        answer_as(held, RESP_SLAVE_NOT_AVAILABLE, "stored, but too few slaves are following for inSyncReplicas");
    else if (needs_replica)
        answer_as(held, RESP_FLUSH_SLAVE_TIMEOUT, "stored, but no slave confirmed it within slaveTimeout");
    else
        answer_as(held, RESP_FLUSH_DISK_TIMEOUT, "stored, but not on disk within syncFlushTimeout");
    return 0;
}

static void examine(struct held *held, int64_t now_ms)
{
    int64_t deadline_ms = try_answer(held, now_ms);
    if (deadline_ms)
        alarm_set_by(&held->set->alarm, deadline_ms);
    else
        release(held);
}

static void examine_all(struct settling *set)
{
    int64_t now_ms = clock_monotonic_ms();
    for (struct held *held = TAILQ_FIRST(&set->held), *next; held; held = next) {
        next = TAILQ_NEXT(held, link);
        examine(held, now_ms);
    }
}

static void on_review(struct task *task)
{
    struct settling *set = CONTAINER_OF(task, struct settling, review);
    set->review_is_posted = false;
    examine_all(set);
}

static void on_alarm(struct alarm *alarm)
{
    examine_all(CONTAINER_OF(alarm, struct settling, alarm));
}

struct settling *settling_create(struct broker *broker, struct selector *selector)
{
    struct settling *set = must_alloc(sizeof *set);
    set->broker = broker;
    set->selector = selector;
    set->review.run = on_review;
    TAILQ_INIT(&set->held);
    alarm_init(&set->alarm, selector, on_alarm);
    return set;
}

void settling_free(struct settling *set)
{
    for (struct held *held = TAILQ_FIRST(&set->held), *next; held; held = next) {
        next = TAILQ_NEXT(held, link);
        release(held);
    }
    alarm_clear(&set->alarm);
    free(set);
}

void settling_wake(struct broker *broker)
{
    for (size_t i = 0; i < SELECTORS_MAX && broker->settling[i]; i++) {
        struct settling *set = broker->settling[i];
        /* Adding nothing orders this after the news: either we see the answer, or hold() sees the news. */
        if (atomic_fetch_add(&set->count, 0) > 0 && !atomic_exchange(&set->review_is_posted, true))
            selector_post(set->selector, &set->review);
    }
}

static void hold(struct task *task)
{
    struct held *held = CONTAINER_OF(task, struct held, task);
    TAILQ_INSERT_TAIL(&held->set->held, held, link);
    held->set->count++;
    examine(held, held->since_ms);
}

void settling_send(struct broker *broker, struct connection *connection, struct buffer *frames, int64_t log_offset,
                   uint64_t epoch)
{
    must_succeed(!frames->failed);
    struct settling *set = broker->settling[selector_index_of(connection)];
    struct held *held = must(malloc(sizeof *held + frames->len));
    *held = (struct held){.task.run = hold,
                          .set = set,
                          .connection = connection_retain(connection),
                          .log_offset = log_offset,
                          .since_ms = clock_monotonic_ms(),
                          .epoch = epoch,
                          .bytes = frames->len};
    put_slice(held->frames, buffer_slice(frames));
    frames->len = 0;
    connection_charge(connection, (int64_t)(sizeof *held + held->bytes));
    if (selector_is_current(set->selector))
        hold(&held->task);
    else
        selector_post(set->selector, &held->task);
}

void settling_answer(struct broker *broker, const struct request *request, const struct fields *fields,
                     int64_t log_offset, uint64_t epoch)
{
    request_was_answered(request, RESP_SUCCESS);
    if (request_is_one_way(request))
        return;
    struct frame answer = frame_of(RESP_SUCCESS, fields, SLICE(""));
    answer.flag = FRAME_ANSWER;
    answer.opaque = request->frame.opaque;
    struct buffer frames = {0};
    frame_encode(&answer, &frames);
    settling_send(broker, request->connection, &frames, log_offset, epoch);
    buffer_free(&frames);
}
