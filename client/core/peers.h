/* The brokers that the routes name: whether each can be reached, and the heartbeats to it.
 * Ownership: counted. A peer that nobody holds is forgotten, and gets no more heartbeats.
 * Threads:   the selector. A peer's names never change. */
#pragma once

#include "client/core/client.h"
#include "remoting/protocol/route.h"

struct peer {
    LIST_ENTRY(peer) link;
    rmq_client *client;
    size_t references;
    int64_t id, heartbeat_due_ms, down_until_ms;
    bool is_calling;
    bool is_registered; /* It has accepted a heartbeat on the present connection. */
    bool is_failing;    /* The last heartbeat failed. */
    const char *broker;
    char address[];
};

/* Finds or adds one, retained. NULL: no memory. */
struct peer *peer_get(rmq_client *client, const char *broker, const struct route_member *member);
struct peer *peer_retain(struct peer *peer);
void peer_release(struct peer *peer); /* Accepts NULL. */

/* Learns from a failed call. After a network fault the peer counts as down for a while, or until a heartbeat works. */
void peer_note_failure(struct peer *peer, const struct error *err);

static inline bool peer_is_down(const struct peer *peer, int64_t now_ms)
{
    return now_ms < peer->down_until_ms;
}

void peer_heartbeat_by(struct peer *peer, int64_t due_ms);

/* The role has changed: tell every broker now. */
void peers_announce(rmq_client *client);

/* A broker forgets a client with its connection. */
void peers_connection_closed(rmq_client *client, const char *address);

/* Sets client->peers_due_ms. */
void peers_tick(rmq_client *client, int64_t now_ms);

/* Unregisters. Call it at each tick until it returns true. */
bool peers_leave(rmq_client *client);
void peers_free(rmq_client *client);
