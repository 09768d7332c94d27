#include "client/producer/lanes.h"

#include <stdlib.h>

struct lane {
    struct send_list behind;
    size_t key_bytes;
    uint8_t key[];
};

bool lane_join(struct table *lanes, struct send *send, bool *is_first)
{
    uint8_t room[sizeof(int32_t) + 2 * (NAME_BYTES_MAX + 1)];
    uint8_t *end = put_slice(put_be32(room, (uint32_t)send->queue_id), slice_of(send->topic_name));
    end = put_slice(put_slice(end, SLICE(" ")), slice_of(send->peer->broker));
    struct slice key = {room, (size_t)(end - room)};
    struct lane *lane = table_find(lanes, key);
    *is_first = !lane;
    if (lane) {
        STAILQ_INSERT_TAIL(&lane->behind, send, link);
    } else {
        if (!(lane = malloc(sizeof *lane + key.len)))
            return false;
        STAILQ_INIT(&lane->behind);
        lane->key_bytes = key.len;
        put_slice(lane->key, key);
        if (!table_insert(lanes, (struct slice){lane->key, key.len}, lane)) {
            free(lane);
            return false;
        }
    }
    send->lane = lane;
    return true;
}

struct send *lane_leave(struct table *lanes, struct send *send)
{
    struct lane *lane = send->lane;
    struct send *next = STAILQ_FIRST(&lane->behind);
    if (next)
        STAILQ_REMOVE_HEAD(&lane->behind, link);
    else
        free(table_remove(lanes, (struct slice){lane->key, lane->key_bytes}));
    return next;
}
