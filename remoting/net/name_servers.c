#include "remoting/net/name_servers.h"

#include <pthread.h>
#include <stdlib.h>
#include <sys/random.h>

#include "common/system/clock.h"

struct name_servers {
    struct endpoint *endpoint;
    pthread_mutex_t lock; /* Guards the rest. */
    struct name_server_list list;
    uint8_t order[NAME_SERVERS_MAX]; /* Shuffled indexes. The first is in use, and one that fails goes last. */
};

/* One call's way through the servers, in the order that held at its start. */
struct tour {
    struct name_servers *servers;
    struct name_server_list list;
    size_t tried;
    int64_t deadline_ms;
};

static size_t index_of(const struct name_server_list *list, struct slice address)
{
    size_t i = 0;
    while (i < list->count && !slice_equal(slice_of(list->addresses[i]), address))
        i++;
    return i;
}

bool name_server_list_parse(const char *text, struct name_server_list *out, struct error *err)
{
    struct name_server_list list = {0};
    struct slice rest = slice_of(text), item, host;
    while (take_until(&rest, ';', &item)) {
        char address[ADDRESS_TEXT_BYTES];
        uint16_t port;
        item = text_trim(item);
        if (item.len == 0)
            continue;
        if (!address_split(item, &host, &port, err))
            return error_wrap(err, "name server list (separated by ';')");
        if (index_of(&list, slice_of(address_format(host, port, address))) < list.count)
            continue;
        if (list.count == NAME_SERVERS_MAX)
            return error_set(err, ERR_TOO_LARGE, "the list has more than %d name servers", NAME_SERVERS_MAX);
        memcpy(list.addresses[list.count++], address, strlen(address) + 1);
    }
    *out = list;
    return true;
}

static void move_to_end(struct name_servers *servers, size_t index)
{
    size_t count = servers->list.count;
    uint8_t *place = memchr(servers->order, (int)index, count);
    if (!place)
        return;
    memmove(place, place + 1, (size_t)(servers->order + count - place - 1));
    servers->order[count - 1] = (uint8_t)index;
}

bool name_servers_set(struct name_servers *servers, const char *text, struct error *err)
{
    struct name_server_list list;
    if (!name_server_list_parse(text, &list, err))
        return false;
    uint32_t dice[NAME_SERVERS_MAX] = {0};
    if (getrandom(dice, sizeof dice, GRND_NONBLOCK) < 0)
        dice[1] = (uint32_t)clock_monotonic_us();
    pthread_mutex_lock(&servers->lock);
    size_t in_use = index_of(&list, slice_of(servers->list.addresses[servers->order[0]]));
    servers->list = list;
    for (size_t i = 0; i < list.count; i++) {
        size_t other = dice[i] % (i + 1);
        servers->order[i] = servers->order[other];
        servers->order[other] = (uint8_t)i;
    }
    while (in_use < list.count && servers->order[0] != in_use)
        move_to_end(servers, servers->order[0]);
    pthread_mutex_unlock(&servers->lock);
    return true;
}

bool name_servers_create(struct endpoint *endpoint, const char *text, struct name_servers **out, struct error *err)
{
    struct name_servers *servers = calloc(1, sizeof *servers);
    if (!servers)
        return error_no_memory(err);
    servers->endpoint = endpoint;
    pthread_mutex_init(&servers->lock, NULL);
    if (!name_servers_set(servers, text, err)) {
        name_servers_free(servers);
        return false;
    }
    *out = servers;
    return true;
}

void name_servers_free(struct name_servers *servers)
{
    if (!servers)
        return;
    pthread_mutex_destroy(&servers->lock);
    free(servers);
}

void name_servers_list(struct name_servers *servers, struct name_server_list *out)
{
    pthread_mutex_lock(&servers->lock);
    *out = servers->list;
    pthread_mutex_unlock(&servers->lock);
}

static bool tour_begin(struct tour *tour, struct name_servers *servers, int64_t timeout_ms, struct error *err)
{
    tour->servers = servers;
    tour->tried = 0;
    tour->deadline_ms = clock_monotonic_ms() + MIN(timeout_ms, INT32_MAX);
    pthread_mutex_lock(&servers->lock);
    tour->list.count = servers->list.count;
    for (size_t i = 0; i < servers->list.count; i++)
        memcpy(tour->list.addresses[i], servers->list.addresses[servers->order[i]], ADDRESS_TEXT_BYTES);
    pthread_mutex_unlock(&servers->lock);
    return tour->list.count > 0 || error_set(err, ERR_UNAVAILABLE, "no name server address is set");
}

static struct call_target tour_target(const struct tour *tour)
{
    return TO_ADDRESS(tour->list.addresses[tour->tried]);
}

static int64_t tour_share_ms(const struct tour *tour)
{
    return (tour->deadline_ms - clock_monotonic_ms()) / (int64_t)(tour->list.count - tour->tried);
}

/* After a failure. False when no server or no time is left. */
static bool tour_move_on(struct tour *tour)
{
    struct name_servers *servers = tour->servers;
    pthread_mutex_lock(&servers->lock);
    move_to_end(servers, index_of(&servers->list, slice_of(tour->list.addresses[tour->tried])));
    pthread_mutex_unlock(&servers->lock);
    return ++tour->tried < tour->list.count && clock_monotonic_ms() < tour->deadline_ms;
}

static void tour_explain(const struct tour *tour, struct error *err)
{
    if (tour->tried > 1)
        error_prefix(err, "none of %zu name servers answered; the last", tour->tried);
    else
        error_prefix(err, "name server");
}

bool name_servers_call_sync(struct name_servers *servers, const struct frame *request, int64_t timeout_ms,
                            struct frame **answer, struct error *err)
{
    struct tour tour;
    if (!tour_begin(&tour, servers, timeout_ms, err))
        return false;
    do {
        if (call_sync(servers->endpoint, tour_target(&tour), request, tour_share_ms(&tour), answer, err))
            return true;
    } while (tour_move_on(&tour));
    tour_explain(&tour, err);
    return false;
}

struct async_tour {
    struct tour tour;
    call_done *done;
    void *context;
    struct frame request; /* Its storage follows. */
};

static void on_answer(void *context, const struct frame *answer, const struct error *failure);

static bool call_next(struct async_tour *call, struct error *err)
{
    struct tour *tour = &call->tour;
    do {
        if (call_async(tour->servers->endpoint, tour_target(tour), &call->request, tour_share_ms(tour), on_answer, call,
                       err))
            return true;
    } while (tour_move_on(tour));
    return false;
}

static void on_answer(void *context, const struct frame *answer, const struct error *failure)
{
    struct async_tour *call = context;
    struct error err;
    if (!answer) {
        err = *failure;
        if (tour_move_on(&call->tour) && call_next(call, &err))
            return;
        tour_explain(&call->tour, &err);
    }
    call->done(call->context, answer, answer ? NULL : &err);
    free(call);
}

bool name_servers_call_async(struct name_servers *servers, const struct frame *request, int64_t timeout_ms,
                             call_done *done, void *context, struct error *err)
{
    struct async_tour *call = malloc(sizeof *call + frame_storage_bytes(request));
    if (!call)
        return error_no_memory(err);
    call->done = done;
    call->context = context;
    call->request = frame_copy_to(request, call + 1);
    if (tour_begin(&call->tour, servers, timeout_ms, err)) {
        if (call_next(call, err))
            return true;
        tour_explain(&call->tour, err);
    }
    free(call);
    return false;
}
