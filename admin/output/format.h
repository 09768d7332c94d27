/* Values as text for people, and the terminal's styles. */
#pragma once

#include <stdio.h>

#include "admin/output/output.h"
#include "common/base/buffer.h"

#define STYLE_BOLD "\033[1m"
#define STYLE_DIM "\033[2m"
#define STYLE_RED "\033[31m"
#define STYLE_GREEN "\033[32m"
#define STYLE_YELLOW "\033[33m"
#define STYLE_CYAN "\033[36m"
#define STYLE_RESET "\033[0m"

enum {
    FORMATTED_BYTES = 48
};

/* Whether `stream` is a terminal that takes cursor movement, and whether it may be coloured too (see NO_COLOR). */
bool terminal_is_live(FILE *stream);
bool terminal_has_colour(FILE *stream);

/* Adds `text` with control codes and malformed UTF-8 as \xNN, but line ends and tabs as \n, \r and \t. */
void format_text(struct buffer *out, struct slice text);

void format_cell(struct buffer *out, enum cell_kind kind, const json_t *value);

/* `kind` is one of the numeric ones. */
const char *format_number(enum cell_kind kind, double value, char out[static FORMATTED_BYTES]);

/* For "%s"; lives to the end of the enclosing block. */
#define FORMATTED(kind, value) format_number(kind, (double)(value), (char[FORMATTED_BYTES]){0})

/* "1 queue" or "1,024 queues", likewise. */
#define COUNTED(count, noun) format_counted((int64_t)(count), noun, (char[2 * FORMATTED_BYTES]){0})
const char *format_counted(int64_t count, const char *noun, char out[static 2 * FORMATTED_BYTES]);

enum {
    SENTENCE_BYTES = 1024
};

/* Any short text, likewise. */
#define SENTENCE(...) format_sentence((char[SENTENCE_BYTES]){0}, __VA_ARGS__)
const char *format_sentence(char out[static SENTENCE_BYTES], const char *format, ...) PRINTF_LIKE(2, 3);

/* The terminal cells that escaped text takes. Chinese characters take two. */
size_t text_width(struct slice text);

/* The start of `text` that fits in `width` cells. */
struct slice text_fit(struct slice text, size_t width);

/* Adds the header and the rows, with no line wider than `width_max`, if that is not 0. */
void format_table(struct buffer *out, const struct column *columns, const json_t *rows, bool coloured,
                  size_t width_max);

/* Adds one line at the columns' own widths: the header if `row` is NULL. */
void format_row(struct buffer *out, const struct column *columns, const json_t *row, bool coloured);
