"""Delay levels, timers and recalls."""

import base64

import pytest

from harness import Resp, wait_until
from harness.delivery import bodies, now_ms, recall, send_timer


def test_each_level_waits_its_delay(client, topic):
    for body, level in (("slow", 2), ("never", 99), ("quick", 1), ("plain", 0)):
        answer = client.send(topic, body, 1, {"DELAY": level, "TAGS": "A"}).ok()
        assert answer.int("queueId") == 1
    records = sorted(client.read_queue(topic, 1, count=3, expression="A"), key=lambda r: r.body)
    assert bodies(records) == ["plain", "quick", "slow"]
    for record, delay_ms in zip(records, (0, 1000, 2000), strict=True):
        assert record.store_ms >= record.born_ms + delay_ms
    assert records[2].properties["REAL_TOPIC"] == topic


def test_a_level_keeps_its_order_over_many_batches(client, topic):
    texts = [str(number) for number in range(700)]
    answers = client.send_all(topic, texts, properties={"DELAY": 1})
    held_order = sorted(texts, key=lambda text: answers[int(text)].int("queueOffset"))
    assert bodies(client.read_queue(topic, count=len(texts))) == held_order


@pytest.mark.parametrize(
    ("name", "value"), [("TIMER_DELAY_SEC", 1), ("TIMER_DELAY_MS", 1000), ("TIMER_DELIVER_MS", 0)]
)
def test_a_timer_is_never_early(client, topic, name, value):
    due_ms = now_ms() + 1000
    client.send(topic, "later", 2, {name: value or due_ms, "TAGS": "A", "own": "kept"}).ok()
    (record,) = client.read_queue(topic, 2, count=1, expression="A")
    assert record.store_ms >= due_ms
    assert record.properties["own"] == "kept"
    if value:  # A fixed time may have passed before the broker saw it.
        assert {"TIMER_OUT_MS", "TIMER_DEQUEUE_MS"} <= record.properties.keys()
    assert "TIMER_DUE_MS" not in record.properties


@pytest.mark.differs("Java fires a whole second's timers in any order")
def test_timers_fire_in_the_order_of_their_milliseconds(client, topic):
    start_ms = now_ms() + 1000
    steps = [(step * 37) % 100 for step in range(100)]
    requests = [
        client.send_request(topic, str(step), 0, {"TIMER_DELIVER_MS": start_ms + step})
        for step in steps
    ]
    held = ["recallHandle" in answer.ok().fields for answer in client.pipeline(requests)]
    records = client.read_queue(topic, count=len(steps))
    assert all(record.store_ms >= start_ms + int(record.body) for record in records)
    if all(held):  # Unless the machine stalled for the whole second.
        assert bodies(records) == [str(step) for step in range(100)]


def test_a_time_in_the_past_is_delivered_at_once(client, topic):
    answer = send_timer(client, topic, "now", now_ms() - 5)
    assert answer.int("queueOffset") == 0
    assert bodies(client.read_queue(topic, count=1)) == ["now"]


def test_a_level_overrides_a_timer(client, topic):
    client.send(topic, "level", properties={"DELAY": 1, "TIMER_DELAY_SEC": 3600}).ok()
    assert "TIMER_DELAY_SEC" not in client.read_queue(topic, count=1)[0].properties


@pytest.mark.parametrize(
    "properties",
    [
        {"TIMER_DELAY_SEC": "soon"},
        {"TIMER_DELAY_SEC": 3 * 86400 + 5},
        {"TIMER_DELIVER_MS": 2**63 - 1},
        pytest.param({"TIMER_DELAY_SEC": 2**62}, marks=pytest.mark.differs("Java overflows")),
        pytest.param({"DELAY": "x"}, marks=pytest.mark.differs("Java answers 1")),
        pytest.param(
            {"DELAY": 1, "big": "x" * 32500}, marks=pytest.mark.differs("Java needs less reserve")
        ),
    ],
    ids=lambda properties: "-".join(f"{name}={str(v)[:8]}" for name, v in properties.items()),
)
def test_an_impossible_time_is_illegal(client, topic, properties):
    assert client.send(topic, "x", properties=properties).code == Resp.MESSAGE_ILLEGAL


@pytest.mark.parametrize("holder", [{"DELAY": 1}, {"TIMER_DELAY_MS": 300}], ids=str)
def test_a_client_cannot_steer_a_delivery(cluster, client, topic, holder):
    other = cluster.create_topic()
    steering = {"REAL_TOPIC": other, "REAL_QID": 3, "TIMER_DUE_MS": 1}
    client.send(topic, "mine", properties=holder | steering).ok()
    assert bodies(client.read_queue(topic, count=1)) == ["mine"]
    assert client.max_offset(other, 3) == 0


def test_a_recalled_timer_never_fires(client, topic):
    due_ms = now_ms() + 5000
    recalled = send_timer(client, topic, "recalled", due_ms)
    send_timer(client, topic, "kept", due_ms)
    for _ in range(2):
        answer = recall(client, topic, recalled["recallHandle"]).ok()
        assert answer["msgId"] == recalled["transactionId"]
    last = send_timer(client, topic, "last", due_ms + 1000)

    assert bodies(client.read_queue(topic, count=2)) == ["kept", "last"]
    assert recall(client, topic, last["recallHandle"]).code == Resp.ILLEGAL_OPERATION


def test_a_wrong_handle_recalls_nothing(cluster, client, topic):
    def handle(text):
        return base64.urlsafe_b64encode(text.encode()).decode()

    due_ms = now_ms() + 60_000
    recall(client, topic, handle(f"v1 {topic} broker-a {due_ms} ID")).ok()
    for wrong in (
        "!!!!",
        "A" * 5000,
        handle(f"v2 {topic} broker-a {due_ms} ID"),
        handle(f"v1 {topic} broker-a {due_ms}"),
        handle(f"v1 other broker-a {due_ms} ID"),
        handle(f"v1 {topic} broker-b {due_ms} ID"),
        handle(f"v1 {topic} broker-a {2**62} ID"),
    ):
        assert recall(client, topic, wrong).code == Resp.ILLEGAL_OPERATION, wrong[:60]


@pytest.mark.differs("maxPendingTimers is ours")
def test_settings_refuse_recalls_timers_and_transactions(servers):
    broker = servers.broker(maxPendingTimers=1, rejectTransactionMessage=True)
    client, timer = broker.connect(), {"TIMER_DELAY_SEC": 600}
    handle = client.send("limited", "x", properties=timer).ok()["recallHandle"]
    assert recall(client, "limited", handle).code == Resp.NO_PERMISSION
    half = {"TRAN_MSG": "true", "PGROUP": "g"}
    assert client.send("limited", "x", properties=half).code == Resp.NO_PERMISSION
    wait_until(lambda: "maxPendingTimers" in client.send("limited", "x", properties=timer).remark)

    client = broker.restart(timerWheelEnable=False).connect()
    assert "timerWheelEnable" in client.send("limited", "x", properties=timer).remark
