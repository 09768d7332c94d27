#include "admin/bench/send_frame.h"

#include "admin/bench/java_frame.h"
#include "common/base/memory.h"
#include "common/message/names.h"
#include "common/message/properties.h"
#include "common/system/clock.h"
#include "remoting/codes.h"

enum {
    TIME_DIGITS = 13
};

static void add_properties(struct buffer *out, const struct plan *plan)
{
    if (plan->kind == KIND_DELAY)
        properties_add_int(out, PROPERTY_DELAY_LEVEL, 1);
    if (plan->kind == KIND_TIMER)
        properties_add_int(out, PROPERTY_TIMER_DELAY_MS, plan->delay_ms);
    if (plan->kind == KIND_TRANSACTION) {
        properties_add(out, PROPERTY_TRANSACTION, SLICE("true"));
        properties_add(out, PROPERTY_PRODUCER_GROUP, SEND_PRODUCER_GROUP);
    }
    properties_add(out, SLICE("level"), SLICE("0"));
    properties_add(out, PROPERTY_KEYS, SLICE("0000000000000000"));
    properties_add(out, PROPERTY_UNIQUE_KEY, SLICE("00000000000000000000000000000000"));
    properties_add(out, PROPERTY_WAIT, SLICE("true"));
    properties_add(out, PROPERTY_TAGS, SLICE("TagA"));
    must_succeed(!out->failed);
}

static size_t place_after(const struct buffer *frame, struct slice label)
{
    const uint8_t *found = memmem(frame->data, frame->len, label.data, label.len);
    ASSERT(found);
    return (size_t)(found - frame->data) + label.len;
}

static void render(struct send_frame *frame, const struct plan *plan, int64_t queue_id, struct slice body)
{
    struct buffer properties = {0};
    add_properties(&properties, plan);
    struct fields fields = {.count = 0};
    fields_add(&fields, SLICE("a"), SEND_PRODUCER_GROUP);
    fields_add(&fields, SLICE("b"), plan->topic);
    fields_add(&fields, SLICE("c"), TOPIC_TEMPLATE);
    fields_add_int(&fields, SLICE("d"), 4);
    fields_add_int(&fields, SLICE("e"), queue_id);
    fields_add_int(&fields, SLICE("f"), plan->kind == KIND_TRANSACTION ? SYS_TRANSACTION_PREPARED : 0);
    fields_add(&fields, SLICE("g"), SLICE("1000000000000"));
    fields_add_int(&fields, SLICE("h"), 0);
    fields_add(&fields, SLICE("i"), buffer_slice(&properties));
    fields_add_int(&fields, SLICE("j"), 0);
    fields_add_bool(&fields, SLICE("k"), false);
    fields_add_bool(&fields, SLICE("m"), false);
    fields_add(&fields, SLICE("n"), SLICE("broker-a"));
    struct frame request = frame_of(REQ_SEND_SHORT, &fields, body);
    request.opaque = OPAQUE_FIRST;
    java_frame_encode(&request, NULL, &frame->bytes);
    buffer_free(&properties);

    frame->queue_id = place_after(&frame->bytes, SLICE("\"e\":\""));
    frame->born_ms = place_after(&frame->bytes, SLICE("\"g\":\""));
    frame->level = place_after(&frame->bytes, SLICE("level\\u0001"));
    frame->key = place_after(&frame->bytes, SLICE("KEYS\\u0001"));
    frame->unique_key = place_after(&frame->bytes, SLICE("UNIQ_KEY\\u0001"));
    frame->opaque = place_after(&frame->bytes, SLICE("\"opaque\":"));
    frame->body = frame->bytes.len - body.len;
}

/* Distinct numbers stay distinct. Keys in sequence would fall into neighbouring index slots, as real ones don't. */
static uint64_t scramble(uint64_t number)
{
    number *= UINT64_C(0x9E3779B97F4A7C15);
    return number ^ number >> 32;
}

static void patch_decimal(uint8_t *out, size_t digits, uint64_t value)
{
    for (; digits > 0; value /= 10)
        out[--digits] = (uint8_t)('0' + value % 10);
}

/* Spreads eight nibbles over eight bytes and turns them all into digits at once. */
static uint64_t hex_digits(uint32_t value)
{
    const uint64_t ones = UINT64_C(0x0101010101010101);
    uint64_t spread = ((uint64_t)value << 16 | value) & UINT64_C(0x0000FFFF0000FFFF);
    spread = (spread << 8 | spread) & UINT64_C(0x00FF00FF00FF00FF);
    spread = (spread << 4 | spread) & ones * 0x0F;
    uint64_t is_letter = (spread + ones * 6) >> 4 & ones;
    return spread + ones * '0' + is_letter * ('A' - '9' - 1);
}

static void patch_hex(uint8_t *out, uint64_t value)
{
    put_be64(put_be64(out, hex_digits((uint32_t)(value >> 32))), hex_digits((uint32_t)value));
}

void send_frames_init(struct send_frames *frames, struct trial *trial)
{
    const struct plan *plan = &trial->plan;
    frames->plan = plan;
    frames->wall_ahead_ns = clock_wall_ms() * NS_PER_MS - load_read_clock(&trial->load);
    uint8_t *body = must_alloc((size_t)plan->body_bytes);
    for (int64_t i = 0; i < plan->body_bytes; i++)
        body[i] = (uint8_t)('a' + scramble((uint64_t)i) % 26);
    for (int64_t i = 0, lowest_id = 1; i == 0 || lowest_id < plan->queues; i++, lowest_id *= 10) {
        struct send_frame *frame = &frames->by_id_digits[i];
        render(frame, plan, lowest_id, (struct slice){body, (size_t)plan->body_bytes});
        patch_hex(frame->bytes.data + frame->unique_key, trial->id);
    }
    free(body);
}

void send_frames_free(struct send_frames *frames)
{
    for (size_t i = 0; i < QUEUE_ID_DIGITS_MAX; i++)
        buffer_free(&frames->by_id_digits[i].bytes);
}

void send_frame_add(struct send_frames *frames, const struct stamp *stamp, int32_t opaque, struct buffer *out)
{
    int64_t queue_id = stamp->sequence % frames->plan->queues;
    size_t id_digits = 1;
    for (int64_t limit = 10; queue_id >= limit; limit *= 10)
        id_digits++;
    struct send_frame *frame = &frames->by_id_digits[id_digits - 1];
    int64_t born_ms = (stamp->started_ns + frames->wall_ahead_ns) / NS_PER_MS;
    if (born_ms != frame->rendered_born_ms) {
        patch_decimal(frame->bytes.data + frame->born_ms, TIME_DIGITS, (uint64_t)born_ms);
        frame->rendered_born_ms = born_ms;
    }

    uint8_t *copy = must(buffer_reserve(out, frame->bytes.len));
    buffer_commit(out, put_slice(copy, buffer_slice(&frame->bytes)));
    patch_decimal(copy + frame->queue_id, id_digits, (uint64_t)queue_id);
    patch_decimal(copy + frame->level, 1, (uint64_t)stamp_level(frames->plan, stamp->sequence));
    patch_decimal(copy + frame->opaque, OPAQUE_DIGITS, (uint64_t)opaque);
    patch_hex(copy + frame->key, scramble(stamp->trial_id + (uint64_t)stamp->sequence));
    patch_hex(copy + frame->unique_key + 16, (uint64_t)stamp->sequence);
    memcpy(copy + frame->body, stamp, sizeof *stamp);
}
