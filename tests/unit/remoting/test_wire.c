/* Frames and typed headers, with each client's habits and with bad input. */
#include <stdio.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "remoting/protocol/messaging.h"
#include "tests/unit/unit.h"

static struct error err;
static struct frame frame;
static struct frame_field room[FRAME_FIELDS_MAX];
static uint8_t *bytes; /* Of exactly the frame's size, so that a sanitizer sees any read past it. */

static bool decode_raw(uint8_t codec, struct slice header, struct slice body)
{
    size_t size = FRAME_PREFIX_BYTES + header.len + body.len, measured;
    free(bytes);
    bytes = must_alloc(size);
    put_slice(put_slice(put_be32(put_be32(bytes, (uint32_t)size - 4), (uint32_t)(codec << 24 | header.len)), header),
              body);
    CHECK_OK(frame_measure(bytes, &measured, &err));
    CHECK(measured == size);
    return frame_decode(bytes, size, room, &frame, &err);
}

static bool decode(const char *json)
{
    return decode_raw(0, slice_of(json), SLICE(""));
}

static struct slice field(const char *key)
{
    return frame_field(&frame, slice_of(key));
}

static const char java_send[] =
    "{\"code\":310,\"extFields\":{\"a\":\"group\",\"b\":\"Orders\",\"c\":\"TBW102\",\"d\":\"4\",\"e\":\"3\",\"f\":"
    "\"0\","
    "\"g\":\"1800000000123\",\"h\":\"-7\",\"i\":\"KEYS\\u0001k1 k2\\u0002WAIT\\u0001true\\u0002\",\"j\":\"0\","
    "\"k\":\"false\",\"m\":\"true\",\"n\":\"broker-a\"},\"flag\":2,\"language\":\"JAVA\",\"opaque\":2147483647,"
    "\"serializeTypeCurrentRPC\":\"JSON\",\"version\":513}";

START_TEST(a_java_send_is_read)
{
    struct send_header header = {.reconsume_times_max = 16};
    CHECK_OK(decode_raw(0, slice_of(java_send), SLICE("\"}body")));
    CHECK(frame.code == 310 && frame.flag == 2 && frame.opaque == INT32_MAX && frame.version == 513);
    CHECK(frame.language == LANGUAGE_JAVA);
    CHECK_SLICE(frame.body, "\"}body");
    CHECK_OK(header_decode(&send_short_header_type, &frame, &header, &err));
    CHECK_SLICE(header.topic, "Orders");
    CHECK_SLICE(header.properties, "KEYS\1k1 k2\2WAIT\1true\2");
    CHECK(header.queue_id == 3 && header.born_ms == 1800000000123 && header.flag == -7);
    CHECK(header.is_batch && !header.unit_mode && header.reconsume_times_max == 16);
}
END_TEST

START_TEST(the_habits_of_cpp_and_go_are_accepted)
{
    struct send_header header = {0};
    CHECK_OK(decode("{\"code\":10,\"extFields\":{\"AccessKey\":\"\",\"batch\":\"1\",\"bornTimestamp\":\"5\",\"flag\":0,"
                    "\"queueId\":-1,\"sysFlag\":1,\"topic\":\"\xE4\xB8\xAD\",\"unitMode\":\"0\"},\"flag\":0,"
                    "\"language\":\"CPP\",\"opaque\":-5,\"remark\":\"\",\"version\":63}\n"));
    CHECK_OK(header_decode(&send_header_type, &frame, &header, &err));
    CHECK(frame.language == LANGUAGE_CPP && frame.opaque == -5);
    CHECK(header.is_batch && !header.unit_mode && header.queue_id == -1 && header.sys_flag == 1);
    CHECK_SLICE(header.topic, "\xE4\xB8\xAD");

    CHECK_OK(decode(
        "{\"code\":10,\"language\":\"GO\",\"remark\":\"\",\"extFields\":{\"topic\":\"T\",\"flag\":\"1\","
        "\"sysFlag\":\"0\",\"batch\":\"FALSE\",\"queueId\":\"2\",\"bornTimestamp\":\"9\",\"properties\":\"\"}}"));
    CHECK_OK(header_decode(&send_header_type, &frame, &header, &err));
    CHECK(frame.language == LANGUAGE_GO && !header.is_batch && header.queue_id == 2 && header.flag == 1);
}
END_TEST

START_TEST(blanks_nulls_and_unknown_members_are_passed_over)
{
    CHECK_OK(decode(" {\n\"new\" : [1, {\"a\":\"}]\"}, [] ] ,\t\"code\" : \"7\" , \"remark\":null, \"language\":\"C\","
                    "\"extFields\" : { \"a\" : null , \"b\" : true , \"\":\"\" } } "));
    CHECK(frame.code == 7 && frame.language == LANGUAGE_OTHER && frame.remark.len == 0 && frame.field_count == 2);
    CHECK_SLICE(field("b"), "true");
    CHECK_OK(decode("{\"extFields\":null,\"code\":1}"));
    CHECK_OK(decode("{\"extFields\":{}}"));
    CHECK_OK(decode("{}"));
    CHECK(frame.field_count == 0);
}
END_TEST

START_TEST(escapes_are_undone)
{
    CHECK_OK(decode("{\"remark\":\"\\\"\\\\\\/\\b\\f\\n\\r\\t\\u003c\\u00e9\\u4E2D\\ud83d\\ude00\\ud83dx\\u000a\1\"}"));
    CHECK_SLICE(frame.remark, "\"\\/\b\f\n\r\t<\xC3\xA9\xE4\xB8\xAD\xF0\x9F\x98\x80?x\n\1");
}
END_TEST

START_TEST(a_binary_header_is_read)
{
    struct slice header = SLICE("\x01\x36\x09\x01\x3D\0\0\0\x07\0\0\0\x02"
                                "\0\0\0\2hi"
                                "\0\0\0\x11\0\1b\0\0\0\3T\1x\0\1e\0\0\0\0");
    CHECK_OK(decode_raw(1, header, SLICE("body")));
    CHECK(frame.code == 310 && frame.language == LANGUAGE_GO && frame.version == 317 && frame.opaque == 7);
    CHECK(frame.flag == 2 && frame.field_count == 2);
    CHECK_SLICE(frame.remark, "hi");
    CHECK_SLICE(field("b"), "T\1x");
    CHECK_SLICE(frame.body, "body");
    while (header.len--)
        CHECK_FAILS(decode_raw(1, header, SLICE("")), "cut short");
}
END_TEST

START_TEST(a_bad_json_header_is_refused_with_its_cause)
{
    static const char *const cases[][2] = {
        {"", "not a JSON object"},
        {"[{}", "not a JSON object"},
        {"{\"code\":}", "something other than"},
        {"{\"code\":2147483648}", "32-bit integer at byte 8"},
        {"{\"code\" 1}", "missing ':'"},
        {"{\"code\":1,}", "missing key"},
        {"{\"code\":1}}", "stray text"},
        {"{\"remark\":\"abc}", "does not end"},
        {"{\"remark\":\"\\}", "bad escape"},
        {"{\"remark\":\"\\u00}", "bad escape"},
        {"{\"extFields\":{\"a\":\"b\"}", "missing '}'"},
        {"{\"extFields\":{\"a\":{}}}", "something other than"},
        {"{\"x\":[[[[[[[[[[[[[[[[[[[[[[[[[[[[[[[[[}", "nesting deeper than 32"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++)
        CHECK_FAILS(decode(cases[i][0]), cases[i][1]);
    for (size_t len = 1; len < strlen(java_send) - 1; len++) { /* Closing the cut takes it past the first check. */
        char cut[sizeof java_send];
        snprintf(cut, sizeof cut, "%.*s}", (int)len, java_send);
        CHECK(!decode(cut) || frame.version != 513);
    }
}
END_TEST

START_TEST(the_number_of_fields_is_bounded)
{
    struct buffer json = {0};
    buffer_printf(&json, "{\"extFields\":{\"k\":1");
    for (int count = 2; count <= FRAME_FIELDS_MAX + 1; count++) {
        buffer_printf(&json, ",\"k%d\":1}}", count);
        CHECK(decode_raw(0, buffer_slice(&json), SLICE("")) == (count <= FRAME_FIELDS_MAX));
        json.len -= 2;
    }
    CHECK(strstr(err.text, "more than 64 fields"));
    buffer_free(&json);
}
END_TEST

START_TEST(a_bad_prefix_is_named)
{
    static const char *const cases[][2] = {
        {"GET / HT", "speaks HTTP"},
        {"PRI * HT", "gRPC"},
        {"\x16\3\1\2\0\1\0\1", "speaks TLS"},
        {"\0\xFF\xFF\xFD\0\0\0\2", "16777217 bytes is over the limit of 16777216"},
        {"\0\0\0\x10\2\0\0\2", "codec 2"},
        {"\0\0\0\x10\0\0\0\x0D", "header of 13 bytes does not fit"},
        {"\0\0\0\0\0\0\0\0", "does not fit"},
    };
    size_t size;
    for (size_t i = 0; i < ARRAY_LEN(cases); i++)
        CHECK_FAILS(frame_measure((const uint8_t *)cases[i][0], &size, &err), cases[i][1]);
    CHECK_OK(frame_measure((const uint8_t *)"\0\xFF\xFF\xFC\0\0\0\2", &size, &err));
    CHECK(size == FRAME_BYTES_MAX);
}
END_TEST

START_TEST(a_bad_field_is_named_with_its_value)
{
    struct queue_header header;
    CHECK_OK(decode("{\"extFields\":{\"topic\":\"T\"}}"));
    CHECK_FAILS(header_decode(&queue_header_type, &frame, &header, &err), "queueId is missing");
    CHECK_OK(decode("{\"extFields\":{\"topic\":\"T\",\"queueId\":\"2147483648\"}}"));
    CHECK_FAILS(header_decode(&queue_header_type, &frame, &header, &err), "queueId is \"2147483648\"");
    CHECK_OK(decode("{\"extFields\":{\"topic\":\"T\",\"queueId\":\"\"}}"));
    CHECK_FAILS(header_decode(&queue_header_type, &frame, &header, &err), "not a 32-bit integer");
}
END_TEST

START_TEST(a_repeated_key_means_the_same_to_every_reader)
{
    struct queue_header header;
    CHECK_OK(decode("{\"extFields\":{\"topic\":\"Mine\",\"queueId\":0,\"\\u0074opic\":\"Theirs\"}}"));
    CHECK_OK(header_decode(&queue_header_type, &frame, &header, &err));
    CHECK_SLICE(header.topic, "Mine");
    CHECK_SLICE(field("topic"), "Mine");
}
END_TEST

START_TEST(an_answer_is_compact_and_always_has_fields)
{
    struct buffer out = {0};
    size_t start = frame_begin_answer(&out, 0, 9, SLICE(""));
    frame_end_header(&out, start);
    frame_end(&out, start);
    CHECK_SLICE(slice_skip(buffer_slice(&out), 8),
                "{\"code\":0,\"flag\":1,\"version\":513,\"opaque\":9,\"extFields\":{}}");
    start = frame_begin_answer(&out, 17, -1, SLICE("no \"T\""));
    frame_add_int(&out, SLICE("n"), INT64_MIN);
    frame_add_text(&out, SLICE("t"), SLICE("a\1,"));
    frame_end_header(&out, start);
    buffer_add(&out, SLICE("body"));
    frame_end(&out, start);
    CHECK_SLICE(slice_skip(buffer_slice(&out), start + 8),
                "{\"code\":17,\"flag\":1,\"version\":513,\"opaque\":-1,\"remark\":\"no \\\"T\\\"\","
                "\"extFields\":{\"n\":\"-9223372036854775808\",\"t\":\"a\\u0001,\"}}body");
    CHECK(load_be32(out.data + start) == out.len - start - 4);
    CHECK(frame_header_bytes(out.data + start) == out.len - start - 12);
    buffer_free(&out);
}
END_TEST

START_TEST(any_byte_at_any_place_survives_the_trip)
{
    struct buffer out = {0};
    for (size_t len = 1; len <= 41; len += len < 3 ? 1 : 19)
        for (size_t place = 0; place < len; place++)
            for (unsigned byte = 0; byte <= UINT8_MAX; byte++) {
                uint8_t text[41];
                memset(text, 'x', sizeof text);
                text[place] = (uint8_t)byte;
                struct slice sent = {text, len};
                out.len = 0;
                frame_encode(
                    &(struct frame){.fields = &(struct frame_field){sent, sent}, .field_count = 1, .remark = sent},
                    &out);
                CHECK(!memchr(out.data + FRAME_PREFIX_BYTES, '\n', out.len - FRAME_PREFIX_BYTES));
                CHECK_OK(frame_decode(out.data, out.len, room, &frame, &err));
                CHECK(slice_equal(frame_field(&frame, sent), sent) && slice_equal(frame.remark, sent));
            }
    buffer_free(&out);
}
END_TEST

UNIT_TESTS(a_java_send_is_read, the_habits_of_cpp_and_go_are_accepted, blanks_nulls_and_unknown_members_are_passed_over,
           escapes_are_undone, a_binary_header_is_read, a_bad_json_header_is_refused_with_its_cause,
           the_number_of_fields_is_bounded, a_bad_prefix_is_named, a_bad_field_is_named_with_its_value,
           a_repeated_key_means_the_same_to_every_reader, an_answer_is_compact_and_always_has_fields,
           any_byte_at_any_place_survives_the_trip)
