/* The election while this broker is not the master: getting listed, following, and claiming a vacant term. */
#include "broker/replication/failover/election_private.h"

static void follow(struct election *election, const struct group *group)
{
    election->options.io.follow(election->options.io.context, group);
}

static void take_office(struct election *election, int64_t now_ms)
{
    const struct election_io *io = &election->options.io;
    election->claimed_term = election->forced_until_ms = 0;
    follow(election, NULL);
    if (!io->begin_term(io->context, &election->view.group, election->giver.token ? &election->giver : NULL,
                        &election->trouble)) {
        error_prefix(&election->trouble, "cannot begin term %lld", (long long)election->view.group.term);
        election->claim_from_ms = now_ms + election->options.timeout_ms;
        return;
    }
    election->is_leading = election->has_taken_part = true;
    election->reign = (struct reign){.confirmed_ms = election->submitted_ms, .awaited.is_short = true};
    reign_act(election, now_ms);
}

static void claim(struct election *election, const struct standing *standing, int64_t now_ms)
{
    const struct election_options *options = &election->options;
    struct group group = election->view.group;
    if (election->view.revision == 0)
        group = (struct group){.identity = standing->group ? standing->group : options->new_identity};
    /* The set is about to be this broker alone, so its copy must survive a power cut. */
    if (!group_enlist(&group, &options->self) || !options->io.flush(options->io.context, &election->trouble))
        return;
    const struct member *giver = group.heir == options->self.token ? group_find(&group, group.master) : NULL;
    election->giver = giver ? *giver : (struct member){0};
    election->claimed_term = MAX(group.term, standing->last_term) + 1;
    group_elect(&group, options->self.token, election->claimed_term);
    election_swap(election, &group, LEASE_TAKE, now_ms);
}

/* Lets a better candidate go first, and a master that has only lost touch with etcd come back. */
static int64_t courtesy_ms(const struct election *election, const struct standing *standing)
{
    const struct group *group = &election->view.group;
    if (group->heir == election->options.self.token || group_in_sync_count(group) == 1)
        return 0;
    if (group->heir || standing->hears_master)
        return election->options.timeout_ms;
    return election->has_taken_part ? 0 : election->options.timeout_ms / 2;
}

static bool has_longest_log(struct election *election, const struct member *self)
{
    const struct group *group = &election->view.group;
    for (const struct member *other = group->members; other < group->members + group->count; other++) {
        if (!other->is_in_sync || other == self)
            continue;
        if (other->log_end == LOG_END_UNSTATED || other->log_end > self->log_end ||
            (other->log_end == self->log_end && other->id < self->id)) {
            election_complain(election, "there is no master: this log may have lost its end, so it waits for %s",
                              other->address);
            return false;
        }
    }
    return true;
}

/* The log must stand still from before its end is stated until there is a master again, which clears the statement. */
static void stand_in_doubt(struct election *election, const struct member *self, int64_t now_ms)
{
    const struct election_io *io = &election->options.io;
    follow(election, NULL);
    struct standing standing = io->standing(io->context);
    if (!election_may_swap(election))
        return;
    if (self->log_end != standing.log_end) {
        struct group group = election->view.group;
        group_edit(&group, self->token)->log_end = standing.log_end;
        election_swap(election, &group, LEASE_KEEP, now_ms);
    } else if (has_longest_log(election, self) && standing.is_fit && now_ms >= election->claim_from_ms) {
        claim(election, &standing, now_ms);
    }
}

static void face_vacancy(struct election *election, const struct member *self, const struct standing *standing,
                         int64_t now_ms)
{
    if (self->is_in_sync && !standing->is_whole) {
        stand_in_doubt(election, self, now_ms);
        return;
    }
    follow(election, &election->view.group);
    if (!election_may_swap(election))
        return;
    if (!self->is_in_sync)
        election_complain(election, "there is no master, and this broker is not in sync");
    else if (standing->is_fit &&
             now_ms >= MAX(election->claim_from_ms, election->vacant_since_ms + courtesy_ms(election, standing)))
        claim(election, standing, now_ms);
}

static bool is_listed(const struct member *listed, const struct member *self)
{
    return listed && strcmp(listed->address, self->address) == 0 && strcmp(listed->ha_address, self->ha_address) == 0;
}

static void enlist(struct election *election, int64_t now_ms)
{
    struct group group = election->view.group;
    follow(election, NULL);
    if (!election_may_swap(election) || now_ms < election->enlist_from_ms)
        return;
    /* Two brokers that were given one address would otherwise push each other out as fast as they can. */
    election->enlist_from_ms = now_ms + election->options.timeout_ms / 10;
    if (group_enlist(&group, &election->options.self))
        election_swap(election, &group, LEASE_KEEP, now_ms);
    else
        election_complain(election, "the group has %d members in sync already", MEMBERS_MAX);
}

void candidate_act(struct election *election, int64_t now_ms)
{
    const struct election_options *options = &election->options;
    const struct group_view *view = &election->view;
    const struct member *self = group_find(&view->group, options->self.token);
    struct standing standing = options->io.standing(options->io.context);
    bool is_named = view->revision && view->group.master == options->self.token;
    bool is_forced = now_ms < election->forced_until_ms && view->lease == 0 &&
                     (view->revision == 0 || !standing.group || view->group.identity == standing.group);
    election->has_taken_part |= standing.hears_master;

    if (is_named && self && self->is_in_sync && view->group.term == election->claimed_term &&
        !election->has_unfit_record) {
        take_office(election, now_ms);
    } else if (is_forced || (view->revision == 0 && !election->has_unfit_record)) {
        follow(election, NULL);
        if (election_may_swap(election))
            claim(election, &standing, now_ms);
    } else if (election->has_unfit_record) {
        return; /* As if etcd were down: it goes on following, so that the master can go on serving. */
    } else if (!is_listed(self, &options->self)) {
        enlist(election, now_ms);
    } else if (view->lease == 0) {
        face_vacancy(election, self, &standing, now_ms);
    } else if (!is_named) {
        follow(election, &view->group);
    } else if (election_may_swap(
                   election)) { /* The lease of our own earlier process, which is not worth waiting out. */
        election_swap(election, &view->group, LEASE_DROP, now_ms);
    }
}
