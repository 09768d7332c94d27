/* The access module's settings, requests and life. */
#include <sys/random.h>

#include "broker/access/state.h"
#include "common/base/memory.h"
#include "common/system/log.h"
#include "remoting/access/log.h"
#include "remoting/access/users.h"

#define CONFIG(member) FIELD(struct access_config, member)

/* Another class would be a plug-in with rules of its own, which we would not enforce. */
static bool check_class_name(struct slice name, struct error *err)
{
    return slice_starts_with(name, SLICE("org.apache.rocketmq.auth.")) ||
           error_set(err, ERR_UNSUPPORTED, "only RocketMQ's own classes are understood, and no plug-in can be loaded");
}

static bool parse_codes(struct slice text, struct code_list *out, struct error *err)
{
    for (struct slice item; take_until(&text, ',', &item);) {
        int64_t code;
        if (!text_to_int(text_trim(item), &code) || code != (int32_t)code || out->count == LISTED_CODES_MAX)
            return error_set(err, ERR_INVALID, "write up to %d request codes, with commas between", LISTED_CODES_MAX);
        out->codes[out->count++] = (int32_t)code;
    }
    return true;
}

static bool check_codes(struct slice text, struct error *err)
{
    return parse_codes(text, &(struct code_list){0}, err);
}

#define CLASS_SETTING(name, index)                                            \
    {                                                                         \
        .key = (name), CONFIG(class_names[index]), .check = check_class_name, \
        .help = "Accepted if it names one of RocketMQ's own classes."         \
    }

static const struct setting rows[] = {
    {.key = "authorizationEnabled",
     CONFIG(authorizes),
     .initial = "false",
     .important = true,
     .help = "A user may do only what its policies allow. Needs authenticationEnabled."},
    {.key = "authorizationWhitelist",
     CONFIG(unchecked_codes),
     .check = check_codes,
     .help = "Request codes, with commas, that need no policy."},
    {.key = "authenticationWhitelist",
     CONFIG(unsigned_codes),
     .check = check_codes,
     .help = "Request codes that need no signature either, provided that they need no policy."},
    CLASS_SETTING("authenticationProvider", 0),
    CLASS_SETTING("authenticationMetadataProvider", 1),
    CLASS_SETTING("authorizationProvider", 2),
    CLASS_SETTING("authorizationMetadataProvider", 3),
    {.key = "aclEnable",
     CONFIG(uses_plain_acl),
     .initial = "false",
     .important = true,
     .help = "Enforces ACL 1.0, from the files under rocketmqHome. authenticationEnabled overrules it."},
    {.key = "rocketmqHome",
     CONFIG(home),
     .path = true,
     .derived = "`$ROCKETMQ_HOME`",
     .help = "The folder that has ACL 1.0's `conf/plain_acl.yml` and `conf/acl/`."},
    {.key = "rocketmq.acl.plain.file",
     CONFIG(plain_acl_file),
     .initial = "conf/plain_acl.yml",
     .help = "The main file of ACL 1.0, inside rocketmqHome."},
    {.key = "migrateAuthFromV1Enabled",
     CONFIG(migrates),
     .initial = "false",
     .help = "At the start, each account of those files that is no user of ACL 2.0 becomes one."},
};

static const struct setting_table access_settings = SETTING_TABLE("Access control", rows);

// clang-format off
static const struct request_type requests[] = {
    {REQ_CREATE_USER, "create_user", handle_change_users, POOL_ADMIN, NEEDS_ADMINISTRATOR},
    {REQ_UPDATE_USER, "update_user", handle_change_users, POOL_ADMIN, NEEDS_ADMINISTRATOR},
    {REQ_DELETE_USER, "delete_user", handle_change_users, POOL_ADMIN, NEEDS_ADMINISTRATOR},
    {REQ_GET_USER,    "get_user",    handle_read_users,   POOL_ADMIN, NEEDS_ADMINISTRATOR},
    {REQ_LIST_USERS,  "list_user",   handle_read_users,   POOL_ADMIN, NEEDS_ADMINISTRATOR},
    {REQ_CREATE_ACL,  "create_acl",  handle_change_users, POOL_ADMIN, NEEDS_ADMINISTRATOR},
    {REQ_UPDATE_ACL,  "update_acl",  handle_change_users, POOL_ADMIN, NEEDS_ADMINISTRATOR},
    {REQ_DELETE_ACL,  "delete_acl",  handle_change_users, POOL_ADMIN, NEEDS_ADMINISTRATOR},
    {REQ_GET_ACL,     "get_acl",     handle_read_users,   POOL_ADMIN, NEEDS_ADMINISTRATOR},
    {REQ_LIST_ACLS,   "list_acl",    handle_read_users,   POOL_ADMIN, NEEDS_ADMINISTRATOR},
};
// clang-format on

struct rules *access_rules(struct access *access, enum generation generation)
{
    pthread_mutex_lock(&access->lock);
    struct rules *rules = rules_retain(atomic_load(&access->current[generation]));
    pthread_mutex_unlock(&access->lock);
    return rules;
}

void access_publish(struct access *access, enum generation generation, struct rules *rules)
{
    pthread_mutex_lock(&access->lock);
    struct rules *old = atomic_exchange(&access->current[generation], rules);
    pthread_mutex_unlock(&access->lock);
    rules_release(old);
}

static void create(struct broker *broker)
{
    struct access *access = broker->access = must_alloc(sizeof *access);
    pthread_mutex_init(&access->lock, NULL);
    pthread_mutex_init(&access->change_lock, NULL);
    struct rules *nobody;
    struct error err;
    ASSERT(rules_compile(must(users_document()), ACL_2, &nobody, &err));
    access_publish(access, ACL_2, nobody);
    accounts_bind(broker->settings, &access->accounts);
    settings_bind(broker->settings, &access_settings, &access->config);
}

static void sign(struct broker *broker, const struct frame *request, struct fields *added)
{
    const struct account *self = &broker->access->self;
    signature_add(&(struct credentials){.access_key = slice_of(self->name), .key = self->key}, request, added);
}

static void set_hooks(struct broker *broker)
{
    struct access *access = broker->access;
    bool enforces = access->accounts.authenticates || access->config.uses_plain_acl;
    access->generation = access->accounts.authenticates ? ACL_2 : ACL_1;
    access->self = access->accounts.inner;
    if (enforces && !access->self.name) { /* Only the name server inside this broker will know it. */
        uint8_t secret[32];
        ASSERT(getrandom(secret, sizeof secret, 0) == sizeof secret);
        access->self = (struct account){.name = broker->config.broker_name,
                                        .key = signing_key_of((struct slice){secret, sizeof secret})};
    }
    if (access->self.name)
        broker->hooks.before_call = sign;
    if (enforces) {
        broker->hooks.authorize = access_authorize;
        broker->hooks.authorize_read = access_authorize_record;
    }
}

static bool load_plain_acl(struct broker *broker, const char *key, struct error *err)
{
    const char *home = getenv("ROCKETMQ_HOME");
    if (home && !settings_derive(broker->settings, "rocketmqHome", err, "%s", home))
        return false;
    if (!broker->access->config.home)
        return settings_reject(broker->settings, key, err,
                               "set ROCKETMQ_HOME or rocketmqHome to the folder that has conf/plain_acl.yml");
    return watch_load(broker->access, err);
}

static bool check(struct broker *broker, struct error *err)
{
    struct access *access = broker->access;
    struct access_config *config = &access->config;
    if (config->authorizes && !access->accounts.authenticates)
        return settings_reject(broker->settings, "authorizationEnabled", err,
                               "without authenticationEnabled=true, anybody could claim any user's name");
    if (config->uses_plain_acl && access->accounts.authenticates) {
        if (!config->authorizes)
            return settings_reject(
                broker->settings, "aclEnable", err,
                "authenticationEnabled overrules it, and without authorizationEnabled=true no user would be limited");
        log_warn("aclEnable has no effect beside authenticationEnabled: the users of ACL 2.0 count");
        config->uses_plain_acl = false;
    }
    if (!accounts_read(broker->settings, &access->accounts, err) ||
        !parse_codes(slice_of(config->unsigned_codes), &access->unsigned_codes, err) ||
        !parse_codes(slice_of(config->unchecked_codes), &access->unchecked_codes, err) || !users_locate(broker, err))
        return false;
    if ((config->uses_plain_acl || config->migrates) &&
        !load_plain_acl(broker, config->uses_plain_acl ? "aclEnable" : "migrateAuthFromV1Enabled", err))
        return false;
    set_hooks(broker);
    return true;
}

static bool start(struct broker *broker, struct error *err)
{
    struct access *access = broker->access;
    if (!users_load(access, err))
        return false;
    if (access->accounts.authenticates && atomic_load(&access->current[ACL_2])->users.count == 0)
        return settings_reject(broker->settings, "authenticationEnabled", err,
                               "there is no user, so nobody could get in; set initAuthenticationUser");
    if (!broker->hooks.authorize)
        access_warn_if_exposed(broker->config.bind_address,
                               "whoever can connect may read, write and delete everything");
    return !access->config.uses_plain_acl || watch_start(access, err);
}

static void stop(struct broker *broker)
{
    chore_stop(&broker->access->watch);
}

static void destroy(struct broker *broker)
{
    struct access *access = broker->access;
    for (size_t i = 0; i < SELECTORS_MAX; i++)
        rules_release(access->seen[i]);
    access_publish(access, ACL_1, NULL);
    access_publish(access, ACL_2, NULL);
    TABLE_FOREACH(char, name, &access->user_names)
        free(name);
    table_free(&access->user_names);
    buffer_free(&access->texts_tried);
    buffer_free(&access->texts_seen);
    accounts_free(&access->accounts);
    pthread_mutex_destroy(&access->lock);
    pthread_mutex_destroy(&access->change_lock);
    free(access);
}

const struct broker_module access_module = {.requests = requests,
                                            .request_count = ARRAY_LEN(requests),
                                            .create = create,
                                            .check = check,
                                            .start = start,
                                            .stop = stop,
                                            .destroy = destroy};
