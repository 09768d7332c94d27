#include "client/core/errors.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "remoting/codes.h"

static const rmq_error no_memory[2] = {
    {.code = RMQ_ERR_NO_MEMORY, .is_retriable = true, .cause.text = "out of memory", .offset = -1},
    {.code = RMQ_ERR_NO_MEMORY,
     .is_retriable = true,
     .is_outcome_unknown = true,
     .cause.text = "out of memory",
     .offset = -1},
};

static rmq_code code_of_response(int response_code)
{
    switch (response_code) {
    case RESP_SYSTEM_BUSY:
    case RESP_FLOW_CONTROL:
        return RMQ_ERR_BUSY;
    case RESP_SERVICE_NOT_AVAILABLE:
    case RESP_GO_AWAY:
        return RMQ_ERR_UNAVAILABLE;
    case RESP_FLUSH_DISK_TIMEOUT:
    case RESP_SLAVE_NOT_AVAILABLE:
    case RESP_FLUSH_SLAVE_TIMEOUT:
        return RMQ_ERR_NOT_DURABLE;
    case RESP_MESSAGE_ILLEGAL:
    case RESP_INVALID_PARAMETER:
    case RESP_SUBSCRIPTION_PARSE_FAILED:
        return RMQ_ERR_INVALID;
    case RESP_NO_PERMISSION:
        return RMQ_ERR_DENIED;
    case RESP_TOPIC_NOT_EXIST:
    case RESP_GROUP_NOT_EXIST:
        return RMQ_ERR_NOT_FOUND;
    default:
        return RMQ_ERR_REFUSED;
    }
}

static rmq_code code_of(const struct error *err)
{
    switch (err->kind) {
    case ERR_SYSTEM:
        return RMQ_ERR_SYSTEM;
    case ERR_NO_MEMORY:
        return RMQ_ERR_NO_MEMORY;
    case ERR_INVALID:
    case ERR_UNSUPPORTED:
        return RMQ_ERR_INVALID;
    case ERR_TOO_LARGE:
        return RMQ_ERR_TOO_LARGE;
    case ERR_NOT_FOUND:
        return RMQ_ERR_NOT_FOUND;
    case ERR_DAMAGED:
        return RMQ_ERR_DAMAGED;
    case ERR_BUSY:
        return RMQ_ERR_BUSY;
    case ERR_UNAVAILABLE:
        return RMQ_ERR_UNAVAILABLE;
    case ERR_TIMEOUT:
        return RMQ_ERR_TIMEOUT;
    case ERR_INTERRUPTED:
        return RMQ_ERR_INTERRUPTED;
    case ERR_REFUSED:
        return code_of_response(err->code);
    }
    UNREACHABLE();
}

static bool leaves_outcome_unknown(rmq_code code)
{
    return code == RMQ_ERR_TIMEOUT || code == RMQ_ERR_INTERRUPTED || code == RMQ_ERR_NOT_DURABLE;
}

bool error_is_network(const struct error *err)
{
    return err->kind == ERR_UNAVAILABLE || err->kind == ERR_TIMEOUT || err->kind == ERR_INTERRUPTED;
}

bool error_is_transient(const struct error *err)
{
    rmq_code code = code_of(err);
    return leaves_outcome_unknown(code) || code == RMQ_ERR_BUSY || code == RMQ_ERR_UNAVAILABLE;
}

void failure_init(rmq_error *failure, const struct error *err)
{
    rmq_code code = code_of(err);
    bool is_server_fault = err->kind == ERR_REFUSED && err->code == RESP_SYSTEM_ERROR;
    *failure = (rmq_error){
        .code = code,
        .is_retriable = error_is_transient(err) || is_server_fault || code == RMQ_ERR_NO_MEMORY,
        .is_outcome_unknown = leaves_outcome_unknown(code),
        .cause = *err,
        .offset = -1,
    };
}

void failure_place(rmq_error *failure, const rmq_queue *queue, int64_t offset)
{
    snprintf(failure->topic, sizeof failure->topic, "%s", queue->topic);
    snprintf(failure->broker, sizeof failure->broker, "%s", queue->broker);
    failure->queue = (rmq_queue){failure->topic, failure->broker, queue->id};
    failure->offset = offset;
}

rmq_error *failure_no_memory(bool is_outcome_unknown)
{
    return (rmq_error *)&no_memory[is_outcome_unknown];
}

rmq_error *failure_copy(const rmq_error *failure)
{
    rmq_error *copy = malloc(sizeof *copy);
    if (!copy)
        return failure_no_memory(failure->is_outcome_unknown);
    *copy = *failure;
    if (failure->queue.topic)
        failure_place(copy, &failure->queue, failure->offset);
    return copy;
}

rmq_error *failure_of(const struct error *err)
{
    rmq_error failure;
    failure_init(&failure, err);
    return failure_copy(&failure);
}

rmq_error *failure_format(rmq_code code, const char *format, ...)
{
    rmq_error failure = {.code = code, .is_retriable = code == RMQ_ERR_BUSY, .offset = -1};
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(failure.cause.text, sizeof failure.cause.text, format, arguments);
    va_end(arguments);
    return failure_copy(&failure);
}

rmq_code rmq_error_code(const rmq_error *error)
{
    return error ? error->code : RMQ_OK;
}

const char *rmq_error_text(const rmq_error *error)
{
    return error ? error->cause.text : "no error";
}

bool rmq_error_is_retriable(const rmq_error *error)
{
    return error && error->is_retriable;
}

bool rmq_error_is_outcome_unknown(const rmq_error *error)
{
    return error && error->is_outcome_unknown;
}

int32_t rmq_error_response_code(const rmq_error *error)
{
    return error && error->cause.kind == ERR_REFUSED ? error->cause.code : 0;
}

const rmq_queue *rmq_error_queue(const rmq_error *error)
{
    return error && error->queue.topic ? &error->queue : NULL;
}

int64_t rmq_error_offset(const rmq_error *error)
{
    return error ? error->offset : -1;
}

void rmq_error_free(rmq_error *error)
{
    if (error != &no_memory[0] && error != &no_memory[1])
        free(error);
}
