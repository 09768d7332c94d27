#include <stdio.h>

#include "common/base/buffer.h"
#include "common/base/heap.h"
#include "common/base/table.h"
#include "tests/unit/unit.h"

struct item {
    char key[16];
    bool present;
    int visits;
    struct heap_node node;
};

static struct item items[500];

static struct slice key_of(size_t index)
{
    snprintf(items[index].key, sizeof items[index].key, "key-%zu", index);
    return slice_of(items[index].key);
}

START_TEST(table_agrees_with_a_plain_array)
{
    struct table table = {0};
    uint64_t seed = 1;
    for (int step = 0; step < 50000; step++) {
        size_t i = unit_random(&seed, ARRAY_LEN(items));
        CHECK(table_find(&table, key_of(i)) == (items[i].present ? &items[i] : NULL));
        CHECK(items[i].present ? table_remove(&table, key_of(i)) == &items[i]
                               : table_insert(&table, key_of(i), &items[i]));
        items[i].present = !items[i].present;
    }
    table_free(&table);
}
END_TEST

START_TEST(table_loop_visits_each_value_once_while_removing)
{
    for (size_t count = 0; count < 200; count++) {
        struct table table = {0};
        for (size_t i = 0; i < count; i++) {
            items[i].visits = 0;
            CHECK(table_insert(&table, key_of(i), &items[i]));
        }
        TABLE_FOREACH(struct item, item, &table) {
            item->visits++;
            if ((item - items) % 2)
                table_remove(&table, slice_of(item->key));
        }
        for (size_t i = 0; i < count; i++)
            CHECK(items[i].visits == 1);
        CHECK(table.count == (count + 1) / 2);
        table_free(&table);
    }
}
END_TEST

START_TEST(heap_yields_the_lowest_key_after_any_removal)
{
    struct heap heap = {0};
    uint64_t seed = 2;
    for (int step = 0; step < 5000; step++) {
        struct item *item = &items[unit_random(&seed, ARRAY_LEN(items))];
        if (item->present) {
            heap_remove(&heap, &item->node);
        } else {
            item->node.key = (int64_t)unit_random(&seed, 1000);
            CHECK(heap_add(&heap, &item->node));
        }
        item->present = !item->present;
        for (size_t i = 0; i < ARRAY_LEN(items); i++)
            CHECK(!items[i].present || heap_first(&heap)->key <= items[i].node.key);
    }
    heap_free(&heap);
}
END_TEST

START_TEST(buffer_remembers_a_failed_allocation)
{
    struct buffer buffer = {0};
    buffer_printf(&buffer, "%s=", "n");
    ck_assert_ptr_null(buffer_reserve(&buffer, SIZE_MAX - 1));
    buffer_add_decimal(&buffer, -7);
    buffer_add_json_escaped(&buffer, SLICE("\"\\\x01"));
    buffer_consume(&buffer, 1);
    CHECK_SLICE(buffer_slice(&buffer), "=-7\\\"\\\\\\u0001");
    ck_assert(buffer.failed);
    buffer_free(&buffer);
}
END_TEST

UNIT_TESTS(table_agrees_with_a_plain_array, table_loop_visits_each_value_once_while_removing,
           heap_yields_the_lowest_key_after_any_removal, buffer_remembers_a_failed_allocation)
