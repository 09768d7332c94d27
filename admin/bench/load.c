#include "admin/bench/load.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/resource.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "admin/bench/java_frame.h"
#include "common/base/memory.h"
#include "common/system/address.h"
#include "remoting/tls/stream.h"

enum {
    READ_BYTES_MIN = KIB,
    READ_BYTES_MAX = 256 * KIB,
    EVENTS_MAX = 128,
};

struct call_slot {
    answer_handler *on_answer; /* NULL while the slot is free. */
    void *context;
    int64_t started_ns;
    int32_t opaque; /* Its low bits are the slot's index, and the rest count its uses. */
    struct call_slot *next_free;
};

struct link {
    struct load *load;
    struct link *next, *next_unflushed;
    int fd;
    struct tls_stream *tls; /* Or NULL. */
    bool is_unflushed, awaits_room;
    struct buffer in, out;
    size_t read_bytes, written_bytes;
    struct call_slot *free_slots;
    uint32_t slot_count; /* A power of two. */
    struct call_slot slots[];
};

bool load_fail(struct load *load, const char *format, ...)
{
    if (load->failed)
        return false;
    char text[sizeof load->error.text];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    load->failed = true;
    return error_set(&load->error, ERR_UNAVAILABLE, "%s: %s", HOST_TEXT(&load->server), text);
}

static bool fail_system(struct load *load, const char *doing, int number)
{
    return load_fail(load, "%s: %s", doing, strerror(number));
}

int64_t load_read_clock(struct load *load)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return load->now_ns = now.tv_sec * NS_PER_SECOND + now.tv_nsec;
}

static bool watch(struct load *load, int operation, int fd, uint32_t events, struct link *link)
{
    struct epoll_event event = {.events = events, .data.ptr = link};
    return epoll_ctl(load->epoll_fd, operation, fd, &event) == 0 || fail_system(load, "watch a connection", errno);
}

bool load_open(struct load *load, const char *address, const struct load_access *access)
{
    *load = (struct load){.epoll_fd = -1, .timer_fd = -1, .access = *access};
    struct slice name;
    uint16_t port;
    struct host hosts[RESOLVED_HOSTS_MAX];
    size_t count;
    load->failed = !address_split(slice_of(address), &name, &port, &load->error) ||
                   !address_resolve(name, port, hosts, &count, &load->error);
    if (load->failed)
        return false;
    load->server = hosts[0];
    load->server_name = name;

    struct rlimit descriptors;
    if (getrlimit(RLIMIT_NOFILE, &descriptors) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){descriptors.rlim_max, descriptors.rlim_max});
    if ((load->epoll_fd = epoll_create1(EPOLL_CLOEXEC)) < 0 ||
        (load->timer_fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC)) < 0)
        return fail_system(load, "set up the event loop", errno);
    return watch(load, EPOLL_CTL_ADD, load->timer_fd, EPOLLIN | EPOLLET, NULL);
}

void load_close(struct load *load)
{
    for (struct link *link = load->links, *next; link; link = next) {
        next = link->next;
        tls_stream_free(link->tls);
        close(link->fd);
        buffer_free(&link->in);
        buffer_free(&link->out);
        free(link);
    }
    if (load->epoll_fd >= 0)
        close(load->epoll_fd);
    if (load->timer_fd >= 0)
        close(load->timer_fd);
}

/* Both return 0 or an errno. */
static int wait_until_ready(const struct load *load, int fd, short event)
{
    int ready = poll(&(struct pollfd){fd, event, 0}, 1, (int)MIN(load->access.timeout_ns / NS_PER_MS, INT32_MAX));
    return ready > 0 ? 0 : ready < 0 ? errno : ETIMEDOUT;
}

static int connect_in_time(const struct load *load, int fd)
{
    struct sockaddr_storage address;
    socklen_t address_bytes = host_to_sockaddr(&load->server, &address);
    if (connect(fd, (struct sockaddr *)&address, address_bytes) != 0 && errno != EINPROGRESS)
        return errno;
    int outcome = wait_until_ready(load, fd, POLLOUT);
    if (outcome != 0)
        return outcome;
    if (getsockopt(fd, SOL_SOCKET, SO_ERROR, &outcome, &(socklen_t){sizeof outcome}) != 0 ||
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) != 0)
        return errno;
    return outcome;
}

static bool shake_hands(struct link *link)
{
    struct load *load = link->load;
    struct error err;
    if (!tls_stream_create(load->access.tls, link->fd, load->server_name, &link->tls, &err))
        return load_fail(load, "%s", err.text);
    for (enum tls_result result; (result = tls_stream_handshake(link->tls, &err)) != TLS_OK;) {
        if (result == TLS_FAILED)
            return load_fail(load, "%s", err.text);
        int failure = wait_until_ready(load, link->fd, result == TLS_WANT_READ ? POLLIN : POLLOUT);
        if (failure)
            return fail_system(load, "TLS handshake", failure);
    }
    link->read_bytes = TLS_READ_ROOM_MIN;
    return true;
}

struct link *link_open(struct load *load, size_t calls_max)
{
    if (load->failed)
        return NULL;
    int fd = socket(load->server.is_v6 ? AF_INET6 : AF_INET, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0) {
        fail_system(load, "open a socket", errno);
        return NULL;
    }
    uint32_t slot_count = 1;
    while (slot_count < calls_max)
        slot_count *= 2;
    struct link *link = must_alloc(sizeof *link + slot_count * sizeof link->slots[0]);
    *link = (struct link){
        .load = load, .next = load->links, .fd = fd, .read_bytes = READ_BYTES_MIN, .slot_count = slot_count};
    load->links = link;
    for (uint32_t i = slot_count; i-- > 0;) {
        link->slots[i] = (struct call_slot){.opaque = (int32_t)(OPAQUE_FIRST + i), .next_free = link->free_slots};
        link->free_slots = &link->slots[i];
    }
    int failure = connect_in_time(load, fd);
    bool opened = failure ? fail_system(load, "connect", failure) : watch(load, EPOLL_CTL_ADD, fd, EPOLLIN, link);
    return opened && (!load->access.tls || shake_hands(link)) ? link : NULL;
}

int32_t link_expect(struct link *link, answer_handler *on_answer, void *context, int64_t started_ns)
{
    struct call_slot *slot = link->free_slots;
    ASSERT(slot);
    link->free_slots = slot->next_free;
    int32_t opaque = OPAQUE_FIRST + (slot->opaque - OPAQUE_FIRST + (int32_t)link->slot_count) % OPAQUE_SPAN;
    *slot = (struct call_slot){on_answer, context, started_ns, opaque, NULL};
    return opaque;
}

struct buffer *link_output(struct link *link)
{
    if (!link->is_unflushed) {
        link->is_unflushed = true;
        link->next_unflushed = link->load->unflushed;
        link->load->unflushed = link;
    }
    return &link->out;
}

/* Both return how many bytes moved: none if the socket is not ready, or has failed. */
static size_t write_some(struct link *link, struct slice bytes)
{
    if (link->tls) {
        size_t count = 0;
        struct error err;
        if (tls_stream_write(link->tls, bytes, &count, &err) == TLS_FAILED)
            load_fail(link->load, "%s", err.text);
        return count;
    }
    ssize_t count = send(link->fd, bytes.data, bytes.len, MSG_NOSIGNAL);
    if (count < 0 && errno != EAGAIN)
        fail_system(link->load, "write", errno);
    return (size_t)MAX(count, 0);
}

static size_t read_some(struct link *link, uint8_t *room, size_t room_bytes)
{
    size_t count = 0;
    bool is_closed;
    if (link->tls) {
        struct error err;
        enum tls_result result = tls_stream_read(link->tls, room, room_bytes, &count, &err);
        if (result == TLS_FAILED)
            load_fail(link->load, "%s", err.text);
        is_closed = result == TLS_CLOSED;
    } else {
        ssize_t got = recv(link->fd, room, room_bytes, 0);
        if (got < 0 && errno != EAGAIN)
            fail_system(link->load, "read", errno);
        is_closed = got == 0;
        count = (size_t)MAX(got, 0);
    }
    if (is_closed)
        load_fail(link->load, "the server closed the connection");
    return count;
}

static void flush(struct link *link)
{
    must_succeed(!link->out.failed);
    struct slice rest = slice_skip(buffer_slice(&link->out), link->written_bytes);
    link->written_bytes += rest.len ? write_some(link, rest) : 0;
    if (link->written_bytes >= link->out.len / 2) {
        buffer_consume(&link->out, link->written_bytes);
        link->written_bytes = 0;
    }
    if (link->awaits_room != (link->out.len > 0)) {
        link->awaits_room = !link->awaits_room;
        watch(link->load, EPOLL_CTL_MOD, link->fd, link->awaits_room ? EPOLLIN | EPOLLOUT : EPOLLIN, link);
    }
}

static void flush_all(struct load *load)
{
    for (struct link *link; (link = load->unflushed);) {
        load->unflushed = link->next_unflushed;
        link->is_unflushed = false;
        flush(link);
    }
}

static bool hand_out(struct link *link, const struct frame *frame)
{
    if (!(frame->flag & FRAME_ANSWER))
        return true; /* Member notices and transaction checks are one-way, and change nothing here. */
    struct call_slot *slot = &link->slots[(uint32_t)frame->opaque & (link->slot_count - 1)];
    struct call_slot call = *slot;
    if (!call.on_answer || call.opaque != frame->opaque)
        return load_fail(link->load, "an answer has the opaque %d, which no request in flight has", frame->opaque);
    slot->on_answer = NULL;
    slot->next_free = link->free_slots;
    link->free_slots = slot;
    call.on_answer(call.context, link, frame, call.started_ns);
    return true;
}

static void hand_out_whole_frames(struct link *link)
{
    size_t taken = 0, frame_bytes;
    struct frame_field room[FRAME_FIELDS_MAX];
    struct frame frame;
    struct error err;
    for (; link->in.len - taken >= FRAME_PREFIX_BYTES && !link->load->failed; taken += frame_bytes) {
        uint8_t *bytes = link->in.data + taken;
        bool is_sound = frame_measure(bytes, &frame_bytes, &err);
        if (is_sound && frame_bytes > link->in.len - taken)
            break;
        if (!is_sound || !frame_decode(bytes, frame_bytes, room, &frame, &err)) {
            load_fail(link->load, "malformed answer: %s", err.text);
            return;
        }
        hand_out(link, &frame);
    }
    if (taken > 0)
        buffer_consume(&link->in, taken);
}

static void receive(struct link *link)
{
    uint8_t *room = must(buffer_reserve(&link->in, link->read_bytes));
    size_t got = read_some(link, room, link->read_bytes);
    if (got == 0)
        return;
    buffer_commit(&link->in, room + got);
    if (got > link->read_bytes / 4) /* Thousands of idle connections stay small. */
        link->read_bytes = MIN(link->read_bytes * 4, READ_BYTES_MAX);
    load_read_clock(link->load);
    hand_out_whole_frames(link);
}

void load_turn(struct load *load, int64_t deadline_ns)
{
    flush_all(load);
    if (deadline_ns != load->timer_ns || deadline_ns <= load->now_ns) {
        struct itimerspec when = {.it_value = {deadline_ns / NS_PER_SECOND, deadline_ns % NS_PER_SECOND}};
        if (timerfd_settime(load->timer_fd, TFD_TIMER_ABSTIME, &when, NULL) != 0)
            fail_system(load, "set a timer", errno);
        load->timer_ns = deadline_ns;
    }
    struct epoll_event events[EVENTS_MAX];
    int count = load->failed ? 0 : epoll_wait(load->epoll_fd, events, EVENTS_MAX, -1);
    if (count < 0 && errno != EINTR)
        fail_system(load, "wait for answers", errno);
    for (int i = 0; i < count && !load->failed; i++) {
        struct link *link = events[i].data.ptr;
        if (link && events[i].events & EPOLLOUT)
            link_output(link);
        if (link && events[i].events != EPOLLOUT)
            receive(link);
        flush_all(load);
    }
    load_read_clock(load);
}

void link_send(struct link *link, struct frame request, answer_handler *on_answer, void *context, int64_t started_ns)
{
    request.flag = on_answer ? 0 : FRAME_ONE_WAY;
    request.opaque = on_answer ? link_expect(link, on_answer, context, started_ns) : 0;
    struct fields signature;
    signature.count = 0;
    signature_add(link->load->access.credentials, &request, &signature);
    java_frame_encode(&request, &signature, link_output(link));
}

struct waited_call {
    answer_handler *on_answer;
    void *context;
    bool answered;
};

static void on_waited_answer(void *context, struct link *link, const struct frame *answer, int64_t started_ns)
{
    struct waited_call *call = context;
    call->answered = true;
    call->on_answer(call->context, link, answer, started_ns);
}

bool link_call(struct link *link, struct frame request, answer_handler *on_answer, void *context)
{
    struct load *load = link->load;
    struct waited_call call = {on_answer, context, false};
    int64_t started_ns = load_read_clock(load);
    if (!load->failed)
        link_send(link, request, on_waited_answer, &call, started_ns);
    while (!call.answered && !load->failed) {
        if (load->now_ns - started_ns >= load->access.timeout_ns)
            load_fail(load, "request %d had no answer within --timeout", request.code);
        load_turn(load, started_ns + load->access.timeout_ns);
    }
    return !load->failed;
}
