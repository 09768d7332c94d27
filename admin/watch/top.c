/* top: draws samples, over each other on a terminal and one after another elsewhere. */
#include <poll.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#include "admin/output/format.h"
#include "admin/watch/sampler.h"
#include "common/base/memory.h"
#include "common/system/clock.h"

enum {
    FIRST_INTERVAL_MS = 300,
    KEY_POLL_MS = 200,
    ERROR_LINES_MAX = 3
};

static const struct section {
    const char *key;
    const struct column *columns;
} sections[] = {
    {"brokers", COLUMNS({"broker", "BROKER", .width = 16}, {"brokerId", "ID", .kind = CELL_NUMBER},
                        {"state", "STATE", .kind = CELL_STATUS}, {"diskRatio", "DISK", .kind = CELL_PERCENT},
                        {"inBytesRate", "WRITTEN/S", CELL_BYTES, 10}, {"outRate", "OUT/S", CELL_RATE, 9},
                        {"inRate", "IN/S", CELL_RATE, 9}, {"history", "IN/S HISTORY", .kind = CELL_SPARKLINE})},
    {"topics", COLUMNS({"topic", "TOPIC", .width = 31}, {"queues", "QUEUES", CELL_COUNT, 10},
                       {"messages", "MESSAGES", CELL_COUNT, 11}, {"inRate", "IN/S", CELL_RATE, 9},
                       {"history", "IN/S HISTORY", .kind = CELL_SPARKLINE})},
    {"groups", COLUMNS({"group", "GROUP", .width = 16}, {"topic", "TOPIC", .width = 16},
                       {"members", "MEMBERS", .kind = CELL_COUNT}, {"outRate", "OUT/S", CELL_RATE, 11},
                       {"lag", "LAG", CELL_COUNT, 9}, {"history", "LAG HISTORY", .kind = CELL_SPARKLINE})},
};

struct screen {
    bool is_live, has_keys;
    struct termios saved;
};

static void screen_enter(struct screen *screen)
{
    screen->has_keys = tcgetattr(STDIN_FILENO, &screen->saved) == 0;
    if (screen->has_keys) {
        struct termios raw = screen->saved;
        raw.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
        raw.c_cc[VSUSP] = raw.c_cc[VQUIT] = _POSIX_VDISABLE; /* Either would leave the terminal in this state. */
        tcsetattr(STDIN_FILENO, TCSANOW, &raw);
    }
    fputs("\033[?1049h\033[?25l", stdout); /* The other screen, with no cursor. */
}

static void screen_leave(const struct screen *screen)
{
    fputs("\033[?25h\033[?1049l", stdout);
    fflush(stdout);
    if (screen->has_keys)
        tcsetattr(STDIN_FILENO, TCSAFLUSH, &screen->saved);
}

/* False when the user has had enough. */
static bool screen_wait(const struct screen *screen, int64_t deadline_ms)
{
    if (!screen->has_keys)
        return interrupt_sleep(deadline_ms - clock_monotonic_ms());
    do {
        struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};
        int64_t left_ms = deadline_ms - clock_monotonic_ms();
        char key;
        if (poll(&input, 1, (int)MAX(MIN(left_ms, KEY_POLL_MS), 0)) > 0 &&
            (read(STDIN_FILENO, &key, 1) != 1 || key == 'q'))
            return false;
    } while (!interrupted() && clock_monotonic_ms() < deadline_ms);
    return !interrupted();
}

static void add_line(struct buffer *out, const char *style, const char *text, size_t width)
{
    struct buffer escaped = {0};
    format_text(&escaped, slice_of(text));
    struct slice fitting = text_fit(buffer_slice(&escaped), width ? width : SIZE_MAX);
    bool coloured = terminal_has_colour(stdout);
    buffer_printf(out, "%s%.*s%s\n", coloured ? style : "", SLICE_ARGS(fitting), coloured ? STYLE_RESET : "");
    buffer_free(&escaped);
}

static void add_summary(struct buffer *out, const json_t *sample, size_t width)
{
    json_auto_t *total = json_object();
    FOR_EACH_ITEM(broker, json_object_get(sample, "brokers")) {
        row_add_real(total, "in", json_get_real(broker, "inRate", 0) * (int_in(broker, "brokerId") == 0));
        row_add_real(total, "out", json_get_real(broker, "outRate", 0));
    }
    FOR_EACH_ITEM(group, json_object_get(sample, "groups"))
        row_add_int(total, "lag", int_in(group, "lag"));
    add_line(out, STYLE_CYAN,
             SENTENCE("rmq top  %.8s   in %s/s   out %s/s   lag %s",
                      FORMATTED(CELL_TIME, int_in(sample, "time")) + strlen("2026-01-31T"),
                      FORMATTED(CELL_RATE, json_get_real(total, "in", 0)),
                      FORMATTED(CELL_RATE, json_get_real(total, "out", 0)),
                      FORMATTED(CELL_COUNT, int_in(total, "lag"))),
             width);
}

/* Deals the lines out one by one, so that a short table leaves its share to the others. */
static void share_lines(const json_t *sample, int64_t lines, size_t shown[static ARRAY_LEN(sections)])
{
    for (bool dealt = true; dealt;) {
        dealt = false;
        for (size_t i = 0; i < ARRAY_LEN(sections) && lines > 0; i++)
            if (shown[i] < json_array_size(json_object_get(sample, sections[i].key))) {
                shown[i]++;
                lines--;
                dealt = true;
            }
    }
}

/* A `width` of 0 and a `height` of INT32_MAX are no bounds. */
static void compose(struct buffer *out, const json_t *sample, size_t width, int64_t height)
{
    const json_t *errors = json_object_get(sample, "errors");
    size_t shown[ARRAY_LEN(sections)] = {0}, error_lines = MIN(json_array_size(errors), ERROR_LINES_MAX);
    add_summary(out, sample, width);
    for (size_t i = 0; i < error_lines; i++)
        add_line(out, STYLE_RED, text_of(json_array_get(errors, i)), width);
    share_lines(sample, height - 2 - (int64_t)(error_lines + 3 * ARRAY_LEN(sections)), shown);
    for (size_t i = 0; i < ARRAY_LEN(sections); i++) {
        const json_t *all = json_object_get(sample, sections[i].key);
        json_auto_t *rows = json_array();
        for (size_t row = 0; row < shown[i]; row++)
            json_array_append(rows, json_array_get(all, row));
        buffer_add_byte(out, '\n');
        format_table(out, sections[i].columns, rows, terminal_has_colour(stdout), width);
        if (shown[i] < json_array_size(all))
            add_line(out, STYLE_DIM, SENTENCE("and %zu more", json_array_size(all) - shown[i]), width);
    }
    must_succeed(!out->failed);
}

static void draw(const struct screen *screen, json_t *sample)
{
    struct buffer text = {0};
    struct winsize size = {0};
    if (output_is_json()) {
        output_stream(NULL, json_incref(sample));
    } else if (screen->is_live) {
        ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
        compose(&text, sample, size.ws_col ? size.ws_col - 1U : 0, size.ws_row ? size.ws_row : 24);
        fputs("\033[H", stdout);
        for (struct slice rest = buffer_slice(&text), line; take_until(&rest, '\n', &line);)
            printf("%.*s\033[K\n", SLICE_ARGS(line));
        fputs("\033[J", stdout);
    } else {
        compose(&text, sample, 0, INT32_MAX);
        printf("%.*s\n", SLICE_ARGS(buffer_slice(&text)));
    }
    fflush(stdout);
    buffer_free(&text);
}

static bool top(struct run *run, struct error *err)
{
    json_auto_t *brokers = NULL;
    if (!brokers_to_read(run, EVERY_BROKER, &brokers,
                         err)) /* A wrong address deserves an error, not an empty screen. */
        return false;
    int64_t interval_ms = arg_int(run, "interval"), count = arg_int(run, "count");
    struct screen screen = {.is_live = terminal_is_live(stdout) && !output_is_json() && count == 0};
    struct sampler sampler = {0};
    interrupt_catch();
    json_decref(sampler_take(&sampler, run, arg_text(run, "topic")));
    if (screen.is_live)
        screen_enter(&screen);
    int64_t next_ms = clock_monotonic_ms() + (screen.is_live ? MIN(interval_ms, FIRST_INTERVAL_MS) : interval_ms);
    for (int64_t drawn = 0; (count == 0 || drawn < count) && !ferror(stdout) && screen_wait(&screen, next_ms);
         drawn++) {
        next_ms = clock_monotonic_ms() + interval_ms;
        json_auto_t *sample = sampler_take(&sampler, run, arg_text(run, "topic"));
        draw(&screen, sample);
        if (!screen.is_live && json_array_size(json_object_get(sample, "errors")))
            run_set_failed(run);
    }
    if (screen.is_live)
        screen_leave(&screen);
    sampler_free(&sampler);
    return true;
}

static const struct command commands[] = {
    {.name = "top",
     .summary = "Watch brokers, topics and groups live",
     .details = "The busiest topics and the groups that are furthest behind come first. A group's rate is that of its "
                "commits. Press q to leave. In a pipe or with --count, it prints one view after another.",
     .example = "\n-t Orders --count 1 --json",
     .flags = FLAGS(CLUSTER_FLAG("clusterName"),
                    {'t', "topic", FLAG_TOPIC, .help = "Only topics whose names begin so.", .value = "PREFIX"},
                    {'i', "interval", FLAG_DURATION, .help = "The time between views.", .initial = "2s", .min = 100},
                    {0, "count", FLAG_INT, .help = "End after this many views."}),
     .run = top},
    {0},
};

const struct command_group top_commands = {"Watching", commands};
