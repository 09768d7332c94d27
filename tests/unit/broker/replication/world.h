/* A group of brokers and their etcd, on simulated time. The election and both ends of the stream are the real ones.
 * After every step it checks that no acknowledged write is missing where the rules promise it. */
#pragma once

#include "broker/replication/failover/election.h"
#include "tests/unit/broker/replication/fake_log.h"
#include "tests/unit/broker/replication/wire.h"

enum {
    NODES_MAX = 3,
    WRITES_MAX = FAKE_LOG_BYTES / 8,
    CALLS_MAX = 64,
    STEP_MS = 50,
    TIMEOUT_MS = 2000,
};

struct write {
    uint32_t number;
    int64_t offset;
};

struct node {
    struct world *world;

    /* On its disk. */
    struct fake_log log;
    struct terms terms;
    uint64_t token;
    bool is_whole;

    /* In its process. */
    bool is_running, is_open, is_serving;
    uint64_t life;
    int64_t due_ms, retry_ms, deposed_ms;
    struct election election;
    struct quorum quorum;
    struct feed_options feed_options;
    struct intake_options intake_options;
    struct node *target;
    struct write waiting[WRITES_MAX];
    size_t waiting_from, waiting_count;

    /* Faults, each until a time. */
    int64_t paused_until_ms, cut_from_peers_until_ms, cut_from_etcd_until_ms;
};

/* A request to etcd. It may take effect never, late or twice, whatever its sender is told. */
struct call {
    struct node *node;
    uint64_t life;
    struct group_request request;
    int64_t apply_ms, answer_ms; /* 0: done, or never. */
    bool fails, has_view;
    struct group_view view;
};

struct world {
    uint64_t seed, first_seed;
    int64_t now_ms;
    size_t node_count, in_sync_min;
    bool flushes, is_unruly; /* Unruly: calls are lost, late and repeated. */
    struct node nodes[NODES_MAX];
    struct wire wires[NODES_MAX][NODES_MAX]; /* By master, then slave. */

    struct group_view etcd;
    int64_t lease_end_ms, etcd_down_until_ms, serial;
    struct call calls[CALLS_MAX];

    struct write acknowledged[WRITES_MAX], newest; /* The newest is the one furthest into the log. */
    size_t acknowledged_count;
};

/* No node runs yet. */
struct world *world_create(uint64_t seed, size_t node_count, size_t in_sync_min, bool flushes);
void world_free(struct world *world);

void world_step(struct world *world);
void world_run(struct world *world, int64_t duration_ms);

/* The node that serves in etcd's term, or NULL. */
struct node *world_master(struct world *world);

/* Every node has the same log, with every acknowledged write. */
void world_check_agreement(const struct world *world);

void node_start(struct node *node);
void node_kill(struct node *node);
void node_stop(struct node *node);

/* Both take as much as may be taken: never the last copy of an acknowledged write that the set holds. */
void node_lose_power(struct node *node);
void node_wipe(struct node *node);

/* Does nothing unless the node serves. */
void node_write(struct node *node);

/* Between world.c, world_node.c and world_etcd.c. */
void node_step(struct node *node);
void etcd_submit(void *context, const struct group_request *request);
void etcd_step(struct world *world);
bool world_has_other_holder(const struct world *world, const struct node *victim);

#define WORLD_CHECK(world, condition)                                                                      \
    ((condition) ? (void)0                                                                                 \
                 : (void)ck_abort_msg("seed %llu at %lld ms: %s", (unsigned long long)(world)->first_seed, \
                                      (long long)(world)->now_ms, #condition))
