/* Keeps ACL 1.0's rules as its files have them. The files are read every second: no notice of change covers network
 * file systems and swapped links. */
#include "broker/access/plain_acl.h"
#include "broker/access/state.h"
#include "common/system/clock.h"
#include "common/system/log.h"

enum {
    WATCH_MS = 1000,
    SETTLE_MS = 200
};

static bool take_texts(struct access *access, struct error *err)
{
    json_t *document;
    struct rules *rules;
    if (!plain_acl_parse(buffer_slice(&access->texts_tried), &document, err) ||
        !rules_compile(document, ACL_1, &rules, err))
        return false;
    access_publish(access, ACL_1, rules);
    return true;
}

bool watch_load(struct access *access, struct error *err)
{
    return (plain_acl_read(access->config.home, access->config.plain_acl_file, &access->texts_tried, err) &&
            take_texts(access, err)) ||
           error_wrap(err, "load the ACL files of %s", access->config.home);
}

static void log_rules(struct access *access, const char *verb)
{
    struct rules *rules = access_rules(access, ACL_1);
    size_t trusted = rules->trusted.count;
    TABLE_FOREACH(struct user, user, &rules->users)
        trusted += user->trusted.count;
    log_write(NULL, LEVEL_INFO, "%s the ACL files: %zu accounts, and %zu address ranges that need no signature", verb,
              rules->users.count, trusted);
    rules_release(rules);
}

static void swap(struct buffer *a, struct buffer *b)
{
    struct buffer kept = *a;
    *a = *b;
    *b = kept;
}

static int64_t look(void *context)
{
    struct access *access = context;
    struct buffer texts = {0};
    struct error err;
    int64_t wait_ms = WATCH_MS;
    bool is_read = plain_acl_read(access->config.home, access->config.plain_acl_file, &texts, &err);
    if (!is_read && !access->is_unreadable)
        log_warn("keeping the last good ACL rules: %s", err.text);
    access->is_unreadable = !is_read;
    if (is_read && !slice_equal(buffer_slice(&texts), buffer_slice(&access->texts_tried))) {
        if (!slice_equal(buffer_slice(&texts), buffer_slice(&access->texts_seen))) {
            swap(&texts, &access->texts_seen); /* Half of a file may be valid, and lack a denial. Look again. */
            wait_ms = SETTLE_MS;
        } else {
            swap(&texts, &access->texts_tried);
            if (take_texts(access, &err))
                log_rules(access, "reloaded");
            else
                log_warn("keeping the last good ACL rules: %s", err.text);
        }
    }
    buffer_free(&texts);
    return clock_monotonic_ms() + wait_ms;
}

bool watch_start(struct access *access, struct error *err)
{
    log_rules(access, "loaded");
    return chore_start(&access->watch, "acl-files", look, access, err);
}
