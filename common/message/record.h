/* The message record: the same bytes in the commit log and in pull answers. */
#pragma once

#include "common/base/error.h"
#include "common/base/host.h"
#include "common/base/slice.h"

#define RECORD_MAGIC 0xDAA320A7U
#define RECORD_MAGIC_LONG_TOPIC 0xDAA320ABU /* The topic's length takes two bytes. */

enum {
    RECORD_BYTES_MIN = 91,
    OFFSET_ID_BYTES_MAX = 56
};

enum sys_flag {
    SYS_COMPRESSED = 0x1,
    SYS_MULTI_TAG = 0x2,
    SYS_TRANSACTION_MASK = 0xC,
    SYS_TRANSACTION_PREPARED = 0x4,
    SYS_TRANSACTION_COMMIT = 0x8,
    SYS_TRANSACTION_ROLLBACK = 0xC,
    SYS_BORN_HOST_V6 = 0x10,
    SYS_STORE_HOST_V6 = 0x20,
    SYS_NEED_UNWRAP = 0x40,
    SYS_INNER_BATCH = 0x80,
    SYS_CODEC_MASK = 0x700,
    SYS_CODEC_LZ4 = 0x100,
    SYS_CODEC_ZSTD = 0x200,
    SYS_CODEC_ZLIB = 0x300, /* Older clients leave the codec bits 0 for zlib. */
};

/* The slices are borrowed. */
struct record {
    struct slice body, topic, properties;
    int64_t queue_offset, log_offset, born_ms, store_ms;
    int64_t half_offset; /* In a committed transaction, the log offset of its half message. */
    uint32_t size_bytes, body_crc;
    int32_t queue_id, flag, sys_flag, reconsume_times;
    struct host born_host, store_host;
};

/* What record_encode will write. The topic has at most NAME_BYTES_MAX and the properties PROPERTIES_BYTES_MAX. */
size_t record_size(const struct record *record);

/* Writes every member as it stands, but derives the size and the IPv6 flags. Returns the end. */
uint8_t *record_encode(const struct record *record, uint8_t *out);

/* Takes one record from `in`. Checks its structure, not its checksums. Fails with ERR_DAMAGED. */
MUST_CHECK bool record_decode(struct slice *in, struct record *out, struct error *err);

/* The id that RocketMQ derives from a record's place: store host and log offset in hex. Returns the end. */
uint8_t *offset_id_encode(const struct host *store_host, int64_t log_offset, uint8_t out[static OFFSET_ID_BYTES_MAX]);
MUST_CHECK bool offset_id_decode(struct slice id, struct host *store_host, int64_t *log_offset);
