#include "remoting/tls/context.h"

#include <openssl/x509v3.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/stat.h>

#include "common/system/address.h"
#include "remoting/tls/setup.h"

/* Changes when a file is written, replaced or made readable. */
struct stamps {
    struct {
        int64_t inode, size, changed_s, changed_ns;
    } files[3];
};

struct tls_context {
    const struct tls_config *config;
    enum tls_role role;
    tls_report *report;
    pthread_mutex_t lock; /* Guards the rest. */
    SSL_CTX *current;     /* Each SSL holds a reference to the one that it was made from. */
    struct stamps loaded, refused;
};

static struct stamps read_stamps(const struct tls_identity *identity)
{
    const char *paths[] = {identity->cert_path, identity->key_path, identity->trust_path};
    struct stamps stamps = {0};
    for (size_t i = 0; i < ARRAY_LEN(paths); i++) {
        struct stat status;
        if (!paths[i] || stat(paths[i], &status) != 0) {
            stamps.files[i].size = -1;
            continue;
        }
        stamps.files[i].inode = (int64_t)status.st_ino;
        stamps.files[i].size = status.st_size;
        stamps.files[i].changed_s = status.st_ctim.tv_sec;
        stamps.files[i].changed_ns = status.st_ctim.tv_nsec;
    }
    return stamps;
}

static void report(const struct tls_context *context, bool is_fault, const char *text)
{
    if (context->report)
        context->report(is_fault, text);
}

/* Under the lock. Fails only while there is nothing older to go on with. */
static bool refresh(struct tls_context *context, struct error *err)
{
    struct stamps stamps = read_stamps(tls_identity_of(context->config, context->role));
    if (context->current && memcmp(&stamps, &context->loaded, sizeof stamps) == 0)
        return true;
    SSL_CTX *fresh;
    if (tls_setup_build(context->config, context->role, &fresh, err)) {
        if (context->current)
            report(context, false,
                   context->role == TLS_SERVER ? "reloaded the tls.server files" : "reloaded the tls.client files");
        SSL_CTX_free(context->current);
        context->current = fresh;
        context->loaded = stamps;
        return true;
    }
    /* Each handshake tries again, as the cause may pass, but one change is reported once. */
    if (context->current && memcmp(&stamps, &context->refused, sizeof stamps) != 0) {
        error_prefix(err, "keeping the TLS certificates in use, since the changed files do not load");
        report(context, true, err->text);
    }
    context->refused = stamps;
    return context->current != NULL;
}

bool tls_context_create(const struct tls_config *config, enum tls_role role, tls_report *on_report,
                        struct tls_context **out, struct error *err)
{
    if (role == TLS_SERVER ? config->mode == TLS_DISABLED : !config->enabled) {
        *out = NULL;
        return true;
    }
    if (!tls_setup_check(config, role, err))
        return false;
    struct tls_context *context = malloc(sizeof *context);
    if (!context)
        return error_no_memory(err);
    *context =
        (struct tls_context){.config = config, .role = role, .report = on_report, .lock = PTHREAD_MUTEX_INITIALIZER};
    const struct tls_identity *identity = tls_identity_of(config, role);
    if ((identity->cert_path || identity->trust_path || config->ciphers) && !refresh(context, err)) {
        free(context);
        return false;
    }
    *out = context;
    return true;
}

void tls_context_free(struct tls_context *context)
{
    if (!context)
        return;
    SSL_CTX_free(context->current);
    pthread_mutex_destroy(&context->lock);
    free(context);
}

bool tls_context_is_enforcing(const struct tls_context *context)
{
    return context && context->config->mode == TLS_ENFORCING;
}

static bool expect_host(SSL *ssl, struct slice host, bool checks)
{
    struct host literal;
    if (host_parse_ip(host, &literal))
        return !checks || X509_VERIFY_PARAM_set1_ip(SSL_get0_param(ssl), literal.address, host_ip(&literal).len);
    char name[HOST_NAME_BYTES];
    snprintf(name, sizeof name, "%.*s", SLICE_ARGS(host));
    SSL_set_hostflags(ssl, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    return host.len && SSL_set_tlsext_host_name(ssl, name) && (!checks || SSL_set1_host(ssl, name));
}

bool tls_context_new_ssl(struct tls_context *context, struct slice host, struct ssl_st **out, struct error *err)
{
    pthread_mutex_lock(&context->lock);
    bool is_ready = refresh(context, err);
    SSL *ssl = is_ready ? SSL_new(context->current) : NULL;
    pthread_mutex_unlock(&context->lock);
    if (!is_ready)
        return false;
    if (!ssl || (context->role == TLS_CLIENT && !expect_host(ssl, host, context->config->checks_host_name))) {
        SSL_free(ssl);
        return tls_failure(err, "set up a TLS connection");
    }
    if (context->role == TLS_SERVER)
        SSL_set_accept_state(ssl);
    else
        SSL_set_connect_state(ssl);
    *out = ssl;
    return true;
}
