#include "client/consumer/offsets_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

#include "client/core/queues.h"
#include "common/system/file.h"

enum {
    FORMAT_VERSION = 1,
    FILE_BYTES_MAX = 64 * MIB,
    KEY_BYTES = 2 * NAME_BYTES_MAX + 16
};

struct offsets_file {
    rmq_client *client;
    const char *path;
    int lock_fd;
    struct chore writer;
    bool is_failing;
    pthread_mutex_t writing; /* Taken before `lock`. */
    pthread_mutex_t lock;
    json_t *root, *offsets;
    bool is_changed;
};

static const char *key_of(const rmq_queue *queue, char key[static KEY_BYTES])
{
    snprintf(key, KEY_BYTES, "%s:%s:%d", QUEUE_ARGS(queue));
    return key;
}

int64_t offsets_file_get(struct offsets_file *file, const rmq_queue *queue)
{
    char key[KEY_BYTES];
    pthread_mutex_lock(&file->lock);
    int64_t offset = json_get_int(file->offsets, key_of(queue, key), -1);
    pthread_mutex_unlock(&file->lock);
    return offset;
}

bool offsets_file_put(struct offsets_file *file, const rmq_queue *queue, int64_t offset, struct error *err)
{
    char key[KEY_BYTES];
    pthread_mutex_lock(&file->lock);
    bool done = json_put(file->offsets, slice_of(key_of(queue, key)), json_integer(offset));
    file->is_changed = true;
    pthread_mutex_unlock(&file->lock);
    chore_wake_by(&file->writer, 0);
    return done || error_no_memory(err);
}

bool offsets_file_save(struct offsets_file *file, struct error *err)
{
    struct buffer text = {0};
    pthread_mutex_lock(&file->writing);
    pthread_mutex_lock(&file->lock);
    bool is_needed = file->is_changed || file->is_failing;
    if (is_needed)
        json_write(file->root, JSON_FORM_STANDARD, &text);
    file->is_changed = false;
    pthread_mutex_unlock(&file->lock);
    bool done = !is_needed || (text.failed ? error_no_memory(err)
                                           : file_replace(file->path, buffer_slice(&text), FILE_NO_BACKUP, err));
    if (!done && !file->is_failing)
        client_log(file->client, RMQ_LOG_ERROR, "store the offsets: %s; trying again", err->text);
    file->is_failing = !done;
    pthread_mutex_unlock(&file->writing);
    buffer_free(&text);
    return done;
}

static int64_t write_changes(void *context)
{
    struct error err;
    return offsets_file_save(context, &err) ? DEADLINE_NEVER : clock_monotonic_ms() + RETRY_DELAY_MS;
}

static bool take_lock(struct offsets_file *file, struct error *err)
{
    char path[PATH_MAX];
    if (!file_make_parent(file->path, err) || !file_path(path, err, "%s.lock", file->path))
        return false;
    if ((file->lock_fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0640)) < 0)
        return error_system(err, errno, "open %s", path);
    if (flock(file->lock_fd, LOCK_EX | LOCK_NB) == 0)
        return true;
    return errno == EWOULDBLOCK ? error_set(err, ERR_BUSY, "another consumer is using %s", file->path)
                                : error_system(err, errno, "lock %s", path);
}

static bool read_text(struct offsets_file *file, struct slice text, struct error *err)
{
    if (!json_parse_object(text, &file->root, err))
        return false;
    file->offsets = json_object_get(file->root, "offsets");
    if (json_get_int(file->root, "version", 0) != FORMAT_VERSION || !json_is_object(file->offsets))
        return error_set(err, ERR_DAMAGED, "it is no offsets file of version %d", FORMAT_VERSION);
    const char *key;
    json_t *offset;
    json_object_foreach(file->offsets, key, offset) {
        if (!json_is_integer(offset) || json_integer_value(offset) < 0)
            return error_set(err, ERR_DAMAGED, "the offset of %s is malformed", PRINTABLE(slice_of(key)));
    }
    return true;
}

static bool load(struct offsets_file *file, struct error *err)
{
    struct buffer text = {0};
    bool exists = file_read(file->path, FILE_BYTES_MAX, &text, err);
    bool done = exists || err->kind == ERR_NOT_FOUND;
    if (done && !read_text(file, exists ? buffer_slice(&text) : SLICE("{\"version\":1,\"offsets\":{}}"), err)) {
        err->kind = err->kind == ERR_NO_MEMORY ? ERR_NO_MEMORY : ERR_DAMAGED;
        done = error_wrap(err, "read %s (delete it to start from consumeFromWhere)", file->path);
    }
    buffer_free(&text);
    return done;
}

bool offsets_file_open(rmq_client *client, struct offsets_file **out, struct error *err)
{
    struct offsets_file *file = malloc(sizeof *file);
    if (!file)
        return error_no_memory(err);
    *file = (struct offsets_file){.client = client,
                                  .path = client->config.offsets_file,
                                  .lock_fd = -1,
                                  .writing = PTHREAD_MUTEX_INITIALIZER,
                                  .lock = PTHREAD_MUTEX_INITIALIZER};
    if (!take_lock(file, err) || !load(file, err) ||
        !chore_start(&file->writer, "rmq-offsets", write_changes, file, err)) {
        offsets_file_close(file);
        return false;
    }
    *out = file;
    return true;
}

void offsets_file_close(struct offsets_file *file)
{
    if (!file)
        return;
    chore_stop(&file->writer);
    if (file->lock_fd >= 0)
        close(file->lock_fd);
    json_decref(file->root);
    free(file);
}
