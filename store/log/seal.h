/* A stored record's integrity: the whole-record CRC ("seal") that ends its properties, and the checks of a reader.
 * Also the blank that ends a log file. */
#pragma once

#include "store/log/segments.h"

#define BLANK_MAGIC 0xCBD43194U

enum {
    SEAL_BYTES = 20,
    BLANK_BYTES = 8,
    RECORD_HEAD_BYTES = 36,   /* Through the record's own log offset. */
    RECORD_FRONT_BYTES = 112, /* Through the body's length, with two IPv6 hosts. */
    /* A larger size is checked against the body's length before it is acted on: one flipped bit can make it 1 GiB. */
    TRUSTED_SIZE_MAX = MIB,
    RECORD_QUEUE_OFFSET_AT = 20,
    RECORD_LOG_OFFSET_AT = 28,
};

/* What `properties` take once stored: without a seal that they brought, if `has_old_seal`, and with the new one. */
size_t seal_properties_bytes(struct slice properties, bool has_old_seal, bool seal);

/* Like record_encode, with the properties changed in that way. record->size_bytes is the resulting size. */
uint8_t *seal_encode(const struct record *record, bool has_old_seal, bool seal, uint8_t *out);

static inline bool seal_is_required(const struct sealed_ranges *sealed, int64_t log_offset)
{
    return log_offset >= sealed->from || (log_offset >= sealed->earlier_from && log_offset < sealed->earlier_to);
}

/* Checks that `raw` is exactly one sound record that belongs at `log_offset`, and decodes it. Java copies seals into
 * records that they do not fit, so a wrong one counts only if `required`. Fails with ERR_DAMAGED. */
MUST_CHECK bool seal_check(struct slice raw, int64_t log_offset, bool required, struct record *out, bool *sealed,
                           struct error *err);

enum log_item {
    ITEM_RECORD,
    ITEM_BLANK,
    ITEM_UNKNOWN
};

/* What the bytes at `log_offset` claim to be, `room_bytes` before the end of their file. A record that is claimed fits.
 * `head` has RECORD_HEAD_BYTES, or fewer where only a blank could follow; with RECORD_FRONT_BYTES the size is credible.
 */
enum log_item log_item_classify(struct slice head, int64_t log_offset, int64_t room_bytes);
