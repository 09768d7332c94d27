/* doctor's checks of consumer groups. */
#include <inttypes.h>

#include "admin/output/format.h"
#include "admin/output/progress.h"
#include "admin/watch/doctor.h"
#include "common/message/names.h"
#include "common/system/clock.h"

static void learn_progress(struct doctor *doctor, json_t *rows)
{
    struct error err;
    FOR_EACH_ITEM(broker, doctor->serving)
        if (!broker_progress(doctor->run, address_of(broker), rows, NULL, &err))
            doctor_unchecked(doctor, &err);
}

static void learn_groups(struct doctor *doctor)
{
    FOR_EACH_ITEM(broker, doctor->serving) {
        json_auto_t *defined = NULL;
        struct error err;
        if (!group_definitions(doctor->run, address_of(broker), USER_ONLY, &defined, &err))
            doctor_unchecked(doctor, &err);
        FOR_EACH_MEMBER(group, defined) {
            json_auto_t *members = NULL;
            if (!json_object_get(doctor->groups, group) &&
                !group_members(doctor->run, address_of(broker), group, &members, &err))
                doctor_unchecked(doctor, &err);
            if (members)
                ROW_SET(doctor->groups, PAIR(group, ROW_SET(members, COPIED(broker, "address"))));
        }
    }
}

void doctor_check_client_ids(struct doctor *doctor)
{
    learn_groups(doctor);
    FOR_EACH_MEMBER(group, doctor->groups) {
        json_auto_t *counts = json_object();
        FOR_EACH_ITEM(member, json_object_get(MEMBER(group), "connectionSet"))
            row_add_int(counts, text_in(member, "clientId"), 1);
        FOR_EACH_MEMBER(id, counts)
            if (int_in(counts, id) > 1)
                doctor_find(
                    doctor, SEVERITY_PROBLEM,
                    SENTENCE(
                        "%" PRId64
                        " members of group %s have the id %s, so they read the same queues and leave others unread.",
                        int_in(counts, id), group, id),
                    "Give each its own instanceName. Containers often share an address and a process id.");
    }
}

static void learn_reports(struct doctor *doctor, const char *group, json_t *members)
{
    FOR_EACH_ITEM(member, json_object_get(members, "connectionSet")) {
        json_auto_t *report = NULL;
        struct error err;
        if (member_report(doctor->run, address_of(members), group, text_in(member, "clientId"), false, &report, &err))
            ROW_SET(row_child(members, "reports"), PAIR(text_in(member, "clientId"), report));
        else
            doctor_find(doctor, SEVERITY_WARNING, SENTENCE("A member of group %s gave no report: %s.", group, err.text),
                        "See whether that process hangs. Some clients never report.");
    }
}

/* Such as "Orders[A||B] Refunds[*]": equal for members that take the same messages. */
static json_t *subscription_text(const json_t *report)
{
    json_auto_t *subscriptions = json_array();
    json_array_extend(subscriptions, json_object_get(report, "subscriptionSet"));
    rows_sort(subscriptions, "topic");
    struct buffer text = {0};
    FOR_EACH_ITEM(subscription, subscriptions) {
        if (slice_starts_with(json_get_slice(subscription, "topic"), RETRY_PREFIX))
            continue;
        json_t *tags = json_object_get(subscription, "tagsSet");
        const char *expression = text_in(subscription, "subString"), *separator = "";
        rows_sort(tags, NULL);
        buffer_printf(&text, "%s%s[%s", text.len ? " " : "", text_in(subscription, "topic"),
                      json_array_size(tags) ? ""
                      : *expression         ? expression
                                            : "*");
        FOR_EACH_ITEM(tag, tags) {
            buffer_printf(&text, "%s%s", separator, text_of(tag));
            separator = "||";
        }
        buffer_add_byte(&text, ']');
    }
    json_t *string = json_from_slice(text.len ? buffer_slice(&text) : SLICE("nothing"));
    buffer_free(&text);
    return string;
}

void doctor_check_subscriptions(struct doctor *doctor)
{
    FOR_EACH_MEMBER(group, doctor->groups) {
        json_auto_t *first = NULL;
        const char *first_id = "";
        learn_reports(doctor, group, MEMBER(group));
        FOR_EACH_MEMBER(id, json_object_get(MEMBER(group), "reports")) {
            json_auto_t *text = subscription_text(MEMBER(id));
            if (!first) {
                first = json_incref(text);
                first_id = id;
            } else if (!json_equal(first, text)) {
                doctor_find(
                    doctor, SEVERITY_PROBLEM,
                    SENTENCE("In group %s, %s subscribes to %s but %s to %s. Messages are skipped or never read.",
                             group, first_id, text_of(first), id, text_of(text)),
                    "Make all members subscribe alike, or give each kind of consumer a group of its own.");
                break;
            }
        }
    }
}

static void check_queue_counts(struct doctor *doctor, const json_t *broker)
{
    json_auto_t *topics = NULL;
    struct error err;
    if (!topic_definitions(doctor->run, address_of(broker), USER_ONLY, &topics, &err))
        doctor_unchecked(doctor, &err);
    FOR_EACH_MEMBER(topic, topics) {
        int64_t read = int_in(MEMBER(topic), "readQueueNums"), write = int_in(MEMBER(topic), "writeQueueNums");
        int64_t perm = int_in(MEMBER(topic), "perm");
        if ((perm & PERM_WRITE) && write > read)
            doctor_find(doctor, SEVERITY_PROBLEM,
                        SENTENCE("On %s, producers write to %s of %s, but consumers read only %" PRId64 ".",
                                 text_in(broker, "broker"), COUNTED(write, "queue"), topic, read),
                        SENTENCE("rmq-admin updateTopic -b %s -t %s -r %" PRId64, address_of(broker), topic, write));
        else if ((perm & PERM_WRITE) && !(perm & PERM_READ))
            doctor_find(doctor, SEVERITY_WARNING,
                        SENTENCE("On %s, topic %s may be written but not read.", text_in(broker, "broker"), topic),
                        SENTENCE("rmq-admin updateTopicPerm -b %s -t %s -p 6", address_of(broker), topic));
    }
}

/* Only push consumers that all gave a report tell for sure which queues are held. */
static void check_owners(struct doctor *doctor, const char *group, const json_t *members)
{
    json_t *reports = json_object_get(members, "reports");
    if (strcmp(consume_type(members), "push") != 0 || strcmp(text_in(members, "messageModel"), "CLUSTERING") != 0 ||
        json_object_size(reports) != json_array_size(json_object_get(members, "connectionSet")))
        return;
    json_auto_t *held = json_object(), *unread = json_object();
    FOR_EACH_MEMBER(id, reports) {
        json_auto_t *queues = member_queues(MEMBER(id));
        FOR_EACH_ITEM(queue, queues)
            if (!json_get_bool(queue, "dropped", false))
                row_child(held, QUEUE_KEY(queue));
    }
    FOR_EACH_ITEM(queue, doctor->progress)
        if (strcmp(text_in(queue, "group"), group) == 0 && int_in(queue, "lag") > 0 &&
            !json_object_get(held, QUEUE_KEY(queue))) {
            row_add_int(row_child(unread, text_in(queue, "topic")), "queues", 1);
            row_add_int(row_child(unread, text_in(queue, "topic")), "lag", int_in(queue, "lag"));
        }
    FOR_EACH_MEMBER(topic, unread)
        doctor_find(
            doctor, SEVERITY_PROBLEM,
            SENTENCE("No member of group %s holds %s of %s, with %s waiting.", group,
                     COUNTED(int_in(MEMBER(topic), "queues"), "queue"), topic,
                     COUNTED(int_in(MEMBER(topic), "lag"), "message")),
            SENTENCE("Unless a member joined or left just now, give all one subscription and one allocation strategy. "
                     "See: rmq-admin consumerProgress -g %s -s true",
                     group));
}

void doctor_check_queues(struct doctor *doctor)
{
    learn_progress(doctor, doctor->progress);
    FOR_EACH_ITEM(broker, doctor->serving)
        check_queue_counts(doctor, broker);
    FOR_EACH_MEMBER(group, doctor->groups)
        check_owners(doctor, group, MEMBER(group));
    json_auto_t *totals = progress_totals(doctor->progress);
    FOR_EACH_MEMBER(key, totals) {
        const char *group = text_in(MEMBER(key), "group");
        if (int_in(MEMBER(key), "lag") > 0 && !json_object_get(doctor->groups, group))
            doctor_find(
                doctor, SEVERITY_WARNING,
                SENTENCE("Group %s has no member online, with %s of %s waiting.", group,
                         COUNTED(int_in(MEMBER(key), "lag"), "message"), text_in(MEMBER(key), "topic")),
                SENTENCE("Start its consumers. If it is retired: rmq-admin deleteSubGroup -g %s -r true", group));
    }
}

static void watch(int64_t duration_ms)
{
    int64_t start_ms = clock_monotonic_ms();
    progress_start("Watching the lag", CELL_DURATION, duration_ms);
    for (int64_t passed_ms = 0; passed_ms < duration_ms; passed_ms = clock_monotonic_ms() - start_ms) {
        progress_set(passed_ms);
        interrupt_sleep(MIN(duration_ms - passed_ms, 100));
    }
    progress_end();
}

static void compare_lag(struct doctor *doctor, const json_t *before, const json_t *after)
{
    const char *group = text_in(after, "group"), *topic = text_in(after, "topic");
    const char *period = FORMATTED(CELL_DURATION, arg_int(doctor->run, "watch"));
    int64_t lag = int_in(after, "lag"), growth = difference(lag, int_in(before, "lag"));
    if (int_in(after, "consumerOffset") == int_in(before, "consumerOffset"))
        doctor_find(
            doctor, SEVERITY_PROBLEM,
            SENTENCE("Group %s is online, but committed nothing of %s in %s, with %s waiting.", group, topic, period,
                     COUNTED(lag, "message")),
            SENTENCE("Look for a listener that blocks or keeps failing: rmq-admin consumerStatus -g %s -s", group));
    else if (growth > 0)
        doctor_find(doctor, SEVERITY_WARNING,
                    SENTENCE("The lag of group %s on %s grew by %s in %s, to %s.", group, topic,
                             FORMATTED(CELL_COUNT, growth), period, FORMATTED(CELL_COUNT, lag)),
                    "Add consumers, up to one for each queue, or threads. Follow it with: rmq-admin top");
}

void doctor_check_lag(struct doctor *doctor)
{
    json_auto_t *totals = progress_totals(doctor->progress), *suspects = json_object(), *later = json_array();
    FOR_EACH_MEMBER(key, totals)
        if (int_in(MEMBER(key), "lag") >= arg_int(doctor->run, "lag") &&
            json_object_get(doctor->groups, text_in(MEMBER(key), "group")))
            json_object_set(suspects, key, MEMBER(key));
    if (json_object_size(suspects) == 0)
        return;
    watch(arg_int(doctor->run, "watch"));
    learn_progress(doctor, later);
    json_auto_t *later_totals = progress_totals(later);
    FOR_EACH_MEMBER(key, suspects)
        if (json_object_get(later_totals, key))
            compare_lag(doctor, MEMBER(key), json_object_get(later_totals, key));
}
