/* The body of a batch send. Each entry that is read must survive being written and read again. */
#include "common/message/batch.h"
#include "common/message/properties.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice rest = {data, size};
    struct error err;
    for (struct batch_entry entry, again; rest.len > 0 && batch_take(&rest, &entry, &err);) {
        ASSERT(entry.properties.len <= PROPERTIES_BYTES_MAX);
        ASSERT(properties_get(entry.properties, PROPERTY_TAGS).len <= entry.properties.len);

        struct buffer written = {0};
        batch_add(&written, &entry);
        struct slice bytes = buffer_slice(&written);
        ASSERT(batch_take(&bytes, &again, &err) && bytes.len == 0);
        ASSERT(again.flag == entry.flag && slice_equal(again.body, entry.body));
        ASSERT(slice_equal(again.properties, entry.properties));
        buffer_free(&written);
    }
    return 0;
}
