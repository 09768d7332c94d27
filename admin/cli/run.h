/* The state of one run, for main and for the layers that commands call. Commands use command.h. */
#pragma once

#include <jansson.h>

#include "admin/command.h"

enum {
    ARGUMENTS_MAX = 64,
    REPEATS_MAX = 16,
    EXIT_MISUSED = 2
};

struct argument {
    const struct flag *flag;
    const char *text;
    int64_t number;
    bool given;
    char choice[32];
    const char *repeats[REPEATS_MAX];
    size_t repeat_count;
};

struct run {
    const struct command *command;
    struct argument arguments[ARGUMENTS_MAX];
    size_t argument_count;
    int exit_status;
    json_t *reported;        /* The errors printed so far, as keys. */
    struct session *session; /* Opened by the first request. */
};

/* A command of mqadmin that serves a feature which rmq does not have. The list ends with an empty row. */
struct missing_commands {
    const char *names; /* Separated by blanks. */
    const char *reason;
};

extern const struct missing_commands missing_commands[];

/* Takes the command's one or two words out of `words`, which ends with NULL. Common flags may come before them. */
MUST_CHECK bool command_find(char **words, const struct command **out, struct error *err);

/* Reads `words`, which ends with NULL, as flags of run->command. With --help, required flags may be missing. */
MUST_CHECK bool arguments_parse(struct run *run, char **words, struct error *err);

/* The first flag of this kind that the command has, or NULL. */
const struct argument *argument_of_kind(const struct run *run, enum flag_kind kind);

/* What stands for the flag's value in the help; NULL for a switch. */
const char *flag_value_name(const struct flag *flag);

#define FOR_EACH_FLAG(flag, list) for (const struct flag *flag = (list); (flag) && (flag)->name; (flag)++)

#define FOR_EACH_COMMAND(command)                                                                                  \
    for (const struct command_group *const *command##_group = command_groups; *command##_group; command##_group++) \
        for (const struct command *command = (*command##_group)->commands; (command)->name; (command)++)
