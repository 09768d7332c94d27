/* Reading topics, groups, offsets and settings, and changing groups and settings. */
#include "broker/admin/handlers.h"
#include "broker/metadata/groups.h"
#include "broker/metadata/offsets.h"
#include "broker/metadata/topics.h"
#include "common/base/text.h"
#include "common/message/names.h"
#include "common/settings/settings.h"
#include "common/system/log.h"

enum {
    UNPAGED_ENTRIES_MAX = 20000,
    PAGE_ENTRIES_MAX = 10000
};

/* Whole catalogs. Java 5.5.0 offers to read one in pages, and then may miss the last entry: so only one that might not
 * fit a frame is paged. */

struct listing {
    const char *table_key, *start_field, *total_field;
    const char *ending; /* The members that Java's readers expect beside the table. */
};

struct page {
    struct slice *names;
    size_t count, capacity;
};

static void copy_name(void *context, const struct catalog_item *item)
{
    struct page *page = context;
    page->names = must_reserve(page->names, &page->capacity, page->count + 1, sizeof *page->names);
    page->names[page->count++] = (struct slice){(uint8_t *)must_copy(item->name), item->name.len};
}

/* Returns the number of all entries. */
static size_t render_page_open(struct catalog *catalog, const char *table_key, size_t start, struct buffer *out)
{
    struct page page = {0};
    struct data_version version = catalog_each(catalog, copy_name, &page);
    if (page.count > 0)
        qsort(page.names, page.count, sizeof *page.names, text_order_slices);
    json_t *table = must(json_object());
    size_t end = start + PAGE_ENTRIES_MAX + (start + PAGE_ENTRIES_MAX + 1 == page.count); /* Leaves no lone last one. */
    for (size_t i = 0; i < page.count; i++) {
        json_t *entry = i >= start && i < end ? catalog_get(catalog, page.names[i]) : NULL;
        if (entry)
            must_put(table, page.names[i], entry);
        free((void *)page.names[i].data);
    }
    buffer_add(out, SLICE("{\"dataVersion\":"));
    data_version_render(&version, out);
    buffer_printf(out, ",\"%s\":", table_key);
    json_write(table, JSON_FORM_STANDARD, out);
    json_decref(table);
    free(page.names);
    return page.count;
}

static bool answer_catalog(const struct request *request, struct catalog *catalog, const struct listing *listing,
                           struct error *err)
{
    struct fields fields = {0};
    struct buffer body = {0};
    int64_t start;
    if (text_to_int(frame_field(&request->frame, slice_of(listing->start_field)), &start) && start >= 0 &&
        (start > 0 || catalog_count(catalog) > UNPAGED_ENTRIES_MAX))
        fields_add_int(&fields, slice_of(listing->total_field),
                       (int64_t)render_page_open(catalog, listing->table_key, (size_t)start, &body));
    else
        catalog_render_open(catalog, &body);
    buffer_add(&body, slice_of(listing->ending));
    return answer_buffer(request, &fields, &body, err);
}

bool handle_all_topics(void *context, struct request *request, struct error *err)
{
    static const struct listing listing = {"topicConfigTable", "topicSeq", "totalTopicNum",
                                           ",\"mappingDataVersion\":{\"counter\":0,\"stateVersion\":0,\"timestamp\":0},"
                                           "\"topicQueueMappingDetailMap\":{},\"topicQueueMappingInfoMap\":{}}"};
    return answer_catalog(request, ((struct broker *)context)->topics, &listing, err);
}

bool handle_all_groups(void *context, struct request *request, struct error *err)
{
    static const struct listing listing = {"subscriptionGroupTable", "groupSeq", "totalGroupNum",
                                           ",\"forbiddenTable\":{}}"};
    return answer_catalog(request, ((struct broker *)context)->groups, &listing, err);
}

/* Single entries */

bool handle_get_topic(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct slice name;
    return request_require(request, "topic", &name, err) && topics_require(broker, name, NULL, err) &&
           answer_json(request, catalog_get(broker->topics, name), err);
}

bool handle_get_group(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct slice name;
    return request_require(request, "group", &name, err) && groups_require(broker, name, NULL, err) &&
           answer_json(request, catalog_get(broker->groups, name), err);
}

struct system_topics {
    struct broker *broker;
    struct slice reply_topic;
    json_t *names;
};

static void add_if_system(void *context, const struct catalog_item *item)
{
    struct system_topics *list = context;
    if (topic_is_system(item->name) || topics_is_reserved(list->broker, item->name) ||
        slice_equal(item->name, list->reply_topic))
        must_append(list->names, json_from_slice(item->name));
}

bool handle_system_topics(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct name_buffer room;
    struct system_topics list = {broker, name_join(&room, slice_of(broker->config.cluster_name), SLICE("_REPLY_TOPIC")),
                                 must(json_array())};
    catalog_each(broker->topics, add_if_system, &list);
    return answer_json(request, json_pack("{so}", "topicList", list.names), err);
}

static bool set_groups(struct broker *broker, const struct request *request, json_t *const *entries, size_t count,
                       struct error *err)
{
    for (size_t i = 0; i < count; i++) {
        if (!group_name_check(json_get_slice(entries[i], "groupName"), err))
            return false;
    }
    if (!catalog_set(broker->groups, entries, count, CATALOG_REPLACE, err))
        return false;
    for (size_t i = 0; i < count; i++)
        log_info("%s set group %s", connection_name(request->connection),
                 PRINTABLE(json_get_slice(entries[i], "groupName")));
    return answer_success(request);
}

bool handle_set_groups(void *context, struct request *request, struct error *err)
{
    json_t *body;
    if (!json_parse_body(request->frame.body, &body, err))
        return false;
    bool is_list = request->frame.code == REQ_SET_GROUPS;
    json_t *list = json_object_get(body, "groupConfigList");
    size_t count = is_list ? json_array_size(list) : 1;
    json_t **entries = must_alloc(count * sizeof(json_t *));
    for (size_t i = 0; i < count; i++)
        entries[i] = is_list ? json_array_get(list, i) : body;
    bool set = is_list && !json_is_array(list) ? error_set(err, ERR_INVALID, "the body has no groupConfigList")
                                               : set_groups(context, request, entries, count, err);
    free(entries);
    json_decref(body);
    return set;
}

bool handle_all_offsets(void *context, struct request *request, struct error *err)
{
    struct buffer body = {0};
    offsets_render(((struct broker *)context)->offsets, &body);
    return answer_buffer(request, NULL, &body, err);
}

/* A Java slave copies this table of the groups that use POP, which none here can. */
bool handle_request_modes(void *context, struct request *request, struct error *err)
{
    (void)context;
    return answer_json(request, json_pack("{s{}}", "messageRequestModeMap"), err);
}

/* Settings */

bool handle_get_settings(void *context, struct request *request, struct error *err)
{
    struct buffer body = {0};
    struct settings *settings = ((struct broker *)context)->settings;
    settings_print(settings, SETTINGS_ALL, &body);
    /* exportConfigs of 4.x fails without this key. */
    buffer_add(&body, SLICE("filterServerNums=0\n"));
    return answer_buffer(request, NULL, &body, err);
}

bool handle_set_settings(void *context, struct request *request, struct error *err)
{
    if (!settings_change(((struct broker *)context)->settings, request->frame.body, err))
        return false;
    log_info("%s changed the settings", connection_name(request->connection));
    return answer_success(request);
}
