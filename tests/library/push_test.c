#include "tests/library/support.h"

static atomic_bool is_released;
static atomic_int running;

static rmq_consumer *start(rmq_listener_fn *listener, void *context)
{
    rmq_consumer *consumer = new_subscriber(RMQ_FILTER_TAGS, NULL);
    OK(rmq_consumer_start_push(consumer, listener, context));
    return consumer;
}

/* A bit for each queue of the topic that it reads. */
static unsigned assigned(rmq_consumer *consumer)
{
    rmq_queue_list *list;
    OK(rmq_consumer_assignment(consumer, &list));
    unsigned bits = 0;
    for (size_t i = 0; i < rmq_queue_list_count(list); i++)
        bits |= (unsigned)is_same_text(rmq_queue_list_items(list)[i].topic, topic) << rmq_queue_list_items(list)[i].id;
    rmq_queue_list_free(list);
    return bits;
}

static void each_message_comes_once_and_the_close_stores_the_offsets(void)
{
    set("persistConsumerOffsetInterval", "1000000");
    for (int id = 0; id < QUEUES; id++)
        fill(id, id * 500, 500);
    rmq_consumer *consumer = start(collect, NULL);
    AWAIT(inbox_count >= 2000);
    OK(rmq_consumer_close(consumer));
    EQUAL(inbox_count, 2000);
    static bool is_seen[2000];
    for (int i = 0; i < 2000; i++) {
        EXPECT(!is_seen[number_in(inbox[i])]);
        is_seen[number_in(inbox[i])] = true;
    }
    for (int id = 0; id < QUEUES; id++)
        EQUAL(stored_offset(id), 500);
}

static size_t stall_at_five(void *context, rmq_message *const *messages, size_t count)
{
    if (number_in(messages[0]) == 5)
        AWAIT(is_released);
    return collect(context, messages, count);
}

static void an_unfinished_message_holds_back_the_offset_and_bounds_the_span(void)
{
    fill(0, 0, 3000);
    set("persistConsumerOffsetInterval", "10");
    rmq_consumer *consumer = start(stall_at_five, NULL);
    AWAIT(inbox_count >= 2000);
    AWAIT(stored_offset(0) == 5);
    EXPECT(statistic(consumer, RMQ_STAT_RECEIVED_MESSAGES) <= 5 + 2000 + 32);
    is_released = true;
    AWAIT(stored_offset(0) == 3000);
    OK(rmq_consumer_close(consumer));
}

static size_t wait_for_company(void *consumer, rmq_message *const *messages, size_t count)
{
    EXPECT(++running <= 6);
    FAILS(rmq_consumer_close(consumer), RMQ_ERR_STATE, "its own consumer");
    AWAIT(is_released);
    usleep(50000); /* Gives a close that does not wait the time to show it. */
    running--;
    return collect(NULL, messages, count);
}

static void blocked_listeners_get_more_threads_and_the_close_waits_for_them(void)
{
    fill(0, 0, 100);
    set("consumeThreadMax", "6");
    rmq_consumer *consumer = new_subscriber(RMQ_FILTER_TAGS, NULL);
    OK(rmq_consumer_start_push(consumer, wait_for_company, consumer));
    AWAIT(running == 6);
    is_released = true;
    OK(rmq_consumer_close(consumer));
    EQUAL(running, 0);
    EQUAL(stored_offset(0), inbox_count);
}

static size_t refuse_from_three(void *context, rmq_message *const *messages, size_t count)
{
    size_t good = 0;
    while (good < count && (number_in(messages[good]) < 3 ||
                            (number_in(messages[good]) == 3 && rmq_message_retry_count(messages[good]))))
        good++;
    for (size_t i = good; i < count; i++)
        rmq_message_set_retry_level(messages[i], 1);
    return collect(context, messages, good);
}

static void expect_dead_letter(int number)
{
    char name[300];
    snprintf(name, sizeof name, "%%DLQ%%%s", topic);
    set("group", "dead_letter_readers");
    set("consumeOrderly", "false");
    rmq_consumer *consumer;
    OK(rmq_consumer_new(config, &consumer));
    OK(rmq_consumer_subscribe(consumer, name, RMQ_FILTER_TAGS, NULL));
    OK(rmq_consumer_start_pull(consumer));
    rmq_message *message = poll_one(consumer);
    EQUAL(number_in(message), number);
    rmq_message_free(message);
    OK(rmq_consumer_close(consumer));
}

static void the_rest_of_a_batch_is_retried_and_then_dead(void)
{
    fill(0, 0, 5);
    set("group", topic);
    set("consumeMessageBatchMaxSize", "5");
    set("maxReconsumeTimes", "2");
    rmq_consumer *consumer = start(refuse_from_three, NULL);
    AWAIT(inbox_count == 4);
    EQUAL(number_in(inbox[3]), 3);
    SAME(rmq_message_topic(inbox[3]), topic);
    EXPECT(strstr(rmq_message_queue(inbox[3])->topic, "%RETRY%"));
    AWAIT(stored_offset(0) == 5);
    expect_dead_letter(4);
    OK(rmq_consumer_close(consumer));
}

static size_t stumble(void *context, rmq_message *const *messages, size_t count)
{
    static atomic_int in_queue[QUEUES];
    atomic_int *here = &in_queue[rmq_message_queue(messages[0])->id];
    EQUAL(++*here, 1);
    size_t good = 0;
    while (good < count && number_in(messages[good]) != 20 &&
           (number_in(messages[good]) != 10 || rmq_message_retry_count(messages[good]) == 2))
        good++;
    collect(context, messages, good);
    --*here;
    return good;
}

static void an_orderly_listener_retries_in_place(void)
{
    fill(0, 0, 100);
    fill(1, 100, 100);
    set("group", topic);
    set("consumeOrderly", "true");
    set("consumeMessageBatchMaxSize", "3");
    set("suspendCurrentQueueTimeMillis", "20");
    set("maxReconsumeTimes", "3");
    rmq_consumer *consumer = start(stumble, NULL);
    AWAIT(inbox_count == 199);
    OK(rmq_consumer_close(consumer));
    int next[] = {0, 100};
    for (int i = 0; i < 199; i++) {
        int *expected = &next[rmq_message_queue(inbox[i])->id];
        *expected += *expected == 20;
        EQUAL(number_in(inbox[i]), (*expected)++);
    }
    EQUAL(stored_offset(0), 100);
    expect_dead_letter(20);
}

static void orderly_queues_take_turns(void)
{
    fill(0, 0, 50);
    fill(1, 50, 50);
    set("consumeOrderly", "true");
    set("consumeThreadMax", "1");
    rmq_consumer *consumer = new_subscriber(RMQ_FILTER_TAGS, NULL);
    OK(rmq_consumer_pause(consumer, NULL));
    OK(rmq_consumer_start_push(consumer, collect, NULL));
    AWAIT(statistic(consumer, RMQ_STAT_HELD_MESSAGES) == 100);
    OK(rmq_consumer_resume(consumer, NULL));
    AWAIT(inbox_count == 100);
    OK(rmq_consumer_close(consumer));
    for (int i = 1; i < 100; i++)
        EXPECT(rmq_message_queue(inbox[i])->id != rmq_message_queue(inbox[i - 1])->id);
}

static size_t stall_and_say_so(void *context, rmq_message *const *messages, size_t count)
{
    running = 1;
    return stall_at_five(context, messages, count);
}

static void an_orderly_queue_changes_hands_only_after_its_listener_returns(void)
{
    fill(0, 5, 20);
    set("consumeOrderly", "true");
    set("clientId", "b");
    rmq_consumer *old = start(stall_and_say_so, NULL);
    AWAIT(running);
    set("clientId", "a");
    rmq_consumer *new = start(collect, NULL);
    AWAIT(assigned(new) == 0x3 && assigned(old) == 0xC);
    fill(1, 100, 1);
    AWAIT(inbox_count > 0);
    is_released = true;
    AWAIT(inbox_count >= 21);
    OK(rmq_consumer_close(old));
    OK(rmq_consumer_close(new));
    EQUAL(inbox_count, 21);
    for (int i = 0; i < 21; i++)
        EQUAL(number_in(inbox[i]), i ? i + 4 : 100);
}

static void take_the_last(void *context, const rmq_queue *queues, size_t queue_count, const char *const *members,
                          size_t member_count, size_t self, bool *mine)
{
    (void)context, (void)queues, (void)member_count;
    mine[queue_count - 1] = is_same_text(members[self], "custom");
}

static void members_divide_the_queues_on_the_brokers_notice(void)
{
    set("rebalanceInterval", "1000000");
    set("allocateStrategy", "AVG_BY_CIRCLE");
    set("clientId", "a");
    rmq_consumer *first = start(collect, NULL);
    AWAIT(assigned(first) == 0xF);
    set("clientId", "b");
    rmq_consumer *second = start(collect, NULL);
    AWAIT(assigned(first) == 0x5 && assigned(second) == 0xA);
    OK(rmq_consumer_close(first));
    AWAIT(assigned(second) == 0xF);
    OK(rmq_consumer_unsubscribe(second, topic));
    EQUAL(assigned(second), 0);
    OK(rmq_consumer_subscribe(second, topic, RMQ_FILTER_TAGS, NULL));
    fill(2, 0, 1);
    AWAIT(inbox_count == 1);
    OK(rmq_consumer_close(second));
    set("clientId", "custom");
    rmq_config_set_allocator(config, take_the_last, NULL);
    first = start(collect, NULL);
    AWAIT(assigned(first) == 0x8);
    OK(rmq_consumer_close(first));
}

static void broadcasts_reach_all_and_resume_from_a_file(void)
{
    fill(0, 0, 10);
    set("messageModel", "BROADCASTING");
    set("offsetsFile", "one/offsets.json");
    rmq_consumer *first = start(collect, NULL), *second;
    FAILS(rmq_consumer_new(config, &second), RMQ_ERR_BUSY, "another consumer");
    set("offsetsFile", "two.json");
    second = start(collect, NULL);
    AWAIT(inbox_count == 20);
    OK(rmq_consumer_close(first));
    OK(rmq_consumer_close(second));
    fill(0, 10, 1);
    second = start(collect, NULL);
    AWAIT(inbox_count > 20);
    OK(rmq_consumer_close(second));
    EXPECT(inbox_count == 21 && number_in(inbox[20]) == 10);
    EQUAL(truncate("two.json", 20), 0);
    FAILS(rmq_consumer_new(config, &second), RMQ_ERR_DAMAGED, "two.json");
}

SCENARIOS(SCENARIO(each_message_comes_once_and_the_close_stores_the_offsets),
          SCENARIO(an_unfinished_message_holds_back_the_offset_and_bounds_the_span),
          SCENARIO(blocked_listeners_get_more_threads_and_the_close_waits_for_them),
          SCENARIO(the_rest_of_a_batch_is_retried_and_then_dead), SCENARIO(an_orderly_listener_retries_in_place),
          SCENARIO(orderly_queues_take_turns), SCENARIO(an_orderly_queue_changes_hands_only_after_its_listener_returns),
          SCENARIO(members_divide_the_queues_on_the_brokers_notice),
          SCENARIO(broadcasts_reach_all_and_resume_from_a_file))
