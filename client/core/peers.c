#include "client/core/peers.h"

#include <stdlib.h>

#include "remoting/protocol/messaging.h"

enum {
    DOWN_MS = 5000,
    RECONNECT_DELAY_MS = 100
};

struct peer *peer_retain(struct peer *peer)
{
    peer->references++;
    return peer;
}

void peer_release(struct peer *peer)
{
    if (peer && --peer->references == 0)
        peer->client->peers_due_ms = 0;
}

struct peer *peer_get(rmq_client *client, const char *broker, const struct route_member *member)
{
    struct peer *peer;
    LIST_FOREACH(peer, &client->peers, link) {
        if (peer->id == member->id && strcmp(peer->address, member->address) == 0 && strcmp(peer->broker, broker) == 0)
            return peer_retain(peer);
    }
    if (!(peer = calloc(1, sizeof *peer + strlen(member->address) + strlen(broker) + 2)))
        return NULL;
    char *name = stpcpy(peer->address, member->address) + 1;
    peer->broker = memcpy(name, broker, strlen(broker) + 1);
    peer->client = client;
    peer->id = member->id;
    LIST_INSERT_HEAD(&client->peers, peer, link);
    client->peers_due_ms = 0;
    return peer_retain(peer);
}

void peer_heartbeat_by(struct peer *peer, int64_t due_ms)
{
    peer->heartbeat_due_ms = MIN(peer->heartbeat_due_ms, due_ms);
    peer->client->peers_due_ms = MIN(peer->client->peers_due_ms, due_ms);
    client_wake(peer->client);
}

void peer_note_failure(struct peer *peer, const struct error *err)
{
    if (!error_is_network(err))
        return;
    int64_t now_ms = clock_monotonic_ms();
    peer->down_until_ms = now_ms + DOWN_MS;
    peer_heartbeat_by(peer, now_ms + RETRY_DELAY_MS);
}

void peers_announce(rmq_client *client)
{
    struct peer *peer;
    LIST_FOREACH(peer, &client->peers, link)
        peer_heartbeat_by(peer, 0);
}

void peers_connection_closed(rmq_client *client, const char *address)
{
    /* A route may name a host where the connection has its number, so the port decides. Too many heartbeats are
     * harmless, and only a peer that was registered gets one, so a dead broker does not keep the others busy. */
    const char *port = strrchr(address, ':');
    struct peer *peer;
    LIST_FOREACH(peer, &client->peers, link) {
        const char *own_port = strrchr(peer->address, ':');
        bool is_exact = strcmp(peer->address, address) == 0;
        bool is_named = strspn(peer->address, "0123456789.:") != strlen(peer->address);
        if (!peer->is_registered || !(is_exact || (is_named && port && own_port && strcmp(port, own_port) == 0)))
            continue;
        peer->is_registered = !is_exact;
        peer_heartbeat_by(peer, clock_monotonic_ms() + (is_exact ? RECONNECT_DELAY_MS : RETRY_DELAY_MS));
    }
}

static void heartbeat_failed(struct peer *peer, struct error *err)
{
    rmq_client *client = peer->client;
    error_prefix(err, "heartbeat to %s at %s", peer->broker, peer->address);
    if (!peer->is_failing && !atomic_load(&client->is_leaving)) {
        client_log(client, RMQ_LOG_WARNING, "%s; trying again", err->text);
        if (!error_is_transient(err) && client->role->on_fault)
            client->role->on_fault(client, err);
    }
    peer->is_failing = true;
    peer->is_registered = false;
    peer_note_failure(peer, err);
    peer_heartbeat_by(peer, clock_monotonic_ms() + RETRY_DELAY_MS);
    client->news++;
}

static void on_heartbeat(void *context, const struct frame *answer, const struct error *failure)
{
    struct peer *peer = context;
    peer->is_calling = false;
    peer->client->peers_due_ms = 0;
    struct error err;
    if (!call_succeeded(answer, failure, &err)) {
        heartbeat_failed(peer, &err);
        return;
    }
    if (peer->is_failing)
        client_log(peer->client, RMQ_LOG_INFO, "%s at %s answers again", peer->broker, peer->address);
    peer->is_failing = false;
    peer->is_registered = true;
    peer->down_until_ms = 0;
    peer->client->news++;
    client_wake(peer->client);
}

static bool write_heartbeat(rmq_client *client, struct buffer *body, struct error *err)
{
    json_t *root = json_pack("{ss}", "clientID", client->id);
    if (root && !client->role->describe(client, root)) {
        json_decref(root);
        root = NULL;
    }
    return body_from_json(root, body, err);
}

static void send_heartbeat(struct peer *peer, struct buffer *body, int64_t now_ms)
{
    rmq_client *client = peer->client;
    peer->heartbeat_due_ms = now_ms + client->config.heartbeat_interval_ms;
    struct error err;
    if ((body->len && !body->failed) || write_heartbeat(client, body, &err)) {
        struct outgoing call = {.code = REQ_HEARTBEAT, .body = buffer_slice(body)};
        peer->is_calling = client_call(client, peer->address, &call, on_heartbeat, peer, &err);
    }
    if (!peer->is_calling)
        heartbeat_failed(peer, &err);
}

void peers_tick(rmq_client *client, int64_t now_ms)
{
    client->peers_due_ms = DEADLINE_NEVER;
    struct buffer body = {0};
    for (struct peer *peer = LIST_FIRST(&client->peers), *next; peer; peer = next) {
        next = LIST_NEXT(peer, link);
        if (peer->is_calling)
            continue;
        if (peer->references == 0) {
            LIST_REMOVE(peer, link);
            free(peer);
        } else if (atomic_load(&client->is_member) && (peer->id == MASTER_ID || !client->role->is_producer)) {
            if (now_ms >= peer->heartbeat_due_ms)
                send_heartbeat(peer, &body, now_ms);
            client->peers_due_ms = MIN(client->peers_due_ms, peer->heartbeat_due_ms);
        }
    }
    buffer_free(&body);
}

/* The result does not matter: closing the connection has the same effect. */
static void on_unregistered(void *context, const struct frame *answer, const struct error *failure)
{
    (void)answer;
    (void)failure;
    struct peer *peer = context;
    peer->is_calling = false;
    client_wake(peer->client);
}

bool peers_leave(rmq_client *client)
{
    bool has_left = true;
    struct peer *peer;
    LIST_FOREACH(peer, &client->peers, link) {
        if (peer->is_registered && !peer->is_calling) {
            struct unregister_header header = {.client_id = slice_of(client->id)};
            *(client->role->is_producer ? &header.producer_group : &header.consumer_group) =
                slice_of(client->group.text);
            struct outgoing call = {REQ_UNREGISTER_CLIENT, &unregister_header_type, .header = &header};
            struct error ignored;
            peer->is_registered = false;
            peer->is_calling = client_call(client, peer->address, &call, on_unregistered, peer, &ignored);
        }
        has_left &= !peer->is_calling || peer->is_failing;
    }
    return has_left;
}

void peers_free(rmq_client *client)
{
    for (struct peer *peer = LIST_FIRST(&client->peers), *next; peer; peer = next) {
        next = LIST_NEXT(peer, link);
        free(peer);
    }
}
