#include "broker/delivery/held.h"

#include <inttypes.h>

#include "common/base/text.h"
#include "common/message/names.h"
#include "common/message/properties.h"
#include "common/system/log.h"

void held_redirect(struct record *record, struct slice holding_topic, int32_t queue_id, struct buffer *properties)
{
    properties_add(properties, PROPERTY_REAL_TOPIC, record->topic);
    properties_add_int(properties, PROPERTY_REAL_QUEUE_ID, record->queue_id);
    record->topic = holding_topic;
    record->queue_id = queue_id;
}

void held_delay(struct record *record, const struct delay_levels *levels, int64_t level, struct buffer *properties)
{
    /* A level overrides a timer. */
    const struct slice dropped[] = {PROPERTY_DELAY_LEVEL,      PROPERTY_TIMER_DELAY_SEC, PROPERTY_TIMER_DELAY_MS,
                                    PROPERTY_TIMER_DELIVER_MS, PROPERTY_REAL_TOPIC,      PROPERTY_REAL_QUEUE_ID};
    level = MIN(level, levels->count);
    properties_copy_except(properties, record->properties, dropped, ARRAY_LEN(dropped));
    properties_add_int(properties, PROPERTY_DELAY_LEVEL, level);
    held_redirect(record, TOPIC_SCHEDULE, (int32_t)level - 1, properties);
}

static bool holds_messages(struct slice topic)
{
    return slice_equal(topic, TOPIC_SCHEDULE) || slice_equal(topic, TOPIC_TIMER) || slice_equal(topic, TOPIC_HALF) ||
           slice_equal(topic, TOPIC_HALF_OP);
}

bool held_release(struct record *record)
{
    struct slice topic = {0}, queue_text = {0}, rest = record->properties;
    for (struct property property; properties_next(&rest, &property);) {
        if (slice_equal(property.name, PROPERTY_REAL_TOPIC))
            topic = property.value;
        else if (slice_equal(property.name, PROPERTY_REAL_QUEUE_ID))
            queue_text = property.value;
    }
    int64_t queue_id;
    struct error err;
    if (!topic_name_check(topic, &err) || holds_messages(topic) || !text_to_int(queue_text, &queue_id) ||
        queue_id < 0 || queue_id >= QUEUE_ID_LIMIT) {
        log_error("dropping the held message at log offset %" PRId64 ": queue \"%s\" of topic \"%s\" is no destination",
                  record->log_offset, PRINTABLE(queue_text), PRINTABLE(topic));
        return false;
    }
    record->topic = topic;
    record->queue_id = (int32_t)queue_id;
    return true;
}

struct slice held_real_topic(const struct record *record)
{
    bool is_held = holds_messages(record->topic) || slice_equal(record->topic, TOPIC_CHECK_LIMIT);
    struct slice topic = is_held ? properties_get(record->properties, PROPERTY_REAL_TOPIC) : record->topic;
    return topic.len > 0 ? topic : record->topic;
}
