"""Retries, dead letters and queue locks."""

import pytest

from harness import Req, Resp, wait_until
from harness.delivery import bodies, lock, log_offset, send_back, send_half, unlock


@pytest.fixture
def failed(client, topic):
    """A message that a consumer could not handle."""
    client.send(
        topic, "work", properties={"TAGS": "A", "KEYS": "k", "UNIQ_KEY": "ID1"}, flag=7
    ).ok()
    return client.read_queue(topic, count=1)[0]


def test_a_message_is_retried_with_back_off_and_then_dies(client, group, failed):
    record = failed
    for attempt in (1, 2):
        send_back(client, group, record, maxReconsumeTimes=2).ok()
        sent_after_ms = record.store_ms
        record = client.read_queue(f"%RETRY%{group}", count=attempt)[-1]
        assert record.reconsume_times == attempt
        assert record.properties["DELAY"] == str(2 + attempt)
        assert record.store_ms >= sent_after_ms + 1000

    send_back(client, group, record, maxReconsumeTimes=2).ok()
    (dead,) = client.read_queue(f"%DLQ%{group}", count=1)
    assert (dead.body, dead.flag, dead.born_ms) == (failed.body, 7, failed.born_ms)
    assert dead.reconsume_times == 3
    expected = {"RETRY_TOPIC": failed.topic, "ORIGIN_MESSAGE_ID": failed.offset_id}
    assert (expected | {"UNIQ_KEY": "ID1", "TAGS": "A"}).items() <= dead.properties.items()


def test_a_negative_level_kills_at_once_and_routes_the_dead_letters(cluster, client, group, failed):
    send_back(client, group, failed, delayLevel=-1).ok()
    assert bodies(client.read_queue(f"%DLQ%{group}", count=1)) == ["work"]
    wait_until(lambda: cluster.namesrv.route(f"%DLQ%{group}"), "the route")


@pytest.mark.differs("Java fails without originTopic, which the C++ client never sends")
def test_the_group_limit_holds_when_the_request_names_none(client, group, failed):
    client.create_group(group, retryMaxTimes=0).ok()
    send_back(client, group, failed, originTopic=None, originMsgId=None, unitMode=None).ok()
    assert bodies(client.read_queue(f"%DLQ%{group}", count=1)) == ["work"]


def test_a_group_without_retry_queues_drops_what_is_sent_back(cluster, client, group, failed):
    client.create_group(group, retryQueueNums=0).ok()
    send_back(client, group, failed, delayLevel=-1).ok()
    assert client.max_offset(f"%DLQ%{group}") == 0


@pytest.mark.differs("Java picks the queues at random")
def test_retries_spread_over_the_retry_queues(client, group, failed):
    client.create_group(group, retryQueueNums=2).ok()
    for _ in range(4):
        send_back(client, group, failed, delayLevel=1).ok()
    for queue in (0, 1):
        assert len(client.read_queue(f"%RETRY%{group}", queue, count=2)) == 2


def test_a_plain_send_to_the_retry_topic_waits_or_dies(client, group):
    retry = f"%RETRY%{group}"
    for body, times in (("last chance", 2), ("exhausted", 3)):
        limits = {"reconsumeTimes": times, "maxReconsumeTimes": 2}
        client.send(retry, body, properties={"DELAY": 1, "TRAN_MSG": "false"}, **limits).ok()
    assert bodies(client.read_queue(f"%DLQ%{group}", count=1)) == ["exhausted"]
    assert bodies(client.read_queue(retry, count=1)) == ["last chance"]


def test_what_an_ordered_consumer_gives_up_on_dies_at_once(client, topic, group):
    assert lock(client, "one", group, topic, [0]) == [0]
    client.send(f"%RETRY%{group}", "stuck", properties={"DELAY": 1}, reconsumeTimes=1).ok()
    assert bodies(client.read_queue(f"%DLQ%{group}", count=1)) == ["stuck"]


def test_a_retry_is_no_new_timer_or_transaction(client, topic, group):
    spent = {"TIMER_DELAY_SEC": 3600, "TIMER_OUT_MS": 1000}
    client.send(topic, "once a timer", properties=spent).ok()
    send_half(client, topic, group, "once a half").end(client, 8).ok()
    for record in client.read_queue(topic, count=2):
        send_back(client, group, record, delayLevel=1).ok()
    assert len(client.read_queue(f"%RETRY%{group}", count=2)) == 2


@pytest.mark.differs("Java takes any bytes that look like a record, and any held message")
def test_only_the_offset_of_a_consumable_message_is_taken(client, topic, group, failed):
    record_bytes = client.call(Req.VIEW_MESSAGE_BY_ID, {"offset": failed.log_offset}).ok().body
    nested = log_offset(client.send(topic, record_bytes).ok()) + 88
    half = send_half(client, topic, group, "undecided")
    for offset in (-1, failed.log_offset + 1, nested, half.log_offset, 2**62):
        answer = send_back(client, group, failed, offset=offset, delayLevel=-1)
        assert answer.code == Resp.SYSTEM_ERROR, offset
    assert client.max_offset(f"%DLQ%{group}") == 0
    half.end(client, 12).ok()


def test_a_queue_has_one_owner_in_each_group(client, topic, group):
    assert lock(client, "one", group, topic, [0, 1]) == [0, 1]
    assert lock(client, "two", group, topic, [1, 2]) == [2]
    assert lock(client, "one", group, topic, [0, 1, 2]) == [0, 1]
    assert lock(client, "two", f"other_{group}", topic, [0]) == [0]

    unlock(client, "two", group, topic, [0])
    assert lock(client, "two", group, topic, [0]) == []
    unlock(client, "one", group, topic, [0])
    assert lock(client, "two", group, topic, [0, 1]) == [0]


def test_a_lock_outlives_its_connection(cluster, client, topic, group):
    with cluster.broker.connect() as first:
        assert lock(first, "one", group, topic, [0]) == [0]
    assert lock(client, "two", group, topic, [0]) == []


@pytest.mark.differs("Java's lease is a system property")
def test_a_lock_ends_with_its_lease(servers, group):
    client = servers.broker(queueLockLeaseMs=200).connect()
    assert lock(client, "one", group, "orders", [0]) == [0]
    wait_until(lambda: lock(client, "two", group, "orders", [0]), "the lease to end")


@pytest.mark.differs("Java answers 1, or grants the lock")
@pytest.mark.parametrize(
    ("body", "named"),
    [
        ("{", "JSON"),
        ({"consumerGroup": "g", "mqSet": []}, "clientId"),
        ({"clientId": "c", "consumerGroup": "g" * 256}, "consumerGroup"),
        ({"clientId": "c", "consumerGroup": "g", "mqSet": [{"topic": "t"}]}, "queueId"),
        ({"clientId": "c", "consumerGroup": "g", "mqSet": [{"queueId": 0}]}, "topic"),
    ],
)
def test_a_malformed_lock_request_is_named(client, body, named):
    for code in (Req.LOCK_BATCH_MQ, Req.UNLOCK_BATCH_MQ):
        answer = client.call(code, body=body)
        assert (answer.code, named in answer.remark) == (Resp.INVALID_PARAMETER, True), answer
