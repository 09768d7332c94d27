/* A stored record. What passes the checks must be written again as it was, and its keys must be found in it. */
#include "common/base/memory.h"
#include "store/index/keys.h"
#include "store/log/scan.h"
#include "store/log/seal.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void reseal(struct record record)
{
    struct error err;
    struct record_keys keys = record_keys_find(record.properties);
    size_t properties_bytes = seal_properties_bytes(record.properties, keys.has_seal, true);
    if (properties_bytes > UINT16_MAX)
        return;
    record.size_bytes = (uint32_t)(record_size(&record) - record.properties.len + properties_bytes);
    uint8_t *raw = must(malloc(record.size_bytes));
    seal_encode(&record, keys.has_seal, true, raw);
    struct record again;
    bool sealed;
    ASSERT(seal_check((struct slice){raw, record.size_bytes}, record.log_offset, true, &again, &sealed, &err));
    ASSERT(slice_equal(again.body, record.body) && slice_equal(again.topic, record.topic));
    ASSERT(!keys.unique.len || record_has_key(&again, keys.unique, KEY_UNIQUE));
    for (uint32_t hash; record_keys_next(&keys, key_topic_hash(record.topic), &hash);)
        ASSERT(hash <= INT32_MAX);
    free(raw);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice raw = {data, size}, rest = raw;
    struct error err;
    struct record record;
    bool sealed;
    if (log_item_classify(raw, 0, (int64_t)size + BLANK_BYTES) == ITEM_RECORD)
        ASSERT(load_be32(data) <= size);
    if (seal_check(raw, 0, false, &record, &sealed, &err))
        ASSERT(record.size_bytes == size);
    if (record_decode(&rest, &record, &err) && record_check_address(&record, &err))
        reseal(record);
    return 0;
}
