/* Turns the Markdown that our programs generate into a man page: headings, paragraphs, indented code, `code` and
 * tables, whose rows become tagged paragraphs. */
#pragma once

#include "common/base/buffer.h"

void roff_add_head(struct buffer *out, struct slice name, int section, struct slice summary);
void roff_add_markdown(struct buffer *out, struct slice markdown);

/* Keeps the lines as they are. */
void roff_add_verbatim(struct buffer *out, struct slice text);
