#include <openssl/evp.h>
#include <openssl/hmac.h>

#include "remoting/access/signature.h"
#include "tests/unit/unit.h"

static struct fields fields;

/* The fields of a signed request, as its receiver sees them. */
static struct frame signed_request(struct slice secret, struct slice body)
{
    static struct fields added;
    fields = added = (struct fields){0};
    fields_add(&fields, SLICE("topic"), SLICE("T"));
    fields_add(&fields, SLICE("_z"), SLICE("under"));
    fields_add_int(&fields, SLICE("top"), 7);
    struct frame request = frame_of(10, &fields, body);
    signature_add(&(struct credentials){SLICE("alice"), SLICE("token"), signing_key_of(secret)}, &request, &added);
    for (size_t i = 0; i < added.count; i++)
        fields_add(&fields, added.items[i].key, added.items[i].value);
    return frame_of(10, &fields, body);
}

START_TEST(it_is_the_hmac_of_the_sorted_values_and_the_body_for_a_secret_of_any_length)
{
    uint8_t secret[100], digest[EVP_MAX_MD_SIZE], expected[64];
    memset(secret, 's', sizeof secret);
    struct slice text = SLICE("alicetokenunder7Tbody");
    for (size_t len = 0; len <= sizeof secret; len++) {
        unsigned digest_bytes;
        HMAC(EVP_sha1(), secret, (int)len, text.data, text.len, digest, &digest_bytes);
        EVP_EncodeBlock(expected, digest, (int)digest_bytes);
        struct frame request = signed_request((struct slice){secret, len}, SLICE("body"));
        CHECK_SLICE(frame_field(&request, SLICE("Signature")), (const char *)expected);
    }
}
END_TEST

START_TEST(any_change_is_noticed)
{
    struct signing_key key = signing_key_of(SLICE("secret")), other = signing_key_of(SLICE("Secret"));
    struct frame request = signed_request(SLICE("secret"), SLICE("body"));
    CHECK(signature_matches(&key, &request) && !signature_matches(&other, &request));
    for (size_t i = 0; i < fields.count; i++) {
        fields.items[i].value.len--;
        CHECK(!signature_matches(&key, &request));
        fields.items[i].value.len++;
        fields.items[fields.count] = (struct frame_field){fields.items[i].key, SLICE("")};
        request.field_count++;
        CHECK(!signature_matches(&key, &request));
        request.field_count--;
    }
    request.body = SLICE("bodY");
    CHECK(!signature_matches(&key, &request));
    CHECK(!signature_matches(&key, &(struct frame){0}));
}
END_TEST

START_TEST(only_old_clients_may_leave_the_unique_key_mark_unsigned)
{
    struct signing_key key = signing_key_of(SLICE("secret"));
    struct frame request = signed_request(SLICE("secret"), SLICE(""));
    fields_add(&fields, SLICE("_UNIQUE_KEY_QUERY"), SLICE("true"));
    request.field_count++;
    request.version = 399;
    CHECK(signature_matches(&key, &request));
    request.version = 401;
    CHECK(!signature_matches(&key, &request));
}
END_TEST

UNIT_TESTS(it_is_the_hmac_of_the_sorted_values_and_the_body_for_a_secret_of_any_length, any_change_is_noticed,
           only_old_clients_may_leave_the_unique_key_mark_unsigned)
