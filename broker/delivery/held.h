/* Held messages wait in a system topic, and name their destination in REAL_TOPIC and REAL_QID. */
#pragma once

#include "broker/broker.h"
#include "store/delay_levels.h"

/* Appends the record's destination to `properties`, and redirects it. The caller then sets record->properties. */
void held_redirect(struct record *record, struct slice holding_topic, int32_t queue_id, struct buffer *properties);

/* Appends the record's properties with DELAY set to `level` (1 or more), and redirects it to that level's queue. */
void held_delay(struct record *record, const struct delay_levels *levels, int64_t level, struct buffer *properties);

/* Points the record at its destination. Logs the loss and returns false if it has no usable one. */
MUST_CHECK bool held_release(struct record *record);

/* The topic that its sender named. */
struct slice held_real_topic(const struct record *record);
