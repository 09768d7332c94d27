#include "broker/replication/failover/group.h"

#include <stdio.h>

#include "common/base/memory.h"

enum {
    RECORD_VERSION = 1
};

const struct member *group_find(const struct group *group, uint64_t token)
{
    for (size_t i = 0; i < group->count; i++)
        if (group->members[i].token == token)
            return &group->members[i];
    return NULL;
}

struct member *group_edit(struct group *group, uint64_t token)
{
    return (struct member *)group_find(group, token);
}

size_t group_in_sync_count(const struct group *group)
{
    size_t count = 0;
    for (size_t i = 0; i < group->count; i++)
        count += group->members[i].is_in_sync;
    return count;
}

static void remove_at(struct group *group, size_t index)
{
    memmove(&group->members[index], &group->members[index + 1], (--group->count - index) * sizeof *group->members);
}

static bool has_id(const struct group *group, int64_t id)
{
    for (size_t i = 0; i < group->count; i++)
        if (group->members[i].id == id)
            return true;
    return false;
}

bool group_enlist(struct group *group, const struct member *self)
{
    for (size_t i = group->count; i--;) {
        const struct member *other = &group->members[i];
        if (other->token != self->token && strcmp(other->address, self->address) == 0 &&
            !(other->is_in_sync && group_in_sync_count(group) == 1))
            remove_at(group, i);
    }
    struct member *listed = group_edit(group, self->token);
    if (!listed) {
        /* One that is out of sync makes room; if it still runs, it comes back. */
        for (size_t i = 0; i < group->count && group->count == MEMBERS_MAX; i++)
            if (!group->members[i].is_in_sync)
                remove_at(group, i);
        if (group->count == MEMBERS_MAX)
            return false;
        int64_t id = 1;
        while (has_id(group, id))
            id++;
        listed = &group->members[group->count++];
        *listed = (struct member){.token = self->token, .id = id, .log_end = LOG_END_UNSTATED};
    }
    memcpy(listed->address, self->address, sizeof listed->address);
    memcpy(listed->ha_address, self->ha_address, sizeof listed->ha_address);
    return true;
}

void group_elect(struct group *group, uint64_t token, int64_t term)
{
    group->term = term;
    group->master = token;
    group->heir = 0;
    for (size_t i = 0; i < group->count; i++) {
        group->members[i].is_in_sync = group->members[i].token == token;
        group->members[i].log_end = LOG_END_UNSTATED;
    }
}

/* As text, because tools such as jq round a number of this size. */
static json_t *token_to_json(uint64_t token)
{
    return json_sprintf("%llu", (unsigned long long)token);
}

static uint64_t token_in(const json_t *object, const char *key)
{
    return (uint64_t)MAX(json_get_int(object, key, 0), 0);
}

json_t *group_to_json(const struct group *group)
{
    json_t *members = must(json_array());
    for (const struct member *member = group->members; member < group->members + group->count; member++) {
        json_t *log_end = member->log_end == LOG_END_UNSTATED ? NULL : must(json_integer(member->log_end));
        must_succeed(
            json_array_append_new(members, json_pack("{so sI so so sb so*}", "token", token_to_json(member->token),
                                                     "id", (json_int_t)member->id, "address",
                                                     json_from_slice(slice_of(member->address)), "haAddress",
                                                     json_from_slice(slice_of(member->ha_address)), "inSync",
                                                     member->is_in_sync, "logEnd", log_end)) == 0);
    }
    return must(json_pack("{si so sI so so* so}", "version", RECORD_VERSION, "group", token_to_json(group->identity),
                          "term", (json_int_t)group->term, "master", token_to_json(group->master), "heir",
                          group->heir ? token_to_json(group->heir) : NULL, "members", members));
}

static bool take_address(const json_t *entry, const char *key, char out[static ADDRESS_TEXT_BYTES])
{
    struct slice text = json_get_slice(entry, key);
    return text.len > 0 && snprintf(out, ADDRESS_TEXT_BYTES, "%.*s", SLICE_ARGS(text)) < ADDRESS_TEXT_BYTES;
}

static bool add_member(struct group *group, const json_t *entry)
{
    struct member member = {.token = token_in(entry, "token"),
                            .id = json_get_int(entry, "id", 0),
                            .is_in_sync = json_get_bool(entry, "inSync", false),
                            .log_end = json_get_int(entry, "logEnd", LOG_END_UNSTATED)};
    if (group->count == MEMBERS_MAX || !member.token || group_find(group, member.token) || member.id <= 0 ||
        member.id > INT32_MAX || member.log_end < LOG_END_UNSTATED || !take_address(entry, "address", member.address) ||
        !take_address(entry, "haAddress", member.ha_address))
        return false;
    group->members[group->count++] = member;
    return true;
}

bool group_from_text(struct slice text, struct group *out, struct error *err)
{
    json_t *record;
    if (!json_parse_object(text, &record, err))
        return error_wrap(err, "the group's record");
    int64_t version = json_get_int(record, "version", 0);
    const json_t *members = json_object_get(record, "members");
    struct group group = {.identity = token_in(record, "group"),
                          .term = json_get_int(record, "term", 0),
                          .master = token_in(record, "master"),
                          .heir = token_in(record, "heir")};
    bool is_sound = group.identity && group.term > 0 && group.term < INT64_MAX / 4 && group.master;
    for (size_t i = 0; is_sound && i < json_array_size(members); i++)
        is_sound = add_member(&group, json_array_get(members, i));
    json_decref(record);
    if (version != RECORD_VERSION)
        return error_set(err, ERR_UNSUPPORTED, "the group's record has version %lld, and this broker knows %d",
                         (long long)version, RECORD_VERSION);
    if (!is_sound || group_in_sync_count(&group) == 0)
        return error_set(err, ERR_DAMAGED, "the group's record is malformed");
    *out = group;
    return true;
}
