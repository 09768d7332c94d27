#include "broker/replication/stream/feed.h"

#include "common/base/memory.h"

enum {
    BURST_BYTES = 256 * KIB,
    OPENING_LIMIT_MS = 60000, /* A slave may have to cut its log between the offer and its first report. */
    GREETING_LIMIT_MS = 10000,
};

static bool is_java(const struct feed *feed)
{
    return feed->follower.token == 0;
}

static struct log_marks marks_of(const struct feed *feed)
{
    return feed->options->io.marks(feed->options->io.log);
}

void feed_init(struct feed *feed, const struct feed_options *options, struct nonce nonce, int64_t now_ms)
{
    *feed = (struct feed){.options = options, .nonce = nonce, .follower.id = -1, .heard_ms = now_ms};
}

static void set_goal(struct feed *feed, int64_t now_ms)
{
    feed->goal = marks_of(feed).written;
    feed->goal_ms = now_ms;
}

static bool start_at(struct feed *feed, int64_t offset, int64_t now_ms, struct error *err)
{
    struct log_marks marks = marks_of(feed);
    if (is_java(feed) && feed->options->secret.len)
        return error_set(err, ERR_REFUSED, "it does not prove haSecret");
    if (is_java(feed) && feed->options->terms)
        return error_set(err, ERR_REFUSED, "a Java slave cannot follow an elected master");
    if (offset == 0) /* An empty slave. Java's master would send only the last file. */
        offset = marks.min;
    if (offset < marks.min || offset > marks.written)
        return error_set(err, ERR_INVALID,
                         "it asks for the log from offset %lld, and this one holds %lld to %lld; if it is a slave, "
                         "empty its store",
                         (long long)offset, (long long)marks.min, (long long)marks.written);
    feed->state = FEED_STREAMING;
    feed->sent = feed->follower.start = offset;
    feed->beat_due_ms = now_ms;
    set_goal(feed, now_ms);
    return true;
}

static bool take_report(struct feed *feed, int64_t offset, struct error *err)
{
    struct follower *follower = &feed->follower;
    if (offset == 0 && follower->acked == 0) /* An empty Java slave, before our first frame. */
        return true;
    if (offset < follower_offset(follower) || offset > feed->sent)
        return error_set(err, ERR_INVALID, "it reports offset %lld, but was sent %lld to %lld", (long long)offset,
                         (long long)follower_offset(follower), (long long)feed->sent);
    if (offset > follower->start || offset == marks_of(feed).min)
        follower->acked = offset;
    return true;
}

static void note_progress(struct feed *feed, int64_t now_ms)
{
    int64_t held = is_java(feed) ? follower_offset(&feed->follower) : feed->follower.acked;
    if (held < feed->goal)
        return;
    int64_t reached_ms = feed->goal_ms;
    set_goal(feed, now_ms);
    feed->follower.caught_up_ms = held >= feed->goal ? now_ms : reached_ms;
}

static bool take_greeting(struct feed *feed, struct slice bytes, struct buffer *out, struct error *err)
{
    const struct feed_options *options = feed->options;
    struct greeting greeting;
    if (!greeting_decode(bytes, &greeting))
        return error_set(err, ERR_INVALID, "its greeting is malformed");
    struct proof expected = proof_of(options->secret, PROVER_SLAVE, &feed->nonce, &greeting.nonce);
    if (!proof_equal(&expected, &greeting.proof)) {
        refusal_encode("haSecret differs", out);
        return error_set(err, ERR_REFUSED, "its haSecret differs");
    }
    feed->follower.token = greeting.token;
    feed->follower.id = greeting.id;
    feed->state = FEED_OFFERED;
    struct log_marks marks = marks_of(feed);
    struct offer offer = {proof_of(options->secret, PROVER_MASTER, &feed->nonce, &greeting.nonce), options->broker_name,
                          marks.min, marks.written, options->io.file_bytes};
    offer_encode(&offer, options->terms, out);
    return true;
}

static bool take_word(struct feed *feed, int64_t word, int64_t now_ms, struct buffer *out, struct error *err)
{
    switch (feed->state) {
    case FEED_NEW:
        if (word != WORD_PROBE)
            return start_at(feed, word, now_ms, err);
        challenge_encode(&feed->nonce, out);
        feed->state = FEED_CHALLENGED;
        return true;
    case FEED_CHALLENGED: /* We were slow, and the slave took us for Java until the challenge came. */
        return word >= 0 || error_set(err, ERR_INVALID, "it sent no greeting");
    case FEED_OFFERED:
        return start_at(feed, word, now_ms, err);
    case FEED_STREAMING:
        return take_report(feed, word, err);
    }
    UNREACHABLE();
}

bool feed_receive(struct feed *feed, struct buffer *in, int64_t now_ms, struct buffer *out, struct error *err)
{
    struct slice rest = buffer_slice(in), next = rest, greeting;
    for (uint64_t word; take_be64(&next, &word); rest = next) {
        uint32_t bytes = 0;
        bool is_greeting = feed->state == FEED_CHALLENGED && (int64_t)word == WORD_GREETING;
        if (is_greeting && take_be32(&next, &bytes) && bytes > CONTROL_BYTES_MAX)
            return error_set(err, ERR_TOO_LARGE, "it announces a greeting of %u bytes", bytes);
        if (is_greeting && (rest.len < STREAM_HEADER_BYTES || !take_bytes(&next, bytes, &greeting)))
            break;
        if (!(is_greeting ? take_greeting(feed, greeting, out, err) : take_word(feed, (int64_t)word, now_ms, out, err)))
            return false;
        if (feed->state != FEED_CHALLENGED)
            feed->heard_ms = now_ms;
    }
    if (feed->state == FEED_STREAMING && rest.len < in->len)
        note_progress(feed, MIN(now_ms, feed->beat_due_ms)); /* Past that we were paused, and the report is old. */
    buffer_consume(in, in->len - rest.len);
    return true;
}

bool feed_is_behind(const struct feed *feed)
{
    return feed->state == FEED_STREAMING && feed->sent < marks_of(feed).written;
}

enum store_status feed_produce(struct feed *feed, enum store_wait wait, struct buffer *out, struct error *err)
{
    const struct log_io *io = &feed->options->io;
    size_t frame_bytes = is_java(feed) ? feed->options->java_frame_bytes : BURST_BYTES;
    while (out->len < BURST_BYTES && feed_is_behind(feed)) {
        size_t start = out->len;
        buffer_commit(out, (uint8_t *)must(buffer_reserve(out, STREAM_HEADER_BYTES)) + STREAM_HEADER_BYTES);
        enum store_status status = io->read(io->log, feed->sent, frame_bytes, wait, out, err);
        if (status != STORE_DONE) {
            out->len = start;
            return status;
        }
        size_t bytes = out->len - start - STREAM_HEADER_BYTES;
        stream_header_encode(feed->sent, bytes, out->data + start);
        feed->sent += (int64_t)bytes;
    }
    return STORE_DONE;
}

static int64_t silence_limit_ms(const struct feed *feed)
{
    return feed->state == FEED_STREAMING ? feed->options->silence_ms
           : feed->state == FEED_OFFERED ? OPENING_LIMIT_MS
                                         : GREETING_LIMIT_MS;
}

int64_t feed_deadline_ms(const struct feed *feed)
{
    int64_t silent_ms = feed->heard_ms + silence_limit_ms(feed);
    return feed->state == FEED_STREAMING ? MIN(silent_ms, feed->beat_due_ms) : silent_ms;
}

bool feed_tick(struct feed *feed, int64_t now_ms, struct buffer *out, struct error *err)
{
    const struct feed_options *options = feed->options;
    if (now_ms >= feed->heard_ms + silence_limit_ms(feed))
        return error_set(err, ERR_TIMEOUT, "it has been silent for %lld ms", (long long)(now_ms - feed->heard_ms));
    if (feed->state != FEED_STREAMING || now_ms < feed->beat_due_ms)
        return true;
    feed->beat_due_ms = now_ms + (is_java(feed) ? options->heartbeat_ms : options->notice_ms);
    if (out->len >= 2 * (size_t)BURST_BYTES) /* It reports, but does not read. */
        return true;
    if (is_java(feed)) {
        uint8_t header[STREAM_HEADER_BYTES];
        stream_header_encode(feed->sent, 0, header);
        buffer_add(out, (struct slice){header, sizeof header});
    } else {
        struct log_marks marks = marks_of(feed);
        notice_encode(&(struct notice){marks.written, marks.settled, options->catalog_stamp(options->context)}, out);
    }
    return true;
}
