/* OpenSSL 3 deprecates its plain SHA-1 calls, but their successors allocate for every message. */
#define OPENSSL_SUPPRESS_DEPRECATED

#include "remoting/access/signature.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/sha.h>

enum {
    SIGNATURE_BYTES = 28, /* A SHA-1 digest in Base64. */
    VERSION_4_9_3 = 399,
};

_Static_assert(sizeof((struct fields *)NULL)->text > SIGNATURE_BYTES, "a signature and its NUL fit");

struct signed_fields {
    const struct frame_field *sorted[2 * FRAME_FIELDS_MAX];
    size_t count;
};

static void hash_padded_key(const uint8_t key[static SHA_CBLOCK], uint8_t pad, uint32_t state[static 5])
{
    uint8_t block[SHA_CBLOCK];
    for (size_t i = 0; i < sizeof block; i++)
        block[i] = key[i] ^ pad;
    SHA_CTX hash;
    SHA1_Init(&hash);
    SHA1_Update(&hash, block, sizeof block);
    memcpy(state, (uint32_t[]){hash.h0, hash.h1, hash.h2, hash.h3, hash.h4}, 5 * sizeof *state);
    OPENSSL_cleanse(block, sizeof block);
}

struct signing_key signing_key_of(struct slice secret)
{
    uint8_t block[SHA_CBLOCK] = {0};
    if (secret.len > sizeof block)
        SHA1(secret.data, secret.len, block);
    else
        put_slice(block, secret);
    struct signing_key key;
    hash_padded_key(block, 0x36, key.inner);
    hash_padded_key(block, 0x5C, key.outer);
    OPENSSL_cleanse(block, sizeof block);
    return key;
}

/* The hash as it stood after the key's block. */
static SHA_CTX resume_hash(const uint32_t state[static 5])
{
    return (SHA_CTX){
        .h0 = state[0], .h1 = state[1], .h2 = state[2], .h3 = state[3], .h4 = state[4], .Nl = SHA_CBLOCK * 8};
}

static int compare_keys(struct slice a, struct slice b)
{
    return a.len && b.len && a.data[0] != b.data[0] ? a.data[0] - b.data[0] : text_compare(a, b);
}

/* An insertion sort, as Java and C++ send their keys sorted. False if the key is there already. */
static bool insert(struct signed_fields *fields, const struct frame_field *field)
{
    size_t place = fields->count++;
    int order = -1;
    for (; place > 0 && (order = compare_keys(fields->sorted[place - 1]->key, field->key)) > 0; place--)
        fields->sorted[place] = fields->sorted[place - 1];
    fields->sorted[place] = field;
    return order != 0;
}

static void sign(const struct signing_key *key, const struct signed_fields *fields, struct slice body,
                 uint8_t out[static SIGNATURE_BYTES + 1])
{
    uint8_t digest[SHA_DIGEST_LENGTH];
    SHA_CTX hash = resume_hash(key->inner);
    for (size_t i = 0; i < fields->count; i++)
        SHA1_Update(&hash, fields->sorted[i]->value.data, fields->sorted[i]->value.len);
    SHA1_Update(&hash, body.data, body.len);
    SHA1_Final(digest, &hash);
    hash = resume_hash(key->outer);
    SHA1_Update(&hash, digest, sizeof digest);
    SHA1_Final(digest, &hash);
    EVP_EncodeBlock(out, digest, sizeof digest);
}

void signature_add(const struct credentials *credentials, const struct frame *request, struct fields *added)
{
    if (credentials->access_key.len == 0)
        return;
    fields_add(added, SLICE("AccessKey"), credentials->access_key);
    if (credentials->security_token.len)
        fields_add(added, SLICE("SecurityToken"), credentials->security_token);
    ASSERT(request->field_count <= FRAME_FIELDS_MAX);
    struct signed_fields fields;
    fields.count = 0;
    for (size_t i = 0; i < added->count; i++)
        insert(&fields, &added->items[i]);
    for (size_t i = 0; i < request->field_count; i++)
        insert(&fields, &request->fields[i]);
    sign(&credentials->key, &fields, request->body, added->text);
    fields_add(added, SLICE("Signature"), (struct slice){added->text, SIGNATURE_BYTES});
}

bool signature_matches(const struct signing_key *key, const struct frame *request)
{
    ASSERT(request->field_count <= FRAME_FIELDS_MAX);
    const struct slice *given = NULL;
    struct signed_fields fields;
    fields.count = 0;
    for (const struct frame_field *field = request->fields; field < request->fields + request->field_count; field++) {
        if (slice_equal(field->key, SLICE("Signature"))) {
            if (given)
                return false;
            given = &field->value;
        } else if (request->version <= VERSION_4_9_3 && slice_equal(field->key, SLICE("_UNIQUE_KEY_QUERY"))) {
            continue; /* These clients add it after signing. */
        } else if (!insert(&fields, field)) {
            return false;
        }
    }
    if (!given || given->len != SIGNATURE_BYTES)
        return false;
    uint8_t expected[SIGNATURE_BYTES + 1];
    sign(key, &fields, request->body, expected);
    return CRYPTO_memcmp(expected, given->data, SIGNATURE_BYTES) == 0;
}
