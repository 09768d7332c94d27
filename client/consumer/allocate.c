#include "client/consumer/allocate.h"

#include "client/core/queues.h"
#include "common/base/text.h"
#include "common/message/names.h"

/* Runs of neighbours; the first members get one more. */
static void allocate_average(size_t queue_count, size_t member_count, size_t self, bool *mine)
{
    size_t share = queue_count / member_count, extra = queue_count % member_count;
    size_t first = self * share + MIN(self, extra);
    for (size_t i = 0; i < share + (self < extra); i++)
        mine[first + i] = true;
}

static bool is_configured(struct slice list, const rmq_queue *queue)
{
    struct written_queue written;
    for (struct slice item; take_until(&list, ',', &item);) {
        if (queue_read(item, &written) && written.id == queue->id &&
            slice_equal(written.topic, slice_of(queue->topic)) && slice_equal(written.broker, slice_of(queue->broker)))
            return true;
    }
    return false;
}

/* The name has exactly two parts around '@'. Java does not count empty parts at the end. */
static bool is_in_room(struct slice rooms, const rmq_queue *queue)
{
    struct slice name = slice_of(queue->broker), room;
    while (name.len && name.data[name.len - 1] == '@')
        name.len--;
    if (!take_until(&name, '@', &room) || name.len == 0 || memchr(name.data, '@', name.len))
        return false;
    for (struct slice item; take_until(&rooms, ',', &item);) {
        if (slice_equal(text_trim(item), room))
            return true;
    }
    return false;
}

/* Equal runs first, and then the rest one each. */
static void allocate_rooms(struct slice rooms, const rmq_queue *queues, size_t queue_count, size_t member_count,
                           size_t self, bool *mine)
{
    size_t count = 0;
    for (size_t i = 0; i < queue_count; i++)
        count += mine[i] = is_in_room(rooms, &queues[i]);
    size_t share = count / member_count, in_runs = share * member_count, place = 0;
    for (size_t i = 0; i < queue_count; i++) {
        if (mine[i]) {
            mine[i] = self == (place < in_runs ? place / share : place - in_runs);
            place++;
        }
    }
}

void allocate_queues(const rmq_config *config, const rmq_queue *queues, size_t queue_count, size_t member_count,
                     size_t self, bool *mine)
{
    bool is_retry = queue_count && slice_starts_with(slice_of(queues[0].topic), RETRY_PREFIX);
    switch (config->strategy == STRATEGY_CONFIG && is_retry ? STRATEGY_AVERAGE : config->strategy) {
    case STRATEGY_AVERAGE:
        allocate_average(queue_count, member_count, self, mine);
        break;
    case STRATEGY_CIRCLE:
        for (size_t i = self; i < queue_count; i += member_count)
            mine[i] = true;
        break;
    case STRATEGY_CONFIG:
        for (size_t i = 0; i < queue_count; i++)
            mine[i] = is_configured(slice_of(config->configured_queues), &queues[i]);
        break;
    case STRATEGY_ROOM:
        allocate_rooms(slice_of(config->rooms), queues, queue_count, member_count, self, mine);
        break;
    }
}
