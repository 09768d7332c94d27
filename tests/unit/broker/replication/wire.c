#include "tests/unit/broker/replication/wire.h"

#include "tests/unit/unit.h"

void wire_open(struct wire *wire, const struct feed_options *master, const struct intake_options *slave, int64_t now_ms)
{
    wire_free(wire);
    wire->has_feed = wire->has_intake = true;
    feed_init(&wire->feed, master, (struct nonce){{1}}, now_ms);
    intake_open(&wire->intake, slave, (struct nonce){{2}}, now_ms, &wire->to_master);
}

void wire_close_slave_end(struct wire *wire)
{
    wire->has_intake = false;
    intake_free(&wire->intake);
}

void wire_free(struct wire *wire)
{
    wire_close_slave_end(wire);
    wire->has_feed = false;
    buffer_free(&wire->to_slave);
    buffer_free(&wire->to_master);
    buffer_free(&wire->slave_in);
    buffer_free(&wire->master_in);
}

static bool deliver(struct buffer *from, struct buffer *to, uint64_t *seed)
{
    if (from->len == 0)
        return false;
    size_t bytes = unit_random(seed, 3) ? from->len : (size_t)unit_random(seed, from->len + 1);
    buffer_add(to, (struct slice){from->data, bytes});
    buffer_consume(from, bytes);
    return true;
}

void wire_run_master(struct wire *wire, bool is_cut, uint64_t *seed, int64_t now_ms)
{
    struct error *err = &wire->master_error;
    if (!wire->has_feed)
        return;
    bool has_input = !is_cut && deliver(&wire->to_master, &wire->master_in, seed);
    wire->has_feed = (has_input ? feed_receive(&wire->feed, &wire->master_in, now_ms, &wire->to_slave, err)
                                : is_cut || wire->has_intake) &&
                     feed_produce(&wire->feed, STORE_WAIT, &wire->to_slave, err) == STORE_DONE &&
                     feed_tick(&wire->feed, now_ms, &wire->to_slave, err);
}

void wire_run_slave(struct wire *wire, bool is_cut, uint64_t *seed, int64_t now_ms)
{
    struct error *err = &wire->slave_error;
    if (!wire->has_intake)
        return;
    bool has_input = !is_cut && deliver(&wire->to_slave, &wire->slave_in, seed);
    if (!(has_input ? intake_receive(&wire->intake, &wire->slave_in, now_ms, &wire->to_master, err)
                    : is_cut || wire->has_feed) ||
        !intake_tick(&wire->intake, now_ms, &wire->to_master, err))
        wire_close_slave_end(wire);
}
