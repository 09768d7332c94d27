#include "broker/clients/subscriptions.h"
#include "common/message/hash.h"
#include "tests/unit/unit.h"

static struct error err;

static struct consumer_data member(struct subscription *room, const char *topic, const char *tags, int64_t version)
{
    *room = (struct subscription){slice_of(topic), SLICE("TAG"), slice_of(tags), version};
    return (struct consumer_data){.subscriptions = room, .subscription_count = 1};
}

static uint64_t digest(const char *topic, const char *tags)
{
    struct subscription room;
    struct consumer_data data = member(&room, topic, tags, 0);
    return subscriptions_digest(&data);
}

START_TEST(spelling_and_order_of_tags_make_no_conflict)
{
    CHECK(digest("T", "A || B") == digest("T", "B||A "));
    CHECK(digest("T", "*") == digest("T", ""));
    CHECK(digest("T", "A") != digest("T", "B") && digest("T", "A") != digest("T", "*"));
    CHECK(digest("T", "*") != digest("U", "*"));
}
END_TEST

static bool update(struct subscriptions *set, const char *topic, const char *tags, int64_t version, bool all_agree)
{
    struct filter_cache *cache = filter_cache_create();
    struct subscription room;
    struct consumer_data data = member(&room, topic, tags, version);
    bool changed = subscriptions_update(set, &data, all_agree, cache);
    filter_cache_free(cache);
    return changed;
}

static void expect(const struct subscriptions *set, const char *tag, int64_t expected_version)
{
    struct filter *filter = NULL;
    int64_t version = 0;
    CHECK_OK(subscriptions_find(set, SLICE("T"), &filter, &version, &err));
    CHECK(filter && filter_accepts_tag(filter, java_hash(0, slice_of(tag))) && version == expected_version);
    filter_release(filter);
}

START_TEST(an_older_version_wins_only_once_all_members_agree)
{
    struct subscriptions set = {0};
    CHECK(update(&set, "T", "A", 2000000, true)); /* As Go counts. */
    CHECK(!update(&set, "T", "B", 3, false));
    expect(&set, "A", 2000000);
    CHECK(!update(&set, "T", "B", 3, true));
    expect(&set, "B", 2000000);

    CHECK(update(&set, "U", "*", 4, true));
    struct filter *filter;
    int64_t version;
    CHECK_FAILS(subscriptions_find(&set, SLICE("T"), &filter, &version, &err), "does not subscribe");
    subscriptions_free(&set);
    CHECK(set.bytes == 0);
}
END_TEST

UNIT_TESTS(spelling_and_order_of_tags_make_no_conflict, an_older_version_wins_only_once_all_members_agree)
