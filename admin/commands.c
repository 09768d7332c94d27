/* Every group of commands, in the order of the help. */
#include "admin/command.h"

extern const struct command_group bench_commands;

const struct command_group *const command_groups[] = {
    &bench_commands,
    NULL,
};

const struct flag common_flags[] = {
    {'n', "namesrvAddr", FLAG_TEXT, "Name servers, separated by ';'. Default: $NAMESRV_ADDR.", .value = "HOST:PORT"},
    {0, "json", FLAG_SWITCH, .help = "Print standard JSON; a command that streams prints one object a line."},
    {0, "timeout", FLAG_DURATION, "How long to wait for each answer.", .initial = "5s", .min = 1},
    {'h', "help", FLAG_SWITCH, .help = "Show the help."},
    {0},
};
