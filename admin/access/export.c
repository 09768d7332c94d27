/* Bringing a broker's users to a store of ours, since Java keeps them where only it can read them. */
#include <sys/stat.h>

#include "admin/cluster/session.h"
#include "admin/output/output.h"
#include "common/base/memory.h"
#include "common/system/file.h"
#include "remoting/access/users.h"

static bool fetch_list(struct run *run, int32_t code, json_t *list, struct error *err)
{
    json_auto_t *items = NULL;
    if (!ask_json(run, arg_text(run, "brokerAddr"), BARE_QUESTION(code), &items, err))
        return false;
    must_succeed(!json_is_array(items) || json_array_extend(list, items) == 0);
    return true;
}

static bool write_private(const char *path, const json_t *document, struct error *err)
{
    struct buffer text = {0};
    json_write(document, JSON_FORM_STANDARD, &text);
    must_succeed(!text.failed);
    bool written = file_make_parent(path, err);
    mode_t usual = umask(0077);
    written = written && file_replace(path, buffer_slice(&text), FILE_NO_BACKUP, err);
    umask(usual);
    buffer_free(&text);
    return written;
}

static bool export_users(struct run *run, struct error *err)
{
    const char *path = arg_text(run, "filePath");
    json_auto_t *document = must(users_document());
    json_t *users = json_object_get(document, "users"), *acls = json_object_get(document, "acls");
    if (!fetch_list(run, REQ_LIST_USERS, users, err) || !fetch_list(run, REQ_LIST_ACLS, acls, err) ||
        !write_private(path, document, err))
        return false;
    output_note("Wrote %zu users, %zu of them with policies, to %s.", json_array_size(users), json_array_size(acls),
                path);
    output_data(NULL, json_row("{si si}", "users", (int)json_array_size(users), "acls", (int)json_array_size(acls)));
    return true;
}

static const struct command commands[] = {
    {.name = "exportUsers",
     .summary = "Save a broker's users and policies for rmq-broker",
     .details = "Asks a running broker, Java's or ours, as a super user. The file holds the passwords, and only its "
                "owner can read it. rmq-broker reads it as config/access/users.json of its store, at its start.",
     .example = "-b 10.0.0.1:10911 -f ~/store/config/access/users.json",
     .flags = FLAGS({'b', "brokerAddr", FLAG_ADDRESS, .help = "The broker to read.", .required = true},
                    {'f', "filePath", FLAG_PATH, .help = "The file to write.", .required = true}),
     .run = export_users},
    {0},
};

const struct command_group user_export_commands = {"Access control", commands};
