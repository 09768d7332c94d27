#include "store/timers/timer.h"

#include "common/base/text.h"
#include "common/message/properties.h"

static int64_t time_of(struct slice text)
{
    int64_t time_ms;
    return text_to_int(text, &time_ms) ? MAX(0, MIN(time_ms, TIMER_TIME_LIMIT_MS - 1 - TIMER_SLOT_MS_MAX)) : 0;
}

struct timer timer_of(int64_t offset, struct slice properties, int32_t slot_ms)
{
    int64_t slot_start_ms = 0, exact_ms = 0, asked_ms = 0;
    bool is_relative = false, is_recall = false;
    for (struct property property; properties_next(&properties, &property);) {
        if (!slice_starts_with(property.name, SLICE("TIMER_")))
            continue;
        if (slice_equal(property.name, PROPERTY_TIMER_OUT_MS))
            slot_start_ms = time_of(property.value);
        else if (slice_equal(property.name, PROPERTY_TIMER_DUE_MS))
            exact_ms = time_of(property.value);
        else if (slice_equal(property.name, PROPERTY_TIMER_DELIVER_MS))
            asked_ms = time_of(property.value);
        else if (slice_equal(property.name, PROPERTY_TIMER_CANCEL_KEY))
            is_recall = true;
        else if (slice_starts_with(property.name, SLICE("TIMER_DELAY_")))
            is_relative = true;
    }
    if (is_recall)
        return (struct timer){offset, slot_start_ms, true};
    /* Of a relative time Java keeps only the slot, whose end is never early. */
    if (exact_ms == 0 && !is_relative)
        exact_ms = asked_ms;
    bool is_in_slot = exact_ms > slot_start_ms && exact_ms - slot_start_ms <= TIMER_SLOT_MS_MAX;
    return (struct timer){offset, is_in_slot ? exact_ms : slot_start_ms + slot_ms, false};
}

void timer_add_properties(struct buffer *properties, int64_t due_ms, int32_t slot_ms)
{
    properties_add_int(properties, PROPERTY_TIMER_OUT_MS, timer_slot_of(due_ms, slot_ms));
    properties_add_int(properties, PROPERTY_TIMER_DUE_MS, due_ms);
}
