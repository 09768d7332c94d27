#include "common/daemon/daemon.h"

#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/base/version.h"
#include "common/daemon/flags.h"
#include "common/system/log.h"

enum {
    EXIT_USAGE = 2,
    STATUS_BYTES_MAX = 1024,
    REPEATS_PERIOD_MS = 10000,
    DESCRIPTORS_MAX = 1 << 20
};

static struct daemon_config {
    _Atomic enum log_level log_level;
} config;

static const struct setting daemon_rows[] = {
    {.key = "logLevel",
     LIVE_FIELD(struct daemon_config, log_level),
     .initial = "INFO",
     CHOICES("ERROR", "WARN", "INFO", "DEBUG"),
     .help = "The least severe level that is logged."},
};
static const struct setting_table daemon_settings = SETTING_TABLE("Log", daemon_rows);

static const char *program_name;
static sigset_t stop_signals;
static _Atomic int exit_status;

/* systemd's protocol is one datagram of NAME=VALUE lines. A lost one must not harm the daemon, so errors pass. */
static void notify(const char *assignments, const char *status)
{
    const char *path = getenv("NOTIFY_SOCKET");
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t len = slice_of(path).len;
    if (len == 0 || len >= sizeof address.sun_path || (path[0] != '/' && path[0] != '@'))
        return;
    memcpy(address.sun_path, path, len);
    if (path[0] == '@')
        address.sun_path[0] = '\0';
    char line[STATUS_BYTES_MAX], message[STATUS_BYTES_MAX + 64];
    snprintf(message, sizeof message, "%s%s%s", assignments, status ? "STATUS=" : "",
             text_printable(slice_of(status), line, sizeof line));
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return;
    sendto(fd, message, strlen(message), MSG_NOSIGNAL, (struct sockaddr *)&address,
           (socklen_t)(offsetof(struct sockaddr_un, sun_path) + len));
    close(fd);
}

static void apply_log_level(void *unused)
{
    (void)unused;
    log_set_level(config.log_level);
}

static bool set_override(struct settings *settings, const char *text, struct error *err)
{
    size_t key_len = strcspn(text, "=");
    char *key = must_copy((struct slice){(const uint8_t *)text, key_len});
    bool set = settings_set(settings, key, text + key_len + 1, err) || error_wrap(err, "--set");
    free(key);
    return set;
}

static bool gather(const struct daemon_flags *flags, struct settings *settings, struct error *err)
{
    if (flags->file && !settings_load(settings, flags->file, err))
        return false;
    const char *variable = getenv("NAMESRV_ADDR");
    if (settings_has(settings, "namesrvAddr")) {
        if (flags->name_servers && !settings_set(settings, "namesrvAddr", flags->name_servers, err))
            return error_wrap(err, "-n");
        if (!flags->name_servers && variable && !settings_given(settings, "namesrvAddr") &&
            !settings_set(settings, "namesrvAddr", variable, err))
            return error_wrap(err, "NAMESRV_ADDR");
    }
    for (size_t i = 0; i < flags->override_count; i++) {
        if (!set_override(settings, flags->overrides[i], err))
            return false;
    }
    return !settings_has(settings, "bindAddress") ||
           settings_derive(settings, "bindAddress", err, "%s", flags->file ? "0.0.0.0" : "127.0.0.1");
}

static _Noreturn void finish(struct settings *settings, int status)
{
    settings_free(settings);
    exit(fflush(stdout) == 0 && !ferror(stdout) ? status : EXIT_FAILURE);
}

static void run_task(const struct daemon_program *program, const struct daemon_flags *flags, struct settings *settings)
{
    struct buffer text = {0};
    switch (flags->task) {
    case TASK_SERVE:
        return;
    case TASK_PRINT:
    case TASK_PRINT_IMPORTANT:
        settings_print(settings, flags->task == TASK_PRINT ? SETTINGS_ALL : SETTINGS_IMPORTANT, &text);
        break;
    case TASK_CHECK:
        printf("%s: the settings are good\n", flags->file ? flags->file : program->name);
        break;
    case TASK_MANUAL:
        settings_print_manual(settings, &text);
        break;
    case TASK_HELP:
        daemon_flags_print_help(program, settings_has(settings, "namesrvAddr"));
        break;
    case TASK_VERSION:
        printf("%s %s\n", program->name, product_version);
        break;
    }
    printf("%.*s", SLICE_ARGS(buffer_slice(&text)));
    buffer_free(&text);
    finish(settings, EXIT_SUCCESS);
}

static void prepare_process(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0 && limit.rlim_cur < DESCRIPTORS_MAX) {
        limit.rlim_cur = MIN(limit.rlim_max, (rlim_t)DESCRIPTORS_MAX);
        setrlimit(RLIMIT_NOFILE, &limit); /* If it fails, the old limit serves. */
    }
    /* Both come back as errors of the write that caused them. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);

    sigemptyset(&stop_signals);
    sigaddset(&stop_signals, SIGTERM);
    sigaddset(&stop_signals, SIGINT);
    struct sigaction hangup;
    if (sigaction(SIGHUP, NULL, &hangup) == 0 && hangup.sa_handler != SIG_IGN) /* Ignored under nohup. */
        sigaddset(&stop_signals, SIGHUP);
    pthread_sigmask(SIG_BLOCK, &stop_signals, NULL);
    atexit(log_report_repeats);
}

void daemon_configure(const struct daemon_program *program, struct settings *settings, int argc, char **argv)
{
    program_name = program->name;
    log_detect_journal();
    /* Without TZ, glibc looks for the zone's file again at each mktime, under a lock that sanitizers cannot see. */
    setenv("TZ", ":/etc/localtime", 0);
    tzset();
    settings_bind(settings, &daemon_settings, &config);
    settings_watch(settings, apply_log_level, NULL);

    struct error err;
    struct daemon_flags flags;
    if (!daemon_flags_parse(argc, argv, &flags, &err)) {
        fprintf(stderr, "%s: %s\nTry '%s --help'.\n", program->name, err.text, program->name);
        finish(settings, EXIT_USAGE);
    }
    bool needs_values = flags.task != TASK_MANUAL && flags.task != TASK_HELP && flags.task != TASK_VERSION;
    if (needs_values && (!gather(&flags, settings, &err) ||
                         (program->complete && !program->complete(program->context, settings, &err))))
        finish(settings, daemon_fail(&err));
    run_task(program, &flags, settings);
    apply_log_level(NULL);
    prepare_process();
}

int daemon_fail(const struct error *err)
{
    log_write(NULL, LEVEL_ERROR, "cannot start: %s", err->text);
    notify("", err->text);
    return EXIT_FAILURE;
}

void daemon_progress(const char *format, ...)
{
    char text[STATUS_BYTES_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    log_write(NULL, LEVEL_INFO, "%s", text);
    notify("EXTEND_TIMEOUT_USEC=60000000\n", text);
}

void daemon_ready(const char *format, ...)
{
    char text[STATUS_BYTES_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    log_always("%s %s boot success: %s", program_name, product_version, text);
    notify("READY=1\n", text);
}

/* 0 if nobody watches this process. */
static int64_t watchdog_limit_ms(void)
{
    int64_t limit_us, pid;
    if (!text_to_int(slice_of(getenv("WATCHDOG_USEC")), &limit_us) || limit_us <= 0 ||
        (text_to_int(slice_of(getenv("WATCHDOG_PID")), &pid) && pid != getpid()))
        return 0;
    return limit_us / 1000 + 1;
}

int daemon_wait(bool (*loops_answer)(void *context), void *context)
{
    int64_t limit_ms = watchdog_limit_ms();
    int64_t period_ms = limit_ms ? MIN(limit_ms / 4 + 1, REPEATS_PERIOD_MS) : REPEATS_PERIOD_MS;
    struct timespec period = {.tv_sec = period_ms / 1000, .tv_nsec = period_ms % 1000 * 1000000};
    int number;
    while ((number = sigtimedwait(&stop_signals, NULL, &period)) < 0) {
        log_report_repeats();
        if (limit_ms && loops_answer(context))
            notify("WATCHDOG=1\n", NULL);
        else if (limit_ms)
            log_error("an event loop does not answer; systemd restarts the service if that lasts");
    }
    if (exit_status == EXIT_SUCCESS)
        log_info("stopping on %s", number == SIGINT ? "SIGINT" : number == SIGHUP ? "SIGHUP" : "SIGTERM");
    notify("STOPPING=1\n", "stopping");
    return exit_status;
}

void daemon_stop(int status)
{
    exit_status = status;
    kill(getpid(), SIGTERM);
}
