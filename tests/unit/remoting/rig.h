/* What the endpoint's tests share: a server on loopback that records its events, and a peer on a bare socket. */
#pragma once

#include <stdatomic.h>

#include "common/system/address.h"
#include "remoting/net/call.h"
#include "remoting/net/dispatcher.h"
#include "tests/unit/unit.h"

enum {
    PATIENCE_MS = 20000,

    KEPT_MAX = 8192
};

enum rig_code {
    ECHO = 1000,  /* Answers with the request's fields and body. */
    ECHO_IN_POOL, /* The same from a worker. */
    KEEP,         /* Answered by server_answer_kept. */
    BLOB,         /* Answers with as many bytes as the field "bytes" says. */
    BLOB_IN_POOL,
    BLOCK_THE_POOL, /* Until server->gate_is_open. */
    HANG_UP,
};

struct server {
    struct endpoint *endpoint;
    struct dispatcher *dispatcher;
    struct pool *pool;
    int port;
    char address[ADDRESS_TEXT_BYTES];
    atomic_int connects, closes, requests, answers, read_ends, drains, warnings, kept_count;
    atomic_bool gate_is_open;
    _Atomic(struct connection *) first_connection;
    struct request *kept[KEPT_MAX];
    int kept_answered;
    /* The first of each, readable once its count is positive. */
    enum close_cause close_cause;
    char close_reason[256], warning[256];
    atomic_flag has_close, has_warning;
};

/* How long a request may wait for the pool of a server that starts from now on. 0, as at first, is for ever. */
extern int64_t pool_wait_ms_max;

/* Fills in the hooks for events. The pool has one thread and room for KEPT_MAX. */
struct server *server_start(struct endpoint_options options);
void server_answer_kept(struct server *server);
void server_stop(struct server *server);

struct endpoint *client_start(struct endpoint_options options);

/* An address that refuses connections for as long as the test runs. */
const char *refusing_address(char out[static ADDRESS_TEXT_BYTES]);

int peer_connect(int port);
void peer_write(int fd, struct slice bytes);
void peer_request(int fd, int32_t code, int32_t opaque, struct slice body);
void add_blob_request(struct buffer *out, int32_t code, int32_t opaque, int64_t bytes);
struct frame *peer_read(int fd); /* For free(). NULL once the other end has closed. */
void peer_expect_echo(int fd);

/* Outcomes of asynchronous calls, for `count_outcome`. */
struct tally {
    atomic_int done, answered, by_kind[ERR_REFUSED + 1];
};

void count_outcome(void *tally, const struct frame *answer, const struct error *err);

/* Pipelines bodies from none to 4 MiB, checks each answer, and frees the client. */
void expect_mixed_sizes_to_echo(struct endpoint *client, const char *address);

void nap(void);

#define WAIT_FOR(condition)                                     \
    for (int naps = 0; !(condition); nap())                     \
        if (++naps > PATIENCE_MS) {                             \
            ck_abort_msg("gave up waiting for %s", #condition); \
        }

#define CHECK_CLOSED(server, cause, part_of_reason)                                                  \
    do {                                                                                             \
        WAIT_FOR((server)->closes > 0);                                                              \
        ck_assert_msg(strstr((server)->close_reason, part_of_reason), "%s", (server)->close_reason); \
        ck_assert_int_eq((server)->close_cause, cause);                                              \
    } while (0)
