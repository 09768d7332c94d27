#include "common/message/compress.h"

#define ZLIB_CONST
#include <lz4frame.h>
#include <zlib.h>
#include <zstd.h>
#include <zstd_errors.h>

#include "common/message/record.h"

enum {
    ZLIB_LEVEL = 5, /* The Java client's. */
    ZSTD_LEVEL = 3,
    STEP_BYTES_MIN = 4 * KIB,
    STEP_BYTES_MAX = 64 * MIB,
};

static bool compress_zlib(struct slice body, struct buffer *out)
{
    uLongf len = compressBound(body.len);
    uint8_t *room = buffer_reserve(out, len);
    if (!room || compress2(room, &len, body.data, body.len, ZLIB_LEVEL) != Z_OK)
        return false;
    out->len += len;
    return true;
}

static bool compress_lz4(struct slice body, struct buffer *out)
{
    /* Java's reader refuses linked blocks. */
    const LZ4F_preferences_t preferences = {.frameInfo.blockMode = LZ4F_blockIndependent};
    size_t len = LZ4F_compressFrameBound(body.len, &preferences);
    uint8_t *room = buffer_reserve(out, len);
    if (!room || LZ4F_isError(len = LZ4F_compressFrame(room, len, body.data, body.len, &preferences)))
        return false;
    out->len += len;
    return true;
}

static bool compress_zstd(struct slice body, struct buffer *out)
{
    size_t len = ZSTD_compressBound(body.len);
    uint8_t *room = buffer_reserve(out, len);
    if (!room || ZSTD_isError(len = ZSTD_compress(room, len, body.data, body.len, ZSTD_LEVEL)))
        return false;
    out->len += len;
    return true;
}

bool body_compress(int32_t codec, struct slice body, struct buffer *out, struct error *err)
{
    bool done = codec == SYS_CODEC_LZ4    ? compress_lz4(body, out)
                : codec == SYS_CODEC_ZSTD ? compress_zstd(body, out)
                                          : compress_zlib(body, out);
    return done || error_no_memory(err); /* With room for the worst case, nothing else can fail. */
}

/* One turn of a decoder: it takes from `in`, fills some of `room` and says whether the stream has ended. */
struct step {
    struct slice in;
    uint8_t *room;
    size_t room_bytes, produced_bytes;
    bool ended;
};

typedef bool step_function(void *decoder, struct step *step, struct error *err);

static bool step_zlib(void *decoder, struct step *step, struct error *err)
{
    z_stream *stream = decoder;
    uInt offered_bytes = (uInt)MIN(step->in.len, STEP_BYTES_MAX);
    stream->next_in = step->in.data;
    stream->avail_in = offered_bytes;
    stream->next_out = step->room;
    stream->avail_out = (uInt)step->room_bytes;
    int rc = inflate(stream, Z_NO_FLUSH);
    if (rc == Z_MEM_ERROR)
        return error_no_memory(err);
    if (rc != Z_OK && rc != Z_STREAM_END && rc != Z_BUF_ERROR)
        return error_set(err, ERR_DAMAGED, "malformed zlib body: %s", stream->msg ? stream->msg : zError(rc));
    step->in = slice_skip(step->in, offered_bytes - stream->avail_in);
    step->produced_bytes = step->room_bytes - stream->avail_out;
    step->ended = rc == Z_STREAM_END;
    return true;
}

static bool step_lz4(void *decoder, struct step *step, struct error *err)
{
    size_t taken_bytes = step->in.len;
    step->produced_bytes = step->room_bytes;
    const void *in = step->in.len ? (const void *)step->in.data : "";
    size_t rc = LZ4F_decompress(decoder, step->room, &step->produced_bytes, in, &taken_bytes, NULL);
    if (LZ4F_isError(rc) && strstr(LZ4F_getErrorName(rc), "allocation")) /* The codes are not in the stable API. */
        return error_no_memory(err);
    if (LZ4F_isError(rc))
        return error_set(err, ERR_DAMAGED, "malformed LZ4 body: %s", LZ4F_getErrorName(rc));
    step->in = slice_skip(step->in, taken_bytes);
    step->ended = rc == 0 && step->in.len == 0; /* Frames may follow each other. */
    return true;
}

static bool step_zstd(void *decoder, struct step *step, struct error *err)
{
    ZSTD_inBuffer in = {step->in.data, step->in.len, 0};
    ZSTD_outBuffer out = {step->room, step->room_bytes, 0};
    size_t rc = ZSTD_decompressStream(decoder, &out, &in);
    if (ZSTD_getErrorCode(rc) == ZSTD_error_memory_allocation)
        return error_no_memory(err);
    if (ZSTD_isError(rc))
        return error_set(err, ERR_DAMAGED, "malformed Zstandard body: %s", ZSTD_getErrorName(rc));
    step->in = slice_skip(step->in, in.pos);
    step->produced_bytes = out.pos;
    step->ended = rc == 0 && step->in.len == 0;
    return true;
}

static bool run_decoder(step_function *run, void *decoder, struct slice in, size_t bytes_max, struct buffer *out,
                        struct error *err)
{
    struct step step = {.in = in};
    for (size_t total_bytes = 0; !step.ended;) {
        size_t wanted_bytes = MIN(MAX(MAX(total_bytes, in.len), STEP_BYTES_MIN), STEP_BYTES_MAX);
        /* The one byte past the limit tells a body that fits exactly from one that does not. */
        step.room_bytes = MIN(wanted_bytes, bytes_max - total_bytes) + 1;
        if (!(step.room = buffer_reserve(out, step.room_bytes)))
            return error_no_memory(err);
        size_t unread_bytes = step.in.len;
        if (!run(decoder, &step, err))
            return false;
        out->len += step.produced_bytes;
        total_bytes += step.produced_bytes;
        if (total_bytes > bytes_max)
            return error_set(err, ERR_TOO_LARGE, "the body inflates to more than %zu bytes", bytes_max);
        if (!step.ended && step.produced_bytes == 0 && step.in.len == unread_bytes)
            return error_set(err, ERR_DAMAGED, "the compressed body is cut short");
    }
    return step.in.len == 0 || error_set(err, ERR_DAMAGED, "%zu bytes follow the compressed body", step.in.len);
}

static bool inflate_zlib(struct slice in, size_t bytes_max, struct buffer *out, struct error *err)
{
    z_stream stream = {0};
    if (inflateInit(&stream) != Z_OK)
        return error_no_memory(err);
    bool done = run_decoder(step_zlib, &stream, in, bytes_max, out, err);
    inflateEnd(&stream);
    return done;
}

static bool inflate_lz4(struct slice in, size_t bytes_max, struct buffer *out, struct error *err)
{
    LZ4F_dctx *decoder;
    if (LZ4F_isError(LZ4F_createDecompressionContext(&decoder, LZ4F_VERSION)))
        return error_no_memory(err);
    bool done = run_decoder(step_lz4, decoder, in, bytes_max, out, err);
    LZ4F_freeDecompressionContext(decoder);
    return done;
}

static bool inflate_zstd(struct slice in, size_t bytes_max, struct buffer *out, struct error *err)
{
    ZSTD_DCtx *decoder = ZSTD_createDCtx(); /* It refuses a window over 128 MiB, and touches only what it fills. */
    if (!decoder)
        return error_no_memory(err);
    bool done = run_decoder(step_zstd, decoder, in, bytes_max, out, err);
    ZSTD_freeDCtx(decoder);
    return done;
}

bool body_inflate(int32_t sys_flag, struct slice compressed, size_t bytes_max, struct buffer *out, struct error *err)
{
    size_t start = out->len;
    bool done;
    switch (sys_flag & SYS_CODEC_MASK) {
    case 0:
    case SYS_CODEC_ZLIB:
        done = inflate_zlib(compressed, bytes_max, out, err);
        break;
    case SYS_CODEC_LZ4:
        done = inflate_lz4(compressed, bytes_max, out, err);
        break;
    case SYS_CODEC_ZSTD:
        done = inflate_zstd(compressed, bytes_max, out, err);
        break;
    default:
        return error_set(err, ERR_DAMAGED, "sysFlag 0x%x names no known compression", (unsigned)sys_flag);
    }
    if (!done)
        out->len = start;
    return done;
}
