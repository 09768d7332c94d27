/* A broker's registration with a name server (103): its header, and its body in the plain and the compressed form. */
#pragma once

#include "common/json/json.h"
#include "remoting/wire/header.h"

enum {
    REGISTER_INFLATED_BYTES_MAX = 64 * MIB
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

struct data_version {
    int64_t counter, state_version, timestamp_ms;
};

void data_version_write(const struct data_version *version, struct buffer *out);
MUST_CHECK bool data_version_parse(struct slice text, struct data_version *out, struct error *err);

static inline bool data_version_equal(const struct data_version *a, const struct data_version *b)
{
    return a->counter == b->counter && a->state_version == b->state_version && a->timestamp_ms == b->timestamp_ms;
}

/* What a route says of a topic on one broker. */
struct route_topic {
    struct slice name;
    int32_t read_queues, write_queues, perm, sys_flag;
};

/* The names borrow from the body that was decoded, or from `inflated`. */
struct register_body {
    struct data_version version;
    struct route_topic *topics;
    size_t count;
    struct buffer inflated;
};

/* Appends the body. The compressed form has no room for sys_flag. */
void register_body_encode(const struct register_body *body, bool compressed, struct buffer *out);

/* Fails with ERR_INVALID or ERR_TOO_LARGE. */
MUST_CHECK bool register_body_decode(struct slice bytes, bool compressed, struct register_body *out, struct error *err);
void register_body_free(struct register_body *body);
