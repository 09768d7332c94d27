#include "common/message/hash.h"

#include "common/base/text.h"

#if defined(CRC32_ISAL)
#include <isa-l/crc.h>
#define CRC32_FUNCTION crc32_gzip_refl
#elif defined(CRC32_LIBDEFLATE)
#include <libdeflate.h>
#define CRC32_FUNCTION libdeflate_crc32
#else
#include <zlib.h>
#define CRC32_FUNCTION crc32_z
#endif

uint32_t crc32_extend(uint32_t crc, struct slice bytes)
{
    return bytes.len ? (uint32_t)CRC32_FUNCTION(crc, bytes.data, bytes.len) : crc;
}

int32_t java_hash(int32_t hash, struct slice text)
{
    uint32_t sum = (uint32_t)hash;
    while (text.len) {
        const uint8_t *next = text.data;
        if (text.len >= 4 && !(load_be32(next) & 0x80808080)) { /* Four at once shortens the chain of multiplies. */
            sum = sum * (31 * 31 * 31 * 31) + (next[0] * 31U * 31 * 31 + next[1] * 31U * 31 + next[2] * 31U + next[3]);
            text = slice_skip(text, 4);
            continue;
        }
        uint32_t character;
        take_utf8(&text, &character);
        if (character >= 0x10000) {
            sum = sum * 31 + (0xD800 + ((character - 0x10000) >> 10));
            character = 0xDC00 + (character & 0x3FF);
        }
        sum = sum * 31 + character;
    }
    return (int32_t)sum;
}
