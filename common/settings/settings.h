/* The settings of one daemon: each module binds its own table to its own struct, and one file fills them all.
 * Ownership: tables and structs are borrowed; settings_free releases the structs' strings.
 * Threads:   bind, load and derive on one thread before serving. After that any thread may print and change. */
#pragma once

#include "common/settings/setting.h"

/* A key whose promise of safety or durability would be broken if it were ignored. */
struct refused_key {
    const char *key;
    const char *harmless; /* Any other value that is not empty stops the start. */
    const char *reason;
};

/* The keys that RocketMQ knows. They matter only where no bound table has the key. */
struct known_keys {
    /* "key=Java's default": another value earns a warning. A bare "key": no value is worth one. */
    const char *const *defaults;
    size_t default_count;
    const struct refused_key *refused;
    size_t refused_count;
};

struct settings;

/* `known` may be NULL. */
struct settings *settings_create(const struct known_keys *known);
void settings_free(struct settings *settings);

/* Gives the zeroed `config` its initial values. Tables may share a key: each gets the value. */
void settings_bind(struct settings *settings, const struct setting_table *table, void *config);

/* Reads a Java properties file in UTF-8, UTF-16 or GBK. Logs the warnings. An error names file, line and key. */
MUST_CHECK bool settings_load(struct settings *settings, const char *path, struct error *err);

/* The same for a further file, which wins, and of which only the keys that start with `prefix` count. */
MUST_CHECK bool settings_load_further(struct settings *settings, const char *path, const char *prefix,
                                      struct error *err);

bool settings_has(const struct settings *settings, const char *key);

/* Sets a bound key as the operator's wish, from a flag or a variable. */
MUST_CHECK bool settings_set(struct settings *settings, const char *key, const char *value, struct error *err);

/* Whether the operator gave this bound key a value that is not empty. */
bool settings_given(const struct settings *settings, const char *key);

/* Sets a bound key to a default that the program works out, unless it was given. */
MUST_CHECK bool settings_derive(struct settings *settings, const char *key, struct error *err, const char *format, ...)
    PRINTF_LIKE(4, 5);

/* For a check across keys: fails with "FILE:LINE: KEY=VALUE: " and the text. */
#define settings_reject(settings, key, err, ...) \
    (error_format(err, ERR_INVALID, 0, __VA_ARGS__), settings_blame(settings, key, err), error_false())
void settings_blame(const struct settings *settings, const char *key, struct error *err);

enum settings_choice {
    SETTINGS_ALL,
    SETTINGS_IMPORTANT
};

/* Appends sorted `key=value` lines. Secrets and strings with no value are left out. */
void settings_print(struct settings *settings, enum settings_choice choice, struct buffer *out);

/* Appends a heading and a table of the manual for each bound table. */
void settings_print_manual(const struct settings *settings, struct buffer *out);

/* Applies `key=value` lines, all or none, and rewrites only those lines of the loaded file, so it waits for the disk.
 * Fails with ERR_REFUSED and code 16 for a key that is not live, and with ERR_INVALID for a bad value or an unknown
 * key. A live string that was replaced stays readable until settings_free. */
MUST_CHECK bool settings_change(struct settings *settings, struct slice lines, struct error *err);

/* `changed` runs after each successful settings_change, on its thread, one at a time. Add before serving. */
void settings_watch(struct settings *settings, void (*changed)(void *context), void *context);
