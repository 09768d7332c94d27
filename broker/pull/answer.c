#include "broker/pull/answer.h"

#include "common/base/memory.h"
#include "remoting/wire/frame.h"

/* Every field on every outcome: Java throws and C++ hangs without them. */
static void write_header(struct buffer *out, int32_t opaque, const struct pull_answer *answer)
{
    size_t start = frame_begin_answer(out, answer->code, opaque, slice_of(answer->remark));
    frame_add_int(out, SLICE("nextBeginOffset"), answer->next_offset);
    frame_add_int(out, SLICE("minOffset"), answer->min_offset);
    frame_add_int(out, SLICE("maxOffset"), answer->max_offset);
    frame_add_int(out, SLICE("suggestWhichBrokerId"), answer->suggested_broker_id);
    frame_add_int(out, SLICE("topicSysFlag"), answer->topic_sys_flag);
    frame_add_int(out, SLICE("groupSysFlag"), answer->group_sys_flag);
    frame_end_header(out, start);
}

struct pull_writer pull_answer_begin(struct buffer *out, int32_t opaque, const struct pull_answer *expected)
{
    size_t start = out->len;
    write_header(out, opaque, expected);
    return (struct pull_writer){out, opaque, start, out->len, *expected};
}

static void replace_header(const struct pull_writer *writer, const struct pull_answer *actual)
{
    struct buffer header = {0}, *out = writer->out;
    write_header(&header, writer->opaque, actual);
    must_succeed(!header.failed && buffer_reserve(out, header.len));
    size_t body_bytes = out->len - writer->body_start;
    if (writer->start + header.len != writer->body_start)
        memmove(out->data + writer->start + header.len, out->data + writer->body_start, body_bytes);
    buffer_commit(out, put_slice(out->data + writer->start, buffer_slice(&header)) + body_bytes);
    buffer_free(&header);
}

void pull_answer_end(const struct pull_writer *writer, const struct pull_answer *actual)
{
    const struct pull_answer *expected = &writer->expected;
    if (actual->code != expected->code || actual->next_offset != expected->next_offset ||
        actual->max_offset != expected->max_offset || actual->suggested_broker_id != expected->suggested_broker_id)
        replace_header(writer, actual);
    frame_end(writer->out, writer->start);
}
