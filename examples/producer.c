/* Sends each line of standard input.
 *     cc producer.c $(pkg-config --cflags --libs rmq) -o producer
 *     ./producer 127.0.0.1:9876 Orders < orders.txt */
#include <rmq.h>
#include <stdio.h>
#include <stdlib.h>

static void check(rmq_error *error)
{
    if (error) {
        fprintf(stderr, "producer: %s\n", rmq_error_text(error));
        exit(1);
    }
}

/* Runs on the library's thread, one call at a time. */
static void on_sent(void *failures, const rmq_receipt *receipt, const rmq_error *error)
{
    (void)receipt;
    if (error) {
        fprintf(stderr, "producer: %s\n", rmq_error_text(error));
        ++*(long *)failures;
    }
}

int main(int argc, char **argv)
{
    if (argc != 3) {
        fputs("usage: producer NAMESRV TOPIC\n", stderr);
        return 2;
    }
    rmq_config *config;
    rmq_producer *producer;
    rmq_message *message;
    check(rmq_config_new(&config));
    check(rmq_config_set(config, "namesrvAddr", argv[1]));
    check(rmq_config_set(config, "pendingWaitMillis", "-1"));
    check(rmq_producer_open(config, &producer));
    rmq_config_free(config);
    check(rmq_message_new(argv[2], &message));

    long failures = 0;
    char *line = NULL;
    size_t capacity = 0;
    for (ssize_t length; (length = getline(&line, &capacity, stdin)) > 0;) {
        length -= line[length - 1] == '\n';
        if (length == 0) {
            fputs("producer: skipped an empty line, since a body cannot be empty\n", stderr);
            continue;
        }
        check(rmq_message_set_body(message, line, (size_t)length));
        check(rmq_producer_send_async(producer, message, on_sent, &failures));
    }
    free(line);
    rmq_message_free(message);
    check(rmq_producer_close(producer)); /* Waits for every answer. */
    return failures > 0;
}
