#include "client/core/namespace.h"

#include "common/base/text.h"

static struct slice kind_prefix(struct slice name)
{
    if (slice_starts_with(name, RETRY_PREFIX))
        return RETRY_PREFIX;
    return slice_starts_with(name, DEAD_LETTER_PREFIX) ? DEAD_LETTER_PREFIX : SLICE("");
}

static bool is_inside(struct slice name_space, struct slice name)
{
    return name_space.len && name.len > name_space.len && slice_starts_with(name, name_space) &&
           name.data[name_space.len] == '%';
}

static bool is_shared(struct slice name)
{
    struct slice reply = SLICE("_REPLY_TOPIC");
    return topic_is_system(name) || slice_starts_with(name, SLICE("CID_RMQ_SYS_")) || slice_equal(name, GROUP_TOOLS) ||
           (name.len > reply.len && slice_equal(slice_skip(name, name.len - reply.len), reply));
}

static bool add_namespace(struct slice name_space, struct slice name, struct name *out, struct error *err)
{
    struct slice prefix = kind_prefix(name), rest = slice_skip(name, prefix.len);
    if (name_space.len && (rest.len == 0 || is_shared(name) || is_inside(name_space, rest)))
        name_space.len = 0;
    if (name.len + name_space.len + (name_space.len > 0) > NAME_BYTES_MAX)
        return error_set(err, ERR_INVALID, "the name \"%s\" is too long", PRINTABLE(name));
    uint8_t *end = put_slice(put_slice((uint8_t *)out->text, prefix), name_space);
    if (name_space.len)
        *end++ = '%';
    *put_slice(end, rest) = '\0';
    return true;
}

bool namespace_topic(const char *name_space, const char *topic, struct name *out, struct error *err)
{
    return add_namespace(slice_of(name_space), slice_of(topic), out, err) && topic_name_check(slice_of(out->text), err);
}

bool namespace_group(const char *name_space, const char *group, struct name *out, struct error *err)
{
    return add_namespace(slice_of(name_space), slice_of(group), out, err) && group_name_check(slice_of(out->text), err);
}

const char *namespace_strip(const char *name_space, struct slice name, struct name *out)
{
    name.len = MIN(name.len, NAME_BYTES_MAX);
    struct slice prefix = kind_prefix(name), rest = slice_skip(name, prefix.len), own = slice_of(name_space);
    if (is_inside(own, rest))
        rest = slice_skip(rest, own.len + 1);
    *put_slice(put_slice((uint8_t *)out->text, prefix), rest) = '\0';
    return out->text;
}
