#include "tests/library/support.h"

static rmq_consumer *start_reader(void)
{
    rmq_consumer *consumer = new_subscriber(RMQ_FILTER_TAGS, NULL);
    OK(rmq_consumer_start_pull(consumer));
    return consumer;
}

static void send_once(const rmq_message *message, rmq_receipt **receipt)
{
    rmq_producer *producer = open_producer();
    OK(rmq_producer_send(producer, message, receipt));
    OK(rmq_producer_close(producer));
}

static rmq_message *receive_once(void)
{
    rmq_consumer *consumer = start_reader();
    rmq_message *message = poll_one(consumer);
    OK(rmq_consumer_close(consumer));
    return message;
}

static void a_message_arrives_whole(void)
{
    rmq_message *sent = new_message("");
    OK(rmq_message_set_body(sent, "a\0b", 3));
    OK(rmq_message_set_tag(sent, "TagA"));
    OK(rmq_message_set_keys(sent, "k1 k2"));
    OK(rmq_message_set_property(sent, "note", "\"é\\订单\""));
    OK(rmq_message_set_queue(sent, "broker-a", 2));
    rmq_message_set_flag(sent, -7);
    rmq_receipt *receipt;
    int64_t before_ms = clock_wall_ms();
    send_once(sent, &receipt);
    rmq_message *got = receive_once();
    char text[RMQ_TEXT_SIZE];
    EXPECT(rmq_message_body_size(got) == 3 && memcmp(rmq_message_body(got), "a\0b", 4) == 0);
    SAME(rmq_message_topic(got), topic);
    SAME(rmq_message_tag(got), "TagA");
    SAME(rmq_message_keys(got), "k1 k2");
    SAME(rmq_message_property(got, "note"), "\"é\\订单\"");
    SAME(rmq_message_id(got), rmq_receipt_id(receipt));
    SAME(rmq_message_offset_id(got, text), rmq_receipt_offset_id(receipt));
    SAME(rmq_message_queue(got)->broker, rmq_receipt_queue(receipt)->broker);
    EXPECT(strncmp(rmq_message_store_host(got, text), "127.0.0.1:", 10) == 0);
    EQUAL(rmq_message_flag(got), -7);
    EQUAL(rmq_message_queue(got)->id, 2);
    EQUAL(rmq_receipt_queue(receipt)->id, 2);
    EXPECT(rmq_message_born_time(got) >= before_ms && rmq_message_store_time(got) >= before_ms);
    EXPECT(!rmq_receipt_recall_handle(receipt) && !rmq_message_id(sent));
    rmq_receipt_free(receipt);
    send_once(got, &receipt);
    EXPECT(!is_same_text(rmq_receipt_id(receipt), rmq_message_id(got)));
    rmq_receipt_free(receipt);
    rmq_message_free(got);
    rmq_message_free(sent);
}

static atomic_int by_queue[QUEUES];

static void count_by_queue(void *context, const rmq_receipt *receipt, const rmq_error *error)
{
    EXPECT(!error);
    by_queue[rmq_receipt_queue(receipt)->id]++;
    if (context) {
        FAILS(rmq_producer_flush(context, 0), RMQ_ERR_STATE, "network thread");
        FAILS(rmq_producer_close(context), RMQ_ERR_STATE, "network thread");
    }
}

static void sends_go_round_and_each_callback_runs_once(void)
{
    set("pendingSendsMax", "50");
    set("pendingWaitMillis", "-1");
    rmq_producer *producer = open_producer();
    rmq_message *message = new_message("x");
    for (int i = 0; i < 400; i++) {
        OK(rmq_producer_send_async(producer, message, count_by_queue, i == 0 ? producer : NULL));
        EXPECT(rmq_client_statistic(rmq_producer_client(producer), RMQ_STAT_PENDING_SENDS) <= 50);
    }
    OK(rmq_producer_flush(producer, -1));
    EQUAL(by_queue[0], 100);
    EQUAL(rmq_client_statistic(rmq_producer_client(producer), RMQ_STAT_SENT_MESSAGES), 400);
    for (int i = 0; i < 400; i++)
        OK(rmq_producer_send_async(producer, message, count_by_queue, NULL));
    OK(rmq_producer_close(producer));
    for (int i = 0; i < QUEUES; i++)
        EQUAL(by_queue[i], 200);
    rmq_message_free(message);
}

static void a_one_way_send_leaves_before_the_close(void)
{
    rmq_producer *producer = open_producer();
    rmq_message *message = new_message("7");
    OK(rmq_producer_send_one_way(producer, message));
    OK(rmq_producer_close(producer));
    rmq_message_free(message);
    EQUAL(number_in(message = receive_once()), 7);
    rmq_message_free(message);
}

static void large_bodies_travel_compressed(void)
{
    static char body[100000];
    static const struct {
        const char *name;
        size_t bytes;
        int64_t flag;
    } cases[] = {{"ZLIB", 4096, 0},
                 {"ZLIB", 4097, 0x301},
                 {"LZ4", sizeof body, 0x101},
                 {"ZSTD", sizeof body, 0x201},
                 {"NONE", sizeof body, 0}};
    for (size_t i = 0; i < sizeof body; i++)
        body[i] = (char)(i % 251);
    rmq_consumer *consumer = start_reader();
    for (size_t i = 0; i < sizeof cases / sizeof cases[0]; i++) {
        set("compressType", cases[i].name);
        rmq_message *message = new_message("");
        OK(rmq_message_set_body(message, body, cases[i].bytes));
        send_once(message, NULL);
        rmq_message_free(message);
        message = poll_one(consumer);
        EQUAL(rmq_message_detail(message, RMQ_DETAIL_SYSTEM_FLAG), cases[i].flag);
        EQUAL(rmq_message_body_size(message), cases[i].bytes);
        EXPECT(memcmp(rmq_message_body(message), body, cases[i].bytes) == 0);
        rmq_message_free(message);
    }
    OK(rmq_consumer_close(consumer));
}

static size_t choose(void *index, const rmq_message *message, const rmq_queue *queues, size_t count)
{
    EXPECT(count == QUEUES && is_same_text(queues[0].topic, rmq_message_topic(message)));
    return *(size_t *)index;
}

static void ordered_sends_keep_their_queue_and_order(void)
{
    rmq_producer *producer = open_producer();
    rmq_message *message = new_message("");
    OK(rmq_message_set_sharding_key(message, "TagA")); /* Its hash is 2598919. */
    for (int i = 0; i < 200; i++) {
        char body[16];
        OK(rmq_message_set_body(message, body, (size_t)snprintf(body, sizeof body, "%d", i)));
        OK(rmq_producer_send_async(producer, message, count_by_queue, NULL));
    }
    OK(rmq_producer_flush(producer, -1));
    EQUAL(by_queue[2598919 % QUEUES], 200);
    rmq_consumer *consumer = start_reader();
    for (int i = 0; i < 200; i++) {
        rmq_message *got = poll_one(consumer);
        EQUAL(number_in(got), i);
        rmq_message_free(got);
    }
    OK(rmq_consumer_close(consumer));
    size_t index = 1;
    rmq_message_set_selector(message, choose, &index);
    OK(rmq_producer_send_async(producer, message, count_by_queue, NULL));
    OK(rmq_producer_flush(producer, -1));
    EQUAL(by_queue[1], 1);
    index = QUEUES;
    FAILS(rmq_producer_send(producer, message, NULL), RMQ_ERR_INVALID, "chose queue 4 of 4");
    OK(rmq_message_set_queue(message, "nobody", 0));
    FAILS(rmq_producer_send(producer, message, NULL), RMQ_ERR_UNAVAILABLE, "no master named nobody");
    OK(rmq_producer_close(producer));
    rmq_message_free(message);
}

static void illegal_sends_are_refused_with_the_reason(void)
{
    set("maxMessageSize", "200");
    rmq_producer *producer = open_producer();
    rmq_message *first = new_message(""), *second = new_message("2");
    const rmq_message *batch[] = {first, second};
    FAILS(rmq_producer_send(producer, first, NULL), RMQ_ERR_INVALID, "empty");
    OK(rmq_message_set_body(first, (char[201]){0}, 201));
    FAILS(rmq_producer_send_one_way(producer, first), RMQ_ERR_TOO_LARGE, "maxMessageSize allows 200");
    OK(rmq_message_set_body(first, (char[100]){0}, 100));
    FAILS(rmq_producer_send_batch(producer, batch, 2, NULL), RMQ_ERR_TOO_LARGE, "the batch has");
    FAILS(rmq_producer_send_batch(producer, batch, 0, NULL), RMQ_ERR_INVALID, "empty");
    OK(rmq_message_set_delay_level(second, 1));
    FAILS(rmq_producer_send_batch(producer, batch, 2, NULL), RMQ_ERR_INVALID, "cannot be delayed");
    OK(rmq_message_set_topic(second, "Other"));
    FAILS(rmq_producer_send_batch(producer, batch, 2, NULL), RMQ_ERR_INVALID, "one topic");
    FAILS(rmq_producer_send(producer, NULL, NULL), RMQ_ERR_INVALID, "message is NULL");
    FAILS(rmq_producer_recall(producer, topic, "junk"), RMQ_ERR_INVALID, "no recall handle");
    OK(rmq_message_set_queue(first, "broker-a", 99));
    rmq_error *error = rmq_producer_send(producer, first, NULL);
    EXPECT(rmq_error_response_code(error) == 29 && !rmq_error_is_retriable(error) &&
           !rmq_error_is_outcome_unknown(error));
    rmq_error_free(error);
    OK(rmq_producer_close(producer));
    rmq_message_free(first);
    rmq_message_free(second);
}

static void a_namespace_is_added_and_removed_and_a_send_creates_the_topic(void)
{
    set("namespace", "shop");
    rmq_client *client;
    rmq_queue_list *list;
    OK(rmq_client_open(config, &client));
    FAILS(rmq_client_queues(client, topic, RMQ_READABLE, &list), RMQ_ERR_NOT_FOUND, "shop%");
    rmq_consumer *consumer = start_reader();
    rmq_message *message = new_message("x");
    send_once(message, NULL);
    rmq_message_free(message);
    message = poll_one(consumer);
    SAME(rmq_message_topic(message), topic);
    SAME(rmq_message_property(message, "INSTANCE_ID"), "shop");
    OK(rmq_client_queues(client, topic, RMQ_WRITABLE, &list));
    EQUAL(rmq_queue_list_count(list), QUEUES);
    SAME(rmq_queue_list_items(list)[3].topic, topic);
    rmq_queue_list_free(list);
    rmq_message_free(message);
    OK(rmq_consumer_close(consumer));
    rmq_client_close(client);
}

static void delayed_messages_wait_and_a_timer_can_be_recalled(void)
{
    rmq_producer *producer = open_producer();
    rmq_message *message = new_message("1");
    rmq_receipt *receipt;
    int64_t start_ms = clock_wall_ms();
    OK(rmq_message_set_delivery_time(message, start_ms + 7000));
    OK(rmq_producer_send(producer, message, &receipt));
    OK(rmq_producer_recall(producer, topic, rmq_receipt_recall_handle(receipt)));
    OK(rmq_message_set_body(message, "2", 1));
    OK(rmq_message_set_delay_level(message, 1));
    OK(rmq_producer_send(producer, message, NULL));
    OK(rmq_message_set_body(message, "3", 1));
    OK(rmq_message_set_delay_ms(message, 8000));
    OK(rmq_producer_send(producer, message, NULL));
    rmq_consumer *consumer = start_reader();
    for (int i = 0; i < 2; i++) {
        rmq_message *got = poll_one(consumer);
        EXPECT(number_in(got) != 1 && clock_wall_ms() >= start_ms + (number_in(got) == 2 ? 900 : 6900));
        rmq_message_free(got);
    }
    OK(rmq_consumer_close(consumer));
    OK(rmq_producer_close(producer));
    rmq_receipt_free(receipt);
    rmq_message_free(message);
}

/* A body is two digits: the decision at once, and the one when the broker asks. */
static rmq_decision decide(void *digit, const rmq_message *message)
{
    collect(NULL, (rmq_message *const *)&message, 1);
    return (rmq_decision)(((const char *)rmq_message_body(message))[*(int *)digit] - '0');
}

static void only_committed_transactions_are_delivered(void)
{
    static int now = 0, later = 1;
    rmq_config_set_transaction_check(config, decide, &later);
    rmq_producer *producer = open_producer();
    OK(rmq_producer_prepare(producer, topic));
    static const char *const bodies[] = {"22", "02", "11", "01"};
    for (int i = 0; i < 4; i++) {
        rmq_message *message = new_message(bodies[i]);
        rmq_receipt *receipt;
        OK(rmq_message_set_queue(message, "broker-a", 0));
        size_t place = inbox_count;
        OK(rmq_producer_send_transaction(producer, message, decide, &now, &receipt));
        while (place < inbox_count && !is_same_text(rmq_message_id(inbox[place]), rmq_receipt_id(receipt)))
            place++;
        EXPECT(place < inbox_count);
        rmq_receipt_free(receipt);
        rmq_message_free(message);
    }
    rmq_consumer *consumer = start_reader();
    for (bool has_direct = false, has_checked = false; !has_direct || !has_checked;) {
        rmq_message *got = poll_one(consumer);
        EXPECT(number_in(got) == 11 || number_in(got) == 1);
        *(number_in(got) == 11 ? &has_direct : &has_checked) = true;
        rmq_message_free(got);
    }
    OK(rmq_consumer_close(consumer));
    OK(rmq_producer_close(producer));
}

static size_t reply(void *producer, rmq_message *const *messages, size_t count)
{
    rmq_message *answer;
    if (number_in(messages[0]) == 0)
        return count;
    OK(rmq_message_new_reply(messages[0], &answer));
    OK(rmq_message_set_body(answer, "42", 2));
    OK(rmq_producer_send(producer, answer, NULL));
    rmq_message_free(answer);
    return count;
}

static void a_request_gets_its_reply(void)
{
    rmq_producer *asker = open_producer(), *answerer = open_producer();
    rmq_consumer *consumer = new_subscriber(RMQ_FILTER_TAGS, NULL);
    OK(rmq_consumer_start_push(consumer, reply, answerer));
    rmq_message *request = new_message("1"), *answer;
    FAILS(rmq_message_new_reply(request, &answer), RMQ_ERR_INVALID, "no received request");
    OK(rmq_producer_request(asker, request, DEADLINE_MS, &answer));
    EQUAL(number_in(answer), 42);
    rmq_message_free(answer);
    OK(rmq_message_set_body(request, "0", 1));
    FAILS(rmq_producer_request(asker, request, 200, &answer), RMQ_ERR_TIMEOUT, "");
    rmq_message_free(request);
    OK(rmq_consumer_close(consumer));
    OK(rmq_producer_close(asker));
    OK(rmq_producer_close(answerer));
}

static void add_trace(void *context, rmq_message *message)
{
    (void)context;
    OK(rmq_message_set_property(message, "trace", rmq_message_id(message)));
}

static void note_sent(void *calls, const rmq_message *message, const rmq_receipt *receipt, const rmq_error *error)
{
    EXPECT(error ? !receipt : is_same_text(rmq_receipt_id(receipt), rmq_message_id(message)));
    *(int *)calls += error ? 10 : 1;
}

static void note_arrival(void *calls, const rmq_message *message)
{
    *(int *)calls += 100 * is_same_text(rmq_message_property(message, "trace"), rmq_message_id(message));
}

static void note_consumed(void *calls, const rmq_message *message, bool consumed)
{
    *(int *)calls += 1000 * (consumed && number_in(message) == 5);
}

static void hooks_see_each_message(void)
{
    int calls = 0;
    rmq_config_set_send_hooks(config, add_trace, note_sent, &calls);
    rmq_config_set_consume_hooks(config, note_arrival, note_consumed, &calls);
    rmq_message *message = new_message("5"), *empty = new_message("");
    send_once(message, NULL);
    EXPECT(!rmq_message_property(message, "trace"));
    rmq_producer *producer = open_producer();
    FAILS(rmq_producer_send(producer, empty, NULL), RMQ_ERR_INVALID, "empty");
    OK(rmq_producer_close(producer));
    rmq_consumer *consumer = new_subscriber(RMQ_FILTER_TAGS, NULL);
    OK(rmq_consumer_start_push(consumer, collect, NULL));
    AWAIT(inbox_count == 1);
    OK(rmq_consumer_close(consumer));
    EQUAL(calls, 1111);
    rmq_message_free(message);
    rmq_message_free(empty);
}

SCENARIOS(SCENARIO(a_message_arrives_whole), SCENARIO(sends_go_round_and_each_callback_runs_once),
          SCENARIO(a_one_way_send_leaves_before_the_close), SCENARIO(large_bodies_travel_compressed),
          SCENARIO(ordered_sends_keep_their_queue_and_order), SCENARIO(illegal_sends_are_refused_with_the_reason),
          SCENARIO(a_namespace_is_added_and_removed_and_a_send_creates_the_topic),
          SCENARIO(delayed_messages_wait_and_a_timer_can_be_recalled),
          SCENARIO(only_committed_transactions_are_delivered), SCENARIO(a_request_gets_its_reply),
          SCENARIO(hooks_see_each_message))
