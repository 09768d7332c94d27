#include "admin/output/output.h"

#include <stdarg.h>

#include "admin/output/format.h"
#include "admin/output/progress.h"
#include "common/base/memory.h"
#include "common/base/text.h"

/* There is one standard output, so there is one of these. */
static struct {
    bool as_json, coloured;
    bool has_text;                 /* A heading needs an empty line before it. */
    bool has_error;                /* Then an empty table does not mean that there is nothing. */
    const struct column *streamed; /* Whose header was printed last. */
    json_t *document;
} output;

void output_start(bool as_json)
{
    output.as_json = as_json;
    output.coloured = terminal_has_colour(stdout);
}

bool output_is_json(void)
{
    return output.as_json;
}

static void print(struct buffer *text)
{
    must_succeed(!text->failed);
    if (text->len) {
        progress_erase();
        fwrite(text->data, 1, text->len, stdout); /* main checks the stream once, at the end. */
        fflush(stdout);
        output.has_text = true;
    }
    buffer_free(text);
}

/* jansson leaves DEL and the C1 controls as they are, and terminals obey those. */
static struct buffer dump(const json_t *value, size_t flags)
{
    char *dumped = must(json_dumps(value, flags | JSON_ENCODE_ANY | JSON_REAL_PRECISION(10)));
    struct buffer text = {0};
    for (const uint8_t *at = (const uint8_t *)dumped; *at; at++) {
        bool is_c1 = at[0] == 0xC2 && at[1] < 0xA0;
        at += is_c1;
        if (is_c1 || *at == 0x7F)
            buffer_printf(&text, "\\u%04X", *at);
        else
            buffer_add_byte(&text, *at);
    }
    free(dumped);
    buffer_add_byte(&text, '\n');
    must_succeed(!text.failed);
    return text;
}

static void print_json(const json_t *value, size_t flags)
{
    struct buffer text = dump(value, flags);
    print(&text);
}

bool output_json_line(FILE *file, const json_t *value)
{
    struct buffer text = dump(value, JSON_COMPACT);
    bool written = fwrite(text.data, 1, text.len, file) == text.len;
    buffer_free(&text);
    return written;
}

void output_finish(void)
{
    if (output.document)
        print_json(output.document, terminal_is_live(stdout) ? JSON_INDENT(2) : JSON_COMPACT);
    json_decref(output.document);
    output.document = NULL;
    output.has_error = false;
}

void output_data(const char *key, json_t *value)
{
    if (!output.as_json || (key && strcmp(key, OUTPUT_PART) == 0)) {
        json_decref(value);
    } else if (key) {
        if (!output.document)
            output.document = must(json_object());
        must_succeed(json_object_set_new(output.document, key, value) == 0);
    } else {
        ASSERT(!output.document);
        output.document = value;
    }
}

void output_table(const char *key, const struct column *columns, json_t *rows, const char *if_empty)
{
    struct buffer text = {0};
    if (!output.as_json && json_array_size(rows))
        format_table(&text, columns, rows, output.coloured, 0);
    else if (if_empty && !output.has_error)
        output_note("%s", if_empty);
    print(&text);
    output_data(key, rows);
}

static void format_record(struct buffer *text, const struct column *columns, const json_t *object)
{
    size_t width = 0;
    for (const struct column *column = columns; column->key; column++)
        if (json_object_get(object, column->key))
            width = MAX(width, strlen(column->title));
    for (const struct column *column = columns; column->key; column++) {
        const json_t *value = json_object_get(object, column->key);
        if (!value)
            continue;
        buffer_add(text, slice_of(output.coloured ? STYLE_CYAN : ""));
        format_text(text, slice_of(column->title));
        buffer_printf(text, "%s%*s  ", output.coloured ? STYLE_RESET : "", (int)(width - strlen(column->title)), "");
        format_cell(text, column->kind, value);
        buffer_add_byte(text, '\n');
    }
}

static int compare_columns(const void *a, const void *b)
{
    return strcmp(((const struct column *)a)->key, ((const struct column *)b)->key);
}

static struct column *columns_of(json_t *object)
{
    struct column *columns = must_alloc((json_object_size(object) + 1) * sizeof *columns);
    size_t count = 0;
    const char *key;
    json_t *value;
    json_object_foreach(object, key, value)
        columns[count++] = (struct column){.key = key, .title = key};
    qsort(columns, count, sizeof *columns, compare_columns);
    return columns;
}

void output_record(const char *key, const struct column *columns, json_t *object)
{
    if (!output.as_json) {
        struct column *made = columns ? NULL : columns_of(object);
        struct buffer text = {0};
        format_record(&text, columns ? columns : made, object);
        print(&text);
        free(made);
    }
    output_data(key, object);
}

void output_stream(const struct column *columns, json_t *row)
{
    if (output.as_json) {
        print_json(row, JSON_COMPACT);
    } else {
        struct buffer text = {0};
        if (output.streamed != columns)
            format_row(&text, columns, NULL, output.coloured);
        output.streamed = columns;
        format_row(&text, columns, row, output.coloured);
        print(&text);
    }
    json_decref(row);
}

PRINTF_LIKE(2, 0) static void add_escaped(struct buffer *out, const char *format, va_list arguments)
{
    char *text;
    must_succeed(vasprintf(&text, format, arguments) >= 0);
    format_text(out, slice_of(text));
    free(text);
}

void output_note(const char *format, ...)
{
    if (output.as_json)
        return;
    struct buffer text = {0};
    va_list arguments;
    va_start(arguments, format);
    add_escaped(&text, format, arguments);
    va_end(arguments);
    buffer_add_byte(&text, '\n');
    print(&text);
}

void output_heading(const char *format, ...)
{
    if (output.as_json)
        return;
    struct buffer text = {0};
    buffer_printf(&text, "%s%s", output.has_text ? "\n" : "", output.coloured ? STYLE_BOLD : "");
    va_list arguments;
    va_start(arguments, format);
    add_escaped(&text, format, arguments);
    va_end(arguments);
    buffer_printf(&text, "%s\n", output.coloured ? STYLE_RESET : "");
    print(&text);
    output.streamed = NULL;
}

static void complain(const char *style, const char *label, struct buffer *text)
{
    bool coloured = terminal_has_colour(stderr);
    progress_erase();
    fprintf(stderr, "%s%s:%s %.*s\n", coloured ? style : "", label, coloured ? STYLE_RESET : "",
            SLICE_ARGS(buffer_slice(text)));
    buffer_free(text);
}

void output_warning(const char *format, ...)
{
    struct buffer text = {0};
    va_list arguments;
    va_start(arguments, format);
    add_escaped(&text, format, arguments);
    va_end(arguments);
    complain(STYLE_BOLD STYLE_YELLOW, "warning", &text);
}

void output_error(const char *text)
{
    struct buffer escaped = {0};
    output.has_error = true;
    format_text(&escaped, slice_of(text));
    complain(STYLE_BOLD STYLE_RED, "error", &escaped);
}
