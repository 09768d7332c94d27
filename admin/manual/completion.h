/* Shell completion. The shells' scripts only pass the line on, so they never fall behind the command table. */
#pragma once

#include "admin/command.h"

bool completion_print_script(struct run *run, struct error *err);
bool completion_print_candidates(struct run *run, struct error *err);
