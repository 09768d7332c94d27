/* Keeps a window of sends, or of route queries, in flight on each connection, and checks their answers. */
#pragma once

#include "admin/bench/trial.h"

struct sender;

/* Connects. A failure shows in the trial's load. */
struct sender *sender_create(struct trial *trial);
void sender_free(struct sender *sender);

/* Begins all that the windows and the plan allow. Returns when the fixed rate next allows more, or INT64_MAX. */
int64_t sender_fill(struct sender *sender);
