/* A broker's whole answer to a pull from offset 0 of Orders, down to what an application reads of each message. */
#include <stdlib.h>

#include "client/consumer/pull_answer.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void read_all_of(const rmq_message *message)
{
    const char *name, *value;
    char text[RMQ_TEXT_SIZE];
    for (size_t cursor = 0; rmq_message_next_property(message, &cursor, &name, &value);)
        ASSERT(strlen(name) + strlen(value) < message->properties.len);
    ASSERT(rmq_message_id(message) && rmq_message_offset_id(message, text) && rmq_message_born_host(message, text));
    ASSERT(((const char *)rmq_message_body(message))[rmq_message_body_size(message)] == '\0');
    rmq_message *other = NULL;
    rmq_error_free(rmq_message_new_reply(message, &other));
    rmq_message_free(other);
}

static void read_answer(const struct frame *frame)
{
    static const rmq_config config = {.inflated_bytes_max = 20000, .held_bytes_max = 30000, .name_space = "ns"};
    struct consumer_filter everything = {.expression = "*"};
    struct pull_question question = {&config, &everything, "Orders", "broker-a", .retry_topic = "Orders"};
    struct pull_answer answer;
    struct error err;
    bool is_whole = pull_answer_read(&question, frame, &answer, &err);
    ASSERT(is_whole || err.text[0]);
    int64_t last = -1;
    const rmq_message *message;
    TAILQ_FOREACH(message, &answer.messages, held_link) {
        ASSERT(rmq_message_queue_offset(message) > last);
        last = rmq_message_queue_offset(message);
        read_all_of(message);
    }
    ASSERT(answer.next_offset > last);
    pull_answer_free(&answer);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < FRAME_PREFIX_BYTES)
        return 0;
    uint8_t *bytes = memcpy(malloc(size), data, size);
    put_be32(bytes, (uint32_t)size - 4);
    struct frame_field fields[FRAME_FIELDS_MAX];
    struct frame frame;
    struct error err;
    if (frame_measure(bytes, &size, &err) && frame_decode(bytes, size, fields, &frame, &err))
        read_answer(&frame);
    free(bytes);
    return 0;
}
