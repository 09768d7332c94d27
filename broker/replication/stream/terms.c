#include "broker/replication/stream/terms.h"

#include <string.h>

bool terms_add(struct terms *terms, struct term term)
{
    int64_t last_start = terms->count ? terms->items[terms->count - 1].start : 0;
    if (terms->count == TERMS_MAX || term.number <= terms_last(terms) || term.start < last_start)
        return false;
    terms->items[terms->count++] = term;
    return true;
}

void terms_begin(struct terms *terms, int64_t number, int64_t log_end)
{
    while (terms->count && terms->items[terms->count - 1].start >= log_end)
        terms->count--;
    if (terms->count == TERMS_MAX)
        memmove(terms->items, terms->items + 1, --terms->count * sizeof *terms->items);
    ASSERT(terms_add(terms, (struct term){number, log_end}));
}

/* The end of the first `count` terms. */
static int64_t end_after(const struct terms *terms, size_t count, int64_t log_end)
{
    return count < terms->count ? MIN(terms->items[count].start, log_end) : log_end;
}

int64_t terms_common_end(const struct terms *own, int64_t own_end, const struct terms *master, int64_t master_end)
{
    size_t own_count = own->count, master_count = master->count;
    while (own_count && master_count) {
        const struct term *ours = &own->items[own_count - 1], *theirs = &master->items[master_count - 1];
        if (ours->number == theirs->number && ours->start == theirs->start)
            return MIN(end_after(own, own_count, own_end), end_after(master, master_count, master_end));
        if (ours->number > theirs->number)
            own_count--;
        else
            master_count--;
    }
    return master->count == TERMS_MAX ? 0 : MIN(end_after(own, 0, own_end), end_after(master, 0, master_end));
}
