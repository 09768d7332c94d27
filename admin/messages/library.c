#include "admin/messages/library.h"

#include <inttypes.h>

#include "admin/cluster/brokers.h"
#include "admin/cluster/security.h"

const struct column receipt_columns[] = {
    {"status", "STATUS", CELL_STATUS, 7},  {"broker", "BROKER", CELL_TEXT, 12}, {"queueId", "QUEUE", CELL_NUMBER, 5},
    {"offset", "OFFSET", CELL_NUMBER, 10}, {"id", "ID", CELL_TEXT, 0},          {0},
};

bool library_ok(rmq_error *error, struct error *err)
{
    if (!error)
        return true;
    int32_t code = rmq_error_response_code(error);
    error_format(err, code ? ERR_REFUSED : ERR_UNAVAILABLE, code, "%s", rmq_error_text(error));
    rmq_error_free(error);
    return false;
}

bool library_config(struct run *run, const char *group, rmq_config **config, struct error *err)
{
    const char *namesrv;
    json_auto_t *settings = NULL;
    rmq_config *made;
    if (!run_namesrv(run, &namesrv, err) || !security_settings(run, &settings, err) ||
        !library_ok(rmq_config_new(&made), err))
        return false;
    const char *timeout = SENTENCE("%" PRId64, arg_int(run, "timeout"));
    ROW_SET(settings, PAIR("namesrvAddr", namesrv), PAIR("group", group), PAIR("sendMsgTimeout", timeout),
            PAIR("requestTimeout", timeout), PAIR("autoCommit", "false"));
    FOR_EACH_MEMBER(key, settings)
        if (!library_ok(rmq_config_set(made, key, text_of(MEMBER(key))), err)) {
            rmq_config_free(made);
            return false;
        }
    *config = made;
    return true;
}

bool producer_open(struct run *run, rmq_producer **producer, struct error *err)
{
    rmq_config *config;
    if (!library_config(run, PRODUCER_GROUP, &config, err))
        return false;
    bool opened = library_ok(rmq_producer_open(config, producer), err);
    rmq_config_free(config);
    return opened;
}

void producer_close(rmq_producer *producer)
{
    rmq_error_free(rmq_producer_close(producer)); /* It fails only inside a callback. */
}

bool producer_send(rmq_producer *producer, const rmq_message *message, json_t **receipt, struct error *err)
{
    rmq_receipt *sent;
    if (!library_ok(rmq_producer_send(producer, message, &sent), err))
        return false;
    const rmq_queue *queue = rmq_receipt_queue(sent);
    *receipt = ROW(PAIR("status", "SEND_OK"), PAIR("topic", queue->topic), PAIR("broker", queue->broker),
                   PAIR("queueId", queue->id), PAIR("offset", rmq_receipt_queue_offset(sent)),
                   PAIR("id", rmq_receipt_id(sent)), PAIR("offsetId", rmq_receipt_offset_id(sent)));
    rmq_receipt_free(sent);
    return true;
}
