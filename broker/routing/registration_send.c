/* The sender: decides what each name server is to get next, sends it, and takes the answer. */
#include "broker/routing/registration_private.h"
#include "common/base/memory.h"
#include "common/message/hash.h"
#include "common/system/clock.h"
#include "common/system/log.h"

enum {
    RETRY_DELAY_MIN_MS = 50,
    RETRY_DELAY_MAX_MS = 1000,
    PERIOD_MAX_MS = 60000,
    SILENCE_MS = 120000,
    PLAIN_TOPICS_MAX = 2000
};

static int64_t period_ms(const struct registration *registration)
{
    return MIN(registration->config->period_ms, PERIOD_MAX_MS);
}

/* Answers */

static void note_success(struct name_server_link *link, const struct frame *answer)
{
    bool registers = link->sent_kind != MESSAGE_LEAVE;
    if (registers && link->retry_delay_ms)
        log_info("registered with the name server %s", link->address);
    link->registered = registers;
    link->accepted_serial = link->sent_serial;
    link->retry_delay_ms = link->retry_ms = 0;
    if (registers) {
        free(link->answer);
        link->answer = must(frame_copy(answer));
    }
}

static void note_failure(struct name_server_link *link, const struct error *err)
{
    link->registered = false;
    link->needs_whole = true;
    if (link->sent_kind == MESSAGE_CHANGES && err->kind == ERR_REFUSED)
        return; /* The name server has restarted, and wants all topics. */
    if (!link->retry_delay_ms && !link->registration->identity.withdrawn)
        log_warn("cannot register with the name server %s, and will keep trying: %s", link->address, err->text);
    link->retry_delay_ms = MIN(MAX(2 * link->retry_delay_ms, RETRY_DELAY_MIN_MS), RETRY_DELAY_MAX_MS);
    link->retry_ms = clock_monotonic_ms() + link->retry_delay_ms;
}

static void on_done(void *context, const struct frame *answer, const struct error *err)
{
    struct name_server_link *link = context;
    struct registration *registration = link->registration;
    struct error refusal;
    pthread_mutex_lock(&registration->lock);
    link->busy = false;
    if (link->dropped)
        free(link);
    else if (answer && answer_check(answer, &refusal))
        note_success(link, answer);
    else
        note_failure(link, answer ? &refusal : err);
    pthread_cond_broadcast(&registration->progressed);
    pthread_mutex_unlock(&registration->lock);
    chore_wake_by(&registration->sender, 0);
}

static void pass_answer_on(struct registration *registration, struct name_server_link *link)
{
    pthread_mutex_lock(&registration->lock);
    struct frame *frame = link->answer;
    link->answer = NULL;
    pthread_mutex_unlock(&registration->lock);
    if (frame && registration->hooks.on_answer) {
        json_t *body = NULL;
        struct error err;
        if (frame->body.len > 0 && !json_parse_object(frame->body, &body, &err))
            log_warn("ignoring the order topics of the name server %s: %s", link->address, err.text);
        const json_t *table = json_object_get(body, "table");
        struct registration_answer answer = {.master_address = frame_field(frame, SLICE("masterAddr")),
                                             .master_ha_address = frame_field(frame, SLICE("haServerAddr")),
                                             .order_topics = json_is_object(table) ? table : NULL};
        registration->hooks.on_answer(registration->hooks.context, &answer);
        json_decref(body);
    }
    free(frame);
}

/* Requests */

/* `topics` is NULL to leave. The frame borrows from all the arguments. */
static struct frame frame_for(const struct identity_copy *identity, const struct encoded_topics *topics, bool is_whole,
                              struct fields *fields)
{
    struct register_header header = {.cluster = slice_of(identity->cluster),
                                     .name = slice_of(identity->name),
                                     .address = slice_of(identity->address),
                                     .ha_address = slice_of(identity->ha_address),
                                     .id = identity->id,
                                     .silence_ms_max = SILENCE_MS};
    if (topics) {
        header.body_crc = (int32_t)topics->crc;
        header.compressed = topics->compressed;
        header.scope = is_whole ? REGISTER_ALL_TOPICS : REGISTER_CHANGED_TOPICS;
    }
    header_encode(&register_header_type, &header, fields);
    /* Without this field, Java takes no topics from a slave whose master is absent. */
    fields_add_bool(fields, SLICE("enableActingMaster"), false);
    return topics ? frame_of(REQ_REGISTER_BROKER, fields, buffer_slice(&topics->bytes))
                  : frame_of(REQ_UNREGISTER_BROKER, fields, SLICE(""));
}

static void encode_and_free(struct register_body *body, struct encoded_topics *out)
{
    buffer_free(&out->bytes);
    out->compressed = body->count > PLAIN_TOPICS_MAX;
    register_body_encode(body, out->compressed, &out->bytes);
    must_succeed(!out->bytes.failed);
    out->crc = crc32_masked(buffer_slice(&out->bytes));
    register_body_free(body);
}

/* Returns when the link is next due. If that is not after `now_ms`, `kind` is what to send. */
static int64_t plan(const struct registration *registration, const struct name_server_link *link, int64_t now_ms,
                    enum message_kind *kind)
{
    bool behind = link->accepted_serial < registration->serial;
    *kind = registration->identity.withdrawn ? MESSAGE_LEAVE : MESSAGE_WHOLE;
    if (link->busy)
        return DEADLINE_NEVER;
    if (*kind == MESSAGE_LEAVE)
        return behind ? link->retry_ms : DEADLINE_NEVER;
    if (link->needs_whole || (behind && registration->config->always_whole))
        return link->retry_ms;
    /* Changes go first: all topics under a new version would undo a wiped write permission. */
    if (behind && now_ms < link->whole_due_ms + PERIOD_MAX_MS)
        *kind = MESSAGE_CHANGES;
    return behind ? now_ms : link->whole_due_ms;
}

/* Is called with the lock, and releases it. */
static void send_message(struct registration *registration, struct name_server_link *link, enum message_kind kind,
                         int64_t now_ms)
{
    struct identity_copy identity = registration->identity;
    struct register_body body = {0};
    bool encodes = kind == MESSAGE_CHANGES || (kind == MESSAGE_WHOLE && !registration->whole_is_current);
    if (encodes) {
        topic_changes_since(&registration->topics, kind == MESSAGE_WHOLE ? 0 : link->accepted_serial,
                            identity.permission, &body);
        body.version = (struct data_version){registration->serial, identity.state_version, registration->changed_at_ms};
    }
    if (kind == MESSAGE_WHOLE) {
        registration->whole_is_current = true;
        link->needs_whole = false;
        link->whole_due_ms = now_ms + period_ms(registration);
    }
    link->busy = true;
    link->sent_kind = kind;
    link->sent_serial = registration->serial;
    link->sent_ms = now_ms;
    pthread_cond_broadcast(&registration->progressed);
    pthread_mutex_unlock(&registration->lock);

    struct encoded_topics changes = {0}, *topics = kind == MESSAGE_WHOLE ? &registration->whole : &changes;
    if (encodes)
        encode_and_free(&body, topics);
    struct fields fields = {0};
    struct frame request = frame_for(&identity, kind == MESSAGE_LEAVE ? NULL : topics, kind == MESSAGE_WHOLE, &fields);
    struct error err;
    if (!call_async(registration->endpoint, TO_ADDRESS(link->address), &request, registration->config->timeout_ms,
                    on_done, link, &err))
        on_done(link, NULL, &err);
    buffer_free(&changes.bytes);
}

/* The list */

static struct name_server_link *take_or_make_link(struct registration *registration, const char *address)
{
    for (size_t i = 0; i < registration->link_count; i++) {
        struct name_server_link *link = registration->links[i];
        if (strcmp(link->address, address) == 0) {
            registration->links[i] = registration->links[--registration->link_count];
            return link;
        }
    }
    struct name_server_link *link = must_alloc(sizeof *link);
    *link = (struct name_server_link){.registration = registration, .needs_whole = true};
    memcpy(link->address, address, sizeof link->address);
    return link;
}

/* Gives the addresses of the name servers that have to be left. */
static void match_wanted_list(struct registration *registration, struct name_server_list *left)
{
    struct name_server_link *kept[NAME_SERVERS_MAX] = {0};
    for (size_t i = 0; i < registration->wanted.count; i++)
        kept[i] = take_or_make_link(registration, registration->wanted.addresses[i]);
    for (size_t i = 0; i < registration->link_count; i++) {
        struct name_server_link *link = registration->links[i];
        memcpy(left->addresses[left->count++], link->address, sizeof link->address);
        free(link->answer);
        link->dropped = true;
        if (!link->busy)
            free(link);
    }
    memcpy(registration->links, kept, sizeof kept);
    registration->link_count = registration->wanted.count;
    registration->wanted_changed = false;
    pthread_cond_broadcast(&registration->progressed);
}

static void update_links(struct registration *registration)
{
    struct name_server_list left;
    left.count = 0;
    pthread_mutex_lock(&registration->lock);
    struct identity_copy identity = registration->identity;
    if (registration->wanted_changed)
        match_wanted_list(registration, &left);
    pthread_mutex_unlock(&registration->lock);

    for (size_t i = 0; i < left.count; i++) {
        struct fields fields = {0};
        struct frame request = frame_for(&identity, NULL, false, &fields);
        struct error err;
        log_info("leaving the name server %s, which is no longer listed", left.addresses[i]);
        if (!call_one_way(registration->endpoint, TO_ADDRESS(left.addresses[i]), &request, &err))
            log_debug("cannot tell %s, which will notice the silence: %s", left.addresses[i], err.text);
    }
}

int64_t registration_send(void *context)
{
    struct registration *registration = context;
    int64_t next_ms = DEADLINE_NEVER;
    update_links(registration);
    for (size_t i = 0; i < registration->link_count; i++) {
        struct name_server_link *link = registration->links[i];
        pass_answer_on(registration, link);
        enum message_kind kind;
        int64_t now_ms = clock_monotonic_ms();
        pthread_mutex_lock(&registration->lock);
        int64_t due_ms = plan(registration, link, now_ms, &kind);
        if (due_ms <= now_ms) {
            send_message(registration, link, kind, now_ms);
            continue;
        }
        pthread_mutex_unlock(&registration->lock);
        next_ms = MIN(next_ms, due_ms);
    }
    return next_ms;
}
