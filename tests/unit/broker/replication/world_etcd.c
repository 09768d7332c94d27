/* The simulated etcd, and the network on the way to it. */
#include "tests/unit/broker/replication/world.h"
#include "tests/unit/unit.h"

enum {
    CALL_LIMIT_MS = TIMEOUT_MS / 3,
    LATE_MS_MAX = 3 * TIMEOUT_MS
};

static int64_t late_ms(struct world *world)
{
    return world->now_ms + 1 + (int64_t)unit_random(&world->seed, LATE_MS_MAX);
}

void etcd_submit(void *context, const struct group_request *request)
{
    struct node *node = context;
    struct world *world = node->world;
    struct call *call = world->calls;
    for (; call->apply_ms || call->answer_ms; call++)
        WORLD_CHECK(world, call + 1 < world->calls + CALLS_MAX);
    call->node = node;
    call->life = node->life;
    call->request = *request;
    call->has_view = false;
    call->apply_ms = call->answer_ms = world->now_ms + 1;
    bool is_cut = world->now_ms < MAX(node->cut_from_etcd_until_ms, world->etcd_down_until_ms);
    call->fails = is_cut || (world->is_unruly && unit_random(&world->seed, request->swaps ? 3 : 20) == 0);
    if (!call->fails)
        return;
    call->answer_ms = world->now_ms + 1 + (int64_t)unit_random(&world->seed, CALL_LIMIT_MS);
    uint64_t fate = unit_random(&world->seed, 4);
    if (is_cut || fate == 0)
        call->apply_ms = 0;
    else if (fate > 1)
        call->apply_ms = late_ms(world);
}

static void apply(struct world *world, struct call *call)
{
    const struct group_request *request = &call->request;
    struct group_view *etcd = &world->etcd;
    if (etcd->lease && request->renewed_lease == etcd->lease)
        world->lease_end_ms = world->now_ms + TIMEOUT_MS;
    if (request->swaps && request->revision == etcd->revision) {
        WORLD_CHECK(world, request->group.term >= etcd->group.term && group_in_sync_count(&request->group) > 0);
        etcd->revision = ++world->serial;
        etcd->group = request->group;
        if (request->lease_change != LEASE_KEEP) {
            etcd->lease = request->lease_change == LEASE_TAKE ? ++world->serial : 0;
            world->lease_end_ms = world->now_ms + TIMEOUT_MS;
        }
    }
    if (!call->has_view && !call->fails)
        call->view = *etcd;
    bool repeats = world->is_unruly && !call->has_view && unit_random(&world->seed, 20) == 0;
    call->has_view = true;
    call->apply_ms = repeats ? late_ms(world) : 0;
}

static void answer(struct world *world, struct call *call)
{
    struct node *node = call->node;
    bool is_awaited = node->is_running && node->life == call->life;
    if (is_awaited && world->now_ms < node->paused_until_ms)
        return;
    call->answer_ms = 0;
    if (!is_awaited)
        return;
    if (call->fails)
        election_take_failure(&node->election, &(struct error){.kind = ERR_TIMEOUT, .text = "no answer"});
    else
        election_take_view(&node->election, &call->view, world->now_ms);
    node->due_ms = 0;
}

void etcd_step(struct world *world)
{
    if (world->now_ms < world->etcd_down_until_ms) /* A new leader of etcd renews every lease. */
        world->lease_end_ms = world->now_ms + TIMEOUT_MS;
    if (world->now_ms >= world->lease_end_ms || (world->is_unruly && unit_random(&world->seed, 300) == 0))
        world->etcd.lease = 0;
    for (struct call *call = world->calls; call < world->calls + CALLS_MAX; call++) {
        if (call->apply_ms && world->now_ms >= call->apply_ms)
            apply(world, call);
        if (call->answer_ms && world->now_ms >= call->answer_ms)
            answer(world, call);
    }
}
