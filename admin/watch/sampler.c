#include "admin/watch/sampler.h"

#include "common/message/names.h"
#include "common/system/clock.h"

struct sample {
    struct run *run;
    struct slice prefix;
    const struct sampler *before;
    struct sampler now;
    json_t *topics, *groups, *errors;
};

static void add_rate(struct sample *sample, json_t *row, const char *key, const char *counter, int64_t value)
{
    int64_t before = json_get_int(sample->before->counters, counter, value);
    double seconds = (double)MAX(sample->now.sampled_us - sample->before->sampled_us, 1) / 1e6;
    ROW_SET(sample->now.counters, PAIR(counter, value));
    row_add_real(row, key, (double)MAX(difference(value, before), 0) / seconds);
}

static void add_history(struct sample *sample, json_t *row, const char *series, const char *key)
{
    json_auto_t *history = json_array();
    json_array_extend(history, json_object_get(sample->before->histories, series));
    if (sample->before->counters)
        rows_add(history, json_real(json_get_real(row, key, 0)));
    if (json_array_size(history) > HISTORY_SAMPLES)
        json_array_remove(history, 0);
    ROW_SET(sample->now.histories, PAIR(series, history));
    ROW_SET(row, PAIR("history", history));
}

static bool sample_broker(struct sample *sample, json_t *broker, struct error *err)
{
    json_auto_t *runtime = NULL;
    bool answered = broker_runtime(sample->run, address_of(broker), &runtime, err);
    ROW_SET(broker, PAIR("state", answered ? "ok" : err->kind == ERR_REFUSED ? "refused" : "down"));
    if (answered) {
        add_rate(sample, broker, "inRate", SENTENCE("in %s", address_of(broker)),
                 int_in(runtime, "msgPutTotalTodayNow"));
        add_rate(sample, broker, "outRate", SENTENCE("out %s", address_of(broker)),
                 int_in(runtime, "msgGetTotalTodayNow"));
        add_rate(sample, broker, "inBytesRate", SENTENCE("log %s", address_of(broker)),
                 int_in(runtime, "commitLogMaxOffset"));
        ROW_SET(broker, PAIR("diskRatio", runtime_number(runtime, "commitLogDiskRatio")));
    }
    add_history(sample, broker, SENTENCE("broker %s", address_of(broker)), "inRate");
    return answered;
}

static bool sample_topics(struct sample *sample, const char *address, struct error *err)
{
    json_auto_t *topics = NULL;
    size_t sampled = 0;
    if (!topic_definitions(sample->run, address, USER_ONLY, &topics, err))
        return false;
    FOR_EACH_MEMBER(topic, topics) {
        if (!slice_starts_with(slice_of(topic), sample->prefix))
            continue;
        if (++sampled > SAMPLED_TOPICS_MAX)
            return error_set(err, ERR_TOO_LARGE, "only %d topics of %s are shown; pick some with -t",
                             SAMPLED_TOPICS_MAX, address);
        json_auto_t *queues = json_array(), *total = json_object();
        if (!topic_queues(sample->run, address, topic, queues, err) && !refused_with(err, RESP_TOPIC_NOT_EXIST))
            return false;
        json_t *row = ROW_SET(row_child(sample->topics, topic), PAIR("topic", topic));
        FOR_EACH_ITEM(queue, queues) {
            row_add_int(total, "end", int_in(queue, "maxOffset"));
            row_add_int(row, "messages", int_in(queue, "messages"));
            row_add_int(row, "queues", 1);
        }
        add_rate(sample, row, "inRate", SENTENCE("topic %s %s", address, topic), int_in(total, "end"));
    }
    return true;
}

static bool sample_groups(struct sample *sample, const char *address, struct error *err)
{
    json_auto_t *queues = json_array();
    if (!broker_progress(sample->run, address, queues, NULL, err))
        return false;
    json_auto_t *totals = progress_totals(queues);
    FOR_EACH_MEMBER(key, totals) {
        const json_t *total = MEMBER(key);
        struct slice topic = json_get_slice(total, "topic");
        if (!slice_starts_with(topic, sample->prefix) ||
            (slice_starts_with(topic, RETRY_PREFIX) && int_in(total, "lag") == 0))
            continue;
        json_auto_t *members = NULL;
        if (!group_members(sample->run, address, text_in(total, "group"), &members, err))
            return false;
        json_t *row = ROW_SET(row_child(sample->groups, key), COPIED(total, "group"), COPIED(total, "topic"));
        int64_t online = (int64_t)json_array_size(json_object_get(members, "connectionSet"));
        ROW_SET(row, PAIR("members", MAX(int_in(row, "members"), online)));
        row_add_int(row, "lag", int_in(total, "lag"));
        add_rate(sample, row, "outRate", SENTENCE("group %s %s", address, key), int_in(total, "consumerOffset"));
    }
    return true;
}

static void sample_brokers(struct sample *sample, json_t *brokers)
{
    json_auto_t *names = json_object();
    FOR_EACH_ITEM(broker, brokers) {
        struct error err;
        bool succeeded = sample_broker(sample, broker, &err);
        /* The master comes first; a slave has the same queues. */
        if (succeeded && !json_object_get(names, text_in(broker, "broker"))) {
            row_child(names, text_in(broker, "broker"));
            succeeded =
                sample_groups(sample, address_of(broker), &err) && sample_topics(sample, address_of(broker), &err);
        }
        if (!succeeded)
            rows_add(sample->errors, json_from_slice(slice_of(err.text)));
    }
}

json_t *sampler_take(struct sampler *sampler, struct run *run, const char *prefix)
{
    json_auto_t *topics = json_object(), *groups = json_object(), *errors = json_array(), *brokers = NULL;
    struct sample sample = {run,    slice_of(prefix), sampler, {json_object(), json_object(), clock_monotonic_us()},
                            topics, groups,           errors};
    struct error err;
    session_forget_failures(run);
    if (!brokers_to_read(run, EVERY_BROKER, &brokers, &err)) {
        brokers = json_array();
        rows_add(errors, json_from_slice(slice_of(err.text)));
    }
    sample_brokers(&sample, brokers);
    FOR_EACH_MEMBER(topic, topics)
        add_history(&sample, MEMBER(topic), SENTENCE("topic %s", topic), "inRate");
    FOR_EACH_MEMBER(key, groups)
        add_history(&sample, MEMBER(key), SENTENCE("group %s", key), "lag");
    sampler_free(sampler);
    *sampler = sample.now;
    json_auto_t *topic_rows = rows_of_members(topics, "-inRate,topic"),
                *group_rows = rows_of_members(groups, "-lag,group,topic");
    return ROW(PAIR("time", clock_wall_ms()), PAIR("brokers", brokers), PAIR("topics", topic_rows),
               PAIR("groups", group_rows), PAIR("errors", errors));
}

void sampler_free(struct sampler *sampler)
{
    json_decref(sampler->counters);
    json_decref(sampler->histories);
}
