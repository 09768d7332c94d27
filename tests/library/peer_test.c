/* A producer or consumer that pytest steers, for scenarios with several processes or with scripted servers. It prints
 *     acked BODY BROKER QUEUE_ID
 *     failed BODY ERROR
 *     received BODY BROKER QUEUE_ID RETRY_COUNT
 *     error OFFSET ERROR
 * with tabs between, where ERROR is the code, "retriable" or "final", "unknown" or "known", and the text.
 * Each ends at the end of its input. */
#include <poll.h>

#include "tests/library/support.h"

static void print_error(const char *kind, const char *about, const rmq_error *error)
{
    printf("%s\t%s\t%d\t%s\t%s\t%s\n", kind, about, rmq_error_code(error),
           rmq_error_is_retriable(error) ? "retriable" : "final",
           rmq_error_is_outcome_unknown(error) ? "unknown" : "known", rmq_error_text(error));
}

static void on_sent(void *body, const rmq_receipt *receipt, const rmq_error *error)
{
    if (error)
        print_error("failed", body, error);
    else
        printf("acked\t%s\t%s\t%d\n", (char *)body, rmq_receipt_queue(receipt)->broker, rmq_receipt_queue(receipt)->id);
    free(body);
}

/* Sends each line. One with a colon is ordered by what stands before that. */
static void send(void)
{
    rmq_producer *producer = open_producer();
    char *line = NULL;
    for (size_t capacity = 0; getline(&line, &capacity, stdin) > 0;) {
        line[strcspn(line, "\n")] = '\0';
        rmq_message *message = new_message(line);
        char *body = strdup(line), *colon = strchr(line, ':');
        if (colon) {
            *colon = '\0';
            OK(rmq_message_set_sharding_key(message, line));
        }
        rmq_error *error = rmq_producer_send_async(producer, message, on_sent, body);
        if (error)
            on_sent(body, NULL, error);
        rmq_error_free(error);
        rmq_message_free(message);
    }
    free(line);
    OK(rmq_producer_close(producer));
}

static void on_error(void *context, const rmq_error *error)
{
    (void)context;
    char offset[32];
    snprintf(offset, sizeof offset, "%lld", (long long)rmq_error_offset(error));
    print_error("error", offset, error);
}

/* Fails a body "fail" the first time, and never returns from "hang" if PEER_HANGS is set. */
static size_t print_message(void *context, rmq_message *const *messages, size_t count)
{
    (void)context;
    const rmq_message *message = messages[0];
    const char *body = rmq_message_body(message);
    while (is_same_text(body, "hang") && getenv("PEER_HANGS"))
        pause();
    printf("received\t%s\t%s\t%d\t%d\n", body, rmq_message_queue(message)->broker, rmq_message_queue(message)->id,
           rmq_message_retry_count(message));
    return is_same_text(body, "fail") && rmq_message_retry_count(message) == 0 ? 0 : count;
}

static void close_consumer(rmq_consumer *consumer)
{
    rmq_error *error = rmq_consumer_close(consumer);
    if (error)
        on_error(NULL, error);
    rmq_error_free(error);
}

static void push(void)
{
    rmq_config_set_error_handler(config, on_error, NULL);
    rmq_consumer *consumer = new_subscriber(RMQ_FILTER_TAGS, NULL);
    OK(rmq_consumer_start_push(consumer, print_message, NULL));
    while (getchar() != EOF)
        continue;
    close_consumer(consumer);
}

static void pull(void)
{
    rmq_consumer *consumer = new_subscriber(RMQ_FILTER_TAGS, NULL);
    OK(rmq_consumer_start_pull(consumer));
    struct pollfd watched[] = {{STDIN_FILENO, POLLIN, 0}, {rmq_consumer_fd(consumer), POLLIN, 0}};
    while (poll(watched, 2, -1) > 0 && !watched[0].revents) {
        rmq_message *message = NULL;
        size_t count;
        rmq_error *error = rmq_consumer_poll(consumer, 0, &message, 1, &count);
        if (error)
            on_error(NULL, error);
        if (count)
            print_message(NULL, &message, 1);
        rmq_error_free(error);
        rmq_message_free(message);
    }
    close_consumer(consumer);
}

SCENARIOS(SCENARIO(send), SCENARIO(push), SCENARIO(pull))
