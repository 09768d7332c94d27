"""Finding messages by key, id and time."""

import random

import pytest

from harness import Req, Resp, wait_until
from harness.delivery import bodies, log_offset, now_ms, query


def search(client, topic, time_ms, **fields):
    fields |= {"topic": topic, "queueId": 0, "timestamp": time_ms}
    return client.call(Req.SEARCH_OFFSET_BY_TIMESTAMP, fields).ok().int("offset")


def found(client, topic, key, **fields):
    return bodies(wait_until(lambda: query(client, topic, key, **fields).records, f"key {key}"))


def test_a_message_is_found_by_each_key_and_by_its_ids(cluster, client, topic):
    client.send(cluster.create_topic(), "elsewhere", properties={"KEYS": "red"}).ok()
    client.send(topic, "first", properties={"KEYS": "red green"}).ok()
    answer = client.send(topic, "second", 1, {"KEYS": "red", "UNIQ_KEY": "ID2"}).ok()

    assert found(client, topic, "ID2", _UNIQUE_KEY_QUERY=True, indexType="U") == ["second"]
    assert found(client, topic, "red", indexType="K") == ["first", "second"]
    assert found(client, topic, "red", maxNum=1) == ["second"]
    assert found(client, topic, "green") == ["first"]
    view = client.call(Req.VIEW_MESSAGE_BY_ID, {"offset": log_offset(answer), "topic": topic})
    assert bodies(view.ok().records) == ["second"]

    for missing in (query(client, topic, "blue"), query(client, topic, "red", endTimestamp=1)):
        assert missing.code == Resp.QUERY_NOT_FOUND
        assert missing.int("indexLastUpdatePhyoffset") >= 0


@pytest.mark.differs("Java compares only hashes, and takes any bytes that look like a record")
def test_nothing_is_found_that_only_looks_right(client, topic):
    offset = log_offset(client.send(topic, "Aa", properties={"KEYS": "Aa"}).ok())
    client.send(topic, "BB", properties={"KEYS": "BB"}).ok()
    assert found(client, topic, "Aa") == ["Aa"]

    record_bytes = client.call(Req.VIEW_MESSAGE_BY_ID, {"offset": offset}).ok().body
    nested = log_offset(client.send(topic, record_bytes).ok()) + 88
    for wrong in (-1, offset + 4, nested, 2**63 - 1):
        assert client.call(Req.VIEW_MESSAGE_BY_ID, {"offset": wrong}).code == Resp.SYSTEM_ERROR


def test_an_empty_queue_has_no_times(client, topic):
    fields = {"topic": topic, "queueId": 0}
    assert client.call(Req.GET_EARLIEST_MSG_STORETIME, fields).ok().int("timestamp") == -1
    assert search(client, topic, now_ms()) == 0


@pytest.mark.differs("Java's index keeps whole seconds, and loses keys in a crash")
@pytest.mark.parametrize("seed", [1, 2])
def test_lookups_agree_with_a_plain_scan_after_a_kill(servers, seed):
    rng, topic = random.Random(seed), "scanned"
    # "Aa" and "BB" hash alike, and so does every pair of them.
    keys = ["AaAa", "AaBB", "BBAa", "BBBB", "订单", *(f"k{number}" for number in range(20))]
    broker = servers.broker(maxHashSlotNum=7, maxIndexNum=300, mappedFileSizeConsumeQueue=2000)
    client = broker.connect()
    for _ in range(60):
        words = (" ".join(rng.sample(keys, rng.randrange(3))) for _ in range(rng.randrange(1, 12)))
        sends = [client.send_request(topic, "x", 0, {"KEYS": text}) for text in words]
        assert all(answer.code == 0 for answer in client.pipeline(sends))
    broker.kill()
    client = broker.start().connect()
    records = client.read_queue(topic)
    times = [record.store_ms for record in records]
    earliest = client.call(Req.GET_EARLIEST_MSG_STORETIME, {"topic": topic, "queueId": 0})
    assert earliest.int("timestamp") == times[0]

    for _ in range(150):
        begin, end = sorted(rng.randint(times[0] - 3, times[-1] + 3) for _ in range(2))
        assert search(client, topic, begin) == sum(time < begin for time in times)
        last = max(sum(time <= end for time in times) - 1, 0)
        assert search(client, topic, end, boundaryType="UPPER") == last

        key, limit = rng.choice(keys), rng.choice([1, 5, 64])
        hits = [
            record
            for record in records
            if key in record.properties.get("KEYS", "").split() and begin <= record.store_ms <= end
        ]
        answer = query(client, topic, key, maxNum=limit, beginTimestamp=begin, endTimestamp=end)
        assert answer.records == hits[-limit:]
