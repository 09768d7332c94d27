#include "common/settings/yaml_file.h"

#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/settings/encoding.h"

struct slice yaml_node_text(const yaml_node_t *node)
{
    if (!node || node->type != YAML_SCALAR_NODE)
        return (struct slice){0};
    struct slice text = {node->data.scalar.value, node->data.scalar.length};
    bool is_null = node->data.scalar.style == YAML_PLAIN_SCALAR_STYLE &&
                   (slice_equal(text, SLICE("~")) || text_equal_any_case(text, SLICE("null")));
    return is_null ? (struct slice){0} : text;
}

/* Only in front of a line's value, which may be a password. */
static void replace_no_break_spaces(struct buffer *text)
{
    uint8_t *end = text->data;
    bool has_colon = false, in_value = false;
    for (struct slice rest = buffer_slice(text); rest.len > 0;) {
        bool is_replaced = !in_value && slice_starts_with(rest, SLICE("\u00A0"));
        uint8_t byte = is_replaced ? ' ' : rest.data[0];
        rest = slice_skip(rest, 1 + is_replaced);
        *end++ = byte;
        bool is_line_end = byte == '\n' || byte == '\r';
        in_value = !is_line_end && (in_value || (has_colon && byte != ' '));
        has_colon = !is_line_end && (has_colon || byte == ':');
    }
    if (end)
        buffer_commit(text, end);
}

static bool load_next(yaml_parser_t *parser, const char *path, struct slice text, yaml_document_t *out,
                      struct error *err)
{
    if (yaml_parser_load(parser, out))
        return true;
    size_t line = parser->problem_mark.line + 1;
    for (size_t i = 0; parser->error == YAML_READER_ERROR && i < MIN(parser->problem_offset, text.len); i++)
        line += text.data[i] == '\n';
    size_t line_start = 0;
    for (size_t number = 1; number < line && line_start < text.len; line_start++)
        number += text.data[line_start] == '\n';
    bool has_tab = slice_starts_with(slice_skip(text, line_start), SLICE("\t"));
    return error_set(err, ERR_INVALID, "%s:%zu: %s%s", path, line, parser->problem ? parser->problem : "not YAML",
                     has_tab ? "; YAML is indented with spaces, not tabs" : "");
}

/* What follows a "---" must not be dropped in silence. */
static bool check_end(yaml_parser_t *parser, const char *path, struct slice text, struct error *err)
{
    for (;;) {
        yaml_document_t next;
        if (!load_next(parser, path, text, &next, err))
            return false;
        const yaml_node_t *top = yaml_document_get_root_node(&next);
        bool is_end = !top, is_empty = yaml_node_is_absent(top);
        size_t line = next.start_mark.line + 1;
        yaml_document_delete(&next);
        if (is_end || !is_empty)
            return is_end ||
                   error_set(err, ERR_INVALID, "%s:%zu: a second document starts here; a file has one", path, line);
    }
}

static bool parse_utf8(const char *path, struct slice text, yaml_document_t *out, struct error *err)
{
    yaml_parser_t parser;
    must_succeed(yaml_parser_initialize(&parser));
    yaml_parser_set_input_string(&parser, text.len ? text.data : (const uint8_t *)"", text.len);
    bool valid = load_next(&parser, path, text, out, err);
    if (valid && !check_end(&parser, path, text, err)) {
        yaml_document_delete(out);
        valid = false;
    }
    yaml_parser_delete(&parser);
    return valid;
}

bool yaml_file_parse(const char *path, struct slice raw, yaml_document_t *out, struct error *err)
{
    struct buffer text = {0};
    enum text_encoding encoding;
    struct error cause;
    bool valid =
        encoding_decode(raw, &encoding, &text, &cause) || error_set(err, cause.kind, "%s:%s", path, cause.text);
    must_succeed(!text.failed);
    replace_no_break_spaces(&text);
    valid = valid && parse_utf8(path, buffer_slice(&text), out, err);
    buffer_free(&text);
    return valid;
}
