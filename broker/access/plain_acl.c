#include "broker/access/plain_acl.h"

#include <errno.h>
#include <glob.h>

#include "broker/access/edits.h"
#include "common/base/memory.h"
#include "common/message/names.h"
#include "common/settings/yaml_file.h"
#include "common/system/file.h"
#include "common/system/log.h"
#include "remoting/access/users.h"

enum {
    TEXTS_BYTES_MAX = 8 * MIB
};

struct reader {
    const char *path;
    yaml_document_t yaml;
    json_t *document;
    struct error *err;
};

void plain_acl_add_text(struct buffer *texts, const char *path, struct slice content)
{
    uint8_t length[4];
    put_be32(length, (uint32_t)content.len);
    buffer_add(texts, (struct slice){(const uint8_t *)path, strlen(path) + 1});
    buffer_add(texts, (struct slice){length, sizeof length});
    buffer_add(texts, content);
    must_succeed(!texts->failed);
}

static bool add_file(struct buffer *texts, const char *path, struct error *err)
{
    struct buffer content = {0};
    bool read = file_read(path, TEXTS_BYTES_MAX - MIN(texts->len, TEXTS_BYTES_MAX), &content, err);
    if (read)
        plain_acl_add_text(texts, path, buffer_slice(&content));
    buffer_free(&content);
    return read;
}

static int stop_unless_missing(const char *path, int number)
{
    (void)path;
    return number != ENOENT && number != ENOTDIR;
}

static bool add_matches(struct buffer *texts, const char *home, const char *pattern, struct error *err)
{
    struct buffer whole = {0};
    for (const char *letter = home; *letter; letter++)
        buffer_printf(&whole, "%s%c", strchr("*?[\\", *letter) ? "\\" : "", *letter);
    buffer_printf(&whole, "/%s", pattern);
    must_succeed(!whole.failed);
    glob_t found = {0};
    int result = glob((const char *)whole.data, 0, stop_unless_missing, &found);
    bool read = result == 0 || result == GLOB_NOMATCH || error_system(err, errno, "list %s/conf/acl", home);
    for (size_t i = 0; read && i < found.gl_pathc; i++)
        read = add_file(texts, found.gl_pathv[i], err);
    globfree(&found);
    buffer_free(&whole);
    return read;
}

bool plain_acl_read(const char *home, const char *main_file, struct buffer *texts, struct error *err)
{
    static const char *const patterns[] = {"conf/acl/*.yml", "conf/acl/*.yaml", "conf/acl/*/*.yml",
                                           "conf/acl/*/*.yaml"};
    char path[PATH_MAX];
    for (size_t i = 0; i < ARRAY_LEN(patterns); i++)
        if (!add_matches(texts, home, patterns[i], err))
            return false;
    return file_path(path, err, "%s/%s", home, main_file + (main_file[0] == '/')) &&
           (add_file(texts, path, err) || (err->kind == ERR_NOT_FOUND && texts->len > 0));
}

static bool fail_at(struct reader *reader, const yaml_node_t *node, const char *what, const char *fault)
{
    return error_set(reader->err, ERR_INVALID, "%s:%zu: %s %s", reader->path, node->start_mark.line + 1, what, fault);
}

/* Finds the members `keys`, and warns of others. Of two with one key the last counts, as in Java. */
static bool read_members(struct reader *reader, const yaml_node_t *map, const char *const *keys, size_t count,
                         const yaml_node_t **values)
{
    if (map->type != YAML_MAPPING_NODE)
        return fail_at(reader, map, "this", "must be \"key: value\" lines");
    for (const yaml_node_pair_t *pair = map->data.mapping.pairs.start; pair < map->data.mapping.pairs.top; pair++) {
        const yaml_node_t *key = yaml_document_get_node(&reader->yaml, pair->key);
        size_t i = 0;
        while (i < count && !slice_equal(yaml_node_text(key), slice_of(keys[i])))
            i++;
        if (i < count)
            values[i] = yaml_document_get_node(&reader->yaml, pair->value);
        else /* Not quoted: with a blank missing after the colon, the key holds the secret. */
            log_warn("%s:%zu: this key is unknown, and has no effect", reader->path, key->start_mark.line + 1);
    }
    return true;
}

static bool check_list(struct reader *reader, const yaml_node_t *node, const char *key)
{
    return yaml_node_is_absent(node) || node->type == YAML_SEQUENCE_NODE ||
           fail_at(reader, node, key, "must be a list");
}

/* NULL after the last. */
static const yaml_node_t *item_at(struct reader *reader, const yaml_node_t *list, size_t index)
{
    if (yaml_node_is_absent(list) || index >= (size_t)(list->data.sequence.items.top - list->data.sequence.items.start))
        return NULL;
    return yaml_document_get_node(&reader->yaml, list->data.sequence.items.start[index]);
}

static void add_entry(json_t *entries, const char *type, struct slice name, const char *decision, json_t *actions)
{
    json_t *resource = json_sprintf("%s:%.*s", type, SLICE_ARGS(name));
    must_succeed(json_array_append_new(entries, json_pack("{so so ss}", "resource", resource, "actions", actions,
                                                          "decision", decision)) == 0);
}

/* A permission also denies what it leaves out, since it hides the account's default. */
static void add_permission(struct reader *reader, const yaml_node_t *node, json_t *entries, const char *type,
                           struct slice name, struct slice permission)
{
    bool both = slice_equal(permission, SLICE("PUB|SUB")) || slice_equal(permission, SLICE("SUB|PUB"));
    bool publishes = both || slice_equal(permission, SLICE("PUB"));
    bool subscribes = both || slice_equal(permission, SLICE("SUB"));
    if (!publishes && !subscribes && permission.len && !slice_equal(permission, SLICE("DENY")))
        log_warn("%s:%zu: \"%s\" is not DENY, PUB, SUB or PUB|SUB, and so denies", reader->path,
                 node->start_mark.line + 1, PRINTABLE(permission));
    add_entry(entries, type, name, publishes ? "Allow" : "Deny", json_pack("[s]", "Pub"));
    add_entry(entries, type, name, subscribes ? "Allow" : "Deny", json_pack("[ss]", "Sub", "Get"));
}

static bool add_permissions(struct reader *reader, const yaml_node_t *list, const char *key, const char *type,
                            json_t *entries)
{
    if (!check_list(reader, list, key))
        return false;
    const yaml_node_t *item;
    for (size_t i = 0; (item = item_at(reader, list, i)); i++) {
        struct slice permission = yaml_node_text(item), name;
        if (!permission.len || !memchr(permission.data, '=', permission.len) || !take_until(&permission, '=', &name))
            return fail_at(reader, item, key, "must list name=PERMISSION");
        name = text_trim(name);
        if (!name.len || memchr(name.data, 0, name.len))
            return fail_at(reader, item, key, "has an item with no name");
        if (memchr(name.data, '*', name.len)) /* ACL 1.0 has no patterns, so this names nothing. */
            log_warn("%s:%zu: a name with * has no effect", reader->path, item->start_mark.line + 1);
        else
            add_permission(reader, item, entries, type, name, text_trim(permission));
    }
    return true;
}

enum account_key {
    KEY_NAME,
    KEY_SECRET,
    KEY_ADDRESS,
    KEY_ADMIN,
    KEY_TOPIC_DEFAULT,
    KEY_GROUP_DEFAULT,
    KEY_TOPICS,
    KEY_GROUPS,
    KEY_COUNT
};

static const char *const account_keys[KEY_COUNT] = {"accessKey",  "secretKey",        "whiteRemoteAddress",
                                                    "admin",      "defaultTopicPerm", "defaultGroupPerm",
                                                    "topicPerms", "groupPerms"};

static bool add_acl(struct reader *reader, const yaml_node_t *const *values, json_t *user)
{
    json_t *listed = must(json_array()), *defaults = must(json_array());
    json_t *acl =
        json_pack("{ss+ s[{ss so}{ss so}]}", "subject", "User:", json_string_value(json_object_get(user, "username")),
                  "policies", "policyType", "Custom", "entries", listed, "policyType", "Default", "entries", defaults);
    must_succeed(json_array_append_new(json_object_get(reader->document, "acls"), acl) == 0);
    if (!add_permissions(reader, values[KEY_TOPICS], account_keys[KEY_TOPICS], "Topic", listed) ||
        !add_permissions(reader, values[KEY_GROUPS], account_keys[KEY_GROUPS], "Group", listed))
        return false;
    must_succeed(json_put(user, SLICE("hasLists"), json_boolean(json_array_size(listed) > 0)));
    add_entry(listed, "Topic", TOPIC_TRACE, "Allow", json_pack("[s]", "Pub")); /* Every account may trace. */
    add_permission(reader, values[KEY_TOPIC_DEFAULT], defaults, "Topic", SLICE("*"),
                   yaml_node_text(values[KEY_TOPIC_DEFAULT]));
    add_permission(reader, values[KEY_GROUP_DEFAULT], defaults, "Group", SLICE("*"),
                   yaml_node_text(values[KEY_GROUP_DEFAULT]));
    return true;
}

/* In any of YAML 1.1's spellings, as Java reads it. */
static bool is_true(const struct reader *reader, const yaml_node_t *node)
{
    static const char *const words[] = {"false", "true", "no", "yes", "off", "on"};
    for (size_t i = 0; i < ARRAY_LEN(words); i++)
        if (text_equal_any_case(yaml_node_text(node), slice_of(words[i])))
            return i % 2;
    if (!yaml_node_is_absent(node))
        log_warn("%s:%zu: \"%s\" is not true or false, and counts as false", reader->path, node->start_mark.line + 1,
                 PRINTABLE(yaml_node_text(node)));
    return false;
}

static bool add_account(struct reader *reader, const yaml_node_t *account)
{
    const yaml_node_t *values[KEY_COUNT] = {0};
    if (!read_members(reader, account, account_keys, KEY_COUNT, values))
        return false;
    for (size_t i = 0; i < KEY_TOPICS; i++)
        if (values[i] && values[i]->type != YAML_SCALAR_NODE)
            return fail_at(reader, values[i], account_keys[i], "must be a text");
    struct slice name = yaml_node_text(values[KEY_NAME]), secret = yaml_node_text(values[KEY_SECRET]);
    struct slice address = yaml_node_text(values[KEY_ADDRESS]);
    if (name.len == 0 || secret.len == 0)
        return fail_at(reader, account, "an account", "needs an accessKey and a secretKey");
    if (find_user(reader->document, name)) {
        log_warn("%s:%zu: \"%s\" has an earlier account, which wins", reader->path, account->start_mark.line + 1,
                 PRINTABLE(name));
        return true;
    }
    bool is_admin = is_true(reader, values[KEY_ADMIN]);
    json_t *user = json_pack("{so so ss ss s[o*]}", "username", json_from_slice(name), "password",
                             json_from_slice(secret), "userType", is_admin ? "Super" : "Normal", "userStatus", "enable",
                             "trusted", address.len ? json_from_slice(address) : NULL);
    must_succeed(json_array_append_new(json_object_get(reader->document, "users"), user) == 0);
    return add_acl(reader, values, user);
}

static bool read_top(struct reader *reader)
{
    static const char *const keys[] = {"globalWhiteRemoteAddresses", "accounts", "dataVersion"};
    const yaml_node_t *top = yaml_document_get_root_node(&reader->yaml), *values[ARRAY_LEN(keys)] = {0}, *item;
    if (yaml_node_is_absent(top))
        return true;
    if (!read_members(reader, top, keys, ARRAY_LEN(keys), values) || !check_list(reader, values[0], keys[0]) ||
        !check_list(reader, values[1], keys[1]))
        return false;
    for (size_t i = 0; (item = item_at(reader, values[0], i)); i++)
        if (!yaml_node_is_absent(item))
            must_succeed(json_array_append_new(json_object_get(reader->document, "trusted"),
                                               json_from_slice(yaml_node_text(item))) == 0);
    for (size_t i = 0; (item = item_at(reader, values[1], i)); i++)
        if (!add_account(reader, item))
            return false;
    return true;
}

static bool parse_file(struct reader *reader, struct slice content)
{
    if (!yaml_file_parse(reader->path, content, &reader->yaml, reader->err))
        return false;
    bool valid = read_top(reader);
    yaml_document_delete(&reader->yaml);
    return valid;
}

bool plain_acl_parse(struct slice texts, json_t **document, struct error *err)
{
    struct reader reader = {.document = must(users_document()), .err = err};
    must_succeed(json_put(reader.document, SLICE("trusted"), json_array()));
    bool valid = true;
    for (struct slice path, content; valid && take_until(&texts, 0, &path);) {
        uint32_t length;
        ASSERT(take_be32(&texts, &length) && take_bytes(&texts, length, &content));
        reader.path = (const char *)path.data;
        valid = parse_file(&reader, content);
    }
    /* An editor that has emptied the file on its way to saving it must not lock everybody out. */
    if (valid && !json_array_size(json_object_get(reader.document, "users")) &&
        !json_array_size(json_object_get(reader.document, "trusted")))
        valid = error_set(err, ERR_INVALID, "%s has neither accounts nor addresses", reader.path);
    if (!valid) {
        json_decref(reader.document);
        return false;
    }
    *document = reader.document;
    return true;
}
