#include "broker/send/batch.h"

#include "broker/role.h"
#include "broker/send/put.h"
#include "broker/send/settling.h"
#include "common/base/memory.h"

enum {
    KEPT_BYTES_MAX = 256 * KIB
}; /* Work space beyond this is given back after a run. */

static void free_work_space(struct send_batch *batch)
{
    free(batch->appends);
    batch->appends = NULL;
    batch->append_capacity = 0;
    buffer_free(&batch->properties);
    buffer_free(&batch->texts);
    buffer_free(&batch->diverted);
    buffer_free(&batch->recall_handle);
    buffer_free(&batch->waiting_answers);
}

void send_batch_free(struct send_batch *batch)
{
    free_work_space(batch);
    free(batch->sends);
}

static void add_message_ids(struct buffer *out, const struct append *appends, size_t count)
{
    uint8_t *end = must(buffer_reserve(out, count * (OFFSET_ID_BYTES_MAX + 1) + sizeof "\"msgId\":\"\","));
    end = put_slice(end, SLICE("\"msgId\":\""));
    for (size_t i = 0; i < count; i++) {
        end = offset_id_encode(&appends[i].record.store_host, appends[i].record.log_offset, end);
        *end++ = ',';
    }
    buffer_commit(out, put_slice(end - 1, SLICE("\",")));
}

static void write_answer(const struct broker *broker, const struct send_batch *batch, const struct send *send,
                         struct buffer *out)
{
    const struct append *first = &batch->appends[send->first_append];
    struct slice texts = slice_skip(buffer_slice(&batch->texts), send->unique_key_at);
    size_t start = frame_begin_answer(out, RESP_SUCCESS, send->request.frame.opaque, SLICE(""));
    add_message_ids(out, first, send->append_count);
    frame_add_int(out, SLICE("queueId"), send->header.queue_id);
    frame_add_int(out, SLICE("queueOffset"), first->record.queue_offset);
    if (send->unique_key_len)
        frame_add_text(out, SLICE("transactionId"), (struct slice){texts.data, send->unique_key_len});
    if (UNLIKELY(send->recall_handle_len))
        frame_add_text(out, SLICE("recallHandle"),
                       (struct slice){texts.data + send->unique_key_len, send->recall_handle_len});
    frame_add_text(out, SLICE("MSG_REGION"), slice_of(broker->config.region));
    buffer_add(out, broker->config.trace_on ? SLICE("\"TRACE_ON\":\"true\",") : SLICE("\"TRACE_ON\":\"false\","));
    frame_end_header(out, start);
    frame_end(out, start);
}

/* Answers the sends whose appends are among the first `stored`, and returns how many sends that covers. */
static size_t answer_stored(struct broker *broker, struct send_batch *batch, const struct send *sends, size_t count,
                            size_t stored, struct buffer *out)
{
    int64_t end_offset = stored ? record_end(&batch->appends[stored - 1].record) : 0;
    bool is_settled = store_marks(broker->store).settled >= end_offset;
    size_t done = 0;
    for (; done < count && sends[done].first_append + sends[done].append_count <= stored; done++) {
        const struct send *send = &sends[done];
        if (send->append_count == 0)
            continue;
        if (!request_is_one_way(&send->request))
            write_answer(broker, batch, send,
                         is_settled || (!send->waits && !role_is_strict(broker->role)) ? out : &batch->waiting_answers);
        request_was_answered(&send->request, RESP_SUCCESS);
    }
    if (batch->waiting_answers.len)
        settling_send(broker, sends->request.connection, &batch->waiting_answers, end_offset, role_epoch(broker->role));
    return done;
}

/* Returns how many sends were prepared or refused before one that would wait. */
static size_t prepare_all(struct broker *broker, struct send_batch *batch, struct send *sends, size_t count,
                          enum store_wait wait)
{
    batch->append_count = batch->properties.len = batch->texts.len = 0;
    batch->topic = NULL;
    size_t prepared = 0;
    for (; prepared < count; prepared++) {
        struct send *send = &sends[prepared];
        struct error err;
        if (UNLIKELY(send->is_refused)) {
            send->first_append = batch->append_count;
            continue;
        }
        enum store_status status = send_prepare(broker, batch, send, wait, &err);
        if (UNLIKELY(status == STORE_WOULD_BLOCK))
            break;
        send->is_refused = status == STORE_FAILED;
        if (UNLIKELY(send->is_refused))
            request_fail(&send->request, &err);
    }
    must_succeed(!batch->properties.failed && !batch->texts.failed);
    struct slice rest = buffer_slice(&batch->properties);
    for (size_t i = 0; i < batch->append_count; i++) {
        struct slice *properties = &batch->appends[i].record.properties;
        ASSERT(take_bytes(&rest, properties->len, properties));
    }
    return prepared;
}

static void refuse_all(const struct send *sends, size_t count, const struct error *err)
{
    for (size_t i = 0; i < count; i++)
        if (!sends[i].is_refused)
            request_fail(&sends[i].request, err);
}

static size_t store_all(struct broker *broker, struct send_batch *batch, struct send *sends, size_t count,
                        enum store_wait wait, struct buffer *out)
{
    struct error err;
    if (broker->hooks.check_replicas && !broker->hooks.check_replicas(broker, &err)) {
        refuse_all(sends, count, &err);
        return count;
    }
    size_t prepared = prepare_all(broker, batch, sends, count, wait), stored = 0;
    enum store_status status = STORE_DONE;
    if (batch->append_count)
        status = store_append(broker->store, batch->appends, batch->append_count, wait, &stored, &err);
    if (stored && broker->hooks.on_stored)
        broker->hooks.on_stored(broker, batch->appends, stored);
    size_t done = answer_stored(broker, batch, sends, prepared, stored, out);
    if (status != STORE_FAILED)
        return done;
    refuse_all(sends + done, count - done, &err);
    return count;
}

size_t send_batch_run(struct broker *broker, struct send_batch *batch, struct send *sends, size_t count,
                      enum store_wait wait, struct buffer *out)
{
    struct error err;
    if (!role_enter(broker->role, WRITER_CLIENT, &err)) {
        refuse_all(sends, count, &err);
        return count;
    }
    size_t done = store_all(broker, batch, sends, count, wait, out);
    role_leave(broker->role);
    if (UNLIKELY(batch->append_capacity * sizeof *batch->appends + batch->properties.capacity + batch->texts.capacity +
                     batch->diverted.capacity >
                 KEPT_BYTES_MAX))
        free_work_space(batch);
    return done;
}
