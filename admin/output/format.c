#include "admin/output/format.h"

#include <inttypes.h>
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>
#include <wchar.h>

#include "common/base/memory.h"
#include "common/base/text.h"

enum {
    COLUMNS_MAX = 24,
    COLUMN_GAP = 2
};

bool terminal_is_live(FILE *stream)
{
    const char *name = getenv("TERM");
    return isatty(fileno(stream)) && !(name && strcmp(name, "dumb") == 0);
}

bool terminal_has_colour(FILE *stream)
{
    const char *refused = getenv("NO_COLOR");
    return terminal_is_live(stream) && !(refused && *refused);
}

/* C0, DEL, C1, and the marks that make a terminal reorder or break a line. */
static bool is_control(uint32_t code)
{
    return code < 0x20 || (code >= 0x7F && code < 0xA0) || (code >= 0x2028 && code <= 0x202E) ||
           (code >= 0x2066 && code <= 0x2069);
}

void format_text(struct buffer *out, struct slice text)
{
    while (text.len) {
        const uint8_t *start = text.data;
        uint32_t code = 0;
        bool is_valid = take_utf8(&text, &code);
        if (is_valid && !is_control(code))
            buffer_add(out, (struct slice){start, (size_t)(text.data - start)});
        else if (is_valid && (code == '\n' || code == '\r' || code == '\t'))
            buffer_add(out, code == '\n' ? SLICE("\\n") : code == '\r' ? SLICE("\\r") : SLICE("\\t"));
        else
            for (; start < text.data; start++)
                buffer_printf(out, "\\x%02X", *start);
    }
}

static size_t take_width(struct slice *text)
{
    uint32_t code = 0;
    int width = take_utf8(text, &code) ? wcwidth((wchar_t)code) : 1;
    return width < 0 ? 1 : (size_t)width;
}

size_t text_width(struct slice text)
{
    size_t width = 0;
    while (text.len)
        width += take_width(&text);
    return width;
}

struct slice text_fit(struct slice text, size_t width)
{
    struct slice rest = text, fitting = {text.data, 0};
    for (size_t used = 0; rest.len && (used += take_width(&rest)) <= width;)
        fitting.len = text.len - rest.len;
    return fitting;
}

static void format_grouped(double value, char *out)
{
    char digits[32];
    int len = snprintf(digits, sizeof digits, "%.0f", fmin(fabs(value), 1e19));
    if (value <= -1)
        *out++ = '-';
    for (int i = 0; i < len; i++) {
        if (i > 0 && (len - i) % 3 == 0)
            *out++ = ',';
        *out++ = digits[i];
    }
    *out = '\0';
}

static void format_bytes(double bytes, char *out)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB"};
    size_t unit = 0;
    for (; fabs(bytes) >= 1024 && unit + 1 < ARRAY_LEN(units); unit++)
        bytes /= 1024;
    snprintf(out, FORMATTED_BYTES, "%.*f %s", unit > 0, bytes, units[unit]);
}

static void format_duration(double ms, char *out)
{
    int64_t s = (int64_t)fmin(fmax(ms, 0) / 1000, 1e15);
    if (ms <= 0)
        snprintf(out, FORMATTED_BYTES, "0s");
    else if (ms < 1)
        snprintf(out, FORMATTED_BYTES, "%.0fus", ms * 1000);
    else if (ms < 1000)
        snprintf(out, FORMATTED_BYTES, "%.*fms", ms < 10, ms);
    else if (s < 60)
        snprintf(out, FORMATTED_BYTES, "%.*fs", s < 10, ms / 1000);
    else if (s < 3600)
        snprintf(out, FORMATTED_BYTES, "%" PRId64 "m%02" PRId64 "s", s / 60, s % 60);
    else if (s < 86400)
        snprintf(out, FORMATTED_BYTES, "%" PRId64 "h%02" PRId64 "m", s / 3600, s / 60 % 60);
    else
        snprintf(out, FORMATTED_BYTES, "%" PRId64 "d%02" PRId64 "h", s / 86400, s / 3600 % 24);
}

/* In a form that time_parse reads back. */
static void format_time(double ms, char *out)
{
    int64_t whole_ms = (int64_t)fmin(fmax(ms, 0), 2.5e14);
    time_t seconds = (time_t)(whole_ms / 1000);
    struct tm parts;
    size_t len = whole_ms && localtime_r(&seconds, &parts) ? strftime(out, FORMATTED_BYTES, "%FT%T", &parts) : 0;
    if (len)
        snprintf(out + len, FORMATTED_BYTES - len, ".%03d", (int)(whole_ms % 1000));
    else
        snprintf(out, FORMATTED_BYTES, "-");
}

const char *format_number(enum cell_kind kind, double value, char out[static FORMATTED_BYTES])
{
    if (kind == CELL_COUNT || (kind == CELL_RATE && (fabs(value) >= 100 || value == 0)))
        format_grouped(value, out);
    else if (kind == CELL_RATE)
        snprintf(out, FORMATTED_BYTES, "%.*f", fabs(value) < 1 ? 2 : 1, value);
    else if (kind == CELL_BYTES)
        format_bytes(value, out);
    else if (kind == CELL_PERCENT)
        snprintf(out, FORMATTED_BYTES, "%.0f%%", value * 100);
    else if (kind == CELL_TIME)
        format_time(value, out);
    else if (kind == CELL_DURATION)
        format_duration(value, out);
    else
        snprintf(out, FORMATTED_BYTES, "%.15g", value);
    return out;
}

const char *format_counted(int64_t count, const char *noun, char out[static 2 * FORMATTED_BYTES])
{
    snprintf(out, 2 * FORMATTED_BYTES, "%s %s%s", FORMATTED(CELL_COUNT, count), noun, count == 1 ? "" : "s");
    return out;
}

static void format_scalar(struct buffer *out, enum cell_kind kind, const json_t *value)
{
    if (json_is_string(value)) {
        format_text(out, (struct slice){(const uint8_t *)json_string_value(value), json_string_length(value)});
    } else if (json_is_integer(value) && kind <= CELL_NUMBER) {
        buffer_add_decimal(out, json_integer_value(value));
    } else if (json_is_number(value)) {
        buffer_add(out, slice_of(FORMATTED(kind, json_number_value(value))));
    } else if (value && !json_is_null(value)) {
        char *text = must(json_dumps(value, JSON_COMPACT | JSON_ENCODE_ANY));
        format_text(out, slice_of(text));
        free(text);
    }
}

static void format_sparkline(struct buffer *out, const json_t *numbers)
{
    static const char *const bars[] = {"▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"};
    size_t top = ARRAY_LEN(bars) - 1;
    double highest = 0;
    for (size_t i = 0; i < json_array_size(numbers); i++)
        highest = fmax(highest, json_number_value(json_array_get(numbers, i)));
    for (size_t i = 0; i < json_array_size(numbers); i++) {
        double value = json_number_value(json_array_get(numbers, i)); /* Only 0 gets the lowest bar. */
        buffer_add(out, slice_of(bars[value > 0 ? (size_t)ceil(value / highest * (double)top) : 0]));
    }
}

void format_cell(struct buffer *out, enum cell_kind kind, const json_t *value)
{
    size_t start = out->len, index;
    const char *key;
    json_t *item;
    if (kind == CELL_SPARKLINE) {
        format_sparkline(out, value);
    } else if (json_is_array(value)) {
        json_array_foreach(value, index, item) {
            buffer_add(out, index ? SLICE(",") : SLICE(""));
            format_scalar(out, kind, item);
        }
    } else if (json_is_object(value)) {
        json_object_foreach((json_t *)value, key, item) {
            buffer_add(out, out->len > start ? SLICE(" ") : SLICE(""));
            format_text(out, slice_of(key));
            buffer_add_byte(out, '=');
            format_scalar(out, kind, item);
        }
    } else {
        format_scalar(out, kind, value);
    }
    if (out->len == start)
        buffer_add_byte(out, '-');
}

static const char *status_style(struct slice status)
{
    static const char *const good[] = {"ok", "SEND_OK", "online", "consumed", "in sync", "enable", "Allow"};
    static const char *const doubtful[] = {"warning", "offline", "waiting", "filtered", "skipped", "-"};
    for (size_t i = 0; i < ARRAY_LEN(good); i++)
        if (slice_equal(status, slice_of(good[i])))
            return STYLE_GREEN;
    for (size_t i = 0; i < ARRAY_LEN(doubtful); i++)
        if (slice_equal(status, slice_of(doubtful[i])))
            return STYLE_YELLOW;
    return STYLE_RED;
}

static void format_line(struct buffer *out, const struct column *columns, const json_t *row, bool coloured,
                        size_t width_max)
{
    struct buffer cell = {0};
    size_t used = 0, blanks = 0; /* Blanks are owed until more text follows, so that no line ends with them. */
    for (const struct column *column = columns; column->key; column++) {
        cell.len = 0;
        if (row)
            format_cell(&cell, column->kind, json_object_get(row, column->key));
        else
            buffer_add(&cell, slice_of(column->title));
        struct slice text = buffer_slice(&cell);
        size_t width = text_width(text), padding = MAX((size_t)column->width, width) - width;
        bool to_left = column->kind == CELL_TEXT || column->kind == CELL_STATUS || column->kind == CELL_TIME ||
                       column->kind == CELL_SPARKLINE;
        blanks += to_left ? 0 : padding;
        used += blanks;
        if (width_max && used + width > width_max) {
            if (!to_left || used >= width_max) /* Half a number would mislead. */
                break;
            text = text_fit(text, width_max - used);
        }
        const char *style = !coloured ? "" : !row ? STYLE_BOLD : column->kind == CELL_STATUS ? status_style(text) : "";
        buffer_printf(out, "%*s%s%.*s%s", (int)blanks, "", style, SLICE_ARGS(text), *style ? STYLE_RESET : "");
        used += width;
        blanks = COLUMN_GAP + (to_left ? padding : 0);
    }
    buffer_add_byte(out, '\n');
    must_succeed(!cell.failed);
    buffer_free(&cell);
}

void format_row(struct buffer *out, const struct column *columns, const json_t *row, bool coloured)
{
    format_line(out, columns, row, coloured, 0);
}

void format_table(struct buffer *out, const struct column *columns, const json_t *rows, bool coloured, size_t width_max)
{
    struct column fitted[COLUMNS_MAX + 1] = {{0}};
    struct buffer cell = {0};
    size_t index;
    json_t *row;
    for (size_t i = 0; columns[i].key; i++) {
        ASSERT(i < COLUMNS_MAX);
        fitted[i] = columns[i];
        fitted[i].width = MAX(columns[i].width, (int)strlen(columns[i].title));
        json_array_foreach(rows, index, row) {
            cell.len = 0;
            format_cell(&cell, columns[i].kind, json_object_get(row, columns[i].key));
            int width = (int)text_width(buffer_slice(&cell));
            fitted[i].width = MAX(fitted[i].width, width);
        }
    }
    buffer_free(&cell);
    format_line(out, fitted, NULL, coloured, width_max);
    json_array_foreach(rows, index, row)
        format_line(out, fitted, row, coloured, width_max);
}

const char *format_sentence(char out[static SENTENCE_BYTES], const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(out, SENTENCE_BYTES, format, arguments);
    va_end(arguments);
    return out;
}
