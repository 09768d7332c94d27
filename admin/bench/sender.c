#include "admin/bench/sender.h"

#include "admin/bench/send_frame.h"
#include "common/base/memory.h"
#include "remoting/codes.h"
#include "remoting/protocol/delivery.h"

struct sender {
    struct trial *trial;
    struct send_frames frames;
    struct buffer unsigned_send;
    /* A ring with one entry for each request that a connection still has room for. */
    struct link **credits;
    size_t first_credit, credit_count, credit_capacity;
};

static void add_credit(struct sender *sender, struct link *link)
{
    sender->credits[(sender->first_credit + sender->credit_count++) % sender->credit_capacity] = link;
}

static struct link *take_credit(struct sender *sender)
{
    struct link *link = sender->credits[sender->first_credit];
    sender->first_credit = (sender->first_credit + 1) % sender->credit_capacity;
    sender->credit_count--;
    return link;
}

static void commit_transaction(struct trial *trial, struct link *link, const struct frame *answer, int64_t queue_offset)
{
    struct slice unique_key = frame_field(answer, SLICE("transactionId"));
    struct end_transaction_header header = {.producer_group = SEND_PRODUCER_GROUP,
                                            .topic = trial->plan.topic,
                                            .message_id = unique_key,
                                            .transaction_id = unique_key,
                                            .queue_offset = queue_offset,
                                            .decision = SYS_TRANSACTION_COMMIT};
    if (!offset_id_decode(frame_field(answer, SLICE("msgId")), &(struct host){0}, &header.log_offset)) {
        load_fail(&trial->load, "the answer to a half message has a malformed msgId");
        return;
    }
    struct fields fields;
    fields.count = 0;
    header_encode(&end_transaction_header_type, &header, &fields);
    link_send(link, frame_of(REQ_END_TRANSACTION, &fields, SLICE("")), NULL, NULL, 0);
}

static bool check_send_answer(struct trial *trial, struct link *link, const struct frame *answer)
{
    int64_t queue_offset;
    if (frame_field(answer, SLICE("msgId")).len == 0 ||
        !text_to_int(frame_field(answer, SLICE("queueOffset")), &queue_offset))
        return load_fail(&trial->load, "the answer to a send lacks msgId or queueOffset");
    if (trial->plan.kind == KIND_TRANSACTION)
        commit_transaction(trial, link, answer, queue_offset);
    return true;
}

static bool check_route_answer(struct trial *trial, const struct frame *answer)
{
    struct slice wanted = SLICE("\"queueDatas\"");
    return (answer->body.len > 0 && memmem(answer->body.data, answer->body.len, wanted.data, wanted.len)) ||
           load_fail(&trial->load, "the answer to a route query lists no queues");
}

static void on_answer(void *context, struct link *link, const struct frame *answer, int64_t started_ns)
{
    struct sender *sender = context;
    struct trial *trial = sender->trial;
    bool is_route = trial->plan.workload == WORKLOAD_ROUTE, awaits_receipt = trial->plan.workload == WORKLOAD_DELIVER;
    trial->in_flight--;
    trial->progress_ns = trial->load.now_ns;
    if (answer->code != RESP_SUCCESS) {
        trial_count_refusal(trial, is_route ? "route query" : "send", answer);
        trial->undelivered -= awaits_receipt;
    } else if (is_route ? check_route_answer(trial, answer) : check_send_answer(trial, link, answer)) {
        histogram_add(&trial->recent.answers, trial->load.now_ns - started_ns);
        trial->recent.done += !awaits_receipt;
    }
    add_credit(sender, link);
    sender_fill(sender);
}

/* A signature covers the fields as they read once unescaped, so the patched frame is decoded for it. */
static void send_signed(struct sender *sender, struct link *link, const struct stamp *stamp)
{
    struct buffer *bytes = &sender->unsigned_send;
    bytes->len = 0;
    send_frame_add(&sender->frames, stamp, OPAQUE_FIRST, bytes);
    struct frame_field room[FRAME_FIELDS_MAX];
    struct frame request;
    struct error err;
    bool decoded = frame_decode(bytes->data, bytes->len, room, &request, &err);
    ASSERT(decoded);
    link_send(link, request, on_answer, sender, stamp->started_ns);
}

static void begin_request(struct sender *sender, struct link *link, int64_t started_ns)
{
    struct trial *trial = sender->trial;
    struct stamp stamp = {trial->id, trial->begun, started_ns};
    if (trial->plan.workload == WORKLOAD_ROUTE) {
        struct frame_field topic = {SLICE("topic"), trial->plan.topic};
        struct frame request = {.code = REQ_ROUTE, .fields = &topic, .field_count = 1};
        link_send(link, request, on_answer, sender, started_ns);
    } else if (trial->load.access.credentials->access_key.len > 0) {
        send_signed(sender, link, &stamp);
    } else {
        send_frame_add(&sender->frames, &stamp, link_expect(link, on_answer, sender, started_ns), link_output(link));
    }
    trial->in_flight++;
    trial->undelivered += trial->plan.workload == WORKLOAD_DELIVER;
    trial->ending = ++trial->begun == trial->plan.count;
}

static int64_t intended_ns(const struct trial *trial)
{
    int64_t burst_start = trial->begun - trial->begun % trial->plan.burst;
    return trial->start_ns + (int64_t)((double)burst_start * NS_PER_SECOND / (double)trial->plan.rate);
}

int64_t sender_fill(struct sender *sender)
{
    struct trial *trial = sender->trial;
    const struct plan *plan = &trial->plan;
    while (sender->credit_count > 0 && !trial->ending && (!plan->ahead || trial->undelivered < plan->ahead)) {
        /* At a fixed rate, a request that a stall holds back is timed from when it should have gone. */
        int64_t started_ns = plan->rate ? intended_ns(trial) : trial->load.now_ns;
        if (started_ns > trial->load.now_ns)
            return started_ns;
        begin_request(sender, take_credit(sender), started_ns);
    }
    return INT64_MAX;
}

struct sender *sender_create(struct trial *trial)
{
    const struct plan *plan = &trial->plan;
    struct sender *sender = must_alloc(sizeof *sender);
    sender->trial = trial;
    sender->credit_capacity = (size_t)(plan->connections * plan->window);
    sender->credits = must_alloc(sender->credit_capacity * sizeof(struct link *));
    for (int64_t i = 0; i < plan->connections; i++) {
        struct link *link = link_open(&trial->load, (size_t)plan->window);
        for (int64_t j = 0; link && j < plan->window; j++)
            add_credit(sender, link);
    }
    if (plan->workload != WORKLOAD_ROUTE && !trial->load.failed &&
        trial_ensure_topic(trial, sender->credits[0], plan->topic, plan->queues))
        send_frames_init(&sender->frames, trial);
    return sender;
}

void sender_free(struct sender *sender)
{
    if (!sender)
        return;
    send_frames_free(&sender->frames);
    buffer_free(&sender->unsigned_send);
    free(sender->credits);
    free(sender);
}
