/* The election while this broker is the master: keeping the in-sync set, knowing when to stop, and handing over. */
#include "broker/replication/failover/election_private.h"

/* How long it serves with neither etcd nor its slaves to say that it still leads. A client trusts the last queue lock
 * of that time for 30 s more, and a successor waits only 60 s. */
enum {
    DOUBT_TIMEOUTS = 3,
    DOUBT_MS_MAX = 20000
};

static bool keeps_up(const struct followers *followers, uint64_t token, int64_t since_ms)
{
    const struct follower *follower = followers_find(followers, token);
    return follower && follower->caught_up_ms && follower->caught_up_ms >= since_ms;
}

static bool is_other_in_sync(const struct election *election, const struct member *member)
{
    return member->is_in_sync && member->token != election->options.self.token;
}

static void suspend(struct election *election, bool drains)
{
    if (election->reign.is_serving)
        election->options.io.suspend(election->options.io.context, drains);
    election->reign.is_serving = false;
}

void reign_end(struct election *election)
{
    suspend(election, false);
    election->options.io.end_term(election->options.io.context);
    election->is_leading = false;
}

static void await_set(struct election *election)
{
    struct reign *reign = &election->reign;
    const struct group *group = &election->view.group;
    reign->awaited = reign->proposed;
    reign->awaited.confirmed_ms = reign->confirmed_ms;
    reign->awaited.doubt_ms = MIN(DOUBT_TIMEOUTS * election->options.timeout_ms, DOUBT_MS_MAX);
    reign->awaited.is_short = group_in_sync_count(group) < election->options.in_sync_min;
    for (size_t i = 0; i < group->count; i++)
        if (is_other_in_sync(election, &group->members[i]))
            quorum_add(&reign->awaited, group->members[i].token);
    if (reign->joiner)
        quorum_add(&reign->awaited, reign->joiner);
    election->options.io.await(election->options.io.context, &reign->awaited);
}

/* A slave under load is never quite at the log's end. So writes first wait for it, which lets it get there. */
static void choose_joiner(struct election *election, const struct followers *followers, int64_t now_ms)
{
    struct reign *reign = &election->reign;
    const struct group *group = &election->view.group;
    const struct member *joiner = group_find(group, reign->joiner);
    int64_t since_ms = now_ms - election->options.timeout_ms / 2;
    if (!joiner || joiner->is_in_sync || !election->is_reachable || !keeps_up(followers, reign->joiner, since_ms))
        reign->joiner = 0;
    for (size_t i = 0; i < group->count && !reign->joiner && election->is_reachable; i++) {
        if (group->members[i].is_in_sync || !keeps_up(followers, group->members[i].token, since_ms))
            continue;
        reign->joiner = group->members[i].token;
        await_set(election);
        reign->join_offset = election->options.io.standing(election->options.io.context).log_end;
    }
}

/* The record as it should be. Returns whether a slave leaves the set. */
static bool revise_set(const struct election *election, const struct followers *followers, int64_t now_ms,
                       struct group *group)
{
    const struct reign *reign = &election->reign;
    const struct follower *joiner = reign->joiner ? followers_find(followers, reign->joiner) : NULL;
    if (joiner && joiner->acked >= reign->join_offset)
        group_edit(group, reign->joiner)->is_in_sync = true;
    group->heir = 0;
    bool shrinks = false;
    for (struct member *member = group->members; member < group->members + group->count; member++) {
        member->log_end = LOG_END_UNSTATED;
        /* Below the minimum nothing is acknowledged anyway, and a slave that stays in the set can still take over. */
        if (is_other_in_sync(election, member) && group_in_sync_count(group) > election->options.in_sync_min &&
            !keeps_up(followers, member->token, now_ms - election->options.timeout_ms)) {
            member->is_in_sync = false;
            shrinks = true;
        }
    }
    return shrinks;
}

static void keep_record(struct election *election, const struct followers *followers, int64_t now_ms)
{
    const struct election_io *io = &election->options.io;
    const struct group_view *view = &election->view;
    struct quorum *proposed = &election->reign.proposed;
    struct group group = view->group;
    bool shrinks = revise_set(election, followers, now_ms, &group);
    /* Even the same record, written again, puts an end to a proposal that may still be on its way. */
    bool differs = shrinks || view->lease == 0 || proposed->token_count > 0 ||
                   group_in_sync_count(&group) != group_in_sync_count(&view->group);
    if (!differs || (shrinks && !io->flush(io->context, &election->trouble)))
        return;
    for (size_t i = 0; i < group.count; i++)
        if (is_other_in_sync(election, &group.members[i]) && !view->group.members[i].is_in_sync)
            quorum_add(proposed, group.members[i].token);
    election_swap(election, &group, view->lease ? LEASE_KEEP : LEASE_TAKE, now_ms);
}

static void serve(struct election *election, int64_t now_ms)
{
    struct reign *reign = &election->reign;
    if (reign->is_serving || now_ms < reign->serve_from_ms)
        return;
    reign->is_serving = election->options.io.serve(election->options.io.context, &election->trouble);
    if (!reign->is_serving)
        reign->serve_from_ms = now_ms + election->options.timeout_ms;
}

static void hand_over(struct election *election, int64_t now_ms)
{
    suspend(election, true);
    if (!election_may_swap(election))
        return;
    struct group group = election->view.group;
    group.heir = election->reign.heir;
    election_swap(election, &group, LEASE_DROP, now_ms);
}

bool election_hand_over(struct election *election, int64_t id, int64_t now_ms, struct error *err)
{
    const struct group *group = &election->view.group;
    if (!election->is_leading)
        return error_set(err, ERR_INVALID, "this broker is not the master");
    if (!election->is_reachable)
        return error_set(err, ERR_UNAVAILABLE, "%s", election->trouble.text);
    struct followers followers;
    election->options.io.followers(election->options.io.context, &followers);
    for (const struct member *member = group->members; member < group->members + group->count; member++) {
        if ((id == 0 || member->id == id) && is_other_in_sync(election, member) &&
            keeps_up(&followers, member->token, now_ms - election->options.timeout_ms)) {
            election->reign.heir = member->token;
            election->reign.hand_over_by_ms = now_ms + 2 * election->options.timeout_ms;
            return true;
        }
    }
    return id ? error_set(err, ERR_UNAVAILABLE, "no slave with id %lld is in sync", (long long)id)
              : error_set(err, ERR_UNAVAILABLE, "no slave is in sync");
}

static bool is_over(const struct election *election, const struct standing *standing)
{
    const struct group_view *view = &election->view;
    const struct member *self = group_find(&view->group, election->options.self.token);
    return view->group.term != standing->last_term || !self || !self->is_in_sync || (view->group.heir && !view->lease);
}

void reign_act(struct election *election, int64_t now_ms)
{
    const struct election_io *io = &election->options.io;
    struct reign *reign = &election->reign;
    struct standing standing = io->standing(io->context);
    if (is_over(election, &standing)) {
        reign_end(election);
        return;
    }
    struct followers followers;
    struct error ignored;
    io->followers(io->context, &followers);
    choose_joiner(election, &followers, now_ms);
    await_set(election);
    if (now_ms >= reign->hand_over_by_ms)
        reign->heir = 0;
    if (reign->heir || (!standing.is_fit && election_hand_over(election, 0, now_ms, &ignored))) {
        hand_over(election, now_ms);
        return;
    }
    /* Writes could not be acknowledged anyway. But a master that may have been replaced must also stop granting queue
     * locks, and leave the routes. */
    if (now_ms < quorum_mandate_end_ms(&reign->awaited, &followers))
        serve(election, now_ms);
    else
        suspend(election, false);
    if (election_may_swap(election))
        keep_record(election, &followers, now_ms);
}
