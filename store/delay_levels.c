#include "store/delay_levels.h"

#include "common/base/text.h"

static int64_t unit_ms(uint8_t unit)
{
    switch (unit) {
    case 's':
        return 1000;
    case 'm':
        return INT64_C(60000);
    case 'h':
        return INT64_C(3600000);
    case 'd':
        return INT64_C(86400000);
    default:
        return 0;
    }
}

bool delay_levels_parse(struct slice text, struct delay_levels *out, struct error *err)
{
    struct delay_levels levels = {0};
    for (struct slice word; take_until(&text, ' ', &word);) {
        if (word.len == 0)
            continue;
        int64_t number, unit = unit_ms(word.data[word.len - 1]);
        if (!unit || !text_to_int((struct slice){word.data, word.len - 1}, &number) || number < 0 || number > INT32_MAX)
            return error_set(err, ERR_INVALID, "\"%s\" is not a delay: write a number and s, m, h or d",
                             PRINTABLE(word));
        if (levels.count == DELAY_LEVELS_MAX)
            return error_set(err, ERR_INVALID, "there are more than %d delay levels", DELAY_LEVELS_MAX);
        levels.delays_ms[levels.count++] = number * unit;
    }
    if (levels.count == 0)
        return error_set(err, ERR_INVALID, "there is no delay level");
    *out = levels;
    return true;
}
