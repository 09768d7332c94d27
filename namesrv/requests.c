/* The name server's requests. */
#include "common/base/memory.h"
#include "common/message/hash.h"
#include "common/system/clock.h"
#include "common/system/log.h"
#include "namesrv/server.h"
#include "remoting/net/answer.h"

enum {
    TOPIC_BODY_BYTES_MAX = MIB
};

/* Routes */

struct route_header {
    struct slice topic;
    bool standard_json;
};

static const struct header_field route_fields[] = {
    REQUIRED("topic", struct route_header, topic),
    OPTIONAL("acceptStandardJsonOnly", struct route_header, standard_json),
};
static const struct header_type route_header_type = HEADER_TYPE(route_fields);

static void render_order_conf(struct namesrv *namesrv, struct slice topic, struct buffer *out)
{
    struct buffer value = {0};
    if (namesrv->config->order_routes && kv_get(namesrv->kv, KV_ORDER_TOPICS, topic, &value)) {
        json_write_string(buffer_slice(&value), out);
        must_succeed(!value.failed && !out->failed);
        buffer_free(&value);
    }
}

/* The one frequent request, so it is written straight into the connection's output. */
static bool handle_route(void *context, struct request *request, struct error *err)
{
    struct namesrv *namesrv = context;
    struct route_header header = {0};
    if (request_is_one_way(request))
        return answer_success(request);
    if (!header_decode(&route_header_type, &request->frame, &header, err))
        return false;
    bool standard = header.standard_json || request->frame.version >= VERSION_4_9_4;
    struct buffer order_conf = {0}, *out = connection_output(request->connection);
    render_order_conf(namesrv, header.topic, &order_conf);
    size_t start = frame_begin_answer(out, RESP_SUCCESS, request->frame.opaque, SLICE(""));
    frame_end_header(out, start);
    bool found = routes_render_route(namesrv->routes, header.topic, standard ? JSON_FORM_STANDARD : JSON_FORM_JAVA,
                                     buffer_slice(&order_conf), out);
    buffer_free(&order_conf);
    if (!found) {
        out->len = start;
        return error_refuse(err, RESP_TOPIC_NOT_EXIST, "no route: no running broker has the topic %s",
                            PRINTABLE(header.topic));
    }
    frame_end(out, start);
    request_was_answered(request, RESP_SUCCESS);
    return true;
}

static bool handle_cluster_info(void *context, struct request *request, struct error *err)
{
    struct namesrv *namesrv = context;
    struct buffer body = {0};
    routes_render_clusters(namesrv->routes, &body);
    return answer_buffer(request, NULL, &body, err);
}

static bool handle_members(void *context, struct request *request, struct error *err)
{
    struct namesrv *namesrv = context;
    struct slice name;
    struct buffer body = {0};
    if (!request_require(request, "brokerName", &name, err))
        return false;
    routes_render_members(namesrv->routes, frame_field(&request->frame, SLICE("clusterName")), name, &body);
    return answer_buffer(request, NULL, &body, err);
}

static bool handle_topic_list(void *context, struct request *request, struct error *err)
{
    struct namesrv *namesrv = context;
    bool all = request->frame.code == REQ_TOPIC_LIST;
    struct slice cluster = {0};
    struct buffer body = {0};
    if (all ? !namesrv->config->list_all_topics : !namesrv->config->list_topics)
        return error_refuse(err, RESP_SYSTEM_ERROR, "disabled by %s=false",
                            all ? "enableAllTopicList" : "enableTopicList");
    if (!all && !request_require(request, "cluster", &cluster, err))
        return false;
    routes_render_topics(namesrv->routes, cluster, &body);
    return answer_buffer(request, NULL, &body, err);
}

static bool handle_system_topics(void *context, struct request *request, struct error *err)
{
    struct namesrv *namesrv = context;
    struct buffer body = {0};
    routes_render_system_topics(namesrv->routes, &body);
    return answer_buffer(request, NULL, &body, err);
}

static bool handle_delete_topic(void *context, struct request *request, struct error *err)
{
    struct namesrv *namesrv = context;
    struct slice topic;
    if (!request_require(request, "topic", &topic, err))
        return false;
    routes_delete_topic(namesrv->routes, topic, frame_field(&request->frame, SLICE("clusterName")));
    log_info("%s deleted the route of %s", connection_name(request->connection), PRINTABLE(topic));
    return answer_success(request);
}

static bool handle_register_topic(void *context, struct request *request, struct error *err)
{
    struct namesrv *namesrv = context;
    struct slice name;
    json_t *route;
    if (!request_require(request, "topic", &name, err))
        return false;
    if (name.len > REGISTER_NAME_BYTES_MAX || request->frame.body.len > TOPIC_BODY_BYTES_MAX)
        return error_set(err, ERR_TOO_LARGE, "the topic has %zu bytes and the body %zu; the limits are %d and %d",
                         name.len, request->frame.body.len, REGISTER_NAME_BYTES_MAX, TOPIC_BODY_BYTES_MAX);
    if (!json_parse_body(request->frame.body, &route, err))
        return false;
    const json_t *queues = json_object_get(route, "queueDatas");
    bool put = true;
    for (size_t i = 0; put && i < json_array_size(queues); i++) {
        const json_t *data = json_array_get(queues, i);
        struct route_topic topic = {.name = name,
                                    .read_queues = (int32_t)json_get_int(data, "readQueueNums", 0),
                                    .write_queues = (int32_t)json_get_int(data, "writeQueueNums", 0),
                                    .perm = (int32_t)json_get_int(data, "perm", 0),
                                    .sys_flag = (int32_t)json_get_int(data, "topicSysFlag", 0)};
        put = routes_put_topic(namesrv->routes, json_get_slice(data, "brokerName"), &topic, err);
    }
    json_decref(route);
    return put && answer_success(request);
}

static bool handle_write_permission(void *context, struct request *request, struct error *err)
{
    struct namesrv *namesrv = context;
    struct slice name;
    if (!request_require(request, "brokerName", &name, err))
        return false;
    bool writable = request->frame.code == REQ_ADD_WRITE_PERM;
    size_t count = routes_set_writable(namesrv->routes, name, writable);
    log_info("%s %s the write permission of %zu topics on broker %s", connection_name(request->connection),
             writable ? "restored" : "wiped", count, PRINTABLE(name));
    struct fields fields = {0};
    fields_add_int(&fields, writable ? SLICE("addTopicCount") : SLICE("wipeTopicCount"), (int64_t)count);
    request_answer(request, &fields, SLICE(""));
    return true;
}

/* Brokers */

static bool read_report(const struct namesrv *namesrv, const struct request *request, struct broker_report *report,
                        struct error *err)
{
    const struct register_header *header = &report->header;
    if (!header_decode(&register_header_type, &request->frame, &report->header, err))
        return false;
    if (header->body_crc != 0 && (uint32_t)header->body_crc != crc32_masked(request->frame.body))
        return error_refuse(err, RESP_SYSTEM_ERROR, "the body does not match its bodyCrc32");
    /* With compressedRegister, Java 5 compresses the body and still says compressed=false. */
    bool compressed = header->compressed || slice_starts_with(request->frame.body, SLICE("\x78"));
    if (!register_body_decode(request->frame.body, compressed, &report->body, err))
        return false;
    /* A Java broker does not say whether it lists all topics; a list of one is taken for a change. */
    bool says_all = slice_equal(header->scope, REGISTER_ALL_TOPICS);
    report->is_partial = header->scope.len > 0 ? !says_all : report->body.count == 1;
    report->prunes = says_all || (namesrv->config->prune_topics && !report->is_partial);
    return true;
}

static bool handle_register(void *context, struct request *request, struct error *err)
{
    struct namesrv *namesrv = context;
    struct broker_report report = {.connection = request->connection, .now_ms = clock_monotonic_ms()};
    struct master_addresses master = {0};
    struct namesrv_peer *peer = connection_state(request->connection);
    peer->is_broker = true;
    bool registered =
        read_report(namesrv, request, &report, err) && routes_register(namesrv->routes, &report, &master, err);
    register_body_free(&report.body);
    chore_wake_by(&namesrv->expiry, report.now_ms + MIN(MAX(report.header.silence_ms_max, 1000), 60000));
    if (!registered) {
        if (!report.is_partial)
            log_warn("refused a registration from %s: %s", connection_name(request->connection), err->text);
        return false;
    }
    struct fields fields = {0};
    struct buffer body = {0};
    if (master.address[0]) {
        fields_add(&fields, SLICE("masterAddr"), slice_of(master.address));
        fields_add(&fields, SLICE("haServerAddr"), slice_of(master.ha_address));
    }
    if (namesrv->config->order_answers)
        kv_render_space(namesrv->kv, KV_ORDER_TOPICS, &body);
    return answer_buffer(request, &fields, &body, err);
}

static bool handle_unregister(void *context, struct request *request, struct error *err)
{
    struct namesrv *namesrv = context;
    struct register_header header = {0};
    if (!header_decode(&register_header_type, &request->frame, &header, err))
        return false;
    routes_unregister(namesrv->routes, &header);
    return answer_success(request);
}

static bool handle_broker_heartbeat(void *context, struct request *request, struct error *err)
{
    struct namesrv *namesrv = context;
    struct register_header header = {0};
    struct data_version known;
    if (!header_decode(&register_header_type, &request->frame, &header, err))
        return false;
    routes_touch(namesrv->routes, &header, clock_monotonic_ms(), &known);
    return answer_success(request);
}

static bool handle_data_version(void *context, struct request *request, struct error *err)
{
    struct namesrv *namesrv = context;
    struct register_header header = {0};
    struct data_version given, known;
    if (!header_decode(&register_header_type, &request->frame, &header, err) ||
        !data_version_parse(request->frame.body, &given, err))
        return false;
    bool registered = routes_touch(namesrv->routes, &header, clock_monotonic_ms(), &known);
    struct fields fields = {0};
    struct buffer body = {0};
    fields_add_bool(&fields, SLICE("changed"), !registered || !data_version_equal(&given, &known));
    if (registered)
        data_version_render(&known, &body);
    return answer_buffer(request, &fields, &body, err);
}

/* The KV table and the settings */

static bool handle_change_kv(void *context, struct request *request, struct error *err)
{
    struct namesrv *namesrv = context;
    struct slice space, key, value = frame_field(&request->frame, SLICE("value"));
    return request_require(request, "namespace", &space, err) && request_require(request, "key", &key, err) &&
           kv_change(namesrv->kv, space, key, request->frame.code == REQ_PUT_KV ? &value : NULL, err) &&
           answer_success(request);
}

static bool handle_get_kv(void *context, struct request *request, struct error *err)
{
    struct namesrv *namesrv = context;
    struct slice space, key;
    struct buffer value = {0};
    if (!request_require(request, "namespace", &space, err) || !request_require(request, "key", &key, err))
        return false;
    if (!kv_get(namesrv->kv, space, key, &value))
        return error_refuse(err, RESP_QUERY_NOT_FOUND, "namespace %s has no key %s", PRINTABLE(space), PRINTABLE(key));
    must_succeed(!value.failed);
    struct fields fields = {0};
    fields_add(&fields, SLICE("value"), buffer_slice(&value));
    request_answer(request, &fields, SLICE(""));
    buffer_free(&value);
    return true;
}

static bool handle_kv_list(void *context, struct request *request, struct error *err)
{
    struct namesrv *namesrv = context;
    struct slice space;
    struct buffer body = {0};
    if (!request_require(request, "namespace", &space, err))
        return false;
    if (!kv_render_space(namesrv->kv, space, &body))
        return error_refuse(err, RESP_QUERY_NOT_FOUND, "there is no namespace %s", PRINTABLE(space));
    return answer_buffer(request, NULL, &body, err);
}

static bool handle_settings(void *context, struct request *request, struct error *err)
{
    struct namesrv *namesrv = context;
    struct buffer body = {0};
    if (!namesrv->settings)
        return error_set(err, ERR_UNSUPPORTED, "not supported: this name server runs inside a broker");
    if (request->frame.code == REQ_SET_NAMESRV_CONFIG)
        return settings_change(namesrv->settings, request->frame.body, err) && answer_success(request);
    settings_print(namesrv->settings, SETTINGS_ALL, &body);
    return answer_buffer(request, NULL, &body, err);
}

// clang-format off
const struct request_type namesrv_requests[] = {
    {REQ_ROUTE,                 "get_routeinfo_by_topic",             handle_route,            POOL_INLINE, OPEN_TO_ALL},
    {REQ_REGISTER_BROKER,       "register_broker",                    handle_register,         POOL_ROUTES, NEEDS_ACCOUNT},
    {REQ_UNREGISTER_BROKER,     "unregister_broker",                  handle_unregister,       POOL_ROUTES, NEEDS_ACCOUNT},
    {REQ_BROKER_HEARTBEAT,      "broker_heartbeat",                   handle_broker_heartbeat, POOL_ROUTES, NEEDS_ACCOUNT},
    {REQ_DATA_VERSION,          "query_data_version",                 handle_data_version,     POOL_ROUTES, NEEDS_ACCOUNT},
    {REQ_REGISTER_TOPIC,        "register_topic_in_namesrv",          handle_register_topic,   POOL_ROUTES, NEEDS_ACCOUNT},
    {REQ_DELETE_ROUTE,          "delete_topic_in_namesrv",            handle_delete_topic,     POOL_ROUTES, NEEDS_ACCOUNT},
    {REQ_WIPE_WRITE_PERM,       "wipe_write_perm_of_broker",          handle_write_permission, POOL_ROUTES, NEEDS_ACCOUNT},
    {REQ_ADD_WRITE_PERM,        "add_write_perm_of_broker",           handle_write_permission, POOL_ROUTES, NEEDS_ACCOUNT},
    {REQ_CLUSTER_INFO,          "get_broker_cluster_info",            handle_cluster_info,     POOL_LISTS,  OPEN_TO_ALL},
    {REQ_BROKER_MEMBERS,        "get_broker_member_group",            handle_members,          POOL_LISTS,  OPEN_TO_ALL},
    {REQ_TOPIC_LIST,            "get_all_topic_list_from_nameserver", handle_topic_list,       POOL_LISTS,  OPEN_TO_ALL},
    {REQ_CLUSTER_TOPICS,        "get_topics_by_cluster",              handle_topic_list,       POOL_LISTS,  OPEN_TO_ALL},
    {REQ_NAMESRV_SYSTEM_TOPICS, "get_system_topic_list_from_ns",      handle_system_topics,    POOL_LISTS,  OPEN_TO_ALL},
    {REQ_GET_KV,                "get_kv_config",                      handle_get_kv,           POOL_LISTS,  OPEN_TO_ALL},
    {REQ_KV_LIST,               "get_kvlist_by_namespace",            handle_kv_list,          POOL_LISTS,  OPEN_TO_ALL},
    {REQ_PUT_KV,                "put_kv_config",                      handle_change_kv,        POOL_FILES,  NEEDS_ACCOUNT},
    {REQ_DELETE_KV,             "delete_kv_config",                   handle_change_kv,        POOL_FILES,  NEEDS_ACCOUNT},
    {REQ_GET_NAMESRV_CONFIG,    "get_namesrv_config",                 handle_settings,         POOL_FILES,  NEEDS_ACCOUNT},
    {REQ_SET_NAMESRV_CONFIG,    "update_namesrv_config",              handle_settings,         POOL_FILES,  NEEDS_ACCOUNT},
};
// clang-format on

const size_t namesrv_request_count = ARRAY_LEN(namesrv_requests);
