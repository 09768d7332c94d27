/* Serving requests: fragmentation, dispatch, pools, tasks and closing. */
#include <stdlib.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/system/clock.h"
#include "remoting/net/alarm.h"
#include "tests/unit/remoting/rig.h"

static struct error err;

static void expect_answer(int fd, int32_t opaque, int32_t code, struct slice body)
{
    struct frame *answer = peer_read(fd);
    CHECK(answer && answer->flag == FRAME_ANSWER && answer->opaque == opaque && answer->code == code);
    CHECK(slice_equal(answer->body, body));
    free(answer);
}

START_TEST(frames_may_be_cut_at_any_byte)
{
    struct server *server = server_start((struct endpoint_options){0});
    int fd = peer_connect(server->port), other = peer_connect(server->port);
    struct buffer two = {0};
    frame_encode(&(struct frame){.code = ECHO, .opaque = 1, .remark = SLICE("\1"), .body = SLICE("first")}, &two);
    frame_encode(&(struct frame){.code = ECHO, .opaque = 2}, &two);
    for (size_t cut = 1; cut < two.len; cut++) {
        peer_write(fd, (struct slice){two.data, cut});
        peer_expect_echo(other); /* The selector has read the first part by now, and reused its buffer. */
        peer_write(fd, slice_skip(buffer_slice(&two), cut));
        expect_answer(fd, 1, 0, SLICE("first"));
        expect_answer(fd, 2, 0, SLICE(""));
    }
    for (size_t i = 0; i < two.len; i++) {
        peer_write(fd, (struct slice){two.data + i, 1});
        peer_expect_echo(other);
    }
    expect_answer(fd, 1, 0, SLICE("first"));
    expect_answer(fd, 2, 0, SLICE(""));
    buffer_free(&two);
    server_stop(server);
}
END_TEST

START_TEST(frames_of_mixed_sizes_arrive_whole)
{
    struct server *server = server_start((struct endpoint_options){0});
    expect_mixed_sizes_to_echo(client_start((struct endpoint_options){0}), server->address);
    server_stop(server);
}
END_TEST

START_TEST(the_requests_of_one_read_are_one_batch)
{
    struct server *server = server_start((struct endpoint_options){0});
    int fd = peer_connect(server->port);
    struct buffer batch = {0};
    for (int i = 0; i < 64; i++)
        frame_encode(&(struct frame){.code = ECHO, .opaque = i, .flag = i % 2 ? 0 : FRAME_ONE_WAY}, &batch);
    peer_write(fd, buffer_slice(&batch));
    for (int i = 1; i < 64; i += 2)
        expect_answer(fd, i, 0, SLICE(""));
    CHECK(server->read_ends == 1 && server->answers == 64);
    buffer_free(&batch);
    server_stop(server);
}
END_TEST

START_TEST(a_bad_request_gets_a_code_and_the_connection_goes_on)
{
    struct server *server = server_start((struct endpoint_options){0});
    int fd = peer_connect(server->port);
    peer_request(fd, ECHO + 1024, 1, SLICE(""));
    expect_answer(fd, 1, RESP_NOT_SUPPORTED, SLICE(""));
    peer_request(fd, BLOB_IN_POOL, 2, SLICE(""));
    expect_answer(fd, 2, RESP_INVALID_PARAMETER, SLICE(""));
    struct buffer out = {0};
    add_blob_request(&out, BLOB, 3, FRAME_BYTES_MAX);
    peer_write(fd, buffer_slice(&out));
    expect_answer(fd, 3, RESP_SYSTEM_ERROR, SLICE(""));
    peer_expect_echo(fd);
    buffer_free(&out);
    server_stop(server);
}
END_TEST

START_TEST(a_malformed_frame_closes_its_connection_after_the_earlier_answers)
{
    struct server *server = server_start((struct endpoint_options){0});
    int fd = peer_connect(server->port), other = peer_connect(server->port);
    struct buffer out = {0};
    frame_encode(&(struct frame){.code = ECHO, .opaque = 1}, &out);
    buffer_add(&out, SLICE("\0\0\0\7\0\0\0\3{x}"));
    frame_encode(&(struct frame){.code = ECHO, .opaque = 2}, &out);
    peer_write(fd, buffer_slice(&out));
    expect_answer(fd, 1, 0, SLICE(""));
    CHECK(!peer_read(fd));
    CHECK_CLOSED(server, CLOSE_PROTOCOL, "missing key");
    peer_expect_echo(other);
    buffer_free(&out);
    server_stop(server);
}
END_TEST

START_TEST(a_greeting_shorter_than_a_prefix_is_refused_at_once)
{
    struct server *server = server_start((struct endpoint_options){0});
    peer_write(peer_connect(server->port), SLICE("PING\r\n"));
    CHECK_CLOSED(server, CLOSE_PROTOCOL, "not a RocketMQ frame");
    server_stop(server);
}
END_TEST

START_TEST(a_silent_connection_is_closed)
{
    struct server *server = server_start((struct endpoint_options){.idle_ms = 50});
    int64_t start_ms = clock_monotonic_ms();
    CHECK(!peer_read(peer_connect(server->port)));
    CHECK(clock_monotonic_ms() - start_ms >= 50);
    CHECK_CLOSED(server, CLOSE_IDLE, "idle for 50 ms");
    server_stop(server);
}
END_TEST

START_TEST(a_request_that_waited_too_long_is_not_run)
{
    pool_wait_ms_max = 2000;
    struct server *server = server_start((struct endpoint_options){0});
    int fd = peer_connect(server->port);
    peer_request(fd, BLOCK_THE_POOL, 1, SLICE(""));
    peer_request(fd, ECHO_IN_POOL, 2, SLICE("late"));
    WAIT_FOR(server->requests == 2 && pool_stats(server->pool).oldest_wait_ms > pool_wait_ms_max);
    server->gate_is_open = true;
    expect_answer(fd, 1, 0, SLICE(""));
    expect_answer(fd, 2, RESP_SYSTEM_BUSY, SLICE(""));
    server_stop(server);
}
END_TEST

static atomic_int tasks_begun;
static atomic_bool tasks_may_end;

static void run_gated(struct task *task)
{
    (void)task;
    tasks_begun++;
    WAIT_FOR(tasks_may_end);
}

START_TEST(a_pool_grows_to_its_threads_then_queues_then_refuses)
{
    struct pool *pool;
    struct task tasks[4] = {{.run = run_gated}, {.run = run_gated}, {.run = run_gated}, {.run = run_gated}};
    CHECK_OK(pool_create("test", 2, 1, &pool, &err));
    for (int i = 0; i < 2; i++) {
        CHECK_OK(pool_submit(pool, &tasks[i], &err));
        WAIT_FOR(tasks_begun == i + 1);
    }
    CHECK_OK(pool_submit(pool, &tasks[2], &err));
    CHECK_FAILS(pool_submit(pool, &tasks[3], &err), "the test queue is full");
    tasks_may_end = true;
    pool_stop(pool);
    ck_assert_int_eq(tasks_begun, 3);
    CHECK_FAILS(pool_submit(pool, &tasks[3], &err), "stopping");
    pool_free(pool);
}
END_TEST

static struct task numbered[1000];

static void run_in_turn(struct task *task)
{
    CHECK(task == &numbered[tasks_begun]);
    tasks_begun++;
}

START_TEST(posted_tasks_run_in_order_even_after_a_stop)
{
    struct endpoint *endpoint = client_start((struct endpoint_options){0});
    for (size_t i = 0; i < ARRAY_LEN(numbered); i++) {
        if (i == ARRAY_LEN(numbered) / 2)
            endpoint_stop(endpoint);
        numbered[i].run = run_in_turn;
        selector_post(endpoint_selector(endpoint, 0), &numbered[i]);
    }
    endpoint_free(endpoint);
    ck_assert_int_eq(tasks_begun, ARRAY_LEN(numbered));
}
END_TEST

static struct alarm repeating;
static int64_t due_ms;

static void ring_again(struct alarm *alarm)
{
    CHECK(clock_monotonic_ms() >= due_ms);
    if (++tasks_begun < 20)
        alarm_set(alarm, due_ms = clock_monotonic_ms() + 1 + tasks_begun % 5);
}

static void set_alarm(struct task *task)
{
    (void)task;
    alarm_set(&repeating, 0);
}

START_TEST(an_alarm_never_rings_early)
{
    struct endpoint *endpoint = client_start((struct endpoint_options){0});
    struct task task = {.run = set_alarm};
    alarm_init(&repeating, endpoint_selector(endpoint, 0), ring_again);
    selector_post(endpoint_selector(endpoint, 0), &task);
    WAIT_FOR(tasks_begun == 20);
    endpoint_free(endpoint);
}
END_TEST

START_TEST(a_kept_request_may_outlive_its_connection_and_the_endpoint)
{
    struct server *server = server_start((struct endpoint_options){0});
    int fd = peer_connect(server->port);
    peer_request(fd, KEEP, 1, SLICE("kept"));
    close(fd);
    CHECK_CLOSED(server, CLOSE_BY_PEER, "closed");
    struct request *copy = must(request_keep(server->kept[0]));
    server_stop(server);
    CHECK_SLICE(copy->frame.body, "kept");
    CHECK(connection_is_closed(copy->connection));
    request_free(copy);
}
END_TEST

START_TEST(a_taken_port_is_named)
{
    struct server *server = server_start((struct endpoint_options){0});
    int fd;
    CHECK_FAILS(socket_listen("127.0.0.1", server->port, &fd, NULL, &err), "Address already in use");
    CHECK(strstr(err.text, server->address));
    server_stop(server);
}
END_TEST

UNIT_TESTS(frames_may_be_cut_at_any_byte, frames_of_mixed_sizes_arrive_whole, the_requests_of_one_read_are_one_batch,
           a_bad_request_gets_a_code_and_the_connection_goes_on,
           a_malformed_frame_closes_its_connection_after_the_earlier_answers,
           a_greeting_shorter_than_a_prefix_is_refused_at_once, a_silent_connection_is_closed,
           a_request_that_waited_too_long_is_not_run, a_pool_grows_to_its_threads_then_queues_then_refuses,
           posted_tasks_run_in_order_even_after_a_stop, an_alarm_never_rings_early,
           a_kept_request_may_outlive_its_connection_and_the_endpoint, a_taken_port_is_named)
