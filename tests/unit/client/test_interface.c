/* What the public functions do without a server. */
#include "client/rmq.h"
#include "common/system/file.h"
#include "tests/unit/unit.h"

static void check_error(rmq_error *error, rmq_code code, const char *part_of_text)
{
    ck_assert_msg(rmq_error_code(error) == code && strstr(rmq_error_text(error), part_of_text), "got %d: %s",
                  rmq_error_code(error), rmq_error_text(error));
    rmq_error_free(error);
}

#define OK(call) check_error(call, RMQ_OK, "")

START_TEST(a_bad_setting_is_named)
{
    static const char *const cases[][3] = {{"namesrvAdr", "a:1", "namesrvAddr"},
                                           {"namesrvAddr", "nowhere", "nowhere"},
                                           {"pullBatchSize", "0", "pullBatchSize"},
                                           {"compressType", "gzip", "ZSTD"},
                                           {"group", "a b", "group"},
                                           {"allocateQueues", "T:b", "TOPIC:BROKER:ID"},
                                           {"tls.enable", "maybe", "tls.enable"}};
    rmq_config *config;
    OK(rmq_config_new(&config));
    for (size_t i = 0; i < ARRAY_LEN(cases); i++)
        check_error(rmq_config_set(config, cases[i][0], cases[i][1]), RMQ_ERR_INVALID, cases[i][2]);
    rmq_config_free(config);
}
END_TEST

START_TEST(settings_that_need_each_other_are_refused_alone)
{
    static const char *const cases[][3] = {
        {"group", "", "group"},
        {"messageModel", "BROADCASTING", "offsetsFile"},
        {"offsetsFile", "offsets.json", "BROADCASTING"},
        {"consumeFromWhere", "CONSUME_FROM_TIMESTAMP", "consumeTimestamp"},
        {"allocateStrategy", "CONFIG", "allocateQueues"},
        {"allocateStrategy", "MACHINE_ROOM", "allocateRooms"},
        {"accessKey", "me", "secretKey"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        rmq_config *config;
        rmq_consumer *consumer;
        OK(rmq_config_new(&config));
        OK(rmq_config_set(config, "group", "g"));
        OK(rmq_config_set(config, cases[i][0], cases[i][1]));
        check_error(rmq_consumer_new(config, &consumer), RMQ_ERR_INVALID, cases[i][2]);
        rmq_config_free(config);
    }
}
END_TEST

START_TEST(the_guide_has_each_setting_as_the_library_describes_it)
{
    struct error err;
    struct buffer guide = {0}, row = {0};
    CHECK_OK(file_read("docs/library.md", MIB, &guide, &err));
    const char *name, *initial, *help;
    for (size_t i = 0; rmq_config_describe(i, &name, &initial, &help) && strncmp(name, "tls.", 4) != 0; i++) {
        row.len = 0;
        buffer_printf(&row, "| `%s` | %s | %s |", name, initial, help);
        ck_assert_msg(memmem(guide.data, guide.len, row.data, row.len), "docs/library.md lacks: %s", row.data);
    }
    CHECK(row.len > 0);
    buffer_free(&guide);
    buffer_free(&row);
}
END_TEST

START_TEST(properties_are_replaced_removed_checked_and_copied)
{
    static char large[32768];
    rmq_message *message, *copy;
    check_error(rmq_message_new("a b", &message), RMQ_ERR_INVALID, "a b");
    OK(rmq_message_new("T", &message));
    OK(rmq_message_set_property(message, "a", "1"));
    OK(rmq_message_set_delay_level(message, 3));
    OK(rmq_message_set_delay_ms(message, 5));
    OK(rmq_message_set_property(message, "b", rmq_message_property(message, "a")));
    OK(rmq_message_set_property(message, "a", NULL));
    check_error(rmq_message_set_property(message, "a", "x\2y"), RMQ_ERR_INVALID, "bytes 1 and 2");
    check_error(rmq_message_set_tag(message, "\xFF"), RMQ_ERR_INVALID, "UTF-8");
    check_error(rmq_message_set_keys(message, memset(large, 'k', sizeof large - 1)), RMQ_ERR_TOO_LARGE, "32767");
    OK(rmq_message_copy(message, &copy));
    rmq_message_free(message);
    struct buffer all = {0};
    const char *name, *value;
    for (size_t cursor = 0; rmq_message_next_property(copy, &cursor, &name, &value);)
        buffer_printf(&all, "%s=%s ", name, value);
    CHECK_SLICE(buffer_slice(&all), "TIMER_DELAY_MS=5 b=1 ");
    CHECK(!rmq_message_queue(copy) && !rmq_message_tag(copy));
    ck_assert_str_eq(rmq_message_body(copy), "");
    buffer_free(&all);
    rmq_message_free(copy);
}
END_TEST

UNIT_TESTS(a_bad_setting_is_named, settings_that_need_each_other_are_refused_alone,
           the_guide_has_each_setting_as_the_library_describes_it, properties_are_replaced_removed_checked_and_copied)
