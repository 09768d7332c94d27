#include "remoting/access/accounts.h"

#include "common/base/memory.h"
#include "common/json/json.h"
#include "common/system/address.h"
#include "common/system/log.h"
#include "remoting/net/dispatcher.h"

static const struct setting rows[] = {
    {.key = "authenticationEnabled",
     FIELD(struct accounts, authenticates),
     .initial = "false",
     .important = true,
     .help = "A broker serves only requests that a user has signed. A name server takes changes only from the two "
             "accounts below."},
    {.key = "initAuthenticationUser",
     FIELD(struct accounts, first_user_json),
     .secret = true,
     .help = "`{\"username\":\"...\",\"password\":\"...\"}`: a super user, created at the start if it is missing."},
    {.key = "innerClientAuthenticationCredentials",
     FIELD(struct accounts, inner_json),
     .secret = true,
     .help = "`{\"accessKey\":\"...\",\"secretKey\":\"...\"}`: another, with which a broker signs what it sends to "
             "name servers and to its master."},
};

static const struct setting_table table = SETTING_TABLE("Accounts", rows);

void accounts_bind(struct settings *settings, struct accounts *accounts)
{
    settings_bind(settings, &table, accounts);
}

static bool read_account(struct settings *settings, const char *key, const char *json, const char *name_key,
                         const char *secret_key, struct account *out, struct error *err)
{
    json_t *object = NULL;
    if (!json)
        return true;
    bool parsed = json_parse_object(slice_of(json), &object, err); /* Its error would quote the secret. */
    struct slice name = json_get_slice(object, name_key), secret = json_get_slice(object, secret_key);
    if (name.len && secret.len)
        *out = (struct account){must_copy(name), must_copy(secret), signing_key_of(secret)};
    json_decref(object);
    return (parsed && out->name) ||
           settings_reject(settings, key, err, "write {\"%s\":\"...\",\"%s\":\"...\"}", name_key, secret_key);
}

bool accounts_read(struct settings *settings, struct accounts *accounts, struct error *err)
{
    return read_account(settings, "initAuthenticationUser", accounts->first_user_json, "username", "password",
                        &accounts->first_user, err) &&
           read_account(settings, "innerClientAuthenticationCredentials", accounts->inner_json, "accessKey",
                        "secretKey", &accounts->inner, err);
}

void accounts_free(struct accounts *accounts)
{
    free(accounts->first_user.name);
    free(accounts->first_user.secret);
    free(accounts->inner.name);
    free(accounts->inner.secret);
    accounts->first_user = accounts->inner = (struct account){0};
}

bool account_signed(const struct account *account, const struct frame *request)
{
    return account->name && slice_equal(slice_of(account->name), frame_field(request, SLICE("AccessKey"))) &&
           signature_matches(&account->key, request);
}

bool accounts_authorize(const struct accounts *accounts, const struct request *request, struct error *err)
{
    if (account_signed(&accounts->inner, &request->frame) || account_signed(&accounts->first_user, &request->frame)) {
        access_log_change(request);
        return true;
    }
    error_format(err, ERR_REFUSED, RESP_NO_PERMISSION,
                 "this request must be signed by one of the name server's accounts");
    access_log_refusal(request, err->text);
    return false;
}

static void describe(const struct request *request, struct buffer *out)
{
    static const char *const keys[] = {"topic",   "consumerGroup", "group",      "groupName", "destGroup", "username",
                                       "subject", "resource",      "brokerName", "namespace", "key"};
    struct slice user = frame_field(&request->frame, SLICE("AccessKey"));
    buffer_printf(out, "%s", request->type->name);
    for (size_t i = 0; i < ARRAY_LEN(keys); i++) {
        struct slice value = frame_field(&request->frame, slice_of(keys[i]));
        if (value.len)
            buffer_printf(out, " %s=\"%s\"", keys[i], PRINTABLE(((struct slice){value.data, MIN(value.len, 128)})));
    }
    buffer_printf(out, " from %s as \"%s\"", connection_name(request->connection), PRINTABLE(user));
}

void access_log_refusal(const struct request *request, const char *reason)
{
    struct buffer text = {0};
    describe(request, &text);
    log_warn("refused %.*s: %s", SLICE_ARGS(buffer_slice(&text)), reason);
    buffer_free(&text);
}

void access_log_change(const struct request *request)
{
    /* Brokers send these every few seconds, and a name server logs what comes of them. */
    static const char *const routine[] = {"get_", "list_", "query_", "register_broker", "broker_heartbeat"};
    for (size_t i = 0; i < ARRAY_LEN(routine); i++)
        if (slice_starts_with(slice_of(request->type->name), slice_of(routine[i])))
            return;
    struct buffer text = {0};
    describe(request, &text);
    log_write(NULL, LEVEL_INFO, "allowed %.*s", SLICE_ARGS(buffer_slice(&text)));
    buffer_free(&text);
}

void access_warn_if_exposed(const char *bind_address, const char *consequence)
{
    struct host host;
    if (host_parse_ip(slice_of(bind_address), &host) ? !host_is_loopback(&host)
                                                     : strcmp(bind_address, "localhost") != 0)
        log_write(NULL, LEVEL_WARN, "listening on %s with no access control: %s; see authenticationEnabled",
                  bind_address, consequence);
}
