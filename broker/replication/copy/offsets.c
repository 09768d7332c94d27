/* Copying consumer offsets. The master's values win, even lower ones, which a reset makes. The exception is progress
 * that a consumer committed here since the last round, as it does while the master is away: that goes to the master. */
#include "broker/metadata/offsets.h"

#include "broker/replication/copy/round.h"
#include "common/base/memory.h"

#define TABLE_KEY "offsetTable"

static struct slice table_text(struct slice document)
{
    return json_walk_find(document, SLICE(TABLE_KEY));
}

static void keep_text(struct buffer *kept, struct slice document)
{
    kept->len = 0;
    buffer_add(kept, table_text(document));
}

static struct slice render(struct broker *broker, struct buffer *text)
{
    text->len = 0;
    offsets_render(broker->offsets, text);
    must_succeed(!text->failed);
    return buffer_slice(text);
}

void offset_memory_reset(struct offset_memory *memory, struct broker *broker)
{
    struct buffer text = {0};
    struct error err;
    offset_memory_free(memory);
    if (!json_parse_object(table_text(render(broker, &text)), &memory->agreed, &err))
        memory->agreed = NULL; /* Too large; so is every copy, which says so. */
    buffer_free(&text);
}

void offset_memory_free(struct offset_memory *memory)
{
    json_decref(memory->agreed);
    buffer_free(&memory->master_text);
    buffer_free(&memory->own_text);
    memory->agreed = NULL;
}

static struct offset_key key_of(const char *pair)
{
    struct offset_key key = {.group = slice_of(pair)};
    take_until(&key.group, '@', &key.topic);
    return key;
}

static int64_t offset_in(const json_t *table, const char *pair, const char *queue)
{
    return json_get_int(json_object_get(table, pair), queue, OFFSET_NONE);
}

/* Puts our own progress into the master's table, and lists it in `progress` as [pair, queue, offset]. */
static void find_progress(json_t *own, const json_t *agreed, json_t *master, json_t *progress)
{
    const char *pair, *queue;
    json_t *queues, *value;
    json_object_foreach(own, pair, queues) {
        json_object_foreach(queues, queue, value) {
            int64_t offset = json_integer_value(value);
            if (offset <= offset_in(agreed, pair, queue) || offset <= offset_in(master, pair, queue))
                continue;
            if (!json_is_object(json_object_get(master, pair)))
                must_succeed(json_object_set_new(master, pair, json_object()) == 0);
            must_succeed(json_object_set(json_object_get(master, pair), queue, value) == 0 &&
                         json_array_append_new(progress, json_pack("[ssO]", pair, queue, value)) == 0);
        }
    }
}

/* The master refuses progress on a topic or by a group that it has deleted, which then is no loss. */
static bool hand_progress_back(const struct round *round, const json_t *progress, struct error *err)
{
    for (size_t i = 0; i < json_array_size(progress); i++) {
        const json_t *item = json_array_get(progress, i);
        struct offset_key key = key_of(json_string_value(json_array_get(item, 0)));
        struct fields fields = {0};
        struct frame *answer = NULL;
        fields_add(&fields, SLICE("topic"), key.topic);
        fields_add(&fields, SLICE("consumerGroup"), key.group);
        fields_add(&fields, SLICE("queueId"), json_as_slice(json_array_get(item, 1)));
        fields_add_int(&fields, SLICE("commitOffset"), json_integer_value(json_array_get(item, 2)));
        if (!ask_master(round->broker, round->address, REQ_SET_CONSUMER_OFFSET, &fields, round->limit_ms, &answer,
                        err) &&
            !(err->kind == ERR_REFUSED && (err->code == RESP_TOPIC_NOT_EXIST || err->code == RESP_GROUP_NOT_EXIST)))
            return false;
        free(answer);
    }
    return true;
}

static bool take_table(const struct round *round, json_t *own, json_t *document, struct slice document_text,
                       struct error *err)
{
    struct broker *broker = round->broker;
    struct offset_memory *memory = round->offsets;
    json_t *master = json_object_get(document, TABLE_KEY), *queues;
    if (!round_enter(round, err))
        return false;
    const char *pair;
    json_object_foreach(own, pair, queues) {
        struct offset_key key = key_of(pair);
        if (!json_object_get(master, pair) && key.topic.len && key.group.len)
            offsets_remove(broker->offsets, key.topic, key.group);
    }
    bool ok = offsets_merge(broker->offsets, document, false, err) && offsets_save(broker->offsets, err);
    if (ok) {
        struct buffer text = {0};
        json_decref(memory->agreed);
        memory->agreed = json_deep_copy(master);
        keep_text(&memory->master_text, document_text);
        keep_text(&memory->own_text, render(broker, &text));
        buffer_free(&text);
    }
    round_leave(round);
    return ok;
}

static bool reconcile(const struct round *round, struct slice master_text, struct slice own_text, struct error *err)
{
    json_t *document = NULL, *own = NULL, *progress = must(json_array());
    bool ok = json_parse_object(master_text, &document, err) && json_parse_object(table_text(own_text), &own, err) &&
              (json_is_object(json_object_get(document, TABLE_KEY)) ||
               error_set(err, ERR_INVALID, "the answer has no " TABLE_KEY)) &&
              round_enter(round, err);
    if (ok) {
        find_progress(own, round->offsets->agreed, json_object_get(document, TABLE_KEY), progress);
        round_leave(round);
        ok = hand_progress_back(round, progress, err) && take_table(round, own, document, master_text, err);
    }
    json_decref(document);
    json_decref(own);
    json_decref(progress);
    return ok;
}

bool copy_offsets(const struct round *round, struct error *err)
{
    struct frame *answer;
    if (!ask_master(round->broker, round->address, REQ_ALL_CONSUMER_OFFSETS, NULL, round->limit_ms, &answer, err))
        return false;
    struct buffer text = {0};
    struct slice own_text = render(round->broker, &text);
    bool ok = round_enter(round, err);
    if (ok) {
        bool is_unchanged = slice_equal(table_text(answer->body), buffer_slice(&round->offsets->master_text)) &&
                            slice_equal(table_text(own_text), buffer_slice(&round->offsets->own_text));
        round_leave(round);
        ok = is_unchanged || reconcile(round, answer->body, own_text, err);
    }
    buffer_free(&text);
    free(answer);
    return ok;
}
