#include "broker/delivery/outbox.h"

#include <inttypes.h>

#include "broker/send/put.h"
#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/system/log.h"

void outbox_free(struct outbox *outbox)
{
    free(outbox->appends);
    free(outbox->sources);
    buffer_free(&outbox->bytes);
    *outbox = (struct outbox){0};
}

void outbox_add(struct outbox *outbox, const struct record *record, int64_t source)
{
    size_t capacity = outbox->capacity;
    outbox->sources = must_reserve(outbox->sources, &capacity, outbox->count + 1, sizeof *outbox->sources);
    outbox->appends = must_reserve(outbox->appends, &outbox->capacity, outbox->count + 1, sizeof *outbox->appends);
    outbox->sources[outbox->count] = source;
    outbox->appends[outbox->count++] = (struct append){.record = *record};
    buffer_add(&outbox->bytes, record->body);
    buffer_add(&outbox->bytes, record->topic);
    buffer_add(&outbox->bytes, record->properties);
    must_succeed(!outbox->bytes.failed);
}

/* The bytes move while they grow, so until now only the slices' lengths were good. */
static void point_at_copies(struct outbox *outbox)
{
    struct slice rest = buffer_slice(&outbox->bytes);
    for (size_t i = 0; i < outbox->count; i++) {
        struct record *record = &outbox->appends[i].record;
        struct slice *parts[] = {&record->body, &record->topic, &record->properties};
        for (size_t part = 0; part < ARRAY_LEN(parts); part++) {
            parts[part]->data = rest.data;
            rest = slice_skip(rest, parts[part]->len);
        }
    }
}

bool outbox_send(struct outbox *outbox, struct broker *broker, void (*on_sent)(struct broker *, int64_t),
                 struct error *err)
{
    while (outbox->sent < outbox->count) {
        point_at_copies(outbox);
        size_t stored = 0;
        bool ok = broker_put(broker, outbox->appends + outbox->sent, outbox->count - outbox->sent, &stored, err);
        if (!ok && (err->kind == ERR_TOO_LARGE || err->kind == ERR_INVALID)) {
            const struct record *record = &outbox->appends[outbox->sent + stored++].record;
            log_error("dropping a message for topic %s, held at log offset %" PRId64 ": %s", PRINTABLE(record->topic),
                      record->log_offset, err->text);
            ok = true;
        }
        for (size_t i = 0; on_sent && i < stored; i++)
            on_sent(broker, outbox->sources[outbox->sent + i]);
        outbox->sent += stored;
        if (!ok)
            return false;
    }
    outbox->count = outbox->sent = outbox->bytes.len = 0;
    return true;
}
