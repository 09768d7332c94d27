/* The commands of rmq-admin, as table rows. Parsing, range checks, --help, the manual and shell completion all come
 * from the rows. A folder exports a `struct command_group`, and commands.c lists it.
 * Threads: the main thread, but the arg_ functions and `interrupted` only read, and serve any. */
#pragma once

#include "common/base/error.h"
#include "common/base/slice.h"

enum flag_kind {
    FLAG_TEXT,
    FLAG_SWITCH,   /* Takes no value. */
    FLAG_BOOL,     /* Takes true or false, as mqadmin's do. */
    FLAG_INT,      /* Within min and max; a max of 0 is INT32_MAX. */
    FLAG_BYTES,    /* The same, with an optional K, M or G (powers of 1024). */
    FLAG_DURATION, /* 500ms, 10s, 5m, 2h or 1d; a bare number is seconds. Read as milliseconds. */
    FLAG_TIME,     /* See times.h. Read as milliseconds since 1970. */
    FLAG_CHOICE,   /* One of `value`, which is "a|b|c", in any case. arg_text gives our spelling, arg_int its place. */
    FLAG_PATH,
    FLAG_TOPIC, /* These two are checked as names, and completed by the shell. */
    FLAG_GROUP,
    FLAG_CLUSTER,
    FLAG_ADDRESS, /* host:port */
};

/* A list of flags ends with an empty row. */
struct flag {
    char letter; /* 0: none. -n, -h and -D are taken. */
    const char *name;
    enum flag_kind kind;
    const char *help;    /* A sentence. */
    const char *value;   /* Stands for the value in the help; the kind has a default. */
    const char *initial; /* Parsed like a given value. */
    int64_t min, max;
    bool required;
    bool repeatable; /* Read with arg_repeated. */
    bool positional; /* Its value may also stand alone. */
};

#define FLAGS(...) ((const struct flag[]){__VA_ARGS__, {0}})

/* One run of one command. */
struct run;

struct command {
    const char *name;    /* One word or two, such as "store verify". Found in any letter case. */
    const char *summary; /* One short line, with no full stop. */
    const char *details; /* Optional sentences. */
    const char *example; /* What follows "rmq-admin NAME "; a line for each example. */
    const struct flag *flags;

    /* On false, main prints the output so far and the error, and exits with 1. */
    bool (*run)(struct run *run, struct error *err);
};

/* `commands` ends with an empty row. Neighbouring groups with one title share a heading. */
struct command_group {
    const char *title;
    const struct command *commands;
};

/* Ends with NULL. */
extern const struct command_group *const command_groups[];

/* The flags that every command takes. */
extern const struct flag common_flags[];

/* A flag's value by its long name, which must be in the command's rows or in common_flags.
 * An absent flag reads as its `initial`, else as NULL, 0 or false. Texts live as long as the run. */
bool arg_given(const struct run *run, const char *name);
const char *arg_text(const struct run *run, const char *name);
int64_t arg_int(const struct run *run, const char *name);
bool arg_bool(const struct run *run, const char *name);

/* NULL past the last. */
const char *arg_repeated(const struct run *run, const char *name, size_t index);

static inline struct slice arg_slice(const struct run *run, const char *name)
{
    return slice_of(arg_text(run, name));
}

/* The name servers from -n or NAMESRV_ADDR, separated by ';'. Fails if there are none. */
MUST_CHECK bool run_namesrv(struct run *run, const char **addresses, struct error *err);

/* For flags that do not go together: the exit status becomes 2, and the user is pointed to --help. Returns false. */
bool run_misused(struct run *run, struct error *err, const char *format, ...) PRINTF_LIKE(3, 4);

/* Prints a failure that the command goes on after, unless it was printed before, and makes the exit status 1. */
void run_report(struct run *run, const struct error *err);

/* Makes the exit status 1 when the output already says why. */
void run_set_failed(struct run *run);

/* From this call on, SIGINT and SIGTERM only make `interrupted` true, so that a command can sum up. A second one ends
 * the process. */
void interrupt_catch(void);
bool interrupted(void);

/* Sleeps. Returns false as soon as the user interrupts. */
bool interrupt_sleep(int64_t duration_ms);
