#include "remoting/tls/setup.h"

#include <openssl/err.h>
#include <openssl/rand.h>
#include <openssl/x509v3.h>
#include <stdio.h>

#include "common/base/text.h"

enum {
    DAY_SECONDS = 24 * 3600,
    SELF_SIGNED_DAYS = 3650,
    CIPHER_NAME_BYTES = 96
};

/* AES-128 comes first as the fastest. */
static const char default_suites_1_3[] = "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256";
static const char default_suites_1_2[] = "ECDHE+AES128+AESGCM:ECDHE+AESGCM:ECDHE+CHACHA20";

struct versions {
    bool has_1_2, has_1_3;
};

void tls_take_error(struct error *err)
{
    unsigned long code = ERR_get_error();
    const char *reason = ERR_reason_error_string(code);
    char text[128];
    if (ERR_GET_LIB(code) == ERR_LIB_SYS)
        reason = strerror_r(ERR_GET_REASON(code), text, sizeof text);
    error_format(err, ERR_INVALID, 0, "%s", reason ? reason : "failed in OpenSSL");
    ERR_clear_error();
}

static const char *prefix_of(enum tls_role role)
{
    return role == TLS_SERVER ? "tls.server" : "tls.client";
}

static bool read_versions(const char *protocols, struct versions *out, struct error *err)
{
    struct versions versions = {!protocols, !protocols};
    for (struct slice rest = slice_of(protocols), name; take_until(&rest, ',', &name);) {
        name = text_trim(name);
        if (slice_equal(name, SLICE("TLSv1.2")))
            versions.has_1_2 = true;
        else if (slice_equal(name, SLICE("TLSv1.3")))
            versions.has_1_3 = true;
        else if (!slice_equal(name, SLICE("TLSv1")) && !slice_equal(name, SLICE("TLSv1.1")))
            return error_set(err, ERR_INVALID, "tls.protocols: \"%s\" is neither TLSv1.2 nor TLSv1.3", PRINTABLE(name));
    }
    if (!versions.has_1_2 && !versions.has_1_3)
        return error_set(err, ERR_INVALID, "tls.protocols=%s: it needs TLSv1.2 or TLSv1.3", protocols);
    *out = versions;
    return true;
}

bool tls_setup_check(const struct tls_config *config, enum tls_role role, struct error *err)
{
    const struct tls_identity *identity = tls_identity_of(config, role);
    if (!identity->cert_path != !identity->key_path)
        return error_set(err, ERR_INVALID, "%s.certPath and %s.keyPath go together, and only one is set",
                         prefix_of(role), prefix_of(role));
    /* The system's authorities would let in anyone who can buy a certificate. */
    if (role == TLS_SERVER && config->client_auth != TLS_CLIENT_AUTH_NONE && identity->verifies_peer &&
        !identity->trust_path)
        return error_set(err, ERR_INVALID, "tls.server.need.client.auth needs tls.server.trustCertPath");
    struct versions versions;
    return read_versions(config->protocols, &versions, err);
}

/* OpenSSL takes the suites of the two versions in two lists, and those of 1.2 only by its own names. */
static bool sort_suites(SSL_CTX *ctx, const char *ciphers, struct buffer *old, struct buffer *new, struct error *err)
{
    for (struct slice rest = slice_of(ciphers), item; take_until(&rest, ',', &item);) {
        char name[CIPHER_NAME_BYTES];
        snprintf(name, sizeof name, "%.*s", SLICE_ARGS(text_trim(item)));
        bool is_standard = strncmp(name, "TLS_", 4) == 0, is_new = is_standard && !strstr(name, "_WITH_");
        const char *known = is_standard ? OPENSSL_cipher_name(name) : name;
        if (strcmp(known, "(NONE)") == 0 || (!is_new && !SSL_CTX_set_cipher_list(ctx, known))) {
            ERR_clear_error();
            return error_set(err, ERR_INVALID, "tls.ciphers: \"%s\" is not a cipher suite", PRINTABLE(item));
        }
        struct buffer *list = is_new ? new : old;
        buffer_printf(list, "%s%s", list->len ? ":" : "", known);
    }
    return (!old->failed && !new->failed) || error_no_memory(err);
}

static bool set_suites(SSL_CTX *ctx, struct versions versions, const char *old, const char *new, struct error *err)
{
    versions.has_1_2 &= old != NULL;
    versions.has_1_3 &= new != NULL;
    if (!versions.has_1_2 && !versions.has_1_3)
        return error_set(err, ERR_INVALID, "tls.ciphers has no suite for the versions in tls.protocols");
    if ((old && !SSL_CTX_set_cipher_list(ctx, old)) || (new && !SSL_CTX_set_ciphersuites(ctx, new)) ||
        !SSL_CTX_set_min_proto_version(ctx, versions.has_1_2 ? TLS1_2_VERSION : TLS1_3_VERSION) ||
        !SSL_CTX_set_max_proto_version(ctx, versions.has_1_3 ? TLS1_3_VERSION : TLS1_2_VERSION))
        return tls_failure(err, "tls.ciphers");
    return true;
}

static bool restrict_handshake(SSL_CTX *ctx, const struct tls_config *config, struct error *err)
{
    struct versions versions;
    if (!read_versions(config->protocols, &versions, err))
        return false;
    if (!config->ciphers)
        return set_suites(ctx, versions, default_suites_1_2, default_suites_1_3, err);
    struct buffer old = {0}, new = {0}; /* buffer_printf leaves a NUL after the content. */
    bool done = sort_suites(ctx, config->ciphers, &old, &new, err) &&
                set_suites(ctx, versions, (const char *)old.data, (const char *)new.data, err);
    buffer_free(&old);
    buffer_free(&new);
    return done;
}

/* Also keeps OpenSSL from asking at the terminal. */
static int give_password(char *out, int room, int is_writing, void *password)
{
    (void)is_writing;
    int len = password ? snprintf(out, (size_t)room, "%s", (const char *)password) : -1;
    return len < room ? len : -1;
}

static bool load_identity(SSL_CTX *ctx, const struct tls_identity *identity, const char *prefix, struct error *err)
{
    SSL_CTX_set_default_passwd_cb(ctx, give_password);
    SSL_CTX_set_default_passwd_cb_userdata(ctx, identity->key_password);
    if (!SSL_CTX_use_certificate_chain_file(ctx, identity->cert_path))
        return tls_failure(err, "%s.certPath=%s: read a PEM certificate", prefix, identity->cert_path);
    if (!SSL_CTX_use_PrivateKey_file(ctx, identity->key_path, SSL_FILETYPE_PEM) || !SSL_CTX_check_private_key(ctx))
        return tls_failure(err, "%s.keyPath=%s: read the certificate's PEM key %s %s.keyPassword", prefix,
                           identity->key_path, identity->key_password ? "with" : "without", prefix);
    return true;
}

static bool fill_self_signed(X509 *certificate, EVP_PKEY *key)
{
    X509_NAME *name = X509_get_subject_name(certificate);
    uint64_t serial;
    return RAND_bytes((uint8_t *)&serial, sizeof serial) == 1 && X509_set_version(certificate, 2) &&
           ASN1_INTEGER_set_uint64(X509_get_serialNumber(certificate), serial | 1) &&
           X509_gmtime_adj(X509_getm_notBefore(certificate), -DAY_SECONDS) &&
           X509_gmtime_adj(X509_getm_notAfter(certificate), (long)SELF_SIGNED_DAYS * DAY_SECONDS) &&
           X509_NAME_add_entry_by_txt(name, "CN", MBSTRING_ASC, (const uint8_t *)"localhost", -1, -1, 0) &&
           X509_set_issuer_name(certificate, name) && X509_set_pubkey(certificate, key) &&
           X509_sign(certificate, key, EVP_sha256());
}

static bool use_self_signed(SSL_CTX *ctx, struct error *err)
{
    EVP_PKEY *key = EVP_EC_gen("P-256");
    X509 *certificate = X509_new();
    bool done = key && certificate && fill_self_signed(certificate, key) && SSL_CTX_use_certificate(ctx, certificate) &&
                SSL_CTX_use_PrivateKey(ctx, key);
    X509_free(certificate);
    EVP_PKEY_free(key);
    return done || tls_failure(err, "make a self-signed certificate");
}

static int believe_anyone(int is_verified, X509_STORE_CTX *store)
{
    (void)is_verified, (void)store;
    return 1;
}

static bool set_trust(SSL_CTX *ctx, const struct tls_config *config, enum tls_role role, struct error *err)
{
    const struct tls_identity *identity = tls_identity_of(config, role);
    if (role == TLS_SERVER ? config->client_auth == TLS_CLIENT_AUTH_NONE
                           : !identity->verifies_peer || config->test_mode)
        return true;
    bool insists = role == TLS_SERVER && config->client_auth == TLS_CLIENT_AUTH_REQUIRE;
    SSL_CTX_set_verify(ctx, SSL_VERIFY_PEER | (insists ? SSL_VERIFY_FAIL_IF_NO_PEER_CERT : 0),
                       identity->verifies_peer ? NULL : believe_anyone);
    if (!identity->verifies_peer)
        return true;
    if (!identity->trust_path)
        return SSL_CTX_set_default_verify_paths(ctx) || tls_failure(err, "read the system's certificate authorities");
    /* As in Java, a chain may end in any certificate of the file, not only in a root. */
    X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(ctx), X509_V_FLAG_PARTIAL_CHAIN);
    return SSL_CTX_load_verify_locations(ctx, identity->trust_path, NULL) ||
           tls_failure(err, "%s.trustCertPath=%s: read PEM certificates", prefix_of(role), identity->trust_path);
}

bool tls_setup_build(const struct tls_config *config, enum tls_role role, SSL_CTX **out, struct error *err)
{
    const struct tls_identity *identity = tls_identity_of(config, role);
    ERR_clear_error();
    SSL_CTX *ctx = SSL_CTX_new(role == TLS_SERVER ? TLS_server_method() : TLS_client_method());
    if (!ctx)
        return tls_failure(err, "set up TLS");
    /* Connections live long, so resuming would save little, and would let a peer outlast a change of trust.
     * Renegotiating would put a handshake on a selector. */
    SSL_CTX_set_options(ctx, SSL_OP_NO_TICKET | SSL_OP_NO_RENEGOTIATION | SSL_OP_CIPHER_SERVER_PREFERENCE |
                                 SSL_OP_PRIORITIZE_CHACHA);
    SSL_CTX_set_session_cache_mode(ctx, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(ctx, 0);
    SSL_CTX_set_mode(ctx, SSL_MODE_RELEASE_BUFFERS);
    if (!restrict_handshake(ctx, config, err) || !set_trust(ctx, config, role, err) ||
        !(identity->cert_path ? load_identity(ctx, identity, prefix_of(role), err)
                              : role == TLS_CLIENT || use_self_signed(ctx, err))) {
        SSL_CTX_free(ctx);
        return false;
    }
    *out = ctx;
    return true;
}
