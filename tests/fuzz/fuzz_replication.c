/* Any bytes at either end of the replication stream, and as a group's record from etcd.
 * The first byte picks the mode, and the size of the pieces in which the others arrive. */
#include "broker/replication/failover/group.h"
#include "broker/replication/stream/feed.h"
#include "broker/replication/stream/intake.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

enum {
    RECORD_BYTES = 16,
    LOG_END = 1024
};

/* A log of records that are all zeros after their size. */
static struct log_marks marks;

static struct log_marks get_marks(void *log)
{
    (void)log;
    return marks;
}

static enum store_status read_log(void *log, int64_t offset, size_t bytes_max, enum store_wait wait, struct buffer *out,
                                  struct error *err)
{
    (void)log, (void)wait, (void)err;
    ASSERT(offset >= marks.min && offset < marks.written);
    for (int64_t end = MIN(offset + (int64_t)bytes_max, marks.written); offset < end; offset++)
        buffer_add_byte(out, offset % RECORD_BYTES == 3 ? RECORD_BYTES : 0);
    return STORE_DONE;
}

static bool append_copy(void *log, struct slice bytes, bool tolerates_damage, size_t *taken, struct error *err)
{
    (void)log, (void)tolerates_damage, (void)err;
    *taken = bytes.len - bytes.len % RECORD_BYTES;
    marks.written += (int64_t)*taken;
    return true;
}

static bool last_record(void *log, int64_t before, int64_t *record_offset, struct error *err)
{
    (void)log, (void)err;
    *record_offset = before - RECORD_BYTES >= marks.min ? before - RECORD_BYTES : -1;
    return true;
}

static bool cut(void *log, int64_t offset, struct error *err)
{
    (void)log;
    ASSERT(offset >= marks.min && offset <= marks.written);
    marks.written = offset;
    return offset % RECORD_BYTES == 0 || error_set(err, ERR_INVALID, "no record starts there");
}

static bool restart_at(void *log, int64_t offset, struct error *err)
{
    (void)log;
    marks.min = marks.written = offset;
    return offset % RECORD_BYTES == 0 || error_set(err, ERR_INVALID, "no file starts there");
}

static bool adopt_terms(void *context, const struct terms *terms, struct error *err)
{
    (void)context, (void)err;
    ASSERT(terms_last(terms) == 2);
    return true;
}

static bool ask_range(void *context, int64_t *min, int64_t *end, struct error *err)
{
    (void)context, (void)err;
    *min = 0;
    *end = LOG_END;
    return true;
}

static uint64_t no_stamp(void *context)
{
    (void)context;
    return 0;
}

static const struct log_io io = {NULL, LOG_END, get_marks, read_log, append_copy, last_record, cut, restart_at, NULL};
static const struct terms terms = {.group = 1, .count = 1, .items = {{1, 0}}};

static bool arrives(struct slice *rest, size_t piece_bytes, struct buffer *in)
{
    struct slice piece;
    ASSERT(take_bytes(rest, MIN(piece_bytes, rest->len), &piece));
    buffer_add(in, piece);
    return piece.len > 0;
}

static void run_master(struct slice rest, size_t piece_bytes, bool is_elected)
{
    struct feed_options options = {
        .io = io, .terms = is_elected ? &terms : NULL, .java_frame_bytes = 100, .catalog_stamp = no_stamp};
    struct buffer in = {0}, out = {0};
    struct feed feed;
    struct error err;
    feed_init(&feed, &options, (struct nonce){0}, 1);
    while (arrives(&rest, piece_bytes, &in) && feed_receive(&feed, &in, 1, &out, &err)) {
        int64_t acked = feed.follower.acked;
        ASSERT(acked == 0 || (acked > feed.follower.start && acked <= feed.sent));
        ASSERT(feed_produce(&feed, STORE_WAIT, &out, &err) == STORE_DONE);
    }
    buffer_free(&in);
    buffer_free(&out);
}

static void run_slave(struct slice rest, size_t piece_bytes, bool is_elected)
{
    struct intake_options options = {.io = io,
                                     .token = 1,
                                     .silence_ms = INT32_MAX,
                                     .tolerated_offset = -1,
                                     .term = 2,
                                     .group = 1,
                                     .terms = is_elected ? &terms : NULL,
                                     .adopt_terms = adopt_terms,
                                     .ask_range = ask_range};
    struct buffer in = {0}, out = {0};
    struct intake intake;
    struct error err;
    intake_open(&intake, &options, (struct nonce){0}, 1, &out);
    ASSERT(intake_tick(&intake, 1000, &out, &err));
    while (arrives(&rest, piece_bytes, &in) && intake_receive(&intake, &in, 1000, &out, &err))
        ASSERT(intake.state != INTAKE_STREAMING || intake.reported <= marks.written);
    intake_free(&intake);
    buffer_free(&in);
    buffer_free(&out);
}

static void read_record(struct slice text)
{
    struct group group, again;
    struct error err;
    if (!group_from_text(text, &group, &err))
        return;
    struct buffer written = {0};
    json_t *record = group_to_json(&group);
    json_write(record, JSON_FORM_STANDARD, &written);
    ASSERT(group_from_text(buffer_slice(&written), &again, &err) && again.count == group.count);
    json_decref(record);
    buffer_free(&written);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice rest = {data, size};
    uint8_t mode;
    read_record(rest);
    if (!take_u8(&rest, &mode))
        return 0;
    marks = (struct log_marks){.written = LOG_END};
    (mode & 1 ? run_slave : run_master)(rest, 1 + mode / 4, mode & 2);
    return 0;
}
