#include "broker/send/put.h"

#include "broker/role.h"
#include "common/base/memory.h"
#include "common/message/hash.h"
#include "common/message/names.h"
#include "common/message/properties.h"
#include "remoting/codes.h"
#include "remoting/wire/frame.h"

int64_t tag_code_of(struct slice tags)
{
    return java_hash(0, tags);
}

bool check_message_fits_frame(struct slice body, struct slice properties, struct error *err)
{
    enum {
        BODY_BYTES_MAX = FRAME_BYTES_MAX - 64 * KIB
    };
    if (UNLIKELY(body.len > BODY_BYTES_MAX))
        return error_refuse(err, RESP_MESSAGE_ILLEGAL, "the body has %zu bytes, and a pull can carry %d", body.len,
                            BODY_BYTES_MAX);
    return properties.len <= PROPERTIES_BYTES_MAX ||
           error_refuse(err, RESP_MESSAGE_ILLEGAL, "the properties have %zu bytes, the limit is %d", properties.len,
                        PROPERTIES_BYTES_MAX);
}

static bool address_append(struct broker *broker, struct append *append, const struct append *previous,
                           struct error *err)
{
    struct record *record = &append->record;
    if (previous && previous->record.queue_id == record->queue_id &&
        slice_equal(previous->record.topic, record->topic)) {
        append->queue = previous->queue;
    } else {
        if (!topic_name_check(record->topic, err))
            return false;
        if (record->queue_id < 0 || record->queue_id >= QUEUE_ID_LIMIT)
            return error_set(err, ERR_INVALID, "queue id %d is not from 0 to %d", record->queue_id, QUEUE_ID_LIMIT - 1);
        append->queue = store_queue(store_topic(broker->store, record->topic), record->queue_id);
    }
    append->tag_code = tag_code_of(properties_get(record->properties, PROPERTY_TAGS));
    record->store_host = broker->advertised;
    return true;
}

/* Returns how many appends come before the first run with a bad address. maxMessageSize does not apply: these messages
 * were accepted once, and it may have been lowered since. */
static size_t address_all(struct broker *broker, struct append *appends, size_t count, struct error *err)
{
    size_t run_start = 0;
    for (size_t i = 0; i < count; i++) {
        if (!address_append(broker, &appends[i], i ? &appends[i - 1] : NULL, err))
            break;
        if (i + 1 == count || !appends[i + 1].joins_previous)
            run_start = i + 1;
    }
    return run_start;
}

/* Works on copies of the appends, whose properties lie in `cleaned`, so that the caller's slices stay valid. */
static struct append *copy_without_crcs(const struct append *appends, size_t count, struct buffer *cleaned)
{
    size_t bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += appends[i].record.properties.len + 1;
    must(buffer_reserve(cleaned, bytes + 1)); /* So it does not move below. */
    struct append *copies = must_alloc(count * sizeof *copies);
    for (size_t i = 0; i < count; i++) {
        size_t start = cleaned->len;
        copies[i] = appends[i];
        properties_copy_except(cleaned, appends[i].record.properties, &PROPERTY_RECORD_CRC, 1);
        copies[i].record.properties = slice_skip(buffer_slice(cleaned), start);
    }
    return copies;
}

bool broker_put(struct broker *broker, struct append *appends, size_t count, size_t *stored_out, struct error *err)
{
    struct buffer cleaned = {0};
    struct append *copies = copy_without_crcs(appends, count, &cleaned);
    size_t stored = 0;
    if (role_enter(broker->role, WRITER_MODULE, err)) {
        size_t storable = address_all(broker, copies, count, err);
        struct error append_err;
        if (storable && store_append(broker->store, copies, storable, STORE_WAIT, &stored, &append_err) != STORE_DONE)
            *err = append_err;
        if (stored && broker->hooks.on_stored)
            broker->hooks.on_stored(broker, copies, stored);
        role_leave(broker->role);
    }
    for (size_t i = 0; i < stored; i++) {
        copies[i].record.properties = appends[i].record.properties;
        appends[i] = copies[i];
    }
    free(copies);
    buffer_free(&cleaned);
    if (stored_out)
        *stored_out = stored;
    return stored == count;
}
