/* Deleting topics, groups and expired messages. A name leaves its catalog last: after a crash halfway it is still
 * there, and the unanswered request is simply repeated. It is never gone while its messages or offsets wait for a
 * namesake. */
#include "broker/admin/handlers.h"
#include "broker/metadata/offsets.h"
#include "broker/metadata/topics.h"
#include "broker/pull/parked.h"
#include "broker/stats/stats.h"
#include "common/message/names.h"
#include "common/system/log.h"
#include "store/retention.h"

/* Offsets go first. Left alone they would skip new messages; messages left alone are only repeated. */
static bool empty_topic(struct broker *broker, struct slice name, struct error *err)
{
    offsets_remove(broker->offsets, name, SLICE(""));
    return offsets_save(broker->offsets, err) &&
           (!store_topic_find(broker->store, name) || store_delete_topic(broker->store, name, err));
}

static bool delete_topic(struct broker *broker, struct slice name, struct error *err)
{
    bool was_listed = catalog_find(broker->topics, name, NULL);
    if (was_listed && (!empty_topic(broker, name, err) || !catalog_remove(broker->topics, name, err)))
        return false;
    /* Again, for the sends and commits that came meanwhile; unless one has already made the topic anew. */
    if (!catalog_find(broker->topics, name, NULL) && !empty_topic(broker, name, err))
        return false;
    traffic_forget(stats_traffic(broker), name, SLICE(""));
    parked_wake_all(broker);
    return true;
}

/* A name need not be legal: an older store may hold one that is not. */
static bool require_name(const struct request *request, const char *key, struct slice *name, struct error *err)
{
    return request_require(request, key, name, err) &&
           (name->len <= NAME_BYTES_MAX ||
            error_set(err, ERR_TOO_LARGE, "%s has %zu bytes, the limit is %d", key, name->len, NAME_BYTES_MAX));
}

bool handle_delete_topic(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct slice name;
    if (!require_name(request, "topic", &name, err))
        return false;
    if (topics_is_reserved(broker, name))
        return error_set(err, ERR_INVALID, "\"%s\" is a system topic", PRINTABLE(name));
    if (!delete_topic(broker, name, err))
        return error_wrap(err, "delete topic %s", PRINTABLE(name));
    log_info("%s deleted topic %s", connection_name(request->connection), PRINTABLE(name));
    return answer_success(request);
}

bool handle_delete_group(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    struct slice name;
    if (!require_name(request, "groupName", &name, err))
        return false;
    bool with_offsets = request_says(request, "cleanOffset") || request_says(request, "removeOffset"); /* 5.x, 4.x */
    if (with_offsets)
        offsets_remove(broker->offsets, SLICE(""), name);
    if ((with_offsets && !offsets_save(broker->offsets, err)) || !catalog_remove(broker->groups, name, err))
        return error_wrap(err, "delete group %s", PRINTABLE(name));
    if (with_offsets)
        offsets_remove(broker->offsets, SLICE(""), name); /* What a running member committed meanwhile. */
    traffic_forget(stats_traffic(broker), SLICE(""), name);
    parked_wake_all(broker);
    log_info("%s deleted group %s, %s its offsets", connection_name(request->connection), PRINTABLE(name),
             with_offsets ? "with" : "but not");
    return answer_success(request);
}

struct cleaning {
    struct broker *broker;
    const struct request *request;
    struct error *err;
    bool failed;
};

static void delete_if_unused(void *context, struct slice name)
{
    struct cleaning *cleaning = context;
    struct broker *broker = cleaning->broker;
    if (cleaning->failed || topic_is_system(name) || catalog_find(broker->topics, name, NULL))
        return;
    cleaning->failed = !empty_topic(broker, name, cleaning->err);
    if (!cleaning->failed)
        log_info("%s deleted the messages of %s, which is not a topic", connection_name(cleaning->request->connection),
                 PRINTABLE(name));
}

bool handle_clean_unused_topics(void *context, struct request *request, struct error *err)
{
    struct cleaning cleaning = {.broker = context, .request = request, .err = err};
    store_each_topic(cleaning.broker->store, delete_if_unused, &cleaning);
    return !cleaning.failed && answer_success(request);
}

bool handle_expire_now(void *context, struct request *request, struct error *err)
{
    struct broker *broker = context;
    bool of_log = request->frame.code == REQ_DELETE_EXPIRED_LOG;
    log_info("%s asked to delete the expired %s files", connection_name(request->connection), of_log ? "log" : "queue");
    return (of_log ? store_delete_expired(broker->store, err) : store_clean_queues(broker->store, err)) &&
           answer_success(request);
}
