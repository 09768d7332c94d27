/* The route tables: which brokers are alive, and which queues of which topics they hold. Nothing here is stored.
 * Threads: the "quick" functions are for selectors, and wait at most for the change of one entry. All others take
 *          turns, and may walk every topic. */
#pragma once

#include "common/system/address.h"
#include "remoting/net/connection.h"
#include "remoting/protocol/register.h"

struct routes;

struct routes *routes_create(void);
void routes_free(struct routes *routes);

/* Brokers */

struct master_addresses {
    char address[ADDRESS_TEXT_BYTES], ha_address[ADDRESS_TEXT_BYTES];
};

struct broker_report {
    struct register_header header;
    struct register_body body;
    bool is_partial; /* It lists only changed topics, so it cannot be a broker's first. */
    bool prunes;     /* Topics that it lacks leave the routes. */
    struct connection *connection;
    int64_t now_ms;
};

/* `master` stays empty unless the broker is a slave whose master is here. */
MUST_CHECK bool routes_register(struct routes *routes, const struct broker_report *report,
                                struct master_addresses *master, struct error *err);
void routes_unregister(struct routes *routes, const struct register_header *broker);

/* Counts as a sign of life. False if the broker is not registered. */
bool routes_touch(struct routes *routes, const struct register_header *broker, int64_t now_ms,
                  struct data_version *version);

/* Drops the brokers whose latest connection has closed or who fell silent. Returns when the next may. */
int64_t routes_expire(struct routes *routes, int64_t now_ms);

/* Topics */

MUST_CHECK bool routes_put_topic(struct routes *routes, struct slice broker_name, const struct route_topic *topic,
                                 struct error *err);

/* An empty `cluster` means all. */
void routes_delete_topic(struct routes *routes, struct slice topic, struct slice cluster);

/* Lasts until the broker registers changed topics or leaves. Returns the number of its topics. */
size_t routes_set_writable(struct routes *routes, struct slice broker_name, bool writable);

/* Bodies of answers, appended to `out` */

/* Quick. Adds nothing and returns false if there is no route. `order_conf` is JSON text, or empty. */
bool routes_render_route(struct routes *routes, struct slice topic, enum json_form form, struct slice order_conf,
                         struct buffer *out);

void routes_render_clusters(struct routes *routes, struct buffer *out);
void routes_render_members(struct routes *routes, struct slice cluster, struct slice broker_name, struct buffer *out);
void routes_render_topics(struct routes *routes, struct slice cluster, struct buffer *out);
void routes_render_system_topics(struct routes *routes, struct buffer *out);

struct route_counts {
    size_t topics, masters, slaves;
};

struct route_counts routes_count(struct routes *routes);
