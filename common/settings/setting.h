/* A setting is one row: parsing, range checks, printing and the manual all come from it.
 * Ownership: a config struct owns its strings; setting_table_free releases them.
 * Threads:   the caller's. librmq links this, so a failed allocation is an error, and nothing is logged. */
#pragma once

#include "common/base/buffer.h"
#include "common/base/error.h"
#include "common/base/field.h"
#include "common/base/suggest.h"

enum {
    SETTING_VALUE_BYTES_MAX = 8192
};

struct setting {
    const char *key;

    /* FIELD(), or LIVE_FIELD() for one that a request may change at run time. The member is a bool, an int32_t, a
     * uint32_t, an int64_t, an enum or a char *. A string is NULL while it has no value. */
    size_t offset;
    enum field_type type;
    bool live;

    const char *initial;        /* As a file would spell it. NULL: zero, false or no string. */
    const char *derived;        /* For the manual, if the program works the default out: "listenPort + 1". */
    int64_t min, max;           /* Both 0: from 0 to the type's limit. */
    const char *const *choices; /* An enum's names by value, then NULL. Read in any letter case. */

    /* A further check of the text. Its error says what is wrong with the value; the caller adds key and place. */
    bool (*check)(struct slice value, struct error *err);

    const char *unit, *help;
    bool secret;    /* Never printed or sent. */
    bool path;      /* Never live. A leading "~/" is the home folder. */
    bool important; /* Printed by -m. */
};

#define CHOICES(...) .choices = ((const char *const[]){__VA_ARGS__, NULL})

struct setting_table {
    const char *title; /* A heading in the manual. */
    const struct setting *rows;
    size_t count;
};

// clang-format off
#define SETTING_TABLE(title, rows) {title, rows, ARRAY_LEN(rows)}
// clang-format on

/* Gives every member of a zeroed `config` its initial value. */
MUST_CHECK bool setting_table_init(const struct setting_table *table, void *config, struct error *err);
void setting_table_free(const struct setting_table *table, void *config);

const struct setting *setting_table_find(const struct setting_table *table, struct slice key);

/* Sets a member by its key. An unknown key fails with ERR_NOT_FOUND and suggests the near one. */
MUST_CHECK bool setting_table_set(const struct setting_table *table, void *config, struct slice key, struct slice text,
                                  struct error *err);

/* A checked value that is not stored yet. */
struct setting_value {
    int64_t number;
    char *text; /* Owned. */
};

/* Blanks around `text` don't count, and an empty text is the initial value. The error names key, value and rule. */
MUST_CHECK bool setting_parse(const struct setting *row, struct slice text, struct setting_value *out,
                              struct error *err);

/* Stores `value`. Returns the string that it replaced, or NULL, for the caller to free. */
MUST_CHECK char *setting_store(const struct setting *row, void *config, struct setting_value value);

/* Appends the member's value as a file would spell it, secret or not. */
void setting_format(const struct setting *row, const void *config, struct buffer *out);

/* Appends what may be written, such as "1 to 64 bytes". Nothing for a string. */
void setting_describe_values(const struct setting *row, struct buffer *out);

/* Fails with ERR_NOT_FOUND, naming the key that was typed and the near one. */
bool setting_unknown(const struct suggestion *near, struct error *err);
