#include "common/base/base64.h"

#include <openssl/evp.h>

uint8_t *put_base64(uint8_t *out, struct slice bytes)
{
    return out + EVP_EncodeBlock(out, bytes.data, (int)bytes.len);
}

/* OpenSSL takes only whole groups of four, and counts the padding as zeros. */
static bool decode_group(uint8_t group[static 4], size_t letters, uint8_t **end)
{
    memset(group + letters, '=', 4 - letters);
    if (letters == 1 || EVP_DecodeBlock(*end, group, 4) != 3)
        return false;
    *end += letters - 1;
    return true;
}

bool base64_decode(struct slice text, uint8_t *room, struct slice *bytes)
{
    uint8_t group[4], *end = room;
    size_t letters = 0;
    bool is_padded = false;
    for (size_t i = 0; i < text.len; i++) {
        uint8_t letter = text.data[i];
        is_padded |= letter == '=';
        if (letter == '=' || letter == ' ' || letter == '\t' || letter == '\r' || letter == '\n')
            continue;
        group[letters++] = letter == '-' ? '+' : letter == '_' ? '/' : letter;
        if (is_padded || (letters == 4 && !decode_group(group, letters, &end)))
            return false;
        letters %= 4;
    }
    if (letters > 0 && !decode_group(group, letters, &end))
        return false;
    *bytes = (struct slice){room, (size_t)(end - room)};
    return true;
}
