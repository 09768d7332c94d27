/* Each scenario repeats one piece of work, and makes its first allocation fail, then its second, and so on. The work
 * must end in success or an error, never in a crash, a hang, a leak or a lost message. */
#include <sys/wait.h>

#include "tests/library/support.h"

enum {
    WORKERS = 12 /* Recovery takes a second, so the rounds are spread over processes. */
};

/* False after an error, which must be one that invites a retry. */
static bool went_well(rmq_error *error)
{
    if (error && (!allocation_has_failed() || !rmq_error_is_retriable(error)))
        fail_at(__FILE__, __LINE__, "an unexpected error", rmq_error_text(error));
    rmq_error_free(error);
    return !error;
}

static void fail_each_allocation(void (*work)(void))
{
    for (long first = 1; first <= WORKERS; first++) {
        if (fork() != 0)
            continue;
        long round = first - WORKERS;
        do {
            fail_allocation(round += WORKERS);
            work();
        } while (allocation_has_failed());
        fail_allocation(0);
        EXPECT(round > 2 * WORKERS);
        return;
    }
    for (int status; wait(&status) > 0;)
        EQUAL(status, 0);
}

static void count_call(void *calls, const rmq_receipt *receipt, const rmq_error *error)
{
    EXPECT(!receipt != !error);
    --*(atomic_int *)calls;
}

static void ignore(void *context, rmq_message *message)
{
    (void)context, (void)message;
}

static rmq_decision commit(void *context, const rmq_message *message)
{
    (void)context, (void)message;
    return RMQ_COMMIT;
}

static void send_in_every_way(rmq_producer *producer, rmq_message *message, atomic_int *calls)
{
    static const char body[5000];
    rmq_receipt *receipt = NULL;
    rmq_queue_list *list = NULL;
    went_well(rmq_producer_send(producer, message, &receipt));
    went_well(rmq_producer_send_batch(producer, (const rmq_message *[]){message, message}, 2, NULL));
    went_well(rmq_producer_send_transaction(producer, message, commit, NULL, NULL));
    went_well(rmq_client_queues(rmq_producer_client(producer), topic, RMQ_WRITABLE, &list));
    went_well(rmq_message_set_body(message, body, sizeof body));
    went_well(rmq_message_set_sharding_key(message, "key"));
    for (int i = 0; i < 2; i++)
        *calls += went_well(rmq_producer_send_async(producer, message, count_call, calls));
    rmq_receipt_free(receipt);
    rmq_queue_list_free(list);
}

static void produce(void)
{
    rmq_config *spare = NULL;
    rmq_producer *producer = NULL;
    rmq_message *message = NULL;
    atomic_int calls = 0;
    if (went_well(rmq_config_new(&spare)))
        went_well(rmq_config_set(spare, "namesrvAddr", "127.0.0.1:1"));
    if (went_well(rmq_producer_open(config, &producer)) && went_well(rmq_message_new(topic, &message)) &&
        went_well(rmq_message_set_body(message, "x", 1)))
        send_in_every_way(producer, message, &calls);
    OK(rmq_producer_close(producer));
    EQUAL(calls, 0);
    rmq_message_free(message);
    rmq_config_free(spare);
}

static void a_producer_survives_each_failed_allocation(void)
{
    rmq_config_set_send_hooks(config, ignore, NULL, NULL);
    rmq_config_set_transaction_check(config, commit, NULL);
    fail_each_allocation(produce);
}

static size_t mark(void *seen, rmq_message *const *messages, size_t count)
{
    *(atomic_uint *)seen |= 1U << number_in(messages[0]);
    return count;
}

static void consume(void)
{
    char group[300];
    snprintf(group, sizeof group, "%s_%d", topic, (int)getpid());
    rmq_consumer *consumer = NULL;
    atomic_uint seen = 0;
    if (went_well(rmq_config_set(config, "group", group)) && went_well(rmq_consumer_new(config, &consumer)) &&
        went_well(rmq_consumer_subscribe(consumer, topic, RMQ_FILTER_TAGS, NULL)) &&
        went_well(rmq_consumer_start_push(consumer, mark, &seen)))
        AWAIT(seen == 0x7);
    went_well(rmq_consumer_close(consumer));
}

static void a_consumer_survives_each_failed_allocation(void)
{
    fill(0, 0, 3);
    set("autoCommit", "false");
    fail_each_allocation(consume);
}

SCENARIOS(SCENARIO(a_producer_survives_each_failed_allocation), SCENARIO(a_consumer_survives_each_failed_allocation))
