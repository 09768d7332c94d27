#include "store/log/seal.h"

#include <inttypes.h>

#include "common/message/hash.h"
#include "common/message/properties.h"

enum {
    SEAL_DIGITS = 10
};

static bool lacks_last_separator(struct slice properties)
{
    return properties.len && properties.data[properties.len - 1] != PROPERTY_VALUE_END;
}

size_t seal_properties_bytes(struct slice properties, bool has_old_seal, bool seal)
{
    if (LIKELY(!has_old_seal))
        return properties.len + lacks_last_separator(properties) + (seal ? SEAL_BYTES : 0);
    size_t bytes = seal ? SEAL_BYTES : 0;
    for (struct property pair; properties_next(&properties, &pair);) {
        if (!slice_equal(pair.name, PROPERTY_RECORD_CRC))
            bytes += pair.name.len + pair.value.len + 2;
    }
    return bytes;
}

static uint8_t *put_without_old_seal(uint8_t *out, struct slice properties)
{
    for (struct property pair; properties_next(&properties, &pair);) {
        if (slice_equal(pair.name, PROPERTY_RECORD_CRC))
            continue;
        out = put_slice(out, (struct slice){pair.name.data, pair.name.len + 1 + pair.value.len});
        *out++ = PROPERTY_VALUE_END;
    }
    return out;
}

/* RocketMQ writes the lowest digit first. Two halves make two short chains of divisions. */
static uint8_t *put_seal(uint8_t *out, struct slice covered)
{
    uint32_t crc = crc32_masked(covered), low = crc % 100000, high = crc / 100000;
    out = put_slice(out, PROPERTY_RECORD_CRC);
    *out++ = PROPERTY_NAME_END;
    for (int i = 0; i < SEAL_DIGITS / 2; i++, low /= 10, high /= 10) {
        out[i] = (uint8_t)('0' + low % 10);
        out[i + SEAL_DIGITS / 2] = (uint8_t)('0' + high % 10);
    }
    out[SEAL_DIGITS] = PROPERTY_VALUE_END;
    return out + SEAL_DIGITS + 1;
}

uint8_t *seal_encode(const struct record *record, bool has_old_seal, bool seal, uint8_t *out)
{
    uint8_t *end = out + record->size_bytes, *properties, *next;
    if (UNLIKELY(has_old_seal)) {
        struct record bare = *record;
        bare.properties.len = 0;
        properties = record_encode(&bare, out);
        next = put_without_old_seal(properties, record->properties);
    } else {
        next = record_encode(record, out);
        properties = next - record->properties.len;
        if (lacks_last_separator(record->properties))
            *next++ = PROPERTY_VALUE_END;
    }
    put_be32(out, record->size_bytes);
    put_be16(properties - 2, (uint16_t)(end - properties));
    if (seal)
        next = put_seal(next, (struct slice){out, (size_t)(next - out)});
    ASSERT(next == end);
    return end;
}

static bool has_right_seal(struct slice raw, const struct record *record)
{
    if (record->properties.len < SEAL_BYTES)
        return false;
    struct slice covered = {raw.data, raw.len - SEAL_BYTES}, found = slice_skip(raw, covered.len);
    if (!slice_starts_with(found, PROPERTY_RECORD_CRC))
        return false;
    uint8_t expected[SEAL_BYTES];
    put_seal(expected, covered);
    return memcmp(expected, found.data, SEAL_BYTES) == 0;
}

bool seal_check(struct slice raw, int64_t log_offset, bool required, struct record *out, bool *sealed,
                struct error *err)
{
    struct slice rest = raw;
    if (!record_decode(&rest, out, err))
        return false;
    if (rest.len)
        return error_set(err, ERR_DAMAGED, "the record has %u bytes, not %zu", out->size_bytes, raw.len);
    if (out->log_offset != log_offset)
        return error_set(err, ERR_DAMAGED, "the record claims log offset %" PRId64, out->log_offset);
    *sealed = has_right_seal(raw, out);
    if (*sealed)
        return true;
    if (required)
        return error_set(err, ERR_DAMAGED, "the record's checksum does not match");
    if (crc32_masked(out->body) != out->body_crc)
        return error_set(err, ERR_DAMAGED, "the body's checksum does not match");
    return true;
}

static bool size_is_credible(struct slice head, uint32_t size_bytes)
{
    if (LIKELY(size_bytes <= TRUSTED_SIZE_MAX) || head.len < RECORD_FRONT_BYTES)
        return true;
    uint32_t sys_flag = load_be32(head.data + RECORD_HEAD_BYTES);
    size_t body_length_at = 84 + (sys_flag & SYS_BORN_HOST_V6 ? 12 : 0) + (sys_flag & SYS_STORE_HOST_V6 ? 12 : 0);
    return size_bytes - load_be32(head.data + body_length_at) <= RECORD_FRONT_BYTES + 2 * (2 + UINT16_MAX);
}

enum log_item log_item_classify(struct slice head, int64_t log_offset, int64_t room_bytes)
{
    if (head.len < BLANK_BYTES)
        return ITEM_UNKNOWN;
    uint32_t size_bytes = load_be32(head.data), magic = load_be32(head.data + 4);
    if (magic == BLANK_MAGIC && size_bytes == room_bytes)
        return ITEM_BLANK;
    bool is_record = (magic == RECORD_MAGIC || magic == RECORD_MAGIC_LONG_TOPIC) && head.len >= RECORD_HEAD_BYTES &&
                     size_bytes >= RECORD_BYTES_MIN && size_bytes <= room_bytes - BLANK_BYTES &&
                     load_be64(head.data + RECORD_LOG_OFFSET_AT) == (uint64_t)log_offset &&
                     size_is_credible(head, size_bytes);
    return is_record ? ITEM_RECORD : ITEM_UNKNOWN;
}
