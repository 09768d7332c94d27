/* Sends TEXT only if a local transaction commits: here, making a file in FOLDER that is named after the message.
 * Had the program died in between, the broker would ask another member of the group, which looks for that file.
 *     cc transactional.c $(pkg-config --cflags --libs rmq) -o transactional
 *     ./transactional 127.0.0.1:9876 Orders /var/tmp "order 17 is paid" */
#include <errno.h>
#include <fcntl.h>
#include <rmq.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum {
    PATIENCE_S = 60
};

static void check(rmq_error *error)
{
    if (error) {
        fprintf(stderr, "transactional: %s\n", rmq_error_text(error));
        exit(1);
    }
}

static rmq_decision execute(void *folder, const rmq_message *message)
{
    int fd = openat(*(int *)folder, rmq_message_id(message), O_WRONLY | O_CREAT | O_EXCL, 0644);
    if (fd < 0)
        return RMQ_ROLLBACK;
    close(fd);
    return fsync(*(int *)folder) == 0 ? RMQ_COMMIT : RMQ_UNDECIDED;
}

static rmq_decision look_up(void *folder, const rmq_message *message)
{
    bool may_still_run = time(NULL) - rmq_message_born_time(message) / 1000 < PATIENCE_S;
    if (faccessat(*(int *)folder, rmq_message_id(message), F_OK, 0) == 0)
        return RMQ_COMMIT;
    return errno == ENOENT && !may_still_run ? RMQ_ROLLBACK : RMQ_UNDECIDED;
}

int main(int argc, char **argv)
{
    if (argc != 5) {
        fputs("usage: transactional NAMESRV TOPIC FOLDER TEXT\n", stderr);
        return 2;
    }
    int folder = open(argv[3], O_RDONLY | O_DIRECTORY);
    if (folder < 0) {
        perror(argv[3]);
        return 1;
    }
    rmq_config *config;
    rmq_producer *producer;
    rmq_message *message;
    rmq_receipt *receipt;
    check(rmq_config_new(&config));
    check(rmq_config_set(config, "namesrvAddr", argv[1]));
    check(rmq_config_set(config, "group", "transactional_example"));
    rmq_config_set_transaction_check(config, look_up, &folder);
    check(rmq_producer_open(config, &producer));
    rmq_config_free(config);

    check(rmq_message_new(argv[2], &message));
    check(rmq_message_set_body(message, argv[4], strlen(argv[4])));
    check(rmq_producer_send_transaction(producer, message, execute, &folder, &receipt));
    puts(rmq_receipt_id(receipt));
    rmq_receipt_free(receipt);
    rmq_message_free(message);
    check(rmq_producer_close(producer));
    return 0;
}
