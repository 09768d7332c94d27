#include "admin/cluster/changes.h"

#include "admin/output/format.h"
#include "admin/output/progress.h"
#include "common/system/file.h"

void topic_delete(struct run *run, json_t *brokers, json_t *namesrvs, const char *topic, bool quietly)
{
    /* Without a cluster, a name server would drop the topic from every broker, also from those that keep it. */
    const json_t *cluster = json_object_get(json_array_get(brokers, 0), "cluster");
    if (change_each(run, brokers, QUESTION(REQ_DELETE_TOPIC, PAIR("topic", topic)),
                    quietly ? NULL : SENTENCE("Deleted topic %s", topic)) &&
        cluster)
        change_each(run, namesrvs, QUESTION(REQ_DELETE_ROUTE, PAIR("topic", topic), PAIR("clusterName", cluster)),
                    quietly ? NULL : "Deleted its route");
}

static bool definitions_read(const char *path, const struct definition_kind *kind, json_t **list, struct error *err)
{
    struct buffer text = {0};
    json_auto_t *root = NULL;
    bool parsed = file_read(path, FRAME_BYTES_MAX, &text, err) &&
                  (json_parse(buffer_slice(&text), &root, err) || error_wrap(err, "%s", path));
    buffer_free(&text);
    if (!parsed)
        return false;
    *list = json_is_array(root) ? json_incref(root)
                                : rows_of_members(json_object_get(root, kind->table_key), kind->name_key);
    if (json_array_size(*list) == 0)
        return error_set(err, ERR_INVALID, "%s defines no %s: expected an array of objects, or \"%s\"", path,
                         kind->noun, kind->table_key);
    for (size_t i = 0; i < json_array_size(*list); i++)
        if (!*text_in(json_array_get(*list, i), kind->name_key))
            return error_set(err, ERR_INVALID, "%s: %s %zu has no \"%s\"", path, kind->noun, i + 1, kind->name_key);
    return true;
}

/* A broker lists attributes as KEY, and takes them as +KEY. */
static void mark_attributes(json_t *definition)
{
    json_auto_t *marked = json_object();
    FOR_EACH_MEMBER(key, json_object_get(definition, "attributes"))
        ROW_SET(marked, PAIR(*key == '+' || *key == '-' ? key : SENTENCE("+%s", key), MEMBER(key)));
    ROW_SET(definition, PAIR("attributes", marked));
}

/* One to a request: Java drops a whole list, and answers success, if any topic in it is unchanged. */
static bool definitions_send(struct run *run, const char *address, const struct definition_kind *kind,
                             const json_t *list, struct error *err)
{
    int64_t done = 0;
    FOR_EACH_ITEM(definition, list) {
        json_auto_t *body = json_row("{s:[O]}", kind->list_key, definition);
        if (!ask(run, address, &(struct question){.code = kind->code, .json_body = body}, NULL, err))
            return error_wrap(err, "set %s %s, after %s", kind->noun, text_in(definition, kind->name_key),
                              COUNTED(done, "other"));
        progress_set(++done);
    }
    return true;
}

bool definitions_apply(struct run *run, const struct definition_kind *kind, struct error *err)
{
    json_auto_t *list = NULL, *brokers = NULL;
    if (!definitions_read(arg_text(run, "filename"), kind, &list, err) ||
        !brokers_to_change(run, MASTERS, &brokers, err))
        return false;
    FOR_EACH_ITEM(definition, list)
        mark_attributes(definition);
    FOR_EACH_ITEM(broker, brokers) {
        progress_start(address_of(broker), CELL_COUNT, (int64_t)json_array_size(list));
        bool sent = definitions_send(run, address_of(broker), kind, list, err);
        progress_end();
        change_record(run, broker, sent ? NULL : err, SENTENCE("Set %s", COUNTED(json_array_size(list), kind->noun)));
    }
    output_data(NULL, json_incref(brokers));
    return true;
}
