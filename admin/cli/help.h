/* --help, from the command table. */
#pragma once

#include "admin/command.h"
#include "common/base/buffer.h"

extern const char tool_summary[];

void help_print_overview(void);
void help_print_command(const struct command *command);

/* Pieces that the manual shares. */
bool help_opens_section(const struct command_group *const *group);
void help_add_usage(struct buffer *out, const struct command *command);
void help_add_spelling(struct buffer *out, const struct flag *flag);
void help_add_meaning(struct buffer *out, const struct flag *flag);
void help_add_examples(struct buffer *out, const struct command *command, const char *indent);
