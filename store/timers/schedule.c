#include "store/timers/schedule.h"

#include "common/base/memory.h"

enum {
    CHILDREN = 4, /* They fill a cache line, and halve the depth of the heap. */
    KEPT_CAPACITY = 4096
};

struct scheduled {
    int64_t due_ms;
    int64_t place; /* Twice the offset, plus 1 for a recall. */
};

static bool comes_before(struct scheduled a, struct scheduled b)
{
    return a.due_ms < b.due_ms || (a.due_ms == b.due_ms && a.place < b.place);
}

void schedule_free(struct schedule *schedule)
{
    free(schedule->items);
    *schedule = (struct schedule){0};
}

static void push(struct schedule *schedule, struct scheduled item)
{
    size_t at = schedule->count++;
    for (; at > 0 && comes_before(item, schedule->items[(at - 1) / CHILDREN]); at = (at - 1) / CHILDREN)
        schedule->items[at] = schedule->items[(at - 1) / CHILDREN];
    schedule->items[at] = item;
}

void schedule_add(struct schedule *schedule, const struct timer *timer)
{
    schedule->items = must_reserve(schedule->items, &schedule->capacity, schedule->count + 1, sizeof *schedule->items);
    push(schedule, (struct scheduled){timer->due_ms, timer->offset * 2 + timer->is_recall});
}

int64_t schedule_next_due_ms(const struct schedule *schedule)
{
    return schedule->count ? schedule->items[0].due_ms : INT64_MAX;
}

struct timer schedule_take(struct schedule *schedule)
{
    ASSERT(schedule->count > 0);
    struct scheduled *items = schedule->items, first = items[0], last = items[--schedule->count];
    size_t at = 0;
    for (size_t child; (child = at * CHILDREN + 1) < schedule->count;) {
        size_t earliest = child;
        for (size_t i = child + 1; i < MIN(child + CHILDREN, schedule->count); i++)
            if (comes_before(items[i], items[earliest]))
                earliest = i;
        if (!comes_before(items[earliest], last))
            break;
        items[at] = items[earliest];
        at = earliest;
    }
    items[at] = last;
    if (schedule->capacity > KEPT_CAPACITY && schedule->count < schedule->capacity / 4) {
        schedule->capacity /= 2;
        schedule->items = must(realloc(items, schedule->capacity * sizeof *items));
    }
    return (struct timer){first.place / 2, first.due_ms, first.place % 2};
}

void schedule_drop_below(struct schedule *schedule, int64_t offset)
{
    size_t old_count = schedule->count;
    schedule->count = 0;
    for (size_t i = 0; i < old_count; i++)
        if (schedule->items[i].place / 2 >= offset)
            push(schedule, schedule->items[i]);
}
