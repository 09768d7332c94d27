#include "common/message/unique_key.h"

#include <sys/random.h>
#include <time.h>
#include <unistd.h>

#include "common/base/text.h"
#include "common/system/clock.h"

/* Java puts its address and process id here, which containers share. Random bytes keep them apart. */
void unique_keys_init(struct unique_keys *keys)
{
    *keys = (struct unique_keys){0};
    if (getentropy(keys->source, sizeof keys->source) != 0)
        put_be64(put_be16(keys->source, (uint16_t)getpid()), (uint64_t)clock_read_us(CLOCK_REALTIME));
}

static int64_t month_start_ms(time_t now)
{
    struct tm local;
    localtime_r(&now, &local);
    struct tm start = {.tm_year = local.tm_year, .tm_mon = local.tm_mon, .tm_mday = 1, .tm_isdst = -1};
    return (int64_t)mktime(&start) * 1000;
}

struct slice unique_keys_next(struct unique_keys *keys, int64_t wall_ms, uint8_t room[static UNIQUE_KEY_BYTES])
{
    if (keys->checked_at_second != wall_ms / 1000) {
        keys->month_start_ms = month_start_ms(wall_ms / 1000);
        keys->checked_at_second = wall_ms / 1000;
    }
    uint8_t raw[UNIQUE_KEY_BYTES / 2];
    uint8_t *end = put_slice(raw, (struct slice){keys->source, sizeof keys->source});
    put_be16(put_be32(end, (uint32_t)(wall_ms - keys->month_start_ms)), (uint16_t)keys->counter++);
    put_hex(room, (struct slice){raw, sizeof raw});
    return (struct slice){room, UNIQUE_KEY_BYTES};
}
