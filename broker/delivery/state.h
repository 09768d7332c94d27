/* What the parts of the delivery module share. Threads: as each member's header says. */
#pragma once

#include "broker/delivery/config.h"
#include "broker/delivery/delays.h"
#include "broker/delivery/locks/leases.h"
#include "broker/delivery/locks/saved.h"
#include "broker/delivery/timers/timers.h"
#include "broker/delivery/transactions/transactions.h"

struct delivery {
    struct delivery_config config;
    struct delay_levels levels;
    struct pool *saver;

    struct delays delays;
    struct timers timers;
    struct transactions transactions;
    struct leases leases;
    struct saved_leases saved_leases;
    _Atomic int64_t retries;

    pthread_mutex_t role_lock; /* Held while a role changes, and while a master's progress is taken. */
    bool leads;
    _Atomic bool is_started, follows_delays, follows_timers;
};
