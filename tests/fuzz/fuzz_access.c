/* The readers of access control. The input is tried as plain_acl.yml, as the stored users, and as one change to them.
 */
#include "broker/access/edits.h"
#include "broker/access/plain_acl.h"
#include "broker/access/rules.h"
#include "common/base/memory.h"
#include "common/system/log.h"
#include "remoting/access/users.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void compile_and_ask(json_t *document, enum generation generation)
{
    struct rules *rules;
    struct error err;
    if (!rules_compile(document, generation, &rules, &err))
        return;
    struct host from = {.address = {10, 0, 0, 1}};
    TABLE_FOREACH(struct user, user, &rules->users) {
        struct resource topic = {.type = RESOURCE_TOPIC, .name = SLICE("Orders")};
        ASSERT(user_verdict(user, &topic, ACTION_PUB, &from) == VERDICT_NO_MATCH || user->grant_count > 0);
        ASSERT(user_verdict(user, &topic, 0, &from) == VERDICT_NO_MATCH);
        ASSERT(find_user(document, user->name));
    }
    json_decref(list_acls(document, SLICE("User"), SLICE("Topic")));
    rules_release(rules);
}

static void try_as_change(const json_t *change, json_t *document)
{
    struct error err;
    struct slice name = SLICE("alice");
    if (put_user(document, name, change, &err) &&
        merge_policies(document, name, json_object_get(change, "policies"), &err) &&
        remove_entries(document, name, json_get_slice(change, "policyType"), SLICE("Group:gone"), &err))
        compile_and_ask(document, ACL_2);
    else
        json_decref(document);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice input = {data, size};
    struct buffer texts = {0};
    struct error err;
    json_t *document;
    log_set_level(LEVEL_ERROR);
    plain_acl_add_text(&texts, "plain_acl.yml", input);
    if (plain_acl_parse(buffer_slice(&texts), &document, &err))
        compile_and_ask(document, ACL_1);
    buffer_free(&texts);
    if (json_parse_object(input, &document, &err)) {
        try_as_change(document, must(users_document()));
        compile_and_ask(document, ACL_2);
    }
    return 0;
}
