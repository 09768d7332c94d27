#include "admin/cluster/security.h"

#include <stdlib.h>
#include <unistd.h>

#include "common/system/file.h"

enum {
    CREDENTIALS_BYTES_MAX = 64 * KIB
};

static const struct {
    const char *key, *variable;
} sources[] = {
    {"accessKey", "ROCKETMQ_ACCESS_KEY"},
    {"secretKey", "ROCKETMQ_SECRET_KEY"},
    {"securityToken", "ROCKETMQ_SECURITY_TOKEN"},
};

/* A YAML scalar on one line: in quotes, or plain up to a comment. */
static struct slice scalar_of(struct slice text)
{
    struct slice value = {0};
    text = text_trim(text);
    if (slice_starts_with(text, SLICE("\"")) || slice_starts_with(text, SLICE("'"))) {
        struct slice inside = slice_skip(text, 1);
        take_until(&inside, text.data[0], &value);
        return value;
    }
    const uint8_t *comment = text.len ? memmem(text.data, text.len, " #", 2) : NULL;
    return comment ? text_trim((struct slice){text.data, (size_t)(comment - text.data)}) : text;
}

static bool read_file(const char *path, json_t *settings, struct error *err)
{
    struct buffer text = {0};
    bool was_read = file_read(path, CREDENTIALS_BYTES_MAX, &text, err);
    for (struct slice rest = buffer_slice(&text), line, key; was_read && take_until(&rest, '\n', &line);)
        if (take_until(&line, ':', &key))
            for (size_t i = 0; i < ARRAY_LEN(sources); i++)
                if (slice_equal(text_trim(key), slice_of(sources[i].key)))
                    ROW_SET(settings, PAIR(sources[i].key, scalar_of(line)));
    buffer_free(&text);
    return was_read;
}

/* The first source that has an access key supplies the rest too, so that no secret is paired with another's key. */
static bool read_credentials(struct run *run, json_t *settings, struct error *err)
{
    const char *home = getenv("ROCKETMQ_HOME"), *given_path = arg_text(run, "credentials");
    char path[PATH_MAX];
    if (given_path)
        return read_file(given_path, settings, err) &&
               (*text_in(settings, "accessKey") ||
                error_set(err, ERR_INVALID, "%s has no line \"accessKey: NAME\"", given_path));
    for (size_t i = 0; i < ARRAY_LEN(sources); i++) {
        const char *value = getenv(sources[i].variable);
        if (value && *value)
            ROW_SET(settings, PAIR(sources[i].key, value));
    }
    if (arg_given(run, "accessKey"))
        ROW_SET(settings, PAIR("accessKey", arg_text(run, "accessKey")));
    if (arg_given(run, "secretKey"))
        ROW_SET(settings, PAIR("secretKey", arg_text(run, "secretKey")));
    if (json_object_size(settings) || !home || !*home)
        return true;
    return file_path(path, err, "%s/conf/tools.yml", home) &&
           (access(path, F_OK) != 0 || read_file(path, settings, err));
}

bool security_settings(struct run *run, json_t **settings, struct error *err)
{
    json_auto_t *found = json_object();
    if (!read_credentials(run, found, err))
        return false;
    if (!*text_in(found, "accessKey") != !*text_in(found, "secretKey"))
        return run_misused(run, err, "credentials need both an access key and a secret key");
    if (arg_bool(run, "tls"))
        ROW_SET(found, PAIR("tls.enable", "true"));
    const char *definition;
    for (size_t i = 0; (definition = arg_repeated(run, "define", i)); i++) {
        struct slice value = slice_of(definition), key = {0};
        if (!strchr(definition, '=') || !take_until(&value, '=', &key) || !slice_starts_with(key, SLICE("tls.")))
            return run_misused(run, err, "-D takes a TLS setting, such as -Dtls.client.trustCertPath=ca.pem");
        ROW_SET(found, PAIR(PRINTABLE(key), value));
    }
    *settings = json_incref(found);
    return true;
}

bool security_load(struct run *run, struct security *security, struct error *err)
{
    *security = (struct security){0};
    if (!setting_table_init(&tls_client_settings, &security->tls_config, err) ||
        !security_settings(run, &security->settings, err))
        return false;
    json_t *settings = security->settings;
    FOR_EACH_MEMBER(key, settings)
        if (slice_starts_with(slice_of(key), SLICE("tls.")) &&
            !setting_table_set(&tls_client_settings, &security->tls_config, slice_of(key), json_as_slice(MEMBER(key)),
                               err))
            return false;
    if (*text_in(settings, "accessKey"))
        security->credentials =
            (struct credentials){json_get_slice(settings, "accessKey"), json_get_slice(settings, "securityToken"),
                                 signing_key_of(json_get_slice(settings, "secretKey"))};
    return tls_context_create(&security->tls_config, TLS_CLIENT, NULL, &security->tls, err);
}

void security_free(struct security *security)
{
    tls_context_free(security->tls);
    setting_table_free(&tls_client_settings, &security->tls_config);
    json_decref(security->settings);
}
