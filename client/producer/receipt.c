#include "client/producer/receipt.h"

#include <stdlib.h>

#include "common/base/slice.h"

rmq_receipt *receipt_copy(const rmq_receipt *receipt)
{
    rmq_receipt made = *receipt;
    const char **texts[] = {&made.id,      &made.offset_id,   &made.recall_handle,
                            &made.address, &made.queue.topic, &made.queue.broker};
    size_t bytes = sizeof made;
    for (size_t i = 0; i < ARRAY_LEN(texts); i++)
        bytes += slice_of(*texts[i]).len + 1;
    rmq_receipt *copy = malloc(bytes);
    if (!copy)
        return NULL;
    char *room = (char *)(copy + 1);
    for (size_t i = 0; i < ARRAY_LEN(texts); i++) {
        const char *text = *texts[i];
        if (text) {
            *texts[i] = room;
            room = stpcpy(room, text) + 1;
        }
    }
    *copy = made;
    return copy;
}

const char *rmq_receipt_id(const rmq_receipt *receipt)
{
    return receipt->id;
}

const char *rmq_receipt_offset_id(const rmq_receipt *receipt)
{
    return receipt->offset_id;
}

const rmq_queue *rmq_receipt_queue(const rmq_receipt *receipt)
{
    return &receipt->queue;
}

int64_t rmq_receipt_queue_offset(const rmq_receipt *receipt)
{
    return receipt->queue_offset;
}

const char *rmq_receipt_recall_handle(const rmq_receipt *receipt)
{
    return receipt->recall_handle;
}

void rmq_receipt_free(rmq_receipt *receipt)
{
    free(receipt);
}
