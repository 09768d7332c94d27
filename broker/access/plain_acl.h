/* ACL 1.0: plain_acl.yml and the files under conf/acl/, turned into the document that rules_compile takes. */
#pragma once

#include "common/json/json.h"

/* Appends the files' names and contents to `texts`, which can be compared to see a change. Fails if there is no file.
 */
MUST_CHECK bool plain_acl_read(const char *home, const char *main_file, struct buffer *texts, struct error *err);

/* Logs what it passes over. An error names file and line, and quotes no secret. */
MUST_CHECK bool plain_acl_parse(struct slice texts, json_t **document, struct error *err);

/* Appends one file as plain_acl_read does. */
void plain_acl_add_text(struct buffer *texts, const char *path, struct slice content);
