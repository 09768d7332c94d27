#include "broker/replication/stream/log_io.h"

#include "store/replication.h"

static struct log_marks marks(void *store)
{
    return store_marks(store);
}

static enum store_status read_log(void *store, int64_t offset, size_t bytes_max, enum store_wait wait,
                                  struct buffer *out, struct error *err)
{
    return store_read_log(store, offset, bytes_max, wait, out, err);
}

static bool append_copy(void *store, struct slice bytes, bool tolerates_damage, size_t *taken, struct error *err)
{
    return (tolerates_damage ? store_append_damaged_copy : store_append_copy)(store, bytes, taken, err);
}

static bool last_record(void *store, int64_t before, int64_t *record_offset, struct error *err)
{
    return store_last_record(store, before, record_offset, err);
}

static bool cut(void *store, int64_t offset, struct error *err)
{
    return store_cut(store, offset, err);
}

static bool restart_at(void *store, int64_t offset, struct error *err)
{
    return store_restart_at(store, offset, err);
}

static bool flush_to(void *store, int64_t offset, struct error *err)
{
    return store_flush_to(store, offset, err);
}

struct log_io log_io_of(struct store *store, const struct store_config *config)
{
    return (struct log_io){store,   config->log_file_bytes, marks, read_log, append_copy, last_record, cut, restart_at,
                           flush_to};
}
