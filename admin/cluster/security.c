#include "admin/cluster/security.h"

#include <stdlib.h>
#include <unistd.h>

#include "common/settings/yaml_file.h"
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

static void take_members(yaml_document_t *yaml, json_t *settings)
{
    const yaml_node_t *top = yaml_document_get_root_node(yaml);
    if (!top || top->type != YAML_MAPPING_NODE)
        return;
    for (const yaml_node_pair_t *pair = top->data.mapping.pairs.start; pair < top->data.mapping.pairs.top; pair++)
        for (size_t i = 0; i < ARRAY_LEN(sources); i++)
            if (slice_equal(yaml_node_text(yaml_document_get_node(yaml, pair->key)), slice_of(sources[i].key)))
                ROW_SET(settings, PAIR(sources[i].key, yaml_node_text(yaml_document_get_node(yaml, pair->value))));
}

static bool read_file(const char *path, json_t *settings, struct error *err)
{
    struct buffer text = {0};
    yaml_document_t yaml;
    bool was_read =
        file_read(path, CREDENTIALS_BYTES_MAX, &text, err) && yaml_file_parse(path, buffer_slice(&text), &yaml, err);
    buffer_free(&text);
    if (!was_read)
        return false;
    take_members(&yaml, settings);
    yaml_document_delete(&yaml);
    bool has_key = *text_in(settings, "accessKey"), has_secret = *text_in(settings, "secretKey");
    return has_key == has_secret || error_set(err, ERR_INVALID, "%s has no line \"%s\"", path,
                                              has_key ? "secretKey: SECRET" : "accessKey: NAME");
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
