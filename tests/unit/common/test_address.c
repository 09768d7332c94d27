#include "common/system/address.h"
#include "tests/unit/unit.h"

static struct error err;

START_TEST(every_spelling_of_an_address_is_split)
{
    static const char *const cases[][2] = {
        {"mq.example:9876", "mq.example"},           {"10.0.0.1:9876", "10.0.0.1"},           {"[::1]:9876", "::1"},
        {"0:0:0:0:0:0:0:1:9876", "0:0:0:0:0:0:0:1"}, {"[fe80::1%eth0]:9876", "fe80::1%eth0"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct slice name;
        uint16_t port;
        CHECK_OK(address_split(slice_of(cases[i][0]), &name, &port, &err));
        CHECK_SLICE(name, cases[i][1]);
        CHECK(port == 9876);
    }
}
END_TEST

START_TEST(a_bad_address_is_refused_with_its_cause)
{
    static const char *const cases[][2] = {
        {"", "no port"},
        {"host", "no port"},
        {"[::1]", "no port"},
        {"host:0", "1 to 65535"},
        {"h:65536", "65535"},
        {":9876", "no valid host"},
        {"::1", "no valid host"},
        {"http://h:80", "no valid host"},
        {"a b:1", "no valid host"},
    };
    struct slice name;
    uint16_t port;
    for (size_t i = 0; i < ARRAY_LEN(cases); i++)
        CHECK_FAILS(address_split(slice_of(cases[i][0]), &name, &port, &err), cases[i][1]);
}
END_TEST

START_TEST(a_host_keeps_its_meaning_through_text_and_sockets)
{
    static const char *const cases[][2] = {{"127.0.0.9:1", "127.0.0.9:1"},
                                           {"0:0:0:0:0:0:0:1:65535", "[::1]:65535"},
                                           {"[::ffff:127.0.0.1]:2", "127.0.0.1:2"}};
    struct host host, back;
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct sockaddr_storage address;
        CHECK(host_parse(slice_of(cases[i][0]), &host) && host_is_loopback(&host) && !host_is_any(&host));
        host_to_sockaddr(&host, &address);
        CHECK(host_from_sockaddr((struct sockaddr *)&address, &back) && host_equal(&host, &back));
        CHECK_SLICE(slice_of(HOST_TEXT(&back)), cases[i][1]);
    }
    CHECK(!host_parse(SLICE("localhost:1"), &host) && !host_parse_ip(SLICE("1.2.3.4\0"), &host));
    CHECK(host_parse_ip(SLICE("::"), &host) && host_is_any(&host) && !host_is_loopback(&host));
}
END_TEST

START_TEST(localhost_resolves_to_ipv4_first)
{
    struct host hosts[RESOLVED_HOSTS_MAX];
    size_t count;
    CHECK_OK(address_resolve(SLICE("localhost"), 80, hosts, &count, &err));
    CHECK_SLICE(slice_of(HOST_TEXT(&hosts[0])), "127.0.0.1:80");
    CHECK_FAILS(address_resolve(SLICE("a b"), 80, hosts, &count, &err), "not a host name");
}
END_TEST

UNIT_TESTS(every_spelling_of_an_address_is_split, a_bad_address_is_refused_with_its_cause,
           a_host_keeps_its_meaning_through_text_and_sockets, localhost_resolves_to_ipv4_first)
