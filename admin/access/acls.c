/* The commands for the rules of access control. An ACL is all the rules of one subject. */
#include "admin/access/access.h"

#define ACL_QUESTION(request_code, acl) \
    (&(struct question){.code = (request_code), .fields = PAIRS(COPIED(acl, "subject")), .json_body = (acl)})

/* Lets "alice" stand for "User:alice". */
#define SUBJECT(text) (strchr(text, ':') ? (text) : SENTENCE("User:%s", text))

/* Java drops an action that it does not know, which would turn a typing error into a narrower Deny. */
static bool check_actions(struct run *run, json_t *actions, struct error *err)
{
    static const char *const known[] = {"Pub", "Sub", "Create", "Update", "Delete", "Get", "List", "All"};
    FOR_EACH_ITEM(action, actions) {
        size_t i = 0;
        while (i < ARRAY_LEN(known) && !text_equal_any_case(json_as_slice(action), slice_of(known[i])))
            i++;
        if (i == ARRAY_LEN(known))
            return run_misused(run, err,
                               "\"%s\" is not an action: use Pub, Sub, Create, Update, Delete, Get, List or All",
                               text_of(action));
        json_string_set(action, known[i]);
    }
    return true;
}

static bool change_acl(struct run *run, int32_t code, const char *verb, struct error *err)
{
    json_auto_t *resources = rows_of_list(arg_slice(run, "resources")),
                *actions = rows_of_list(arg_slice(run, "actions"));
    json_auto_t *sources = rows_of_list(arg_slice(run, "sourceIp")), *entries = json_array(), *policies = json_array();
    json_auto_t *brokers = NULL;
    if (json_array_size(resources) == 0 || json_array_size(actions) == 0)
        return run_misused(run, err, "-r and -a must not be empty");
    if (!check_actions(run, actions, err) || !brokers_to_change(run, EVERY_BROKER, &brokers, err))
        return false;
    FOR_EACH_ITEM(resource, resources)
        rows_add(entries, ROW(PAIR("resource", resource), PAIR("actions", actions), PAIR("sourceIps", sources),
                              PAIR("decision", arg_text(run, "decision"))));
    rows_add(policies, ROW(PAIR("entries", entries)));
    json_auto_t *acl = ROW(PAIR("subject", SUBJECT(arg_text(run, "subject"))), PAIR("policies", policies));
    change_each(run, brokers, ACL_QUESTION(code, acl), SENTENCE("%s the rules of %s", verb, text_in(acl, "subject")));
    output_data(NULL, json_incref(brokers));
    return true;
}

static bool create_acl(struct run *run, struct error *err)
{
    return change_acl(run, REQ_CREATE_ACL, "Added to", err);
}

static bool update_acl(struct run *run, struct error *err)
{
    return change_acl(run, REQ_UPDATE_ACL, "Updated", err);
}

/* Gives NULL for a subject with no rules. */
static bool fetch_acl(struct run *run, const char *address, const char *subject, json_t **acl, struct error *err)
{
    json_auto_t *body = NULL;
    if (!ask_json(run, address, QUESTION(REQ_GET_ACL, PAIR("subject", subject)), &body, err) &&
        !refused_with(err, RESP_POLICY_NOT_EXIST))
        return false;
    *acl = json_is_object(body) ? json_incref(body) : NULL;
    return true;
}

static bool fetch_known_acl(struct run *run, const char *address, const char *subject, json_t **acl, struct error *err)
{
    return fetch_acl(run, address, subject, acl, err) &&
           (*acl || error_set(err, ERR_NOT_FOUND, "%s has no rules of %s", address, subject));
}

static void add_rules(json_t *rows, const json_t *acl, const char *address)
{
    FOR_EACH_ITEM(policy, json_object_get(acl, "policies"))
        FOR_EACH_ITEM(entry, json_object_get(policy, "entries"))
            rows_add(rows, ROW(COPIED(acl, "subject"), COPIED(entry, "resource"), COPIED(entry, "actions"),
                               COPIED(entry, "sourceIps"), COPIED(entry, "decision"), COPIED(policy, "policyType"),
                               PAIR("address", address)));
}

/* With no `resource`, deletes all. A broker calls it a success to delete what is not there, so that is checked first.
 */
static bool delete_rule(struct run *run, const char *address, const char *subject, const char *resource,
                        struct error *err)
{
    json_auto_t *acl = NULL, *rules = json_array();
    if (!fetch_known_acl(run, address, subject, &acl, err))
        return false;
    add_rules(rules, acl, address);
    const json_t *rule = resource ? rows_find(rules, "resource", resource) : NULL;
    if (resource && !rule)
        return error_set(err, ERR_NOT_FOUND, "%s has no rule of %s for %s; see getAcl", address, subject, resource);
    return ask(
        run, address,
        QUESTION(REQ_DELETE_ACL, PAIR("subject", subject), PAIR("resource", resource), COPIED(rule, "policyType")),
        NULL, err);
}

static bool delete_acl(struct run *run, struct error *err)
{
    const char *subject = SUBJECT(arg_text(run, "subject"));
    json_auto_t *brokers = NULL, *resources = rows_of_list(arg_slice(run, "resources"));
    if (arg_given(run, "resources") && json_array_size(resources) == 0)
        return run_misused(run, err, "-r is empty; leave it out to delete all the rules");
    if (!brokers_to_change(run, EVERY_BROKER, &brokers, err))
        return false;
    FOR_EACH_ITEM(broker, brokers) {
        bool deleted = json_array_size(resources) || delete_rule(run, address_of(broker), subject, NULL, err);
        FOR_EACH_ITEM(resource, resources)
            deleted = deleted && delete_rule(run, address_of(broker), subject, text_of(resource), err);
        change_record(run, broker, deleted || slave_was_ahead(broker, err) ? NULL : err,
                      SENTENCE("Deleted %s rules of %s", json_array_size(resources) ? "those" : "all", subject));
    }
    output_data(NULL, json_incref(brokers));
    return true;
}

static bool fetch_acls(struct run *run, const char *address, const char *subject, const char *resource, json_t **acls,
                       struct error *err)
{
    return ask_json(run, address,
                    QUESTION(REQ_LIST_ACLS, PAIR("subjectFilter", subject), PAIR("resourceFilter", resource)), acls,
                    err);
}

static void show_rules(json_t *rows)
{
    rows_sort(rows, "subject,resource,address");
    output_table(NULL,
                 COLUMNS({"subject", .title = "SUBJECT"}, {"resource", .title = "RESOURCE"},
                         {"actions", .title = "ACTIONS"}, {"sourceIps", .title = "FROM"},
                         {"decision", "DECISION", .kind = CELL_STATUS}, {"policyType", .title = "POLICY"},
                         ADDRESS_COLUMN),
                 json_incref(rows), "No rules.");
}

static bool get_acl(struct run *run, struct error *err)
{
    json_auto_t *brokers = NULL, *rows = json_array();
    if (!brokers_to_read(run, ONE_OF_EACH, &brokers, err))
        return false;
    FOR_EACH_ITEM(broker, brokers) {
        json_auto_t *acl = NULL;
        if (!fetch_known_acl(run, address_of(broker), SUBJECT(arg_text(run, "subject")), &acl, err))
            run_report(run, err);
        add_rules(rows, acl, address_of(broker));
    }
    show_rules(rows);
    return true;
}

static bool list_acls(struct run *run, struct error *err)
{
    json_auto_t *brokers = NULL, *rows = json_array();
    if (!brokers_to_read(run, ONE_OF_EACH, &brokers, err))
        return false;
    FOR_EACH_ITEM(broker, brokers) {
        json_auto_t *acls = NULL;
        if (!fetch_acls(run, address_of(broker), arg_text(run, "subject"), arg_text(run, "resource"), &acls, err))
            run_report(run, err);
        FOR_EACH_ITEM(acl, acls)
            add_rules(rows, acl, address_of(broker));
    }
    show_rules(rows);
    return true;
}

static bool copy_acls(struct run *run, struct error *err)
{
    const char *source = arg_text(run, "fromBroker"), *target = arg_text(run, "toBroker");
    json_auto_t *subjects = rows_of_list(arg_slice(run, "subjects")), *results = json_array();
    json_auto_t *acls = json_array_size(subjects) ? json_array() : NULL;
    if (!acls && !fetch_acls(run, source, NULL, NULL, &acls, err))
        return false;
    FOR_EACH_ITEM(subject, subjects) {
        json_t *acl;
        if (!fetch_known_acl(run, source, SUBJECT(text_of(subject)), &acl, err))
            return false;
        rows_add(acls, acl);
    }
    FOR_EACH_ITEM(acl, acls) {
        const char *subject = text_in(acl, "subject");
        json_auto_t *old = NULL;
        bool copied = (fetch_acl(run, target, subject, &old, err) &&
                       ask(run, target, ACL_QUESTION(old ? REQ_UPDATE_ACL : REQ_CREATE_ACL, acl), NULL, err)) ||
                      error_wrap(err, "copy the rules of %s", subject);
        change_record(run, rows_add(results, ROW(PAIR("subject", subject), PAIR("address", target))),
                      copied ? NULL : err, SENTENCE("Set the rules of %s", subject));
    }
    if (json_array_size(acls) == 0)
        output_note("%s has no rules.", source);
    output_data(NULL, json_incref(results));
    return true;
}

#define SUBJECT_FLAG                                                                                              \
    {                                                                                                             \
        's', "subject", FLAG_TEXT, .help = "User:NAME, or the name alone.", .value = "SUBJECT", .required = true, \
                                   .positional = true                                                             \
    }
#define RULE_FLAGS                                                                                                    \
    SUBJECT_FLAG,                                                                                                     \
        {'r',                                                                                                         \
         "resources",                                                                                                 \
         FLAG_TEXT,                                                                                                   \
         .help = "Such as Topic:Orders, Group:bill* or *, with commas.",                                              \
         .value = "LIST",                                                                                             \
         .required = true},                                                                                           \
        {'a',                                                                                                         \
         "actions",                                                                                                   \
         FLAG_TEXT,                                                                                                   \
         .help = "Of Pub, Sub, Create, Update, Delete, Get, List and All, with commas.",                              \
         .value = "LIST",                                                                                             \
         .required = true},                                                                                           \
        {'d', "decision", FLAG_CHOICE, .help = "What the rule does.", .value = "Allow|Deny", .required = true},       \
        {'i', "sourceIp", FLAG_TEXT, .help = "Only from these addresses or networks, with commas.", .value = "LIST"}, \
        TARGET_FLAGS

static const struct command commands[] = {
    {.name = "createAcl",
     .summary = "Give a user rules",
     .example = "-c DefaultCluster -s User:alice -r Topic:Orders,Group:billing -a Pub,Sub -d Allow",
     .flags = FLAGS(RULE_FLAGS),
     .run = create_acl},
    {.name = "updateAcl",
     .summary = "Replace a user's rules for some resources",
     .example = "-c DefaultCluster -s User:alice -r Topic:Orders -a Sub -d Allow -i 10.0.0.0/8",
     .flags = FLAGS(RULE_FLAGS),
     .run = update_acl},
    {.name = "deleteAcl",
     .summary = "Delete a user's rules",
     .example = "-c DefaultCluster -s User:alice -r Topic:Orders",
     .flags =
         FLAGS(SUBJECT_FLAG,
               {'r', "resources", FLAG_TEXT, .help = "Only those for these resources, with commas.", .value = "LIST"},
               TARGET_FLAGS),
     .run = delete_acl},
    {.name = "getAcl",
     .summary = "Show a user's rules",
     .example = "-s User:alice",
     .flags = FLAGS(SUBJECT_FLAG, TARGET_FLAGS),
     .run = get_acl},
    {.name = "listAcl",
     .summary = "List the rules",
     .example = "-r Topic:Orders",
     .flags = FLAGS({'s', "subject", FLAG_TEXT, .help = "Only subjects that contain this."},
                    {'r', "resource", FLAG_TEXT, .help = "Only resources that contain this."}, TARGET_FLAGS),
     .run = list_acls},
    {.name = "copyAcl",
     .summary = "Copy rules from one broker to another",
     .details = "Copy the users first.",
     .example = "-f 10.0.0.1:10911 -t 10.0.0.2:10911",
     .flags =
         FLAGS(COPY_FLAGS, {'s', "subjects", FLAG_TEXT, .help = "Only these subjects, with commas.", .value = "LIST"}),
     .run = copy_acls},
    {0},
};

const struct command_group acl_commands = {"Access control", commands};
