/* A file system in memory that promises no more than POSIX does. It knows what each file and folder holds, and what of
 * that has been synced. A power cut keeps any subset of the other sectors, lengths and changes of names.
 * Threads: one. */
#pragma once

#include "common/base/slice.h"

enum {
    SECTOR_BYTES = 512,
    NO_NODE = -1
};

struct name {
    char text[32];
    int node;
};

struct names {
    struct name *items;
    size_t count, capacity;
};

/* One change of a folder, which a power cut keeps or drops whole. */
struct change {
    struct name added, removed; /* An empty text is none. */
};

struct node {
    bool is_folder;
    int links;
    int64_t modified_ms;
    size_t size, synced_size, capacity;
    uint8_t *data, *synced;
    bool *lost; /* For each sector: a sync failed, and the kernel now takes it for clean. */
    struct names names, synced_names;
    struct change *changes;
    size_t change_count, change_capacity;
};

struct world {
    struct node **nodes; /* 0 is the root. */
    size_t count, capacity;
};

enum disaster {
    DISASTER_POWER_CUT,
    DISASTER_KILL
};

extern struct machine {
    struct world world;
    uint64_t seed;
    int64_t now_ms;

    /* The disaster strikes at that many more changing calls. The program then runs on, unaware, in a doomed world. */
    int64_t countdown;
    enum disaster disaster;
    bool has_struck;
    struct world aftermath;

    bool is_full;
    unsigned sync_failure_percent;
    const char *ignored_syncs; /* A pattern of paths whose syncs do nothing, as if the call were not in the code. */
    void (*during_sync)(void);
} machine;

uint64_t random_below(uint64_t bound);

static inline bool chance(unsigned percent)
{
    return random_below(100) < percent;
}

void machine_boot(uint64_t seed);
void machine_free(void);

/* Counts one changing call, and lets the kernel write something back. True if the disaster is due now. */
bool machine_tick(void);
void machine_strike(void);

/* Goes on in the world as the disaster left it. No file is open. */
void machine_reboot(void);

int node_create(bool is_folder);
void node_reserve(struct node *node, size_t bytes);
void node_resize(struct node *node, size_t size);
void node_write(struct node *node, size_t position, struct slice bytes); /* With no data, writes zeros. */
void node_sync(struct node *node, size_t from, size_t to);
void node_fail_sync(struct node *node);

int folder_find(const struct node *folder, const char *name);

/* Either name may be NULL. */
void folder_change(struct node *folder, const char *added, int node, const char *removed);
