#include "common/message/names.h"

#include "common/base/text.h"

static bool is_name_byte(uint8_t byte)
{
    return ((byte | 0x20) >= 'a' && (byte | 0x20) <= 'z') || (byte >= '0' && byte <= '9') || byte == '%' ||
           byte == '|' || byte == '_' || byte == '-';
}

static bool name_check(const char *kind, struct slice name, size_t bytes_max, struct error *err)
{
    if (name.len == 0)
        return error_set(err, ERR_INVALID, "the %s name is empty", kind);
    if (name.len > bytes_max)
        return error_set(err, ERR_INVALID, "%s \"%s\" has %zu characters, the limit is %zu", kind, PRINTABLE(name),
                         name.len, bytes_max);
    for (size_t i = 0; i < name.len; i++)
        if (!is_name_byte(name.data[i]))
            return error_set(err, ERR_INVALID,
                             "%s \"%s\" has an illegal character at position %zu; allowed are %%|a-zA-Z0-9_-", kind,
                             PRINTABLE(name), i + 1);
    return true;
}

bool topic_name_check(struct slice name, struct error *err)
{
    bool of_group = slice_starts_with(name, RETRY_PREFIX) || slice_starts_with(name, DEAD_LETTER_PREFIX);
    return name_check("topic", name, of_group ? NAME_BYTES_MAX : TOPIC_BYTES_MAX, err);
}

bool group_name_check(struct slice name, struct error *err)
{
    return name_check("group", name, GROUP_BYTES_MAX, err);
}

bool topic_is_internal(struct slice name)
{
    return slice_equal(name, TOPIC_SCHEDULE) || slice_equal(name, TOPIC_CHECK_LIMIT) ||
           slice_equal(name, TOPIC_SELF_TEST) || slice_equal(name, TOPIC_OFFSET_MOVED) ||
           slice_starts_with(name, SLICE("rmq_sys_")) || slice_starts_with(name, SLICE("RMQ_SYS_TRANS_")) ||
           slice_starts_with(name, SLICE("RMQ_SYS_ROCKSDB_TRANS_"));
}

bool topic_is_system(struct slice name)
{
    return topic_is_internal(name) || slice_equal(name, TOPIC_TEMPLATE) || slice_equal(name, TOPIC_TRACE) ||
           slice_equal(name, TOPIC_BENCHMARK);
}

struct slice name_join(struct name_buffer *room, struct slice prefix, struct slice group)
{
    ASSERT(prefix.len + group.len <= sizeof room->bytes);
    put_slice(put_slice(room->bytes, prefix), group);
    return (struct slice){room->bytes, prefix.len + group.len};
}
