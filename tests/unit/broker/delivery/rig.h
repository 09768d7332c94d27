/* The delivery module on a real store, with no threads of its own and a clock that the test moves.
 * The store stamps records with the real time, so the simulated clock starts there and runs ahead. */
#pragma once

#include "broker/delivery/delivery.h"
#include "broker/delivery/state.h"
#include "tests/unit/unit.h"

extern struct broker broker;
extern struct moment simulated;

/* `settings` are keys and values in turn, then NULL. Starts as the master. */
void rig_start(const char *const *settings);
void rig_stop(void);

/* Stops leading, records the progress, and leads again. */
void rig_restart(void);

/* Stores a message for queue 0 of the test's topic as a send would. `properties` are names and values, then NULL. */
struct record rig_send(const char *body, const char *const *properties);
struct record rig_send_timer(const char *body, int64_t due_ms);

/* Runs the services until they would sleep. Returns for how long. */
int64_t rig_run(void);

/* Moves both clocks so that the wall clock reads `wall_ms`, and runs. */
int64_t rig_run_at(int64_t wall_ms);

/* The bodies that consumers can see, each followed by a space. Valid until the next call. */
const char *rig_delivered(void);
int64_t rig_delivered_count(void);

#define LIST(...) ((const char *const[]){__VA_ARGS__, NULL})
