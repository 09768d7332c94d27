#include "broker/delivery/retry.h"

#include <inttypes.h>

#include "broker/delivery/held.h"
#include "broker/delivery/state.h"
#include "broker/metadata/groups.h"
#include "broker/metadata/topics.h"
#include "broker/role.h"
#include "broker/send/put.h"
#include "broker/send/settling.h"
#include "common/base/memory.h"
#include "common/message/properties.h"
#include "common/system/clock.h"
#include "remoting/protocol/delivery.h"

enum {
    FIRST_RETRY_LEVEL = 3
};

struct send_back {
    struct send_back_header header;
    struct group_config group;
    struct append append;
    struct name_buffer topic_room;
    struct buffer original, marked, properties;
};

static int32_t retry_limit(const struct request *request, int32_t requested, const struct group_config *group)
{
    return request->frame.version >= VERSION_3_4_9 && requested >= 0 ? requested : group->retry_times_max;
}

static void add_dead_letter_properties(struct buffer *out, struct slice properties, int level)
{
    properties_copy_except(out, properties, &PROPERTY_DELAY_LEVEL, 1);
    properties_add_int(out, PROPERTY_DELAY_LEVEL, level);
}

enum store_status retry_divert(struct broker *broker, struct diversion *diversion, enum store_wait wait, bool *is_dead,
                               struct error *err)
{
    struct record *record = diversion->record;
    struct slice name = slice_skip(record->topic, RETRY_PREFIX.len);
    struct group_config group;
    if (!catalog_find(broker->groups, name, &group)) {
        if (wait == STORE_NO_WAIT)
            return STORE_WOULD_BLOCK;
        if (!groups_ensure(broker, name, &group, err))
            return STORE_FAILED;
    }
    /* An ordered consumer retries in place, and sends a message here only when it has given up. */
    *is_dead =
        record->reconsume_times > retry_limit(diversion->request, diversion->header->reconsume_times_max, &group) ||
        leases_group_has_any(&broker->delivery->leases, name, clock_monotonic_ms());
    if (!*is_dead)
        return STORE_DONE;
    struct slice topic = name_join(diversion->topic_room, DEAD_LETTER_PREFIX, name);
    struct topic_config config;
    if (!catalog_find(broker->topics, topic, NULL)) {
        if (wait == STORE_NO_WAIT)
            return STORE_WOULD_BLOCK;
        if (!topics_ensure_for_group(broker, topic, 1, &config, err))
            return STORE_FAILED;
    }
    add_dead_letter_properties(diversion->properties, record->properties, -1);
    record->topic = topic;
    record->queue_id = 0;
    return STORE_DONE;
}

static bool read_original(struct broker *broker, const struct request *request, struct send_back *back,
                          struct error *err)
{
    struct record *record = &back->append.record;
    if (!store_read_at(broker->store, back->header.log_offset, &back->original, record, err))
        return error_wrap(err, "find the message to send back");
    /* Or a held message could be released early, and a half message without its commit. */
    if (topic_is_internal(record->topic) && !slice_equal(record->topic, TOPIC_CHECK_LIMIT))
        return error_set(err, ERR_NOT_FOUND, "offset %" PRId64 " is no message that a consumer could have got",
                         back->header.log_offset);
    return broker_may_read(broker, request, held_real_topic(record), err);
}

/* Adds where it first came from, unless it says so already. */
static void mark_origin(struct record *record, struct buffer *out)
{
    const struct slice dropped[] = {PROPERTY_WAIT, PROPERTY_POP_RECEIPT};
    properties_copy_except(out, record->properties, dropped, ARRAY_LEN(dropped));
    properties_add(out, PROPERTY_WAIT, SLICE("false"));
    if (properties_get(record->properties, PROPERTY_RETRY_TOPIC).len == 0)
        properties_add(out, PROPERTY_RETRY_TOPIC, record->topic);
    if (properties_get(record->properties, PROPERTY_ORIGIN_ID).len == 0) {
        uint8_t id[OFFSET_ID_BYTES_MAX], *end = offset_id_encode(&record->store_host, record->log_offset, id);
        properties_add(out, PROPERTY_ORIGIN_ID, (struct slice){id, (size_t)(end - id)});
    }
    record->properties = buffer_slice(out);
}

static bool address_copy(struct broker *broker, const struct request *request, struct send_back *back, bool *is_dead,
                         struct error *err)
{
    struct record *record = &back->append.record;
    int32_t level = back->header.delay_level, tries = MAX(0, MIN(record->reconsume_times, INT32_MAX - 1));
    *is_dead = level < 0 || tries >= retry_limit(request, back->header.reconsume_times_max, &back->group);
    mark_origin(record, &back->marked);
    record->topic = name_join(&back->topic_room, *is_dead ? DEAD_LETTER_PREFIX : RETRY_PREFIX, back->header.group);
    record->reconsume_times = tries + 1;
    record->half_offset = 0;

    struct topic_config topic;
    if (!topics_ensure_for_group(broker, record->topic, *is_dead ? 1 : back->group.retry_queue_count, &topic, err))
        return false;
    if (*is_dead) {
        record->queue_id = 0;
        add_dead_letter_properties(&back->properties, record->properties, 0);
    } else if (!(topic.perm & PERM_WRITE)) {
        return error_refuse(err, RESP_NO_PERMISSION, "topic %s is not writable", PRINTABLE(record->topic));
    } else {
        /* Only a queue that consumers read will do. */
        int32_t queue_count = MAX(1, MIN(back->group.retry_queue_count, topic.read_queue_count));
        record->queue_id = (int32_t)(broker->delivery->retries % queue_count);
        held_delay(record, &broker->delivery->levels, level > 0 ? level : FIRST_RETRY_LEVEL + (int64_t)tries,
                   &back->properties);
    }
    must_succeed(!back->marked.failed && !back->properties.failed);
    record->properties = buffer_slice(&back->properties);
    return true;
}

static bool store_copy(struct broker *broker, const struct request *request, struct send_back *back, struct error *err)
{
    uint64_t epoch = role_epoch(broker->role);
    bool is_dead;
    if (!read_original(broker, request, back, err) || !address_copy(broker, request, back, &is_dead, err) ||
        !role_enter(broker->role, WRITER_CLIENT, err))
        return false;
    bool ok = broker_put(broker, &back->append, 1, NULL, err);
    role_leave(broker->role);
    if (!ok)
        return false;
    broker->delivery->retries += !is_dead;
    settling_answer(broker, request, NULL, record_end(&back->append.record), epoch);
    return true;
}

bool handle_send_back(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct send_back back = {.header.reconsume_times_max = -1};
    if (!header_decode(&send_back_header_type, &request->frame, &back.header, err))
        return false;
    if (!role_is_master(broker->role))
        return error_set(err, ERR_UNAVAILABLE, "a slave cannot take a message back");
    if (!groups_ensure(broker, back.header.group, &back.group, err))
        return false;
    if (!(broker->config.permission & PERM_WRITE))
        return error_refuse(err, RESP_NO_PERMISSION, "brokerPermission forbids writes");
    if (back.group.retry_queue_count <= 0) {
        request_answer(request, NULL, SLICE(""));
        return true;
    }
    bool ok = store_copy(broker, request, &back, err);
    buffer_free(&back.original);
    buffer_free(&back.marked);
    buffer_free(&back.properties);
    return ok;
}
