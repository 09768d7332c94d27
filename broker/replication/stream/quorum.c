#include "broker/replication/stream/quorum.h"

const struct follower *followers_find(const struct followers *followers, uint64_t token)
{
    for (size_t i = 0; i < followers->count; i++)
        if (followers->items[i].token == token)
            return &followers->items[i];
    return NULL;
}

bool quorum_has(const struct quorum *quorum, uint64_t token)
{
    for (size_t i = 0; i < quorum->token_count; i++)
        if (quorum->tokens[i] == token)
            return true;
    return false;
}

void quorum_add(struct quorum *quorum, uint64_t token)
{
    if (quorum_has(quorum, token))
        return;
    ASSERT(quorum->token_count < ARRAY_LEN(quorum->tokens));
    quorum->tokens[quorum->token_count++] = token;
}

int64_t quorum_mandate_end_ms(const struct quorum *quorum, const struct followers *followers)
{
    if (quorum->token_count == 0)
        return INT64_MAX;
    int64_t followed_ms = INT64_MAX;
    for (size_t i = 0; i < quorum->token_count; i++) {
        const struct follower *follower = followers_find(followers, quorum->tokens[i]);
        followed_ms = MIN(followed_ms, follower ? follower->caught_up_ms : 0);
    }
    return MAX(quorum->confirmed_ms, followed_ms) + quorum->doubt_ms;
}

static int64_t offset_held_by(const struct followers *followers, size_t count)
{
    int64_t best = 0;
    for (size_t i = 0; i < followers->count; i++) {
        size_t holders = 0;
        for (size_t j = 0; j < followers->count; j++)
            holders += followers->items[j].acked >= followers->items[i].acked;
        if (holders >= count)
            best = MAX(best, followers->items[i].acked);
    }
    return best;
}

int64_t quorum_offset(const struct quorum *quorum, const struct followers *followers)
{
    if (quorum->is_short)
        return 0;
    int64_t offset = quorum->any_count ? offset_held_by(followers, quorum->any_count) : INT64_MAX;
    for (size_t i = 0; i < quorum->token_count; i++) {
        const struct follower *follower = followers_find(followers, quorum->tokens[i]);
        offset = MIN(offset, follower ? follower->acked : 0);
    }
    return offset;
}
