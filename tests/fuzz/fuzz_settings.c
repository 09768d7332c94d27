/* A settings file. Rewriting one key must give it its value, and leave the other keys and their order alone. */
#include "common/settings/settings_text.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice raw = {data, size};
    struct settings_text before, change, after;
    struct buffer rewritten = {0};
    struct error err;
    if (size > 8UL * KIB || !settings_text_parse(raw, &before, &err))
        return 0;
    ASSERT(settings_text_parse(SLICE("key=\\u00E9"), &change, &err));
    ASSERT(settings_text_rewrite(raw, &change, &rewritten, &err));
    ASSERT(settings_text_parse(buffer_slice(&rewritten), &after, &err));
    const struct settings_line *changed = settings_text_find(&after, SLICE("key"));
    ASSERT(changed && slice_equal(changed->value, SLICE("\u00E9")));
    ASSERT(after.count == before.count + !settings_text_find(&before, SLICE("key")));
    for (size_t i = 0; i < before.count && after.encoding == before.encoding; i++) {
        ASSERT(slice_equal(before.lines[i].key, after.lines[i].key));
        ASSERT(slice_equal(before.lines[i].value, after.lines[i].value) ||
               slice_equal(after.lines[i].key, SLICE("key")));
    }
    settings_text_free(&before);
    settings_text_free(&change);
    settings_text_free(&after);
    buffer_free(&rewritten);
    return 0;
}
