/* Failover on simulated time. RMQ_SCHEDULES=100000 runs more of the seeded schedules. */
#include <stdlib.h>

#include "tests/unit/broker/replication/world.h"
#include "tests/unit/unit.h"

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define SCHEDULES 100
#else
#define SCHEDULES 3000
#endif

enum {
    FAULT_STEPS = 600,
    HEALING_MS = 8 * TIMEOUT_MS
};

/* Its first node is the master, and all are in sync. */
static struct world *formed_group(size_t node_count, size_t in_sync_min)
{
    struct world *world = world_create(1, node_count, in_sync_min, false);
    for (size_t i = 0; i < node_count; i++) {
        node_start(&world->nodes[i]);
        world_run(world, TIMEOUT_MS);
    }
    CHECK(world_master(world) == &world->nodes[0] && group_in_sync_count(&world->etcd.group) == node_count);
    return world;
}

static bool write_is_acknowledged(struct node *node, int64_t within_ms)
{
    size_t before = node->world->acknowledged_count;
    node_write(node);
    world_run(node->world, within_ms);
    return node->world->acknowledged_count > before;
}

START_TEST(a_slave_serves_within_three_seconds_of_a_kill_a_pause_or_a_partition)
{
    for (int fault = 0; fault < 3; fault++) {
        struct world *world = formed_group(2, 1);
        struct node *old = &world->nodes[0], *new = &world->nodes[1];
        if (fault == 0)
            node_kill(old);
        else if (fault == 1)
            old->paused_until_ms = INT64_MAX;
        else
            old->cut_from_peers_until_ms = old->cut_from_etcd_until_ms = INT64_MAX;
        CHECK(!write_is_acknowledged(old, 3000 - STEP_MS));
        CHECK(write_is_acknowledged(new, STEP_MS));
        world_free(world);
    }
}
END_TEST

START_TEST(without_etcd_the_master_serves_exactly_while_its_slave_follows)
{
    struct world *world = formed_group(2, 1);
    struct node *master = &world->nodes[0], *slave = &world->nodes[1];
    world->etcd_down_until_ms = INT64_MAX;
    world_run(world, 60000);
    CHECK(write_is_acknowledged(master, 500));
    slave->paused_until_ms = world->now_ms + 20000;
    CHECK(!write_is_acknowledged(master, 19000));
    CHECK(!master->is_serving);
    world_run(world, 3000);
    CHECK(write_is_acknowledged(master, 500));
    CHECK(world->etcd.group.term == 1);
    world_free(world);
}
END_TEST

/* Its last lock is good for 30 s in a client's eyes, and a successor waits 60 s. */
START_TEST(a_master_that_is_cut_off_stops_serving_within_30_s_whatever_the_timeout)
{
    struct world *world = formed_group(2, 1);
    struct node *master = &world->nodes[0];
    master->election.options.timeout_ms = 600000;
    world->etcd_down_until_ms = master->cut_from_peers_until_ms = INT64_MAX;
    world_run(world, 29000);
    CHECK(!master->is_serving);
    world_free(world);
}
END_TEST

START_TEST(a_slow_slave_leaves_the_set_and_cannot_be_elected)
{
    struct world *world = formed_group(2, 1);
    struct node *master = &world->nodes[0], *slave = &world->nodes[1];
    slave->paused_until_ms = world->now_ms + 5000;
    CHECK(write_is_acknowledged(master, TIMEOUT_MS + 1000));
    node_kill(master);
    world_run(world, 60000);
    CHECK(!world_master(world));
    node_start(master);
    world_run(world, 3000);
    CHECK(world_master(world) == master && group_in_sync_count(&world->etcd.group) == 2);
    world_free(world);
}
END_TEST

START_TEST(the_set_never_shrinks_below_its_minimum)
{
    struct world *world = formed_group(3, 2);
    node_kill(&world->nodes[2]);
    CHECK(write_is_acknowledged(&world->nodes[0], 1000));
    node_kill(&world->nodes[1]);
    CHECK(!write_is_acknowledged(&world->nodes[0], 10000));
    CHECK(group_in_sync_count(&world->etcd.group) == 2);
    world_free(world);
}
END_TEST

START_TEST(a_hand_over_to_a_slave_that_dies_ends_with_the_old_master)
{
    struct world *world = formed_group(2, 1);
    struct error err;
    CHECK_FAILS(election_hand_over(&world->nodes[1].election, 0, world->now_ms, &err), "not the master");
    CHECK_FAILS(election_hand_over(&world->nodes[0].election, 7, world->now_ms, &err), "no slave with id 7");
    CHECK_OK(election_hand_over(&world->nodes[0].election, 2, world->now_ms, &err));
    node_kill(&world->nodes[1]);
    world_run(world, 2 * (int64_t)TIMEOUT_MS);
    CHECK(write_is_acknowledged(&world->nodes[0], STEP_MS));
    world_free(world);
}
END_TEST

static void strike(struct world *world)
{
    struct node *node = &world->nodes[unit_random(&world->seed, world->node_count)];
    int64_t until_ms = world->now_ms + (int64_t)unit_random(&world->seed, 4 * (uint64_t)TIMEOUT_MS);
    struct error err;
    switch (unit_random(&world->seed, 11)) {
    case 0:
        node_kill(node);
        break;
    case 1:
        node_stop(node);
        break;
    case 2:
        node_lose_power(node);
        break;
    case 3:
        for (size_t i = 0; i < world->node_count; i++)
            node_lose_power(&world->nodes[i]);
        break;
    case 4:
        node_wipe(node);
        break;
    case 5:
        node->paused_until_ms = until_ms;
        break;
    case 6:
        node->cut_from_peers_until_ms = until_ms;
        break;
    case 7:
        node->cut_from_etcd_until_ms = until_ms;
        break;
    case 8:
        node->cut_from_peers_until_ms = node->cut_from_etcd_until_ms = until_ms;
        break;
    case 9:
        world->etcd_down_until_ms = until_ms;
        break;
    default:
        if (node->is_running && election_hand_over(&node->election, 0, world->now_ms, &err))
            node->due_ms = 0;
    }
}

/* Returns the last term. */
static int64_t run_schedule(uint64_t seed)
{
    struct world *world = world_create(seed, 2 + seed % 2, 1 + (seed % 5 == 0), seed % 3 == 0);
    world->is_unruly = true;
    for (int step = 0; step < FAULT_STEPS; step++) {
        if (unit_random(&world->seed, seed % 7 < 3 ? 15 : 50) == 0)
            strike(world);
        struct node *node = &world->nodes[unit_random(&world->seed, world->node_count)];
        if (unit_random(&world->seed, 8) == 0)
            node_start(node);
        node_write(node);
        world_step(world);
    }
    world->is_unruly = false;
    for (size_t i = 0; i < world->node_count; i++)
        node_start(&world->nodes[i]);
    world_run(world, HEALING_MS);
    WORLD_CHECK(world, world_master(world) && write_is_acknowledged(world_master(world), 1000));
    WORLD_CHECK(world, group_in_sync_count(&world->etcd.group) == world->node_count);
    world_check_agreement(world);
    int64_t term = world->etcd.group.term;
    world_free(world);
    return term;
}

START_TEST(no_schedule_of_faults_loses_an_acknowledged_write_or_leaves_the_group_stuck)
{
    const char *wish = getenv("RMQ_SCHEDULES");
    int64_t count = wish ? strtol(wish, NULL, 10) : SCHEDULES, terms = 0;
    for (int64_t seed = 1; seed <= count; seed++)
        terms += run_schedule((uint64_t)seed);
    ck_assert_int_gt(terms, 3 * count); /* Else the faults have become too tame to show anything. */
}
END_TEST

UNIT_TESTS(a_slave_serves_within_three_seconds_of_a_kill_a_pause_or_a_partition,
           without_etcd_the_master_serves_exactly_while_its_slave_follows,
           a_master_that_is_cut_off_stops_serving_within_30_s_whatever_the_timeout,
           a_slow_slave_leaves_the_set_and_cannot_be_elected, the_set_never_shrinks_below_its_minimum,
           a_hand_over_to_a_slave_that_dies_ends_with_the_old_master,
           no_schedule_of_faults_loses_an_acknowledged_write_or_leaves_the_group_stuck)
