/* Linked into build/hasty/rmq-broker in place of quorum_offset, so that it acknowledges without waiting for a slave.
 * The fault test must catch that build. */
#include "broker/replication/stream/quorum.h"

int64_t hasty_offset(const struct quorum *quorum, const struct followers *followers) __asm__("__wrap_quorum_offset");

int64_t hasty_offset(const struct quorum *quorum, const struct followers *followers)
{
    (void)quorum;
    (void)followers;
    return INT64_MAX;
}
