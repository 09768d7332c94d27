"""Sends: their forms, what is stored, batches, new topics and permissions."""

import time

import pytest

from harness import Req, Resp, encode_batch, unique, wait_until
from harness.wire import FLAG_ONEWAY, compact_json, pack_frame

BODY_BYTES_MAX = 4 << 20


def bodies(records):
    return [record.body for record in records]


@pytest.mark.parametrize("binary", [False, True], ids=["json", "binary"])
@pytest.mark.parametrize("code", [Req.SEND_MESSAGE, Req.SEND_MESSAGE_V2])
def test_every_field_of_a_send_reaches_its_record(cluster, topic, code, binary):
    client = cluster.broker.connect(binary=binary)
    body = bytes(range(256))
    properties = {"TAGS": "A", "KEYS": "k1 k2", "UNIQ_KEY": "ABCD", "note": '订单 "é" \\ 😀\n'}
    before_ms = time.time() * 1000
    answer = client.send(
        topic, body, 2, properties, code, flag=-7, bornTimestamp=2**40, reconsumeTimes=3
    ).ok()
    [record] = client.read_queue(topic, 2, count=1)

    assert (record.topic, record.queue_id, record.queue_offset) == (topic, 2, 0)
    assert (record.body, record.flag, record.born_ms) == (body, -7, 2**40)
    assert (record.reconsume_times, record.sys_flag, record.half_offset) == (3, 0, 0)
    assert record.born_host == client.socket.getsockname()
    assert record.store_host == ("127.0.0.1", cluster.broker.port)
    assert before_ms - 5000 < record.store_ms < time.time() * 1000 + 5000
    added = {"CLUSTER": "DefaultCluster", "MSG_REGION": "DefaultRegion", "TRACE_ON": "true"}
    assert record.properties.items() >= (properties | added).items()
    assert not answer.binary
    assert answer.fields == {
        "msgId": record.offset_id,
        "queueId": "2",
        "queueOffset": "0",
        "transactionId": "ABCD",
        "MSG_REGION": "DefaultRegion",
        "TRACE_ON": "true",
    }


def test_an_answer_is_compact_json_with_a_real_version(client, topic):
    answer = client.send(topic, b"x").ok()
    assert b" " not in answer.raw_header
    assert answer.flag == 1
    assert answer.version >= 232  # Below this, Java clients turn SQL92 off.


def test_a_message_without_a_unique_key_gets_one(client, topic):
    answers = client.send_all(topic, [b"x"] * 50)
    keys = {record.properties["UNIQ_KEY"] for record in client.read_queue(topic, count=50)}
    assert len(keys) == 50
    assert keys == {answer["transactionId"] for answer in answers}


def test_properties_need_no_final_separator(client, topic):
    client.send(topic, b"x", properties="a\x011\x02TAGS\x01last").ok()
    [record] = client.read_queue(topic, count=1, expression="last")
    assert record.properties.items() >= {"a": "1", "TAGS": "last"}.items()
    assert record.properties["CLUSTER"] == "DefaultCluster"


def test_optional_fields_may_be_absent_and_unknown_ones_present(client, topic):
    absent = dict.fromkeys(["reconsumeTimes", "unitMode", "batch"])
    request = client.send_request(topic, b"x", **absent, novelty="1")
    del request.fields["i"]
    client.exchange(request).ok()
    assert bodies(client.read_queue(topic, count=1)) == [b"x"]


def test_a_send_in_the_manner_of_cpp(client, topic):
    request = client.send_request(topic, b"x", code=Req.SEND_MESSAGE, batch=0, unitMode=0)
    bare = {"queueId": 3, "sysFlag": 0, "flag": 5, "defaultTopicQueueNums": 4}
    fields = request.fields | bare | {"AccessKey": "", "OnsChannel": "ALIYUN", "Signature": "AA=="}
    header = {"code": 10, "extFields": fields, "flag": 0, "language": "CPP", "remark": ""}
    header |= {"opaque": request.opaque, "version": 63}
    client.write(pack_frame(compact_json(header) + b"\n", b"x"))

    assert client.answer(request).ok()["queueId"] == "3"
    assert [(r.body, r.flag) for r in client.read_queue(topic, 3, count=1)] == [(b"x", 5)]


def test_a_oneway_send_is_stored_and_not_answered(client, topic):
    request = client.send_request(topic, b"quiet")
    request.flag = FLAG_ONEWAY
    client.post(request)
    assert bodies(client.read_queue(topic, count=1)) == [b"quiet"]
    assert not client.is_answered(request)


def test_a_compressed_body_is_kept_as_sent(client, topic):
    client.send(topic, b"not even zlib", sysFlag=0x301).ok()
    [record] = client.read_queue(topic, count=1)
    assert (record.body, record.sys_flag) == (b"not even zlib", 0x301)


@pytest.mark.parametrize("bit", [0x10, 0x20])
@pytest.mark.differs("Java believes a client's IPv6 bits")
def test_the_address_bits_come_from_the_real_addresses(client, topic, bit):
    client.send(topic, b"x", sysFlag=bit).ok()
    [record] = client.read_queue(topic, count=1)
    assert (record.sys_flag, record.born_host[0]) == (0, "127.0.0.1")


def test_a_negative_queue_lets_the_broker_choose(client, topic):
    queue = client.send(topic, b"x", queue=-1).ok().int("queueId")
    assert bodies(client.read_queue(topic, queue, count=1)) == [b"x"]


def test_concurrent_senders_each_get_offsets_of_their_own(cluster, client, topic):
    senders = [cluster.broker.connect() for _ in range(4)]
    posted = [
        (sender, sender.post(sender.send_request(topic, f"{number}/{index}")))
        for index in range(200)
        for number, sender in enumerate(senders)
    ]
    promised = {s.answer(request).ok().int("queueOffset"): request.body for s, request in posted}
    stored = {r.queue_offset: r.body for r in client.read_queue(topic, count=len(posted))}
    assert sorted(stored) == list(range(len(posted)))
    assert stored == promised


@pytest.mark.differs("Java's send threads may reorder one connection's sends")
def test_pipelined_sends_keep_their_order_from_a_topics_creation_on(client):
    topic = unique("ordered")
    sent = [b"%d" % index + b"." * (index % 7 * 3000) for index in range(1000)]
    answers = client.send_all(topic, sent)
    assert [answer.int("queueOffset") for answer in answers] == list(range(len(sent)))
    assert bodies(client.read_queue(topic, count=len(sent))) == sent


def test_the_largest_body_is_accepted(client, topic):
    body = b"0123456789abcdef" * (BODY_BYTES_MAX // 16)
    client.send(topic, body).ok()
    assert bodies(client.read_queue(topic, count=1)) == [body]


def test_a_batch_becomes_consecutive_records(client, topic):
    client.send(topic, b"before", queue=1).ok()
    entries = [(b"one", {"TAGS": "A", "KEYS": "k"}), (b"two", {}), (b"three", {"TAGS": "B"})]
    answer = client.send_batch(topic, entries, queue=1).ok()

    records = client.read_queue(topic, 1, count=3, offset=1)
    assert [(r.queue_offset, r.body) for r in records] == [(1, b"one"), (2, b"two"), (3, b"three")]
    for record, (_, properties) in zip(records, entries, strict=True):
        assert record.properties.items() >= properties.items()
    assert answer["msgId"] == ",".join(record.offset_id for record in records)
    assert (answer["queueId"], answer["queueOffset"]) == ("1", "1")
    assert bodies(client.read_queue(topic, 1, expression="B")) == [b"three"]


@pytest.mark.parametrize(
    ("code", "batch", "is_split"),
    [
        (Req.SEND_BATCH_MESSAGE, "false", False),
        (Req.SEND_MESSAGE_V2, "true", True),
        (Req.SEND_MESSAGE, "TRUE", True),
        (Req.SEND_MESSAGE, "0", False),
        pytest.param(
            Req.SEND_MESSAGE, "1", True, marks=pytest.mark.differs('Java reads "1" as false')
        ),
    ],
)
def test_the_batch_field_decides_and_not_the_code(client, topic, code, batch, is_split):
    packed = encode_batch([b"a", b"b"])
    client.send(topic, packed, code=code, batch=batch).ok()
    expected = [b"a", b"b"] if is_split else [packed]
    assert bodies(client.read_queue(topic, count=len(expected))) == expected


def test_a_batch_cannot_be_delayed_or_retried(client, topic, group):
    assert client.send_batch(topic, [b"a"], properties={"DELAY": 1}).code == Resp.MESSAGE_ILLEGAL
    client.join("member", group, topic)
    assert client.send_batch(f"%RETRY%{group}", [b"a"]).code == Resp.MESSAGE_ILLEGAL


@pytest.mark.parametrize(("asked", "given"), [(2, 2), (100, 8)])
def test_a_send_creates_its_topic_from_the_template(cluster, client, asked, given):
    topic = unique("automatic")
    client.send(topic, b"x", defaultTopicQueueNums=asked).ok()
    queues = wait_until(lambda: cluster.namesrv.queues(topic), "the route")["broker-a"]
    assert (queues["readQueueNums"], queues["writeQueueNums"], queues["perm"]) == (given, given, 6)
    assert bodies(client.read_queue(topic, count=1)) == [b"x"]


def test_only_a_topic_with_the_inherit_bit_is_a_template(cluster, client, topic):
    assert client.send(unique("new"), b"x", defaultTopic=topic).code == Resp.TOPIC_NOT_EXIST
    assert client.send(unique("new"), b"x", defaultTopic="absent").code == Resp.TOPIC_NOT_EXIST
    client.send(unique("new"), b"x", defaultTopic=cluster.create_topic(perm=7)).ok()


def test_the_built_in_topics_are_routed(cluster, client):
    template = cluster.namesrv.queues("TBW102")["broker-a"]
    assert (template["perm"], template["writeQueueNums"]) == (7, 8)
    for topic in ("DefaultCluster", "broker-a"):
        assert list(cluster.namesrv.queues(topic)) == ["broker-a"]
        client.send(topic, b"x").ok()


def test_a_topic_can_be_widened_and_narrowed(cluster, client, topic):
    assert client.send(topic, b"x", queue=5).code == Resp.INVALID_PARAMETER
    client.create_topic(topic, queues=6).ok()
    client.fill(topic, [b"x"], queue=5)
    wait_until(lambda: cluster.namesrv.queues(topic)["broker-a"]["writeQueueNums"] == 6)

    client.create_topic(topic, queues=2).ok()
    assert client.pull(topic, queue=5).code == Resp.INVALID_PARAMETER
    client.create_topic(topic, queues=6).ok()
    assert bodies(client.read_queue(topic, 5)) == [b"x"]


def test_a_topic_being_drained_still_takes_sends_from_stale_routes(cluster, client, topic):
    client.create_topic(topic, perm=4).ok()
    wait_until(lambda: cluster.namesrv.queues(topic)["broker-a"]["perm"] == 4, "the route")
    client.send(topic, b"late").ok()
    assert bodies(client.read_queue(topic, count=1)) == [b"late"]


@pytest.mark.differs("Java never checks a topic's write bit")
def test_a_topic_that_was_never_writable_takes_no_sends(cluster, client):
    assert client.send(cluster.create_topic(perm=4), b"x").code == Resp.NO_PERMISSION


def test_the_vip_port_takes_sends_and_offset_requests(cluster, client, topic):
    vip = cluster.broker.connect(port_offset=-2)
    answer = vip.send(topic, b"x").ok()
    [record] = client.read_queue(topic, count=1)
    assert answer["msgId"] == record.offset_id
    assert record.store_host[1] == cluster.broker.port
    assert vip.max_offset(topic) == 1
