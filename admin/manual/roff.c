#include "admin/manual/roff.h"

#include <ctype.h>

#include "common/base/text.h"
#include "common/base/version.h"

enum {
    CELLS_MAX = 8
};

static void add_text(struct buffer *out, struct slice text, bool is_markdown)
{
    bool in_code = false;
    buffer_add(out, SLICE("\\&")); /* So that a leading dot or quote is no request. */
    for (size_t i = 0; i < text.len; i++) {
        if (is_markdown && text.data[i] == '`')
            buffer_add(out, (in_code = !in_code) ? SLICE("\\fB") : SLICE("\\fR"));
        else if (is_markdown && slice_starts_with(slice_skip(text, i), SLICE("\\|")))
            continue;
        else if (text.data[i] == '\\')
            buffer_add(out, SLICE("\\e"));
        else if (text.data[i] == '-')
            buffer_add(out, SLICE("\\-"));
        else if (text.data[i] == '\'')
            buffer_add(out, SLICE("\\(aq"));
        else
            buffer_add_byte(out, text.data[i]);
    }
    buffer_add_byte(out, '\n');
}

void roff_add_head(struct buffer *out, struct slice name, int section, struct slice summary)
{
    buffer_add(out, SLICE(".TH "));
    for (size_t i = 0; i < name.len; i++)
        buffer_add_byte(out, (uint8_t)toupper(name.data[i]));
    buffer_printf(out, " %d \"\" \"rmq %s\"\n.ad l\n.nh\n.SH NAME\n%.*s \\- %.*s\n", section, product_version,
                  SLICE_ARGS(name), SLICE_ARGS(summary));
}

void roff_add_verbatim(struct buffer *out, struct slice text)
{
    buffer_add(out, SLICE(".nf\n"));
    for (struct slice line; take_until(&text, '\n', &line);)
        add_text(out, line, false);
    buffer_add(out, SLICE(".fi\n"));
}

static size_t split_row(struct slice line, struct slice cells[static CELLS_MAX])
{
    size_t count = 0;
    for (size_t start = 1, i = 1; i < line.len && count < CELLS_MAX; i++)
        if (line.data[i] == '|' && line.data[i - 1] != '\\') {
            cells[count++] = text_trim((struct slice){line.data + start, i - start});
            start = i + 1;
        }
    return count;
}

/* The first cell is the tag and the last the text. Those between follow under their titles. */
static void add_row(struct buffer *out, struct slice header, struct slice line)
{
    struct slice titles[CELLS_MAX] = {{0}}, cells[CELLS_MAX];
    size_t count = split_row(line, cells);
    split_row(header, titles);
    if (count < 2 || slice_starts_with(cells[0], SLICE("---")))
        return;
    buffer_add(out, SLICE(".TP\n"));
    add_text(out, cells[0], true);
    add_text(out, cells[count - 1], true);
    for (size_t i = 1; i + 1 < count; i++)
        if (cells[i].len) {
            buffer_printf(out, ".br\n%.*s: ", SLICE_ARGS(titles[i]));
            add_text(out, cells[i], true);
        }
}

void roff_add_markdown(struct buffer *out, struct slice markdown)
{
    struct slice header = {0};
    bool opens_block = false;
    for (struct slice line; take_until(&markdown, '\n', &line); opens_block = line.len == 0) {
        if (slice_starts_with(line, SLICE("|"))) {
            if (header.len)
                add_row(out, header, line);
            else
                header = line;
            continue;
        }
        header = (struct slice){0};
        if (slice_starts_with(line, SLICE("### "))) {
            buffer_add(out, SLICE(".SS "));
            add_text(out, slice_skip(line, 4), true);
        } else if (slice_starts_with(line, SLICE("## "))) {
            buffer_add(out, SLICE(".SH "));
            for (size_t i = 3; i < line.len; i++)
                buffer_add_byte(out, (uint8_t)toupper(line.data[i]));
            buffer_add_byte(out, '\n');
        } else if (slice_starts_with(line, SLICE("    "))) {
            buffer_add(out, opens_block ? SLICE(".IP\n") : SLICE(".br\n"));
            add_text(out, slice_skip(line, 4), false);
        } else if (line.len) {
            buffer_add(out, opens_block ? SLICE(".PP\n") : SLICE(""));
            add_text(out, line, true);
        }
    }
}
