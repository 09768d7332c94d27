/* What the main() of both daemons share: flags, the settings file, signals, limits and the talk with systemd.
 *     struct settings *settings = settings_create(&known_keys);
 *     settings_bind(settings, ...);
 *     daemon_configure(&program, settings, argc, argv);
 *     if (!start(&err))
 *         return daemon_fail(&err);
 *     daemon_ready("listening on %s", ...);
 *     int status = daemon_wait(loops_answer, context);
 *     stop();
 *     return status;
 * Threads: the main one, unless a function says otherwise. */
#pragma once

#include "common/settings/settings.h"

struct daemon_program {
    const char *name, *summary;

    /* Runs once the file and the flags are in: derives defaults and checks across keys. Opens and changes nothing. */
    bool (*complete)(void *context, struct settings *settings, struct error *err);
    void *context;
};

/* Binds logLevel. Reads the flags, NAMESRV_ADDR and the file; -n beats the file, which beats the variable. A bound
 * bindAddress that was not given becomes 0.0.0.0 with a file, and 127.0.0.1 without one.
 * Exits after --help, --version, -p, -m, --check-config and --manual, and on an error. Otherwise raises the descriptor
 * limit, blocks the stop signals and returns. Call it before any thread starts. */
void daemon_configure(const struct daemon_program *program, struct settings *settings, int argc, char **argv);

/* Logs why the daemon cannot start, and returns the exit status. */
int daemon_fail(const struct error *err);

/* Any thread. Long work while starting or stopping: logs the line, shows it as the unit's status, and asks systemd for
 * another minute. Call it every few seconds. */
void daemon_progress(const char *format, ...) PRINTF_LIKE(1, 2);

/* Logs "NAME VERSION boot success: " and the text (scripts look for Java's two words), and tells systemd. */
void daemon_ready(const char *format, ...) PRINTF_LIKE(1, 2);

/* Sleeps until SIGTERM, SIGINT or daemon_stop, tells systemd, and returns the exit status. Under a watchdog, feeds it
 * as long as `loops_answer` says so: see remoting/net/probe.h. */
int daemon_wait(bool (*loops_answer)(void *context), void *context);

/* Any thread. Makes daemon_wait return `status`. */
void daemon_stop(int status);
