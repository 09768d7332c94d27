/* What the files behind registration.h share. registration.c records what should be; the sender's thread, in
 * registration_send.c, brings each name server up to that. */
#pragma once

#include "broker/routing/registration.h"
#include "broker/routing/topic_changes.h"
#include "common/system/thread.h"
#include "remoting/net/name_servers.h"

enum message_kind {
    MESSAGE_WHOLE,
    MESSAGE_CHANGES,
    MESSAGE_LEAVE
};

/* One name server. It has at most one call in flight, which is what groups changes. */
struct name_server_link {
    struct registration *registration;
    char address[ADDRESS_TEXT_BYTES];
    bool registered, needs_whole;
    int64_t accepted_serial, whole_due_ms;
    int64_t retry_ms, retry_delay_ms; /* The delay is 0 unless the last call failed. */
    struct frame *answer;             /* Waits for the hook. */

    bool busy, dropped; /* A link that was dropped while busy is freed by its call. */
    enum message_kind sent_kind;
    int64_t sent_serial, sent_ms;
};

/* A broker_identity that can be copied. */
struct identity_copy {
    char cluster[ADDRESS_TEXT_BYTES], name[ADDRESS_TEXT_BYTES];
    char address[ADDRESS_TEXT_BYTES], ha_address[ADDRESS_TEXT_BYTES];
    int64_t id, state_version;
    int32_t permission;
    bool withdrawn;
};

struct encoded_topics {
    struct buffer bytes;
    bool compressed;
    uint32_t crc;
};

struct registration {
    struct endpoint *endpoint;
    const struct registration_config *config;
    struct registration_hooks hooks;
    struct chore sender, discoverer;
    bool discovery_failing;      /* The discoverer's alone. */
    struct encoded_topics whole; /* The sender's alone: kept, so that a period without changes costs nothing. */

    pthread_mutex_t lock; /* Guards all below. */
    pthread_cond_t progressed;
    bool started, stopping;
    struct identity_copy identity;
    struct topic_changes topics;
    int64_t serial, changed_at_ms; /* Counter and timestamp of the data version. */
    bool whole_is_current;

    struct name_server_list wanted;
    bool wanted_changed, awaits_discovery;
    struct name_server_link *links[NAME_SERVERS_MAX]; /* Only the sender adds and drops. */
    size_t link_count;
};

/* The sender's job. */
int64_t registration_send(void *context);
