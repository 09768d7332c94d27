/* What one peer, or all of them, can cost an endpoint. */
#include <fcntl.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "tests/unit/remoting/rig.h"

enum {
    BLOB_COUNT = 120,
    BLOB_BYTES = 256 * KIB
};

/* Each answer takes the selector one turn of its loop, so it has seen all that came before by the end. */
static void let_the_selector_catch_up(int fd, int32_t code)
{
    for (int i = 0; i < 20; i++) {
        peer_request(fd, code, 0, SLICE("x"));
        free(must(peer_read(fd)));
    }
}

static int ask_for_blobs(struct server *server, int32_t code)
{
    int fd = peer_connect(server->port);
    struct buffer out = {0};
    for (int i = 0; i < BLOB_COUNT; i++)
        add_blob_request(&out, code, i, BLOB_BYTES);
    peer_write(fd, buffer_slice(&out));
    buffer_free(&out);
    WAIT_FOR(server->answers >= 4 * MIB / BLOB_BYTES);
    return fd;
}

static void expect_blobs_to_wait_for_their_reader(int32_t code)
{
    struct server *server = server_start((struct endpoint_options){0});
    int fd = ask_for_blobs(server, code);
    let_the_selector_catch_up(peer_connect(server->port), ECHO_IN_POOL);
    ck_assert_int_lt(server->answers, BLOB_COUNT * 3 / 4);
    bool was_congested = connection_is_congested(server->first_connection);
    bool seen[BLOB_COUNT] = {0};
    for (int i = 0; i < BLOB_COUNT; i++) {
        struct frame *answer = must(peer_read(fd));
        CHECK(!seen[answer->opaque] && answer->body.len == BLOB_BYTES);
        seen[answer->opaque] = true;
        free(answer);
    }
    WAIT_FOR(!was_congested || server->drains > 0);
    peer_expect_echo(fd);
    server_stop(server);
}

START_TEST(a_peer_that_does_not_read_is_not_served_until_it_does)
{
    expect_blobs_to_wait_for_their_reader(BLOB);
}
END_TEST

START_TEST(nor_do_workers_pile_up_answers_for_it)
{
    expect_blobs_to_wait_for_their_reader(BLOB_IN_POOL);
}
END_TEST

START_TEST(many_slow_readers_are_given_less_each_and_not_closed)
{
    struct server *server = server_start((struct endpoint_options){.buffered_bytes_max = 16 * MIB});
    for (int i = 0; i < 5; i++) {
        ask_for_blobs(server, BLOB);
        let_the_selector_catch_up(peer_connect(server->port), ECHO);
    }
    ck_assert_int_eq(server->closes, 0);
    server_stop(server);
}
END_TEST

START_TEST(the_close_of_a_congested_peer_is_noticed)
{
    struct server *server = server_start((struct endpoint_options){0});
    close(ask_for_blobs(server, BLOB_IN_POOL));
    WAIT_FOR(server->closes == 1);
    WAIT_FOR(server->answers == server->requests);
    server_stop(server);
}
END_TEST

START_TEST(stopping_does_not_wait_for_a_peer_that_does_not_read)
{
    struct server *server = server_start((struct endpoint_options){0});
    ask_for_blobs(server, BLOB_IN_POOL);
    endpoint_stop(server->endpoint);
    CHECK_CLOSED(server, CLOSE_BY_US, "stopping");
    server_stop(server);
}
END_TEST

static void ask_to_keep(int fd, int count, size_t body_bytes)
{
    static const uint8_t body[KIB];
    struct buffer out = {0};
    for (int i = 0; i < count; i++)
        frame_encode(&(struct frame){.code = KEEP, .opaque = i, .body = {body, body_bytes}}, &out);
    peer_write(fd, buffer_slice(&out));
    buffer_free(&out);
}

START_TEST(thousands_of_parked_requests_do_not_stop_the_reading)
{
    struct server *server = server_start((struct endpoint_options){0});
    int fd = peer_connect(server->port);
    ask_to_keep(fd, 8000, KIB);
    peer_expect_echo(fd);
    ck_assert_int_eq(server->kept_count, 8000);
    server_stop(server);
}
END_TEST

START_TEST(many_peers_together_cannot_have_more_held_than_the_bound)
{
    static const uint8_t body[200 * KIB];
    struct server *server = server_start((struct endpoint_options){.buffered_bytes_max = 2 * MIB});
    for (int i = 1; i <= 11; i++) {
        peer_request(peer_connect(server->port), KEEP, i, (struct slice){body, sizeof body});
        WAIT_FOR(server->kept_count == i);
    }
    int fd = peer_connect(server->port);
    peer_request(fd, KEEP, 12, (struct slice){body, sizeof body});
    struct frame *answer = peer_read(fd);
    ck_assert_int_eq(answer->code, RESP_SYSTEM_BUSY);
    free(answer);
    peer_expect_echo(fd);
    server_stop(server);
}
END_TEST

static int overcharge(struct server *server)
{
    int fd = peer_connect(server->port);
    ask_to_keep(fd, 30, KIB);
    WAIT_FOR(server->kept_count > 0);
    let_the_selector_catch_up(peer_connect(server->port), ECHO);
    ck_assert_int_le(server->kept_count, 8);
    return fd;
}

START_TEST(kept_requests_past_their_bound_pause_the_reading)
{
    struct server *server = server_start((struct endpoint_options){.charged_bytes_max = 8 * KIB});
    overcharge(server);
    WAIT_FOR((server_answer_kept(server), server->kept_answered == 30));
    server_stop(server);
}
END_TEST

START_TEST(what_a_paused_peer_sent_before_it_closed_is_still_served)
{
    struct server *server = server_start((struct endpoint_options){.charged_bytes_max = 8 * KIB});
    close(overcharge(server));
    CHECK_CLOSED(server, CLOSE_BY_PEER, "closed");
    ck_assert_int_eq(server->kept_count, 30);
    server_stop(server);
}
END_TEST

START_TEST(the_reset_of_a_paused_peer_is_noticed)
{
    struct server *server = server_start((struct endpoint_options){.charged_bytes_max = 8 * KIB});
    int fd = overcharge(server);
    setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = 1}, sizeof(struct linger));
    close(fd);
    CHECK_CLOSED(server, CLOSE_NETWORK, "reset");
    server_stop(server);
}
END_TEST

static const struct slice huge_prefix = SLICE_INIT("\0\xFF\0\0\0\0\0\2{}");

START_TEST(a_frame_must_be_finished_in_time_however_it_trickles)
{
    struct server *server = server_start((struct endpoint_options){.frame_ms = 50});
    int fd = peer_connect(server->port), other = peer_connect(server->port);
    peer_expect_echo(other);
    peer_write(fd, huge_prefix);
    WAIT_FOR(send(fd, "x", 1, MSG_NOSIGNAL) < 0);
    CHECK_CLOSED(server, CLOSE_PROTOCOL, "unfinished after 50 ms");
    peer_expect_echo(other);
    server_stop(server);
}
END_TEST

START_TEST(a_header_over_its_bound_is_refused_from_the_prefix)
{
    struct server *server = server_start((struct endpoint_options){.header_bytes_max = 1024});
    peer_write(peer_connect(server->port), SLICE("\0\1\0\0\0\0\4\1"));
    CHECK_CLOSED(server, CLOSE_PROTOCOL, "1025 bytes is over maxHeaderSize=1024");
    server_stop(server);
}
END_TEST

START_TEST(announced_bytes_cost_nothing_and_received_ones_evict_the_longest_stuck)
{
    struct server *server = server_start((struct endpoint_options){.buffered_bytes_max = MIB});
    int first = peer_connect(server->port), served = peer_connect(server->port);
    static const uint8_t filler[100 * KIB];
    peer_write(first, huge_prefix);
    for (int i = 0; i < 100; i++)
        peer_write(peer_connect(server->port), huge_prefix);
    WAIT_FOR(server->connects == 102);
    let_the_selector_catch_up(served, ECHO);
    ck_assert_int_eq(server->closes, 0);
    for (int i = 0; i < 11; i++) {
        int fd = peer_connect(server->port);
        peer_write(fd, huge_prefix);
        send(fd, filler, sizeof filler, MSG_NOSIGNAL);
    }
    CHECK(!peer_read(first));
    CHECK_CLOSED(server, CLOSE_PROTOCOL, "maxBufferedBytes=1048576");
    peer_expect_echo(served);
    server_stop(server);
}
END_TEST

static void expect_room_for_two(struct endpoint_options options, const char *warning)
{
    struct server *server = server_start(options);
    int first = peer_connect(server->port);
    peer_expect_echo(peer_connect(server->port));
    CHECK(!peer_read(peer_connect(server->port)));
    CHECK(server->warnings == 1 && strstr(server->warning, warning));
    ck_assert_uint_eq(endpoint_stats(server->endpoint).refused_connections, 1);
    close(first);
    WAIT_FOR(server->closes == 1);
    peer_expect_echo(peer_connect(server->port));
    server_stop(server);
}

START_TEST(connections_are_bounded_in_all_and_by_address)
{
    expect_room_for_two((struct endpoint_options){.connections_max = 2}, "maxConnections=2");
    expect_room_for_two((struct endpoint_options){.connections_by_address_max = 2}, "maxConnectionsPerAddress=2");
}
END_TEST

static void limit_descriptors(rlim_t count)
{
    struct rlimit limit;
    CHECK(getrlimit(RLIMIT_NOFILE, &limit) == 0);
    limit.rlim_cur = count;
    CHECK(setrlimit(RLIMIT_NOFILE, &limit) == 0);
}

START_TEST(peers_cannot_take_the_last_descriptors)
{
    struct server *server = server_start((struct endpoint_options){0});
    limit_descriptors(100);
    for (int count = 1; server->warnings == 0; count++) {
        peer_connect(server->port);
        WAIT_FOR(server->connects + server->warnings == count);
    }
    CHECK(strstr(server->warning, "raise ulimit -n"));
    for (int i = 0; i < 20; i++)
        CHECK(open("/dev/null", O_RDONLY) >= 0);
    server_stop(server);
}
END_TEST

START_TEST(accepting_resumes_when_descriptors_come_back)
{
    struct server *server = server_start((struct endpoint_options){0});
    struct endpoint *refused;
    struct error err;
    limit_descriptors(100);
    while (dup(STDERR_FILENO) >= 0)
        continue;
    close(99);
    CHECK_FAILS(endpoint_start(&(struct endpoint_options){0}, &refused, &err), "Too many open files");
    int fd = peer_connect(server->port);
    WAIT_FOR(server->warnings > 0);
    CHECK(strstr(server->warning, "Too many open files"));
    limit_descriptors(200);
    peer_expect_echo(fd);
    ck_assert_int_eq(server->warnings, 1);
    server_stop(server);
}
END_TEST

UNIT_TESTS(a_peer_that_does_not_read_is_not_served_until_it_does, nor_do_workers_pile_up_answers_for_it,
           many_slow_readers_are_given_less_each_and_not_closed, the_close_of_a_congested_peer_is_noticed,
           stopping_does_not_wait_for_a_peer_that_does_not_read, thousands_of_parked_requests_do_not_stop_the_reading,
           many_peers_together_cannot_have_more_held_than_the_bound, kept_requests_past_their_bound_pause_the_reading,
           what_a_paused_peer_sent_before_it_closed_is_still_served, the_reset_of_a_paused_peer_is_noticed,
           a_frame_must_be_finished_in_time_however_it_trickles, a_header_over_its_bound_is_refused_from_the_prefix,
           announced_bytes_cost_nothing_and_received_ones_evict_the_longest_stuck,
           connections_are_bounded_in_all_and_by_address, peers_cannot_take_the_last_descriptors,
           accepting_resumes_when_descriptors_come_back)
