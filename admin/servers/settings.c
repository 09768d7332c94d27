/* The commands for the settings of brokers and name servers, and for the name servers' KV table. */
#include "admin/cluster/brokers.h"
#include "common/base/suggest.h"

static bool fail_unknown_key(const json_t *server, json_t *settings, const char *key, struct error *err)
{
    struct suggestion near = suggest_start(slice_of(key));
    FOR_EACH_MEMBER(known, settings)
        suggest_offer(&near, slice_of(known));
    return error_set(err, ERR_NOT_FOUND, "%s shows no setting \"%s\"%s", SERVER_NAME(server), key,
                     DID_YOU_MEAN(&near, ""));
}

static void show_settings(struct run *run, const json_t *servers, int32_t code)
{
    const char *key = arg_text(run, "key");
    FOR_EACH_ITEM(server, servers) {
        json_auto_t *settings = NULL;
        struct error err;
        if (!ask_settings(run, address_of(server), code, &settings, &err) ||
            (key && !json_object_get(settings, key) && !fail_unknown_key(server, settings, key, &err))) {
            run_report(run, &err);
            continue;
        }
        output_heading("%s", SERVER_NAME(server));
        output_record(address_of(server), NULL, key ? ROW(COPIED(settings, key)) : json_incref(settings));
    }
}

/* Java answers success to an unknown key and to a bad value, so the outcome is read back. */
static bool change_on(struct run *run, json_t *server, int32_t get_code, int32_t set_code, struct error *err)
{
    const char *key = arg_text(run, "key"), *value = arg_text(run, "value"), *address = address_of(server);
    json_auto_t *before = NULL, *after = NULL;
    if (!ask_settings(run, address, get_code, &before, err))
        return false;
    struct buffer line = {0};
    buffer_printf(&line, "%s=", key);
    for (const char *at = value; *at; at++) /* The line is read as a properties file. */
        buffer_add(&line, *at == '\\' ? SLICE("\\\\") : (struct slice){(const uint8_t *)at, 1});
    buffer_add_byte(&line, '\n');
    bool accepted = ask(run, address, &(struct question){.code = set_code, .body = buffer_slice(&line)}, NULL, err);
    buffer_free(&line);
    if (!accepted || !ask_settings(run, address, get_code, &after, err))
        return false;
    if (!json_object_get(after, key))
        return fail_unknown_key(server, after, key, err);
    const char *was = text_in(before, key), *is = text_in(after, key);
    if (strcmp(was, is) == 0 && !text_equal_any_case(slice_of(is), text_trim(slice_of(value))))
        return error_set(err, ERR_INVALID, "%s ignored the value \"%s\": %s is still %s", SERVER_NAME(server), value,
                         key, is);
    ROW_SET(server, PAIR("key", key), PAIR("before", json_object_get(before, key)), PAIR("value", is));
    change_record(run, server, NULL, SENTENCE("Changed %s from %s to %s", key, *was ? was : "nothing", is));
    return true;
}

static bool change_settings(struct run *run, json_t *servers, int32_t get_code, int32_t set_code, struct error *err)
{
    if (strpbrk(arg_text(run, "key"), "=: \t\r\n") || strpbrk(arg_text(run, "value"), "\r\n"))
        return run_misused(run, err, "give one key with -k, and one line with -v");
    FOR_EACH_ITEM(server, servers)
        if (!change_on(run, server, get_code, set_code, err))
            change_record(run, server, err, NULL);
    output_data(NULL, json_incref(servers));
    return true;
}

static bool show_broker(struct run *run, struct error *err)
{
    json_auto_t *brokers = NULL;
    if (!brokers_to_read(run, EVERY_BROKER, &brokers, err))
        return false;
    show_settings(run, brokers, REQ_GET_BROKER_CONFIG);
    return true;
}

static bool change_broker(struct run *run, struct error *err)
{
    json_auto_t *brokers = NULL;
    return brokers_to_change(run, arg_bool(run, "updateAllBroker") ? EVERY_BROKER : MASTERS, &brokers, err) &&
           change_settings(run, brokers, REQ_GET_BROKER_CONFIG, REQ_SET_BROKER_CONFIG, err);
}

static bool show_namesrv(struct run *run, struct error *err)
{
    json_auto_t *namesrvs = NULL;
    if (!namesrvs_list(run, &namesrvs, err))
        return false;
    show_settings(run, namesrvs, REQ_GET_NAMESRV_CONFIG);
    return true;
}

static bool change_namesrv(struct run *run, struct error *err)
{
    json_auto_t *namesrvs = NULL;
    return namesrvs_list(run, &namesrvs, err) &&
           change_settings(run, namesrvs, REQ_GET_NAMESRV_CONFIG, REQ_SET_NAMESRV_CONFIG, err);
}

/* With no `value`, deletes. */
static bool change_entry(struct run *run, const char *value, struct error *err)
{
    const char *space = arg_text(run, "namespace"), *key = arg_text(run, "key");
    json_auto_t *namesrvs = NULL;
    if (!namesrvs_list(run, &namesrvs, err))
        return false;
    change_each(
        run, namesrvs,
        QUESTION(value ? REQ_PUT_KV : REQ_DELETE_KV, PAIR("namespace", space), PAIR("key", key), PAIR("value", value)),
        SENTENCE("%s %s in %s", value ? "Set" : "Deleted", key, space));
    output_data(NULL, json_incref(namesrvs));
    return true;
}

static bool put_entry(struct run *run, struct error *err)
{
    return change_entry(run, arg_text(run, "value"), err);
}

static bool delete_entry(struct run *run, struct error *err)
{
    return change_entry(run, NULL, err);
}

#define ONE_KEY_FLAG                                                                            \
    {                                                                                           \
        'k', "key", FLAG_TEXT, .help = "Only this setting.", .value = "KEY", .positional = true \
    }
#define KEY_FLAG                                                                    \
    {                                                                               \
        'k', "key", FLAG_TEXT, .help = "The key.", .value = "KEY", .required = true \
    }
#define VALUE_FLAG                                                                            \
    {                                                                                         \
        'v', "value", FLAG_TEXT, .help = "Its new value.", .value = "VALUE", .required = true \
    }
#define NAMESPACE_FLAG                                                                           \
    {                                                                                            \
        's', "namespace", FLAG_TEXT, .help = "The namespace.", .value = "NAME", .required = true \
    }

static const struct command commands[] = {
    {.name = "getBrokerConfig",
     .summary = "Show the settings of brokers",
     .example = "-b 10.0.0.1:10911\n-k flushDiskType",
     .flags = FLAGS(BROKER_FLAG, CLUSTER_FLAG("clusterName"), ONE_KEY_FLAG),
     .run = show_broker},
    {.name = "updateBrokerConfig",
     .summary = "Change a setting of running brokers",
     .example = "-c DefaultCluster -k fileReservedTime -v 48",
     .flags = FLAGS(KEY_FLAG, VALUE_FLAG, BROKER_FLAG, CLUSTER_FLAG("clusterName"),
                    {'a', "updateAllBroker", FLAG_BOOL, .help = "Whether to change the slaves too."}),
     .run = change_broker},
    {.name = "getNamesrvConfig",
     .summary = "Show the settings of the name servers",
     .example = "",
     .flags = FLAGS(ONE_KEY_FLAG),
     .run = show_namesrv},
    {.name = "updateNamesrvConfig",
     .summary = "Change a setting of the running name servers",
     .example = "-k orderMessageEnable -v true",
     .flags = FLAGS(KEY_FLAG, VALUE_FLAG),
     .run = change_namesrv},
    {.name = "updateKvConfig",
     .summary = "Set an entry of the name servers' KV table",
     .example = "-s regions -k east -v 10.0.0.0/16",
     .flags = FLAGS(NAMESPACE_FLAG, KEY_FLAG, VALUE_FLAG),
     .run = put_entry},
    {.name = "deleteKvConfig",
     .summary = "Delete an entry of the name servers' KV table",
     .example = "-s regions -k east",
     .flags = FLAGS(NAMESPACE_FLAG, KEY_FLAG),
     .run = delete_entry},
    {0},
};

const struct command_group settings_commands = {"Settings", commands};
