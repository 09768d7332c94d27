/* The bridge to librmq, through which all sending and consuming goes. */
#pragma once

#include "admin/command.h"
#include "admin/output/rows.h"
#include "client/rmq.h"

#define PRODUCER_GROUP "rmq-admin"

/* True for NULL. Otherwise moves `error` into `err`, and frees it. */
MUST_CHECK bool library_ok(rmq_error *error, struct error *err);

/* The common flags as librmq's settings. */
MUST_CHECK bool library_config(struct run *run, const char *group, rmq_config **config, struct error *err);

MUST_CHECK bool producer_open(struct run *run, rmq_producer **producer, struct error *err);

/* Accepts NULL. */
void producer_close(rmq_producer *producer);

/* Sends, and gives a row with `status`, `topic`, `broker`, `queueId`, `offset`, `id` and `offsetId`. */
MUST_CHECK bool producer_send(rmq_producer *producer, const rmq_message *message, json_t **receipt, struct error *err);

extern const struct column receipt_columns[];
