/* The text of a settings file: Java's properties syntax, in the encodings that editors save.
 * Ownership: a parsed text owns its lines. */
#pragma once

#include "common/settings/encoding.h"

enum {
    SETTINGS_TEXT_BYTES_MAX = MIB,
    SETTINGS_LINES_MAX = 4096 /* Of keys; comments don't count. */
};

struct settings_line {
    struct slice key, value;          /* UTF-8, unescaped, trimmed and NUL-terminated. */
    size_t first_number, last_number; /* From 1. They differ where a backslash continues the line. */
};

struct settings_text {
    enum text_encoding encoding;
    struct settings_line *lines;
    size_t count, capacity;
};

/* An error starts with the line's number and a colon. */
MUST_CHECK bool settings_text_parse(struct slice raw, struct settings_text *out, struct error *err);
void settings_text_free(struct settings_text *text);

/* Of two equal keys the last counts. */
const struct settings_line *settings_text_find(const struct settings_text *text, struct slice key);

/* Appends `key=value`, with no line end, in ASCII: the one form that every reader takes alike. */
void settings_text_add_line(struct buffer *out, struct slice key, struct slice value);

/* Fills the empty `out` with `raw`, the lines of `changes` in place of its own or at its end. Other bytes stay. */
MUST_CHECK bool settings_text_rewrite(struct slice raw, const struct settings_text *changes, struct buffer *out,
                                      struct error *err);
