/* Sends the steps of three orders, and consumes them: each order's steps arrive in the order they were sent.
 *     cc ordered.c $(pkg-config --cflags --libs rmq) -o ordered
 *     ./ordered 127.0.0.1:9876 shipping Orders */
#include <rmq.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    ORDERS = 3,
    STEPS = 3
};

static void check(rmq_error *error)
{
    if (error) {
        fprintf(stderr, "ordered: %s\n", rmq_error_text(error));
        exit(1);
    }
}

static void send_steps(const rmq_config *config, const char *topic)
{
    static const char *const steps[STEPS] = {"created", "paid", "shipped"};
    rmq_producer *producer;
    rmq_message *message;
    check(rmq_producer_open(config, &producer));
    check(rmq_message_new(topic, &message));
    for (int i = 0; i < ORDERS * STEPS; i++) {
        char order[32], body[64];
        snprintf(order, sizeof order, "order-%d", i % ORDERS);
        int size = snprintf(body, sizeof body, "%s %s", order, steps[i / ORDERS]);
        check(rmq_message_set_sharding_key(message, order)); /* One key, one queue. */
        check(rmq_message_set_body(message, body, (size_t)size));
        check(rmq_producer_send(producer, message, NULL));
    }
    rmq_message_free(message);
    check(rmq_producer_close(producer));
}

/* Returning less than `count` would hold the queue up, and bring the message again in a second. */
static size_t print_steps(void *printed, rmq_message *const *messages, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        puts(rmq_message_body(messages[i]));
        sem_post(printed);
    }
    return count;
}

int main(int argc, char **argv)
{
    if (argc != 4) {
        fputs("usage: ordered NAMESRV GROUP TOPIC\n", stderr);
        return 2;
    }
    rmq_config *config;
    check(rmq_config_new(&config));
    check(rmq_config_set(config, "namesrvAddr", argv[1]));
    check(rmq_config_set(config, "group", argv[2]));
    check(rmq_config_set(config, "consumeFromWhere", "CONSUME_FROM_FIRST_OFFSET"));
    check(rmq_config_set(config, "consumeOrderly", "true"));
    send_steps(config, argv[3]);

    sem_t printed;
    sem_init(&printed, 0, 0);
    rmq_consumer *consumer;
    check(rmq_consumer_new(config, &consumer));
    check(rmq_consumer_subscribe(consumer, argv[3], RMQ_FILTER_TAGS, "*"));
    check(rmq_consumer_start_push(consumer, print_steps, &printed));
    for (int i = 0; i < ORDERS * STEPS; i++)
        sem_wait(&printed);
    check(rmq_consumer_close(consumer));
    rmq_config_free(config);
    return 0;
}
