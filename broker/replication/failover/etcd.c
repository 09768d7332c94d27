#include "broker/replication/failover/etcd.h"

#include "broker/replication/failover/gateway.h"
#include "common/base/base64.h"
#include "common/base/memory.h"

enum {
    CALLS_PER_LEASE = 3 /* So that a lease survives one endpoint that hangs. */
};

/* The keys are in base64, as the gateway has all bytes. */
struct etcd {
    struct gateway *gateway;
    json_t *record_key, *lease_key, *end_key;
    int64_t lease_seconds;
};

static json_t *base64_of(struct slice bytes)
{
    uint8_t *text = must_alloc(BASE64_TEXT_BYTES(bytes.len));
    json_t *value = json_stringn((char *)text, (size_t)(put_base64(text, bytes) - text));
    free(text);
    return must(value);
}

static json_t *key_of(const struct etcd_config *config, const char *cluster, const char *broker_name, const char *leaf)
{
    struct buffer text = {0};
    buffer_printf(&text, "%s/%s/%s/%s", config->prefix, cluster, broker_name, leaf);
    must_succeed(!text.failed);
    json_t *key = base64_of(buffer_slice(&text));
    buffer_free(&text);
    return key;
}

bool etcd_create(const struct etcd_config *config, const char *cluster, const char *broker_name, int64_t lease_ms,
                 struct etcd **out, struct error *err)
{
    struct gateway *gateway;
    if (!gateway_create(config, lease_ms / CALLS_PER_LEASE, &gateway, err))
        return false;
    struct etcd *etcd = *out = must_alloc(sizeof *etcd);
    *etcd = (struct etcd){.gateway = gateway,
                          .lease_key = key_of(config, cluster, broker_name, "lease"),
                          .record_key = key_of(config, cluster, broker_name, "record"),
                          .end_key = key_of(config, cluster, broker_name, "record0"),
                          .lease_seconds = (lease_ms + 999) / 1000};
    return true;
}

void etcd_free(struct etcd *etcd)
{
    if (!etcd)
        return;
    gateway_free(etcd->gateway);
    json_decref(etcd->record_key);
    json_decref(etcd->lease_key);
    json_decref(etcd->end_key);
    free(etcd);
}

/* Both keys, as of one revision. */
static json_t *range_of(const struct etcd *etcd)
{
    return json_pack("{sOsO}", "key", etcd->lease_key, "range_end", etcd->end_key);
}

/* The gateway leaves out empty members, and gives 64-bit numbers as strings. */
static bool read_range(const struct etcd *etcd, const json_t *range, struct group_view *out, struct error *err)
{
    const json_t *pairs = json_object_get(range, "kvs");
    struct group_view view = {0};
    if (!json_is_object(json_object_get(range, "header")))
        return error_set(err, ERR_INVALID, "what answers at etcdEndpoints is not etcd's v3 gateway");
    for (size_t i = 0; i < json_array_size(pairs); i++) {
        const json_t *pair = json_array_get(pairs, i), *key = json_object_get(pair, "key");
        if (json_equal(key, etcd->lease_key))
            view.lease = json_get_int(pair, "lease", 0);
        if (!json_equal(key, etcd->record_key))
            continue;
        struct slice value = json_get_slice(pair, "value"), text = {0};
        uint8_t *room = must_alloc(BASE64_DECODED_BYTES(value.len));
        view.revision = json_get_int(pair, "mod_revision", 0);
        bool ok = (base64_decode(value, room, &text) && view.revision > 0) ||
                  error_set(err, ERR_INVALID, "etcd's answer is malformed");
        ok = ok && group_from_text(text, &view.group, err);
        free(room);
        if (!ok)
            return false;
    }
    *out = view;
    return true;
}

static bool read_view(struct etcd *etcd, struct group_view *out, struct error *err)
{
    json_t *answer;
    if (!gateway_call(etcd->gateway, "/v3/kv/range", range_of(etcd), &answer, err))
        return false;
    bool ok = read_range(etcd, answer, out, err);
    json_decref(answer);
    return ok;
}

/* A lease that has run out is no error: the view then shows its key gone. */
static bool renew(struct etcd *etcd, int64_t lease, struct error *err)
{
    json_t *answer;
    if (!gateway_call(etcd->gateway, "/v3/lease/keepalive", json_pack("{sI}", "ID", (json_int_t)lease), &answer, err))
        return false;
    json_decref(answer);
    return true;
}

static bool grant(struct etcd *etcd, int64_t *lease, struct error *err)
{
    json_t *answer, *request = json_pack("{sI}", "TTL", (json_int_t)etcd->lease_seconds);
    if (!gateway_call(etcd->gateway, "/v3/lease/grant", request, &answer, err))
        return false;
    *lease = json_get_int(answer, "ID", 0);
    json_decref(answer);
    return *lease != 0 || error_set(err, ERR_INVALID, "etcd granted no lease");
}

static json_t *transaction_of(const struct etcd *etcd, const struct group_request *request, int64_t lease)
{
    struct buffer text = {0};
    json_t *record = group_to_json(&request->group);
    json_write(record, JSON_FORM_STANDARD, &text);
    must_succeed(!text.failed);
    json_t *steps =
        must(json_pack("[{s{sOso}}]", "request_put", "key", etcd->record_key, "value", base64_of(buffer_slice(&text))));
    json_decref(record);
    buffer_free(&text);
    if (request->lease_change != LEASE_KEEP) {
        json_t *step = request->lease_change == LEASE_TAKE
                           ? json_pack("{s{sOsI}}", "request_put", "key", etcd->lease_key, "lease", (json_int_t)lease)
                           : json_pack("{s{sO}}", "request_delete_range", "key", etcd->lease_key);
        must_succeed(json_array_append_new(steps, step) == 0);
    }
    must_succeed(json_array_append_new(steps, json_pack("{so}", "request_range", range_of(etcd))) == 0);
    /* A key that is absent compares as revision 0. */
    return json_pack("{s[{sOsssssI}] so s[{so}]}", "compare", "key", etcd->record_key, "target", "MOD", "result",
                     "EQUAL", "mod_revision", (json_int_t)request->revision, "success", steps, "failure",
                     "request_range", range_of(etcd));
}

static bool swap(struct etcd *etcd, const struct group_request *request, struct group_view *out, struct error *err)
{
    int64_t lease = 0;
    json_t *answer;
    if ((request->lease_change == LEASE_TAKE && !grant(etcd, &lease, err)) ||
        !gateway_call(etcd->gateway, "/v3/kv/txn", transaction_of(etcd, request, lease), &answer, err))
        return false;
    const json_t *steps = json_object_get(answer, "responses");
    bool ok = read_range(etcd, json_object_get(json_array_get(steps, json_array_size(steps) - 1), "response_range"),
                         out, err);
    json_decref(answer);
    return ok;
}

bool etcd_exchange(struct etcd *etcd, const struct group_request *request, struct group_view *out, struct error *err)
{
    return (!request->renewed_lease || renew(etcd, request->renewed_lease, err)) &&
           (request->swaps ? swap(etcd, request, out, err) : read_view(etcd, out, err));
}
