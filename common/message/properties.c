#include "common/message/properties.h"

#include "common/base/text.h"

struct slice properties_get(struct slice properties, struct slice name)
{
    struct slice value = SLICE("");
    for (struct property property; properties_next(&properties, &property);)
        if (slice_equal(property.name, name))
            value = property.value;
    return value;
}

bool properties_get_int(struct slice properties, struct slice name, int64_t *out)
{
    return text_to_int(properties_get(properties, name), out);
}

void properties_add(struct buffer *out, struct slice name, struct slice value)
{
    uint8_t *end = value.len ? buffer_reserve(out, name.len + value.len + 2) : NULL;
    if (!end)
        return;
    end = put_slice(end, name);
    *end++ = PROPERTY_NAME_END;
    end = put_slice(end, value);
    *end++ = PROPERTY_VALUE_END;
    buffer_commit(out, end);
}

void properties_add_int(struct buffer *out, struct slice name, int64_t value)
{
    uint8_t digits[DECIMAL_BYTES_MAX];
    properties_add(out, name, (struct slice){digits, (size_t)(put_decimal(digits, value) - digits)});
}

void properties_copy_except(struct buffer *out, struct slice properties, const struct slice *names, size_t count)
{
    for (struct property property; properties_next(&properties, &property);) {
        size_t i = 0;
        while (i < count && !slice_equal(property.name, names[i]))
            i++;
        if (i == count)
            properties_add(out, property.name, property.value);
    }
}
