#include "broker/filter/sql_value.h"

#include <ctype.h>
#include <math.h>
#include <stdlib.h>

#include "common/base/text.h"
#include "common/message/properties.h"

enum {
    EXACT_DIGITS_MAX = 15
};

/* Prices and the like: both the digits and the power of ten are exact doubles, so their quotient is rounded rightly. */
static bool parse_short_decimal(struct slice text, double *out)
{
    int64_t digits = 0, scale = 1;
    size_t digit_count = 0;
    bool after_point = false;
    for (size_t i = 0; i < text.len; i++) {
        if (text.data[i] == '.' && !after_point) {
            after_point = true;
            continue;
        }
        if (!isdigit(text.data[i]) || ++digit_count > EXACT_DIGITS_MAX)
            return false;
        digits = digits * 10 + (text.data[i] - '0');
        scale *= after_point ? 10 : 1;
    }
    *out = (double)digits / (double)scale;
    return digit_count > 0;
}

/* Not inlined, to keep its buffer out of the common case's frame. */
__attribute__((noinline)) static bool parse_any_magnitude(struct slice text, double *out)
{
    char copy[PROPERTIES_BYTES_MAX + 1];
    if (text.len == 0 || text.len >= sizeof copy || !(isdigit(text.data[0]) || text.data[0] == '.'))
        return false;
    *put_slice((uint8_t *)copy, text) = '\0';
    if (strpbrk(copy, "xX") && !strpbrk(copy, "pP"))
        return false; /* Unlike C, Java wants an exponent on a hexadecimal number. */
    char *end;
    *out = strtod(copy, &end);
    size_t left = text.len - (size_t)(end - copy);
    return end != copy &&
           (left == 0 || (left == 1 && (tolower((uint8_t)*end) == 'f' || tolower((uint8_t)*end) == 'd')));
}

bool value_parse_double(struct slice text, double *out)
{
    text = text_trim(text);
    bool negative = slice_starts_with(text, SLICE("-"));
    if (negative || slice_starts_with(text, SLICE("+")))
        text = slice_skip(text, 1);

    double magnitude;
    if (slice_equal(text, SLICE("NaN")))
        magnitude = NAN;
    else if (slice_equal(text, SLICE("Infinity")))
        magnitude = INFINITY;
    else if (!parse_short_decimal(text, &magnitude) && !parse_any_magnitude(text, &magnitude))
        return false;
    *out = negative ? -magnitude : magnitude;
    return true;
}

static bool convert_text(struct value *value, enum value_type type)
{
    struct slice text = value_text(*value);
    value->type = type;
    if (type == VALUE_BOOL) {
        value->truth = text_equal_any_case(text, SLICE("true"));
        return true;
    }
    if (type == VALUE_DOUBLE)
        return value_parse_double(text, &value->real);
    return text_to_int(text, &value->whole) &&
           (type == VALUE_LONG || (value->whole >= INT32_MIN && value->whole <= INT32_MAX));
}

static enum order order_wholes(int64_t left, int64_t right)
{
    return left < right ? ORDER_LESS : left > right ? ORDER_GREATER : ORDER_EQUAL;
}

/* Java's total order: -0.0 lies below 0.0, and NaN equals itself and lies above all else. */
static enum order order_reals(double left, double right)
{
    if (isnan(left) || isnan(right))
        return order_wholes(!!isnan(left), !!isnan(right));
    if (left == right)
        return order_wholes(!signbit(left), !signbit(right));
    return left < right ? ORDER_LESS : ORDER_GREATER;
}

static double as_real(struct value number)
{
    return number.type == VALUE_DOUBLE ? number.real : (double)number.whole;
}

enum order value_order(struct value left, struct value right)
{
    if (left.type == VALUE_TEXT && !convert_text(&left, right.type == VALUE_TEXT ? VALUE_DOUBLE : right.type))
        return ORDER_FAULT;
    /* RocketMQ reads `flag = TRUE`, but throws on `TRUE = flag`. */
    if (right.type == VALUE_TEXT && (left.type == VALUE_BOOL || !convert_text(&right, left.type)))
        return ORDER_FAULT;
    if (left.type == VALUE_BOOL || right.type == VALUE_BOOL)
        return left.type == right.type ? order_wholes(left.truth, right.truth) : ORDER_LESS;
    if (left.type == VALUE_DOUBLE || right.type == VALUE_DOUBLE)
        return order_reals(as_real(left), as_real(right));
    return order_wholes(left.whole, right.whole);
}
