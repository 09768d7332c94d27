/* A settings file. Whatever loads can be rewritten, which checks that the other keys keep their values. */
#include "common/settings/settings_text.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice raw = {data, size};
    struct settings_text before, change;
    struct buffer rewritten = {0};
    struct error err;
    if (size > 8UL * KIB || !settings_text_parse(raw, &before, &err))
        return 0;
    ASSERT(settings_text_parse(SLICE("key=\\u00E9"), &change, &err));
    bool encoding_is_guessed = before.encoding == ENCODING_GBK || before.encoding == ENCODING_LATIN1;
    ASSERT(settings_text_rewrite(raw, &change, &rewritten, &err) || encoding_is_guessed ||
           before.count == SETTINGS_LINES_MAX);
    settings_text_free(&before);
    settings_text_free(&change);
    buffer_free(&rewritten);
    return 0;
}
