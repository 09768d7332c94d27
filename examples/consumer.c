/* Prints the body of each message as a line, until SIGTERM or SIGINT. A new group starts from the first offset.
 *     cc consumer.c $(pkg-config --cflags --libs rmq) -o consumer
 *     ./consumer 127.0.0.1:9876 billing Orders */
#include <rmq.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

static void check(rmq_error *error)
{
    if (error) {
        fprintf(stderr, "consumer: %s\n", rmq_error_text(error));
        exit(1);
    }
}

static void print_log(void *context, rmq_log_level level, const char *line)
{
    (void)context;
    if (level <= RMQ_LOG_WARNING)
        fprintf(stderr, "consumer: %s\n", line);
}

/* Several threads may be here at once. What is not counted as consumed comes again. */
static size_t print_bodies(void *context, rmq_message *const *messages, size_t count)
{
    (void)context;
    flockfile(stdout);
    for (size_t i = 0; i < count; i++) {
        fwrite(rmq_message_body(messages[i]), 1, rmq_message_body_size(messages[i]), stdout);
        putchar('\n');
    }
    bool is_written = fflush(stdout) == 0 && !ferror(stdout);
    funlockfile(stdout);
    return is_written ? count : 0;
}

int main(int argc, char **argv)
{
    if (argc != 4) {
        fputs("usage: consumer NAMESRV GROUP TOPIC\n", stderr);
        return 2;
    }
    sigset_t stop;
    sigemptyset(&stop);
    sigaddset(&stop, SIGTERM);
    sigaddset(&stop, SIGINT);
    sigprocmask(SIG_BLOCK, &stop, NULL);

    rmq_config *config;
    rmq_consumer *consumer;
    check(rmq_config_new(&config));
    check(rmq_config_set(config, "namesrvAddr", argv[1]));
    check(rmq_config_set(config, "group", argv[2]));
    check(rmq_config_set(config, "consumeFromWhere", "CONSUME_FROM_FIRST_OFFSET"));
    check(rmq_config_set(config, "consumeMessageBatchMaxSize", "32"));
    rmq_config_set_log(config, print_log, NULL);
    check(rmq_consumer_new(config, &consumer));
    rmq_config_free(config);
    check(rmq_consumer_subscribe(consumer, argv[3], RMQ_FILTER_TAGS, "*"));
    check(rmq_consumer_start_push(consumer, print_bodies, NULL));

    int received;
    sigwait(&stop, &received);
    check(rmq_consumer_close(consumer)); /* Waits for the listener, and stores the offsets. */
    return 0;
}
