/* One pass over the log of a store that is locked and not recovered: what the offline tools share. */
#pragma once

#include "store/offline/offline.h"
#include "store/recovery/walk.h"

struct pass {
    struct store *store;
    struct recovery recovery;
    const struct offline_observer *observer;
    struct offline_summary summary;
    /* Either may be NULL. */
    bool (*check_record)(struct pass *pass, const struct record *record, bool sealed, struct error *err);
    bool (*mend_damage)(struct pass *pass, const struct damage *damage, struct error *err);
};

/* Call pass_close whatever the result. */
MUST_CHECK bool pass_open(struct pass *pass, const struct store_config *config, bool read_only, struct error *err);
MUST_CHECK bool pass_run(struct pass *pass, int64_t log_offset, struct error *err);
void pass_close(struct pass *pass);

void pass_fault(struct pass *pass, const char *place, const char *format, ...) PRINTF_LIKE(3, 4);

/* Follows the index's entries alongside the log, and reports the first that disagrees with it. */
struct index_check {
    struct pass *pass;
    size_t position; /* Among the index's files. */
    uint32_t number; /* Of `entry`. */
    uint32_t *slots; /* As the entries so far make them. */
    struct index_access access;
    struct index_entry entry;
    bool has_entry, has_failed;
};

/* Call index_check_free whatever the results. */
MUST_CHECK bool index_check_start(struct index_check *check, struct pass *pass, struct error *err);
MUST_CHECK bool index_check_record(struct index_check *check, const struct record *record, bool sealed,
                                   struct error *err);
MUST_CHECK bool index_check_finish(struct index_check *check, struct error *err);
void index_check_free(struct index_check *check);
