#include "broker/delivery/locks/leases.h"

#include "common/base/memory.h"
#include "common/message/names.h"

struct lease_group {
    size_t lease_count;
    struct slice name;
    uint8_t bytes[];
};

struct lease {
    TAILQ_ENTRY(lease) link;
    struct lease_group *group;
    int64_t end_ms;
    struct slice key, owner;
    uint8_t bytes[];
};

struct key_room {
    uint8_t bytes[2 * NAME_BYTES_MAX + 1 + sizeof(int32_t)];
};

static struct slice pack(const struct lease_key *key, struct key_room *room)
{
    ASSERT(key->group.len <= NAME_BYTES_MAX && key->topic.len <= NAME_BYTES_MAX);
    uint8_t *end = put_be32(room->bytes, (uint32_t)key->queue_id);
    *end++ = (uint8_t)key->group.len;
    end = put_slice(put_slice(end, key->group), key->topic);
    return (struct slice){room->bytes, (size_t)(end - room->bytes)};
}

static void remove_lease(struct leases *leases, struct lease *lease)
{
    TAILQ_REMOVE(&leases->by_age, lease, link);
    table_remove(&leases->queues, lease->key);
    if (--lease->group->lease_count == 0)
        free(table_remove(&leases->groups, lease->group->name));
    free(lease);
    leases->changes++;
}

static void expire(struct leases *leases, int64_t now_ms)
{
    for (struct lease *lease = TAILQ_FIRST(&leases->by_age), *next; lease && lease->end_ms < now_ms; lease = next) {
        next = TAILQ_NEXT(lease, link);
        remove_lease(leases, lease);
    }
}

static struct lease *add_lease(struct leases *leases, struct slice group_name, struct slice key, struct slice owner)
{
    struct lease_group *group = table_find(&leases->groups, group_name);
    if (!group) {
        group = must_alloc(sizeof *group + group_name.len);
        put_slice(group->bytes, group_name);
        group->name = (struct slice){group->bytes, group_name.len};
        must_succeed(table_insert(&leases->groups, group->name, group));
    }
    group->lease_count++;
    leases->changes++;
    struct lease *lease = must_alloc(sizeof *lease + key.len + owner.len);
    put_slice(put_slice(lease->bytes, key), owner);
    lease->group = group;
    lease->key = (struct slice){lease->bytes, key.len};
    lease->owner = (struct slice){lease->bytes + key.len, owner.len};
    must_succeed(table_insert(&leases->queues, lease->key, lease));
    TAILQ_INSERT_TAIL(&leases->by_age, lease, link);
    return lease;
}

void leases_init(struct leases *leases)
{
    *leases = (struct leases){.lock = PTHREAD_MUTEX_INITIALIZER, .closed_until_ms = INT64_MAX};
    TAILQ_INIT(&leases->by_age);
}

void leases_reset(struct leases *leases, int64_t lease_ms, int64_t open_at_ms)
{
    pthread_mutex_lock(&leases->lock);
    expire(leases, INT64_MAX);
    table_free(&leases->queues);
    table_free(&leases->groups);
    leases->queues = leases->groups = (struct table){0};
    leases->lease_ms = lease_ms;
    leases->closed_until_ms = open_at_ms;
    pthread_mutex_unlock(&leases->lock);
}

bool leases_take(struct leases *leases, const struct lease_key *key, struct slice client_id, int64_t now_ms)
{
    struct key_room room;
    struct slice packed = pack(key, &room);
    pthread_mutex_lock(&leases->lock);
    expire(leases, now_ms);
    struct lease *lease = table_find(&leases->queues, packed);
    if (!lease && now_ms >= leases->closed_until_ms && leases->queues.count < LEASES_MAX)
        lease = add_lease(leases, key->group, packed, client_id);
    bool is_owner = lease && slice_equal(lease->owner, client_id);
    if (is_owner) {
        lease->end_ms = MAX(lease->end_ms, now_ms + leases->lease_ms);
        TAILQ_REMOVE(&leases->by_age, lease, link);
        TAILQ_INSERT_TAIL(&leases->by_age, lease, link);
    }
    pthread_mutex_unlock(&leases->lock);
    return is_owner;
}

void leases_give_up(struct leases *leases, const struct lease_key *key, struct slice client_id)
{
    struct key_room room;
    pthread_mutex_lock(&leases->lock);
    struct lease *lease = table_find(&leases->queues, pack(key, &room));
    if (lease && slice_equal(lease->owner, client_id))
        remove_lease(leases, lease);
    pthread_mutex_unlock(&leases->lock);
}

void leases_each(struct leases *leases, void (*visit)(void *, const struct lease_key *, struct slice, int64_t),
                 void *context)
{
    pthread_mutex_lock(&leases->lock);
    for (const struct lease *lease = TAILQ_FIRST(&leases->by_age); lease; lease = TAILQ_NEXT(lease, link)) {
        struct slice group = lease->group->name, topic = slice_skip(lease->key, sizeof(int32_t) + 1 + group.len);
        visit(context, &(struct lease_key){group, topic, (int32_t)load_be32(lease->key.data)}, lease->owner,
              lease->end_ms);
    }
    pthread_mutex_unlock(&leases->lock);
}

bool leases_group_has_any(struct leases *leases, struct slice group, int64_t now_ms)
{
    pthread_mutex_lock(&leases->lock);
    expire(leases, now_ms);
    bool found = table_find(&leases->groups, group) != NULL;
    pthread_mutex_unlock(&leases->lock);
    return found;
}

size_t leases_count(struct leases *leases, int64_t now_ms)
{
    pthread_mutex_lock(&leases->lock);
    expire(leases, now_ms);
    size_t count = leases->queues.count;
    pthread_mutex_unlock(&leases->lock);
    return count;
}
