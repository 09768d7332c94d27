/* A broker's registration with a name server (103): its header, and its body in the plain and the compressed form. */
#pragma once

#include "remoting/protocol/data_version.h"
#include "remoting/wire/header.h"

enum {
    REGISTER_INFLATED_BYTES_MAX = 64 * MIB,
    REGISTER_TOPICS_MAX = 1000 * 1000,
    REGISTER_NAME_BYTES_MAX = 1024
};

/* Also serves 104, 322 and 904, which carry a part of it. */
struct register_header {
    struct slice cluster, name, address, ha_address;
    int64_t id, silence_ms_max;
    int32_t body_crc; /* 0: not given. */
    bool compressed;
    struct slice scope; /* Our addition, which Java ignores: one of the two below, or empty. */
};

#define REGISTER_ALL_TOPICS SLICE("all")
#define REGISTER_CHANGED_TOPICS SLICE("changed")

extern const struct header_type register_header_type;

/* What a route says of a topic on one broker. */
struct route_topic {
    struct slice name;
    int32_t read_queues, write_queues, perm, sys_flag;
};

static inline bool route_topic_same_queues(const struct route_topic *a, const struct route_topic *b)
{
    return a->read_queues == b->read_queues && a->write_queues == b->write_queues && a->perm == b->perm &&
           a->sys_flag == b->sys_flag;
}

/* The names borrow from the body that was decoded, or from `names`. */
struct register_body {
    struct data_version version;
    struct route_topic *topics;
    size_t count, capacity;
    struct buffer names;
};

/* Appends the body. The compressed form has no room for sys_flag. */
void register_body_encode(const struct register_body *body, bool compressed, struct buffer *out);

/* Fails with ERR_INVALID or ERR_TOO_LARGE. */
MUST_CHECK bool register_body_decode(struct slice bytes, bool compressed, struct register_body *out, struct error *err);
void register_body_free(struct register_body *body);
