/* The errors that the application sees, made from the ones that the layers below pass upwards. Threads: any. */
#pragma once

#include "client/rmq.h"
#include "common/base/error.h"
#include "common/message/names.h"

struct rmq_error {
    rmq_code code;
    bool is_retriable, is_outcome_unknown;
    struct error cause;
    int64_t offset;
    rmq_queue queue; /* Its topic is NULL, or points below. */
    char topic[NAME_BYTES_MAX + 1], broker[NAME_BYTES_MAX + 1];
};

/* Fills an error that a callback borrows. */
void failure_init(rmq_error *failure, const struct error *err);
void failure_place(rmq_error *failure, const rmq_queue *queue, int64_t offset);

/* These give an error for the caller to free, and never NULL: without memory it is a constant one that says so. */
rmq_error *failure_copy(const rmq_error *failure);
rmq_error *failure_of(const struct error *err);
rmq_error *failure_format(rmq_code code, const char *format, ...) PRINTF_LIKE(2, 3);
rmq_error *failure_no_memory(bool is_outcome_unknown);

/* Whether the peer, not the request, is at fault. */
bool error_is_network(const struct error *err);

/* Whether it is likely to pass without anybody's help. */
bool error_is_transient(const struct error *err);

#define REQUIRE_ARGUMENT(name)                                                         \
    do {                                                                               \
        if (UNLIKELY(!(name)))                                                         \
            return failure_format(RMQ_ERR_INVALID, "%s: %s is NULL", __func__, #name); \
    } while (0)
