/* Deep copies of frames, for those that outlive the read buffer. */
#include <stdlib.h>

#include "remoting/wire/frame.h"

size_t frame_storage_bytes(const struct frame *frame)
{
    size_t bytes = frame->field_count * sizeof *frame->fields + frame->remark.len + frame->body.len;
    for (size_t i = 0; i < frame->field_count; i++)
        bytes += frame->fields[i].key.len + frame->fields[i].value.len;
    return bytes;
}

static struct slice copy_slice(struct slice bytes, uint8_t **room)
{
    struct slice copy = {*room, bytes.len};
    *room = put_slice(*room, bytes);
    return copy;
}

struct frame frame_copy_to(const struct frame *frame, void *storage)
{
    struct frame copy = *frame;
    struct frame_field *fields = storage;
    uint8_t *room = (uint8_t *)(fields + frame->field_count);
    for (size_t i = 0; i < frame->field_count; i++) {
        fields[i].key = copy_slice(frame->fields[i].key, &room);
        fields[i].value = copy_slice(frame->fields[i].value, &room);
    }
    copy.fields = fields;
    copy.remark = copy_slice(frame->remark, &room);
    copy.body = copy_slice(frame->body, &room);
    return copy;
}

struct frame *frame_copy(const struct frame *frame)
{
    struct frame *copy = malloc(sizeof *copy + frame_storage_bytes(frame));
    if (copy)
        *copy = frame_copy_to(frame, copy + 1);
    return copy;
}
