/* Whether the store takes writes and why not, and the reports of damage. */
#include <stdarg.h>
#include <stdio.h>

#include "common/base/memory.h"
#include "common/system/log.h"
#include "store/parts.h"

void store_refuse(struct store *store, enum refusal kind, const char *format, ...)
{
    char text[sizeof((struct error *)0)->text];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    pthread_mutex_lock(&store->status_lock);
    bool is_new = !store->refusal_texts[kind];
    if (is_new || kind != REFUSAL_FAILED) {
        free(store->refusal_texts[kind]);
        store->refusal_texts[kind] = must_copy(slice_of(text));
    }
    store->refusals |= 1U << kind;
    pthread_mutex_unlock(&store->status_lock);
    if (is_new)
        log_write(NULL, LEVEL_ERROR, "refusing sends: %s", text);
}

void store_accept(struct store *store, enum refusal kind)
{
    if (!(store->refusals & 1U << kind))
        return;
    pthread_mutex_lock(&store->status_lock);
    free(store->refusal_texts[kind]);
    store->refusal_texts[kind] = NULL;
    bool accepts = atomic_fetch_and(&store->refusals, ~(1U << kind)) == 1U << kind;
    pthread_mutex_unlock(&store->status_lock);
    if (accepts)
        log_write(NULL, LEVEL_INFO, "accepting sends again");
}

void store_fail(struct store *store, const struct error *cause)
{
    if (store_has_failed(store))
        return;
    store_refuse(store, REFUSAL_FAILED, "the disk has failed (%s); check it, then restart the broker", cause->text);
    if (!store->recovering && store->listener->on_settled)
        store->listener->on_settled(store->listener->context);
}

bool store_has_failed(const struct store *store)
{
    return store->refusals & 1U << REFUSAL_FAILED;
}

bool store_check_writable(struct store *store, struct error *err)
{
    if (LIKELY(!store->refusals))
        return true;
    pthread_mutex_lock(&store->status_lock);
    bool writable =
        !store->refusals || error_set(err, ERR_UNAVAILABLE, "%s", store->refusal_texts[__builtin_ctz(store->refusals)]);
    pthread_mutex_unlock(&store->status_lock);
    return writable;
}

void store_report_damage(struct store *store, int64_t log_offset, const char *format, ...)
{
    bool known = false;
    pthread_mutex_lock(&store->status_lock);
    for (size_t i = 0; i < MIN(store->damage_count, ARRAY_LEN(store->recent_damage)); i++)
        known |= store->recent_damage[i] == log_offset;
    if (!known)
        store->recent_damage[store->damage_count++ % ARRAY_LEN(store->recent_damage)] = log_offset;
    pthread_mutex_unlock(&store->status_lock);
    if (known)
        return;
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    store->counters.damaged_records++;
    log_error("%s; check the disk, and the store with \"rmq-admin store verify\"", text);
}
