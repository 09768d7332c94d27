/* Finding brokers, and changing several servers at once.
 * A broker is a row with `cluster`, `broker` (its name), `brokerId` and `address`. Lists are sorted in that order.
 * Ownership: lists that are given out belong to the caller. */
#pragma once

#include "admin/cluster/session.h"
#include "admin/output/format.h"

enum broker_choice {
    EVERY_BROKER,
    MASTERS,
    ONE_OF_EACH, /* Of each name the master, or while that is away a slave. */
};

#define BROKER_FLAG                                                                            \
    {                                                                                          \
        'b', "brokerAddr", FLAG_ADDRESS, .help = "Only this broker; no name server is needed." \
    }
#define CLUSTER_FLAG(name)                                                   \
    {                                                                        \
        'c', name, FLAG_CLUSTER, .help = "Only the brokers of this cluster." \
    }

#define BROKER_COLUMN                         \
    {                                         \
        "broker", "BROKER", .kind = CELL_TEXT \
    }
#define ADDRESS_COLUMN                          \
    {                                           \
        "address", "ADDRESS", .kind = CELL_TEXT \
    }
#define QUEUE_COLUMN                            \
    {                                           \
        "queueId", "QUEUE", .kind = CELL_NUMBER \
    }

/* What one name server, or ANY_NAMESRV, knows. */
MUST_CHECK bool brokers_registered(struct run *run, const char *namesrv, enum broker_choice choice, json_t **brokers,
                                   struct error *err);

/* Those that the command's address or cluster flag picks; with neither, all. Never none. */
MUST_CHECK bool brokers_to_read(struct run *run, enum broker_choice choice, json_t **brokers, struct error *err);

/* The same, but with neither flag there must be only one cluster. */
MUST_CHECK bool brokers_to_change(struct run *run, enum broker_choice choice, json_t **brokers, struct error *err);

/* The rows also have `readQueues`, `writeQueues` and `perm`. An unknown topic fails with ERR_NOT_FOUND and a
 * suggestion. */
MUST_CHECK bool brokers_of_topic(struct run *run, const char *topic, enum broker_choice choice, json_t **brokers,
                                 struct error *err);
json_t *brokers_of_route(const json_t *route, enum broker_choice choice);

/* Fails with a suggestion or the names that there are. */
MUST_CHECK bool brokers_find(const json_t *brokers, const char *name, json_t **broker, struct error *err);

static inline const char *address_of(const json_t *server)
{
    return text_in(server, "address");
}

/* "broker-a (10.0.0.1:10911)", or the address alone. Lives to the end of the enclosing block. */
#define SERVER_NAME(server) server_name(server, (char[PRINTABLE_BYTES]){0})
const char *server_name(const json_t *server, char out[static PRINTABLE_BYTES]);

/* Records how a change went on one server, in `ok` and `error` of its row. People see "WHAT on SERVER", or the error.
 * `failure` is NULL for a success. */
void change_record(struct run *run, json_t *server, const struct error *failure, const char *what);

/* Asks each server, goes on after a failure, and records each outcome. Returns whether all succeeded. */
bool change_each(struct run *run, json_t *servers, const struct question *question, const char *what);

/* The `table` of request 28. */
MUST_CHECK bool broker_runtime(struct run *run, const char *address, json_t **table, struct error *err);

/* The first number in a text of that table, such as the 10-second rate of putTps; NAN if there is none. */
double runtime_number(const json_t *table, const char *key);

/* Messages handed to consumers a second, under either spelling. */
double runtime_out_rate(const json_t *table);

/* The sum over the longest period of request 315 that has one, and the rate of the last minute. */
struct counter {
    int64_t sum;
    double rate;
};

MUST_CHECK bool broker_counter(struct run *run, const char *address, const char *name, const char *key,
                               struct counter *out, struct error *err);
