/* An expression, a zero byte, and the properties to try it on. */
#include "broker/filter/filter.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct record record = {.properties = {data, size}};
    struct slice expression = {0};
    take_until(&record.properties, 0, &expression);

    const struct slice types[] = {SLICE("SQL92"), SLICE("TAG")};
    for (size_t i = 0; i < ARRAY_LEN(types); i++) {
        struct filter *filter;
        struct error err;
        if (!filter_compile(types[i], expression, &filter, &err)) {
            ASSERT(err.kind == ERR_TOO_LARGE || strstr(err.text, "at character "));
            continue;
        }
        bool tag_passes = filter_accepts_tag(filter, (int64_t)size);
        bool record_passes = filter_accepts_record(filter, &record);
        ASSERT(filter_is_sql(filter) ? tag_passes : record_passes);
        filter_release(filter);
    }
    return 0;
}
