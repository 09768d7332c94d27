"""Delays, timers and transactions that are pending while a store passes between us and Java."""

import pytest

from harness import Req, unique, wait_until
from harness.delivery import (
    COMMIT,
    ROLLBACK,
    Half,
    bodies,
    now_ms,
    recall,
    send_halves,
    send_timer,
)

pytestmark = pytest.mark.differs("needs both brokers")

TOPIC = "swapped"
DAY_MS = 86400 * 1000
JAVA_STOP_MS = 20_000
SETTINGS = {
    "recallMessageEnable": True,
    "mappedFileSizeTimerLog": 1024,  # Several files.
    "transactionTimeOut": 5000,  # Or Java may copy a half message whose verdict is on its way.
    "transactionCheckInterval": 1000,
    "transactionOpBatchInterval": 50,
    "transactionCheckMax": 1000,
}


def take_over(broker, java, levels):
    """Both brokers deliver a delayed message within the delay that its level has now."""
    broker.java, broker.clean_status = java, 143 if java else 0
    return broker.start(messageDelayLevel=levels).connect()


def deliver_some(client, name):
    texts = [f"{name} {kind}" for kind in ("level", "timer", "commit")]
    client.send(TOPIC, texts[0], properties={"DELAY": 1}).ok()
    send_timer(client, TOPIC, texts[1], now_ms() + 500)
    done, undone = send_halves(client, TOPIC, name, [texts[2], "undone"])
    done.end(client, COMMIT).ok()
    undone.end(client, ROLLBACK).ok()
    return texts


def leave_some(client, name, level, due_ms):
    timers = [f"{name} pending timer {number}" for number in range(40)]
    recall(client, TOPIC, send_timer(client, TOPIC, "recalled", due_ms)["recallHandle"]).ok()
    for number, text in enumerate(timers):
        send_timer(client, TOPIC, text, due_ms + number * 50)
    send_timer(client, TOPIC, "distant", now_ms() + 3 * DAY_MS - 1000)
    client.send(TOPIC, f"{name} pending level", properties={"DELAY": level}).ok()
    send_halves(client, TOPIC, name, [f"{name} open"])
    return [*timers, f"{name} pending level", f"{name} open"]


def answer_one_check(broker, group):
    with broker.connect() as producer:
        producer.heartbeat(unique("client"), producers=[group]).ok()
        check = producer.next_request(Req.CHECK_TRANSACTION_STATE)
        Half.checked_by(check).end(producer, COMMIT, fromTransactionCheck=True).ok()


def assert_delivered_once(client, expected):
    def read_all():
        records = client.read_queue(TOPIC)
        assert not set(expected) - set(bodies(records))
        return records

    records = wait_until(read_all, "the deliveries", 90)
    assert sorted(bodies(records)) == sorted(expected)
    assert all(r.store_ms >= int(r.properties.get("TIMER_DELIVER_MS", 0)) for r in records)


def test_each_is_delivered_once_in_both_directions(servers):
    broker = servers.broker(servers.namesrv(), start=False, **SETTINGS)
    client = take_over(broker, False, "1s 1h 1h")
    client.create_topic(TOPIC).ok()
    expected = deliver_some(client, "first")
    assert_delivered_once(client, expected)
    expected += leave_some(client, "first", 2, now_ms() + 8000)
    broker.stop()

    client = take_over(broker, True, "1s 1s 1h")
    answer_one_check(broker, "first")
    expected += deliver_some(client, "java")
    assert_delivered_once(client, expected)
    expected += leave_some(client, "java", 3, now_ms() + JAVA_STOP_MS)
    broker.stop()

    client = take_over(broker, False, "1s 1s 1s")
    answer_one_check(broker, "java")
    expected += deliver_some(client, "last")
    assert_delivered_once(client, expected)
    assert "took over" in broker.log
