/* A message as a row: what --json prints, what export writes and what import reads.
 * It has `topic`, `broker`, `queueId`, `offset`, `id`, `offsetId`, `tag`, `keys`, `stored`, `born`, `storeHost`,
 * `bornHost`, `retries`, `flag`, `properties`, and `body` if that is text or else `bodyBase64`. */
#pragma once

#include "admin/messages/library.h"
#include "common/message/record.h"

enum {
    BODY_BYTES_MAX = 128 * MIB /* Once inflated. */
};

#define CHARSET_FLAG(letter, name)                                                                                  \
    {                                                                                                               \
        letter, name, FLAG_TEXT, .help = "The encoding of bodies, such as GBK. Default: UTF-8.", .value = "CHARSET" \
    }

json_t *message_row(const rmq_message *message);

/* From a record as stored. A body that cannot be inflated is shown as it is, with a warning. */
json_t *message_row_of_record(const struct record *record, const char *broker);

/* Appends the body's bytes. */
MUST_CHECK bool message_body(const json_t *row, struct buffer *out, struct error *err);

/* A message for `topic` with the row's body, flag and the properties that its producer set. Delays, timers and
 * transactions have had their effect, and are left out. */
MUST_CHECK bool message_of_row(const json_t *row, const char *topic, rmq_message **message, struct error *err);

/* Fails if the system cannot convert from `charset`, which may be NULL. */
MUST_CHECK bool charset_check(const char *charset, struct error *err);

/* Readies a row to be shown: converts the body from `charset`, which may be NULL, and gives people the bytes of a
 * binary one. Returns `row`. */
json_t *message_for_display(json_t *row, const char *charset);

/* One line of a stream, and one record. */
extern const struct column message_line_columns[], message_record_columns[];
