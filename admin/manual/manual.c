/* The manual, generated from the command table: docs/commands.md and the man pages. */
#include <stdio.h>

#include "admin/cli/help.h"
#include "admin/cli/run.h"
#include "admin/manual/completion.h"
#include "admin/manual/roff.h"
#include "common/base/memory.h"
#include "common/base/text.h"

enum {
    DAEMON_TEXT_BYTES_MAX = MIB
};

static const char introduction[] =
    "## Synopsis\n\n"
    "    rmq-admin COMMAND [FLAG...]\n\n"
    "`rmq-admin` has the commands and flags of RocketMQ's `mqadmin`, and works against rmq and Java servers alike.\n"
    "Commands and long flags are found in any letter case. A command's main value may stand without its flag, as in\n"
    "`rmq-admin tail Orders`. Without `-b` or `-c`, a command reads every broker, and changes the only cluster.\n\n"
    "## Conventions\n\n"
    "| Subject | Rule |\n"
    "| --- | --- |\n"
    "| Exit status | 0 for success, 1 for a failure, 2 for a wrong command line. When some brokers fail, the output "
    "has "
    "the rest, and the status is 1. |\n"
    "| Output | Tables are for people, and may change. With `--json`, scripts get one document, or one object a line "
    "from commands that stream or repeat. Times in it are milliseconds since 1970. Errors go to standard error. |\n"
    "| Safety | Control codes and malformed UTF-8 from a peer are shown as escapes. Compressed bodies are shown "
    "inflated. `NO_COLOR` turns colours off. |\n"
    "| `TIME` | `now`, `-2h` or any duration ago, `2026-01-31`, `2026-01-31T14:30:00Z`, `2026-01-31#14:30:00:000`, or "
    "milliseconds since 1970. Without a zone it is local, as are the times in tables. |\n"
    "| `DURATION` | `500ms`, `10s`, `5m`, `2h`, `1d`, or a sum such as `1h30m`. A bare number is seconds. |\n"
    "| Name servers | `-n`, else `NAMESRV_ADDR`. There is no default. |\n"
    "| Credentials | `--credentials`; else `--accessKey` and `--secretKey`, or `ROCKETMQ_ACCESS_KEY`, "
    "`ROCKETMQ_SECRET_KEY` and `ROCKETMQ_SECURITY_TOKEN`; else `$ROCKETMQ_HOME/conf/tools.yml`. |\n\n"
    "## Flags of every command\n";

static void add_cell(struct buffer *out, struct buffer *text)
{
    for (size_t i = 0; i < text->len; i++)
        buffer_add(out, text->data[i] == '|' ? SLICE("\\|") : (struct slice){text->data + i, 1});
    text->len = 0;
}

static void add_flags(struct buffer *out, const struct flag *flags)
{
    struct buffer cell = {0};
    if (flags)
        buffer_printf(out, "\n| Flag | Meaning |\n| --- | --- |\n");
    FOR_EACH_FLAG(flag, flags) {
        buffer_printf(out, "| `");
        help_add_spelling(&cell, flag);
        add_cell(out, &cell);
        buffer_printf(out, "` | ");
        help_add_meaning(&cell, flag);
        add_cell(out, &cell);
        buffer_printf(out, "%s |\n", flag->required ? " Required." : "");
    }
    buffer_free(&cell);
}

static void add_reference(struct buffer *out)
{
    buffer_add(out, slice_of(introduction));
    add_flags(out, common_flags);
    for (const struct command_group *const *group = command_groups; *group; group++) {
        if (help_opens_section(group))
            buffer_printf(out, "\n## %s\n", (*group)->title);
        for (const struct command *command = (*group)->commands; command->name; command++) {
            buffer_printf(out, "\n### %s\n\n%s.%s%s\n\n", command->name, command->summary, command->details ? " " : "",
                          command->details ? command->details : "");
            help_add_examples(out, command, "    ");
            add_flags(out, command->flags);
        }
    }
    buffer_printf(out, "\n## Commands of mqadmin that are not supported\n\n| Commands | Why |\n| --- | --- |\n");
    for (const struct missing_commands *missing = missing_commands; missing->names; missing++) {
        buffer_add_byte(out, '|');
        for (struct slice rest = slice_of(missing->names), name; take_until(&rest, ' ', &name);)
            buffer_printf(out, " `%.*s`%s", SLICE_ARGS(name), rest.len ? "," : "");
        buffer_printf(out, " | %s |\n", missing->reason);
    }
    buffer_printf(
        out,
        "\nNor are the flags `--lmqParentTopic` and `--routeTopic` (light message queues), `--lastKey` (a RocksDB\n"
        "index) and `--unitName` (an address server).\n");
}

/* `text` is a daemon's --help, which has its usage and its summary on the first two lines, and then its --manual. */
static bool add_daemon_page(struct buffer *out, struct slice text, struct error *err)
{
    struct slice usage, summary, label, name;
    const uint8_t *settings = text.len ? memmem(text.data, text.len, "\n#", 2) : NULL;
    struct slice help = {text.data, settings ? (size_t)(settings - text.data) : 0},
                 markdown = slice_skip(text, help.len);
    if (!take_until(&help, '\n', &usage) || !take_until(&help, '\n', &summary) || !take_until(&usage, ' ', &label) ||
        !slice_equal(label, SLICE("Usage:")) || !take_until(&(struct slice){usage.data, usage.len}, ' ', &name))
        return error_set(err, ERR_INVALID, "standard input is not a daemon's --help followed by its --manual");
    roff_add_head(out, name, 8, summary);
    buffer_printf(out, ".SH SYNOPSIS\n");
    roff_add_verbatim(out, usage);
    buffer_printf(out, ".SH DESCRIPTION\n");
    roff_add_verbatim(out, text_trim(help));
    buffer_printf(out, ".SH SETTINGS\n");
    roff_add_markdown(out, markdown);
    buffer_printf(out, ".SH SEE ALSO\n.BR rmq\\-admin (1)\n");
    return true;
}

static bool print_manual(struct run *run, struct error *err)
{
    const char *form = arg_text(run, "form");
    struct buffer source = {0}, page = {0};
    bool made = true;
    if (strcmp(form, "markdown") == 0) {
        buffer_printf(&page, "# rmq-admin\n\n`rmq-admin manual markdown` generates this page.\n\n");
        add_reference(&page);
    } else if (strcmp(form, "man") == 0) {
        add_reference(&source);
        roff_add_head(&page, SLICE("rmq-admin"), 1, slice_of(tool_summary));
        roff_add_markdown(&page, buffer_slice(&source));
        buffer_printf(&page, ".SH SEE ALSO\n.BR rmq\\-broker (8),\n.BR rmq\\-namesrv (8)\n");
    } else {
        source.len = fread(must(buffer_reserve(&source, DAEMON_TEXT_BYTES_MAX)), 1, DAEMON_TEXT_BYTES_MAX, stdin);
        made = add_daemon_page(&page, buffer_slice(&source), err);
    }
    must_succeed(!source.failed && !page.failed);
    printf("%.*s", SLICE_ARGS(buffer_slice(&page)));
    buffer_free(&source);
    buffer_free(&page);
    return made;
}

static const struct command commands[] = {
    {.name = "manual",
     .summary = "Print this manual, or a daemon's man page",
     .details = "For a daemon's page, pipe in its --help and then its --manual.",
     .example = "man | man -l -",
     .flags = FLAGS({0, "form", FLAG_CHOICE, .help = "What to print.", .value = "markdown|man|daemon", .required = true,
                     .positional = true}),
     .run = print_manual},
    {.name = "completion",
     .summary = "Print the script that makes a shell complete commands",
     .details = "It completes commands and flags, and with a name server also topics, groups, clusters and brokers.",
     .example = "bash >> ~/.bash_completion",
     .flags = FLAGS({0, "shell", FLAG_CHOICE, .help = "The shell.", .value = "bash|zsh|fish", .required = true,
                     .positional = true}),
     .run = completion_print_script},
    {.name = "completion candidates",
     .summary = "List what may end a line, for those scripts",
     .example = "--line 'rmq-admin topicStatus -t Ord'",
     .flags = FLAGS({0, "line", FLAG_TEXT, .help = "The command line up to the cursor.", .required = true}),
     .run = completion_print_candidates},
    {0},
};

const struct command_group manual_commands = {"Manual", commands};
