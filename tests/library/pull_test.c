#include <poll.h>

#include "tests/library/support.h"

static rmq_consumer *start_assigned(int32_t first, size_t count, rmq_filter filter, const char *expression)
{
    rmq_consumer *consumer;
    OK(rmq_consumer_new(config, &consumer));
    OK(rmq_consumer_assign(consumer, queue(first), count, filter, expression));
    OK(rmq_consumer_start_pull(consumer));
    return consumer;
}

static int next_number(rmq_consumer *consumer)
{
    rmq_message *message = poll_one(consumer);
    int number = number_in(message);
    rmq_message_free(message);
    return number;
}

static bool is_readable(rmq_consumer *consumer, int timeout_ms)
{
    return poll(&(struct pollfd){rmq_consumer_fd(consumer), POLLIN, 0}, 1, timeout_ms) == 1;
}

static void seeking_pausing_and_the_descriptor_agree(void)
{
    fill(0, 0, 100);
    rmq_consumer *consumer = start_assigned(0, 2, RMQ_FILTER_TAGS, NULL);
    EXPECT(is_readable(consumer, DEADLINE_MS));
    EQUAL(next_number(consumer), 0);
    OK(rmq_consumer_seek(consumer, queue(0), 99));
    EQUAL(next_number(consumer), 99);
    EXPECT(!is_readable(consumer, 0));
    OK(rmq_consumer_seek(consumer, queue(0), 10)); /* Past a parked pull. */
    EQUAL(next_number(consumer), 10);
    OK(rmq_consumer_pause(consumer, queue(0)));
    EXPECT(!is_readable(consumer, 0));
    fill(1, 500, 1);
    EQUAL(next_number(consumer), 500);
    OK(rmq_consumer_resume(consumer, queue(0)));
    EXPECT(is_readable(consumer, 0));
    OK(rmq_consumer_pause(consumer, NULL));
    rmq_message *message;
    size_t count;
    OK(rmq_consumer_poll(consumer, 20, &message, 1, &count));
    EQUAL(count, 0);
    OK(rmq_consumer_resume(consumer, NULL));
    OK(rmq_consumer_assign(consumer, queue(0), 1, RMQ_FILTER_TAGS, NULL));
    EQUAL(next_number(consumer), 11);
    FAILS(rmq_consumer_seek(consumer, queue(1), 0), RMQ_ERR_NOT_FOUND, "does not read");
    FAILS(rmq_consumer_subscribe(consumer, topic, RMQ_FILTER_TAGS, NULL), RMQ_ERR_STATE, "assigned");
    OK(rmq_consumer_close(consumer));
}

static void without_auto_commit_only_the_application_commits(void)
{
    fill(0, 0, 10);
    for (int round = 0; round < 3; round++) {
        set("autoCommit", "false");
        rmq_consumer *consumer = start_assigned(0, 1, RMQ_FILTER_TAGS, NULL);
        EQUAL(next_number(consumer), round == 2);
        if (round == 1)
            OK(rmq_consumer_commit(consumer));
        if (round == 2)
            OK(rmq_consumer_commit_offset(consumer, queue(0), 7));
        OK(rmq_consumer_close(consumer));
    }
    EQUAL(stored_offset(0), 7);
}

static void a_polled_message_is_committed_only_after_the_next_poll(void)
{
    fill(0, 0, 10);
    set("persistConsumerOffsetInterval", "10");
    rmq_consumer *consumer = start_assigned(0, 1, RMQ_FILTER_TAGS, NULL);
    for (int i = 0; i < 3; i++)
        EQUAL(next_number(consumer), i);
    AWAIT(stored_offset(0) == 2);
    OK(rmq_consumer_close(consumer));
    EQUAL(stored_offset(0), 3);
}

static void send_tagged(const char *const *tags, int count)
{
    rmq_producer *producer = open_producer();
    for (int i = 0; i < count; i++) {
        char body[] = {(char)('0' + i), '\0'};
        rmq_message *message = new_message(body);
        OK(rmq_message_set_tag(message, tags[i]));
        OK(rmq_message_set_property(message, "n", body));
        OK(rmq_message_set_queue(message, "broker-a", 0));
        OK(rmq_producer_send(producer, message, NULL));
        rmq_message_free(message);
    }
    OK(rmq_producer_close(producer));
}

static int64_t position(rmq_consumer *consumer)
{
    int64_t offset;
    OK(rmq_consumer_position(consumer, queue(0), &offset));
    return offset;
}

static void tags_are_compared_as_text_and_the_position_passes_the_rest(void)
{
    send_tagged((const char *[]){"BB", "Aa", NULL, "订单", "BB", "C"}, 6); /* BB and Aa have one hash. */
    rmq_consumer *consumer = start_assigned(0, 1, RMQ_FILTER_TAGS, "Aa || 订单");
    EQUAL(next_number(consumer), 1);
    EQUAL(next_number(consumer), 3);
    AWAIT(position(consumer) == 6);
    OK(rmq_consumer_close(consumer));
}

static void sql_filters_and_a_malformed_one_is_an_error(void)
{
    send_tagged((const char *[]){"A", "B", "A", "B"}, 4);
    rmq_consumer *consumer = new_subscriber(RMQ_FILTER_SQL92, "n >");
    OK(rmq_consumer_start_pull(consumer));
    rmq_message *message;
    size_t count;
    FAILS(rmq_consumer_poll(consumer, DEADLINE_MS, &message, 1, &count), RMQ_ERR_INVALID, "check the filter");
    OK(rmq_consumer_close(consumer));
    consumer = new_subscriber(RMQ_FILTER_SQL92, "n > 1 AND TAGS = 'B'");
    OK(rmq_consumer_start_pull(consumer));
    EQUAL(next_number(consumer), 3);
    OK(rmq_consumer_close(consumer));
}

static void a_consumer_starts_at_a_time_or_at_the_end(void)
{
    fill(0, 0, 5);
    int64_t time_ms = clock_wall_ms() + 1, offset;
    AWAIT(clock_wall_ms() > time_ms);
    fill(0, 5, 5);
    char text[32];
    snprintf(text, sizeof text, "%lld", (long long)time_ms);
    set("consumeFromWhere", "CONSUME_FROM_TIMESTAMP");
    set("consumeTimestamp", text);
    set("autoCommit", "false");
    rmq_consumer *consumer = start_assigned(0, 1, RMQ_FILTER_TAGS, NULL);
    EQUAL(next_number(consumer), 5);
    OK(rmq_client_offset_at(rmq_consumer_client(consumer), queue(0), time_ms, &offset));
    EQUAL(offset, 5);
    OK(rmq_client_min_offset(rmq_consumer_client(consumer), queue(0), &offset));
    EQUAL(offset, 0);
    OK(rmq_consumer_seek(consumer, queue(0), 1000));
    AWAIT(position(consumer) == 10);
    OK(rmq_consumer_close(consumer));
    set("consumeFromWhere", "CONSUME_FROM_LAST_OFFSET");
    set("messageModel", "BROADCASTING");
    consumer = start_assigned(0, 1, RMQ_FILTER_TAGS, NULL);
    AWAIT(position(consumer) >= 0);
    EQUAL(position(consumer), 10);
    OK(rmq_consumer_close(consumer));
}

static void a_body_that_inflates_too_far_stops_its_queue_until_a_seek(void)
{
    static char zeros[50000];
    fill(0, 0, 1);
    rmq_producer *producer = open_producer();
    rmq_message *message = new_message("");
    OK(rmq_message_set_body(message, zeros, sizeof zeros));
    OK(rmq_message_set_queue(message, "broker-a", 0));
    OK(rmq_producer_send(producer, message, NULL));
    OK(rmq_producer_close(producer));
    rmq_message_free(message);
    fill(0, 2, 1);
    set("maxInflatedSize", "49999");
    rmq_consumer *consumer = start_assigned(0, 1, RMQ_FILTER_TAGS, NULL);
    EQUAL(next_number(consumer), 0);
    size_t count;
    rmq_error *error = rmq_consumer_poll(consumer, DEADLINE_MS, &message, 1, &count);
    EQUAL(rmq_error_offset(error), 1);
    OK(rmq_consumer_seek(consumer, rmq_error_queue(error), rmq_error_offset(error) + 1));
    FAILS(error, RMQ_ERR_TOO_LARGE, "more than 49999 bytes");
    EQUAL(next_number(consumer), 2);
    OK(rmq_consumer_close(consumer));
}

static void an_assigned_queue_that_does_not_exist_is_an_error(void)
{
    const rmq_queue missing[] = {{"NoSuchTopic", "broker-a", 0}, {topic, "broker-a", QUEUES}};
    for (int i = 0; i < 2; i++) {
        rmq_consumer *consumer;
        rmq_message *message;
        size_t count;
        set("autoCommit", "false");
        OK(rmq_consumer_new(config, &consumer));
        OK(rmq_consumer_assign(consumer, &missing[i], 1, RMQ_FILTER_TAGS, NULL));
        OK(rmq_consumer_start_pull(consumer));
        FAILS(rmq_consumer_poll(consumer, DEADLINE_MS, &message, 1, &count), i ? RMQ_ERR_INVALID : RMQ_ERR_NOT_FOUND,
              missing[i].topic);
        OK(rmq_consumer_close(consumer));
    }
}

static void unpolled_messages_are_bounded_in_count_and_bytes(void)
{
    fill(0, 0, 500);
    static const char *const bounds[][2] = {{"pullThresholdForQueue", "64"}, {"heldBytesMax", "10000"}};
    for (int i = 0; i < 2; i++) {
        set("autoCommit", "false");
        set(bounds[i][0], bounds[i][1]);
        rmq_consumer *consumer = start_assigned(0, 1, RMQ_FILTER_TAGS, NULL);
        AWAIT(statistic(consumer, RMQ_STAT_LAG_MESSAGES) == 500);
        EQUAL(stored_offset(0), 0); /* Time for the consumer to run ahead, if it would. */
        for (int number = 0; number < 500; number++) {
            EXPECT(statistic(consumer, RMQ_STAT_HELD_MESSAGES) < 64 + 32);
            EQUAL(next_number(consumer), number);
        }
        OK(rmq_consumer_close(consumer));
        set(bounds[i][0], "");
    }
}

SCENARIOS(SCENARIO(seeking_pausing_and_the_descriptor_agree),
          SCENARIO(without_auto_commit_only_the_application_commits),
          SCENARIO(a_polled_message_is_committed_only_after_the_next_poll),
          SCENARIO(tags_are_compared_as_text_and_the_position_passes_the_rest),
          SCENARIO(sql_filters_and_a_malformed_one_is_an_error), SCENARIO(a_consumer_starts_at_a_time_or_at_the_end),
          SCENARIO(a_body_that_inflates_too_far_stops_its_queue_until_a_seek),
          SCENARIO(an_assigned_queue_that_does_not_exist_is_an_error),
          SCENARIO(unpolled_messages_are_bounded_in_count_and_bytes))
