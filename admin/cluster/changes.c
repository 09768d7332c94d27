#include "admin/cluster/changes.h"

#include "admin/output/format.h"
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

bool definitions_apply(struct run *run, const struct definition_kind *kind, struct error *err)
{
    json_auto_t *list = NULL, *brokers = NULL;
    if (!definitions_read(arg_text(run, "filename"), kind, &list, err) ||
        !brokers_to_change(run, MASTERS, &brokers, err))
        return false;
    json_auto_t *body = ROW(PAIR(kind->list_key, list));
    change_each(run, brokers, &(struct question){.code = kind->code, .json_body = body},
                SENTENCE("Set %s", COUNTED(json_array_size(list), kind->noun)));
    output_data(NULL, json_incref(brokers));
    return true;
}
