/* Printing settings, for -p, for requests and for the manual. */
#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/settings/settings_private.h"
#include "common/settings/settings_text.h"

void settings_print(struct settings *settings, enum settings_choice choice, struct buffer *out)
{
    const char **keys = must_alloc(settings->count * sizeof *keys);
    for (size_t i = 0; i < settings->count; i++)
        keys[i] = settings->rows[i].row->key;
    qsort(keys, settings->count, sizeof *keys, text_order_strings);

    struct buffer value = {0};
    for (size_t i = 0; i < settings->count; i++) {
        const struct bound_row *bound = settings_find(settings, slice_of(keys[i]));
        if (bound->row->secret || (choice == SETTINGS_IMPORTANT && !bound->row->important) ||
            (i > 0 && strcmp(keys[i], keys[i - 1]) == 0))
            continue;
        value.len = 0;
        setting_format(bound->row, bound->config, &value);
        if (value.len > 0) {
            settings_text_add_line(out, slice_of(keys[i]), buffer_slice(&value));
            buffer_add_byte(out, '\n');
        }
    }
    must_succeed(!value.failed && !out->failed);
    buffer_free(&value);
    free(keys);
}

static void print_manual_row(const struct setting *row, struct buffer *out)
{
    buffer_printf(out, "| `%s`%s | ", row->key, row->live ? " (live)" : "");
    if (row->derived)
        buffer_printf(out, "%s", row->derived);
    else if (row->initial && *row->initial)
        buffer_printf(out, "`%s`", row->initial);
    else if (row->type == FIELD_STRING)
        buffer_printf(out, "none");
    else
        buffer_printf(out, "`%s`", row->type == FIELD_BOOL ? "false" : row->choices ? row->choices[0] : "0");
    buffer_printf(out, " | %s", row->type != FIELD_STRING ? "" : row->path ? "path" : row->secret ? "secret" : "text");
    setting_describe_values(row, out);
    buffer_printf(out, " | ");
    for (const char *help = row->help; help && *help; help++)
        buffer_printf(out, "%s%c", *help == '|' ? "\\" : "", *help);
    buffer_printf(out, " |\n");
}

void settings_print_manual(const struct settings *settings, struct buffer *out)
{
    const char *title = "";
    for (size_t i = 0; i < settings->count; i++) {
        const struct bound_row *bound = &settings->rows[i];
        if (settings_find(settings, slice_of(bound->row->key)) != bound)
            continue;
        if (strcmp(title, bound->table->title) != 0)
            buffer_printf(out, "\n### %s\n\n| Key | Default | Values | Meaning |\n| --- | --- | --- | --- |\n",
                          bound->table->title);
        title = bound->table->title;
        print_manual_row(bound->row, out);
    }
    if (settings->known.refused_count > 0)
        buffer_printf(out, "\n### Settings that stop the start\n\n| Key | Unless it is | Why |\n| --- | --- | --- |\n");
    for (size_t i = 0; i < settings->known.refused_count; i++) {
        const struct refused_key *refused = &settings->known.refused[i];
        const char *quote = *refused->harmless ? "`" : "";
        if (!settings_has(settings, refused->key))
            buffer_printf(out, "| `%s` | %s%s%s | %s |\n", refused->key, quote, *quote ? refused->harmless : "empty",
                          quote, refused->reason);
    }
    must_succeed(!out->failed);
}
