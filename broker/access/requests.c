/* Requests 3001 to 3010: users and their policies. As in Java, one that is or is not there is refused with code 16. */
#include "broker/access/edits.h"
#include "broker/access/state.h"
#include "broker/role.h"
#include "common/base/memory.h"

struct change {
    const struct frame *frame;
    struct slice name;
    json_t *body;
    bool is_slave; /* Tools send each change to slaves too, where the master's copy may have come first. */
};

static bool names_subject(int32_t code)
{
    return code >= REQ_CREATE_ACL;
}

static bool read_name(const struct frame *frame, struct slice *name, struct error *err)
{
    struct slice text = frame_field(frame, names_subject(frame->code) ? SLICE("subject") : SLICE("username")), type;
    *name = text;
    if (names_subject(frame->code) && (!take_until(name, ':', &type) || !text_equal_any_case(type, SLICE("User"))))
        return error_set(err, ERR_INVALID, "subject \"%s\" is not User:name", PRINTABLE(text));
    uint32_t character;
    for (struct slice rest = *name; rest.len;)
        if (!take_utf8(&rest, &character) || character < ' ')
            return error_set(err, ERR_INVALID, "the user's name \"%s\" is not plain text", PRINTABLE(*name));
    return text_trim(*name).len > 0 || error_set(err, ERR_INVALID, "the user's name is blank");
}

static bool require_user(const json_t *document, struct slice name, struct error *err)
{
    return find_user(document, name) ||
           error_refuse(err, RESP_NO_PERMISSION, "user \"%s\" does not exist", PRINTABLE(name));
}

static bool apply(json_t *document, void *context, struct error *err)
{
    const struct change *change = context;
    struct slice name = change->name;
    switch (change->frame->code) {
    case REQ_CREATE_USER:
        if (find_user(document, name) && !change->is_slave)
            return error_refuse(err, RESP_NO_PERMISSION, "user \"%s\" exists already", PRINTABLE(name));
        return put_user(document, name, change->body, err);
    case REQ_UPDATE_USER:
        return require_user(document, name, err) && put_user(document, name, change->body, err);
    case REQ_DELETE_USER:
        remove_user(document, name);
        return true;
    case REQ_DELETE_ACL:
        if (!find_acl(document, name) && !change->is_slave)
            return error_refuse(err, RESP_NO_PERMISSION, "user \"%s\" has no policies", PRINTABLE(name));
        return remove_entries(document, name, frame_field(change->frame, SLICE("policyType")),
                              frame_field(change->frame, SLICE("resource")), err);
    default: /* Creating and updating policies are the same. */
        return require_user(document, name, err) &&
               merge_policies(document, name, json_object_get(change->body, "policies"), err);
    }
}

bool handle_change_users(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    const struct frame *frame = &request->frame;
    struct change change = {.frame = frame, .is_slave = !role_is_master(broker->role)};
    bool has_body = frame->code != REQ_DELETE_USER && frame->code != REQ_DELETE_ACL;
    bool done = access_require_super_user(broker, request, err) && read_name(frame, &change.name, err) &&
                (!has_body || json_parse_body(frame->body, &change.body, err)) &&
                users_change(broker->access, apply, &change, err);
    json_decref(change.body);
    if (done)
        request_answer(request, NULL, SLICE(""));
    return done;
}

/* Gives a new value, or NULL. */
static bool look_up(const json_t *document, const struct frame *frame, json_t **found, struct error *err)
{
    struct slice name;
    if (frame->code == REQ_LIST_USERS)
        *found = list_users(document, frame_field(frame, SLICE("filter")));
    else if (frame->code == REQ_LIST_ACLS)
        *found = list_acls(document, frame_field(frame, SLICE("subjectFilter")),
                           frame_field(frame, SLICE("resourceFilter")));
    else if (!read_name(frame, &name, err) || (frame->code == REQ_GET_ACL && !require_user(document, name, err)))
        return false;
    else
        *found = json_deep_copy(frame->code == REQ_GET_ACL ? find_acl(document, name) : find_user(document, name));
    return true;
}

bool handle_read_users(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    if (!access_require_super_user(broker, request, err))
        return false;
    struct rules *rules = access_rules(broker->access, ACL_2);
    json_t *found = NULL;
    bool done = look_up(rules->document, &request->frame, &found, err);
    rules_release(rules);
    struct buffer body = {0};
    if (json_is_object(found) || json_array_size(found)) /* Java's tools expect no body for nothing. */
        json_write(found, JSON_FORM_STANDARD, &body);
    must_succeed(!body.failed);
    if (done)
        request_answer(request, NULL, buffer_slice(&body));
    buffer_free(&body);
    json_decref(found);
    return done;
}
