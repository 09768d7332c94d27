#include "common/message/batch.h"
#include "common/message/hash.h"
#include "common/message/names.h"
#include "common/message/properties.h"
#include "common/message/record.h"
#include "tests/unit/unit.h"

static struct error err;

START_TEST(hashes_match_java)
{
    ck_assert_int_eq(java_hash(0, SLICE("TagA")), 2598919);
    ck_assert_int_eq(java_hash(0, SLICE("标签😀")), 825518074);
    ck_assert_int_eq(java_hash(java_hash(0, SLICE("T#")), SLICE("k1")), 2539445);
    ck_assert_uint_eq(crc32_masked(SLICE("keyed")), 0x2d4ddf0c);
}
END_TEST

START_TEST(records_round_trip_and_no_prefix_of_one_decodes)
{
    uint8_t topic[200], bytes[512];
    memset(topic, 't', sizeof topic);
    for (int form = 0; form < 8; form++) {
        struct record record = {.body = SLICE("body"), .topic = {topic, form & 4 ? 200 : 5}, .properties = SLICE("p")};
        record.born_host = (struct host){.address = {1, 2, 3, 4}, .port = 65000, .is_v6 = form & 1};
        record.store_host.is_v6 = form & 2;
        record.half_offset = 77;
        struct slice in = {bytes, (size_t)(record_encode(&record, bytes) - bytes)};
        ck_assert_uint_eq(in.len, record_size(&record));
        struct record decoded;
        for (size_t len = 0; len < in.len; len++)
            CHECK(!record_decode(&(struct slice){bytes, len}, &decoded, &err));
        CHECK_OK(record_decode(&in, &decoded, &err));
        CHECK(in.len == 0 && slice_equal(decoded.topic, record.topic) && decoded.half_offset == 77);
        CHECK(decoded.born_host.port == 65000 && decoded.store_host.is_v6 == record.store_host.is_v6);
        CHECK_SLICE(decoded.body, "body");
    }
}
END_TEST

START_TEST(offset_ids_name_host_and_offset)
{
    struct host host = {.address = {127, 0, 0, 1}, .port = 20911}, decoded;
    uint8_t id[OFFSET_ID_BYTES_MAX];
    struct slice text = {id, (size_t)(offset_id_encode(&host, 234, id) - id)};
    CHECK_SLICE(text, "7F000001000051AF00000000000000EA");
    int64_t offset;
    CHECK(offset_id_decode(text, &decoded, &offset) && offset == 234 && decoded.port == 20911);
    CHECK(!offset_id_decode(SLICE("7F000001000051AF00000000000000"), &decoded, &offset));
}
END_TEST

START_TEST(properties_are_read_as_java_reads_them)
{
    struct slice text = SLICE("a\0011\002\001x\002empty\001\002bare\002a\0012\002last\001z");
    CHECK_SLICE(properties_get(text, SLICE("a")), "2");
    CHECK_SLICE(properties_get(text, SLICE("last")), "z");
    struct buffer copy = {0};
    properties_copy_except(&copy, text, &SLICE("a"), 1);
    properties_add_int(&copy, SLICE("n"), 5);
    CHECK_SLICE(buffer_slice(&copy), "last\001z\002n\0015\002");
    buffer_free(&copy);
}
END_TEST

START_TEST(properties_split_like_a_plain_scan_at_any_length)
{
    uint64_t seed = 3;
    for (int round = 0; round < 20000; round++) {
        uint8_t text[80];
        struct slice fast = {text, unit_random(&seed, sizeof text)}, plain = fast, pair;
        uint64_t rarity = 3 + unit_random(&seed, 40);
        for (size_t i = 0; i < fast.len; i++)
            text[i] = (uint8_t)(1 + unit_random(&seed, rarity));
        struct property found, expected;
        while (take_until(&plain, PROPERTY_VALUE_END, &pair)) {
            if (!take_until(&pair, PROPERTY_NAME_END, &expected.name) || !expected.name.len || !pair.len)
                continue;
            CHECK(properties_next(&fast, &found));
            CHECK(slice_equal(found.name, expected.name) && slice_equal(found.value, pair));
        }
        CHECK(!properties_next(&fast, &found));
    }
}
END_TEST

START_TEST(batch_entries_round_trip_and_a_wrong_size_is_named)
{
    struct buffer body = {0};
    batch_add(&body, &(struct batch_entry){.flag = 3, .body = SLICE("b1"), .properties = SLICE("k\001v\002")});
    struct slice in = buffer_slice(&body);
    struct batch_entry entry;
    CHECK_OK(batch_take(&in, &entry, &err));
    CHECK(in.len == 0 && entry.flag == 3);
    CHECK_SLICE(entry.body, "b1");
    body.data[3]++;
    in = buffer_slice(&body);
    CHECK_FAILS(batch_take(&in, &entry, &err), "claims 29 bytes and has 28");
    buffer_free(&body);
}
END_TEST

START_TEST(no_name_can_leave_its_folder)
{
    CHECK_OK(topic_name_check(SLICE("%RETRY%ns|a_b-9"), &err));
    CHECK_FAILS(topic_name_check(SLICE(".."), &err), "position 1");
    CHECK_FAILS(topic_name_check(SLICE("a/b"), &err), "position 2");
    CHECK_FAILS(group_name_check(SLICE("a@b"), &err), "position 2");
    CHECK_FAILS(group_name_check(SLICE(""), &err), "empty");
}
END_TEST

UNIT_TESTS(properties_split_like_a_plain_scan_at_any_length, hashes_match_java,
           records_round_trip_and_no_prefix_of_one_decodes, offset_ids_name_host_and_offset,
           properties_are_read_as_java_reads_them, batch_entries_round_trip_and_a_wrong_size_is_named,
           no_name_can_leave_its_folder)
