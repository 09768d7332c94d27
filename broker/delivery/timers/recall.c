/* Recalling a timer message. */
#include <inttypes.h>

#include "broker/delivery/held.h"
#include "broker/delivery/state.h"
#include "broker/metadata/topics.h"
#include "broker/role.h"
#include "broker/send/put.h"
#include "broker/send/settling.h"
#include "common/base/memory.h"
#include "common/message/names.h"
#include "common/message/properties.h"
#include "common/system/clock.h"
#include "remoting/protocol/delivery.h"
#include "remoting/protocol/recall_handle.h"

static bool check_request(struct broker *broker, const struct recall_header *header, struct recall_handle_room *room,
                          struct recall_handle *recall, struct error *err)
{
    if (!broker->delivery->config.accepts_recalls)
        return error_refuse(err, RESP_NO_PERMISSION, "recalls are off; set recallMessageEnable=true");
    if (!topics_require(broker, header->topic, NULL, err))
        return false;
    if (topic_is_internal(header->topic))
        return error_refuse(err, RESP_NO_PERMISSION, "only the broker writes to topic %s", PRINTABLE(header->topic));
    if (!recall_handle_decode(header->handle, room, recall))
        return error_refuse(err, RESP_ILLEGAL_OPERATION, "the recall handle is malformed");
    if (!slice_equal(recall->topic, header->topic) ||
        !slice_equal(recall->broker_name, slice_of(broker->config.broker_name)))
        return error_refuse(err, RESP_ILLEGAL_OPERATION, "the recall handle is for topic %s of broker %s",
                            PRINTABLE(recall->topic), PRINTABLE(recall->broker_name));
    return true;
}

/* Under the lock that a timer needs to fire, so that one whose recall is accepted has not fired and will not. */
static bool store_recall(struct broker *broker, const struct recall_handle *recall, struct append *append,
                         struct error *err)
{
    struct timers *timers = &broker->delivery->timers;
    pthread_mutex_lock(&timers->recalled.lock);
    int64_t now_ms = clock_wall_ms();
    bool ok;
    if (recall->due_ms <= now_ms)
        ok = error_refuse(err, RESP_ILLEGAL_OPERATION, "it is too late to recall a message that was due at %" PRId64,
                          recall->due_ms);
    else if (recall->due_ms - now_ms > broker->delivery->config.timer_delay_sec_max * INT64_C(1000))
        ok = error_refuse(err, RESP_ILLEGAL_OPERATION, "the recall handle's time is beyond timerMaxDelaySec");
    else
        ok = broker_put(broker, append, 1, NULL, err);
    if (ok) {
        int64_t offset = append->record.queue_offset;
        recalled_hold(&timers->recalled, &timers->recalled.unscanned, recall->topic, recall->unique_key, offset,
                      offset + 1);
        timers->recalls++;
    }
    pthread_mutex_unlock(&timers->recalled.lock);
    return ok;
}

bool handle_recall(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct recall_header header = {0};
    struct recall_handle_room room;
    struct recall_handle recall;
    uint64_t epoch = role_epoch(broker->role);
    if (!header_decode(&recall_header_type, &request->frame, &header, err) ||
        !check_request(broker, &header, &room, &recall, err) || !role_enter(broker->role, WRITER_CLIENT, err))
        return false;

    struct append append = {.record = {.body = SLICE("0"),
                                       .topic = recall.topic,
                                       .born_ms = clock_wall_ms(),
                                       .born_host = *connection_peer(request->connection)}};
    struct buffer properties = {0};
    properties_add(&properties, PROPERTY_TAGS, SLICE("_RECALL_TAG_"));
    properties_add(&properties, PROPERTY_UNIQUE_KEY, recall.unique_key);
    properties_add(&properties, PROPERTY_TIMER_CANCEL_KEY, recall.unique_key);
    timer_add_properties(&properties, recall.due_ms, broker->delivery->config.timer_slot_ms);
    held_redirect(&append.record, TOPIC_TIMER, 0, &properties);
    must_succeed(!properties.failed);
    append.record.properties = buffer_slice(&properties);
    bool ok = store_recall(broker, &recall, &append, err);
    role_leave(broker->role);
    buffer_free(&properties);
    if (!ok)
        return false;

    struct fields fields = {0};
    fields_add(&fields, SLICE("msgId"), recall.unique_key);
    fields_add(&fields, PROPERTY_REGION, slice_of(broker->config.region));
    settling_answer(broker, request, &fields, record_end(&append.record), epoch);
    return true;
}
