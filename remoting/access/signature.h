/* RocketMQ's request signature: HMAC-SHA1 over the fields' values, in the order of their keys, and the body.
 * It covers neither the keys, the request code nor a time, so without TLS a request can be replayed or recut.
 * Ownership: nothing here allocates. Threads: any; keys and credentials are only read. */
#pragma once

#include "remoting/wire/frame.h"

/* A secret, hashed ahead so that no request pays for that. As secret as the secret. */
struct signing_key {
    uint32_t inner[5], outer[5];
};

struct signing_key signing_key_of(struct slice secret);

struct credentials {
    struct slice access_key, security_token; /* Borrowed. Either may be empty. */
    struct signing_key key;
};

/* For an endpoint's before_call: adds AccessKey, SecurityToken and Signature. Does nothing without an access key. */
void signature_add(const struct credentials *credentials, const struct frame *request, struct fields *added);

/* Checks Signature against the fields as received, in a time that tells nothing of the right one. Two fields with one
 * key never match. */
MUST_CHECK bool signature_matches(const struct signing_key *key, const struct frame *request);
