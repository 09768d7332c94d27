/* The daemons' command line. */
#pragma once

#include "common/daemon/daemon.h"

enum daemon_task {
    TASK_SERVE,
    TASK_PRINT,
    TASK_PRINT_IMPORTANT,
    TASK_CHECK,
    TASK_MANUAL,
    TASK_HELP,
    TASK_VERSION
};

enum {
    OVERRIDES_MAX = 256
};

/* Borrows from argv. */
struct daemon_flags {
    enum daemon_task task;
    const char *file, *name_servers;
    const char *overrides[OVERRIDES_MAX]; /* KEY=VALUE */
    size_t override_count;
};

MUST_CHECK bool daemon_flags_parse(int argc, char **argv, struct daemon_flags *out, struct error *err);
void daemon_flags_print_help(const struct daemon_program *program, bool uses_name_servers);
