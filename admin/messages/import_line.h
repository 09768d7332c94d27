/* One line of a file for import, which a person or another program may have written. */
#pragma once

#include "admin/messages/message.h"

enum {
    EXPORT_FORMAT_VERSION = 1
};

/* Gives a row for message_of_row, in which every member that import reads has its type. What could only be guessed is
 * an error. */
MUST_CHECK bool import_line_parse(struct slice line, json_t **row, struct error *err);
