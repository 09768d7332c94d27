/* librmq's rate and peak memory, for scripts/bench. ClientBench.java does the same with the official client.
 *     client send NAMESRV TOPIC COUNT BODY_BYTES
 *     client consume NAMESRV TOPIC COUNT GROUP
 * The first fifth of the messages is warm-up. */
#include <semaphore.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "client/rmq.h"
#include "common/system/clock.h"

enum {
    STALL_LIMIT_S = 60
};

static long count, warm_up;
static atomic_long done, failed;
static _Atomic int64_t start_us, end_us;
static sem_t finished;

static void check(rmq_error *error)
{
    if (error) {
        fprintf(stderr, "client: %s\n", rmq_error_text(error));
        exit(1);
    }
}

static void count_one(void)
{
    long now = ++done;
    if (now == warm_up)
        start_us = clock_monotonic_us();
    if (now == count) {
        end_us = clock_monotonic_us();
        sem_post(&finished);
    }
}

static void on_sent(void *context, const rmq_receipt *receipt, const rmq_error *error)
{
    (void)context, (void)receipt;
    if (error && failed++ == 0)
        fprintf(stderr, "client: %s\n", rmq_error_text(error));
    count_one();
}

static void run_sends(rmq_config *config, const char *topic, size_t body_bytes)
{
    rmq_producer *producer;
    rmq_message *message;
    char *body = malloc(body_bytes + 1);
    for (size_t i = 0; body && i < body_bytes; i++)
        body[i] = (char)('a' + i % 26);
    check(rmq_config_set(config, "sendMsgTimeout", "30000"));
    check(rmq_config_set(config, "pendingWaitMillis", "-1"));
    check(rmq_producer_open(config, &producer));
    for (long i = 0; i < count; i++) {
        check(rmq_message_new(topic, &message));
        check(rmq_message_set_body(message, body, body_bytes));
        check(rmq_producer_send_async(producer, message, on_sent, NULL));
        rmq_message_free(message);
    }
    check(rmq_producer_close(producer));
    free(body);
}

static size_t on_messages(void *context, rmq_message *const *messages, size_t batch)
{
    (void)context, (void)messages;
    for (size_t i = 0; i < batch; i++)
        count_one();
    return batch;
}

static void run_consumer(rmq_config *config, const char *topic, const char *group)
{
    rmq_consumer *consumer;
    check(rmq_config_set(config, "group", group));
    check(rmq_config_set(config, "consumeFromWhere", "CONSUME_FROM_FIRST_OFFSET"));
    check(rmq_consumer_new(config, &consumer));
    check(rmq_consumer_subscribe(consumer, topic, RMQ_FILTER_TAGS, "*"));
    check(rmq_consumer_start_push(consumer, on_messages, NULL));
    for (long seen = 0; sem_timedwait(&finished, &(struct timespec){time(NULL) + STALL_LIMIT_S, 0}) != 0; seen = done) {
        if (done == seen) {
            fprintf(stderr, "client: only %ld of %ld messages came\n", seen, count);
            exit(1);
        }
    }
    check(rmq_consumer_close(consumer));
}

/* Unlike getrusage, this leaves out the program that started us. */
static long peak_rss_kib(void)
{
    long kib = 0;
    char line[256];
    FILE *status = fopen("/proc/self/status", "r");
    while (status && fgets(line, sizeof line, status)) {
        if (strncmp(line, "VmHWM:", strlen("VmHWM:")) == 0)
            kib = strtol(line + strlen("VmHWM:"), NULL, 10);
    }
    if (status)
        fclose(status);
    return kib;
}

int main(int argc, char **argv)
{
    bool is_send = argc == 6 && strcmp(argv[1], "send") == 0;
    if (argc != 6 || (!is_send && strcmp(argv[1], "consume") != 0) || (count = strtol(argv[4], NULL, 10)) < 5) {
        fputs("usage: client send NAMESRV TOPIC COUNT BODY_BYTES | consume NAMESRV TOPIC COUNT GROUP\n", stderr);
        return 2;
    }
    warm_up = count / 5;
    sem_init(&finished, 0, 0);
    rmq_config *config;
    check(rmq_config_new(&config));
    check(rmq_config_set(config, "namesrvAddr", argv[2]));
    if (is_send)
        run_sends(config, argv[3], strtoul(argv[5], NULL, 10));
    else
        run_consumer(config, argv[3], argv[5]);
    rmq_config_free(config);
    double seconds = (double)(end_us - start_us + 1) / 1e6;
    printf("{\"messages\":%ld,\"seconds\":%.3f,\"rate\":%.0f,\"failed\":%ld,\"peak_rss_kib\":%ld}\n", count - warm_up,
           seconds, (double)(count - warm_up) / seconds, (long)failed, peak_rss_kib());
    return failed > 0;
}
