#include "tests/unit/broker/replication/world.h"

#include "common/base/memory.h"
#include "tests/unit/unit.h"

struct world *world_create(uint64_t seed, size_t node_count, size_t in_sync_min, bool flushes)
{
    struct world *world = must_alloc(sizeof *world);
    world->seed = world->first_seed = seed;
    world->now_ms = 100000;
    world->node_count = node_count;
    world->in_sync_min = in_sync_min;
    world->flushes = flushes;
    for (struct node *node = world->nodes; node < world->nodes + node_count; node++) {
        node->world = world;
        node->token = (uint64_t)++world->serial;
        node->is_whole = true;
    }
    return world;
}

void world_free(struct world *world)
{
    for (size_t i = 0; i < NODES_MAX; i++)
        for (size_t j = 0; j < NODES_MAX; j++)
            wire_free(&world->wires[i][j]);
    free(world);
}

static bool is_in_set(const struct group *group, const struct node *node)
{
    const struct member *member = group_find(group, node->token);
    return member && member->is_in_sync;
}

static bool holds_all(const struct world *world, const struct node *node)
{
    return !world->acknowledged_count || fake_log_holds(&node->log, world->newest.offset, world->newest.number);
}

bool world_has_other_holder(const struct world *world, const struct node *victim)
{
    for (const struct node *node = world->nodes; node < world->nodes + world->node_count; node++) {
        bool stays = node != victim && is_in_set(&world->etcd.group, node) && holds_all(world, node);
        for (const struct call *call = world->calls; stays && call < world->calls + CALLS_MAX; call++)
            stays = !call->apply_ms || !call->request.swaps || is_in_set(&call->request.group, node);
        if (stays)
            return true;
    }
    return false;
}

static void check_promises(struct world *world)
{
    bool is_held = world->etcd.revision == 0;
    for (struct node *node = world->nodes; node < world->nodes + world->node_count; node++) {
        if (is_in_set(&world->etcd.group, node)) {
            WORLD_CHECK(world, !node->is_whole || holds_all(world, node));
            is_held |= holds_all(world, node);
        }
        bool is_deposed = node->is_serving && terms_last(&node->terms) < world->etcd.group.term &&
                          world->now_ms >= node->paused_until_ms;
        node->deposed_ms = is_deposed ? node->deposed_ms + STEP_MS : 0;
        WORLD_CHECK(world, node->deposed_ms < 10 * (int64_t)TIMEOUT_MS); /* Far less than a queue lock lasts. */
    }
    WORLD_CHECK(world, is_held);
}

void world_step(struct world *world)
{
    world->now_ms += STEP_MS;
    etcd_step(world);
    size_t first = (size_t)unit_random(&world->seed, world->node_count);
    for (size_t i = 0; i < world->node_count; i++)
        node_step(&world->nodes[(first + i) % world->node_count]);
    check_promises(world);
}

void world_run(struct world *world, int64_t duration_ms)
{
    for (int64_t end_ms = world->now_ms + duration_ms; world->now_ms < end_ms;)
        world_step(world);
}

struct node *world_master(struct world *world)
{
    for (struct node *node = world->nodes; node < world->nodes + world->node_count; node++)
        if (node->is_serving && terms_last(&node->terms) == world->etcd.group.term)
            return node;
    return NULL;
}

void world_check_agreement(const struct world *world)
{
    for (size_t i = 1; i < world->node_count; i++)
        WORLD_CHECK(world, fake_log_equal(&world->nodes[0].log, &world->nodes[i].log));
    for (const struct write *write = world->acknowledged; write < world->acknowledged + world->acknowledged_count;
         write++)
        WORLD_CHECK(world, fake_log_holds(&world->nodes[0].log, write->offset, write->number));
}
