#include "client/core/config.h"

#include <stdlib.h>

#include "client/core/errors.h"
#include "client/core/queues.h"
#include "common/base/text.h"
#include "common/settings/setting.h"
#include "remoting/http/discovery.h"

const char *const message_model_names[] = {"CLUSTERING", "BROADCASTING", NULL};
const char *const start_point_names[] = {"CONSUME_FROM_LAST_OFFSET", "CONSUME_FROM_FIRST_OFFSET",
                                         "CONSUME_FROM_TIMESTAMP", NULL};

static bool check_name_servers(struct slice value, struct error *err)
{
    char *text = strndup((const char *)value.data, value.len);
    struct name_server_list list;
    bool good = text ? name_server_list_parse(text, &list, err) : error_no_memory(err);
    free(text);
    return good;
}

static bool check_client_id(struct slice value, struct error *err)
{
    for (size_t i = 0; i < value.len; i++) {
        if (value.data[i] < ' ' || value.data[i] > '~')
            return error_set(err, ERR_INVALID, "a client id is printable ASCII");
    }
    return value.len <= NAME_BYTES_MAX || error_set(err, ERR_INVALID, "over %d bytes", NAME_BYTES_MAX);
}

static bool check_queues(struct slice value, struct error *err)
{
    for (struct slice item; take_until(&value, ',', &item);) {
        struct written_queue queue;
        if (!queue_read(item, &queue))
            return error_set(err, ERR_INVALID, "\"%s\" is not TOPIC:BROKER:ID", PRINTABLE(item));
    }
    return true;
}

#define MEMBER(name) FIELD(struct rmq_config, name)
#define AT_LEAST(lowest) .min = (lowest), .max = INT32_MAX

// clang-format off
static const struct setting rows[] = {
    {.key = "namesrvAddr", MEMBER(name_servers), .check = check_name_servers,
     .help = "Name servers, as `host:port;host:port`. Without this and `addressServer`, the variable `NAMESRV_ADDR`."},
    {.key = "addressServer", MEMBER(address_server), .check = discovery_check_host,
     .help = "The `host[:port]` of an HTTP server that lists the name servers. The default port is 8080."},
    {.key = "addressServerGroup", MEMBER(address_group), .initial = "nsaddr", .check = discovery_check_group,
     .help = "The list's path there, after `/rocketmq/`."},
    {.key = "namespace", MEMBER(name_space), .check = group_name_check,
     .help = "A prefix for topics and groups, added and removed by the library."},
    {.key = "group", MEMBER(group), .check = group_name_check,
     .help = "The consumer or producer group. Consumers and transactional producers need one."},
    {.key = "clientId", MEMBER(client_id), .check = check_client_id,
     .help = "Replaces `host@pid#random`. No two members of a group may share one."},
    {.key = "accessKey", MEMBER(access_key), .help = "The user, for servers with access control."},
    {.key = "secretKey", MEMBER(secret_key), .secret = true,
     .help = "That user's secret. It signs each request, and is never sent."},
    {.key = "securityToken", MEMBER(security_token), .secret = true,
     .help = "Sent with each request, for servers that take temporary credentials."},
    {.key = "requestTimeout", MEMBER(request_timeout_ms), .initial = "3000", AT_LEAST(1),
     .help = "Milliseconds to wait for an answer to anything but a send or a pull."},
    {.key = "pollNameServerInterval", MEMBER(route_interval_ms), .initial = "30000", AT_LEAST(10),
     .help = "Milliseconds between refreshes of a route."},
    {.key = "heartbeatBrokerInterval", MEMBER(heartbeat_interval_ms), .initial = "30000", .min = 10, .max = 100000,
     .help = "Milliseconds between heartbeats."},
    {.key = "maxInflatedSize", MEMBER(inflated_bytes_max), .initial = "33554432", AT_LEAST(1),
     .help = "Bytes to which a received body may inflate."},

    {.key = "sendMsgTimeout", MEMBER(send_timeout_ms), .initial = "3000", AT_LEAST(1),
     .help = "Milliseconds for a send, with its retries."},
    {.key = "retryTimesWhenSendFailed", MEMBER(send_retries), .initial = "2", .max = 100,
     .help = "Further attempts of a send."},
    {.key = "maxMessageSize", MEMBER(body_bytes_max), .initial = "4194304", .min = 1, .max = 15 * MIB,
     .help = "Bytes of a body before compression, or of a batch."},
    {.key = "compressMsgBodyOverHowmuch", MEMBER(compress_over_bytes), .initial = "4096",
     .help = "A body of more bytes is compressed, if that makes it smaller."},
    {.key = "compressType", MEMBER(codec), .initial = "ZLIB", CHOICES("ZLIB", "LZ4", "ZSTD", "NONE"),
     .help = "`ZLIB`, `LZ4`, `ZSTD` or `NONE`. The official Go and C++ clients read only `ZLIB`."},
    {.key = "defaultTopicQueueNums", MEMBER(new_topic_queues), .initial = "4", .min = 1, .max = 1024,
     .help = "Queues of a topic that a send creates."},
    {.key = "pendingSendsMax", MEMBER(pending_max), .initial = "1024", .min = 1, .max = 60000,
     .help = "Asynchronous and one-way sends that may be pending."},
    {.key = "pendingBytesMax", MEMBER(pending_bytes_max), .initial = "16777216", AT_LEAST(1),
     .help = "Bytes that they may hold. One send is always let in."},
    {.key = "pendingWaitMillis", MEMBER(pending_wait_ms), .initial = "3000", AT_LEAST(-1),
     .help = "How long such a send waits for room; -1 is for ever."},

    {.key = "messageModel", MEMBER(model), .initial = "CLUSTERING", .choices = message_model_names,
     .help = "`CLUSTERING` divides the messages among the group; `BROADCASTING` gives each member all."},
    {.key = "consumeFromWhere", MEMBER(start_point), .initial = "CONSUME_FROM_LAST_OFFSET",
     .choices = start_point_names,
     .help = "Where to start without a stored offset; also `CONSUME_FROM_FIRST_OFFSET` or `CONSUME_FROM_TIMESTAMP`."},
    {.key = "consumeTimestamp", MEMBER(start_time_ms), .initial = "0",
     .help = "That time, in Unix milliseconds."},
    {.key = "allocateStrategy", MEMBER(strategy), .initial = "AVG",
     CHOICES("AVG", "AVG_BY_CIRCLE", "CONFIG", "MACHINE_ROOM"),
     .help = "How a group divides queues: `AVG`, `AVG_BY_CIRCLE`, `CONFIG` or `MACHINE_ROOM`."},
    {.key = "allocateQueues", MEMBER(configured_queues), .check = check_queues,
     .help = "For `CONFIG`: this member's queues, as `topic:broker:id,...`. The retry topic is divided by `AVG`."},
    {.key = "allocateRooms", MEMBER(rooms),
     .help = "For `MACHINE_ROOM`: rooms, with commas. Only brokers named `room@name` are read."},
    {.key = "rebalanceInterval", MEMBER(rebalance_interval_ms), .initial = "10000", AT_LEAST(10),
     .help = "Milliseconds between rebalances, beside those on a broker's notice."},
    {.key = "autoCommit", MEMBER(auto_commit), .initial = "true",
     .help = "Whether offsets are stored without a call to `rmq_consumer_commit`."},
    {.key = "persistConsumerOffsetInterval", MEMBER(commit_interval_ms), .initial = "1000", AT_LEAST(10),
     .help = "Milliseconds between those commits."},
    {.key = "offsetsFile", MEMBER(offsets_file),
     .help = "The file in which a broadcasting consumer keeps its offsets. Each consumer needs its own."},
    {.key = "pullBatchSize", MEMBER(pull_batch), .initial = "32", .min = 1, .max = 1024,
     .help = "Messages asked for in one pull."},
    {.key = "pullThresholdForQueue", MEMBER(held_max), .initial = "1000", AT_LEAST(1),
     .help = "A queue is not pulled while so many of its messages are held."},
    {.key = "heldBytesMax", MEMBER(held_bytes_max), .initial = "33554432", AT_LEAST(1),
     .help = "While all queues together hold so many bytes, only those that hold none are pulled."},
    {.key = "consumeConcurrentlyMaxSpan", MEMBER(span_max), .initial = "2000", AT_LEAST(1),
     .help = "A queue is not pulled this far past its oldest unfinished message."},
    {.key = "consumeThreadMax", MEMBER(listeners_max), .initial = "20", .min = 1, .max = 1000,
     .help = "Threads that run the listener. They start as they are needed."},
    {.key = "consumeMessageBatchMaxSize", MEMBER(listener_batch), .initial = "1", .min = 1, .max = 1024,
     .help = "Messages for one call of the listener."},
    {.key = "consumeOrderly", MEMBER(is_orderly), .initial = "false",
     .help = "Consume each queue in order, one call at a time, under the broker's lock."},
    {.key = "suspendCurrentQueueTimeMillis", MEMBER(suspend_ms), .initial = "1000", AT_LEAST(1),
     .help = "The pause before an orderly listener gets a failed message again."},
    {.key = "maxReconsumeTimes", MEMBER(retries_max), .initial = "-1", AT_LEAST(-1),
     .help = "Retries before a message goes to the dead-letter topic. -1 is 16, or no limit under `consumeOrderly`."},
};
// clang-format on

static const struct setting_table table = SETTING_TABLE("librmq", rows);

/* Replaces each string with a copy, or with NULL if there is no memory. */
static bool copy_texts(const struct setting_table *of, void *config)
{
    bool copied = true;
    for (size_t i = 0; i < of->count; i++) {
        if (of->rows[i].type != FIELD_STRING)
            continue;
        char **text = (void *)((char *)config + of->rows[i].offset);
        if (*text && !(*text = strdup(*text)))
            copied = false;
    }
    return copied;
}

bool config_copy(const rmq_config *config, rmq_config *out, struct error *err)
{
    *out = *config;
    bool copied = copy_texts(&table, out);
    return (copy_texts(&tls_client_settings, &out->tls) && copied) || error_no_memory(err);
}

void config_clear(rmq_config *config)
{
    if (config->secret_key)
        explicit_bzero(config->secret_key, strlen(config->secret_key));
    setting_table_free(&table, config);
    setting_table_free(&tls_client_settings, &config->tls);
}

rmq_error *rmq_config_new(rmq_config **config)
{
    REQUIRE_ARGUMENT(config);
    rmq_config *made = calloc(1, sizeof *made);
    if (!made)
        return failure_no_memory(false);
    struct error err;
    if (!setting_table_init(&table, made, &err) || !setting_table_init(&tls_client_settings, &made->tls, &err)) {
        rmq_config_free(made);
        return failure_of(&err);
    }
    *config = made;
    return NULL;
}

void rmq_config_free(rmq_config *config)
{
    if (config)
        config_clear(config);
    free(config);
}

rmq_error *rmq_config_set(rmq_config *config, const char *name, const char *value)
{
    REQUIRE_ARGUMENT(config);
    REQUIRE_ARGUMENT(name);
    struct error err;
    bool is_tls = slice_starts_with(slice_of(name), SLICE("tls."));
    if (setting_table_set(is_tls ? &tls_client_settings : &table, is_tls ? (void *)&config->tls : config,
                          slice_of(name), slice_of(value), &err))
        return NULL;
    if (err.kind != ERR_NO_MEMORY)
        err.kind = ERR_INVALID;
    return failure_of(&err);
}

bool rmq_config_describe(size_t index, const char **name, const char **default_value, const char **help)
{
    if (index >= table.count + tls_client_settings.count)
        return false;
    const struct setting *row = index < table.count ? &rows[index] : &tls_client_settings.rows[index - table.count];
    *name = row->key;
    *default_value = row->initial ? row->initial : "";
    *help = row->help;
    return true;
}

void rmq_config_set_log(rmq_config *config, rmq_log_fn *log, void *context)
{
    config->log = log;
    config->log_context = context;
}

void rmq_config_set_error_handler(rmq_config *config, rmq_error_fn *handle, void *context)
{
    config->handle_error = handle;
    config->error_context = context;
}

void rmq_config_set_send_hooks(rmq_config *config, rmq_before_send_fn *before, rmq_after_send_fn *after, void *context)
{
    config->before_send = before;
    config->after_send = after;
    config->send_context = context;
}

void rmq_config_set_consume_hooks(rmq_config *config, rmq_before_consume_fn *before, rmq_after_consume_fn *after,
                                  void *context)
{
    config->before_consume = before;
    config->after_consume = after;
    config->consume_context = context;
}

void rmq_config_set_allocator(rmq_config *config, rmq_allocate_fn *allocate, void *context)
{
    config->allocate = allocate;
    config->allocate_context = context;
}

void rmq_config_set_transaction_check(rmq_config *config, rmq_transaction_fn *check, void *context)
{
    config->check = check;
    config->check_context = context;
}
