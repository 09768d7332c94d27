/* Outgoing calls, and the name server list. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/system/clock.h"
#include "remoting/net/name_servers.h"
#include "tests/unit/remoting/rig.h"

static struct error err;
static struct frame *answer;
static const struct frame echo = {.code = ECHO, .body = SLICE_INIT("hello")}, keep = {.code = KEEP};

static void expect_echo(struct endpoint *client, const char *address)
{
    CHECK_OK(call_sync(client, TO_ADDRESS(address), &echo, PATIENCE_MS, &answer, &err));
    CHECK_SLICE(answer->body, "hello");
    free(answer);
}

START_TEST(all_three_kinds_of_call_share_one_connection)
{
    struct server *server = server_start((struct endpoint_options){0});
    struct endpoint *client = client_start((struct endpoint_options){0});
    struct tally tally = {0};
    CHECK_OK(call_one_way(client, TO_ADDRESS(server->address), &echo, &err));
    for (int i = 0; i < 1000; i++)
        CHECK_OK(call_async(client, TO_ADDRESS(server->address), &echo, PATIENCE_MS, count_outcome, &tally, &err));
    expect_echo(client, server->address);
    ck_assert_int_eq(tally.answered, 1000);
    ck_assert_int_eq(server->answers, 1002);
    ck_assert_int_eq(server->connects, 1);
    ck_assert_uint_eq(endpoint_stats(client).calls, 0);
    endpoint_free(client);
    server_stop(server);
}
END_TEST

START_TEST(a_host_name_is_resolved)
{
    struct server *server = server_start((struct endpoint_options){0});
    struct endpoint *client = client_start((struct endpoint_options){0});
    char address[ADDRESS_TEXT_BYTES];
    expect_echo(client, address_format(SLICE("localhost"), server->port, address));
    endpoint_free(client);
    server_stop(server);
}
END_TEST

START_TEST(a_failure_says_whether_the_request_may_have_arrived)
{
    struct server *server = server_start((struct endpoint_options){0});
    struct endpoint *client = client_start((struct endpoint_options){0});
    char dead[ADDRESS_TEXT_BYTES];
    CHECK_FAILS(call_sync(client, TO_ADDRESS(refusing_address(dead)), &echo, PATIENCE_MS, &answer, &err), "refused");
    ck_assert_int_eq(err.kind, ERR_UNAVAILABLE);
    CHECK_FAILS(call_sync(client, TO_ADDRESS("no-port"), &echo, PATIENCE_MS, &answer, &err), "has no port");
    struct frame hang_up = {.code = HANG_UP};
    CHECK_FAILS(call_sync(client, TO_ADDRESS(server->address), &hang_up, PATIENCE_MS, &answer, &err), "ended before");
    ck_assert_int_eq(err.kind, ERR_INTERRUPTED);
    expect_echo(client, server->address);
    ck_assert_int_eq(server->connects, 2);
    endpoint_free(client);
    server_stop(server);
}
END_TEST

START_TEST(deadlines_pass_never_early_and_late_answers_are_dropped)
{
    struct server *server = server_start((struct endpoint_options){0});
    struct endpoint *client = client_start((struct endpoint_options){0});
    struct call_target target = TO_ADDRESS(server->address);
    struct tally patient = {0}, hasty = {0};
    CHECK_OK(call_async(client, target, &keep, PATIENCE_MS, count_outcome, &patient, &err));
    int64_t start_us = clock_monotonic_us();
    CHECK_OK(call_async(client, target, &keep, 30, count_outcome, &hasty, &err));
    WAIT_FOR(hasty.by_kind[ERR_TIMEOUT] == 1);
    CHECK_FAILS(call_sync(client, target, &keep, 30, &answer, &err), "within 30 ms");
    ck_assert_int_eq(err.kind, ERR_TIMEOUT);
    ck_assert_int_ge(clock_monotonic_us() - start_us, 60000);
    for (int i = 0; i < 40; i++) /* More than the table has slots, while one slot stays taken. */
        expect_echo(client, server->address);
    server_answer_kept(server);
    WAIT_FOR(patient.answered == 1);
    expect_echo(client, server->address);
    ck_assert_int_eq(hasty.done, 1);
    endpoint_free(client);
    server_stop(server);
}
END_TEST

START_TEST(silent_clients_leave_room_for_calls_to_servers)
{
    struct server *server = server_start((struct endpoint_options){.calls_max = 8});
    peer_connect(server->port);
    WAIT_FOR(server->first_connection);
    struct call_target silent = TO_CONNECTION(server->first_connection);
    struct tally tally = {0};
    for (int i = 0; i < 7; i++)
        CHECK_OK(call_async(server->endpoint, silent, &keep, PATIENCE_MS, count_outcome, &tally, &err));
    CHECK_FAILS(call_async(server->endpoint, silent, &keep, PATIENCE_MS, count_outcome, &tally, &err), "7 requests");
    expect_echo(server->endpoint, server->address);
    server_stop(server);
}
END_TEST

START_TEST(calls_in_flight_and_frame_sizes_are_bounded)
{
    struct server *server = server_start((struct endpoint_options){0});
    struct endpoint *client = client_start((struct endpoint_options){.calls_max = 3});
    struct call_target target = TO_ADDRESS(server->address);
    struct frame huge = {.code = ECHO, .body = {must_alloc(FRAME_BYTES_MAX), FRAME_BYTES_MAX}};
    struct tally tally = {0};
    CHECK_FAILS(call_async(client, target, &huge, PATIENCE_MS, count_outcome, &tally, &err), "a frame holds 16777216");
    free((void *)huge.body.data);
    expect_echo(client, server->address);
    for (int i = 0; i < 3; i++)
        CHECK_OK(call_async(client, target, &keep, PATIENCE_MS, count_outcome, &tally, &err));
    CHECK_FAILS(call_async(client, target, &keep, PATIENCE_MS, count_outcome, &tally, &err), "3 requests");
    ck_assert_int_eq(err.kind, ERR_BUSY);
    endpoint_stop(client);
    ck_assert_int_eq(tally.by_kind[ERR_INTERRUPTED], 3);
    CHECK_FAILS(call_one_way(client, target, &echo, &err), "stopping");
    endpoint_free(client);
    server_stop(server);
}
END_TEST

START_TEST(requests_to_a_peer_that_does_not_read_are_refused_at_a_bound)
{
    int fd, port;
    char address[ADDRESS_TEXT_BYTES];
    CHECK_OK(socket_listen("127.0.0.1", 0, &fd, &port, &err));
    struct endpoint *client = client_start((struct endpoint_options){.call_bytes_max = MIB});
    static uint8_t body[64 * KIB];
    struct frame request = {.code = ECHO, .body = {body, sizeof body}};
    int sent = 0;
    while (call_one_way(client, TO_ADDRESS(address_format(SLICE("127.0.0.1"), port, address)), &request, &err))
        CHECK(++sent < 1000);
    ck_assert_int_eq(err.kind, ERR_BUSY);
    close(fd);
    endpoint_free(client);
}
END_TEST

START_TEST(a_large_synchronous_request_outlasts_a_short_write)
{
    struct server *server = server_start((struct endpoint_options){0});
    struct endpoint *client = client_start((struct endpoint_options){0});
    size_t bytes = FRAME_BYTES_MAX - KIB;
    uint8_t *body = must_alloc(bytes);
    for (size_t i = 0; i < bytes; i += 251)
        body[i] = (uint8_t)(i >> 8);
    expect_echo(client, server->address);
    struct frame request = {.code = ECHO, .body = {body, bytes}};
    CHECK_OK(call_sync(client, TO_ADDRESS(server->address), &request, PATIENCE_MS, &answer, &err));
    CHECK(slice_equal(answer->body, request.body));
    free(answer);
    free(body);
    endpoint_free(client);
    server_stop(server);
}
END_TEST

START_TEST(two_peers_that_both_write_do_not_wait_for_each_other)
{
    struct endpoint_options tight = {.connection_bytes_max = 64 * KIB};
    struct server *server = server_start(tight), *client = server_start(tight);
    expect_echo(client->endpoint, server->address);
    struct fields fields = {0};
    fields_add_int(&fields, SLICE("bytes"), 256 * KIB);
    struct frame blob = frame_of(BLOB, &fields, SLICE(""));
    struct tally tally = {0};
    for (int i = 0; i < 64; i++)
        WAIT_FOR(call_async(server->endpoint, TO_CONNECTION(server->first_connection), &blob, PATIENCE_MS,
                            count_outcome, &tally, &err));
    for (int i = 0; i < 64; i++)
        CHECK_OK(
            call_async(client->endpoint, TO_ADDRESS(server->address), &blob, PATIENCE_MS, count_outcome, &tally, &err));
    WAIT_FOR(tally.answered == 128);
    server_stop(client);
    server_stop(server);
}
END_TEST

START_TEST(stopping_delivers_what_is_queued)
{
    struct server *server = server_start((struct endpoint_options){0});
    struct endpoint *client = client_start((struct endpoint_options){0});
    expect_echo(client, server->address);
    for (int i = 0; i < 100; i++)
        CHECK_OK(call_one_way(client, TO_ADDRESS(server->address), &echo, &err));
    endpoint_free(client);
    CHECK_CLOSED(server, CLOSE_BY_PEER, "closed by the peer");
    ck_assert_int_eq(server->requests, 101);
    server_stop(server);
}
END_TEST

static void sign(void *context, const struct frame *request, struct fields *added)
{
    (void)context;
    fields_add_int(added, SLICE("length"), (int64_t)request->body.len);
}

static void count_answer(void *context, int32_t code, const struct frame *reply)
{
    count_outcome(context, reply, reply && code == ECHO ? NULL : &(struct error){.kind = ERR_TIMEOUT});
}

START_TEST(hooks_surround_every_call)
{
    struct server *server = server_start((struct endpoint_options){0});
    struct tally tally = {0};
    struct endpoint *client = client_start(
        (struct endpoint_options){.hooks = {.context = &tally, .before_call = sign, .after_call = count_answer}});
    CHECK_OK(call_sync(client, TO_ADDRESS(server->address), &echo, PATIENCE_MS, &answer, &err));
    CHECK_SLICE(frame_field(answer, SLICE("length")), "5");
    free(answer);
    CHECK_FAILS(call_sync(client, TO_ADDRESS(server->address), &keep, 1, &answer, &err), "no answer");
    CHECK(tally.done == 2 && tally.answered == 1);
    endpoint_free(client);
    server_stop(server);
}
END_TEST

struct racer {
    pthread_t thread;
    struct endpoint *client;
    const char *address;
    uint64_t seed;
    atomic_int begun;
    struct tally tally;
};

static void *race(void *argument)
{
    struct racer *racer = argument;
    struct error failure;
    for (int round = 0; round < 400; round++) {
        static const int32_t codes[] = {ECHO, ECHO, ECHO, ECHO, ECHO_IN_POOL, ECHO_IN_POOL, ECHO_IN_POOL, HANG_UP};
        struct frame *reply, request = {.code = codes[unit_random(&racer->seed, ARRAY_LEN(codes))],
                                        .body = {(uint8_t *)&racer->seed, sizeof racer->seed}};
        struct call_target target = TO_ADDRESS(racer->address);
        int64_t timeout_ms = round % 3 ? PATIENCE_MS : 0;
        if (round % 2) {
            racer->begun +=
                call_async(racer->client, target, &request, timeout_ms, count_outcome, &racer->tally, &failure);
        } else if (call_sync(racer->client, target, &request, timeout_ms, &reply, &failure)) {
            CHECK(slice_equal(reply->body, request.body));
            free(reply);
        }
    }
    return NULL;
}

START_TEST(every_call_ends_once_while_connections_close_and_the_endpoint_stops)
{
    struct server *server = server_start((struct endpoint_options){0});
    struct endpoint *client = client_start((struct endpoint_options){.selector_count = 2});
    struct racer racers[4] = {0};
    for (size_t i = 0; i < ARRAY_LEN(racers); i++) {
        racers[i] = (struct racer){.client = client, .address = server->address, .seed = i + 1};
        pthread_create(&racers[i].thread, NULL, race, &racers[i]);
    }
    WAIT_FOR(racers[0].begun >= 100);
    endpoint_stop(client);
    for (size_t i = 0; i < ARRAY_LEN(racers); i++) {
        pthread_join(racers[i].thread, NULL);
        ck_assert_int_eq(racers[i].tally.done, racers[i].begun);
    }
    ck_assert_uint_eq(endpoint_stats(client).calls, 0);
    endpoint_free(client);
    server_stop(server);
}
END_TEST

START_TEST(a_name_server_list_is_read_leniently_and_checked)
{
    struct name_server_list list;
    CHECK_OK(name_server_list_parse(" a:1 ;;::1:2;a:1;", &list, &err));
    ck_assert_uint_eq(list.count, 2);
    ck_assert_str_eq(list.addresses[1], "[::1]:2");
    CHECK_FAILS(name_server_list_parse("a:1,b:2", &list, &err), "separated by ';'");
    CHECK_FAILS(name_server_list_parse("a:1;b", &list, &err), "\"b\" has no port");
}
END_TEST

START_TEST(name_server_calls_stay_with_one_that_works_and_move_on_when_it_fails)
{
    struct server *a = server_start((struct endpoint_options){0}), *b = server_start((struct endpoint_options){0});
    struct endpoint *client = client_start((struct endpoint_options){0});
    struct name_servers *servers;
    struct tally tally = {0};
    char text[3 * ADDRESS_TEXT_BYTES], dead[ADDRESS_TEXT_BYTES];
    CHECK_OK(name_servers_create(client, NULL, &servers, &err));
    CHECK_FAILS(name_servers_call_sync(servers, &echo, PATIENCE_MS, &answer, &err), "no name server address");
    snprintf(text, sizeof text, "%s;%s;%s", refusing_address(dead), a->address, b->address);
    for (int i = 0; i < 20; i++) {
        CHECK_OK(name_servers_set(servers, text, &err));
        CHECK_OK(name_servers_call_sync(servers, &echo, PATIENCE_MS, &answer, &err));
        free(answer);
    }
    struct server *used = a->requests ? a : b, *other = a->requests ? b : a;
    ck_assert_int_eq(used->requests, 20);
    endpoint_stop(used->endpoint);
    CHECK_OK(name_servers_call_async(servers, &echo, PATIENCE_MS, count_outcome, &tally, &err));
    WAIT_FOR(tally.answered == 1);
    ck_assert_int_eq(other->requests, 1);
    CHECK_OK(name_servers_set(servers, dead, &err));
    CHECK_FAILS(name_servers_call_sync(servers, &echo, PATIENCE_MS, &answer, &err), "Connection refused");
    endpoint_free(client);
    name_servers_free(servers);
    server_stop(a);
    server_stop(b);
}
END_TEST

UNIT_TESTS(all_three_kinds_of_call_share_one_connection, a_host_name_is_resolved,
           a_failure_says_whether_the_request_may_have_arrived, deadlines_pass_never_early_and_late_answers_are_dropped,
           silent_clients_leave_room_for_calls_to_servers, calls_in_flight_and_frame_sizes_are_bounded,
           requests_to_a_peer_that_does_not_read_are_refused_at_a_bound,
           a_large_synchronous_request_outlasts_a_short_write, two_peers_that_both_write_do_not_wait_for_each_other,
           stopping_delivers_what_is_queued, hooks_surround_every_call,
           every_call_ends_once_while_connections_close_and_the_endpoint_stops,
           a_name_server_list_is_read_leniently_and_checked,
           name_server_calls_stay_with_one_that_works_and_move_on_when_it_fails)
