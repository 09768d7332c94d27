/* A simulated connection between a feed and an intake. Bytes arrive late and in any pieces, and one end may not know
 * that the other has gone. */
#pragma once

#include "broker/replication/stream/feed.h"
#include "broker/replication/stream/intake.h"

/* All zeros is one that is closed at both ends. */
struct wire {
    bool has_feed, has_intake;
    struct feed feed;
    struct intake intake;
    struct buffer to_slave, to_master, slave_in, master_in;
    struct error slave_error, master_error;
};

void wire_open(struct wire *wire, const struct feed_options *master, const struct intake_options *slave,
               int64_t now_ms);
void wire_close_slave_end(struct wire *wire);
void wire_free(struct wire *wire);

/* One turn of an end. With `is_cut` nothing reaches it, not even the other end's closing. */
void wire_run_master(struct wire *wire, bool is_cut, uint64_t *seed, int64_t now_ms);
void wire_run_slave(struct wire *wire, bool is_cut, uint64_t *seed, int64_t now_ms);
