/* Users and what each may do, compiled for checking requests from the document of remoting/access/users.h.
 * Ownership: counted. Rules keep their document, which nobody may change any more.
 * Threads:   any; rules never change, they are replaced. */
#pragma once

#include "broker/access/networks.h"
#include "common/base/table.h"
#include "common/json/json.h"
#include "remoting/access/signature.h"

enum {
    USERS_MAX = 10000,
    USER_GRANTS_MAX = 20000,
    USER_TEXT_BYTES_MAX = 255, /* Of a name and of a password. */
};

enum action {
    ACTION_PUB = 1,
    ACTION_SUB = 2,
    ACTION_CREATE = 4,
    ACTION_UPDATE = 8,
    ACTION_DELETE = 16,
    ACTION_GET = 32,
};

enum resource_type {
    RESOURCE_CLUSTER,
    RESOURCE_NAMESPACE,
    RESOURCE_TOPIC,
    RESOURCE_GROUP,
    RESOURCE_ANY
};

struct resource {
    enum resource_type type;
    struct slice name;
    bool is_prefix;
};

/* Each list of names ends in NULL, and its first is the default. */
extern const char *const resource_type_names[], *const user_type_names[], *const user_status_names[],
                                                                              *const policy_type_names[];

/* The position of `text` in `names`, in any letter case; 0 if it is empty. */
MUST_CHECK bool choose_name(const char *what, struct slice text, const char *const *names, int *out, struct error *err);

/* "*", "Topic:*", "Topic:prefix*" or "Topic:name". The name is borrowed. */
MUST_CHECK bool resource_parse(struct slice text, struct resource *out, struct error *err);
int resource_compare(const struct resource *a, const struct resource *b);

struct user {
    struct slice name;
    struct signing_key key;
    bool is_super, is_disabled;
    struct grant *grants; /* Those for one name, sorted; then the patterns. */
    size_t grant_count, grant_capacity, literal_count;

    /* ACL 1.0 alone. */
    struct networks trusted; /* From here the user needs neither a signature nor a grant. */
    bool has_lists;          /* Its grants bind even a super user's sending and consuming. */
};

struct rules {
    _Atomic size_t references;
    json_t *document;
    struct table users;
    struct networks trusted; /* ACL 1.0: from here nothing is checked. */
};

enum generation {
    ACL_1,
    ACL_2
};

/* Takes the document over, also when it fails. No error quotes a password. */
MUST_CHECK bool rules_compile(json_t *document, enum generation generation, struct rules **out, struct error *err);
struct rules *rules_retain(struct rules *rules);
void rules_release(struct rules *rules);

enum verdict {
    VERDICT_NO_MATCH,
    VERDICT_DENY,
    VERDICT_ALLOW
};

/* Of the grants that match the resource, one of the actions and the address, the most specific decides: Custom before
 * Default, a name before a prefix, a longer prefix before a shorter one, and then Deny before Allow. */
enum verdict user_verdict(const struct user *user, const struct resource *resource, unsigned actions,
                          const struct host *from);
