/* ACL 2.0's users and policies on disk. There is no .bak: falling back to one would bring back a revoked right. */
#include "remoting/access/users.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "broker/access/edits.h"
#include "broker/access/state.h"
#include "common/base/memory.h"
#include "common/system/log.h"

enum {
    USERS_BYTES_MAX = 12 * MIB /* Either list fits into one answer. */
};

bool users_locate(struct broker *broker, struct error *err)
{
    struct access *access = broker->access;
    const char *root = broker->store_config.root_dir;
    char java_users[PATH_MAX];
    if (!file_path(access->folder, err, "%s/config/access", root) ||
        !file_path(access->path, err, "%s/users.json", access->folder) ||
        !file_path(java_users, err, "%s/config/users/CURRENT", root))
        return false;
    struct stat status;
    if (stat(java_users, &status) != 0 || (access->config.uses_plain_acl && !access->accounts.authenticates))
        return true;
    if (!access->accounts.authenticates)
        return error_set(err, ERR_UNSUPPORTED,
                         "%s/config/users holds a Java broker's users, and this broker would serve everybody: set "
                         "authenticationEnabled=true, or move that folder away",
                         root);
    return stat(access->path, &status) == 0 ||
           error_set(
               err, ERR_UNSUPPORTED,
               "the users in %s/config/users are in RocksDB, which only Java reads: while the Java broker runs, do "
               "`rmq-admin exportUsers -b ADDRESS -f %s`; or move that folder away to start without them",
               root, access->path);
}

/* The folder's mode covers the file from its first byte. */
static bool keep_private(const struct access *access, struct error *err)
{
    return ((chmod(access->folder, 0700) == 0 || errno == ENOENT) &&
            (chmod(access->path, 0600) == 0 || errno == ENOENT)) ||
           error_system(err, errno, "keep others from reading %s", access->path);
}

static bool save(const struct access *access, const json_t *document, struct error *err)
{
    struct buffer text = {0};
    json_write(document, JSON_FORM_STANDARD, &text);
    must_succeed(!text.failed);
    bool saved = (text.len <= USERS_BYTES_MAX ||
                  error_set(err, ERR_TOO_LARGE, "users and policies would take %zu bytes, the limit is %d", text.len,
                            USERS_BYTES_MAX)) &&
                 file_make_folders(access->folder, err) && keep_private(access, err) &&
                 file_replace(access->path, buffer_slice(&text), FILE_NO_BACKUP, err) && keep_private(access, err);
    buffer_free(&text);
    return saved;
}

bool users_change(struct access *access, users_edit *edit, void *context, struct error *err)
{
    pthread_mutex_lock(&access->change_lock);
    const json_t *old = atomic_load(&access->current[ACL_2])->document;
    json_t *document = must(json_deep_copy(old));
    struct rules *rules = NULL;
    bool done = edit(document, context, err);
    if (!done || json_equal(document, old))
        json_decref(document);
    else if ((done = rules_compile(document, ACL_2, &rules, err) && save(access, document, err)))
        access_publish(access, ACL_2, rules_retain(rules));
    rules_release(rules);
    pthread_mutex_unlock(&access->change_lock);
    return done;
}

static bool add_super_user(json_t *document, const struct account *account, struct error *err)
{
    if (!account->name || find_user(document, slice_of(account->name)))
        return true;
    json_t *user = must(json_pack("{ss ss}", "password", account->secret, "userType", "Super"));
    bool added = put_user(document, slice_of(account->name), user, err);
    json_decref(user);
    return added;
}

static bool add_configured_users(json_t *document, const struct access *access, struct error *err)
{
    return add_super_user(document, &access->accounts.first_user, err) &&
           add_super_user(document, &access->accounts.inner, err);
}

/* As in Java, a user that exists stays as it is, and the addresses that needed no signature are left behind. */
static bool add_plain_accounts(json_t *document, const json_t *plain, struct error *err)
{
    const json_t *users = json_object_get(plain, "users");
    for (size_t i = 0; i < json_array_size(users); i++) {
        const json_t *user = json_array_get(users, i);
        struct slice name = json_get_slice(user, "username");
        if (!find_user(document, name) &&
            (!put_user(document, name, user, err) ||
             !merge_policies(document, name, json_object_get(find_acl(plain, name), "policies"), err)))
            return false;
    }
    return true;
}

static bool add_first_users(json_t *document, void *context, struct error *err)
{
    struct access *access = context;
    return add_configured_users(document, access, err) &&
           (!access->config.migrates ||
            add_plain_accounts(document, atomic_load(&access->current[ACL_1])->document, err));
}

static bool read_document(const struct access *access, json_t **document, struct error *err)
{
    struct buffer text = {0};
    bool read = file_read(access->path, USERS_BYTES_MAX, &text, err);
    if (!read && err->kind == ERR_NOT_FOUND) {
        *document = must(users_document());
        read = true;
    } else if (read && !json_parse_object(buffer_slice(&text), document, err)) { /* Its error may quote a password. */
        read = error_set(err, ERR_DAMAGED, "it is not JSON; correct it, or restore it from a backup");
    }
    buffer_free(&text);
    return read;
}

static void warn_of_other_password(const struct rules *rules, const struct account *account, const char *key)
{
    const struct user *user = account->name ? table_find(&rules->users, slice_of(account->name)) : NULL;
    if (user && memcmp(&user->key, &account->key, sizeof user->key) != 0)
        log_warn("user \"%s\" exists with another password than %s gives, and keeps it; updateUser changes it",
                 account->name, key);
}

bool users_load(struct access *access, struct error *err)
{
    json_t *document;
    struct rules *rules;
    if (!read_document(access, &document, err) || !rules_compile(document, ACL_2, &rules, err))
        return error_wrap(err, "load the users from %s", access->path);
    warn_of_other_password(rules, &access->accounts.first_user, "initAuthenticationUser");
    warn_of_other_password(rules, &access->accounts.inner, "innerClientAuthenticationCredentials");
    access_publish(access, ACL_2, rules);
    return keep_private(access, err) &&
           (users_change(access, add_first_users, access, err) || error_wrap(err, "add the first users"));
}

struct copy {
    struct access *access;
    json_t *source;
    bool has_changed;
};

static bool replace_all(json_t *document, void *context, struct error *err)
{
    struct copy *copy = context;
    if (!add_configured_users(copy->source, copy->access, err))
        return false;
    copy->has_changed = !json_equal(document, copy->source);
    json_t *fresh = must(json_deep_copy(copy->source));
    must_succeed(json_object_update(document, fresh) == 0);
    json_decref(fresh);
    return true;
}

bool access_copy_users(struct broker *broker, const char *address, int64_t timeout_ms, struct error *err)
{
    struct copy copy = {.access = broker->access};
    if (!copy.access->accounts.inner.name)
        return true;
    bool copied = users_fetch(broker->endpoint, address, timeout_ms, &copy.source, err) &&
                  users_change(copy.access, replace_all, &copy, err);
    if (copied && copy.has_changed)
        log_info("took over the users and policies of %s", address);
    json_decref(copy.source);
    return copied;
}
