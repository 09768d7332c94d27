"""rmq-admin bench does the work that it reports, and notices a broker that does not."""

import json
import signal
import struct
import zlib

import pytest

from harness import Listener, Req, Resp, unique

SENT = {"msgId": "7F000001000051AF00000000000000EA", "queueId": 0, "queueOffset": 0}


@pytest.fixture(scope="module")
def cluster(module_servers):
    return module_servers.cluster(enablePropertyFilter=True, messageDelayLevel="1s 1h")


@pytest.fixture
def client(cluster):
    return cluster.broker.connect()


@pytest.fixture
def bench(programs, cluster):
    def run(arguments, status=0):
        words = [*arguments.split(), "-n", cluster.address, "--json", "--timeout", "30s"]
        result = programs.built("rmq-admin").run("bench", *words, "-d", "1m", status=status)
        return result.stderr if status else json.loads(result.stdout)

    return run


def test_sends_fill_every_queue_and_have_keys_of_their_own(bench, client):
    topic = unique("bench")
    result = bench(f"send -t {topic} -q 12 --count 240 -s 100")
    assert (result["count"], result["errors"]) == (240, 0)
    assert 0 < result["p50Ms"] <= result["p999Ms"] <= result["maxMs"] <= result["elapsedMs"]
    records = [record for queue in range(12) for record in client.read_queue(topic, queue, 20)]
    assert [len(record.body) for record in records] == [100] * 240
    for name in ("KEYS", "UNIQ_KEY"):
        assert len({record.properties[name] for record in records}) == 240
    assert {int(record.properties["UNIQ_KEY"][16:], 16) for record in records} == set(range(240))


@pytest.mark.parametrize(
    "flags",
    [
        "-c 1 --ahead 1 --idle 5",
        "--tls -Dtls.client.authServer=false -s 20K",
        "-k transaction",
        "-k timer --delay 50ms",
        "-k delay",
    ],
)
def test_every_kind_of_message_is_received(bench, flags):
    result = bench(f"deliver -t {unique('bench')} --count 200 {flags}")
    assert (result["count"], result["errors"]) == (200, 0)
    assert result["receiptMaxMs"] > 0


def test_a_backlog_is_read_again_and_again(bench):
    topic = unique("bench")
    bench(f"send -t {topic} --count 160")
    assert bench(f"pull -t {topic} --count 1000 -g 3")["count"] >= 1000
    assert bench(f"pull -t {topic} --count 100 --sql 2")["count"] >= 100


def test_a_fixed_rate_is_not_passed(bench):
    assert bench(f"send -t {unique('bench')} --count 101 --rate 500")["elapsedMs"] >= 200


def test_routes_are_queried_and_refusals_reported(bench, cluster):
    topic = cluster.create_topic()
    assert bench(f"route -t {topic} --count 500")["count"] == 500
    assert "3 errors; the first: a route query got code 17" in bench("route -t no --count 3", 1)
    assert "no message to pull" in bench(f"pull -t {topic} -q 4", 1)


@pytest.fixture
def against_mock(programs):
    """Starts a run, plays the broker up to the check for the topic, and gives the connection."""
    with Listener() as listener:

        def start(arguments):
            words = [*arguments.split(), "-b", listener.address, "-c", "1", "-q", "1", "--json"]
            process = programs.built("rmq-admin").start("bench", *words, "-d", "1m")
            broker = listener.accept()
            broker.reply(broker.next_request(Req.PULL_MESSAGE), Resp.PULL_NOT_FOUND)
            return process, broker, listener

        yield start


def test_a_stall_counts_against_the_sends_that_it_held_back(against_mock):
    process, broker, _ = against_mock("send -w 1 --rate 1000 --count 20 --timeout 30s")
    first = broker.next_request(Req.SEND_MESSAGE_V2)
    with pytest.raises(TimeoutError):
        broker.next_request(timeout=0.3)
    broker.reply(first, fields=SENT)
    for _ in range(19):
        broker.reply(broker.next_request(), fields=SENT)
    assert process.wait() == 0
    assert json.loads(process.output)["p50Ms"] > 250


def test_an_interrupted_run_still_sums_up(against_mock):
    process, broker, _ = against_mock("send -w 1 --timeout 30s")
    broker.reply(broker.next_request(), fields=SENT)
    broker.next_request()
    process.signal(signal.SIGINT)
    process.wait()
    assert json.loads(process.output)["count"] == 1


@pytest.mark.parametrize(
    ("misbehave", "complaint"),
    [
        (lambda broker, send: broker.reply(send), "lacks msgId"),
        (lambda broker, send: [broker.reply(send, fields=SENT) for _ in "12"], "no request in"),
        (lambda broker, send: broker.write(b"HTTP/1.1 400 Bad Request\r\n"), "malformed answer"),
        (lambda broker, send: broker.close(), "closed the connection"),
    ],
)
def test_a_wrong_answer_fails_the_run(against_mock, misbehave, complaint):
    process, broker, _ = against_mock("send -w 1 --timeout 30s")
    misbehave(broker, broker.next_request())
    assert process.wait() == 1
    assert complaint in process.log


def record(offset, body, crc):
    fixed = struct.pack(">IIiiq", 0xDAA320A7, crc & 0x7FFFFFFF, 0, 0, offset) + bytes(56)
    rest = fixed + struct.pack(">I", len(body)) + body + b"\x01T\0\0"
    return struct.pack(">I", 4 + len(rest)) + rest


@pytest.mark.parametrize(
    ("offsets", "damage", "complaint"),
    [
        ([0, 1], 0, "message 0 arrived twice"),
        ([1], 0, "where 0 was due"),
        ([0], 1, "1 acknowledged messages did not arrive"),
    ],
)
def test_a_repeated_misplaced_or_lost_message_fails_the_run(
    against_mock, offsets, damage, complaint
):
    timeout = "8s" if damage else "30s"  # A damaged message never counts as received.
    process, broker, listener = against_mock(f"deliver --count 1 --timeout {timeout}")
    consumer = listener.accept()
    consumer.reply(consumer.next_request(Req.GET_MAX_OFFSET), fields={"offset": 0})
    consumer.reply(consumer.next_request(Req.HEART_BEAT))
    send = broker.next_request()
    broker.reply(send, fields=SENT)
    records = b"".join(record(each, send.body, zlib.crc32(send.body) ^ damage) for each in offsets)
    place = {"nextBeginOffset": 2, "minOffset": 0, "maxOffset": 2}
    consumer.reply(consumer.next_request(Req.PULL_MESSAGE), fields=place, body=records)
    assert process.wait() == 1
    assert complaint in process.log
