/* What the files of broker/access share. */
#pragma once

#include <pthread.h>

#include "broker/access/access.h"
#include "broker/access/rules.h"
#include "common/system/file.h"
#include "common/system/thread.h"
#include "remoting/access/accounts.h"

struct access_config {
    bool authorizes, uses_plain_acl, migrates;
    char *home, *plain_acl_file;
    char *unsigned_codes, *unchecked_codes;
    char *class_names[4];
};

enum {
    LISTED_CODES_MAX = 64
};

struct code_list {
    int32_t codes[LISTED_CODES_MAX];
    size_t count;
};

struct access {
    struct access_config config;
    struct accounts accounts;
    struct code_list unsigned_codes, unchecked_codes;
    enum generation generation; /* That is enforced, if the hooks are set. */
    struct account self;        /* Signs our requests. Borrowed from `accounts`, or made up for this run. */

    pthread_mutex_t lock;               /* Guards taking a reference to one of these, and replacing it. */
    _Atomic(struct rules *) current[2]; /* By generation. */
    struct rules *seen[SELECTORS_MAX];  /* Each selector's own reference, so that a request takes no lock. */

    struct table user_names; /* Under the lock: of all who have sent a heartbeat, for connections to point to. */

    /* users.c */
    pthread_mutex_t change_lock;
    char folder[PATH_MAX], path[PATH_MAX];

    /* watch.c, on its chore. */
    struct chore watch;
    struct buffer texts_tried, texts_seen;
    bool is_unreadable;
};

/* access.c. Release what access_rules returns; access_publish takes its rules over. */
struct rules *access_rules(struct access *access, enum generation generation);
void access_publish(struct access *access, enum generation generation, struct rules *rules);

/* authorize.c: the broker's hooks, and the check of requests 3001 to 3010, which holds even if nothing is enforced. */
bool access_authorize(struct broker *broker, struct request *request, struct error *err);
bool access_authorize_record(struct broker *broker, const struct request *request, struct slice topic,
                             struct error *err);
MUST_CHECK bool access_require_super_user(struct broker *broker, const struct request *request, struct error *err);

/* users.c: ACL 2.0's stored users. users_change applies `edit` to a copy, and stores and publishes that or nothing. */
typedef bool users_edit(json_t *document, void *context, struct error *err);
MUST_CHECK bool users_locate(struct broker *broker, struct error *err);
MUST_CHECK bool users_load(struct access *access, struct error *err);
MUST_CHECK bool users_change(struct access *access, users_edit *edit, void *context, struct error *err);

/* requests.c */
request_handler handle_change_users, handle_read_users;

/* watch.c: ACL 1.0's files. */
MUST_CHECK bool watch_load(struct access *access, struct error *err);
MUST_CHECK bool watch_start(struct access *access, struct error *err);
