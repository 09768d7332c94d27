/* One simulated broker: what failover.c, master.c and slave.c do for the state machines, without threads. */
#include "tests/unit/broker/replication/world.h"
#include "tests/unit/unit.h"

static size_t index_of(const struct node *node)
{
    return (size_t)(node - node->world->nodes);
}

static struct wire *wire_between(const struct node *master, const struct node *slave)
{
    return &master->world->wires[index_of(master)][index_of(slave)];
}

static const struct intake *intake_of(const struct node *node)
{
    const struct wire *wire = node->target ? wire_between(node->target, node) : NULL;
    return wire && wire->has_intake ? &wire->intake : NULL;
}

static struct standing standing(void *context)
{
    const struct node *node = context;
    const struct intake *intake = intake_of(node);
    return (struct standing){.group = node->terms.group,
                             .last_term = terms_last(&node->terms),
                             .log_end = node->log.marks.written,
                             .is_whole = node->is_whole,
                             .is_fit = true,
                             .hears_master = intake && intake_is_following(intake) &&
                                             node->world->now_ms < intake->heard_ms + TIMEOUT_MS / 2};
}

static bool flush(void *context, struct error *err)
{
    (void)err;
    struct node *node = context;
    node->log.marks.flushed = node->log.marks.written;
    return true;
}

static void follow(void *context, const struct group *group)
{
    struct node *node = context;
    const struct member *master = group ? group_find(group, group->master) : NULL;
    struct node *target = master && master->token != node->token ? &node->world->nodes[master->address[0] - 'a'] : NULL;
    if (node->target && (target != node->target || group->term != node->intake_options.term))
        wire_close_slave_end(wire_between(node->target, node));
    node->target = target;
    node->intake_options.term = target ? group->term : 0;
    node->intake_options.group = target ? group->identity : 0;
}

static bool adopt_terms(void *context, const struct terms *terms, struct error *err)
{
    (void)err;
    struct node *node = context;
    WORLD_CHECK(node->world, !node->is_open && terms_last(terms) >= terms_last(&node->terms));
    node->terms.group = terms->group;
    node->terms.count = terms->count;
    memcpy(node->terms.items, terms->items, terms->count * sizeof *terms->items);
    return true;
}

static bool begin_term(void *context, const struct group *group, const struct member *giver, struct error *err)
{
    (void)giver;
    struct node *node = context;
    WORLD_CHECK(node->world, !node->target && !node->is_open);
    node->terms.group = group->identity;
    terms_begin(&node->terms, group->term, node->log.marks.written);
    node->log.marks.settled = node->log.marks.written;
    node->quorum = (struct quorum){.is_short = true};
    node->is_whole = node->is_open = true;
    return flush(node, err);
}

static void end_term(void *context)
{
    struct node *node = context;
    node->is_open = false;
    for (size_t i = 0; i < NODES_MAX; i++)
        node->world->wires[index_of(node)][i].has_feed = false;
}

static void followers(void *context, struct followers *out)
{
    const struct node *node = context;
    out->count = 0;
    for (size_t i = 0; i < NODES_MAX; i++) {
        const struct wire *wire = &node->world->wires[index_of(node)][i];
        if (wire->has_feed && wire->feed.state == FEED_STREAMING)
            out->items[out->count++] = wire->feed.follower;
    }
}

static void settle(struct node *node)
{
    struct world *world = node->world;
    struct log_marks *marks = &node->log.marks;
    struct followers connected;
    followers(node, &connected);
    int64_t replicated = quorum_offset(&node->quorum, &connected);
    marks->settled = MAX(marks->settled, MIN(replicated, marks->written));
    for (; node->waiting_from < node->waiting_count; node->waiting_from++) {
        struct write write = node->waiting[node->waiting_from];
        if (fake_record_end(write.offset, write.number) > marks->settled)
            break;
        world->acknowledged[world->acknowledged_count++] = write;
        if (write.offset >= world->newest.offset)
            world->newest = write;
    }
}

static void await(void *context, const struct quorum *quorum)
{
    struct node *node = context;
    node->quorum = *quorum;
    settle(node);
}

static bool serve(void *context, struct error *err)
{
    (void)err;
    return ((struct node *)context)->is_serving = true;
}

static void suspend(void *context, bool drains)
{
    (void)drains;
    struct node *node = context;
    node->is_serving = false;
    node->waiting_from = node->waiting_count = 0;
}

static uint64_t no_stamp(void *context)
{
    (void)context;
    return 0;
}

void node_start(struct node *node)
{
    if (node->is_running)
        return;
    struct world *world = node->world;
    struct election_options options = {
        .io = {node, etcd_submit, standing, flush, follow, begin_term, end_term, followers, await, serve, suspend},
        .self = {.token = node->token, .address = {(char)('a' + index_of(node))}, .ha_address = "stream"},
        .new_identity = (uint64_t)++world->serial,
        .timeout_ms = TIMEOUT_MS,
        .in_sync_min = world->in_sync_min};
    election_init(&node->election, &options);
    node->feed_options = (struct feed_options){.io = fake_log_io(&node->log),
                                               .terms = &node->terms,
                                               .notice_ms = TIMEOUT_MS / 8,
                                               .silence_ms = 20000,
                                               .catalog_stamp = no_stamp};
    node->intake_options = (struct intake_options){.io = fake_log_io(&node->log),
                                                   .token = node->token,
                                                   .heartbeat_ms = 5000,
                                                   .silence_ms = TIMEOUT_MS,
                                                   .flushes = world->flushes,
                                                   .tolerated_offset = -1,
                                                   .terms = &node->terms,
                                                   .context = node,
                                                   .adopt_terms = adopt_terms};
    node->log.marks.flushed = node->log.marks.written;
    node->is_running = true;
    node->life++;
    node->due_ms = node->paused_until_ms = 0;
}

void node_kill(struct node *node)
{
    follow(node, NULL);
    suspend(node, false);
    end_term(node);
    node->is_running = false;
}

void node_stop(struct node *node)
{
    if (node->is_running && !node->election.is_busy)
        election_stop(&node->election);
    node_kill(node);
    node->log.marks.flushed = node->log.marks.written;
}

void node_lose_power(struct node *node)
{
    struct world *world = node->world;
    node_kill(node);
    int64_t kept = node->log.marks.flushed;
    if (!world->flushes && !world_has_other_holder(world, node))
        kept = MAX(kept, fake_record_end(world->newest.offset, world->newest.number));
    fake_log_lose_from(&node->log, kept + (int64_t)unit_random(&world->seed, 2) * 40);
    node->is_whole &= world->flushes;
}

void node_wipe(struct node *node)
{
    if (!world_has_other_holder(node->world, node))
        return;
    node_kill(node);
    node->log = (struct fake_log){0};
    node->terms.group = node->terms.count = 0;
    node->token = (uint64_t)++node->world->serial;
    node->is_whole = true;
}

void node_write(struct node *node)
{
    if (!node->is_serving || node->world->now_ms < node->paused_until_ms)
        return;
    uint32_t number = (uint32_t)++node->world->serial;
    int64_t offset = fake_log_append(&node->log, number);
    WORLD_CHECK(node->world, offset >= 0);
    if (node->world->flushes)
        node->log.marks.flushed = node->log.marks.written;
    node->waiting[node->waiting_count++] = (struct write){number, offset};
    settle(node);
}

static bool is_cut(const struct node *a, const struct node *b)
{
    return a->world->now_ms < MAX(a->cut_from_peers_until_ms, b->cut_from_peers_until_ms);
}

static void run_slave(struct node *node)
{
    struct world *world = node->world;
    struct wire *wire = wire_between(node->target, node);
    if (!wire->has_intake && world->now_ms >= node->retry_ms && node->target->is_open && !is_cut(node, node->target)) {
        wire_open(wire, &node->target->feed_options, &node->intake_options, world->now_ms);
        node->retry_ms = world->now_ms + 200;
    }
    wire->slave_error.kind = 0;
    wire_run_slave(wire, is_cut(node, node->target), &world->seed, world->now_ms);
    WORLD_CHECK(world, wire->slave_error.kind != ERR_DAMAGED && wire->slave_error.kind != ERR_INVALID);
    node->is_whole |= wire->has_intake && intake_has_caught_up(&wire->intake);
}

void node_step(struct node *node)
{
    struct world *world = node->world;
    if (!node->is_running || world->now_ms < node->paused_until_ms)
        return;
    if (node->target)
        run_slave(node);
    for (struct node *slave = world->nodes; node->is_open && slave < world->nodes + world->node_count; slave++)
        wire_run_master(wire_between(node, slave), is_cut(node, slave), &world->seed, world->now_ms);
    if (node->is_open)
        settle(node);
    if (unit_random(&world->seed, 30) == 0)
        node->log.marks.flushed = node->log.marks.written;
    if (world->now_ms >= node->due_ms || unit_random(&world->seed, 8) == 0)
        node->due_ms = election_tick(&node->election, world->now_ms);
}
