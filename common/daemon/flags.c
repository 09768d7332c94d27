#include "common/daemon/flags.h"

#include <getopt.h>
#include <stdio.h>

enum long_only_flag {
    FLAG_SET = 256,
    FLAG_CHECK,
    FLAG_MANUAL,
    FLAG_VERSION
};

/* The long names in camel case are RocketMQ's. */
static const struct option options[] = {
    {"configFile", required_argument, NULL, 'c'},
    {"namesrvAddr", required_argument, NULL, 'n'},
    {"printConfigItem", no_argument, NULL, 'p'},
    {"printImportantConfig", no_argument, NULL, 'm'},
    {"help", no_argument, NULL, 'h'},
    {"set", required_argument, NULL, FLAG_SET},
    {"check-config", no_argument, NULL, FLAG_CHECK},
    {"manual", no_argument, NULL, FLAG_MANUAL},
    {"version", no_argument, NULL, FLAG_VERSION},
    {0},
};

void daemon_flags_print_help(const struct daemon_program *program, bool uses_name_servers)
{
    printf("Usage: %s [-c FILE] [OPTION...]\n%s\n\nOptions:\n"
           "  -c, --configFile FILE       read RocketMQ's settings from FILE; with none, listen on loopback only\n"
           "  -n, --namesrvAddr LIST      %s\n"
           "      --set KEY=VALUE         give one setting, which beats the file; may be repeated\n"
           "      --check-config          check the settings and exit: 0 if they are good, else 1\n"
           "  -p, --printConfigItem       print the settings in effect, without secrets, and exit\n"
           "  -m, --printImportantConfig  the same for the main ones\n"
           "      --manual                describe every setting, in Markdown, and exit\n"
           "  -h, --help                  print this text and exit\n"
           "      --version               print the version and exit\n\n"
           "The log goes to standard error. SIGTERM or SIGINT stops the server cleanly.\n",
           program->name, program->summary,
           uses_name_servers ? "name servers, as \"host:port;host:port\"; beats the file and NAMESRV_ADDR"
                             : "accepted for RocketMQ's scripts; it has no effect");
}

static bool add_override(struct daemon_flags *flags, const char *text, struct error *err)
{
    if (!strchr(text, '='))
        return error_set(err, ERR_INVALID, "--set takes KEY=VALUE, not \"%s\"", text);
    if (flags->override_count == OVERRIDES_MAX)
        return error_set(err, ERR_TOO_LARGE, "--set is given more than %d times", OVERRIDES_MAX);
    flags->overrides[flags->override_count++] = text;
    return true;
}

static enum daemon_task task_of(int flag)
{
    switch (flag) {
    case 'p':
        return TASK_PRINT;
    case 'm':
        return TASK_PRINT_IMPORTANT;
    case FLAG_CHECK:
        return TASK_CHECK;
    case FLAG_MANUAL:
        return TASK_MANUAL;
    case FLAG_VERSION:
        return TASK_VERSION;
    default:
        return TASK_HELP;
    }
}

bool daemon_flags_parse(int argc, char **argv, struct daemon_flags *out, struct error *err)
{
    *out = (struct daemon_flags){0};
    for (int flag, word = optind; (flag = getopt_long(argc, argv, "+:c:n:pmh", options, NULL)) != -1; word = optind) {
        if (flag == '?' || flag == ':')
            return error_set(err, ERR_INVALID, flag == ':' ? "%s needs a value" : "unknown option %s", argv[word]);
        if (flag == 'c')
            out->file = optarg;
        else if (flag == 'n')
            out->name_servers = optarg;
        else if (flag != FLAG_SET)
            out->task = task_of(flag);
        else if (!add_override(out, optarg, err))
            return false;
    }
    return optind == argc ||
           error_set(err, ERR_INVALID, "unexpected argument \"%s\"; a settings file follows -c", argv[optind]);
}
