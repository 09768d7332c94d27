/* Changes that the commands for topics and for groups share. */
#pragma once

#include "admin/cluster/catalog.h"

/* Deletes a topic from `brokers`, and if all of them agree, its route from `namesrvs`. Records the outcomes. */
void topic_delete(struct run *run, json_t *brokers, json_t *namesrvs, const char *topic, bool quietly);

/* Runs a command that sends the definitions in --filename to brokers. The file holds an array, or what exportMetadata
 * wrote. */
struct definition_kind {
    int32_t code;
    const char *noun, *list_key, *table_key, *name_key;
};

MUST_CHECK bool definitions_apply(struct run *run, const struct definition_kind *kind, struct error *err);
