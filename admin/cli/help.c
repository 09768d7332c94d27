#include "admin/cli/help.h"

#include "admin/cli/run.h"
#include "admin/output/format.h"
#include "common/base/memory.h"

enum {
    PAGE_WIDTH = 100,
    MEANING_COLUMN = 36
};

const char tool_summary[] = "inspect and manage a RocketMQ cluster";

bool help_opens_section(const struct command_group *const *group)
{
    return group == command_groups || strcmp(group[0]->title, group[-1]->title) != 0;
}

void help_add_usage(struct buffer *out, const struct command *command)
{
    buffer_printf(out, "rmq-admin %s", command->name);
    FOR_EACH_FLAG(flag, command->flags) {
        if (flag->required && flag->letter)
            buffer_printf(out, " -%c %s", flag->letter, flag_value_name(flag));
        else if (flag->required && flag->positional)
            buffer_printf(out, " %s", flag_value_name(flag));
        else if (flag->required)
            buffer_printf(out, " --%s %s", flag->name, flag_value_name(flag));
    }
    buffer_printf(out, " [FLAG...]");
}

void help_add_spelling(struct buffer *out, const struct flag *flag)
{
    if (flag->letter)
        buffer_printf(out, "-%c, ", flag->letter);
    buffer_printf(out, "--%s", flag->name);
    if (flag->kind != FLAG_SWITCH)
        buffer_printf(out, " %s", flag_value_name(flag));
}

void help_add_meaning(struct buffer *out, const struct flag *flag)
{
    buffer_add(out, slice_of(flag->help));
    if (flag->initial && *flag->initial)
        buffer_printf(out, " Default: %s.", flag->initial);
}

void help_add_examples(struct buffer *out, const struct command *command, const char *indent)
{
    struct slice rest = slice_of(command->example), line = {0};
    do {
        take_until(&rest, '\n', &line);
        buffer_printf(out, "%srmq-admin %s%s%.*s\n", indent, command->name, line.len ? " " : "", SLICE_ARGS(line));
    } while (rest.len);
}

/* The cursor is at `indent`. */
static void print_wrapped(struct slice text, int indent)
{
    size_t column = (size_t)indent;
    for (struct slice word; take_until(&text, ' ', &word); column += word.len) {
        if (column > (size_t)indent && column + 1 + word.len > PAGE_WIDTH)
            column = (size_t)printf("\n%*s", indent, "") - 1;
        else if (column > (size_t)indent)
            column += (size_t)printf(" ");
        printf("%.*s", SLICE_ARGS(word));
    }
    printf("\n");
}

static void print_heading(const char *title)
{
    bool coloured = terminal_has_colour(stdout);
    printf("\n%s%s%s\n", coloured ? STYLE_BOLD : "", title, coloured ? STYLE_RESET : "");
}

static void print_flags(const struct flag *flags)
{
    struct buffer text = {0};
    FOR_EACH_FLAG(flag, flags) {
        text.len = 0;
        buffer_printf(&text, flag->letter ? "  " : "      ");
        help_add_spelling(&text, flag);
        printf("%-*.*s", MEANING_COLUMN, SLICE_ARGS(buffer_slice(&text)));
        if (text.len + 2 > MEANING_COLUMN)
            printf("\n%*s", MEANING_COLUMN, "");
        text.len = 0;
        help_add_meaning(&text, flag);
        print_wrapped((struct slice){must(text.data), text.len}, MEANING_COLUMN);
    }
    buffer_free(&text);
}

void help_print_overview(void)
{
    printf("rmq-admin: %s\n\nUsage: rmq-admin COMMAND [FLAG...]\n", tool_summary);
    for (const struct command_group *const *group = command_groups; *group; group++) {
        if (help_opens_section(group))
            print_heading((*group)->title);
        for (const struct command *command = (*group)->commands; command->name; command++)
            printf("  %-24s%s\n", command->name, command->summary);
    }
    print_heading("Flags of every command");
    print_flags(common_flags);
    printf("\n\"rmq-admin COMMAND --help\" shows a command's flags and an example.\n");
}

void help_print_command(const struct command *command)
{
    struct buffer text = {0};
    help_add_usage(&text, command);
    printf("%s.\n\nUsage: %.*s\n", command->summary, SLICE_ARGS(buffer_slice(&text)));
    if (command->details) {
        printf("\n");
        print_wrapped(slice_of(command->details), 0);
    }
    if (command->flags) {
        print_heading("Flags");
        print_flags(command->flags);
    }
    print_heading("Example");
    text.len = 0;
    help_add_examples(&text, command, "  ");
    printf("%.*s\nEvery command also takes -n HOST:PORT and --json; \"rmq-admin --help\" has the rest.\n",
           SLICE_ARGS(buffer_slice(&text)));
    buffer_free(&text);
}
