#include <stdlib.h>

#include "client/core/namespace.h"
#include "client/core/queues.h"
#include "common/base/buffer.h"
#include "tests/unit/unit.h"

static struct error err;

#define BROKERS                                                                               \
    "\"brokerDatas\":[{\"brokerName\":\"c\",\"brokerAddrs\":{1:\"c:1\"}},"                    \
    "{\"brokerName\":\"b\",\"brokerAddrs\":{\"2\":\"b:2\",\"0\":\"b:0\"},\"cluster\":\"X\"}," \
    "{\"brokerName\":\"a\",\"brokerAddrs\":{0:\"a:0\"}}]"
#define QUEUES(name, perm, read, write) \
    "{\"brokerName\":\"" name "\",\"perm\":" #perm ",\"readQueueNums\":" #read ",\"writeQueueNums\":" #write "}"
#define ROUTE BROKERS ",\"queueDatas\":[" QUEUES("c", 6, 1, 1) "," QUEUES("b", 6, 1, 2) "," QUEUES("a", 4, 2, 2) "]"

static void check_queues(const char *body, rmq_access access, const char *expected)
{
    struct route route;
    CHECK_OK(route_parse(slice_of(body), &route, &err));
    rmq_queue_list *list = queue_list_of_route(&route, "T", access);
    route_free(&route);
    struct buffer text = {0};
    for (size_t i = 0; i < list->count; i++)
        buffer_printf(&text, "%s%d ", list->items[i].broker, list->items[i].id);
    CHECK_SLICE(buffer_slice(&text), expected);
    buffer_free(&text);
    free(list);
}

START_TEST(writing_needs_a_master_and_permission_unless_an_order_is_set)
{
    check_queues("{" ROUTE "}", RMQ_READABLE, "a0 a1 b0 c0 ");
    check_queues("{" ROUTE "}", RMQ_WRITABLE, "b0 b1 ");
    check_queues("{" ROUTE ",\"orderTopicConf\":\"c:2;a:1\"}", RMQ_WRITABLE, "c0 c1 a0 ");
}
END_TEST

START_TEST(cluster_info_lists_brokers_and_members_in_order)
{
    struct route info;
    CHECK_OK(cluster_info_parse(SLICE("{\"brokerAddrTable\":{\"b\":{\"brokerName\":\"b\",\"cluster\":\"X\","
                                      "\"brokerAddrs\":{2:\"s:2\",1:\"s:1\"}}}}"),
                                &info, &err));
    const struct route_broker *broker = route_find(&info, "b");
    ck_assert_str_eq(broker->cluster, "X");
    ck_assert_str_eq(route_master_or_slave(broker), "s:1");
    CHECK(!route_address(broker, MASTER_ID) && !route_find(&info, "a"));
    route_free(&info);
}
END_TEST

START_TEST(a_malformed_route_is_damaged)
{
    static const char *const cases[][2] = {
        {"{" BROKERS "}", "queueDatas is missing"},
        {"{" BROKERS ",\"queueDatas\":[" QUEUES("a", 6, 2147483647, 1) "]}", "past 262144"},
        {"{" BROKERS ",\"queueDatas\":[" QUEUES("a", 6, 1, -1) "]}", "negative"},
        {"{" ROUTE ",\"orderTopicConf\":\"a\"}", "no queue count"},
        {"{\"queueDatas\":[],\"brokerDatas\":[{\"brokerName\":\"a\"},{\"brokerName\":\"a\"}]}", "twice"},
        {"{\"queueDatas\":[],\"brokerDatas\":[{\"brokerName\":\"a\",\"brokerAddrs\":{\"x\":\"a:0\"}}]}", "broker id"},
        {"{\"queueDatas\":[],\"brokerDatas\":[7]}", "broker name"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct route route;
        CHECK_FAILS(route_parse(slice_of(cases[i][0]), &route, &err), cases[i][1]);
        CHECK(err.kind == ERR_DAMAGED);
    }
}
END_TEST

START_TEST(a_namespace_goes_after_the_retry_prefix_and_not_on_system_topics)
{
    static const char *const cases[][2] = {{"T", "ns%T"},           {"%RETRY%g", "%RETRY%ns%g"},
                                           {"%DLQ%g", "%DLQ%ns%g"}, {"nsT", "ns%nsT"},
                                           {"TBW102", "TBW102"},    {"X_REPLY_TOPIC", "X_REPLY_TOPIC"}};
    struct name name, again;
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        CHECK_OK(namespace_topic("ns", cases[i][0], &name, &err) && namespace_topic("ns", name.text, &again, &err));
        ck_assert_str_eq(again.text, cases[i][1]);
        ck_assert_str_eq(namespace_strip("ns", slice_of(name.text), &again), cases[i][0]);
    }
    char longest[TOPIC_BYTES_MAX + 1] = "";
    memset(longest, 'a', TOPIC_BYTES_MAX);
    CHECK_OK(namespace_topic(NULL, longest, &name, &err));
    CHECK_FAILS(namespace_topic("ns", longest, &name, &err), "127");
}
END_TEST

UNIT_TESTS(writing_needs_a_master_and_permission_unless_an_order_is_set,
           cluster_info_lists_brokers_and_members_in_order, a_malformed_route_is_damaged,
           a_namespace_goes_after_the_retry_prefix_and_not_on_system_topics)
