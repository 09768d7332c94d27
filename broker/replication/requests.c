/* What tools ask about replication and failover. */
#include "broker/replication/state.h"
#include "broker/role.h"
#include "broker/routing/routing.h"
#include "common/base/memory.h"
#include "common/system/clock.h"
#include "common/system/log.h"
#include "remoting/net/answer.h"
#include "remoting/wire/header.h"

/* As answer_json, but in standard JSON. */
static bool answer_standard_json(const struct request *request, json_t *body, struct error *err)
{
    struct buffer text = {0};
    json_write(body, JSON_FORM_STANDARD, &text);
    json_decref(body);
    return answer_buffer(request, NULL, &text, err);
}

/* `trouble` and `brokerId` are ours; Java's tools pass over them. */
static json_t *describe_slave_side(struct broker *broker, bool is_master)
{
    struct slave_status status = {0};
    if (!is_master && broker->replication->slave)
        slave_status(broker->replication->slave, &status);
    bool is_well = is_master || (status.is_following && !status.lacks_metadata);
    return json_pack("{so* sb sI sI sI sI si so*}", "masterAddr",
                     status.target.ha_address[0] ? json_from_slice(slice_of(status.target.ha_address)) : NULL,
                     "activated", status.is_following, "maxOffset",
                     (json_int_t)(is_master ? 0 : store_marks(broker->store).written), "transferredByteInSecond",
                     (json_int_t)status.bytes_per_second, "lastReadTimestamp",
                     (json_int_t)clock_wall_ms_at(status.heard_ms), "lastWriteTimestamp",
                     (json_int_t)clock_wall_ms_at(status.reported_ms), "masterFlushOffset", 0, "trouble",
                     is_well ? NULL : json_from_slice(slice_of(status.trouble.text)));
}

bool handle_ha_status(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct replication *replication = broker->replication;
    bool is_master = role_is_master(broker->role);
    struct master_status status;
    struct failover_status failover = {0};
    struct slave_status slave = {0};
    master_status(replication->master, &status);
    if (replication->failover)
        failover_status(replication->failover, &failover);
    if (!is_master && replication->slave)
        slave_status(replication->slave, &slave);

    int64_t end = is_master ? store_marks(broker->store).written : slave.master_end;
    int in_sync_count = 0;
    json_t *connections = must(json_array());
    for (size_t i = 0; i < status.followers.count; i++) {
        const struct follower *follower = &status.followers.items[i];
        const struct member *member = group_find(&failover.view.group, follower->token);
        int64_t held = follower_offset(follower);
        bool is_in_sync =
            replication->failover ? member && member->is_in_sync : end - held < replication->config.gap_bytes_max;
        in_sync_count += is_in_sync;
        must_succeed(
            json_array_append_new(
                connections, json_pack("{ss sI sI sb sI sI sI}", "addr", status.details[i].address, "slaveAckOffset",
                                       (json_int_t)held, "diff", (json_int_t)(end - held), "inSync", is_in_sync,
                                       "transferredByteInSecond", (json_int_t)status.details[i].bytes_per_second,
                                       "transferFromWhere", (json_int_t)status.details[i].sent, "brokerId",
                                       (json_int_t)follower->id)) == 0);
    }
    return answer_standard_json(request,
                                json_pack("{sb sI si so so}", "master", is_master, "masterCommitLogMaxOffset",
                                          (json_int_t)end, "inSyncSlaveNums", in_sync_count, "haConnectionInfo",
                                          connections, "haClientRuntimeInfo", describe_slave_side(broker, is_master)),
                                err);
}

static bool require_failover(const struct broker *broker, struct error *err)
{
    return broker->replication->failover ||
           error_set(err, ERR_UNSUPPORTED, "this broker of %s has a fixed role: etcdEndpoints is not set",
                     broker->config.broker_name);
}

bool handle_failover_status(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    if (!require_failover(broker, err))
        return false;
    struct failover_status status;
    failover_status(broker->replication->failover, &status);
    const struct group *group = &status.view.group;
    json_t *members = must(json_array());
    for (const struct member *member = group->members; member < group->members + group->count; member++)
        must_succeed(json_array_append_new(members, json_pack("{sI so sb sb}", "id", (json_int_t)member->id, "address",
                                                              json_from_slice(slice_of(member->address)), "master",
                                                              member->token == group->master && status.view.lease,
                                                              "inSync", member->is_in_sync)) == 0);
    return answer_standard_json(
        request,
        json_pack("{so so sb sb sI sI so so*}", "brokerName", json_from_slice(slice_of(broker->config.broker_name)),
                  "address", json_from_slice(slice_of(routing_address(broker))), "master", status.is_serving,
                  "etcdReachable", status.is_reachable, "term", (json_int_t)group->term, "logEnd",
                  (json_int_t)store_marks(broker->store).written, "members", members, "trouble",
                  status.trouble.text[0] ? json_from_slice(slice_of(status.trouble.text)) : NULL),
        err);
}

struct hand_over_header {
    int64_t broker_id; /* 0: any in-sync slave. */
    bool force;        /* Makes the broker that is asked the master. */
};

static const struct header_field hand_over_fields[] = {
    OPTIONAL("brokerId", struct hand_over_header, broker_id),
    OPTIONAL("force", struct hand_over_header, force),
};

bool handle_hand_over(void *context, struct request *request, struct error *err)
{
    static const struct header_type type = HEADER_TYPE(hand_over_fields);
    struct broker *broker = context;
    struct failover *failover = broker->replication->failover;
    struct hand_over_header header = {0};
    if (!require_failover(broker, err) || !header_decode(&type, &request->frame, &header, err) ||
        !(header.force ? failover_force(failover, err) : failover_hand_over(failover, header.broker_id, err)))
        return false;
    if (header.force)
        log_warn("%s forces this broker's election; messages that only others hold will be lost",
                 connection_name(request->connection));
    else
        log_info("%s asked this broker to hand over", connection_name(request->connection));
    request_answer(request, NULL, SLICE(""));
    return true;
}
