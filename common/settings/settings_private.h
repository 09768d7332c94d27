/* What the files behind settings.h share. */
#pragma once

#include <pthread.h>

#include "common/settings/settings.h"

enum {
    SETTINGS_WATCHERS_MAX = 16
};

struct bound_row {
    const struct setting *row;
    const struct setting_table *table;
    void *config;
    _Atomic bool given;
    size_t line_number; /* 0 unless the value is the file's. */
};

struct settings {
    struct known_keys known;
    struct bound_row *rows; /* In the order bound. */
    size_t count, capacity;
    char *file;

    struct {
        void (*changed)(void *context);
        void *context;
    } watchers[SETTINGS_WATCHERS_MAX];
    size_t watcher_count;

    pthread_mutex_t change_lock; /* Guards the file and the following. */
    char **replaced;
    size_t replaced_count, replaced_capacity, replaced_bytes;
};

/* The first row with that key, or NULL. */
struct bound_row *settings_find(const struct settings *settings, struct slice key);

/* Whether RocketMQ has the key. Otherwise fails with ERR_NOT_FOUND and a suggestion. */
bool settings_check_known(const struct settings *settings, struct slice key, struct error *err);
