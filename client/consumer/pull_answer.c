#include "client/consumer/pull_answer.h"

#include <inttypes.h>

#include "client/core/client.h"

static bool check_place(const struct pull_question *question, const struct record *record, int64_t lowest, int64_t end,
                        struct error *err)
{
    if (record->queue_offset < lowest || record->queue_offset >= end)
        return error_set(err, ERR_DAMAGED, "a record has offset %" PRId64 ", outside %" PRId64 " to %" PRId64,
                         record->queue_offset, lowest, end - 1);
    if (record->queue_id != question->queue_id || !slice_equal(record->topic, slice_of(question->topic)))
        return error_set(err, ERR_DAMAGED, "a record belongs to queue %d of %s", record->queue_id,
                         PRINTABLE(record->topic));
    return true;
}

static bool read_records(const struct pull_question *question, struct slice body, int64_t end, struct pull_answer *out,
                         struct error *err)
{
    if (body.len == 0)
        return error_set(err, ERR_DAMAGED, "the answer announces messages, but has none");
    for (size_t bytes = 0; body.len;) {
        if (bytes >= (size_t)question->config->held_bytes_max)
            return true;
        struct record record;
        if (!record_decode(&body, &record, err) || !check_place(question, &record, out->next_offset, end, err))
            return false;
        out->next_offset = record.queue_offset;
        if (consumer_filter_accepts(question->filter, record.properties)) {
            rmq_message *message;
            if (!message_of_record(&record, question->broker, question->retry_topic, question->config, &message, err))
                return false;
            TAILQ_INSERT_TAIL(&out->messages, message, held_link);
            bytes += message_bytes(message);
        }
        out->next_offset++;
    }
    out->next_offset = end;
    return true;
}

bool pull_answer_read(const struct pull_question *question, const struct frame *answer, struct pull_answer *out,
                      struct error *err)
{
    *out = (struct pull_answer){.next_offset = question->offset};
    TAILQ_INIT(&out->messages);
    bool is_empty = answer->code == RESP_PULL_NOT_FOUND || answer->code == RESP_PULL_RETRY_IMMEDIATELY ||
                    answer->code == RESP_PULL_OFFSET_MOVED;
    int64_t end;
    if (!(is_empty || answer_check(answer, err)) || !answer_number(answer, SLICE("nextBeginOffset"), &end, err) ||
        !answer_number(answer, SLICE("maxOffset"), &out->max_offset, err))
        return false;
    if (!text_to_int(frame_field(answer, SLICE("suggestWhichBrokerId")), &out->advised_id))
        out->advised_id = 0;
    if (!is_empty)
        return read_records(question, answer->body, end, out, err);
    out->has_moved = answer->code == RESP_PULL_OFFSET_MOVED;
    out->is_reset = out->has_moved && slice_equal(answer->remark, SLICE("OFFSET_RESET"));
    out->next_offset = out->has_moved ? end : MAX(end, question->offset); /* A slave that lags must not take us back. */
    return true;
}

void pull_answer_free(struct pull_answer *answer)
{
    for (rmq_message *message = TAILQ_FIRST(&answer->messages), *next; message; message = next) {
        next = TAILQ_NEXT(message, held_link);
        rmq_message_free(message);
    }
    TAILQ_INIT(&answer->messages);
}
