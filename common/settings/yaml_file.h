/* A YAML file as editors save it: in any encoding of encoding.h, and with the no-break spaces of a web page. */
#pragma once

#include <yaml.h>

#include "common/base/error.h"
#include "common/base/slice.h"

/* Free `out` with yaml_document_delete. An error names `path` and the line, and quotes nothing. */
MUST_CHECK bool yaml_file_parse(const char *path, struct slice raw, yaml_document_t *out, struct error *err);

/* Empty for NULL, for null and for what is no scalar. */
struct slice yaml_node_text(const yaml_node_t *node);

/* Whether it is NULL, null or empty. */
static inline bool yaml_node_is_absent(const yaml_node_t *node)
{
    return !node || (node->type == YAML_SCALAR_NODE && yaml_node_text(node).len == 0);
}
