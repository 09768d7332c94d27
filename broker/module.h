/* A module is a feature that the core does not know: it brings its settings, its requests and its threads.
 * Each function may be NULL. Handlers get the broker as their context. */
#pragma once

#include "broker/broker.h"

struct broker_module {
    const struct request_type *requests;
    size_t request_count;

    /* Before the settings are read: allocate, bind settings tables to broker->settings, set hooks. */
    void (*create)(struct broker *broker);

    /* The settings are read and nothing is open: refuse combinations that cannot work. --check-config ends here. */
    bool (*check)(struct broker *broker, struct error *err);

    /* The store and the metadata are loaded and the endpoint can make calls; no request has arrived. */
    bool (*start)(struct broker *broker, struct error *err);

    /* The broker has become the master and may write, but takes no client's write before every `lead` has returned.
     * A module works out its pending work from the store here. `follow` ends that work, also before a stop.
     * The two alternate, on one thread at a time. */
    bool (*lead)(struct broker *broker, struct error *err);
    void (*follow)(struct broker *broker);

    /* After a `start` that succeeded. No handler runs any more; the store is still open. */
    void (*stop)(struct broker *broker);

    /* After `create`. */
    void (*destroy)(struct broker *broker);
};

/* In the order of starting; NULL ends it. */
extern const struct broker_module *const broker_modules[];
