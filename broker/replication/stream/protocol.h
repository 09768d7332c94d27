/* The bytes of the stream. RocketMQ's part: a slave sends reports, each the 8-byte end of its log, of which the first
 * says where to start; a master sends frames of offset (8), length (4) and that many bytes of its log.
 *
 * Our slave first sends WORD_PROBE, which a Java master takes for "no report yet". Our master answers it, and they
 * go on:  <- challenge,  -> greeting,  <- offer or refusal.  Then RocketMQ's stream follows, with notices among its
 * frames. These frames of ours have a negative offset. Readers ignore bytes after the fields that they know. */
#pragma once

#include "broker/replication/stream/terms.h"
#include "common/base/buffer.h"
#include "common/base/error.h"

enum {
    STREAM_VERSION = 1,
    REPORT_BYTES = 8,
    STREAM_HEADER_BYTES = 12,
    CONTROL_BYTES_MAX = 64 * KIB, /* Of a frame of ours, or a greeting. */
    NONCE_BYTES = 16,
    PROOF_BYTES = 32,
};

enum stream_word {
    WORD_PROBE = -1,
    WORD_GREETING = -2, /* Followed by a length, as a frame's offset is. */
    FRAME_CHALLENGE = -3,
    FRAME_OFFER = -4,
    FRAME_REFUSAL = -5, /* Its bytes say why. */
    FRAME_NOTICE = -6,
};

struct nonce {
    uint8_t bytes[NONCE_BYTES];
};

struct proof {
    uint8_t bytes[PROOF_BYTES];
};

struct greeting {
    uint64_t token;
    int64_t id;
    struct nonce nonce;
    struct proof proof;
};

struct offer {
    struct proof proof;
    struct slice broker_name; /* Borrowed. */
    int64_t min, end, file_bytes;
};

struct notice {
    int64_t end, settled;
    uint64_t catalog_stamp; /* Changes with the master's topics and groups. */
};

void report_encode(int64_t offset, struct buffer *out);
void stream_header_encode(int64_t offset, size_t bytes, uint8_t out[static STREAM_HEADER_BYTES]);

/* An encoder adds the header too. A decoder is given what follows the header, and fails if that is malformed. */
void challenge_encode(const struct nonce *nonce, struct buffer *out);
MUST_CHECK bool challenge_decode(struct slice in, struct nonce *out);
void greeting_encode(const struct greeting *greeting, struct buffer *out);
MUST_CHECK bool greeting_decode(struct slice in, struct greeting *out);
void offer_encode(const struct offer *offer, const struct terms *terms, struct buffer *out);
MUST_CHECK bool offer_decode(struct slice in, struct offer *out, struct terms *terms);
void refusal_encode(const char *reason, struct buffer *out);
void notice_encode(const struct notice *notice, struct buffer *out);
MUST_CHECK bool notice_decode(struct slice in, struct notice *out);

enum prover {
    PROVER_MASTER = 'M',
    PROVER_SLAVE = 'S'
};

/* HMAC-SHA256 of both nonces; all zeros without a secret, so that a secret at only one end is a mismatch too. */
struct proof proof_of(struct slice secret, enum prover prover, const struct nonce *master, const struct nonce *slave);
bool proof_equal(const struct proof *a, const struct proof *b);

/* From the kernel. A token is never 0, and fits a JSON integer. */
struct nonce nonce_draw(void);
uint64_t token_draw(void);
