#include "common/message/record.h"

#include "common/base/text.h"
#include "common/message/names.h"

enum {
    V4_BYTES = 4,
    V6_BYTES = 16
};

static size_t address_bytes(bool is_v6)
{
    return is_v6 ? V6_BYTES : V4_BYTES;
}

static uint8_t *put_host(uint8_t *out, const struct host *host)
{
    out = host->is_v6 ? put_slice(out, (struct slice){host->address, V6_BYTES})
                      : put_slice(out, (struct slice){host->address, V4_BYTES});
    return put_be32(out, host->port);
}

/* Returns what follows the host. */
static const uint8_t *load_host(const uint8_t *in, bool is_v6, struct host *out)
{
    *out = (struct host){.is_v6 = is_v6};
    if (is_v6)
        memcpy(out->address, in, V6_BYTES);
    else
        memcpy(out->address, in, V4_BYTES);
    in += address_bytes(is_v6);
    out->port = (uint16_t)load_be32(in);
    return in + sizeof(uint32_t);
}

size_t record_size(const struct record *record)
{
    size_t v6_hosts = (size_t)record->born_host.is_v6 + record->store_host.is_v6;
    return RECORD_BYTES_MIN + v6_hosts * (V6_BYTES - V4_BYTES) + (record->topic.len > TOPIC_BYTES_MAX) +
           record->body.len + record->topic.len + record->properties.len;
}

uint8_t *record_encode(const struct record *record, uint8_t *out)
{
    bool long_topic = record->topic.len > TOPIC_BYTES_MAX;
    uint32_t sys_flag = ((uint32_t)record->sys_flag & ~(uint32_t)(SYS_BORN_HOST_V6 | SYS_STORE_HOST_V6)) |
                        (record->born_host.is_v6 ? SYS_BORN_HOST_V6 : 0) |
                        (record->store_host.is_v6 ? SYS_STORE_HOST_V6 : 0);
    out = put_be32(out, (uint32_t)record_size(record));
    out = put_be32(out, long_topic ? RECORD_MAGIC_LONG_TOPIC : RECORD_MAGIC);
    out = put_be32(out, record->body_crc);
    out = put_be32(out, (uint32_t)record->queue_id);
    out = put_be32(out, (uint32_t)record->flag);
    out = put_be64(out, (uint64_t)record->queue_offset);
    out = put_be64(out, (uint64_t)record->log_offset);
    out = put_be32(out, sys_flag);
    out = put_host(put_be64(out, (uint64_t)record->born_ms), &record->born_host);
    out = put_host(put_be64(out, (uint64_t)record->store_ms), &record->store_host);
    out = put_be32(out, (uint32_t)record->reconsume_times);
    out = put_be64(out, (uint64_t)record->half_offset);
    out = put_slice(put_be32(out, (uint32_t)record->body.len), record->body);
    if (long_topic)
        *out++ = (uint8_t)(record->topic.len >> 8);
    *out++ = (uint8_t)record->topic.len;
    out = put_slice(out, record->topic);
    return put_slice(put_be16(out, (uint16_t)record->properties.len), record->properties);
}

static bool take_topic(struct slice *in, bool long_topic, struct slice *out)
{
    uint8_t high = 0, low;
    return (!long_topic || take_u8(in, &high)) && take_u8(in, &low) && take_bytes(in, (size_t)high << 8 | low, out);
}

/* `in` is all that follows the magic number. Every pull decodes each record, so the fixed part is checked in two pieces
 * instead of by field. */
static bool take_members(struct slice in, bool long_topic, struct record *out)
{
    enum {
        BEFORE_HOSTS_BYTES = 40,
        WITHOUT_ADDRESSES_BYTES = 32
    };
    struct slice fixed;
    if (!take_bytes(&in, BEFORE_HOSTS_BYTES, &fixed))
        return false;
    out->body_crc = load_be32(fixed.data);
    out->queue_id = (int32_t)load_be32(fixed.data + 4);
    out->flag = (int32_t)load_be32(fixed.data + 8);
    out->queue_offset = (int64_t)load_be64(fixed.data + 12);
    out->log_offset = (int64_t)load_be64(fixed.data + 20);
    out->sys_flag = (int32_t)load_be32(fixed.data + 28);
    out->born_ms = (int64_t)load_be64(fixed.data + 32);

    bool born_v6 = out->sys_flag & SYS_BORN_HOST_V6, stored_v6 = out->sys_flag & SYS_STORE_HOST_V6;
    if (!take_bytes(&in, WITHOUT_ADDRESSES_BYTES + address_bytes(born_v6) + address_bytes(stored_v6), &fixed))
        return false;
    const uint8_t *next = load_host(fixed.data, born_v6, &out->born_host);
    out->store_ms = (int64_t)load_be64(next);
    next = load_host(next + 8, stored_v6, &out->store_host);
    out->reconsume_times = (int32_t)load_be32(next);
    out->half_offset = (int64_t)load_be64(next + 4);

    uint16_t properties_bytes;
    return take_bytes(&in, load_be32(next + 12), &out->body) && take_topic(&in, long_topic, &out->topic) &&
           take_be16(&in, &properties_bytes) && take_bytes(&in, properties_bytes, &out->properties) && in.len == 0;
}

bool record_decode(struct slice *in, struct record *out, struct error *err)
{
    struct slice rest = *in, members;
    uint32_t size_bytes, magic;
    if (!take_be32(&rest, &size_bytes) || !take_be32(&rest, &magic))
        return error_set(err, ERR_DAMAGED, "%zu bytes are too few for a record", in->len);
    if (magic != RECORD_MAGIC && magic != RECORD_MAGIC_LONG_TOPIC)
        return error_set(err, ERR_DAMAGED, "%08X is not a record's magic number", magic);
    if (size_bytes < RECORD_BYTES_MIN || !take_bytes(&rest, size_bytes - 8, &members))
        return error_set(err, ERR_DAMAGED, "a record claims %u bytes, and %zu are there", size_bytes, in->len);
    if (!take_members(members, magic == RECORD_MAGIC_LONG_TOPIC, out))
        return error_set(err, ERR_DAMAGED, "the lengths in a record do not add up to its %u bytes", size_bytes);
    out->size_bytes = size_bytes;
    *in = rest;
    return true;
}

uint8_t *offset_id_encode(const struct host *store_host, int64_t log_offset, uint8_t out[static OFFSET_ID_BYTES_MAX])
{
    uint8_t raw[OFFSET_ID_BYTES_MAX / 2];
    uint8_t *end = put_be64(put_host(raw, store_host), (uint64_t)log_offset);
    return put_hex(out, (struct slice){raw, (size_t)(end - raw)});
}

bool offset_id_decode(struct slice id, struct host *store_host, int64_t *log_offset)
{
    uint8_t raw[OFFSET_ID_BYTES_MAX / 2];
    bool is_v6 = id.len == OFFSET_ID_BYTES_MAX;
    if (id.len != 2 * (address_bytes(is_v6) + sizeof(uint32_t) + sizeof(uint64_t)) || !text_from_hex(id, raw))
        return false;
    *log_offset = (int64_t)load_be64(load_host(raw, is_v6, store_host));
    return true;
}
