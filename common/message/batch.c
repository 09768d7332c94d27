#include "common/message/batch.h"

/* Size, magic and CRC (which every client leaves 0), flag, and the two lengths. */
enum {
    ENTRY_FIXED_BYTES = 4 + 8 + 4 + 4 + 2
};

bool batch_take(struct slice *in, struct batch_entry *out, struct error *err)
{
    struct slice rest = *in, unused;
    uint32_t size_bytes, flag, body_bytes;
    uint16_t properties_bytes;
    if (!take_be32(&rest, &size_bytes) || !take_bytes(&rest, 8, &unused) || !take_be32(&rest, &flag) ||
        !take_be32(&rest, &body_bytes) || !take_bytes(&rest, body_bytes, &out->body) ||
        !take_be16(&rest, &properties_bytes) || !take_bytes(&rest, properties_bytes, &out->properties))
        return error_set(err, ERR_INVALID, "a batch entry runs past the %zu bytes that are left", in->len);
    if (size_bytes != in->len - rest.len)
        return error_set(err, ERR_INVALID, "a batch entry claims %u bytes and has %zu", size_bytes, in->len - rest.len);
    out->flag = (int32_t)flag;
    *in = rest;
    return true;
}

void batch_add(struct buffer *out, const struct batch_entry *entry)
{
    size_t size_bytes = ENTRY_FIXED_BYTES + entry->body.len + entry->properties.len;
    uint8_t *end = buffer_reserve(out, size_bytes);
    if (!end)
        return;
    end = put_be32(put_be64(put_be32(end, (uint32_t)size_bytes), 0), (uint32_t)entry->flag);
    end = put_slice(put_be32(end, (uint32_t)entry->body.len), entry->body);
    buffer_commit(out, put_slice(put_be16(end, (uint16_t)entry->properties.len), entry->properties));
}
