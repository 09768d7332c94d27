#include "admin/output/progress.h"

#include "admin/output/format.h"
#include "common/system/clock.h"

enum {
    BAR_CELLS = 20,
    REDRAW_MS = 100
};

static struct {
    const char *label; /* NULL: no bar. */
    enum cell_kind unit;
    int64_t total, start_ms, drawn_ms;
    bool on_screen;
} bar;

void progress_start(const char *label, enum cell_kind unit, int64_t total)
{
    bar.label = terminal_is_live(stderr) ? label : NULL;
    bar.unit = unit;
    bar.total = total;
    bar.start_ms = bar.drawn_ms = clock_monotonic_ms();
}

void progress_set(int64_t done)
{
    int64_t now_ms = bar.label ? clock_monotonic_ms() : 0;
    if (!bar.label || now_ms - bar.drawn_ms < REDRAW_MS)
        return;
    double per_ms = (double)done / (double)(now_ms - bar.start_ms);
    struct buffer line = {0};
    format_text(&line, slice_of(bar.label));
    if (bar.total > 0) {
        double share = MIN((double)done / (double)bar.total, 1.0);
        buffer_add_byte(&line, ' ');
        for (int cell = 0; cell < BAR_CELLS; cell++)
            buffer_add(&line, cell < share * BAR_CELLS ? SLICE("█") : SLICE("░"));
        buffer_printf(&line, " %4s", FORMATTED(CELL_PERCENT, share));
    }
    if (bar.unit != CELL_DURATION)
        buffer_printf(&line, "  %s  %s/s", FORMATTED(bar.unit, done), FORMATTED(bar.unit, per_ms * 1000));
    if (done > 0 && done < bar.total)
        buffer_printf(&line, "  %s left", FORMATTED(CELL_DURATION, (double)(bar.total - done) / per_ms));
    /* Wrapping is off while it draws, as "\r" could not take back a line that wrapped. */
    fprintf(stderr, "\r\033[?7l%.*s\033[K\033[?7h", SLICE_ARGS(buffer_slice(&line)));
    buffer_free(&line);
    bar.drawn_ms = now_ms;
    bar.on_screen = true;
}

void progress_erase(void)
{
    if (bar.on_screen)
        fputs("\r\033[K", stderr);
    bar.on_screen = false;
}

void progress_end(void)
{
    progress_erase();
    bar.label = NULL;
}
