/* The metrics of connected producers and consumers. */
#include "broker/clients/members.h"
#include "broker/stats/scrape.h"
#include "common/base/memory.h"

// clang-format off
static const struct metric
    producers = {.name = "rocketmq_producer_connections", METRIC_GAUGE, "Members of producer groups."},
    consumers = {.name = "rocketmq_consumer_connections", METRIC_GAUGE, "Members of a consumer group."};
// clang-format on

/* Copied under the members' lock, which pulls take too, and counted afterwards. */
struct member_row {
    size_t group_start, group_len;
    enum consume_type consume_type;
    enum language language;
    int32_t version;
};

struct member_rows {
    enum member_kind kind;
    struct buffer groups;
    struct member_row *items;
    size_t count, capacity;
};

static void copy_group(void *context, const struct group_view *group)
{
    struct member_rows *rows = context;
    struct member_row row = {0};
    if (rows->kind == MEMBER_CONSUMER) {
        row = (struct member_row){rows->groups.len, group->data.group.len, .consume_type = group->data.consume_type};
        buffer_add(&rows->groups, group->data.group);
    }
    rows->items = must_reserve(rows->items, &rows->capacity, rows->count + group->client_count, sizeof *rows->items);
    for (size_t i = 0; i < group->client_count; i++) {
        row.language = group->clients[i].language;
        row.version = group->clients[i].version;
        rows->items[rows->count++] = row;
    }
}

static int compare_rows(const void *first, const void *second)
{
    const struct member_row *a = first, *b = second;
    if (a->group_start != b->group_start)
        return a->group_start < b->group_start ? -1 : 1;
    int by_language = strcmp(language_name(a->language), language_name(b->language));
    return by_language ? by_language : (a->version > b->version) - (a->version < b->version);
}

static void add_series(struct broker *broker, struct scrape *scrape, const struct member_rows *rows,
                       const struct member_row *row, int64_t count)
{
    uint8_t digits[DECIMAL_BYTES_MAX], language[16];
    struct slice name = slice_of(language_name(row->language));
    name.len = MIN(name.len, sizeof language);
    for (size_t i = 0; i < name.len; i++)
        language[i] = name.data[i] >= 'A' && name.data[i] <= 'Z' ? name.data[i] | 0x20 : name.data[i];
    struct slice group = {slice_skip(buffer_slice(&rows->groups), row->group_start).data, row->group_len};
    scrape_add(scrape,
               LABELS({"language", {language, name.len}}, {"protocol_type", SLICE("remoting")},
                      {"version", {digits, (size_t)(put_decimal(digits, row->version) - digits)}},
                      /* A producer's list ends here. */
                      {rows->kind == MEMBER_CONSUMER ? "consumer_group" : NULL, group},
                      {"consume_mode", slice_of(row->consume_type == CONSUME_ACTIVELY ? "pull" : "push")},
                      {"is_system", label_is_system(broker, SLICE(""), group)}),
               count);
}

static void scrape_kind(struct broker *broker, struct scrape *scrape, enum member_kind kind)
{
    struct member_rows rows = {.kind = kind};
    members_visit(broker->members, kind, SLICE(""), copy_group, &rows);
    must_succeed(!rows.groups.failed);
    if (rows.count > 0)
        qsort(rows.items, rows.count, sizeof *rows.items, compare_rows);
    scrape_begin(scrape, kind == MEMBER_CONSUMER ? &consumers : &producers);
    for (size_t first = 0, next = 1; first < rows.count; next++) {
        if (next < rows.count && compare_rows(&rows.items[first], &rows.items[next]) == 0)
            continue;
        add_series(broker, scrape, &rows, &rows.items[first], (int64_t)(next - first));
        first = next;
    }
    buffer_free(&rows.groups);
    free(rows.items);
}

void scrape_clients(struct broker *broker, struct scrape *scrape)
{
    scrape_kind(broker, scrape, MEMBER_PRODUCER);
    scrape_kind(broker, scrape, MEMBER_CONSUMER);
}
