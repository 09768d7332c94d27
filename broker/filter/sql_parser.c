/* Compiles a condition by recursive descent. From the loosest binding to the tightest:
 *
 *     condition   conjunction {OR conjunction}
 *     conjunction equality {AND equality}
 *     equality    comparison {= comparison | <> comparison | IS [NOT] NULL}
 *     comparison  unary {(< | <= | > | >=) unary | [NOT] BETWEEN unary AND unary | [NOT] IN (string {, string})
 *                        | [NOT] (CONTAINS | STARTSWITH | ENDSWITH) string}
 *     unary       (+ | - | NOT) unary | literal | name | (condition)
 *
 * As in RocketMQ and unlike SQL, NOT binds tighter than a comparison.
 * A function that returns a node returns NULL after a fault, and passes on a NULL operand. */
#include <math.h>

#include "broker/filter/sql_lexer.h"
#include "broker/filter/sql_tree.h"
#include "common/base/memory.h"
#include "common/base/text.h"

struct parser {
    struct sql *sql;
    struct slice source; /* The caller's text; the tokens point into it. */
    struct slice rest;
    struct token token;
    size_t name_capacity;
    int depth;
    struct error *err;
};

static struct node *parse_condition(struct parser *parser);

static struct node *fail_at(struct parser *parser, struct token token, const char *problem)
{
    size_t position = 1;
    for (const uint8_t *byte = parser->source.data; byte < token.text.data; byte++)
        position += (*byte & 0xC0) != 0x80;
    if (token.kind == TOKEN_UNCLOSED)
        problem = "this is never closed";
    if (token.kind == TOKEN_END)
        error_format(parser->err, ERR_INVALID, 0, "at character %zu, the end: %s", position, problem);
    else
        error_format(parser->err, ERR_INVALID, 0, "at character %zu, \"%s\": %s", position, PRINTABLE(token.text),
                     problem);
    return NULL;
}

static struct node *fail(struct parser *parser, const char *problem)
{
    return fail_at(parser, parser->token, problem);
}

static struct node *fail_past_limit(struct parser *parser, const char *what, int limit)
{
    fail(parser, "the filter is too complex");
    error_prefix(parser->err, "more than %d %s", limit, what);
    parser->err->kind = ERR_TOO_LARGE;
    return NULL;
}

static struct token advance(struct parser *parser)
{
    struct token taken = parser->token;
    parser->token = sql_take_token(&parser->rest);
    return taken;
}

static bool accept_token(struct parser *parser, enum token_kind kind)
{
    if (parser->token.kind != kind)
        return false;
    advance(parser);
    return true;
}

static struct node *new_node(struct parser *parser, enum node_kind kind)
{
    struct node *node = must_alloc(sizeof *node);
    node->kind = kind;
    node->allocated_before = parser->sql->allocated_last;
    parser->sql->allocated_last = node;
    parser->sql->node_count++;
    return node;
}

/* Makes `operand` the operand of `node` that follows `previous`, or its first. */
static struct node *attach(struct parser *parser, struct node *node, struct node *previous, struct node *operand)
{
    if (!node || !operand)
        return NULL;
    if (operand->depth >= SQL_DEPTH_MAX)
        return fail_past_limit(parser, "levels of nesting", SQL_DEPTH_MAX);
    *(previous ? &previous->next_operand : &node->operands) = operand;
    node->depth = (uint8_t)MAX(node->depth, operand->depth + 1);
    return node;
}

static struct node *new_operator(struct parser *parser, enum node_kind kind, struct node *first_operand)
{
    return attach(parser, new_node(parser, kind), NULL, first_operand);
}

static struct node *new_constant(struct parser *parser, struct value value)
{
    struct node *node = new_node(parser, NODE_CONSTANT);
    node->constant = value;
    advance(parser);
    return node;
}

static bool is_condition(const struct node *node)
{
    if (node->kind == NODE_CONSTANT)
        return node->constant.type == VALUE_BOOL || node->constant.type == VALUE_NULL;
    return node->kind >= NODE_BARE_PROPERTY;
}

/* `start` is the node's first token. */
static struct node *as_condition(struct parser *parser, struct node *node, struct token start)
{
    if (!node || is_condition(node))
        return node;
    if (node->kind == NODE_PROPERTY)
        return new_operator(parser, NODE_BARE_PROPERTY, node);
    return fail_at(parser, start, "expected a condition, not a value");
}

/* The place in the compiled condition's own text that mirrors the current token. */
static uint8_t *kept_text(const struct parser *parser)
{
    return parser->sql->text + (parser->token.text.data - parser->source.data);
}

static struct slice unquote(const struct parser *parser)
{
    struct slice quoted = parser->token.text;
    uint8_t *text = kept_text(parser);
    size_t len = 0;
    for (size_t i = 1; i + 1 < quoted.len; i += quoted.data[i] == '\'' ? 2 : 1)
        text[len++] = quoted.data[i];
    return (struct slice){text, len};
}

static struct node *parse_property(struct parser *parser)
{
    struct sql *sql = parser->sql;
    struct slice name = {kept_text(parser), parser->token.text.len};
    size_t index = 0;
    while (index < sql->name_count && !slice_equal(sql->names[index], name))
        index++;
    if (index == SQL_NAMES_MAX)
        return fail_past_limit(parser, "different properties", SQL_NAMES_MAX);
    if (index == sql->name_count) {
        sql->names = must_reserve(sql->names, &parser->name_capacity, index + 1, sizeof name);
        sql->names[sql->name_count++] = name;
        sql->name_lengths |= UINT64_C(1) << name.len % 64;
    }
    struct node *node = new_node(parser, NODE_PROPERTY);
    node->name_index = index;
    advance(parser);
    return node;
}

static struct node *parse_number(struct parser *parser)
{
    struct slice text = parser->token.text;
    struct value value = {.type = VALUE_DOUBLE};
    if (parser->token.kind == TOKEN_REAL) {
        if (!value_parse_double(text, &value.real) || isinf(value.real))
            return fail(parser, "the number is too large");
        return new_constant(parser, value);
    }
    text.len -= text.data[text.len - 1] > '9'; /* The suffix L changes nothing. */
    if (text.len > 1 && text.data[0] == '0')
        return fail(parser, "a whole number may not start with 0");
    if (!text_to_int(text, &value.whole))
        return fail(parser, "the number does not fit in 64 bits");
    value.type = value.whole <= INT32_MAX ? VALUE_INT : VALUE_LONG;
    return new_constant(parser, value);
}

static struct node *parse_unary(struct parser *parser);

static struct node *parse_nested(struct parser *parser)
{
    enum token_kind opener = advance(parser).kind;
    struct token start = parser->token;
    if (opener == TOKEN_OPEN) {
        struct node *inner = parse_condition(parser);
        return !inner || accept_token(parser, TOKEN_CLOSE) ? inner : fail(parser, "expected an operator or )");
    }
    struct node *operand = parse_unary(parser);
    if (opener == TOKEN_NOT)
        return new_operator(parser, NODE_NOT, as_condition(parser, operand, start));
    return opener == TOKEN_MINUS ? new_operator(parser, NODE_NEGATE, operand) : operand;
}

static struct node *parse_unary(struct parser *parser)
{
    switch (parser->token.kind) {
    case TOKEN_NAME:
        return parse_property(parser);
    case TOKEN_STRING:
        return new_constant(parser, value_of_text(unquote(parser)));
    case TOKEN_WHOLE:
    case TOKEN_REAL:
        return parse_number(parser);
    case TOKEN_TRUE:
    case TOKEN_FALSE:
        return new_constant(parser, value_of_bool(parser->token.kind == TOKEN_TRUE));
    case TOKEN_NULL:
        return new_constant(parser, (struct value){.type = VALUE_NULL});
    case TOKEN_PLUS:
    case TOKEN_MINUS:
    case TOKEN_NOT:
    case TOKEN_OPEN:
        if (++parser->depth > SQL_DEPTH_MAX)
            return fail_past_limit(parser, "levels of nesting", SQL_DEPTH_MAX);
        struct node *node = parse_nested(parser);
        parser->depth--;
        return node;
    default:
        return fail(parser, "expected a property, a number, a string in single quotes, TRUE, FALSE or (");
    }
}

static struct node *as_ordered(struct parser *parser, struct node *node, struct token sign)
{
    if (node && (node->kind == NODE_CONSTANT ? !value_is_number(node->constant) : is_condition(node)))
        return fail_at(parser, sign, "only numbers and properties have an order");
    return node;
}

static struct node *parse_ordering(struct parser *parser, struct node *left, uint8_t accepted_orders)
{
    struct token sign = advance(parser);
    struct node *node = new_operator(parser, NODE_COMPARE, as_ordered(parser, left, sign));
    if (!node)
        return NULL;
    node->accepted_orders = accepted_orders;
    return attach(parser, node, left, as_ordered(parser, parse_unary(parser), sign));
}

static struct node *parse_between(struct parser *parser, struct node *left, bool negated)
{
    struct token between = advance(parser);
    struct node *node = new_operator(parser, NODE_BETWEEN, as_ordered(parser, left, between));
    struct node *low = node ? as_ordered(parser, parse_unary(parser), between) : NULL;
    if (!attach(parser, node, left, low))
        return NULL;
    if (!accept_token(parser, TOKEN_AND))
        return fail(parser, "expected the AND of BETWEEN");
    struct node *high = as_ordered(parser, parse_unary(parser), between);
    if (high && !negated && low->kind == NODE_CONSTANT && high->kind == NODE_CONSTANT &&
        value_order(low->constant, high->constant) == ORDER_GREATER)
        return fail_at(parser, between, "the lower bound lies above the upper one");
    return attach(parser, node, low, high);
}

static struct node *parse_in(struct parser *parser, struct node *left)
{
    if (left->kind != NODE_PROPERTY)
        return fail(parser, "expected a property before it");
    advance(parser);
    if (!accept_token(parser, TOKEN_OPEN))
        return fail(parser, "expected ( after IN");
    struct node *node = new_node(parser, NODE_IN);
    size_t capacity = 0;
    do {
        if (parser->token.kind != TOKEN_STRING)
            return fail(parser, "expected a string in single quotes");
        node->choices.texts =
            must_reserve(node->choices.texts, &capacity, node->choices.count + 1, sizeof(struct slice));
        node->choices.texts[node->choices.count++] = unquote(parser);
        advance(parser);
    } while (accept_token(parser, TOKEN_COMMA));
    if (!accept_token(parser, TOKEN_CLOSE))
        return fail(parser, "expected a comma or )");
    qsort(node->choices.texts, node->choices.count, sizeof(struct slice), sql_compare_choices);
    return attach(parser, node, NULL, left);
}

static struct node *parse_search(struct parser *parser, struct node *left, enum node_kind kind)
{
    advance(parser);
    if (parser->token.kind != TOKEN_STRING)
        return fail(parser, "expected a string in single quotes");
    struct node *node = new_node(parser, kind);
    node->constant = value_of_text(unquote(parser));
    advance(parser);
    return attach(parser, node, NULL, left);
}

/* Returns `left` itself if no comparison operator follows. */
static struct node *parse_comparison_step(struct parser *parser, struct node *left, bool negated)
{
    enum token_kind kind = parser->token.kind;
    if (kind == TOKEN_BETWEEN)
        return parse_between(parser, left, negated);
    if (kind == TOKEN_IN)
        return parse_in(parser, left);
    if (kind == TOKEN_CONTAINS)
        return parse_search(parser, left, NODE_CONTAINS);
    if (kind == TOKEN_STARTSWITH)
        return parse_search(parser, left, NODE_STARTS_WITH);
    if (kind == TOKEN_ENDSWITH)
        return parse_search(parser, left, NODE_ENDS_WITH);
    if (negated)
        return fail(parser, "expected BETWEEN, IN, CONTAINS, STARTSWITH or ENDSWITH after NOT");
    if (kind == TOKEN_LESS || kind == TOKEN_LESS_EQUAL)
        return parse_ordering(parser, left, kind == TOKEN_LESS ? ORDER_LESS : ORDER_LESS | ORDER_EQUAL);
    if (kind == TOKEN_GREATER || kind == TOKEN_GREATER_EQUAL)
        return parse_ordering(parser, left, kind == TOKEN_GREATER ? ORDER_GREATER : ORDER_GREATER | ORDER_EQUAL);
    return left;
}

static struct node *parse_comparison(struct parser *parser)
{
    struct node *left = parse_unary(parser);
    while (left) {
        bool negated = accept_token(parser, TOKEN_NOT);
        struct node *node = parse_comparison_step(parser, left, negated);
        if (!node || node == left)
            return node;
        node->negated = negated;
        left = node;
    }
    return NULL;
}

static bool is_constant(const struct node *node, enum value_type type)
{
    return node->kind == NODE_CONSTANT && node->constant.type == type;
}

static struct node *parse_equal(struct parser *parser, struct node *left)
{
    struct token sign = advance(parser);
    struct node *right = parse_comparison(parser);
    if (!right)
        return NULL;
    if (is_constant(left, VALUE_NULL) || is_constant(right, VALUE_NULL))
        return fail_at(parser, sign, "write IS NULL or IS NOT NULL");
    if (is_constant(left, VALUE_BOOL) && right->kind == NODE_CONSTANT && !is_constant(right, VALUE_BOOL))
        return fail_at(parser, sign, "TRUE and FALSE cannot be compared with a number or a string");
    struct node *node = attach(parser, new_operator(parser, NODE_EQUAL, left), left, right);
    return sign.kind == TOKEN_NOT_EQUAL ? new_operator(parser, NODE_NOT, node) : node;
}

static struct node *parse_is_null(struct parser *parser, struct node *left)
{
    bool negated = accept_token(parser, TOKEN_NOT);
    if (!accept_token(parser, TOKEN_NULL))
        return fail(parser, "expected NULL or NOT NULL after IS");
    struct node *node = new_operator(parser, NODE_IS_NULL, left);
    return negated ? new_operator(parser, NODE_NOT, node) : node;
}

static struct node *parse_equality(struct parser *parser)
{
    struct node *left = parse_comparison(parser);
    while (left) {
        if (parser->token.kind == TOKEN_EQUAL || parser->token.kind == TOKEN_NOT_EQUAL)
            left = parse_equal(parser, left);
        else if (accept_token(parser, TOKEN_IS))
            left = parse_is_null(parser, left);
        else
            break;
    }
    return left;
}

/* One node takes all the operands of a chain, so that a long one costs no stack. */
static struct node *parse_chain(struct parser *parser, enum token_kind joint, enum node_kind kind,
                                struct node *(*parse_operand)(struct parser *))
{
    struct token start = parser->token;
    struct node *last = parse_operand(parser);
    if (!last || parser->token.kind != joint)
        return last;
    last = as_condition(parser, last, start);
    struct node *chain = new_operator(parser, kind, last);
    while (chain && accept_token(parser, joint)) {
        start = parser->token;
        struct node *operand = as_condition(parser, parse_operand(parser), start);
        chain = attach(parser, chain, last, operand);
        last = operand;
    }
    return chain;
}

static struct node *parse_conjunction(struct parser *parser)
{
    return parse_chain(parser, TOKEN_AND, NODE_AND, parse_equality);
}

static struct node *parse_condition(struct parser *parser)
{
    return parse_chain(parser, TOKEN_OR, NODE_OR, parse_conjunction);
}

static bool is_finished(const struct parser *parser)
{
    bool last_line_is_comment = parser->token.kind == TOKEN_MINUS && slice_starts_with(parser->rest, SLICE("-"));
    return parser->token.kind == TOKEN_END || last_line_is_comment;
}

struct sql *sql_compile(struct slice text, struct error *err)
{
    struct sql *sql = must_alloc(sizeof *sql);
    sql->text = must_alloc(text.len);
    put_slice(sql->text, text);
    struct parser parser = {.sql = sql, .source = text, .rest = text, .err = err};
    advance(&parser);
    struct token start = parser.token;
    struct node *root = parse_condition(&parser);
    /* RocketMQ ignores what follows a whole condition, so that a mistyped filter quietly means something else. */
    if (root && !is_finished(&parser))
        root = fail(&parser, "expected an operator or the end");
    sql->root = as_condition(&parser, root, start);
    if (!sql->root) {
        sql_free(sql);
        return NULL;
    }
    return sql;
}

size_t sql_node_count(const struct sql *sql)
{
    return sql->node_count;
}

void sql_free(struct sql *sql)
{
    if (!sql)
        return;
    for (struct node *node = sql->allocated_last, *before; node; node = before) {
        before = node->allocated_before;
        if (node->kind == NODE_IN)
            free(node->choices.texts);
        free(node);
    }
    free(sql->names);
    free(sql->text);
    free(sql);
}
