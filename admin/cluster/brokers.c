#include "admin/cluster/brokers.h"

#include <math.h>

#include "admin/cli/run.h"
#include "admin/cluster/catalog.h"
#include "admin/output/format.h"
#include "common/base/suggest.h"

static void add_brokers(json_t *rows, const json_t *data, enum broker_choice choice)
{
    json_auto_t *members = json_array();
    FOR_EACH_MEMBER(key, json_object_get(data, "brokerAddrs")) {
        int64_t id;
        if (text_to_int(slice_of(key), &id) && (choice != MASTERS || id == 0))
            rows_add(members, ROW(COPIED(data, "cluster"), PAIR("broker", text_in(data, "brokerName")),
                                  PAIR("brokerId", id), PAIR("address", text_of(MEMBER(key)))));
    }
    rows_sort(members, "brokerId");
    for (size_t i = 0; i < json_array_size(members) && (i == 0 || choice == EVERY_BROKER); i++)
        json_array_append(rows, json_array_get(members, i));
}

bool brokers_registered(struct run *run, const char *namesrv, enum broker_choice choice, json_t **brokers,
                        struct error *err)
{
    json_auto_t *info = NULL;
    if (!ask_json(run, namesrv, BARE_QUESTION(REQ_CLUSTER_INFO), &info, err))
        return false;
    *brokers = json_array();
    FOR_EACH_MEMBER(name, json_object_get(info, "brokerAddrTable"))
        add_brokers(*brokers, MEMBER(name), choice);
    rows_sort(*brokers, "cluster,broker,brokerId");
    return true;
}

json_t *brokers_of_route(const json_t *route, enum broker_choice choice)
{
    json_t *brokers = json_array();
    FOR_EACH_ITEM(data, json_object_get(route, "brokerDatas"))
        add_brokers(brokers, data, choice);
    FOR_EACH_ITEM(broker, brokers) {
        const json_t *queues = rows_find(json_object_get(route, "queueDatas"), "brokerName", text_in(broker, "broker"));
        ROW_SET(broker, PAIR("readQueues", int_in(queues, "readQueueNums")),
                PAIR("writeQueues", int_in(queues, "writeQueueNums")), PAIR("perm", int_in(queues, "perm")));
    }
    rows_sort(brokers, "cluster,broker,brokerId");
    return brokers;
}

bool brokers_of_topic(struct run *run, const char *topic, enum broker_choice choice, json_t **brokers,
                      struct error *err)
{
    json_auto_t *route = NULL;
    if (!topic_route(run, topic, &route, err))
        return false;
    json_auto_t *found = brokers_of_route(route, choice);
    if (json_array_size(found) == 0)
        return error_set(err, ERR_UNAVAILABLE, "topic \"%s\" has no %s that is up; see clusterList", topic,
                         choice == MASTERS ? "master" : "broker");
    *brokers = json_incref(found);
    return true;
}

/* The distinct values of `key`, with commas. */
static const char *list_values(const json_t *rows, const char *key, char out[static PRINTABLE_BYTES])
{
    json_auto_t *seen = json_object();
    FOR_EACH_ITEM(row, rows)
        row_child(seen, text_in(row, key));
    json_auto_t *names = names_of_members(seen);
    struct buffer text = {0};
    format_cell(&text, CELL_TEXT, names);
    text_printable(buffer_slice(&text), out, PRINTABLE_BYTES);
    buffer_free(&text);
    return out;
}

static bool fail_unknown(const json_t *brokers, const char *key, const char *name, struct error *err)
{
    struct suggestion near = suggest_start(slice_of(name));
    FOR_EACH_ITEM(broker, brokers)
        suggest_offer(&near, json_get_slice(broker, key));
    if (near.best.len)
        return error_set(err, ERR_NOT_FOUND, "there is no %s \"%s\"%s", key, name, DID_YOU_MEAN(&near, ""));
    return error_set(err, ERR_NOT_FOUND, "there is no %s \"%s\"; choose from %s", key, name,
                     list_values(brokers, key, (char[PRINTABLE_BYTES]){0}));
}

bool brokers_find(const json_t *brokers, const char *name, json_t **broker, struct error *err)
{
    *broker = rows_find(brokers, "broker", name);
    return *broker || fail_unknown(brokers, "broker", name, err);
}

static const char *given_text(const struct run *run, enum flag_kind kind)
{
    const struct argument *argument = argument_of_kind(run, kind);
    return argument ? argument->text : NULL;
}

bool brokers_to_read(struct run *run, enum broker_choice choice, json_t **brokers, struct error *err)
{
    const char *address = given_text(run, FLAG_ADDRESS), *cluster = given_text(run, FLAG_CLUSTER);
    json_auto_t *chosen = json_array(), *all = NULL;
    if (address && cluster)
        return run_misused(run, err, "give a broker or a cluster, not both");
    if (address)
        rows_add(chosen, ROW(PAIR("address", address)));
    else if (!brokers_registered(run, ANY_NAMESRV, choice, &all, err))
        return false;
    FOR_EACH_ITEM(broker, all)
        if (!cluster || strcmp(text_in(broker, "cluster"), cluster) == 0)
            json_array_append(chosen, broker);
    if (json_array_size(chosen) == 0 && json_array_size(all) > 0)
        return fail_unknown(all, "cluster", cluster, err);
    if (json_array_size(chosen) == 0)
        return error_set(err, ERR_UNAVAILABLE, "the name server knows no %s; check that one runs, and its namesrvAddr",
                         choice == MASTERS ? "master" : "broker");
    *brokers = json_incref(chosen);
    return true;
}

bool brokers_to_change(struct run *run, enum broker_choice choice, json_t **brokers, struct error *err)
{
    json_auto_t *chosen = NULL;
    if (!brokers_to_read(run, choice, &chosen, err))
        return false;
    const json_t *first = json_array_get(chosen, 0), *last = json_array_get(chosen, json_array_size(chosen) - 1);
    if (strcmp(text_in(first, "cluster"), text_in(last, "cluster")) != 0)
        return run_misused(run, err, "there are several clusters: give -c with one of %s",
                           list_values(chosen, "cluster", (char[PRINTABLE_BYTES]){0}));
    *brokers = json_incref(chosen);
    return true;
}

const char *server_name(const json_t *server, char out[static PRINTABLE_BYTES])
{
    const char *name = text_in(server, "broker");
    snprintf(out, PRINTABLE_BYTES, "%s%s%s%s", name, *name ? " (" : "", address_of(server), *name ? ")" : "");
    return out;
}

void change_record(struct run *run, json_t *server, const struct error *failure, const char *what)
{
    if (failure) {
        ROW_SET(server, PAIR("ok", (bool)false), PAIR("error", failure->text));
        run_report(run, failure);
        return;
    }
    if (!json_object_get(server, "ok"))
        ROW_SET(server, PAIR("ok", (bool)true));
    if (what)
        output_note("%s on %s", what, SERVER_NAME(server));
}

bool change_each(struct run *run, json_t *servers, const struct question *question, const char *what)
{
    bool all_succeeded = true;
    FOR_EACH_ITEM(server, servers) {
        struct error err;
        bool succeeded = ask(run, address_of(server), question, NULL, &err);
        change_record(run, server, succeeded ? NULL : &err, what);
        all_succeeded &= succeeded;
    }
    return all_succeeded;
}

bool broker_runtime(struct run *run, const char *address, json_t **table, struct error *err)
{
    json_auto_t *body = NULL;
    if (!ask_json(run, address, BARE_QUESTION(REQ_RUNTIME_INFO), &body, err))
        return false;
    if (!json_is_object(json_object_get(body, "table")))
        return error_set(err, ERR_DAMAGED, "%s sent no runtime information", address);
    *table = json_incref(json_object_get(body, "table"));
    return true;
}

double runtime_number(const json_t *table, const char *key)
{
    const char *text = text_in(table, key);
    char *end;
    double number = strtod(text, &end);
    return end == text ? NAN : number;
}

double runtime_out_rate(const json_t *table)
{
    return fmax(runtime_number(table, "getTransferredTps"), runtime_number(table, "getTransferedTps"));
}

bool broker_counter(struct run *run, const char *address, const char *name, const char *key, struct counter *out,
                    struct error *err)
{
    json_auto_t *body = NULL;
    *out = (struct counter){0};
    if (!ask_json(run, address, QUESTION(REQ_STATS_DATA, PAIR("statsName", name), PAIR("statsKey", key)), &body, err))
        return refused_with(err, RESP_SYSTEM_ERROR); /* Nothing was counted yet. */
    static const char *const periods[] = {"statsDay", "statsHour", "statsMinute"};
    for (size_t i = 0; i < ARRAY_LEN(periods) && out->sum == 0; i++)
        out->sum = int_in(json_object_get(body, periods[i]), "sum");
    out->rate = json_get_real(json_object_get(body, "statsMinute"), "tps", 0);
    return true;
}
