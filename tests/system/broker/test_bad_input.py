"""A bad request gets an error that names its cause, stores nothing and disturbs nobody."""

import re
import struct

import pytest

from harness import Req, Resp, consumer_data, encode_batch, subscription, unique, wait_until
from harness.wire import pack_frame

BODY_BYTES_MAX = 4 << 20

ILLEGAL_NAMES = ["", "a b", "a/b", "../escape", "..", "a.b", "a\0b", "订单", "n" * 128]
names_the_cause = pytest.mark.differs("Java's remark is a stack trace, or omits the value")


def assert_next_send_is_the_first(client, topic):
    assert client.send(topic, b"good").ok()["queueOffset"] == "0"


@pytest.mark.parametrize("port_offset", [0, -2])
def test_an_unknown_code_is_not_supported(cluster, client, port_offset):
    answer = cluster.broker.connect(port_offset).call(9999)
    assert answer.code == Resp.REQUEST_CODE_NOT_SUPPORTED
    assert "9999" in answer.remark


@pytest.mark.parametrize("name", ILLEGAL_NAMES, ids=lambda name: repr(name[:12]))
def test_an_illegal_topic_name_is_refused(client, name):
    assert client.send(name, b"x").code == Resp.INVALID_PARAMETER
    assert client.create_topic(name).code == Resp.INVALID_PARAMETER
    assert client.pull(name).code != Resp.SUCCESS


def test_the_longest_topic_name_is_accepted(client):
    topic = unique("%|-").ljust(127, "n")
    client.send(topic, b"x").ok()
    assert client.read_queue(topic, count=1)[0].topic == topic


@pytest.mark.parametrize("name", ["a b", "../escape", "a@b"])
def test_an_illegal_group_name_is_refused(client, topic, name):
    assert client.pull(topic, group=name).code == Resp.SUBSCRIPTION_GROUP_NOT_EXIST


@pytest.mark.parametrize(
    "name", ["SCHEDULE_TOPIC_XXXX", "RMQ_SYS_TRANS_HALF_TOPIC", "RMQ_SYS_TRANS_OP_HALF_TOPIC"]
)
def test_the_brokers_own_topics_take_no_sends(client, name):
    assert client.send(name, b"x").code == Resp.NO_PERMISSION
    assert client.create_topic(name).code != Resp.SUCCESS


REFUSED_SENDS = {
    "body": ({"body": b"x" * (BODY_BYTES_MAX + 1)}, Resp.MESSAGE_ILLEGAL, ["4194305", "4194304"]),
    "properties": ({"properties": {"k": "v" * 33_000}}, Resp.MESSAGE_ILLEGAL, ["32767"]),
    "queue": ({"queue": 77}, Resp.INVALID_PARAMETER, ["77", "4"]),
    "not a number": ({"bornTimestamp": "noon"}, Resp.SYSTEM_ERROR, ["noon"]),
    "overflow": ({"queue": 2**32}, Resp.SYSTEM_ERROR, ["queueId", "4294967296"]),
    "missing": ({"queue": None}, Resp.SYSTEM_ERROR, ["queueId"]),
}


def refused_send(client, topic, case):
    arguments = {"body": b"x", "code": Req.SEND_MESSAGE} | REFUSED_SENDS[case][0]
    return client.send(topic, **arguments)


@pytest.mark.parametrize("case", REFUSED_SENDS)
def test_a_bad_send_gets_rocketmqs_code(client, topic, case):
    assert refused_send(client, topic, case).code == REFUSED_SENDS[case][1]
    assert_next_send_is_the_first(client, topic)


@names_the_cause
@pytest.mark.parametrize("case", REFUSED_SENDS)
def test_the_remark_has_the_value_and_the_limit(client, topic, case):
    remark = refused_send(client, topic, case).remark
    assert [word for word in REFUSED_SENDS[case][2] if word not in remark] == [], remark


@pytest.mark.differs("Java answers 1, from an unhandled exception")
def test_an_empty_body_is_refused(client, topic):
    assert client.send(topic, b"").code == Resp.MESSAGE_ILLEGAL
    assert_next_send_is_the_first(client, topic)


def test_a_bad_send_spoils_none_of_those_around_it(client, topic):
    requests = [client.send_request(topic, b"%d" % n, queue=77 * (n % 2)) for n in range(20)]
    assert [answer.code for answer in client.pipeline(requests)] == [0, Resp.INVALID_PARAMETER] * 10
    stored = {record.body for record in client.read_queue(topic, count=10)}
    assert stored == {request.body for request in requests[::2]}


GOOD_ENTRY = encode_batch([b"good"])
BAD_BATCHES = {
    "cut short": GOOD_ENTRY[:-1],
    "stray bytes": b"xyz",
    "body too long": GOOD_ENTRY[:16] + struct.pack(">i", 1000) + GOOD_ENTRY[20:],
    "negative body": GOOD_ENTRY[:16] + struct.pack(">i", -1) + GOOD_ENTRY[20:],
    "properties too long": GOOD_ENTRY[:-2] + struct.pack(">h", 1000),
}


@pytest.mark.parametrize("case", BAD_BATCHES)
def test_a_malformed_batch_stores_none_of_its_entries(client, topic, case):
    answer = client.send(topic, GOOD_ENTRY + BAD_BATCHES[case], code=Req.SEND_BATCH_MESSAGE)
    assert answer.code in (Resp.SYSTEM_ERROR, Resp.MESSAGE_ILLEGAL)
    assert_next_send_is_the_first(client, topic)


@pytest.mark.parametrize("body", [b"", b"{", b"[1]", b'{"clientID":"c","consumerDataSet":7}'])
def test_a_malformed_heartbeat_is_an_error(client, topic, body):
    assert client.call(Req.HEART_BEAT, body=body).code != Resp.SUCCESS
    assert_next_send_is_the_first(client, topic)


@pytest.mark.parametrize(
    "code",
    [
        Req.SEND_MESSAGE,
        Req.SEND_MESSAGE_V2,
        Req.PULL_MESSAGE,
        Req.QUERY_CONSUMER_OFFSET,
        Req.UPDATE_CONSUMER_OFFSET,
        Req.UPDATE_AND_CREATE_TOPIC,
        Req.GET_MAX_OFFSET,
        Req.GET_MIN_OFFSET,
        Req.GET_CONSUMER_LIST_BY_GROUP,
    ],
    ids=lambda code: code.name,
)
def test_a_request_without_its_fields_is_an_error(client, code):
    answer = client.call(code, body=b"x")
    assert answer.code != Resp.SUCCESS
    assert answer.remark


@pytest.mark.differs("Java accepts these and misbehaves later")
@pytest.mark.parametrize("fields", [{"readQueueNums": -1}, {"writeQueueNums": -1}, {"perm": 8}])
def test_a_topic_cannot_be_given_impossible_settings(client, fields):
    topic = unique("impossible")
    assert client.create_topic(topic, **fields).code != Resp.SUCCESS
    assert client.pull(topic).code == Resp.TOPIC_NOT_EXIST


NOT_FRAMES = {
    "http": b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n",
    "ssh": b"SSH-2.0-OpenSSH_9.2\r\n",
    "over 16 MiB": struct.pack(">II", 16 << 20, 10) + b"x" * 10,
    "negative length": struct.pack(">iI", -1, 10) + b"x" * 10,
    "no room for a header": struct.pack(">II", 0, 0),
    "header past the end": struct.pack(">II", 10, 1000) + b"x" * 6,
    "unknown codec": pack_frame(b"{}", codec=9),
    "broken json": pack_frame(b'{"code":310,"extFields":{"a":'),
    "broken binary": pack_frame(struct.pack(">hBhiii", 310, 0, 513, 1, 0, 1000), codec=1),
}


@pytest.mark.parametrize("case", NOT_FRAMES)
@pytest.mark.differs("Java waits for more after some, and logs stack traces")
def test_what_is_no_frame_closes_its_connection_with_one_log_line(cluster, client, topic, case):
    held = client.post(client.pull_request(topic, hold_ms=600_000))
    stranger = cluster.broker.connect()
    mention = rf"127\.0\.0\.1:{stranger.socket.getsockname()[1]}\b"
    logged_before = len(cluster.broker.log)
    stranger.write(NOT_FRAMES[case])
    stranger.wait_closed()

    lines = wait_until(lambda: re.findall(mention, cluster.broker.log[logged_before:]), "the log")
    assert len(lines) == 1
    assert_next_send_is_the_first(client, topic)
    client.answer(held).ok()


def test_half_a_frame_stores_nothing(cluster, client, topic):
    with cluster.broker.connect() as leaver:
        leaver.write(leaver.send_request(topic, b"never whole").encode()[:-1])
    assert_next_send_is_the_first(client, topic)


def test_a_frame_may_arrive_a_byte_at_a_time(client, topic):
    request = client.send_request(topic, b"slowly")
    for byte in request.encode():
        client.write(bytes([byte]))
    client.answer(request).ok()
    assert client.read_queue(topic, count=1)[0].body == b"slowly"


def test_an_answer_to_nothing_is_ignored(client, topic):
    client.reply(client.request(Req.HEART_BEAT))
    assert_next_send_is_the_first(client, topic)


@pytest.mark.differs("Java stores a message that no client can then receive")
def test_a_message_that_no_pull_could_carry_is_refused(servers):
    settings = {"maxMessageSize": 32 << 20, "mappedFileSizeCommitLog": 32 << 20}
    client, topic = servers.cluster(**settings).broker.connect(), unique("topic")
    largest = b"x" * ((16 << 20) - (64 << 10))
    assert client.send(topic, largest + b"x").code == Resp.MESSAGE_ILLEGAL
    client.fill(topic, [largest], properties={"filler": "x" * 32_000})
    assert len(client.pull(topic).ok().records[0].body) == len(largest)


@pytest.mark.differs("Java has no answer of its own for it")
def test_a_batchs_own_properties_are_bounded(client, topic):
    answer = client.send_batch(topic, [b"x"], properties={"UNIQ_KEY": "k" * 40_000})
    assert answer.code == Resp.MESSAGE_ILLEGAL
    assert_next_send_is_the_first(client, topic)


@pytest.mark.differs("Java lets anybody move them")
def test_only_the_broker_moves_the_progress_of_transactions(client):
    group, topic = "CID_RMQ_SYS_TRANS", "RMQ_SYS_TRANS_OP_HALF_TOPIC"
    assert client.commit(group, topic, 0, 1 << 40).code == Resp.NO_PERMISSION
    fields = {"group": group, "topic": topic, "timestamp": -1}
    assert client.call(Req.INVOKE_BROKER_TO_RESET_OFFSET, fields).code == Resp.NO_PERMISSION
    client.pull(topic, group=group, commit=1 << 40)
    assert client.committed(group, topic) != 1 << 40


@pytest.mark.differs("Java stores an offset for any queue")
def test_an_offset_needs_a_queue_that_the_topic_has_or_had(client, topic, group):
    client.create_group(group).ok()
    client.fill(topic, [b"x"], queue=3)
    client.create_topic(topic, queues=1).ok()
    client.commit(group, topic, 3, 1).ok()
    assert client.commit(group, topic, 1_000_000, 0).code == Resp.INVALID_PARAMETER


def test_an_empty_group_name_lists_no_members(client, topic, group):
    client.join("member", group, topic)
    assert client.members("") == []


@pytest.mark.differs("Java has no bound on subscriptions")
def test_subscriptions_count_with_their_compiled_filters(client, group):
    condition = " OR ".join(["a=1"] * 9000)
    wanted = [subscription(f"topic{i}", condition, expressionType="SQL92") for i in range(64)]
    answer = client.heartbeat("greedy", consumer_data(group, *wanted))
    assert answer.code == Resp.INVALID_PARAMETER
    assert "bytes of subscriptions" in answer.remark
