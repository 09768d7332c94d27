#include "common/metrics/metrics.h"

#include "common/base/text.h"

static const int64_t latency_bounds_us[REQUEST_LATENCY_CELLS - 2] = {1000,   3000,    5000,    7000,   10000,
                                                                     100000, 1000000, 2000000, 3000000};

const struct metric request_latency_metric = {.name = "rocketmq_rpc_latency_milliseconds",
                                              .kind = METRIC_HISTOGRAM,
                                              .help = "Time from reading a request to answering it.",
                                              .divisor = 1000,
                                              .bounds = latency_bounds_us,
                                              .bound_count = ARRAY_LEN(latency_bounds_us)};

void scrape_free(struct scrape *scrape)
{
    buffer_free(&scrape->text);
    buffer_free(&scrape->common_labels);
}

/* Prometheus refuses a whole scrape for one malformed character. */
static void add_escaped(struct buffer *out, struct slice text, bool quoted)
{
    struct slice run = {text.data, 0};
    while (text.len > 0) {
        uint32_t code_point = text.data[0];
        bool valid = true;
        if (code_point < 0x80)
            text = slice_skip(text, 1);
        else
            valid = take_utf8(&text, &code_point);
        if (!valid || code_point == '\\' || code_point == '\n' || (quoted && code_point == '"')) {
            buffer_add(out, run);
            buffer_add(out, slice_of(!valid               ? "\uFFFD"
                                     : code_point == '\n' ? "\\n"
                                     : code_point == '"'  ? "\\\""
                                                          : "\\\\"));
            run.data = text.data;
        }
        run.len = (size_t)(text.data - run.data);
    }
    buffer_add(out, run);
}

/* Each ends with a comma. */
static void add_labels(struct buffer *out, const struct label *labels)
{
    for (; labels && labels->name; labels++) {
        buffer_add(out, slice_of(labels->name));
        buffer_add(out, SLICE("=\""));
        add_escaped(out, labels->value, true);
        buffer_add(out, SLICE("\","));
    }
}

void scrape_add_common(struct scrape *scrape, const struct label *labels)
{
    add_labels(&scrape->common_labels, labels);
    scrape->text.failed |= scrape->common_labels.failed;
}

void scrape_begin(struct scrape *scrape, const struct metric *metric)
{
    scrape->metric = metric;
    scrape->described = false;
}

static void add_scaled(struct buffer *out, int64_t value, int64_t divisor)
{
    if (divisor && value % divisor)
        buffer_printf(out, "%.15g", (double)value / (double)divisor);
    else
        buffer_add_decimal(out, divisor ? value / divisor : value);
}

static void open_series(struct scrape *scrape, const char *suffix, const struct label *labels)
{
    static const char *const kinds[] = {"counter", "gauge", "histogram"};
    const struct metric *metric = scrape->metric;
    struct buffer *out = &scrape->text;
    if (!scrape->described) {
        buffer_printf(out, "# HELP %s ", metric->name);
        add_escaped(out, slice_of(metric->help), false);
        buffer_printf(out, "\n# TYPE %s %s\n", metric->name, kinds[metric->kind]);
        scrape->described = true;
    }
    buffer_add(out, slice_of(metric->name));
    buffer_add(out, slice_of(suffix));
    buffer_add_byte(out, '{');
    buffer_add(out, buffer_slice(&scrape->common_labels));
    add_labels(out, labels);
}

static void close_series(struct buffer *out, int64_t value, int64_t divisor)
{
    if (out->failed)
        return;
    bool has_labels = out->data[--out->len] == ',';
    buffer_add(out, has_labels ? SLICE("} ") : SLICE(" "));
    add_scaled(out, value, divisor);
    buffer_add_byte(out, '\n');
}

void scrape_add(struct scrape *scrape, const struct label *labels, int64_t value)
{
    open_series(scrape, "", labels);
    close_series(&scrape->text, value, scrape->metric->divisor);
}

void scrape_add_cells(struct scrape *scrape, const struct label *labels, const int64_t *cells)
{
    const struct metric *metric = scrape->metric;
    struct buffer *out = &scrape->text;
    bool observed = false;
    for (size_t i = 0; !observed && i <= metric->bound_count; i++)
        observed = cells[i] > 0;
    if (!observed)
        return;
    int64_t count = 0;
    for (size_t i = 0; i <= metric->bound_count; i++) {
        count += cells[i];
        open_series(scrape, "_bucket", labels);
        buffer_add(out, SLICE("le=\""));
        if (i == metric->bound_count) {
            buffer_add(out, SLICE("+Inf"));
        } else { /* Java writes 1024.0, and queries match this label as text. */
            add_scaled(out, metric->bounds[i], metric->divisor);
            buffer_add(out, metric->divisor && metric->bounds[i] % metric->divisor ? SLICE("") : SLICE(".0"));
        }
        buffer_add(out, SLICE("\","));
        close_series(out, count, 0);
    }
    open_series(scrape, "_count", labels);
    close_series(out, count, 0);
    open_series(scrape, "_sum", labels);
    close_series(out, cells[metric->bound_count + 1], metric->divisor);
}

void scrape_add_histogram(struct scrape *scrape, const struct label *labels, const struct counters *counters,
                          size_t first_cell)
{
    int64_t cells[HISTOGRAM_CELLS_MAX] = {0};
    ASSERT(HISTOGRAM_CELLS(scrape->metric->bound_count) <= HISTOGRAM_CELLS_MAX);
    for (size_t i = 0; i < HISTOGRAM_CELLS(scrape->metric->bound_count); i++)
        cells[i] = counters_sum(counters, first_cell + i);
    scrape_add_cells(scrape, labels, cells);
}

static int64_t field_value(const struct metric *row, const void *values)
{
    const void *member = (const char *)values + row->offset;
    switch (row->type) {
    case FIELD_BOOL:
        return *(const bool *)member;
    case FIELD_INT32:
        return *(const int32_t *)member;
    case FIELD_UINT32:
        return *(const uint32_t *)member;
    case FIELD_INT64:
        return *(const int64_t *)member;
    case FIELD_SLICE:
    case FIELD_STRING:
        break;
    }
    UNREACHABLE();
}

void scrape_add_fields(struct scrape *scrape, const struct metric *rows, size_t count, const struct label *labels,
                       const void *values)
{
    for (size_t i = 0; i < count; i++) {
        scrape_begin(scrape, &rows[i]);
        scrape_add(scrape, labels, field_value(&rows[i], values));
    }
}
