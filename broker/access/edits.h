/* Reading and changing a document of users and policies, as requests 3001 to 3010 do. rules_compile judges the result.
 * Ownership: what these put into a document is a copy. What they find is borrowed from it. */
#pragma once

#include "common/json/json.h"

/* NULL if there is none. Both take a user's name. */
json_t *find_user(const json_t *document, struct slice name);
json_t *find_acl(const json_t *document, struct slice name);

/* Adds the user, or changes the members that `changes` has. */
MUST_CHECK bool put_user(json_t *document, struct slice name, const json_t *changes, struct error *err);
void remove_user(json_t *document, struct slice name);

/* Each entry replaces those for its resource in the policy of its type. */
MUST_CHECK bool merge_policies(json_t *document, struct slice name, const json_t *policies, struct error *err);

/* Removes the entries for one resource from one policy. With no resource, removes all of the user's policies. */
MUST_CHECK bool remove_entries(json_t *document, struct slice name, struct slice policy_type, struct slice resource,
                               struct error *err);

/* New lists of copies, of what contains the filters. */
json_t *list_users(const json_t *document, struct slice filter);
json_t *list_acls(const json_t *document, struct slice subject_filter, struct slice resource_filter);
