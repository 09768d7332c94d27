/* Writes random conditions and works out their truth while writing them, with no parser and no tree. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "broker/filter/sql.h"
#include "broker/filter/sql_value.h"
#include "common/message/properties.h"
#include "tests/unit/unit.h"

/* In this order, AND is the minimum and OR the maximum. */
enum truth {
    NO,
    UNKNOWN,
    YES,
    THROWS
};

static const char *const names[] = {"a", "b", "price", "TAGS"};
static const char *const texts[] = {"0", "1", "7", "-3", "12", "2.5", "x", "xy", "yx", "3000000000"};

struct model {
    uint64_t seed;
    const char *values[ARRAY_LEN(names)]; /* NULL is absent. */
    struct buffer text;
};

static size_t pick(struct model *model, size_t bound)
{
    return unit_random(&model->seed, bound);
}

static enum truth truth_of(bool holds)
{
    return holds ? YES : NO;
}

static enum truth opposite(enum truth truth)
{
    return truth == THROWS ? THROWS : YES - truth;
}

static enum truth both(enum truth left, enum truth right)
{
    return left == NO || left == THROWS ? left : right == THROWS ? THROWS : MIN(left, right);
}

static enum truth either(enum truth left, enum truth right)
{
    return opposite(both(opposite(left), opposite(right)));
}

static enum truth ordered(const char *value, const char *sign, double literal)
{
    if (!value)
        return UNKNOWN;
    char *end;
    double number = strtod(value, &end);
    if (*end || (literal == floor(literal) && (strchr(value, '.') || number > INT32_MAX)))
        return THROWS;
    return truth_of(strchr(sign, number < literal ? '<' : number > literal ? '>' : '='));
}

static enum truth write_test(struct model *model)
{
    static const char *const signs[] = {"<", "<=", "=", "<>", ">=", ">"};
    size_t name = pick(model, ARRAY_LEN(names));
    const char *value = model->values[name], *sign = signs[pick(model, ARRAY_LEN(signs))];
    const char *text = texts[pick(model, ARRAY_LEN(texts))], *other = texts[pick(model, ARRAY_LEN(texts))];
    double low = (double)pick(model, 24) / 2 - 4, high = low + (double)pick(model, 12) / 2;
    bool negated = pick(model, 2);
    const char *word = negated ? "NOT " : "";

    buffer_printf(&model->text, "%s ", names[name]);
    switch (pick(model, 8)) {
    case 0:
        buffer_printf(&model->text, "IS %sNULL", word);
        return truth_of(!value != negated);
    case 1:
        buffer_printf(&model->text, "%s '%s'", negated ? "<>" : "=", text);
        return value ? truth_of(!strcmp(value, text) != negated) : UNKNOWN;
    case 2:
        buffer_printf(&model->text, "%sin ('%s', 'z', '%s')", word, text, other);
        return value ? truth_of((!strcmp(value, text) || !strcmp(value, other)) != negated) : UNKNOWN;
    case 3:
        buffer_printf(&model->text, "%sbetween %g and %g", word, low, high);
        enum truth inside = both(ordered(value, ">=", low), ordered(value, "<=", high));
        return negated ? opposite(inside) : inside;
    case 4:
        buffer_printf(&model->text, "%sCONTAINS '%s'", word, text);
        return truth_of(value && !strstr(value, text) == negated);
    case 5:
        buffer_printf(&model->text, "%sSTARTSWITH '%s'", word, text);
        return truth_of(value && (strstr(value, text) == value) != negated);
    case 6:
        buffer_printf(&model->text, "%sENDSWITH '%c'", word, text[0]);
        return truth_of(value && (value[strlen(value) - 1] == text[0]) != negated);
    default:
        buffer_printf(&model->text, "%s %g", sign, low);
        return ordered(value, sign, low);
    }
}

static enum truth write_condition(struct model *model, int depth);

static enum truth write_factor(struct model *model, int depth)
{
    if (depth == 0 || pick(model, 3))
        return write_test(model);
    bool negated = pick(model, 2);
    buffer_add(&model->text, negated ? SLICE("NOT (") : SLICE("("));
    enum truth truth = write_condition(model, depth - 1);
    buffer_add_byte(&model->text, ')');
    return negated ? opposite(truth) : truth;
}

static enum truth write_condition(struct model *model, int depth)
{
    enum truth any = NO, all = write_factor(model, depth);
    while (pick(model, 2)) {
        bool is_and = pick(model, 2);
        buffer_add(&model->text, is_and ? SLICE(" AND ") : SLICE(" OR "));
        enum truth next = write_factor(model, depth);
        any = is_and ? any : either(any, all);
        all = is_and ? both(all, next) : next;
    }
    return either(any, all);
}

START_TEST(the_evaluator_agrees_with_a_plain_model)
{
    size_t outcomes[THROWS + 1] = {0};
    for (uint64_t seed = 1; seed <= 20000; seed++) {
        struct model model = {.seed = seed};
        struct buffer properties = {0};
        for (size_t i = 0; i < ARRAY_LEN(names); i++) {
            model.values[i] = pick(&model, 4) ? texts[pick(&model, ARRAY_LEN(texts))] : NULL;
            properties_add(&properties, slice_of(names[i]), slice_of(model.values[i]));
        }
        enum truth expected = write_condition(&model, 3);
        outcomes[expected]++;

        struct error err;
        struct sql *sql = sql_compile(buffer_slice(&model.text), &err);
        CHECK_OK(sql);
        if (sql_matches(sql, buffer_slice(&properties)) != (expected == YES))
            ck_abort_msg("seed %d: %.*s", (int)seed, SLICE_ARGS(buffer_slice(&model.text)));
        sql_free(sql);
        buffer_free(&model.text);
        buffer_free(&properties);
    }
    for (size_t i = 0; i < ARRAY_LEN(outcomes); i++)
        ck_assert_uint_gt(outcomes[i], 1000);
}
END_TEST

START_TEST(decimals_are_rounded_as_strtod_rounds_them)
{
    for (uint64_t seed = 1, i = 0; i < 20000; i++) {
        char text[48];
        unsigned whole = (unsigned)unit_random(&seed, 1000000000), fraction = (unsigned)unit_random(&seed, 100000000);
        snprintf(text, sizeof text, "%u.%u", whole >> i % 30, fraction);
        double parsed;
        CHECK(value_parse_double(slice_of(text), &parsed) && parsed == strtod(text, NULL));
    }
}
END_TEST

UNIT_TESTS(the_evaluator_agrees_with_a_plain_model, decimals_are_rounded_as_strtod_rounds_them)
