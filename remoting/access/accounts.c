#include "remoting/access/accounts.h"

#include "common/base/memory.h"
#include "common/json/json.h"
#include "remoting/access/log.h"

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
