/* One TCP connection, accepted or made. Both ends may send requests on it.
 * Ownership: counted. A retained connection may be closed; writing to it then does nothing.
 * Threads:   any, unless a function says "selector": then only the connection's own. */
#pragma once

#include "common/base/buffer.h"
#include "common/message/record.h"
#include "remoting/net/selector.h"

struct connection;

struct connection *connection_retain(struct connection *connection);
void connection_release(struct connection *connection);

struct selector *connection_selector(const struct connection *connection);

/* An IPv4 peer of an IPv6 socket shows as IPv4. The name is "address:port". */
const struct host *connection_peer(const struct connection *connection);
const char *connection_name(const struct connection *connection);

/* The tag of the listener that accepted it, or -1 if we connected. */
int connection_listener_tag(const struct connection *connection);

/* Turns true before on_close is called. */
bool connection_is_closed(const struct connection *connection);

/* Soon, and never inside this function. No further request is dispatched; what the socket takes at once still leaves.
 */
void connection_close(struct connection *connection, const char *reason);

/* options.connection_state_bytes of zeros for the application, alive as long as the connection is retained. */
void *connection_state(struct connection *connection);

/* Selector. Append whole frames. They leave in one write once the current read, task or timer is handled. */
struct buffer *connection_output(struct connection *connection);

/* Takes the content of `frames` and leaves it empty. */
void connection_send(struct connection *connection, struct buffer *frames);

/* Counts memory that is held for this peer (negative: given back). Reading stops while that passes
 * options.charged_bytes_max. */
void connection_charge(struct connection *connection, int64_t bytes);

/* Whether the peer has left more than options.connection_bytes_max of output unread. on_drained follows.
 * A congested connection is not read, unless we made it: so two peers that both write cannot wait for each other. */
bool connection_is_congested(const struct connection *connection);

/* Posts the task to the connection's selector once the connection is no longer congested, or has closed. */
void connection_post_when_drained(struct connection *connection, struct task *task);
