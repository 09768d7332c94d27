#include "common/base/suggest.h"

#include <stdio.h>

enum {
    NAME_BYTES_MAX = 255,
    EDITS_MAX = 3
};

static bool same_letter(uint8_t a, uint8_t b)
{
    return a == b || ((a | 0x20) == (b | 0x20) && (a | 0x20) >= 'a' && (a | 0x20) <= 'z');
}

static size_t edit_distance(struct slice a, struct slice b)
{
    uint16_t rows[3][NAME_BYTES_MAX + 1] = {0};
    for (size_t j = 0; j <= b.len; j++)
        rows[0][j] = (uint16_t)j;
    for (size_t i = 1; i <= a.len; i++) {
        uint16_t *row = rows[i % 3];
        const uint16_t *above = rows[(i + 2) % 3], *two_above = rows[(i + 1) % 3];
        row[0] = (uint16_t)i;
        for (size_t j = 1; j <= b.len; j++) {
            int edits = MIN(above[j], row[j - 1]) + 1;
            int replaced = above[j - 1] + !same_letter(a.data[i - 1], b.data[j - 1]);
            edits = MIN(edits, replaced);
            if (i > 1 && j > 1 && same_letter(a.data[i - 1], b.data[j - 2]) &&
                same_letter(a.data[i - 2], b.data[j - 1]))
                edits = MIN(edits, two_above[j - 2] + 1);
            row[j] = (uint16_t)edits;
        }
    }
    return rows[a.len % 3][b.len];
}

void suggest_offer(struct suggestion *suggestion, struct slice candidate)
{
    struct slice typed = suggestion->typed;
    size_t allowed = MIN((size_t)EDITS_MAX, (typed.len + 2) / 4);
    if (typed.len > NAME_BYTES_MAX || candidate.len > NAME_BYTES_MAX || typed.len > candidate.len + allowed ||
        candidate.len > typed.len + allowed)
        return;
    size_t distance = edit_distance(typed, candidate);
    if (distance <= allowed && (suggestion->best.len == 0 || distance < suggestion->distance)) {
        suggestion->best = candidate;
        suggestion->distance = distance;
    }
}

const char *suggest_text(const struct suggestion *near, const char *prefix, char out[static SUGGESTION_BYTES])
{
    *out = '\0';
    if (near->best.len)
        snprintf(out, SUGGESTION_BYTES, "; did you mean \"%s%s\"?", prefix, PRINTABLE(near->best));
    return out;
}
