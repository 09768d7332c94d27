/* allocateMQ: what a group's members would make of a topic, by librmq's own strategy. */
#include "client/consumer/allocate.h"
#include "admin/cluster/catalog.h"
#include "admin/messages/library.h"
#include "common/base/memory.h"

static void add_shares(const rmq_config *config, const rmq_queue_list *list, const json_t *members, json_t *rows)
{
    const rmq_queue *queues = rmq_queue_list_items(list);
    size_t count = rmq_queue_list_count(list);
    for (size_t self = 0; self < json_array_size(members); self++) {
        bool *mine = must_alloc(count);
        size_t first_row = json_array_size(rows);
        allocate_queues(config, queues, count, json_array_size(members), self, mine);
        for (size_t i = 0; i < count; i++)
            if (mine[i])
                rows_add(rows, ROW(PAIR("member", json_array_get(members, self)), PAIR("broker", queues[i].broker),
                                   PAIR("queueId", queues[i].id)));
        if (json_array_size(rows) == first_row)
            rows_add(rows, ROW(PAIR("member", json_array_get(members, self))));
        free(mine);
    }
}

static bool allocate(struct run *run, struct error *err)
{
    const char *topic = arg_text(run, "topic");
    json_auto_t *route = NULL, *members = rows_of_list(arg_slice(run, "ipList")), *rows = json_array();
    rmq_config *config = NULL;
    rmq_client *client = NULL;
    rmq_queue_list *queues = NULL;
    bool found = topic_route(run, topic, &route, err) && library_config(run, "rmq-admin", &config, err) &&
                 library_ok(rmq_client_open(config, &client), err) &&
                 library_ok(rmq_client_queues(client, topic, RMQ_READABLE, &queues), err);
    if (found) {
        add_shares(config, queues, members, rows);
        output_table(NULL, COLUMNS({"member", .title = "MEMBER"}, BROKER_COLUMN, QUEUE_COLUMN), json_incref(rows),
                     NULL);
    }
    rmq_queue_list_free(queues);
    rmq_client_close(client);
    rmq_config_free(config);
    return found;
}

static const struct command commands[] = {
    {.name = "allocateMQ",
     .summary = "Show how consumers would share a topic's queues",
     .example = "-t Orders -i 10.0.0.7,10.0.0.8,10.0.0.9",
     .flags =
         FLAGS(TOPIC_FLAG, {'i', "ipList", FLAG_TEXT, .help = "The members in the order of their ids, with commas.",
                            .value = "LIST", .required = true}),
     .run = allocate},
    {0},
};

const struct command_group allocate_commands = {"Topics", commands};
