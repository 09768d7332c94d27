/* Asking servers. Errors name the server, and say what to do where the response code tells.
 * A server that cannot be reached or does not answer fails at once from then on, so that one dead broker costs a
 * command one timeout and not one for each topic. Threads: the main thread. */
#pragma once

#include "admin/command.h"
#include "admin/output/rows.h"
#include "remoting/codes.h"
#include "remoting/wire/frame.h"

/* Fields are text, integers or booleans. Null ones are left out. */
struct question {
    int32_t code;
    const struct pair *fields;
    struct slice body;
    const json_t *json_body; /* In place of `body`. */
    int64_t timeout_ms;      /* 0: --timeout. */
};

#define QUESTION(request_code, ...) (&(struct question){.code = (request_code), .fields = PAIRS(__VA_ARGS__)})
#define BARE_QUESTION(request_code) (&(struct question){.code = (request_code)})

/* In place of an address: whichever name server answers. */
#define ANY_NAMESRV ((const char *)NULL)

/* Any code but success fails with ERR_REFUSED. Release `*answer` with free(); `answer` may be NULL. */
MUST_CHECK bool ask(struct run *run, const char *address, const struct question *question, struct frame **answer,
                    struct error *err);

/* The body as JSON; null if there is none. */
MUST_CHECK bool ask_json(struct run *run, const char *address, const struct question *question, json_t **body,
                         struct error *err);

/* One field of the answer's header, as a string. */
MUST_CHECK bool ask_field(struct run *run, const char *address, const struct question *question, const char *key,
                          json_t **value, struct error *err);

/* A body of key=value lines, as an object. */
MUST_CHECK bool ask_settings(struct run *run, const char *address, int32_t code, json_t **settings, struct error *err);

static inline bool refused_with(const struct error *err, int32_t response_code)
{
    return err->kind == ERR_REFUSED && err->code == response_code;
}

/* Every name server that the user gave, as rows with an `address`. */
MUST_CHECK bool namesrvs_list(struct run *run, json_t **rows, struct error *err);

/* The access key that requests have been signed with; empty if there is none. */
struct slice session_user(const struct run *run);

/* For commands that repeat: tries the servers that had failed again. */
void session_forget_failures(struct run *run);

void session_close(struct run *run);

/* Runs `round` once, or with --interval again and again until the user interrupts. */
MUST_CHECK bool session_repeat(struct run *run, bool (*round)(struct run *, struct error *), struct error *err);

#define INTERVAL_FLAG                                                                  \
    {                                                                                  \
        'i', "interval", FLAG_DURATION, .help = "Repeat at this interval.", .min = 100 \
    }
