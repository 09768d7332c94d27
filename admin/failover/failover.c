/* Commands for broker groups that elect their master through etcd. */
#include "admin/cluster/brokers.h"
#include "common/system/clock.h"

enum {
    ELECTION_LIMIT_MS = 15000,
    ELECTION_POLL_MS = 50
};

static bool ask_status(struct run *run, const char *address, json_t **status, struct error *err)
{
    return ask_json(run, address, BARE_QUESTION(REQ_FAILOVER_STATUS), status, err);
}

static const char *state_of(const json_t *status, const json_t *member)
{
    if (json_object_get(status, "trouble"))
        return text_in(status, "trouble");
    return json_get_bool(member, "inSync", false) ? "ok" : "not in sync";
}

/* A row for each member that the record lists, running or not. `statuses` are the answers by address. */
static void add_group(json_t *rows, const json_t *status, const json_t *statuses)
{
    const json_t *members = json_object_get(status, "members");
    FOR_EACH_ITEM(member, members) {
        const json_t *own = json_object_get(statuses, text_in(member, "address"));
        rows_add(rows, ROW(PAIR("broker", text_in(status, "brokerName")), COPIED(status, "term"), COPIED(member, "id"),
                           COPIED(member, "address"), COPIED(member, "inSync"), COPIED(own, "logEnd"),
                           PAIR("role", (const char *)(json_get_bool(member, "master", false) ? "master" : "slave")),
                           PAIR("state", own ? state_of(own, member) : "not asked, or no answer")));
    }
    if (!rows_find(members, "address", text_in(status, "address")))
        rows_add(rows, ROW(PAIR("broker", text_in(status, "brokerName")), COPIED(status, "address"),
                           COPIED(status, "logEnd"), PAIR("state", state_of(status, NULL))));
}

static bool knows_better(const json_t *status, const json_t *other)
{
    return !other || int_in(status, "term") > int_in(other, "term") ||
           (int_in(status, "term") == int_in(other, "term") && json_get_bool(status, "master", false));
}

static bool show_once(struct run *run, struct error *err)
{
    json_auto_t *brokers = NULL, *statuses = json_object(), *groups = json_object(), *rows = json_array();
    if (!brokers_to_read(run, EVERY_BROKER, &brokers, err))
        return false;
    FOR_EACH_ITEM(broker, brokers) {
        json_auto_t *status = NULL;
        if (!ask_status(run, address_of(broker), &status, err)) {
            if (!refused_with(err, RESP_NOT_SUPPORTED))
                run_report(run, err);
            continue;
        }
        ROW_SET(statuses, PAIR(text_in(status, "address"), status));
        if (knows_better(status, json_object_get(groups, text_in(status, "brokerName"))))
            ROW_SET(groups, PAIR(text_in(status, "brokerName"), status));
    }
    FOR_EACH_MEMBER(name, groups)
        add_group(rows, MEMBER(name), statuses);
    rows_sort(rows, "broker,id");
    output_table(NULL,
                 COLUMNS(BROKER_COLUMN, {"term", "TERM", .kind = CELL_NUMBER}, {"id", "ID", .kind = CELL_NUMBER},
                         ADDRESS_COLUMN, {"role", .title = "ROLE"}, {"inSync", .title = "IN SYNC"},
                         {"logEnd", "LOG OFFSET", .kind = CELL_NUMBER}, {"state", "STATE", .kind = CELL_STATUS}),
                 json_incref(rows), "No broker has etcdEndpoints set.");
    return true;
}

static bool show(struct run *run, struct error *err)
{
    return session_repeat(run, show_once, err);
}

static const json_t *master_in(const json_t *status)
{
    FOR_EACH_ITEM(member, json_object_get(status, "members")) {
        if (json_get_bool(member, "master", false))
            return member;
    }
    return NULL;
}

/* Watches, through the broker at `address`, until a term after `old_term` has a master that serves. */
static bool await_master(struct run *run, const char *address, int64_t old_term, const char *wanted, struct error *err)
{
    for (int64_t deadline_ms = clock_monotonic_ms() + ELECTION_LIMIT_MS;
         clock_monotonic_ms() < deadline_ms && interrupt_sleep(ELECTION_POLL_MS);) {
        json_auto_t *status = NULL, *own = NULL;
        if (!ask_status(run, address, &status, err))
            return false;
        const json_t *master = master_in(status);
        if (int_in(status, "term") == old_term || !master)
            continue;
        if (!ask_status(run, address_of(master), &own, err))
            return false;
        if (!json_get_bool(own, "master", false))
            continue;
        output_note("%s is the master of %s, in term %lld", address_of(master), text_in(own, "brokerName"),
                    (long long)int_in(own, "term"));
        output_data(NULL, ROW(PAIR("broker", text_in(own, "brokerName")), COPIED(own, "address"), COPIED(own, "term")));
        return !wanted || strcmp(wanted, address_of(master)) == 0 ||
               error_set(err, ERR_UNAVAILABLE, "%s did not take over; read its log", wanted);
    }
    return error_set(err, ERR_TIMEOUT, "no new master within %d s; see rmq-admin failover status",
                     ELECTION_LIMIT_MS / 1000);
}

static bool hand_over(struct run *run, struct error *err)
{
    json_auto_t *masters = NULL, *status = NULL;
    json_t *master;
    if (!brokers_registered(run, ANY_NAMESRV, MASTERS, &masters, err) ||
        !brokers_find(masters, arg_text(run, "brokerName"), &master, err) ||
        !ask_status(run, address_of(master), &status, err))
        return false;
    const char *wanted = arg_text(run, "to");
    const json_t *heir = wanted ? rows_find(json_object_get(status, "members"), "address", wanted) : NULL;
    if (wanted && !heir)
        return error_set(err, ERR_NOT_FOUND, "%s is no member of %s; see rmq-admin failover status", wanted,
                         arg_text(run, "brokerName"));
    if (heir && heir == master_in(status))
        return error_set(err, ERR_INVALID, "%s is the master already", wanted);
    return ask(run, address_of(master), QUESTION(REQ_FAILOVER_HAND_OVER, PAIR("brokerId", int_in(heir, "id"))), NULL,
               err) &&
           await_master(run, address_of(master), int_in(status, "term"), wanted, err);
}

static bool force(struct run *run, struct error *err)
{
    const char *address = arg_text(run, "brokerAddr");
    json_auto_t *status = NULL;
    return ask_status(run, address, &status, err) &&
           ask(run, address, QUESTION(REQ_FAILOVER_HAND_OVER, PAIR("force", (bool)true)), NULL, err) &&
           await_master(run, address, int_in(status, "term"), text_in(status, "address"), err);
}

static const struct command commands[] = {
    {.name = "failover status",
     .summary = "Show each group's master, term and in-sync set",
     .example = "-i 2s",
     .flags = FLAGS(BROKER_FLAG, CLUSTER_FLAG("clusterName"), INTERVAL_FLAG),
     .run = show},
    {.name = "failover handOver",
     .summary = "Make an in-sync slave the master",
     .details = "Sends under way are finished. Later ones are refused until their client has the new route.",
     .example = "-b broker-a --to 10.0.0.2:10911",
     .flags = FLAGS({'b', "brokerName", FLAG_TEXT, "The group.", .value = "NAME", .required = true},
                    {0, "to", FLAG_ADDRESS, .help = "The slave. Default: any that is in sync."}),
     .run = hand_over},
    {.name = "failover force",
     .summary = "Elect a broker whose group has no master, whatever its log lacks",
     .details = "For when the in-sync members are gone for good, or etcd has lost the record. Messages that only "
                "other brokers hold are lost: those cut their logs when they follow.",
     .example = "-b 10.0.0.2:10911",
     .flags = FLAGS({'b', "brokerAddr", FLAG_ADDRESS, .help = "The broker to elect.", .required = true}),
     .run = force},
    {0},
};

const struct command_group failover_commands = {"Brokers", commands};
