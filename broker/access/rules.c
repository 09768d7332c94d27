#include "broker/access/rules.h"

#include <stdatomic.h>

#include "common/base/memory.h"
#include "common/message/names.h"
#include "remoting/access/users.h"

const char *const resource_type_names[] = {"Cluster", "Namespace", "Topic", "Group", NULL};
const char *const user_type_names[] = {"Normal", "Super", NULL};
const char *const user_status_names[] = {"enable", "disable", NULL};
const char *const policy_type_names[] = {"Custom", "Default", NULL};

/* One entry of a policy. */
struct grant {
    struct resource resource;
    unsigned actions;
    bool is_default, denies;
    struct networks sources; /* Empty: anywhere. */
};

bool choose_name(const char *what, struct slice text, const char *const *names, int *out, struct error *err)
{
    struct buffer known = {0};
    for (int i = 0; names[i]; i++) {
        if (text.len == 0 || text_equal_any_case(text, slice_of(names[i]))) {
            *out = i;
            return true;
        }
    }
    for (int i = 0; names[i]; i++)
        buffer_printf(&known, "%s%s", i ? ", " : "", names[i]);
    error_format(err, ERR_INVALID, 0, "%s \"%s\" is none of %.*s", what, PRINTABLE(text),
                 SLICE_ARGS(buffer_slice(&known)));
    buffer_free(&known);
    return false;
}

bool resource_parse(struct slice text, struct resource *out, struct error *err)
{
    struct slice type_name, name = text;
    int type;
    if (slice_equal(text, SLICE("*"))) {
        *out = (struct resource){.type = RESOURCE_ANY, .is_prefix = true};
        return true;
    }
    if (!take_until(&name, ':', &type_name) || type_name.len == 0 || name.len == 0 || name.len > NAME_BYTES_MAX + 1 ||
        memchr(name.data, '*', name.len - 1))
        return error_set(err, ERR_INVALID, "resource \"%s\" is not *, Type:name or Type:prefix*", PRINTABLE(text));
    if (!choose_name("resource type", type_name, resource_type_names, &type, err))
        return false;
    bool is_prefix = name.data[name.len - 1] == '*';
    *out = (struct resource){(enum resource_type)type, {name.data, name.len - is_prefix}, is_prefix};
    return true;
}

int resource_compare(const struct resource *a, const struct resource *b)
{
    if (a->is_prefix != b->is_prefix)
        return a->is_prefix - b->is_prefix;
    return a->type != b->type ? (int)a->type - (int)b->type : text_compare(a->name, b->name);
}

static bool read_actions(const json_t *list, unsigned *out, struct error *err)
{
    /* In the order of their bits. No request of a broker needs the last two. */
    static const char *const names[] = {"Pub", "Sub", "Create", "Update", "Delete", "Get", "All", "List", "Any", NULL};
    enum {
        ALL = 6
    };
    if (json_array_size(list) == 0)
        return error_set(err, ERR_INVALID, "an entry has no actions");
    for (size_t i = 0; i < json_array_size(list); i++) {
        struct slice name = json_as_slice(json_array_get(list, i));
        int action;
        if (!choose_name("action", name.len ? name : SLICE("?"), names, &action, err))
            return false;
        *out |= action == ALL ? ~0U : 1U << action;
    }
    return true;
}

static bool read_networks(const json_t *list, struct networks *out, struct error *err)
{
    if (list && !json_is_null(list) && !json_is_array(list))
        return error_set(err, ERR_INVALID, "the addresses are not a list");
    for (size_t i = 0; i < json_array_size(list); i++)
        if (!networks_add(out, json_as_slice(json_array_get(list, i)), err))
            return false;
    return true;
}

static bool add_grant(struct user *user, const json_t *entry, bool is_default, struct error *err)
{
    static const char *const decisions[] = {"Allow", "Deny", NULL};
    if (user->grant_count == USER_GRANTS_MAX)
        return error_set(err, ERR_TOO_LARGE, "a user may have %d policy entries", USER_GRANTS_MAX);
    user->grants = must_reserve(user->grants, &user->grant_capacity, user->grant_count + 1, sizeof *user->grants);
    struct grant *grant = &user->grants[user->grant_count++];
    *grant = (struct grant){.is_default = is_default};
    struct slice decision = json_get_slice(entry, "decision");
    int denies;
    if (decision.len == 0)
        return error_set(err, ERR_INVALID, "an entry has no decision");
    if (!resource_parse(json_get_slice(entry, "resource"), &grant->resource, err) ||
        !choose_name("decision", decision, decisions, &denies, err) ||
        !read_actions(json_object_get(entry, "actions"), &grant->actions, err) ||
        !read_networks(json_object_get(entry, "sourceIps"), &grant->sources, err))
        return false;
    grant->denies = denies;
    user->literal_count += !grant->resource.is_prefix;
    return true;
}

static int compare_grants(const void *a, const void *b)
{
    return resource_compare(&((const struct grant *)a)->resource, &((const struct grant *)b)->resource);
}

static bool add_acl(struct rules *rules, const json_t *acl, struct error *err)
{
    struct slice subject = json_get_slice(acl, "subject"), prefix = SLICE("User:");
    struct user *user =
        slice_starts_with(subject, prefix) ? table_find(&rules->users, slice_skip(subject, prefix.len)) : NULL;
    const json_t *policies = json_object_get(acl, "policies");
    /* A copy is made in two requests, between which a user may have been added. */
    for (size_t i = 0; user && i < json_array_size(policies); i++) {
        const json_t *policy = json_array_get(policies, i), *entries = json_object_get(policy, "entries");
        int is_default;
        if (!choose_name("policyType", json_get_slice(policy, "policyType"), policy_type_names, &is_default, err))
            return error_wrap(err, "%s", PRINTABLE(subject));
        for (size_t j = 0; j < json_array_size(entries); j++)
            if (!add_grant(user, json_array_get(entries, j), is_default, err))
                return error_wrap(err, "%s", PRINTABLE(subject));
    }
    if (user && user->grant_count)
        qsort(user->grants, user->grant_count, sizeof *user->grants, compare_grants);
    return true;
}

static bool add_user(struct rules *rules, const json_t *object, enum generation generation, struct error *err)
{
    struct slice name = json_get_slice(object, "username"), password = json_get_slice(object, "password");
    int is_super, is_disabled;
    if (text_trim(name).len == 0 || name.len > USER_TEXT_BYTES_MAX || text_trim(password).len == 0 ||
        password.len > USER_TEXT_BYTES_MAX)
        return error_set(err, ERR_INVALID, "user \"%s\" needs a name and a password of 1 to %d bytes", PRINTABLE(name),
                         USER_TEXT_BYTES_MAX);
    if (table_find(&rules->users, name))
        return error_set(err, ERR_INVALID, "user \"%s\" is there twice", PRINTABLE(name));
    if (rules->users.count == USERS_MAX)
        return error_set(err, ERR_TOO_LARGE, "a broker may have %d users", USERS_MAX);
    if (!choose_name("userType", json_get_slice(object, "userType"), user_type_names, &is_super, err) ||
        !choose_name("userStatus", json_get_slice(object, "userStatus"), user_status_names, &is_disabled, err))
        return error_wrap(err, "user \"%s\"", PRINTABLE(name));
    struct user *user = must_alloc(sizeof *user);
    *user =
        (struct user){.name = name, .key = signing_key_of(password), .is_super = is_super, .is_disabled = is_disabled};
    must_succeed(table_insert(&rules->users, name, user));
    if (generation == ACL_2)
        return true;
    user->has_lists = json_get_bool(object, "hasLists", false);
    return read_networks(json_object_get(object, "trusted"), &user->trusted, err) ||
           error_wrap(err, "whiteRemoteAddress of \"%s\"", PRINTABLE(name));
}

static bool fill(struct rules *rules, enum generation generation, struct error *err)
{
    const json_t *users = json_object_get(rules->document, "users"), *acls = json_object_get(rules->document, "acls");
    int64_t version = json_get_int(rules->document, "version", 0);
    if (version != USERS_FORMAT_VERSION)
        return error_set(err, ERR_UNSUPPORTED, "its version is %lld, and this release reads %d", (long long)version,
                         USERS_FORMAT_VERSION);
    if (!json_is_array(users) || !json_is_array(acls))
        return error_set(err, ERR_INVALID, "it needs the lists \"users\" and \"acls\"");
    for (size_t i = 0; i < json_array_size(users); i++)
        if (!add_user(rules, json_array_get(users, i), generation, err))
            return false;
    for (size_t i = 0; i < json_array_size(acls); i++)
        if (!add_acl(rules, json_array_get(acls, i), err))
            return false;
    return generation == ACL_2 || read_networks(json_object_get(rules->document, "trusted"), &rules->trusted, err) ||
           error_wrap(err, "globalWhiteRemoteAddresses");
}

bool rules_compile(json_t *document, enum generation generation, struct rules **out, struct error *err)
{
    struct rules *rules = must_alloc(sizeof *rules);
    atomic_init(&rules->references, 1);
    rules->document = document;
    if (!fill(rules, generation, err)) {
        rules_release(rules);
        return false;
    }
    *out = rules;
    return true;
}

struct rules *rules_retain(struct rules *rules)
{
    atomic_fetch_add(&rules->references, 1);
    return rules;
}

void rules_release(struct rules *rules)
{
    if (!rules || atomic_fetch_sub(&rules->references, 1) > 1)
        return;
    TABLE_FOREACH(struct user, user, &rules->users) {
        for (size_t i = 0; i < user->grant_count; i++)
            networks_free(&user->grants[i].sources);
        networks_free(&user->trusted);
        free(user->grants);
        free(user);
    }
    table_free(&rules->users);
    networks_free(&rules->trusted);
    json_decref(rules->document);
    free(rules);
}

/* Higher is more specific, and a denial is odd. 0: it does not apply. */
static size_t rank_of(const struct grant *grant, unsigned actions, const struct host *from)
{
    enum {
        LITERAL = 1024,
        CUSTOM = 2 * LITERAL
    };
    if (!(grant->actions & actions) || (grant->sources.count && !networks_contain(&grant->sources, from)))
        return 0;
    const struct resource *resource = &grant->resource;
    size_t precision = resource->type == RESOURCE_ANY ? 1 : resource->is_prefix ? 2 + resource->name.len : LITERAL;
    return 2 * (precision + (grant->is_default ? 0 : CUSTOM)) + grant->denies;
}

static size_t first_literal_from(const struct user *user, const struct resource *resource)
{
    size_t low = 0, high = user->literal_count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (resource_compare(&user->grants[middle].resource, resource) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

enum verdict user_verdict(const struct user *user, const struct resource *resource, unsigned actions,
                          const struct host *from)
{
    size_t best = 0;
    for (size_t i = first_literal_from(user, resource);
         i < user->literal_count && resource_compare(&user->grants[i].resource, resource) == 0; i++) {
        size_t rank = rank_of(&user->grants[i], actions, from);
        best = MAX(best, rank);
    }
    for (size_t i = user->literal_count; i < user->grant_count; i++) {
        const struct resource *pattern = &user->grants[i].resource;
        bool matches = pattern->type == RESOURCE_ANY ||
                       (pattern->type == resource->type && slice_starts_with(resource->name, pattern->name));
        size_t rank = matches ? rank_of(&user->grants[i], actions, from) : 0;
        best = MAX(best, rank);
    }
    return best == 0 ? VERDICT_NO_MATCH : best % 2 ? VERDICT_DENY : VERDICT_ALLOW;
}
