/* The two hashes that RocketMQ's formats prescribe. */
#pragma once

#include "common/base/slice.h"

/* The zlib CRC-32, continued from `crc` (0 at the start). */
uint32_t crc32_extend(uint32_t crc, struct slice bytes);

/* RocketMQ drops the top bit of every CRC that it stores or sends. */
static inline uint32_t crc32_masked(struct slice bytes)
{
    return crc32_extend(0, bytes) & INT32_MAX;
}

/* Java's String.hashCode of UTF-8 `text`, continued from `hash` (0 at the start). It runs over UTF-16 units. */
int32_t java_hash(int32_t hash, struct slice text);
