#include "broker/replication/stream/intake.h"

#include "common/base/memory.h"
#include "common/base/text.h"

enum {
    PROBE_WAIT_MS = 500, /* A master that has not answered by then is taken for Java's, until it does. */
    BLANK_HEAD_BYTES = 8,
};

#define REPAIR "to copy the master's log in its place, stop this broker and empty its store"

static struct log_marks marks_of(const struct intake *intake)
{
    return intake->options->io.marks(intake->options->io.log);
}

void intake_open(struct intake *intake, const struct intake_options *options, struct nonce nonce, int64_t now_ms,
                 struct buffer *out)
{
    *intake = (struct intake){.options = options, .nonce = nonce, .opened_ms = now_ms, .heard_ms = now_ms};
    report_encode(WORD_PROBE, out);
}

void intake_free(struct intake *intake)
{
    buffer_free(&intake->expected);
    buffer_free(&intake->pending);
}

/* Opening */

/* Loads the last record, and the head of the blank after it if there is one. */
static bool load_expected(struct intake *intake, int64_t record_offset, struct error *err)
{
    const struct log_io *io = &intake->options->io;
    struct buffer *expected = &intake->expected;
    size_t bytes = sizeof(uint32_t);
    for (int64_t left = marks_of(intake).written - record_offset; expected->len < MIN(bytes, (size_t)left);) {
        if (io->read(io->log, record_offset + (int64_t)expected->len, bytes - expected->len, STORE_WAIT, expected,
                     err) != STORE_DONE)
            return false;
        if (expected->len >= sizeof(uint32_t))
            bytes = (size_t)load_be32(expected->data) + BLANK_HEAD_BYTES;
    }
    return true;
}

static bool drop_log(struct intake *intake, int64_t master_min, struct error *err)
{
    const struct log_io *io = &intake->options->io;
    struct log_marks own = marks_of(intake);
    intake->dropped_bytes += own.written - own.min;
    return io->restart_at(io->log, master_min, err);
}

static bool start_stream(struct intake *intake, int64_t master_min, int64_t master_end, struct buffer *out,
                         struct error *err)
{
    const struct log_io *io = &intake->options->io;
    struct log_marks own = marks_of(intake);
    bool is_empty = own.min == own.written;
    if (!is_empty && own.written > master_end)
        return error_set(err, ERR_DAMAGED,
                         "our log ends at %lld and the master's at %lld, so it has lost messages that we hold; "
                         "make this broker the master, or, " REPAIR,
                         (long long)own.written, (long long)master_end);
    if ((own.written < master_min || (is_empty && own.written != master_min)) && !drop_log(intake, master_min, err))
        return false;

    int64_t record_offset;
    intake->position = marks_of(intake).written;
    if (!io->last_record(io->log, intake->position, &record_offset, err))
        return false;
    if (record_offset >= master_min) {
        if (!load_expected(intake, record_offset, err))
            return false;
        intake->position = record_offset;
    }
    /* A report of 0 gets only the last file from Java. So ask from 1: the first byte is the top of a record's size,
     * which is 0 for whatever fits a frame. */
    if (intake->is_java && intake->position == 0 && master_end > 0) {
        intake->position = 1;
        if (intake->expected.len)
            buffer_consume(&intake->expected, 1);
        else
            buffer_add_byte(&intake->pending, 0);
    }
    intake->state = INTAKE_STREAMING;
    intake->opening_end = intake->notice.end = master_end;
    intake->reported = intake->position;
    report_encode(intake->position, out);
    return true;
}

static bool cut_to_fit(struct intake *intake, const struct offer *offer, const struct terms *terms, struct error *err)
{
    const struct intake_options *options = intake->options;
    if (terms->group != options->group || terms_last(terms) != options->term)
        return error_set(err, ERR_UNAVAILABLE, "it leads in term %lld, and etcd says %lld",
                         (long long)terms_last(terms), (long long)options->term);
    struct log_marks own = marks_of(intake);
    int64_t common_end = terms_common_end(options->terms, own.written, terms, offer->end);
    if (common_end < own.written && own.min < own.written) {
        if (options->terms->count == 0)
            return error_set(err, ERR_DAMAGED,
                             "our log holds messages from before the first election, from offset %lld on, "
                             "which the master lacks; " REPAIR,
                             (long long)common_end);
        if (common_end <= own.min) {
            if (!drop_log(intake, offer->min, err))
                return false;
        } else {
            intake->dropped_bytes += own.written - common_end;
            if (!options->io.cut(options->io.log, common_end, err))
                return false;
        }
    }
    return options->adopt_terms(options->context, terms, err);
}

static bool check_offer(const struct intake *intake, const struct offer *offer, const struct terms *terms,
                        struct error *err)
{
    const struct intake_options *options = intake->options;
    struct proof expected = proof_of(options->secret, PROVER_MASTER, &intake->master_nonce, &intake->nonce);
    if (!proof_equal(&expected, &offer->proof))
        return error_set(err, ERR_REFUSED, "it does not prove haSecret");
    if (!slice_equal(offer->broker_name, options->broker_name))
        return error_set(err, ERR_REFUSED, "its brokerName is %s", PRINTABLE(offer->broker_name));
    if (offer->file_bytes != options->io.file_bytes)
        return error_set(err, ERR_REFUSED, "its mappedFileSizeCommitLog is %lld, and ours %lld",
                         (long long)offer->file_bytes, (long long)options->io.file_bytes);
    if (terms->count && !options->terms)
        return error_set(err, ERR_REFUSED, "it was elected through etcd; give this broker the same etcdEndpoints");
    return true;
}

static bool take_offer(struct intake *intake, struct slice bytes, struct buffer *out, struct error *err)
{
    struct offer offer;
    struct terms *terms = must(malloc(sizeof *terms));
    bool ok = (offer_decode(bytes, &offer, terms) || error_set(err, ERR_INVALID, "its offer is malformed")) &&
              check_offer(intake, &offer, terms, err) &&
              (!intake->options->terms || cut_to_fit(intake, &offer, terms, err)) &&
              start_stream(intake, offer.min, offer.end, out, err);
    free(terms);
    return ok;
}

static bool take_challenge(struct intake *intake, struct slice bytes, struct buffer *out, struct error *err)
{
    const struct intake_options *options = intake->options;
    if (!challenge_decode(bytes, &intake->master_nonce))
        return error_set(err, ERR_INVALID, "its challenge is malformed");
    intake->state = INTAKE_GREETED;
    intake->is_java = false;
    intake->expected.len = intake->pending.len = 0;
    struct proof proof = proof_of(options->secret, PROVER_SLAVE, &intake->master_nonce, &intake->nonce);
    greeting_encode(&(struct greeting){options->token, options->id, intake->nonce, proof}, out);
    return true;
}

static bool take_control(struct intake *intake, int64_t kind, struct slice bytes, struct buffer *out, struct error *err)
{
    if (kind == FRAME_CHALLENGE && !intake->has_frame)
        return take_challenge(intake, bytes, out, err);
    if (kind == FRAME_REFUSAL)
        return error_set(err, ERR_REFUSED, "it refuses: %s", PRINTABLE(bytes));
    if (kind == FRAME_OFFER && intake->state == INTAKE_GREETED)
        return take_offer(intake, bytes, out, err);
    if (kind != FRAME_NOTICE || intake->state != INTAKE_STREAMING || !notice_decode(bytes, &intake->notice))
        return error_set(err, ERR_INVALID, "it sent a frame that is not of RocketMQ's stream");
    intake->reported_ms = 0; /* Each notice gets a report, by which the master knows that we keep up. */
    return true;
}

/* Streaming */

static bool append_pending(struct intake *intake, struct error *err)
{
    const struct log_io *io = &intake->options->io;
    struct slice rest = buffer_slice(&intake->pending);
    for (size_t taken = 1; rest.len && taken;) {
        /* From Java, whose file size we are not told, every record may be out of place. */
        bool tolerates = !intake->is_java && marks_of(intake).written == intake->options->tolerated_offset;
        if (!io->append_copy(io->log, rest, tolerates, &taken, err) &&
            !(taken && !intake->is_java && marks_of(intake).written == intake->options->tolerated_offset)) {
            intake->has_bad_record = err->kind == ERR_DAMAGED;
            err->kind = intake->has_bad_record && !intake->is_java ? ERR_INVALID : err->kind;
            return error_wrap(err, "append at offset %lld", (long long)marks_of(intake).written);
        }
        rest = slice_skip(rest, MIN(taken, rest.len));
    }
    buffer_consume(&intake->pending, intake->pending.len - rest.len);
    return true;
}

static bool take_log_bytes(struct intake *intake, struct slice bytes, struct error *err)
{
    size_t compared = MIN(bytes.len, intake->expected.len);
    if (compared && memcmp(bytes.data, intake->expected.data, compared) != 0)
        return error_set(err, ERR_DAMAGED, "our log has diverged from the master's at or before offset %lld; " REPAIR,
                         (long long)intake->position + (long long)compared);
    buffer_consume(&intake->expected, compared);
    /* What lies before our end is the compared record, or the padding of a file that we have closed. */
    int64_t known_bytes = MAX(marks_of(intake).written - intake->position, 0);
    buffer_add(&intake->pending, slice_skip(bytes, MIN((size_t)known_bytes, bytes.len)));
    must_succeed(!intake->pending.failed);
    intake->position += (int64_t)bytes.len;
    intake->notice.end = MAX(intake->notice.end, intake->position);
    return true;
}

/* Takes one header, one frame of ours or some log bytes, or leaves `in` as it is. */
static bool take_some(struct intake *intake, struct slice *in, struct buffer *out, struct error *err)
{
    struct slice rest = *in, bytes;
    if (intake->frame_left) {
        ASSERT(take_bytes(in, MIN(intake->frame_left, in->len), &bytes));
        intake->frame_left -= bytes.len;
        return take_log_bytes(intake, bytes, err);
    }
    uint64_t word;
    uint32_t length;
    if (!take_be64(&rest, &word) || !take_be32(&rest, &length))
        return true;
    int64_t offset = (int64_t)word;
    if (offset >= 0) {
        if (intake->state != INTAKE_STREAMING || offset != intake->position)
            return error_set(err, ERR_INVALID, "it sent offset %lld where %lld was due", (long long)offset,
                             (long long)intake->position);
        intake->frame_left = length;
    } else if (length > CONTROL_BYTES_MAX) {
        return error_set(err, ERR_INVALID, "it does not speak RocketMQ's stream");
    } else if (!take_bytes(&rest, length, &bytes)) {
        return true;
    } else if (!take_control(intake, offset, bytes, out, err)) {
        return false;
    }
    intake->has_frame = true;
    *in = rest;
    return true;
}

static bool report(struct intake *intake, int64_t now_ms, struct buffer *out, struct error *err)
{
    const struct intake_options *options = intake->options;
    int64_t offset = intake->reported;
    if (intake_is_following(intake))
        offset = MAX(offset, MIN(marks_of(intake).written, intake->position));
    if (offset == intake->reported && intake->reported_ms && now_ms < intake->reported_ms + options->heartbeat_ms)
        return true;
    if (options->flushes && offset > intake->reported && !options->io.flush_to(options->io.log, offset, err))
        return false;
    intake->reported = offset;
    intake->reported_ms = now_ms;
    report_encode(offset, out);
    return true;
}

bool intake_receive(struct intake *intake, struct buffer *in, int64_t now_ms, struct buffer *out, struct error *err)
{
    struct slice rest = buffer_slice(in);
    int64_t old_position = intake->position;
    for (size_t before = 0; rest.len && rest.len != before;) {
        before = rest.len;
        if (!take_some(intake, &rest, out, err))
            return false;
    }
    if (rest.len == in->len)
        return true;
    buffer_consume(in, in->len - rest.len);
    intake->heard_ms = now_ms;
    if (intake->position != old_position)
        intake->served_ms = now_ms;
    return intake->state != INTAKE_STREAMING || (append_pending(intake, err) && report(intake, now_ms, out, err));
}

static bool may_be_java(const struct intake *intake)
{
    return intake->state == INTAKE_PROBING && !intake->options->terms && !intake->options->secret.len;
}

int64_t intake_deadline_ms(const struct intake *intake)
{
    int64_t silent_ms = intake->heard_ms + intake->options->silence_ms;
    if (may_be_java(intake))
        return MIN(silent_ms, intake->opened_ms + PROBE_WAIT_MS);
    return intake->state == INTAKE_STREAMING ? MIN(silent_ms, intake->reported_ms + intake->options->heartbeat_ms)
                                             : silent_ms;
}

/* A Java master that no longer has our offset does not say so: it sends heartbeats, as if there were nothing new. */
static bool check_idle_java(struct intake *intake, int64_t now_ms, struct error *err)
{
    const struct intake_options *options = intake->options;
    if (!intake->is_java || now_ms < intake->served_ms + options->silence_ms)
        return true;
    intake->served_ms = now_ms;
    int64_t min, end;
    struct error ignored; /* The copier reports a master that does not answer. */
    return !options->ask_range(options->context, &min, &end, &ignored) || min <= intake->position ||
           error_set(err, ERR_NOT_FOUND, "it has deleted its log below offset %lld, and we had got to %lld",
                     (long long)min, (long long)intake->position);
}

bool intake_tick(struct intake *intake, int64_t now_ms, struct buffer *out, struct error *err)
{
    const struct intake_options *options = intake->options;
    if (now_ms >= intake->heard_ms + options->silence_ms)
        return error_set(err, ERR_TIMEOUT, "it has been silent for %lld ms", (long long)(now_ms - intake->heard_ms));
    if (may_be_java(intake) && now_ms >= intake->opened_ms + PROBE_WAIT_MS) {
        int64_t min, end;
        intake->is_java = true;
        intake->reported_ms = intake->served_ms = now_ms;
        return options->ask_range(options->context, &min, &end, err) && start_stream(intake, min, end, out, err);
    }
    return intake->state != INTAKE_STREAMING ||
           (check_idle_java(intake, now_ms, err) && report(intake, now_ms, out, err));
}
