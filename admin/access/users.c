/* The commands for the users of access control. Passwords are shown only when asked for. */
#include "admin/access/access.h"
#include "common/base/suggest.h"

#define USER_QUESTION(request_code, user) \
    (&(struct question){.code = (request_code), .fields = PAIRS(COPIED(user, "username")), .json_body = (user)})

static bool fetch_users(struct run *run, const char *address, const char *filter, json_t **users, struct error *err)
{
    json_auto_t *body = NULL;
    if (!ask_json(run, address, QUESTION(REQ_LIST_USERS, PAIR("filter", filter)), &body, err))
        return false;
    *users = json_array();
    json_array_extend(*users, body);
    rows_sort(*users, "username");
    return true;
}

/* Gives NULL for an unknown user. */
static bool fetch_user(struct run *run, const char *address, const char *name, json_t **user, struct error *err)
{
    json_auto_t *body = NULL;
    if (!ask_json(run, address, QUESTION(REQ_GET_USER, PAIR("username", name)), &body, err) &&
        !refused_with(err, RESP_USER_NOT_EXIST))
        return false;
    *user = json_is_object(body) ? json_incref(body) : NULL;
    return true;
}

static bool fetch_known_user(struct run *run, const char *address, const char *name, json_t **user, struct error *err)
{
    if (!fetch_user(run, address, name, user, err))
        return false;
    if (*user)
        return true;
    json_auto_t *users = NULL;
    struct suggestion near = suggest_start(slice_of(name));
    if (fetch_users(run, address, NULL, &users, err))
        FOR_EACH_ITEM(known, users)
            suggest_offer(&near, json_get_slice(known, "username"));
    return error_set(err, ERR_NOT_FOUND, "%s has no user \"%s\"%s", address, name, DID_YOU_MEAN(&near, ""));
}

static bool change_user(struct run *run, int32_t code, const char *status, const char *verb, struct error *err)
{
    json_auto_t *brokers = NULL, *user = ROW(PAIR("username", arg_text(run, "username")));
    const struct pair *changes = PAIRS(PAIR("password", arg_text(run, "password")),
                                       PAIR("userType", arg_text(run, "userType")), PAIR("userStatus", status));
    for (; changes->key; changes++)
        if (changes->type != PAIR_NULL)
            ROW_SET(user, *changes);
    if (json_object_size(user) == 1)
        return run_misused(run, err, "nothing to change: give -p, -t or -s");
    if (!brokers_to_change(run, EVERY_BROKER, &brokers, err))
        return false;
    change_each(run, brokers, USER_QUESTION(code, user), SENTENCE("%s user %s", verb, text_in(user, "username")));
    output_data(NULL, json_incref(brokers));
    return true;
}

static bool create_user(struct run *run, struct error *err)
{
    return change_user(run, REQ_CREATE_USER, NULL, "Created", err);
}

static bool update_user(struct run *run, struct error *err)
{
    return change_user(run, REQ_UPDATE_USER, arg_text(run, "userStatus"), "Updated", err);
}

static bool delete_user(struct run *run, struct error *err)
{
    const char *name = arg_text(run, "username");
    json_auto_t *brokers = NULL;
    if (!brokers_to_change(run, EVERY_BROKER, &brokers, err))
        return false;
    FOR_EACH_ITEM(broker, brokers) {
        json_auto_t *user = NULL; /* A broker calls it a success to delete a mistyped name. */
        bool deleted = fetch_known_user(run, address_of(broker), name, &user, err) &&
                       ask(run, address_of(broker), QUESTION(REQ_DELETE_USER, PAIR("username", name)), NULL, err);
        change_record(run, broker, deleted || slave_was_ahead(broker, err) ? NULL : err,
                      SENTENCE("Deleted user %s", name));
    }
    output_data(NULL, json_incref(brokers));
    return true;
}

#define USER_COLUMNS                                                                                             \
    {"username", .title = "USER"}, {"userType", .title = "TYPE"}, {"userStatus", "STATUS", .kind = CELL_STATUS}, \
        ADDRESS_COLUMN

static bool show_users(struct run *run, const char *name, const char *filter, struct error *err)
{
    bool with_password = arg_bool(run, "showPassword");
    json_auto_t *brokers = NULL, *rows = json_array();
    if (!brokers_to_read(run, ONE_OF_EACH, &brokers, err))
        return false;
    FOR_EACH_ITEM(broker, brokers) {
        json_auto_t *users = name ? json_array() : NULL, *one = NULL;
        if (name ? !fetch_known_user(run, address_of(broker), name, &one, err)
                 : !fetch_users(run, address_of(broker), filter, &users, err))
            run_report(run, err);
        json_array_append(users, one);
        FOR_EACH_ITEM(user, users) {
            json_t *row = rows_add(rows, ROW(COPIED(user, "username"), COPIED(user, "userType"),
                                             COPIED(user, "userStatus"), COPIED(broker, "address")));
            if (with_password)
                ROW_SET(row, COPIED(user, "password"));
        }
    }
    rows_sort(rows, "username,address");
    output_table(NULL, with_password ? COLUMNS(USER_COLUMNS, {"password", .title = "PASSWORD"}) : COLUMNS(USER_COLUMNS),
                 json_incref(rows), "No users.");
    return true;
}

static bool get_user(struct run *run, struct error *err)
{
    return show_users(run, arg_text(run, "username"), NULL, err);
}

static bool list_users(struct run *run, struct error *err)
{
    return show_users(run, NULL, arg_text(run, "filter"), err);
}

static void copy_user(struct run *run, const json_t *user, json_t *results)
{
    const char *target = arg_text(run, "toBroker"), *name = text_in(user, "username");
    json_auto_t *old = NULL;
    struct error err;
    bool copied =
        (*text_in(user, "password") || error_set(&err, ERR_INVALID, "the source keeps its password to itself")) &&
        fetch_user(run, target, name, &old, &err) &&
        ask(run, target, USER_QUESTION(old ? REQ_UPDATE_USER : REQ_CREATE_USER, user), NULL, &err);
    if (!copied)
        error_prefix(&err, "copy user %s", name);
    change_record(run, rows_add(results, ROW(PAIR("username", name), PAIR("address", target))), copied ? NULL : &err,
                  SENTENCE("%s user %s", old ? "Updated" : "Created", name));
}

static bool copy_users(struct run *run, struct error *err)
{
    const char *source = arg_text(run, "fromBroker");
    json_auto_t *users = arg_given(run, "usernames") ? json_array() : NULL, *results = json_array();
    if (!users && !fetch_users(run, source, NULL, &users, err))
        return false;
    for (struct slice rest = arg_slice(run, "usernames"), name; take_until(&rest, ',', &name);) {
        json_t *user;
        if (!fetch_known_user(run, source, PRINTABLE(text_trim(name)), &user, err))
            return false;
        rows_add(users, user);
    }
    /* Our own user goes last, since copying it may take our rights on the target away. */
    for (int own = 0; own < 2; own++)
        FOR_EACH_ITEM(user, users)
            if (slice_equal(json_get_slice(user, "username"), session_user(run)) == own)
                copy_user(run, user, results);
    if (json_array_size(users) == 0)
        output_note("%s has no users.", source);
    output_data(NULL, json_incref(results));
    return true;
}

#define USER_FLAG                                                                                                    \
    {                                                                                                                \
        'u', "username", FLAG_TEXT, .help = "The user, which is its access key.", .value = "NAME", .required = true, \
                                    .positional = true                                                               \
    }
#define TYPE_FLAG                                                                                        \
    {                                                                                                    \
        't', "userType", FLAG_CHOICE, .help = "A super user may do everything.", .value = "Normal|Super" \
    }
#define PASSWORD_FLAG(is_required)                                                                          \
    {                                                                                                       \
        'p', "password", FLAG_TEXT, .help = "Its secret key.", .value = "SECRET", .required = (is_required) \
    }
#define SHOW_FLAG                                                         \
    {                                                                     \
        0, "showPassword", FLAG_SWITCH, .help = "Show the passwords too." \
    }

static const struct command commands[] = {
    {.name = "createUser",
     .summary = "Create a user",
     .example = "-c DefaultCluster -u alice -p \"$SECRET\"",
     .flags = FLAGS(USER_FLAG, PASSWORD_FLAG(true), TYPE_FLAG, TARGET_FLAGS),
     .run = create_user},
    {.name = "updateUser",
     .summary = "Change a user's password, type or status",
     .example = "-c DefaultCluster -u alice -s disable",
     .flags = FLAGS(USER_FLAG, PASSWORD_FLAG(false), TYPE_FLAG,
                    {'s', "userStatus", FLAG_CHOICE, .help = "A disabled user is refused.", .value = "enable|disable"},
                    TARGET_FLAGS),
     .run = update_user},
    {.name = "deleteUser",
     .summary = "Delete a user",
     .example = "-c DefaultCluster -u alice",
     .flags = FLAGS(USER_FLAG, TARGET_FLAGS),
     .run = delete_user},
    {.name = "getUser",
     .summary = "Show a user",
     .example = "-u alice",
     .flags = FLAGS(USER_FLAG, SHOW_FLAG, TARGET_FLAGS),
     .run = get_user},
    {.name = "listUser",
     .summary = "List the users",
     .example = "-c DefaultCluster",
     .flags = FLAGS({'f', "filter", FLAG_TEXT, .help = "Only names that contain this."}, SHOW_FLAG, TARGET_FLAGS),
     .run = list_users},
    {.name = "copyUser",
     .summary = "Copy users from one broker to another",
     .details = "With copyAcl, this brings a Java broker's access control to rmq. The credentials must hold on both.",
     .example = "-f 10.0.0.1:10911 -t 10.0.0.2:10911",
     .flags =
         FLAGS(COPY_FLAGS, {'u', "usernames", FLAG_TEXT, .help = "Only these users, with commas.", .value = "NAMES"}),
     .run = copy_users},
    {0},
};

const struct command_group user_commands = {"Access control", commands};
