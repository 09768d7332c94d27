#include "broker/delivery/divert.h"

#include <inttypes.h>

#include "broker/delivery/held.h"
#include "broker/delivery/retry.h"
#include "broker/delivery/state.h"
#include "common/message/properties.h"
#include "common/system/clock.h"
#include "remoting/protocol/recall_handle.h"

enum {
    /* What a held message's properties may gain until its delivery, by which time it is too late to refuse it. */
    PROPERTIES_RESERVE_BYTES = 192
};

/* The properties that steer a send, found in one pass. */
struct wishes {
    struct slice level, delay_sec, delay_ms, deliver_ms, slot, transaction, producer_group, unique_key;
};

static struct wishes wishes_of(struct slice properties)
{
    struct wishes wishes = {0};
    for (struct property property; properties_next(&properties, &property);) {
        if (slice_equal(property.name, PROPERTY_DELAY_LEVEL))
            wishes.level = property.value;
        else if (slice_equal(property.name, PROPERTY_TIMER_DELAY_SEC))
            wishes.delay_sec = property.value;
        else if (slice_equal(property.name, PROPERTY_TIMER_DELAY_MS))
            wishes.delay_ms = property.value;
        else if (slice_equal(property.name, PROPERTY_TIMER_DELIVER_MS))
            wishes.deliver_ms = property.value;
        else if (slice_equal(property.name, PROPERTY_TIMER_OUT_MS))
            wishes.slot = property.value;
        else if (slice_equal(property.name, PROPERTY_TRANSACTION))
            wishes.transaction = property.value;
        else if (slice_equal(property.name, PROPERTY_PRODUCER_GROUP))
            wishes.producer_group = property.value;
        else if (slice_equal(property.name, PROPERTY_UNIQUE_KEY))
            wishes.unique_key = property.value;
    }
    return wishes;
}

/* A message that has its slot already has been through a timer. */
static bool wants_timer(const struct wishes *wishes)
{
    return wishes->slot.len == 0 && wishes->delay_sec.len + wishes->delay_ms.len + wishes->deliver_ms.len > 0;
}

/* Gives 0 for a time that has come. */
static bool time_left_ms(const struct wishes *wishes, int32_t sec_max, int64_t now_ms, int64_t *out, struct error *err)
{
    struct property wish = {PROPERTY_TIMER_DELIVER_MS, wishes->deliver_ms};
    int64_t value, zero = now_ms, unit_ms = 1;
    if (wishes->delay_sec.len > 0) {
        wish = (struct property){PROPERTY_TIMER_DELAY_SEC, wishes->delay_sec};
        zero = 0;
        unit_ms = 1000;
    } else if (wishes->delay_ms.len > 0) {
        wish = (struct property){PROPERTY_TIMER_DELAY_MS, wishes->delay_ms};
        zero = 0;
    }
    if (!text_to_int(wish.value, &value))
        return error_refuse(err, RESP_MESSAGE_ILLEGAL, "%.*s is \"%s\", which is no whole number",
                            SLICE_ARGS(wish.name), PRINTABLE(wish.value));
    value = value > zero ? value - zero : 0;
    if (value > sec_max * INT64_C(1000) / unit_ms)
        return error_refuse(err, RESP_MESSAGE_ILLEGAL, "%.*s=%s is further ahead than timerMaxDelaySec=%" PRId32,
                            SLICE_ARGS(wish.name), PRINTABLE(wish.value), sec_max);
    *out = value * unit_ms;
    return true;
}

static bool hold_for_timer(struct broker *broker, struct diversion *diversion, const struct wishes *wishes,
                           struct error *err)
{
    const struct delivery_config *config = &broker->delivery->config;
    struct record *record = diversion->record;
    int64_t now_ms = clock_wall_ms(), left_ms;
    if (!config->accepts_timers)
        return error_refuse(err, RESP_SYSTEM_ERROR, "timer messages are off; set timerWheelEnable=true");
    if (!time_left_ms(wishes, config->timer_delay_sec_max, now_ms, &left_ms, err))
        return false;
    if (left_ms == 0)
        return true;
    if (broker->delivery->timers.pending >= config->timers_max)
        return error_set(err, ERR_UNAVAILABLE, "as many timers are pending as maxPendingTimers allows");
    properties_copy_except(diversion->properties, record->properties, &PROPERTY_TIMER_DUE_MS, 1);
    timer_add_properties(diversion->properties, now_ms + left_ms, config->timer_slot_ms);
    struct recall_handle handle = {record->topic, slice_of(broker->config.broker_name), wishes->unique_key,
                                   now_ms + left_ms};
    recall_handle_encode(&handle, diversion->recall_handle);
    held_redirect(record, TOPIC_TIMER, 0, diversion->properties);
    return true;
}

static bool hold_as_half(struct broker *broker, struct diversion *diversion, const struct wishes *wishes,
                         struct error *err)
{
    const struct delivery_config *config = &broker->delivery->config;
    struct record *record = diversion->record;
    if (config->rejects_transactions)
        return error_refuse(err, RESP_NO_PERMISSION, "transactions are off, by rejectTransactionMessage=true");
    if (wants_timer(wishes))
        return error_refuse(err, RESP_MESSAGE_ILLEGAL, "a transactional message cannot have a timer");
    if (wishes->producer_group.len == 0)
        return error_refuse(err, RESP_MESSAGE_ILLEGAL, "a transactional message needs PGROUP, or nobody could end it");
    if (broker->delivery->transactions.open_count >= config->open_transactions_max)
        return error_set(err, ERR_UNAVAILABLE, "as many transactions are open as maxOpenTransactions allows");
    const struct slice dropped[] = {PROPERTY_DELAY_LEVEL, PROPERTY_TRANSACTION_ID, PROPERTY_CHECK_TIMES,
                                    PROPERTY_PREPARED_QUEUE_OFFSET};
    properties_copy_except(diversion->properties, record->properties, dropped, ARRAY_LEN(dropped));
    properties_add(diversion->properties, PROPERTY_TRANSACTION_ID, wishes->unique_key);
    record->sys_flag &= ~SYS_TRANSACTION_MASK;
    held_redirect(record, TOPIC_HALF, 0, diversion->properties);
    return true;
}

static bool hold(struct broker *broker, struct diversion *diversion, bool is_retry, struct error *err)
{
    struct record *record = diversion->record;
    struct wishes wishes = wishes_of(record->properties);
    int64_t level = 0;
    if (wishes.level.len > 0 && !text_to_int(wishes.level, &level))
        return error_refuse(err, RESP_MESSAGE_ILLEGAL, "DELAY is \"%s\", which is no level", PRINTABLE(wishes.level));
    /* A committed message keeps TRAN_MSG, and brings it along when a consumer sends it again. */
    is_retry |= record->reconsume_times > 0 && level > 0;
    if (!is_retry && text_equal_any_case(wishes.transaction, SLICE("true")))
        return hold_as_half(broker, diversion, &wishes, err);
    if (level <= 0)
        return !wants_timer(&wishes) || hold_for_timer(broker, diversion, &wishes, err);
    held_delay(record, &broker->delivery->levels, level, diversion->properties);
    return true;
}

enum store_status delivery_divert(struct broker *broker, struct diversion *diversion, enum store_wait wait,
                                  struct error *err)
{
    bool is_retry = slice_starts_with(diversion->record->topic, RETRY_PREFIX), is_dead = false;
    enum store_status status = is_retry ? retry_divert(broker, diversion, wait, &is_dead, err) : STORE_DONE;
    if (status != STORE_DONE || is_dead)
        return status;
    if (!hold(broker, diversion, is_retry, err))
        return STORE_FAILED;
    if (diversion->properties->len <= PROPERTIES_BYTES_MAX - PROPERTIES_RESERVE_BYTES)
        return STORE_DONE;
    error_format(err, ERR_REFUSED, RESP_MESSAGE_ILLEGAL, "a held message's properties have %zu bytes, the limit is %d",
                 diversion->properties->len, PROPERTIES_BYTES_MAX - PROPERTIES_RESERVE_BYTES);
    return STORE_FAILED;
}
