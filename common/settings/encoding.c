#include "common/settings/encoding.h"

#include <iconv.h>

#include "common/base/memory.h"
#include "common/base/text.h"

static bool convert(const char *encoding, struct slice raw, struct buffer *out)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return false;
    size_t room = 2 * raw.len;
    char *from = (char *)raw.data, *to = must(buffer_reserve(out, room));
    bool converted = iconv(converter, &from, &raw.len, &to, &room) != (size_t)-1;
    if (converted)
        buffer_commit(out, (uint8_t *)to);
    iconv_close(converter);
    return converted;
}

enum text_encoding encoding_take_mark(struct slice *raw)
{
    if (slice_starts_with(*raw, SLICE("\xEF\xBB\xBF"))) {
        *raw = slice_skip(*raw, 3);
        return ENCODING_UTF8;
    }
    if (raw->len < 2)
        return ENCODING_UTF8;
    uint16_t first = load_be16(raw->data);
    if (first == 0xFFFE || first == 0xFEFF) {
        *raw = slice_skip(*raw, 2);
        return first == 0xFFFE ? ENCODING_UTF16LE : ENCODING_UTF16BE;
    }
    return raw->data[1] == 0 ? ENCODING_UTF16LE : raw->data[0] == 0 ? ENCODING_UTF16BE : ENCODING_UTF8;
}

bool encoding_decode(struct slice raw, enum text_encoding *encoding, struct buffer *out, struct error *err)
{
    *encoding = encoding_take_mark(&raw);
    if (*encoding != ENCODING_UTF8)
        return convert(*encoding == ENCODING_UTF16LE ? "UTF-16LE" : "UTF-16BE", raw, out) ||
               error_set(err, ERR_INVALID, "1: the text starts as UTF-16, but is not; save it as UTF-8");
    if (!text_is_utf8(raw))
        *encoding = convert("GB18030", raw, out) ? ENCODING_GBK : ENCODING_LATIN1;
    /* What is UTF-8 stays so, even if one pasted comment is not. */
    while (*encoding != ENCODING_GBK && raw.len > 0) {
        uint32_t code_point, byte = raw.data[0];
        buffer_add_utf8(out, take_utf8(&raw, &code_point) ? code_point : byte);
    }
    return true;
}
