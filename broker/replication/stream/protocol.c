#include "broker/replication/stream/protocol.h"

#include <openssl/crypto.h>
#include <openssl/hmac.h>
#include <sys/random.h>

#include "common/base/memory.h"

#define OFFSET_MAX (INT64_MAX / 2)

static void add_number(struct buffer *out, uint64_t number)
{
    buffer_commit(out, put_be64(must(buffer_reserve(out, sizeof number)), number));
}

static bool take_offset(struct slice *in, int64_t *out)
{
    uint64_t number;
    if (!take_be64(in, &number) || number > OFFSET_MAX)
        return false;
    *out = (int64_t)number;
    return true;
}

static bool take_array(struct slice *in, uint8_t *out, size_t bytes)
{
    struct slice taken;
    return take_bytes(in, bytes, &taken) && put_slice(out, taken);
}

void report_encode(int64_t offset, struct buffer *out)
{
    add_number(out, (uint64_t)offset);
}

void stream_header_encode(int64_t offset, size_t bytes, uint8_t out[static STREAM_HEADER_BYTES])
{
    put_be32(put_be64(out, (uint64_t)offset), (uint32_t)bytes);
}

static size_t begin(struct buffer *out)
{
    buffer_add(out, (struct slice){(const uint8_t[STREAM_HEADER_BYTES]){0}, STREAM_HEADER_BYTES});
    return out->len;
}

static void end(struct buffer *out, enum stream_word word, size_t start)
{
    must_succeed(!out->failed);
    stream_header_encode(word, out->len - start, out->data + start - STREAM_HEADER_BYTES);
}

void challenge_encode(const struct nonce *nonce, struct buffer *out)
{
    size_t start = begin(out);
    add_number(out, STREAM_VERSION);
    buffer_add(out, (struct slice){nonce->bytes, NONCE_BYTES});
    end(out, FRAME_CHALLENGE, start);
}

/* A challenge and a greeting name the highest version that their sender speaks; the lower one is used. */
static bool take_version(struct slice *in)
{
    uint64_t version = 0;
    return take_be64(in, &version) && version >= STREAM_VERSION;
}

bool challenge_decode(struct slice in, struct nonce *out)
{
    return take_version(&in) && take_array(&in, out->bytes, NONCE_BYTES);
}

void greeting_encode(const struct greeting *greeting, struct buffer *out)
{
    size_t start = begin(out);
    add_number(out, STREAM_VERSION);
    add_number(out, greeting->token);
    add_number(out, (uint64_t)greeting->id);
    buffer_add(out, (struct slice){greeting->nonce.bytes, NONCE_BYTES});
    buffer_add(out, (struct slice){greeting->proof.bytes, PROOF_BYTES});
    end(out, WORD_GREETING, start);
}

bool greeting_decode(struct slice in, struct greeting *out)
{
    return take_version(&in) && take_be64(&in, &out->token) && out->token != 0 && take_offset(&in, &out->id) &&
           take_array(&in, out->nonce.bytes, NONCE_BYTES) && take_array(&in, out->proof.bytes, PROOF_BYTES);
}

void offer_encode(const struct offer *offer, const struct terms *terms, struct buffer *out)
{
    size_t start = begin(out);
    buffer_add(out, (struct slice){offer->proof.bytes, PROOF_BYTES});
    add_number(out, offer->broker_name.len);
    buffer_add(out, offer->broker_name);
    add_number(out, (uint64_t)offer->min);
    add_number(out, (uint64_t)offer->end);
    add_number(out, (uint64_t)offer->file_bytes);
    add_number(out, terms ? terms->group : 0);
    add_number(out, terms ? terms->count : 0);
    for (size_t i = 0; terms && i < terms->count; i++) {
        add_number(out, (uint64_t)terms->items[i].number);
        add_number(out, (uint64_t)terms->items[i].start);
    }
    end(out, FRAME_OFFER, start);
}

bool offer_decode(struct slice in, struct offer *out, struct terms *terms)
{
    uint64_t name_bytes, count;
    if (!take_array(&in, out->proof.bytes, PROOF_BYTES) || !take_be64(&in, &name_bytes) ||
        !take_bytes(&in, name_bytes, &out->broker_name) || !take_offset(&in, &out->min) ||
        !take_offset(&in, &out->end) || !take_offset(&in, &out->file_bytes) || !take_be64(&in, &terms->group) ||
        !take_be64(&in, &count) || out->min > out->end)
        return false;
    for (terms->count = 0; count; count--) {
        struct term term;
        if (!take_offset(&in, &term.number) || !take_offset(&in, &term.start) || !terms_add(terms, term))
            return false;
    }
    return true;
}

void refusal_encode(const char *reason, struct buffer *out)
{
    size_t start = begin(out);
    buffer_add(out, slice_of(reason));
    end(out, FRAME_REFUSAL, start);
}

void notice_encode(const struct notice *notice, struct buffer *out)
{
    size_t start = begin(out);
    add_number(out, (uint64_t)notice->end);
    add_number(out, (uint64_t)notice->settled);
    add_number(out, notice->catalog_stamp);
    end(out, FRAME_NOTICE, start);
}

bool notice_decode(struct slice in, struct notice *out)
{
    return take_offset(&in, &out->end) && take_offset(&in, &out->settled) && take_be64(&in, &out->catalog_stamp);
}

struct proof proof_of(struct slice secret, enum prover prover, const struct nonce *master, const struct nonce *slave)
{
    struct proof proof = {0};
    uint8_t text[1 + 2 * NONCE_BYTES] = {(uint8_t)prover};
    put_slice(put_slice(text + 1, (struct slice){master->bytes, NONCE_BYTES}),
              (struct slice){slave->bytes, NONCE_BYTES});
    if (secret.len)
        must(HMAC(EVP_sha256(), secret.data, (int)secret.len, text, sizeof text, proof.bytes, NULL));
    return proof;
}

bool proof_equal(const struct proof *a, const struct proof *b)
{
    return CRYPTO_memcmp(a->bytes, b->bytes, PROOF_BYTES) == 0;
}

struct nonce nonce_draw(void)
{
    struct nonce nonce;
    ASSERT(getentropy(nonce.bytes, NONCE_BYTES) == 0);
    return nonce;
}

uint64_t token_draw(void)
{
    struct nonce nonce = nonce_draw();
    return load_be64(nonce.bytes) >> 1 | 1;
}
