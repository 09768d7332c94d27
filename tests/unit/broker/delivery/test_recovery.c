/* What a new master makes of the records that a crash, or the Java broker, has left. */
#include "broker/role.h"
#include "broker/send/put.h"
#include "common/message/names.h"
#include "tests/unit/broker/delivery/rig.h"

#define DESTINATION "REAL_TOPIC\001orders\002REAL_QID\0010\002"

static void put(struct record record)
{
    struct error err;
    CHECK_OK(broker_put(&broker, &(struct append){.record = record}, 1, NULL, &err));
}

static void put_op(const char *offsets)
{
    put((struct record){.topic = TOPIC_HALF_OP, .body = slice_of(offsets), .properties = SLICE("TAGS\001d\002")});
}

static void put_half(const char *properties)
{
    put((struct record){.topic = TOPIC_HALF, .body = SLICE("half"), .properties = slice_of(properties)});
}

/* One character for each half message: + if it is open. */
static void check_open(const char *expected)
{
    char found[32] = {0};
    for (int restarts = 0; restarts < 2; restarts++) {
        rig_restart();
        rig_run();
        const struct offset_set *open = &broker.delivery->transactions.open;
        for (int64_t offset = 0; offset < open->end; offset++)
            found[offset] = offset_set_has(open, offset) ? '+' : '-';
        ck_assert_str_eq(found, expected);
    }
}

START_TEST(a_commit_whose_op_record_is_missing_is_settled)
{
    rig_start(LIST("transactionCheckMax", "15"));
    for (int i = 0; i < 3; i++)
        put_half(DESTINATION);
    struct queue_entry entries[3];
    size_t count = ARRAY_LEN(entries);
    struct error err;
    CHECK_OK(queue_entries(broker.delivery->transactions.halves, 0, entries, &count, &err));
    put_op("2,x,99,");
    struct record copy = {.topic = SLICE("orders"),
                          .body = SLICE("half"),
                          .sys_flag = SYS_TRANSACTION_COMMIT,
                          .half_offset = entries[1].log_offset};
    put(copy);
    put((struct record){.topic = copy.topic, .body = SLICE("a retry"), .sys_flag = SYS_TRANSACTION_COMMIT});
    check_open("+--");
    rig_stop();
}
END_TEST

START_TEST(the_copies_of_one_transaction_count_as_one)
{
    rig_start(LIST("transactionCheckMax", "15"));
    put_half(DESTINATION);
    put_half(DESTINATION);
    put_half(DESTINATION "TRAN_PREPARED_QUEUE_OFFSET\0010\002");
    put_half(DESTINATION "TRAN_PREPARED_QUEUE_OFFSET\0011\002");
    put_half(DESTINATION "TRAN_PREPARED_QUEUE_OFFSET\0010\002");
    put_op("1,");
    check_open("----+");
    put_op("0,");
    check_open("-----");
    rig_stop();
}
END_TEST

START_TEST(held_messages_wait_while_the_store_refuses_them)
{
    struct error err;
    rig_start(LIST("messageDelayLevel", "1m"));
    rig_send("level", LIST("DELAY", "1"));
    rig_send_timer("timer", simulated.wall_ms + 60000);
    rig_run();

    /* Leading without the role's leave, so that every append is refused as on a full disk. */
    role_follow(broker.role);
    CHECK_OK(delivery_module.lead(&broker, &err));
    for (int second = 0; second < 5; second++)
        ck_assert_int_gt(rig_run_at(simulated.wall_ms + 3600000), 0);
    ck_assert_str_eq(rig_delivered(), "");
    delivery_module.follow(&broker);

    CHECK_OK(role_lead(broker.role, &err));
    rig_run();
    ck_assert_str_eq(rig_delivered(), "level timer ");
    rig_stop();
}
END_TEST

START_TEST(a_held_record_without_a_destination_blocks_nothing)
{
    rig_start(LIST("messageDelayLevel", "1m"));
    const struct slice nowhere = SLICE("REAL_TOPIC\001RMQ_SYS_TRANS_HALF_TOPIC\002REAL_QID\0010\002");
    put((struct record){.topic = TOPIC_SCHEDULE, .body = SLICE("x")});
    put((struct record){.topic = TOPIC_TIMER, .body = SLICE("x"), .properties = nowhere});
    put((struct record){
        .topic = TOPIC_SCHEDULE, .queue_id = 17, .body = SLICE("old"), .properties = SLICE(DESTINATION)});
    rig_restart();
    rig_send("level", LIST("DELAY", "1"));
    rig_run_at(simulated.wall_ms + 3600000);
    ck_assert_int_eq(rig_delivered_count(), 2);
    struct delivery_stats stats = delivery_stats(&broker);
    ck_assert_int_eq(stats.delays.pending + stats.timers.pending + stats.open_transactions, 0);
    rig_stop();
}
END_TEST

UNIT_TESTS(a_commit_whose_op_record_is_missing_is_settled, the_copies_of_one_transaction_count_as_one,
           held_messages_wait_while_the_store_refuses_them, a_held_record_without_a_destination_blocks_nothing)
