/* What etcd holds of one broker group: its record, which changes only by compare-and-swap, and the master's lease.
 * docs/failover.md has the rules. */
#pragma once

#include "broker/replication/stream/quorum.h"
#include "common/json/json.h"
#include "common/system/address.h"

enum {
    LOG_END_UNSTATED = -1
};

struct member {
    uint64_t token; /* Names one store. */
    int64_t id;     /* Its brokerId while it is a slave. */
    char address[ADDRESS_TEXT_BYTES], ha_address[ADDRESS_TEXT_BYTES];
    bool is_in_sync;
    int64_t log_end; /* Stated, while there is no master, by an in-sync member that may have lost its log's end. */
};

struct group {
    uint64_t identity;
    int64_t term;
    uint64_t master, heir; /* Tokens. The heir is whom the master has handed over to, or 0. */
    size_t count;
    struct member members[MEMBERS_MAX];
};

struct group_view {
    int64_t revision; /* Of the record. 0: there is none. */
    int64_t lease;    /* 0: the master's has run out, or was given up. */
    struct group group;
};

enum lease_change {
    LEASE_KEEP,
    LEASE_TAKE,
    LEASE_DROP
};

/* One exchange with etcd, which ends in a view, also if the swap finds another revision. */
struct group_request {
    int64_t renewed_lease; /* Or 0. */
    bool swaps;
    int64_t revision;
    struct group group;
    enum lease_change lease_change;
};

/* NULL if there is none. */
const struct member *group_find(const struct group *group, uint64_t token);
struct member *group_edit(struct group *group, uint64_t token);

size_t group_in_sync_count(const struct group *group);

/* Lists `self`, or updates its addresses. A member whose address it has taken is gone for good, and is removed, unless
 * that is the only one in sync. False if the group is full. */
MUST_CHECK bool group_enlist(struct group *group, const struct member *self);

/* The next term, with `token` as its master and the only one in sync. */
void group_elect(struct group *group, uint64_t token, int64_t term);

json_t *group_to_json(const struct group *group);
MUST_CHECK bool group_from_text(struct slice text, struct group *out, struct error *err);
