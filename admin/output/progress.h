/* A progress bar with the rate and the time left, on standard error if that is a terminal. There is one at a time.
 * Threads: the main thread. */
#pragma once

#include "admin/output/output.h"

/* `unit` is CELL_COUNT, CELL_BYTES or, for a wait, CELL_DURATION. A `total` of 0 is unknown. `label` is borrowed until
 * progress_end. */
void progress_start(const char *label, enum cell_kind unit, int64_t total);

/* Cheap enough to call for each item: it draws ten times a second at most. */
void progress_set(int64_t done);

void progress_end(void);

/* Makes room for other output. The next progress_set draws the bar again. */
void progress_erase(void);
