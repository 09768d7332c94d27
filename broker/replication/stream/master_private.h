/* The inside of a master: master.c counts acknowledgements, port.c accepts, and slot.c serves one connection. */
#pragma once

#include "broker/replication/stream/feed.h"
#include "broker/replication/stream/link.h"
#include "broker/replication/stream/master.h"
#include "broker/replication/stream/rate.h"
#include "remoting/net/alarm.h"

/* How a selector hears slaves' reports. It watches one epoll set, since any thread may move a socket in or out of that.
 */
struct ear {
    struct master *master;
    int epoll_fd;
    struct event *event; /* NULL until the selector first needs it. */
};

/* One connection. A slot lasts as long as its master, so an appender needs no lock to look at it. */
struct slot {
    struct task task;
    struct master *master;
    _Atomic bool is_streaming, is_woken;
    _Atomic bool is_slave; /* Its greeting or its first report was accepted. */

    pthread_mutex_t lock; /* For this group while it streams; else they are its thread's. Before the master's lock. */
    struct link link;
    struct feed feed;
    bool has_failed;
    struct error failure;
    struct ear *last_sender;
    unsigned sends_in_a_row;

    /* Under the master's lock. */
    int fd;                  /* -1: the slot is free. */
    struct ear *_Atomic ear; /* Who reads the reports. NULL: its thread. */
    struct host peer;
    int64_t accepted_ms;
    bool is_listed, is_replaced;
    struct follower follower;
    struct slave_details details;
    struct rate rate;
};

struct master {
    struct broker *broker;
    const struct replication_config *config;
    struct master_hooks hooks;
    struct feed_options options;
    struct pool *threads;

    int listen_fd;
    struct task arm;
    struct event *listening;
    struct alarm pause;

    pthread_mutex_t lock;
    pthread_cond_t slot_freed;
    bool is_open, lacks_slaves;
    struct quorum quorum;
    _Atomic bool sends_wait;
    _Atomic int meeting; /* Both add nothing to it: either an appender sees a new stream, or that sees its bytes. */
    _Atomic size_t slots_used; /* No later one has ever been. */
    struct slot slots[FOLLOWERS_MAX];
    struct ear ears[SELECTORS_MAX];
};

/* With the master's lock held: tells the store what the listed slots have confirmed. */
void master_settle(struct master *master);

void port_close(struct master *master);

/* A slot's task, which ends by freeing the slot. */
void slot_serve(struct task *task);

/* For store_watch_growth, with the master as its context. */
void slots_pass_on(void *context);

void ear_free(struct ear *ear);
