#include "broker/access/edits.h"

#include "broker/access/rules.h"
#include "common/base/memory.h"

#define SUBJECT_PREFIX SLICE("User:")

/* Of the first item whose member `key` is the prefix and the name; else the list's size. */
static size_t index_of(const json_t *list, const char *key, struct slice prefix, struct slice name)
{
    size_t i = 0;
    for (; i < json_array_size(list); i++) {
        struct slice text = json_get_slice(json_array_get(list, i), key);
        if (slice_starts_with(text, prefix) && slice_equal(slice_skip(text, prefix.len), name))
            break;
    }
    return i;
}

static json_t *append(json_t *list, json_t *item)
{
    must_succeed(json_array_append_new(list, item) == 0);
    return item;
}

json_t *find_user(const json_t *document, struct slice name)
{
    const json_t *users = json_object_get(document, "users");
    return json_array_get(users, index_of(users, "username", SLICE(""), name));
}

json_t *find_acl(const json_t *document, struct slice name)
{
    const json_t *acls = json_object_get(document, "acls");
    return json_array_get(acls, index_of(acls, "subject", SUBJECT_PREFIX, name));
}

static bool put_choice(json_t *user, const json_t *changes, const char *key, const char *const *names,
                       struct error *err)
{
    struct slice text = json_get_slice(changes, key);
    int choice;
    if (!choose_name(key, text.len ? text : json_get_slice(user, key), names, &choice, err))
        return false;
    must_succeed(json_put(user, slice_of(key), json_string(names[choice])));
    return true;
}

bool put_user(json_t *document, struct slice name, const json_t *changes, struct error *err)
{
    json_t *user = find_user(document, name);
    if (!user)
        user = append(json_object_get(document, "users"), json_pack("{so}", "username", json_from_slice(name)));
    struct slice password = json_get_slice(changes, "password");
    if (text_trim(password).len)
        must_succeed(json_put(user, SLICE("password"), json_from_slice(password)));
    return put_choice(user, changes, "userType", user_type_names, err) &&
           put_choice(user, changes, "userStatus", user_status_names, err);
}

static void remove_acl(json_t *document, struct slice name)
{
    json_t *acls = json_object_get(document, "acls");
    while (json_array_remove(acls, index_of(acls, "subject", SUBJECT_PREFIX, name)) == 0)
        continue;
}

void remove_user(json_t *document, struct slice name)
{
    json_t *users = json_object_get(document, "users");
    json_array_remove(users, index_of(users, "username", SLICE(""), name));
    remove_acl(document, name);
}

/* The member that is a list, made if need be. */
static json_t *list_in(json_t *object, const char *key)
{
    if (!json_is_array(json_object_get(object, key)))
        must_succeed(json_put(object, slice_of(key), json_array()));
    return json_object_get(object, key);
}

static bool entries_of(json_t *acl, struct slice type_name, json_t **entries, struct error *err)
{
    json_t *policies = list_in(acl, "policies");
    int type, other;
    if (!choose_name("policyType", type_name, policy_type_names, &type, err))
        return false;
    for (size_t i = 0; i < json_array_size(policies); i++) {
        json_t *policy = json_array_get(policies, i);
        if (json_is_object(policy) &&
            choose_name("policyType", json_get_slice(policy, "policyType"), policy_type_names, &other, err) &&
            other == type) {
            *entries = list_in(policy, "entries");
            return true;
        }
    }
    *entries = list_in(append(policies, json_pack("{ss}", "policyType", policy_type_names[type])), "entries");
    return true;
}

static bool drop_resource(json_t *entries, struct slice text, struct error *err)
{
    struct resource dropped, other;
    if (!resource_parse(text, &dropped, err))
        return false;
    for (size_t i = json_array_size(entries); i-- > 0;)
        if (resource_parse(json_get_slice(json_array_get(entries, i), "resource"), &other, err) &&
            resource_compare(&dropped, &other) == 0)
            json_array_remove(entries, i);
    return true;
}

static json_t *copy_entry(const json_t *entry)
{
    static const char *const keys[] = {"resource", "actions", "sourceIps", "decision"};
    json_t *copy = must(json_object());
    for (size_t i = 0; i < ARRAY_LEN(keys); i++) {
        const json_t *value = json_object_get(entry, keys[i]);
        if (value && !json_is_null(value))
            must_succeed(json_put(copy, slice_of(keys[i]), json_deep_copy(value)));
    }
    return copy;
}

static bool merge_policy(json_t *acl, const json_t *policy, struct error *err)
{
    const json_t *added = json_object_get(policy, "entries");
    json_t *entries;
    if (json_array_size(added) == 0 || json_array_size(added) > USER_GRANTS_MAX)
        return error_set(err, ERR_INVALID, "a policy needs 1 to %d entries", USER_GRANTS_MAX);
    if (!entries_of(acl, json_get_slice(policy, "policyType"), &entries, err))
        return false;
    /* All go before any comes, so that one request can both allow and deny actions on a resource. */
    for (size_t i = 0; i < json_array_size(added); i++)
        if (!drop_resource(entries, json_get_slice(json_array_get(added, i), "resource"), err))
            return false;
    for (size_t i = 0; i < json_array_size(added); i++)
        append(entries, copy_entry(json_array_get(added, i)));
    return true;
}

bool merge_policies(json_t *document, struct slice name, const json_t *policies, struct error *err)
{
    if (json_array_size(policies) == 0)
        return error_set(err, ERR_INVALID, "the request has no policies");
    json_t *acl = find_acl(document, name);
    if (!acl)
        acl = append(json_object_get(document, "acls"),
                     json_pack("{ss+%}", "subject", "User:", (const char *)name.data, name.len));
    for (size_t i = 0; i < json_array_size(policies); i++)
        if (!merge_policy(acl, json_array_get(policies, i), err))
            return false;
    return true;
}

/* Returns whether any is left. */
static bool drop_empty_policies(json_t *acl)
{
    json_t *policies = json_object_get(acl, "policies");
    for (size_t i = json_array_size(policies); i-- > 0;)
        if (json_array_size(json_object_get(json_array_get(policies, i), "entries")) == 0)
            json_array_remove(policies, i);
    return json_array_size(policies) > 0;
}

bool remove_entries(json_t *document, struct slice name, struct slice policy_type, struct slice resource,
                    struct error *err)
{
    json_t *acl = find_acl(document, name), *entries;
    if (acl && resource.len && (!entries_of(acl, policy_type, &entries, err) || !drop_resource(entries, resource, err)))
        return false;
    if (resource.len == 0 || !drop_empty_policies(acl))
        remove_acl(document, name);
    return true;
}

static bool member_contains(const json_t *object, const char *key, struct slice part)
{
    struct slice text = json_get_slice(object, key);
    return part.len == 0 || (text.len && memmem(text.data, text.len, part.data, part.len));
}

static json_t *copies_containing(const json_t *list, const char *key, struct slice part)
{
    json_t *copies = must(json_array());
    for (size_t i = 0; i < json_array_size(list); i++)
        if (member_contains(json_array_get(list, i), key, part))
            append(copies, json_deep_copy(json_array_get(list, i)));
    return copies;
}

json_t *list_users(const json_t *document, struct slice filter)
{
    return copies_containing(json_object_get(document, "users"), "username", filter);
}

json_t *list_acls(const json_t *document, struct slice subject_filter, struct slice resource_filter)
{
    json_t *acls = copies_containing(json_object_get(document, "acls"), "subject", subject_filter);
    for (size_t i = json_array_size(acls); i-- > 0;) {
        json_t *acl = json_array_get(acls, i), *policies = json_object_get(acl, "policies");
        for (size_t j = 0; j < json_array_size(policies); j++) {
            json_t *entries = json_object_get(json_array_get(policies, j), "entries");
            for (size_t k = json_array_size(entries); k-- > 0;)
                if (!member_contains(json_array_get(entries, k), "resource", resource_filter))
                    json_array_remove(entries, k);
        }
        if (!drop_empty_policies(acl))
            json_array_remove(acls, i);
    }
    return acls;
}
