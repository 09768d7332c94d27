#include "common/message/compress.h"
#include "common/message/record.h"
#include "tests/unit/unit.h"

static const int32_t codecs[] = {SYS_CODEC_ZLIB, SYS_CODEC_LZ4, SYS_CODEC_ZSTD};
static struct error err;
static struct buffer packed, out;

static struct slice pack(int32_t codec, size_t bytes)
{
    static uint8_t body[200000];
    uint64_t seed = 1;
    for (size_t i = 0; i < bytes; i++)
        body[i] = (uint8_t)unit_random(&seed, 4);
    packed.len = out.len = 0;
    CHECK_OK(body_compress(codec, (struct slice){body, bytes}, &packed, &err));
    return (struct slice){body, bytes};
}

START_TEST(a_body_may_fill_the_limit_but_not_pass_it)
{
    static const size_t sizes[] = {1, 4096, 4097, 200000};
    for (size_t i = 0; i < ARRAY_LEN(codecs) * ARRAY_LEN(sizes); i++) {
        int32_t codec = codecs[i % ARRAY_LEN(codecs)];
        struct slice body = pack(codec, sizes[i / ARRAY_LEN(codecs)]);
        CHECK_FAILS(body_inflate(codec, buffer_slice(&packed), body.len - 1, &out, &err), "inflates to more");
        CHECK(err.kind == ERR_TOO_LARGE && out.len == 0);
        CHECK_OK(body_inflate(codec, buffer_slice(&packed), body.len, &out, &err));
        CHECK(slice_equal(buffer_slice(&out), body));
    }
}
END_TEST

START_TEST(a_cut_or_extended_stream_is_damaged)
{
    for (size_t i = 0; i < ARRAY_LEN(codecs); i++) {
        pack(codecs[i], 300);
        size_t whole = packed.len;
        buffer_add(&packed, SLICE("junk"));
        for (size_t len = 0; len <= packed.len; len++) {
            bool done = body_inflate(codecs[i], (struct slice){packed.data, len}, MIB, &out, &err);
            CHECK(len == whole ? done : !done && err.kind == ERR_DAMAGED);
        }
    }
}
END_TEST

START_TEST(no_codec_bits_mean_zlib_and_unknown_ones_are_refused)
{
    pack(SYS_CODEC_ZLIB, 300);
    CHECK_OK(body_inflate(SYS_COMPRESSED, buffer_slice(&packed), MIB, &out, &err));
    CHECK_FAILS(body_inflate(0x401, buffer_slice(&packed), MIB, &out, &err), "no known compression");
}
END_TEST

UNIT_TESTS(a_body_may_fill_the_limit_but_not_pass_it, a_cut_or_extended_stream_is_damaged,
           no_codec_bits_mean_zlib_and_unknown_ones_are_refused)
