#include <stdio.h>

#include "broker/routing/registration_private.h"
#include "common/base/memory.h"
#include "common/system/clock.h"
#include "common/system/log.h"
#include "remoting/http/discovery.h"

enum {
    /* A call that has taken this long is not waited for: once another name server has the change, and while none has.
     */
    SLOW_MS = 300,
    STALLED_MS = 1500,
    LEAVE_WAIT_MS = 1000,
    DISCOVERY_RETRY_MS = 1000
};

static void unlock_and_wake(struct registration *registration, bool changed)
{
    bool wake = changed && registration->started;
    pthread_mutex_unlock(&registration->lock);
    if (wake)
        chore_wake_by(&registration->sender, 0);
}

static void note_change(struct registration *registration)
{
    registration->serial++;
    registration->changed_at_ms = clock_wall_ms();
    registration->whole_is_current = false;
}

/* The list of name servers */

static void use_list(struct registration *registration, const char *text)
{
    struct name_server_list list;
    struct error err;
    if (!name_server_list_parse(text, &list, &err))
        UNREACHABLE(); /* The settings row and discovery_fetch check it. */
    pthread_mutex_lock(&registration->lock);
    registration->wanted = list;
    registration->wanted_changed = true;
    unlock_and_wake(registration, true);
}

void registration_settings_changed(void *registration)
{
    const char *text = ((struct registration *)registration)->config->name_servers;
    if (text)
        use_list(registration, text);
}

static int64_t discover(void *context)
{
    struct registration *registration = context;
    const struct registration_config *config = registration->config;
    char text[DISCOVERY_LIST_BYTES];
    struct error err;
    if (config->name_servers) /* A request has set one, which wins. */
        return DEADLINE_NEVER;
    bool found = discovery_fetch(config->discovery_host, config->discovery_group, text, &err);
    if (found && !config->name_servers)
        use_list(registration, text);
    if (found && registration->discovery_failing)
        log_info("the address server %s answers again", config->discovery_host);
    if (!found && !registration->discovery_failing)
        log_warn("cannot fetch the name servers, and will keep trying: %s", err.text);
    registration->discovery_failing = !found;

    pthread_mutex_lock(&registration->lock);
    registration->awaits_discovery = false;
    bool has_none = registration->wanted.count == 0;
    pthread_cond_broadcast(&registration->progressed);
    pthread_mutex_unlock(&registration->lock);
    return clock_monotonic_ms() +
           (has_none ? MIN(DISCOVERY_RETRY_MS, config->discovery_period_ms) : config->discovery_period_ms);
}

/* Life cycle */

struct registration *registration_create(struct endpoint *endpoint, const struct registration_config *config,
                                         const struct broker_identity *identity, const struct registration_hooks *hooks)
{
    struct registration *registration = must_alloc(sizeof *registration);
    registration->endpoint = endpoint;
    registration->config = config;
    if (hooks)
        registration->hooks = *hooks;
    pthread_mutex_init(&registration->lock, NULL);
    pthread_cond_init(&registration->progressed, NULL);
    topic_changes_init(&registration->topics);
    registration_set_identity(registration, identity);
    return registration;
}

bool registration_start(struct registration *registration, struct error *err)
{
    bool discovers = registration->config->discover && !registration->config->name_servers;
    if (!chore_start(&registration->sender, "register", registration_send, registration, err))
        return false;
    pthread_mutex_lock(&registration->lock);
    registration->started = true;
    registration->awaits_discovery = discovers;
    pthread_mutex_unlock(&registration->lock);
    registration_settings_changed(registration);
    return !discovers || chore_start(&registration->discoverer, "discover", discover, registration, err);
}

void registration_stop(struct registration *registration)
{
    if (!registration)
        return;
    pthread_mutex_lock(&registration->lock);
    registration->stopping = registration->identity.withdrawn = true;
    note_change(registration);
    unlock_and_wake(registration, true);
    registration_wait(registration, LEAVE_WAIT_MS);
    chore_stop(&registration->discoverer);
    chore_stop(&registration->sender);

    pthread_mutex_lock(&registration->lock);
    registration->started = false;
    pthread_cond_broadcast(&registration->progressed);
    pthread_mutex_unlock(&registration->lock);
}

void registration_free(struct registration *registration)
{
    if (!registration)
        return;
    for (size_t i = 0; i < registration->link_count; i++) {
        free(registration->links[i]->answer);
        free(registration->links[i]);
    }
    topic_changes_free(&registration->topics);
    buffer_free(&registration->whole.bytes);
    pthread_cond_destroy(&registration->progressed);
    pthread_mutex_destroy(&registration->lock);
    free(registration);
}

/* Changes */

static bool set_text(char held[static ADDRESS_TEXT_BYTES], const char *text)
{
    text = text ? text : "";
    if (strncmp(held, text, ADDRESS_TEXT_BYTES - 1) == 0)
        return false;
    snprintf(held, ADDRESS_TEXT_BYTES, "%s", text);
    return true;
}

void registration_set_identity(struct registration *registration, const struct broker_identity *identity)
{
    pthread_mutex_lock(&registration->lock);
    struct identity_copy *held = &registration->identity;
    bool withdrawn = identity->withdrawn || registration->stopping;
    bool changed = held->id != identity->id || held->state_version != identity->state_version ||
                   held->permission != identity->permission || held->withdrawn != withdrawn;
    changed |= set_text(held->cluster, identity->cluster);
    changed |= set_text(held->name, identity->name);
    changed |= set_text(held->address, identity->address);
    changed |= set_text(held->ha_address, identity->ha_address);
    held->id = identity->id;
    held->state_version = identity->state_version;
    held->permission = identity->permission;
    held->withdrawn = withdrawn;
    if (changed)
        note_change(registration);
    for (size_t i = 0; changed && i < registration->link_count; i++)
        registration->links[i]->needs_whole = true;
    unlock_and_wake(registration, changed);
}

void registration_put_topic(struct registration *registration, const struct route_topic *topic)
{
    pthread_mutex_lock(&registration->lock);
    bool changed = topic_changes_put(&registration->topics, topic, registration->serial + 1);
    if (changed)
        note_change(registration);
    unlock_and_wake(registration, changed);
}

/* The tool that deletes a topic also deletes its route, so nothing is sent. The version stays too: a new one in a whole
 * registration would undo a wiped write permission. */
void registration_remove_topic(struct registration *registration, struct slice name)
{
    pthread_mutex_lock(&registration->lock);
    if (topic_changes_remove(&registration->topics, name))
        registration->whole_is_current = false;
    pthread_mutex_unlock(&registration->lock);
}

/* A name server may be known by its host name, so only the port is compared. One registration too many does no harm. */
void registration_connection_closed(struct registration *registration, const struct connection *connection)
{
    if (!registration || connection_listener_tag(connection) >= 0)
        return;
    const char *port = strrchr(connection_name(connection), ':');
    bool lost = false;
    pthread_mutex_lock(&registration->lock);
    for (size_t i = 0; port && i < registration->link_count; i++) {
        struct name_server_link *link = registration->links[i];
        if (strcmp(strrchr(link->address, ':'), port) == 0)
            lost = link->needs_whole = true;
    }
    unlock_and_wake(registration, lost);
}

/* Waiting */

/* Returns until when to wait, at most. */
static int64_t settles_by(const struct registration *registration, int64_t serial, bool *accepted)
{
    int64_t last_sent_ms = 0;
    bool will_send = registration->wanted_changed || (registration->awaits_discovery && !registration->stopping);
    *accepted = false;
    for (size_t i = 0; i < registration->link_count; i++) {
        const struct name_server_link *link = registration->links[i];
        if (link->accepted_serial >= serial)
            *accepted = true;
        else if (link->retry_delay_ms == 0 && link->busy)
            last_sent_ms = MAX(last_sent_ms, link->sent_ms);
        else if (link->retry_delay_ms == 0)
            will_send = true;
    }
    if (will_send)
        return DEADLINE_NEVER;
    return last_sent_ms ? last_sent_ms + (*accepted ? SLOW_MS : STALLED_MS) : 0;
}

bool registration_wait(struct registration *registration, int64_t timeout_ms)
{
    int64_t deadline_ms = clock_monotonic_ms() + timeout_ms;
    bool accepted = false;
    pthread_mutex_lock(&registration->lock);
    for (int64_t serial = registration->serial; registration->started;) {
        int64_t until_ms = settles_by(registration, serial, &accepted);
        if (MIN(until_ms, deadline_ms) <= clock_monotonic_ms())
            break;
        thread_wait_until(&registration->progressed, &registration->lock, MIN(until_ms, deadline_ms));
    }
    pthread_mutex_unlock(&registration->lock);
    return accepted;
}

struct registration_status registration_status(struct registration *registration)
{
    pthread_mutex_lock(&registration->lock);
    struct registration_status status = {.name_servers = registration->link_count};
    for (size_t i = 0; i < registration->link_count; i++)
        status.registered += registration->links[i]->registered;
    pthread_mutex_unlock(&registration->lock);
    return status;
}
