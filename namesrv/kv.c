#include "namesrv/kv.h"

#include <pthread.h>

#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/json/json_file.h"

struct kv {
    const char *path;
    pthread_mutex_t change_lock;
    pthread_rwlock_t spaces_lock;
    json_t *spaces; /* Replaced whole, never edited. */
};

static json_t *member(const json_t *object, struct slice key)
{
    return key.len ? json_object_getn(object, (const char *)key.data, key.len) : NULL;
}

static bool read_file(void *context, const json_t *root, struct error *err)
{
    struct kv *kv = context;
    json_t *spaces = json_object_get(root, "configTable"), *entries, *value;
    const char *space, *key;
    if (!json_is_object(spaces))
        return error_set(err, ERR_DAMAGED, "configTable is missing");
    json_object_foreach(spaces, space, entries) {
        if (!json_is_object(entries))
            return error_set(err, ERR_DAMAGED, "namespace %s is not an object", PRINTABLE(slice_of(space)));
        json_object_foreach(entries, key, value) {
            if (!json_is_string(value))
                return error_set(err, ERR_DAMAGED, "the value of %s is not a string", PRINTABLE(slice_of(key)));
        }
    }
    kv->spaces = json_incref(spaces);
    return true;
}

bool kv_open(const char *path, struct kv **out, struct error *err)
{
    struct kv *kv = must_alloc(sizeof *kv);
    if (!json_file_load(path, "the KV table and the order topics", read_file, kv, err)) {
        free(kv);
        return false;
    }
    kv->path = path;
    if (!kv->spaces)
        kv->spaces = must(json_object());
    pthread_mutex_init(&kv->change_lock, NULL);
    pthread_rwlock_init(&kv->spaces_lock, NULL);
    *out = kv;
    return true;
}

void kv_free(struct kv *kv)
{
    if (!kv)
        return;
    json_decref(kv->spaces);
    pthread_rwlock_destroy(&kv->spaces_lock);
    pthread_mutex_destroy(&kv->change_lock);
    free(kv);
}

/* Any other name would be stored under a different one, or make the file unreadable. */
static bool check_name(const char *what, struct slice name, struct error *err)
{
    struct slice rest = name;
    uint32_t code_point = 0;
    bool valid = name.len > 0;
    while (valid && rest.len > 0)
        valid = take_utf8(&rest, &code_point) && code_point != 0;
    return valid || error_set(err, ERR_INVALID, "%s \"%s\" is empty, or is not text in UTF-8", what, PRINTABLE(name));
}

static bool save(const struct kv *kv, const json_t *spaces, bool may_grow, struct error *err)
{
    struct buffer text = {0};
    buffer_add(&text, SLICE("{\"configTable\":"));
    json_write(spaces, JSON_FORM_STANDARD, &text);
    buffer_add_byte(&text, '}');
    must_succeed(!text.failed);
    bool saved = may_grow && text.len > KV_FILE_BYTES_MAX
                     ? error_set(err, ERR_TOO_LARGE, "the KV table would have %zu bytes, the limit is %d", text.len,
                                 KV_FILE_BYTES_MAX)
                     : json_file_save_text(kv->path, buffer_slice(&text), err);
    buffer_free(&text);
    return saved;
}

static bool change_in_turn(struct kv *kv, struct slice space, struct slice key, const struct slice *value,
                           struct error *err)
{
    if (!value && !member(member(kv->spaces, space), key))
        return true;
    json_t *spaces = must(json_deep_copy(kv->spaces)), *entries = member(spaces, space);
    if (!entries)
        must_succeed(json_put(spaces, space, entries = json_object()));
    if (value)
        must_succeed(json_put(entries, key, json_from_slice(*value)));
    else
        json_object_deln(entries, (const char *)key.data, key.len);

    bool saved = save(kv, spaces, value != NULL, err);
    json_t *unused = saved ? kv->spaces : spaces;
    if (saved) {
        pthread_rwlock_wrlock(&kv->spaces_lock);
        kv->spaces = spaces;
        pthread_rwlock_unlock(&kv->spaces_lock);
    }
    json_decref(unused);
    return saved;
}

bool kv_change(struct kv *kv, struct slice space, struct slice key, const struct slice *value, struct error *err)
{
    if (!check_name("namespace", space, err) || !check_name("key", key, err))
        return false;
    pthread_mutex_lock(&kv->change_lock);
    bool changed = change_in_turn(kv, space, key, value, err);
    pthread_mutex_unlock(&kv->change_lock);
    return changed;
}

bool kv_get(struct kv *kv, struct slice space, struct slice key, struct buffer *out)
{
    pthread_rwlock_rdlock(&kv->spaces_lock);
    const json_t *value = member(member(kv->spaces, space), key);
    if (value)
        buffer_add(out, json_as_slice(value));
    pthread_rwlock_unlock(&kv->spaces_lock);
    return value;
}

bool kv_render_space(struct kv *kv, struct slice space, struct buffer *out)
{
    pthread_rwlock_rdlock(&kv->spaces_lock);
    const json_t *entries = member(kv->spaces, space);
    if (entries) {
        buffer_add(out, SLICE("{\"table\":"));
        json_write(entries, JSON_FORM_STANDARD, out);
        buffer_add_byte(out, '}');
    }
    pthread_rwlock_unlock(&kv->spaces_lock);
    return entries;
}
