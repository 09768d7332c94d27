/* Evaluates a compiled condition. Operands go from left to right and stop at the first that settles the answer, as
 * in RocketMQ: that decides whether a later fault is met. */
#include <stdlib.h>

#include "broker/filter/sql_tree.h"
#include "common/base/text.h"
#include "common/message/properties.h"

static const struct value unknown = {.type = VALUE_NULL}, fault = {.type = VALUE_FAULT};

static struct value evaluate_operator(const struct node *node, const struct slice *values);

static inline struct value evaluate(const struct node *node, const struct slice *values)
{
    if (node->kind == NODE_CONSTANT)
        return node->constant;
    if (node->kind == NODE_PROPERTY)
        return values[node->name_index].len ? value_of_text(values[node->name_index]) : unknown;
    return evaluate_operator(node, values);
}

static struct value negate(struct value value)
{
    if (value.type == VALUE_DOUBLE)
        value.real = -value.real;
    else if (value_is_number(value))
        value.whole = -value.whole; /* No literal is the lowest integer, so this cannot overflow. */
    else if (value.type != VALUE_FAULT)
        return unknown;
    return value;
}

/* AND is settled by false, OR by true. */
static bool settles(struct value operand, bool settling_truth)
{
    return operand.type == VALUE_FAULT || (operand.type == VALUE_BOOL && operand.truth == settling_truth);
}

static struct value evaluate_chain(const struct node *node, const struct slice *values)
{
    bool settling_truth = node->kind == NODE_OR;
    struct value result = value_of_bool(!settling_truth);
    for (const struct node *operand = node->operands; operand; operand = operand->next_operand) {
        struct value value = evaluate(operand, values);
        if (settles(value, settling_truth))
            return value;
        if (value.type == VALUE_NULL)
            result = unknown;
    }
    return result;
}

static struct value compare(struct value left, unsigned accepted_orders, struct value right)
{
    if (left.type == VALUE_NULL || left.type == VALUE_FAULT)
        return left;
    if (right.type == VALUE_NULL || right.type == VALUE_FAULT)
        return right;
    enum order order = value_order(left, right);
    return order == ORDER_FAULT ? fault : value_of_bool(order & accepted_orders);
}

static struct value equal(struct value left, struct value right)
{
    if (left.type == VALUE_FAULT || right.type == VALUE_FAULT)
        return fault;
    /* Unlike SQL: two absent properties are equal, and a present one differs from an absent one on its right. */
    if (right.type == VALUE_NULL)
        return value_of_bool(left.type == VALUE_NULL);
    if (left.type == VALUE_TEXT && right.type == VALUE_TEXT)
        return value_of_bool(slice_equal(value_text(left), value_text(right)));
    return compare(left, ORDER_EQUAL, right);
}

static struct value between(const struct node *node, struct value subject, const struct slice *values)
{
    const struct node *low = node->operands->next_operand, *high = low->next_operand;
    bool outside = node->negated;
    struct value first = compare(subject, outside ? ORDER_LESS : ORDER_GREATER | ORDER_EQUAL, evaluate(low, values));
    if (settles(first, outside))
        return first;
    struct value second = compare(subject, outside ? ORDER_GREATER : ORDER_LESS | ORDER_EQUAL, evaluate(high, values));
    return settles(second, outside) || first.type != VALUE_NULL ? second : unknown;
}

int sql_compare_choices(const void *left, const void *right)
{
    return text_compare(*(const struct slice *)left, *(const struct slice *)right);
}

static struct value in_choices(const struct node *node, struct value subject)
{
    if (subject.type != VALUE_TEXT)
        return unknown;
    struct slice text = value_text(subject);
    bool found = bsearch(&text, node->choices.texts, node->choices.count, sizeof text, sql_compare_choices);
    return value_of_bool(found != node->negated);
}

/* Never unknown: with no text to search, or none to search for, both a test and its NOT form are false. */
static struct value search(const struct node *node, struct value subject)
{
    struct slice wanted = value_text(node->constant);
    if (wanted.len > 0 && subject.type == VALUE_FAULT)
        return fault;
    if (wanted.len == 0 || subject.type != VALUE_TEXT)
        return value_of_bool(false);
    struct slice text = value_text(subject);
    bool found;
    if (text.len < wanted.len)
        found = false;
    else if (node->kind == NODE_CONTAINS)
        found = memmem(text.data, text.len, wanted.data, wanted.len);
    else if (node->kind == NODE_STARTS_WITH)
        found = slice_starts_with(text, wanted);
    else
        found = slice_equal(slice_skip(text, text.len - wanted.len), wanted);
    return value_of_bool(found != node->negated);
}

static struct value evaluate_operator(const struct node *node, const struct slice *values)
{
    if (node->kind == NODE_AND || node->kind == NODE_OR)
        return evaluate_chain(node, values);
    struct value first = evaluate(node->operands, values);
    switch (node->kind) {
    case NODE_NEGATE:
        return negate(first);
    case NODE_BARE_PROPERTY:
        return first.type == VALUE_NULL ? unknown : value_of_bool(false);
    case NODE_NOT:
        return first.type == VALUE_BOOL ? value_of_bool(!first.truth) : first;
    case NODE_EQUAL:
        return equal(first, evaluate(node->operands->next_operand, values));
    case NODE_IS_NULL:
        return equal(first, unknown);
    case NODE_COMPARE:
        return compare(first, node->accepted_orders, evaluate(node->operands->next_operand, values));
    case NODE_BETWEEN:
        return between(node, first, values);
    case NODE_IN:
        return in_choices(node, first);
    case NODE_CONTAINS:
    case NODE_STARTS_WITH:
    case NODE_ENDS_WITH:
        return search(node, first);
    case NODE_CONSTANT:
    case NODE_PROPERTY:
    case NODE_AND:
    case NODE_OR:
        break;
    }
    UNREACHABLE();
}

bool sql_matches(const struct sql *sql, struct slice properties)
{
    struct slice values[SQL_NAMES_MAX];
    for (size_t i = 0; i < sql->name_count; i++)
        values[i].len = 0;
    for (struct property property; properties_next(&properties, &property);) {
        if (!(sql->name_lengths >> property.name.len % 64 & 1))
            continue;
        for (size_t i = 0; i < sql->name_count; i++)
            if (sql->names[i].data[0] == property.name.data[0] && slice_equal(sql->names[i], property.name))
                values[i] = property.value;
    }
    struct value result = evaluate(sql->root, values);
    return result.type == VALUE_BOOL && result.truth;
}
