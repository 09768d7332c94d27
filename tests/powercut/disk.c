#include "tests/powercut/disk.h"

#include <stdio.h>

#include "common/base/memory.h"

struct machine machine;

/* SplitMix64. */
uint64_t random_below(uint64_t bound)
{
    uint64_t mixed = machine.seed += UINT64_C(0x9E3779B97F4A7C15);
    mixed = (mixed ^ mixed >> 30) * UINT64_C(0xBF58476D1CE4E5B9);
    mixed = (mixed ^ mixed >> 27) * UINT64_C(0x94D049BB133111EB);
    return (mixed ^ mixed >> 31) % bound;
}

static void *copy_of(const void *bytes, size_t len)
{
    void *copy = must_alloc(len);
    put_slice(copy, (struct slice){bytes, len});
    return copy;
}

static struct names copy_names(const struct names *names)
{
    return (struct names){copy_of(names->items, names->count * sizeof *names->items), names->count, names->count};
}

static void free_world(struct world *world)
{
    for (size_t i = 0; i < world->count; i++) {
        struct node *node = world->nodes[i];
        void *parts[] = {node->data,   node->synced, node->lost, node->names.items, node->synced_names.items,
                         node->changes};
        for (size_t part = 0; part < ARRAY_LEN(parts); part++)
            free(parts[part]);
        free(node);
    }
    free(world->nodes);
    *world = (struct world){0};
}

int node_create(bool is_folder)
{
    struct world *world = &machine.world;
    world->nodes = must_reserve(world->nodes, &world->capacity, world->count + 1, sizeof(struct node *));
    struct node *node = world->nodes[world->count] = must_alloc(sizeof *node);
    node->is_folder = is_folder;
    node->modified_ms = machine.now_ms;
    return (int)world->count++;
}

void machine_boot(uint64_t seed)
{
    machine = (struct machine){
        .seed = seed, .now_ms = 1800000000000, .countdown = INT64_MAX, .ignored_syncs = machine.ignored_syncs};
    node_create(true);
}

void machine_free(void)
{
    free_world(&machine.world);
    free_world(&machine.aftermath);
}

static void *grow_zeroed(void *bytes, size_t from, size_t to)
{
    uint8_t *grown = must(realloc(bytes, to));
    memset(grown + from, 0, to - from);
    return grown;
}

void node_reserve(struct node *node, size_t bytes)
{
    size_t old = node->capacity, capacity = (bytes / SECTOR_BYTES + 1) * SECTOR_BYTES;
    if (bytes <= old)
        return;
    node->data = grow_zeroed(node->data, old, capacity);
    node->synced = grow_zeroed(node->synced, old, capacity);
    node->lost = grow_zeroed(node->lost, old / SECTOR_BYTES, capacity / SECTOR_BYTES);
    node->capacity = capacity;
}

void node_resize(struct node *node, size_t size)
{
    node_reserve(node, size);
    if (size < node->size)
        memset(node->data + size, 0, node->size - size);
    node->size = size;
}

void node_write(struct node *node, size_t position, struct slice bytes)
{
    if (bytes.len == 0)
        return;
    node_resize(node, MAX(node->size, position + bytes.len));
    if (bytes.data)
        memcpy(node->data + position, bytes.data, bytes.len);
    else
        memset(node->data + position, 0, bytes.len);
    for (size_t sector = position / SECTOR_BYTES; sector * SECTOR_BYTES < position + bytes.len; sector++)
        node->lost[sector] = false;
    node->modified_ms = machine.now_ms;
}

static void write_back(struct node *node, size_t sector)
{
    if (!node->lost[sector])
        memcpy(node->synced + sector * SECTOR_BYTES, node->data + sector * SECTOR_BYTES, SECTOR_BYTES);
}

void node_sync(struct node *node, size_t from, size_t to)
{
    for (size_t sector = from / SECTOR_BYTES; sector * SECTOR_BYTES < MIN(to, node->capacity); sector++)
        write_back(node, sector);
    node->synced_size = node->size;
    if (node->change_count) {
        free(node->synced_names.items);
        node->synced_names = copy_names(&node->names);
        node->change_count = 0;
    }
}

void node_fail_sync(struct node *node)
{
    for (size_t sector = 0; sector < node->capacity / SECTOR_BYTES; sector++) {
        if (chance(50))
            write_back(node, sector);
        node->lost[sector] = true;
    }
}

static struct name *names_find(const struct names *names, const char *text)
{
    for (size_t i = 0; i < names->count; i++) {
        if (strcmp(names->items[i].text, text) == 0)
            return &names->items[i];
    }
    return NULL;
}

static void names_apply(struct names *names, const struct change *change)
{
    const char *texts[] = {change->removed.text, change->added.text};
    for (size_t i = 0; i < ARRAY_LEN(texts); i++) {
        struct name *old = names_find(names, texts[i]);
        if (old)
            *old = names->items[--names->count];
    }
    if (change->added.text[0]) {
        names->items = must_reserve(names->items, &names->capacity, names->count + 1, sizeof *names->items);
        names->items[names->count++] = change->added;
    }
}

int folder_find(const struct node *folder, const char *name)
{
    const struct name *found = names_find(&folder->names, name);
    return found ? found->node : NO_NODE;
}

void folder_change(struct node *folder, const char *added, int node, const char *removed)
{
    struct change change = {.added.node = node};
    snprintf(change.added.text, sizeof change.added.text, "%s", added ? added : "");
    snprintf(change.removed.text, sizeof change.removed.text, "%s", removed ? removed : "");
    int gone[] = {folder_find(folder, change.added.text), folder_find(folder, change.removed.text)};
    for (size_t i = 0; i < ARRAY_LEN(gone); i++) {
        if (gone[i] != NO_NODE)
            machine.world.nodes[gone[i]]->links--;
    }
    if (added)
        machine.world.nodes[node]->links++;
    names_apply(&folder->names, &change);
    folder->changes =
        must_reserve(folder->changes, &folder->change_capacity, folder->change_count + 1, sizeof *folder->changes);
    folder->changes[folder->change_count++] = change;
}

bool machine_tick(void)
{
    struct node *node = machine.world.nodes[random_below(machine.world.count)];
    if (node->capacity)
        write_back(node, random_below(node->capacity / SECTOR_BYTES));
    return --machine.countdown == 0;
}

/* Copies what a name leads to, or could lead to after a power cut, into the aftermath. `map` has each copy's number
 * + 1. */
static int carry_over(int number, int *map)
{
    struct world *next = &machine.aftermath;
    if (map[number])
        return map[number] - 1;
    struct node *node = copy_of(machine.world.nodes[number], sizeof *node);
    next->nodes = must_reserve(next->nodes, &next->capacity, next->count + 1, sizeof(struct node *));
    next->nodes[next->count] = node;
    map[number] = (int)++next->count;
    node->data = copy_of(node->data, node->capacity);
    node->synced = copy_of(node->synced, node->capacity);
    node->lost = copy_of(node->lost, node->capacity / SECTOR_BYTES);
    node->names = copy_names(&node->names);
    node->synced_names = copy_names(&node->synced_names);
    node->changes = copy_of(node->changes, node->change_count * sizeof *node->changes);
    node->change_capacity = node->change_count;
    for (size_t i = 0; i < node->names.count; i++)
        node->names.items[i].node = carry_over(node->names.items[i].node, map);
    for (size_t i = 0; i < node->synced_names.count; i++)
        node->synced_names.items[i].node = carry_over(node->synced_names.items[i].node, map);
    for (size_t i = 0; i < node->change_count; i++) {
        if (node->changes[i].added.text[0])
            node->changes[i].added.node = carry_over(node->changes[i].added.node, map);
    }
    return map[number] - 1;
}

static void lose_unsynced(struct node *node, unsigned kept_percent)
{
    for (size_t sector = 0; sector < node->capacity / SECTOR_BYTES; sector++) {
        if (chance(kept_percent))
            write_back(node, sector);
        node->lost[sector] = false;
    }
    node->size = node->synced_size = chance(kept_percent) ? node->size : node->synced_size;
    memset(node->synced + node->size, 0, node->capacity - node->size);
    memcpy(node->data, node->synced, node->capacity);
    for (size_t i = 0; i < node->change_count; i++) {
        if (chance(kept_percent))
            names_apply(&node->synced_names, &node->changes[i]);
    }
    free(node->names.items);
    node->names = copy_names(&node->synced_names);
    node->change_count = 0;
    node->links = 0;
}

void machine_strike(void)
{
    static const unsigned kept_percents[] = {0, 20, 50, 50, 80, 95};
    if (machine.has_struck)
        return;
    machine.has_struck = true;
    int *map = must_alloc(machine.world.count * sizeof *map);
    carry_over(0, map);
    free(map);
    if (machine.disaster == DISASTER_KILL)
        return;
    const struct world *next = &machine.aftermath;
    unsigned kept_percent = kept_percents[random_below(ARRAY_LEN(kept_percents))];
    for (size_t i = 0; i < next->count; i++)
        lose_unsynced(next->nodes[i], kept_percent);
    for (size_t i = 0; i < next->count; i++) {
        for (size_t name = 0; name < next->nodes[i]->names.count; name++)
            next->nodes[next->nodes[i]->names.items[name].node]->links++;
    }
}

void machine_reboot(void)
{
    ASSERT(machine.has_struck);
    free_world(&machine.world);
    machine.world = machine.aftermath;
    machine.aftermath = (struct world){0};
    machine.has_struck = false;
    machine.countdown = INT64_MAX;
}
