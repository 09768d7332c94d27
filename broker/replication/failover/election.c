#include "broker/replication/failover/election_private.h"

enum {
    POLLS_PER_TIMEOUT = 5,
    CALM_POLL_MS_MAX = 1000,
    EAGER_POLL_MS = 100, /* While the master is not heard. */
    JOIN_TICK_MS = 5,
};

void election_init(struct election *election, const struct election_options *options)
{
    *election = (struct election){.options = *options};
    election_complain(election, "etcd has not answered yet");
}

static void submit(struct election *election, struct group_request *request, int64_t now_ms)
{
    request->renewed_lease = election->is_leading ? election->view.lease : 0;
    election->is_busy = true;
    election->submitted_ms = now_ms;
    election->options.io.submit(election->options.io.context, request);
}

void election_swap(struct election *election, const struct group *group, enum lease_change change, int64_t now_ms)
{
    struct group_request request = {
        .swaps = true, .revision = election->view.revision, .group = *group, .lease_change = change};
    submit(election, &request, now_ms);
}

static int64_t poll_period_ms(const struct election *election)
{
    const struct election_io *io = &election->options.io;
    bool is_calm = election->is_reachable && (election->is_leading || io->standing(io->context).hears_master);
    int64_t calm_ms = MIN(election->options.timeout_ms / POLLS_PER_TIMEOUT, CALM_POLL_MS_MAX);
    return is_calm ? calm_ms : MIN(calm_ms, EAGER_POLL_MS);
}

int64_t election_tick(struct election *election, int64_t now_ms)
{
    if (election->is_leading)
        reign_act(election, now_ms);
    if (!election->is_leading && election->has_view)
        candidate_act(election, now_ms);
    int64_t period_ms = poll_period_ms(election);
    if (!election->is_busy && now_ms >= election->submitted_ms + period_ms)
        submit(election, &(struct group_request){0}, now_ms);
    int64_t due_ms = (election->is_busy ? now_ms : election->submitted_ms) + period_ms;
    return election->is_leading && election->reign.joiner ? MIN(due_ms, now_ms + JOIN_TICK_MS) : due_ms;
}

/* Whether the record is of this log's group, and not older than the log. Sets the trouble if not. */
static bool view_fits(struct election *election, const struct group_view *view, const struct standing *standing)
{
    if (view->revision == 0 && standing->group)
        election_complain(election, "etcd has lost the group's record; on the broker that was the master last, run "
                                    "rmq-admin failover force");
    else if (view->revision && standing->group && view->group.identity != standing->group)
        election_complain(election, "etcd's record is of another group than this store; empty the store, or delete "
                                    "the record and run rmq-admin failover force");
    else if (view->revision && view->group.term < standing->last_term)
        election_complain(election,
                          "etcd's record is of term %lld, and this store has seen term %lld; on the broker that was "
                          "the master last, run rmq-admin failover force",
                          (long long)view->group.term, (long long)standing->last_term);
    else
        return true;
    return false;
}

void election_take_view(struct election *election, const struct group_view *view, int64_t now_ms)
{
    const struct election_io *io = &election->options.io;
    struct standing standing = io->standing(io->context);
    election->is_busy = false;
    /* A master keeps to the last record that made sense, as if etcd were down. */
    election->has_unfit_record = !view_fits(election, view, &standing);
    if (election->is_leading && election->has_unfit_record) {
        election->is_reachable = false;
        return;
    }
    if (view->revision != election->view.revision)
        election->reign.proposed = (struct quorum){0};
    if (view->lease || !election->is_reachable || election->view.lease)
        election->vacant_since_ms = now_ms;
    election->view = *view;
    election->has_view = election->is_reachable = true;
    election->reign.confirmed_ms = election->submitted_ms;
    if (!election->has_unfit_record)
        election->trouble.text[0] = '\0';
}

void election_take_failure(struct election *election, const struct error *err)
{
    election->is_busy = election->is_reachable = election->has_unfit_record = false;
    election->trouble = *err;
}

bool election_force(struct election *election, int64_t now_ms, struct error *err)
{
    const struct election_io *io = &election->options.io;
    if (election->is_leading && election->is_reachable)
        return error_set(err, ERR_INVALID, "this broker is the master already");
    struct standing standing = io->standing(io->context);
    const struct group_view *view = &election->view;
    if (!election->is_leading) {
        if (!election->is_reachable)
            return error_set(err, ERR_UNAVAILABLE, "%s", election->trouble.text);
        if (view->lease)
            return error_set(err, ERR_INVALID, "the group has a master; hand over, or stop it first");
        if (view->revision && standing.group && view->group.identity != standing.group)
            return error_set(err, ERR_INVALID, "%s", election->trouble.text);
    } else if (!election->has_unfit_record) {
        return error_set(err, ERR_UNAVAILABLE, "%s", election->trouble.text);
    } else {
        reign_end(election);
    }
    election->forced_until_ms = now_ms + 2 * election->options.timeout_ms;
    return true;
}

void election_stop(struct election *election)
{
    if (!election->is_leading)
        return;
    reign_end(election);
    if (election_may_swap(election))
        election_swap(election, &election->view.group, LEASE_DROP, election->submitted_ms);
}
