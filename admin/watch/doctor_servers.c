/* doctor's checks of name servers and brokers. */
#include <inttypes.h>
#include <math.h>

#include "admin/output/format.h"
#include "admin/watch/doctor.h"
#include "common/system/address.h"

enum {
    DISK_DELETES_EARLY_PERCENT = 85, /* The defaults of diskSpaceCleanForciblyRatio and diskSpaceWarningLevelRatio. */
    DISK_REFUSES_PERCENT = 90,
    SLAVE_LAG_BYTES_MAX = 16 * MIB,
};

#define PLACE(broker) \
    SENTENCE("%s (id %" PRId64 ") at %s", text_in(broker, "broker"), int_in(broker, "brokerId"), address_of(broker))

/* Gives the name server's row `brokers` and `topics`, whose keys are what it knows. */
static bool learn_view(struct doctor *doctor, json_t *namesrv, json_t *all, struct error *err)
{
    json_auto_t *brokers = NULL, *topics = NULL;
    if (!brokers_registered(doctor->run, address_of(namesrv), EVERY_BROKER, &brokers, err))
        return false;
    row_child(namesrv, "brokers");
    FOR_EACH_ITEM(broker, brokers) {
        row_child(row_child(namesrv, "brokers"), PLACE(broker));
        ROW_SET(row_child(all, "brokers"), PAIR(PLACE(broker), broker));
    }
    if (topic_names(doctor->run, address_of(namesrv), &topics, err)) /* An operator may have turned the list off. */
        FOR_EACH_ITEM(topic, topics) {
            row_child(row_child(namesrv, "topics"), text_of(topic));
            row_child(row_child(all, "topics"), text_of(topic));
        }
    return true;
}

static void compare_view(struct doctor *doctor, const json_t *namesrv, json_t *all)
{
    const json_t *brokers = json_object_get(namesrv, "brokers"), *topics = json_object_get(namesrv, "topics");
    bool lacks_broker = false;
    FOR_EACH_MEMBER(place, brokers ? json_object_get(all, "brokers") : NULL)
        if (!json_object_get(brokers, place)) {
            lacks_broker = true;
            doctor_find(
                doctor, SEVERITY_PROBLEM,
                SENTENCE("Name server %s does not know %s, but another does.", address_of(namesrv), place),
                "List every name server in that broker's namesrvAddr, and give no two brokers one name and id.");
        }
    FOR_EACH_MEMBER(topic, topics && !lacks_broker ? json_object_get(all, "topics") : NULL)
        if (!json_object_get(topics, topic)) {
            size_t missing = json_object_size(json_object_get(all, "topics")) - json_object_size(topics);
            doctor_find(
                doctor, SEVERITY_PROBLEM,
                SENTENCE("Name server %s lacks %s that another has, such as %s.", address_of(namesrv),
                         COUNTED(missing, "topic"), topic),
                "If the topic was deleted, run deleteTopic with every name server in -n. Otherwise run updateTopic.");
            return;
        }
}

void doctor_check_name_servers(struct doctor *doctor)
{
    json_auto_t *namesrvs = NULL, *all = json_object();
    struct error err;
    bool answered = false;
    if (!namesrvs_list(doctor->run, &namesrvs, &err))
        doctor_unchecked(doctor, &err);
    FOR_EACH_ITEM(namesrv, namesrvs) {
        if (learn_view(doctor, namesrv, all, &err))
            answered = true;
        else
            doctor_find(doctor, SEVERITY_PROBLEM, SENTENCE("A name server does not serve: %s.", err.text),
                        "Start it, and check its bindAddress, its listenPort and the firewall.");
    }
    FOR_EACH_ITEM(namesrv, namesrvs)
        compare_view(doctor, namesrv, all);
    json_auto_t *brokers = rows_of_members(json_object_get(all, "brokers"), "cluster,broker,brokerId");
    json_array_extend(doctor->brokers, brokers);
    if (answered && json_array_size(brokers) == 0)
        doctor_find(doctor, SEVERITY_PROBLEM, "No broker is registered.",
                    "Start a broker with these name servers as its namesrvAddr, and read its log.");
}

static bool is_loopback(const char *address)
{
    struct host host;
    return slice_starts_with(slice_of(address), SLICE("localhost:")) ||
           (host_parse(slice_of(address), &host) && host_is_loopback(&host));
}

static bool cluster_is_local(struct run *run)
{
    json_auto_t *namesrvs = NULL;
    struct error ignored;
    if (namesrvs_list(run, &namesrvs, &ignored))
        FOR_EACH_ITEM(namesrv, namesrvs)
            if (!is_loopback(address_of(namesrv)))
                return false;
    return true;
}

void doctor_check_addresses(struct doctor *doctor)
{
    static const char remedy[] = "If the broker runs, set its brokerIP1 to an address that clients reach, and open its "
                                 "listenPort. In a container that is the host's address.";
    bool is_local = cluster_is_local(doctor->run);
    FOR_EACH_ITEM(broker, doctor->brokers) {
        json_auto_t *runtime = NULL;
        struct error err;
        if (!is_local && is_loopback(address_of(broker)))
            doctor_find(doctor, SEVERITY_WARNING,
                        SENTENCE("%s advertises loopback, which no other machine reaches.", SERVER_NAME(broker)),
                        remedy);
        if (broker_runtime(doctor->run, address_of(broker), &runtime, &err)) {
            ROW_SET(broker, PAIR("runtime", runtime));
            if (!rows_find(doctor->serving, "broker", text_in(broker, "broker")))
                json_array_append(doctor->serving, broker);
        } else if (err.kind == ERR_REFUSED) {
            doctor_unchecked(doctor, &err);
        } else {
            doctor_find(doctor, SEVERITY_PROBLEM,
                        SENTENCE("%s cannot be reached from here: %s.", text_in(broker, "broker"), err.text), remedy);
        }
    }
}

void doctor_check_disks(struct doctor *doctor)
{
    FOR_EACH_ITEM(broker, doctor->brokers) {
        const json_t *runtime = json_object_get(broker, "runtime");
        double ratio =
            fmax(runtime_number(runtime, "commitLogDiskRatio"), runtime_number(runtime, "consumeQueueDiskRatio"));
        if (!(ratio * 100 >= (double)arg_int(doctor->run, "diskPercent"))) /* Also when it is unknown. */
            continue;
        doctor_find(doctor, ratio * 100 >= DISK_DELETES_EARLY_PERCENT ? SEVERITY_PROBLEM : SEVERITY_WARNING,
                    SENTENCE("The disk of %s is %s full. By default a broker deletes messages early from %d%%, and "
                             "refuses sends from %d%%.",
                             SERVER_NAME(broker), FORMATTED(CELL_PERCENT, ratio), DISK_DELETES_EARLY_PERCENT,
                             DISK_REFUSES_PERCENT),
                    SENTENCE("Free space, or lower fileReservedTime with updateBrokerConfig and run: rmq-admin "
                             "deleteExpiredCommitLog -b %s",
                             address_of(broker)));
    }
}

static void check_slaves(struct doctor *doctor, const json_t *master, size_t registered)
{
    json_auto_t *status = NULL;
    struct error err;
    if (!ask_json(doctor->run, address_of(master), BARE_QUESTION(REQ_HA_STATUS), &status, &err)) {
        if (registered > 0)
            doctor_unchecked(doctor, &err);
        return;
    }
    const json_t *links = json_object_get(status, "haConnectionInfo");
    if (json_array_size(links) < registered)
        doctor_find(doctor, SEVERITY_PROBLEM,
                    SENTENCE("%s has %s registered, but %zu copying from it.", SERVER_NAME(master),
                             COUNTED(registered, "slave"), json_array_size(links)),
                    "Read the slave's log. It must reach the master's haListenPort at the master's brokerIP2.");
    FOR_EACH_ITEM(link, links) {
        bool in_sync = json_get_bool(link, "inSync", false);
        if (!in_sync || int_in(link, "diff") > SLAVE_LAG_BYTES_MAX)
            doctor_find(doctor, in_sync ? SEVERITY_WARNING : SEVERITY_PROBLEM,
                        SENTENCE("The slave at %s is %s behind %s.", text_in(link, "addr"),
                                 FORMATTED(CELL_BYTES, int_in(link, "diff")), SERVER_NAME(master)),
                        "See with haStatus -i 5 whether it gains. If not, check the slave's disk and the network "
                        "between them.");
    }
}

/* Only rmq's brokers say what keeps them from following or from failing over; others refuse or leave it out. */
static void check_troubles(struct doctor *doctor, const json_t *broker)
{
    json_auto_t *link = NULL, *failover = NULL;
    struct error ignored;
    if (int_in(broker, "brokerId") != 0 &&
        ask_json(doctor->run, address_of(broker), BARE_QUESTION(REQ_HA_STATUS), &link, &ignored)) {
        const char *trouble = text_in(json_object_get(link, "haClientRuntimeInfo"), "trouble");
        if (*trouble)
            doctor_find(doctor, SEVERITY_PROBLEM,
                        SENTENCE("The slave %s does not follow its master: %s", SERVER_NAME(broker), trouble),
                        "Read the slave's log, and check again with haStatus.");
    }
    if (ask_json(doctor->run, address_of(broker), BARE_QUESTION(REQ_FAILOVER_STATUS), &failover, &ignored) &&
        *text_in(failover, "trouble"))
        doctor_find(doctor, SEVERITY_PROBLEM, SENTENCE("%s: %s", SERVER_NAME(broker), text_in(failover, "trouble")),
                    "Check that etcd answers at the broker's etcdEndpoints, and that the other replicas run.");
}

void doctor_check_replication(struct doctor *doctor)
{
    FOR_EACH_ITEM(broker, doctor->brokers)
        if (*text_in(json_object_get(broker, "runtime"), "rmqVersion"))
            check_troubles(doctor, broker);
    FOR_EACH_ITEM(first, doctor->serving) {
        const json_t *master = NULL;
        size_t slaves = 0;
        FOR_EACH_ITEM(broker, doctor->brokers) {
            if (strcmp(text_in(broker, "broker"), text_in(first, "broker")) != 0)
                continue;
            if (int_in(broker, "brokerId") != 0)
                slaves++;
            else if (json_object_get(broker, "runtime"))
                master = broker;
        }
        if (master)
            check_slaves(doctor, master, slaves);
        else
            doctor_find(doctor, SEVERITY_PROBLEM,
                        SENTENCE("%s has no master, so it takes no sends.", text_in(first, "broker")),
                        "Start the master. With automatic failover, check that etcd answers.");
    }
}
