#include "broker/access/networks.h"
#include "tests/unit/unit.h"

static struct error err;

static bool contains(const char *pattern, const char *ip)
{
    struct networks networks = {0};
    struct host host;
    CHECK_OK(networks_add(&networks, slice_of(pattern), &err));
    CHECK(host_parse_ip(slice_of(ip), &host));
    bool found = networks_contain(&networks, &host);
    networks_free(&networks);
    return found;
}

START_TEST(each_spelling_has_its_members_and_no_neighbour)
{
    static const char *const cases[][3] = {
        /* pattern, a member, a stranger */
        {"10.0.0.1", "10.0.0.1", "10.0.0.10"},
        {"10.0.0.77/28", "10.0.0.64", "10.0.0.80"},
        {"0.0.0.0/0", "255.255.255.255", "::1"},
        {"10.1.*.*", "10.1.255.0", "10.2.0.0"},
        {"10.0.0.5-100", "10.0.0.100", "10.0.0.4"},
        {"10.0.1-3.*", "10.0.3.255", "10.0.4.0"},
        {"10.0.0.{1, 22}", "10.0.0.22", "10.0.0.2"},
        {"10.0.0.1, 10.0.0.3", "10.0.0.3", "10.0.0.2"},
        {"2001:db8::/33", "2001:db8:7fff::1", "2001:db8:8000::"},
        {"2001:db8::5:*", "2001:db8::5:ffff", "2001:db8::6:0"},
        {"::f0-210", "::1ff", "::ef"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++)
        ck_assert_msg(contains(cases[i][0], cases[i][1]) && !contains(cases[i][0], cases[i][2]), "%s", cases[i][0]);
    CHECK(contains("*", "1.2.3.4") && contains("*", "::2"));
}
END_TEST

START_TEST(what_is_not_understood_is_refused)
{
    static const char *const cases[] = {"",          "host",   "10.0.0",     "10.0.*",       "10.0.0.1.", "10.0.0.256",
                                        "10.0.0.0/", "::/129", "10.0.0.9-1", "10.0.0.1-2-3", "10.0.0.{}", "10.0.0.{1"};
    struct networks networks = {0};
    for (size_t i = 0; i < ARRAY_LEN(cases); i++)
        CHECK_FAILS(networks_add(&networks, slice_of(cases[i]), &err), "neither an IP address nor a range");
    networks_free(&networks);
}
END_TEST

UNIT_TESTS(each_spelling_has_its_members_and_no_neighbour, what_is_not_understood_is_refused)
