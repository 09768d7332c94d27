/* Prints what librmq's strategies allocate, with the input and output of tests/interop/java/Allocations.java. */
#include <stdio.h>
#include <stdlib.h>

#include "client/consumer/allocate.h"
#include "client/core/queues.h"

enum {
    QUEUES_MAX = 1000
};

static void print_allocation(char *line)
{
    const char *strategy = strsep(&line, " "), *list = strsep(&line, " ");
    size_t member_count = strtoul(strsep(&line, " "), NULL, 10), count = 0;
    static rmq_queue queues[QUEUES_MAX];
    while (line) {
        const char *broker = strsep(&line, ":");
        for (long id = strtol(strsep(&line, ","), NULL, 10); id-- > 0 && count < QUEUES_MAX;)
            queues[count++] = (rmq_queue){"T", broker, (int32_t)id};
    }
    qsort(queues, count, sizeof *queues, queue_compare);
    rmq_config *config;
    ASSERT(!rmq_config_new(&config) && !rmq_config_set(config, "allocateStrategy", strategy));
    ASSERT(!rmq_config_set(config, config->strategy == STRATEGY_CONFIG ? "allocateQueues" : "allocateRooms", list));
    for (size_t self = 0; self < member_count; self++) {
        bool mine[QUEUES_MAX] = {false};
        allocate_queues(config, queues, count, member_count, self, mine);
        for (size_t i = 0; i < count; i++) {
            if (mine[i])
                printf("%s:%d,", queues[i].broker, queues[i].id);
        }
        putchar(' ');
    }
    putchar('\n');
    rmq_config_free(config);
}

int main(void)
{
    for (char line[1000]; fgets(line, sizeof line, stdin);)
        print_allocation(line);
    return 0;
}
