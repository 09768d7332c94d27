"""librmq against scripted servers that fail, stall, lie and give advice."""

import http.server
import socket
import struct
import threading
import zlib
from contextlib import suppress

import pytest

from harness import Connection, Frame, Queue, Req, Resp, free_port, parse_json, wait_until

TOPIC = "Orders"
BUSY, UNAVAILABLE, TIMEOUT, INTERRUPTED, NOT_DURABLE, DAMAGED = map(str, range(9, 15))
HANG = "hang"
CLOSE = "close"


def record(offset, body, crc=None, sys_flag=0, topic=TOPIC):
    crc = zlib.crc32(body) & 0x7FFFFFFF if crc is None else crc
    rest = struct.pack(">IIiiqqi", 0xDAA320A7, crc, 0, 0, offset, offset, sys_flag) + bytes(44)
    rest += struct.pack(">I", len(body)) + body + bytes([len(topic)]) + topic.encode() + bytes(2)
    return struct.pack(">I", 4 + len(rest)) + rest


def found(end, records, advice=0):
    fields = {"nextBeginOffset": end, "minOffset": 0, "maxOffset": end}
    return {"fields": fields | {"suggestWhichBrokerId": advice}, "body": records}


class Scripted:
    """Plays name server and broker. A rule gives the arguments of `reply`, HANG or CLOSE."""

    def __init__(self):
        self.socket = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self.socket.getsockname()[1]}"
        self.brokers = {"broker-a": {0: self.address}}
        self.requests = []
        self.connections = []
        self.bodies = []
        self.advice = 0
        self.rules = {
            Req.GET_ROUTEINFO_BY_TOPIC: self.route,
            Req.SEND_MESSAGE_V2: lambda _: self.stored(),
            Req.GET_CONSUMER_LIST_BY_GROUP: lambda _: {"body": {"consumerIdList": ["me"]}},
            Req.QUERY_CONSUMER_OFFSET: lambda _: {"fields": {"offset": 0}},
            Req.PULL_MESSAGE: self.pull,
        }
        threading.Thread(target=self.accept, daemon=True).start()

    def stored(self, code=0):
        return {"code": code, "fields": {"msgId": "00", "queueId": 0, "queueOffset": 0}}

    def route(self, request):
        if request["topic"] != TOPIC:
            return {"code": Resp.TOPIC_NOT_EXIST}
        queues = {"perm": 6, "readQueueNums": 1, "writeQueueNums": 1}
        body = {
            "brokerDatas": [{"brokerName": n, "brokerAddrs": a} for n, a in self.brokers.items()],
            "queueDatas": [{"brokerName": name} | queues for name in self.brokers],
        }
        return {"body": body}

    def pull(self, request):
        offset = request.int("queueOffset")
        if offset >= len(self.bodies):
            return HANG
        return found(offset + 1, record(offset, self.bodies[offset]), self.advice)

    def seen(self, code):
        return [request for request in self.requests if request.code == code]

    def accept(self):
        with suppress(OSError):
            while True:
                self.connections.append(Connection(self.socket.accept()[0]))
                threading.Thread(target=self.serve, args=self.connections[-1:], daemon=True).start()

    def serve(self, connection):
        with suppress(OSError), connection:
            while True:
                request = connection.next_request(timeout=600)
                self.requests.append(request)
                answer = self.rules.get(request.code, lambda _: {})(request)
                if answer == CLOSE:
                    return
                if answer != HANG:
                    connection.reply(request, **answer)

    def close(self):
        for each in [self.socket, *(connection.socket for connection in self.connections)]:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
        self.socket.close()


@pytest.fixture
def server():
    made = Scripted()
    yield made
    made.close()


@pytest.fixture
def other():
    made = Scripted()
    yield made
    made.close()


@pytest.fixture
def peer(programs, server):
    def start(mode, *settings):
        common = [f"namesrvAddr={server.address}", "group=billing", "clientId=me"]
        return programs.built("tests/library/peer_test").start(mode, TOPIC, *common, *settings)

    return start


def finish(process, *lines):
    for line in lines:
        process.write_line(line)
    process.close_input()
    assert process.wait() == 0
    return [line.split("\t") for line in process.lines]


def received(process):
    return [line.split("\t")[1] for line in process.lines if line.startswith("received")]


@pytest.mark.parametrize(
    ("answer", "attempts", "outcome"),
    [
        ({"code": Resp.SYSTEM_BUSY}, 3, [BUSY, "retriable", "known"]),
        ({"code": Resp.MESSAGE_ILLEGAL}, 1, ["1", "final", "known"]),
        (CLOSE, 3, [INTERRUPTED, "retriable", "unknown"]),
        ({}, 1, [DAMAGED, "final", "unknown"]),
        (Scripted.stored(None, Resp.FLUSH_SLAVE_TIMEOUT), 1, [NOT_DURABLE, "retriable", "unknown"]),
    ],
    ids=["busy", "illegal", "closed", "malformed", "not-durable"],
)
def test_a_failed_send_says_whether_to_retry(server, peer, answer, attempts, outcome):
    server.rules[Req.SEND_MESSAGE_V2] = lambda _: answer
    [report] = finish(peer("send"), "x")
    assert report[2:5] == outcome
    sends = server.seen(Req.SEND_MESSAGE_V2)
    assert len(sends) == attempts
    assert len({send["i"] for send in sends}) == 1, "a retry keeps the id"


def test_a_refusal_after_a_lost_answer_stays_unknown(server, peer):
    answers = [{"code": Resp.MESSAGE_ILLEGAL}, CLOSE]
    server.rules[Req.SEND_MESSAGE_V2] = lambda _: answers.pop()
    assert finish(peer("send"), "x")[0][4] == "unknown"


def test_a_full_producer_refuses_and_its_close_ends_each_send(server, peer):
    server.rules[Req.SEND_MESSAGE_V2] = lambda _: HANG
    process = peer("send", "sendMsgTimeout=4000", "pendingSendsMax=2", "pendingWaitMillis=0")
    assert sorted(report[1:5] for report in finish(process, "1", "2", "3")) == [
        ["1", TIMEOUT, "retriable", "unknown"],
        ["2", TIMEOUT, "retriable", "unknown"],
        ["3", BUSY, "retriable", "known"],
    ]


def test_a_retry_avoids_the_failed_broker_unless_it_is_ordered(server, other, peer):
    server.brokers["broker-b"] = {0: other.address}
    server.rules[Req.SEND_MESSAGE_V2] = lambda _: {"code": Resp.SERVICE_NOT_AVAILABLE}
    reports = finish(peer("send", "retryTimesWhenSendFailed=1"), *map(str, range(20)), "b:even")
    assert [report[1] for report in reports if report[0] == "failed"] == ["b:even"]
    assert len(other.seen(Req.SEND_MESSAGE_V2)) == 20


def test_ordered_sends_wait_for_the_retry_before_them(server, peer):
    answers = [{"code": Resp.SYSTEM_BUSY}]
    server.rules[Req.SEND_MESSAGE_V2] = lambda _: answers.pop() if answers else server.stored()
    finish(peer("send"), "k:1", "k:2")
    assert [send.body for send in server.seen(Req.SEND_MESSAGE_V2)] == [b"k:1", b"k:1", b"k:2"]


def test_a_failure_refreshes_the_route(server, other, peer):
    server.brokers = {"broker-a": {0: f"127.0.0.1:{free_port()}"}}
    process = peer("send", "pollNameServerInterval=1000000")
    process.write_line("lost")
    process.wait_for(f"^failed\tlost\t{UNAVAILABLE}\tretriable\tknown")
    server.brokers = {"broker-a": {0: other.address}}
    wait_until(lambda: process.write_line("x") or "acked" in process.output, "the new route")
    finish(process)


def test_a_malformed_route_is_an_error(server, peer):
    server.rules[Req.GET_ROUTEINFO_BY_TOPIC] = lambda _: {"body": '{"brokerDatas":['}
    [report] = finish(peer("send"), "x")
    assert report[2] == DAMAGED and "read the route" in report[5]


def test_name_servers_come_from_a_list_the_environment_or_an_address_server(server, programs):
    class Page(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200 if self.path == "/rocketmq/nsaddr" else 404)
            self.end_headers()
            self.wfile.write(f"{server.address}\n".encode())

    def send(*settings, **options):
        program = programs.built("tests/library/peer_test")
        return program.run("send", TOPIC, *settings, stdin="x\n", **options)

    assert "acked" in send(f"namesrvAddr=127.0.0.1:{free_port()};{server.address}").stdout
    assert "acked" in send(env={"NAMESRV_ADDR": server.address}).stdout
    assert "no name server" in send(status=1).stderr
    with http.server.HTTPServer(("127.0.0.1", 0), Page) as pages:
        threading.Thread(target=pages.serve_forever, args=[0.05], daemon=True).start()
        setting = f"addressServer=127.0.0.1:{pages.server_port}"
        assert "acked" in send(setting).stdout
        assert "404" in send(setting, "addressServerGroup=other", status=1).stderr
        pages.shutdown()


@pytest.mark.parametrize("mode", ["push", "pull"])
@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (record(1, b"bad", crc=1), "checksum"),
        (record(1, b"bad")[:-9], "record"),
        (record(1, b"bad", sys_flag=1), "zlib"),
        (record(7, b"bad"), "has offset 7"),
        (record(1, b"bad", topic="Other"), "belongs to"),
    ],
    ids=["checksum", "cut", "zlib", "offset", "topic"],
)
def test_an_unreadable_record_is_reported_and_not_skipped(server, peer, mode, bad, reason):
    records = [record(0, b"first"), bad]
    server.rules[Req.PULL_MESSAGE] = lambda pull: found(
        2, b"".join(records[pull.int("queueOffset") :])
    )
    process = peer(mode)
    process.wait_for(f"^error\t1\t{DAMAGED}\t.*{reason}")
    assert received(process) == ["first"]
    finish(process)
    assert server.seen(Req.UPDATE_CONSUMER_OFFSET)[-1]["commitOffset"] == "1"
    assert server.requests[-1].code == Req.UNREGISTER_CLIENT


def test_a_refused_send_back_is_retried_here_and_holds_the_offset(server, peer):
    server.bodies = [b"fail", b"next"]
    commits = []
    server.rules[Req.CONSUMER_SEND_MSG_BACK] = lambda _: {"code": Resp.SYSTEM_ERROR}
    server.rules[Req.UPDATE_CONSUMER_OFFSET] = lambda commit: (
        commits.append((commit.int("commitOffset"), received(process).count("fail"))) or {}
    )
    process = peer("push", "persistConsumerOffsetInterval=50")
    process.wait_for("^received\tfail\t.*\t1$")
    finish(process)
    assert commits[-1] == (2, 2)
    assert all(offset == 0 for offset, deliveries in commits if deliveries < 2)


def test_a_close_tells_of_an_offset_that_was_not_stored(server, peer):
    server.bodies = [b"x"]
    server.rules[Req.UPDATE_CONSUMER_OFFSET] = lambda _: {"code": Resp.SYSTEM_BUSY}
    process = peer("push")
    process.wait_for("^received")
    assert "store the offset" in finish(process)[-1][5]


def test_a_consumer_follows_advice_to_a_slave_and_back(server, other, peer):
    server.brokers["broker-a"][1] = other.address
    server.bodies, server.advice = [b"master"] * 3, 1
    other.bodies = [b"slave"] * 3
    process = peer("pull")
    wait_until(lambda: len(received(process)) == 3, "three messages")
    assert received(process) == ["master", "slave", "master"]
    finish(process)
    assert not other.seen(Req.UPDATE_CONSUMER_OFFSET)


def test_a_consumer_falls_back_to_a_slave(server, other, peer):
    server.brokers["broker-a"] = {0: f"127.0.0.1:{free_port()}", 1: other.address}
    other.bodies = [b"one", b"two"]
    process = peer("push")
    wait_until(lambda: len(received(process)) == 2, "the slave's messages")


def test_an_orderly_consumer_reads_only_under_the_lock_and_renews_it(server, peer):
    def lock(request):
        is_first = len(server.seen(Req.LOCK_BATCH_MQ)) == 1
        return {"body": {"lockOKMQSet": [] if is_first else parse_json(request.body)["mqSet"]}}

    server.bodies = [b"x"]
    server.rules[Req.LOCK_BATCH_MQ] = lock
    process = peer("push", "consumeOrderly=true", "persistConsumerOffsetInterval=1000000")
    wait_until(lambda: len(server.seen(Req.LOCK_BATCH_MQ)) == 3, "a renewal", 29)
    assert [report[1] for report in finish(process)] == ["x"]
    codes = [request.code for request in server.requests]
    assert codes[: codes.index(Req.QUERY_CONSUMER_OFFSET)].count(Req.LOCK_BATCH_MQ) == 2
    assert [code for code in codes if code != Req.GET_ROUTEINFO_BY_TOPIC][-3:] == [
        Req.UPDATE_CONSUMER_OFFSET,
        Req.UNLOCK_BATCH_MQ,
        Req.UNREGISTER_CLIENT,
    ]


def test_a_broker_that_never_parks_is_not_flooded(server, peer):
    server.rules[Req.PULL_MESSAGE] = lambda _: found(0, b"") | {"code": Resp.PULL_NOT_FOUND}
    process = peer("pull", "heartbeatBrokerInterval=100")
    wait_until(lambda: len(server.seen(Req.HEART_BEAT)) > 5, "some time to pass")
    finish(process)
    assert len(server.seen(Req.PULL_MESSAGE)) < 10 * len(server.seen(Req.HEART_BEAT))


def test_a_consumer_answers_an_operators_questions(server, peer):
    def ask(code, body=b"", **fields):
        connection = server.connections[0]
        fields = {"consumerGroup": "billing", "group": "billing", "topic": TOPIC} | fields
        connection.socket.sendall(Frame(code, fields, body, opaque=len(asked)).encode())
        asked.append(code)
        return wait_until(lambda: connection.answers.get(len(asked) - 1), f"the answer to {code}")

    asked = []
    server.bodies = [b"a"]
    process = peer("push", "persistConsumerOffsetInterval=50")
    commits = Req.UPDATE_CONSUMER_OFFSET
    wait_until(lambda: "1" in [each["commitOffset"] for each in server.seen(commits)], "a commit")
    queue = Queue(TOPIC, "broker-a", 0)
    info = ask(307).json()
    assert info["mqTable"][queue]["commitOffset"] == 1
    assert {each["topic"] for each in info["subscriptionSet"]} == {TOPIC, "%RETRY%billing"}
    assert ask(221).json() == {"messageQueueTable": {queue: 1}}
    assert ask(309, record(9, b"b")).json()["consumeResult"] == "CR_SUCCESS"
    assert ask(309, record(9, b"fail")).json()["consumeResult"] == "CR_LATER"
    assert "checksum" in ask(309, record(9, b"c", crc=1)).remark
    assert "not in group" in ask(307, consumerGroup="other").remark
    assert ask(9999).code == Resp.REQUEST_CODE_NOT_SUPPORTED
    as_list = b'{"offsetTable":[{"brokerName":"broker-a","offset":0,"queueId":0,"topic":"Orders"}]}'
    ask(220, as_list).ok()
    wait_until(lambda: received(process) == ["a", "b", "fail", "a"], "the reset")
    finish(process)
