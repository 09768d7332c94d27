/* The name server's table of values by namespace and key, kept in RocketMQ's kvConfig.json.
 * Threads: any. A change waits for the disk, but no reader waits for a change. */
#pragma once

#include "common/base/buffer.h"
#include "common/base/error.h"

/* Its keys are topics, and a value is "broker-a:4;broker-b:4". */
#define KV_ORDER_TOPICS SLICE("ORDER_TOPIC_CONFIG")

enum {
    KV_FILE_BYTES_MAX = 8 * MIB
};

struct kv;

/* Borrows `path`, and makes no file before the first change. */
MUST_CHECK bool kv_open(const char *path, struct kv **out, struct error *err);
void kv_free(struct kv *kv);

/* A NULL value deletes. Durable on success; a failure changes nothing. */
MUST_CHECK bool kv_change(struct kv *kv, struct slice space, struct slice key, const struct slice *value,
                          struct error *err);

/* Each appends to `out`, or returns false if there is no such entry. A namespace comes as {"table":{...}}. */
bool kv_get(struct kv *kv, struct slice space, struct slice key, struct buffer *out);
bool kv_render_space(struct kv *kv, struct slice space, struct buffer *out);
