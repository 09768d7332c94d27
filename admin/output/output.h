/* What a command prints. It hands over JSON values with a list of columns, and this layer shows them as aligned text
 * or, under --json, as they are. Every string is escaped on its way out, so it may hold a peer's bytes.
 * Ownership: each function takes over the JSON value that it is given.
 * Threads:   the main thread. */
#pragma once

#include "common/json/json.h"

/* How a value is shown to people. Numbers may be JSON integers or reals. Null or absent shows as "-". */
enum cell_kind {
    CELL_TEXT,      /* Also booleans; an array is joined with commas, an object shown as key=value. */
    CELL_NUMBER,    /* Offsets and ids, which get pasted into commands: 1234567 */
    CELL_COUNT,     /* 1,234,567 */
    CELL_RATE,      /* 0.25, 12.5, 12,345 */
    CELL_BYTES,     /* 1.5 GiB */
    CELL_PERCENT,   /* Of a ratio: 0.14 is 14% */
    CELL_TIME,      /* Milliseconds since 1970, as local time. 0 shows as "-". */
    CELL_DURATION,  /* Of milliseconds, with fractions: 85us, 1.2ms, 3h05m */
    CELL_STATUS,    /* Text, green for "ok" and its like, and red otherwise. */
    CELL_SPARKLINE, /* An array of numbers, as bars from 0 to the highest. */
};

/* A list of columns ends with an empty row. Members that have no column appear in JSON only. */
struct column {
    const char *key;   /* lowerCamelCase. It is an interface: scripts depend on it. */
    const char *title; /* Capitals in a table, a capitalised label in a record. */
    enum cell_kind kind;
    int width; /* The least; streams need it, as they cannot look ahead. */
};

#define COLUMNS(...) ((const struct column[]){__VA_ARGS__, {0}})

/* A run's JSON is one document, printed at the end: the one value given with a NULL `key`, or else an object of all
 * the values given with a key. */

/* As a `key`: for people alone, since the value reaches scripts as a part of another. */
#define OUTPUT_PART ""

/* An array of objects, a line each. People see `if_empty`, which may be NULL, in place of a table with no rows. */
void output_table(const char *key, const struct column *columns, json_t *rows, const char *if_empty);

/* One object, a line for each member that it has. With no `columns`, every member is shown, sorted by key. */
void output_record(const char *key, const struct column *columns, json_t *object);

/* A value for scripts alone, which people learn from the notes. */
void output_data(const char *key, json_t *value);

/* One row of many, printed at once: under a header for people, as a JSON line for scripts. */
void output_stream(const struct column *columns, json_t *row);

/* A JSON line in either mode, to a file's buffer. Borrows `value`. On false, errno tells why. */
MUST_CHECK bool output_json_line(FILE *file, const json_t *value);

/* A line for people alone. A heading is bold, after an empty line. */
void output_note(const char *format, ...) PRINTF_LIKE(1, 2);
void output_heading(const char *format, ...) PRINTF_LIKE(1, 2);

/* To standard error, in both modes. */
void output_warning(const char *format, ...) PRINTF_LIKE(1, 2);
void output_error(const char *text);

/* json_pack that ends the process when it fails. "s" needs valid UTF-8: pass other text as "o", json_from_slice(). */
json_t *json_row(const char *format, ...);

/* Sorts an array of objects by the values of `keys`, such as "broker,queueId"; "-lag" descends. NULL sorts strings.
 * Digits in a string count as numbers, unless the key has a mark for hexadecimal: "#offsetId", "-#offsetId". */
void rows_sort(json_t *rows, const char *keys);

/* For main, and for commands that repeat: output_finish prints the document so far, and begins another. */
void output_start(bool as_json);
bool output_is_json(void);
void output_finish(void);
