"""Half messages, verdicts and checks."""

import dataclasses

import pytest

from harness import Req, Resp, unique
from harness.delivery import (
    CHECK_LIMIT_TOPIC,
    COMMIT,
    ROLLBACK,
    UNKNOWN,
    Half,
    bodies,
    log_offset,
    now_ms,
    send_half,
    send_halves,
)

# Keeps the quick checks of the shared broker away.
PATIENT = {"CHECK_IMMUNITY_TIME_IN_SECONDS": 600}


def producer_of(cluster, group):
    producer = cluster.broker.connect()
    producer.heartbeat(unique("client"), producers=[group]).ok()
    return producer


def test_only_a_commit_makes_a_half_message_visible(client, topic, group):
    texts = ["committed", "rolled back", "open", "last"]
    halves = send_halves(client, topic, group, texts, PATIENT | {"TAGS": "A"})
    assert client.max_offset(topic) == 0
    halves[0].end(client, COMMIT).ok()
    halves[1].end(client, ROLLBACK).ok()
    client.post(halves[2].verdict(client, UNKNOWN))
    halves[3].end(client, COMMIT).ok()

    first, last = client.read_queue(topic, count=2, expression="A")
    assert bodies([first, last]) == ["committed", "last"]
    assert (first.sys_flag & 0xC, first.half_offset) == (COMMIT, halves[0].log_offset)
    assert first.properties["UNIQ_KEY"] == halves[0].id
    assert "REAL_TOPIC" not in first.properties


@pytest.mark.differs("Java delivers every commit")
def test_the_first_verdict_is_final(client, topic, group):
    twice, undone, last = send_halves(client, topic, group, ["twice", "undone", "last"], PATIENT)
    verdicts = [(twice, COMMIT), (undone, ROLLBACK), (twice, COMMIT), (undone, COMMIT)]
    for answer in client.pipeline([half.verdict(client, how) for half, how in verdicts]):
        answer.ok()
    for half, how in (*verdicts, (twice, ROLLBACK), (last, COMMIT)):
        half.end(client, how).ok()
    assert bodies(client.read_queue(topic, count=2)) == ["twice", "last"]


def test_many_one_way_commits_all_arrive(client, topic, group):
    texts = [f"{number:04}" for number in range(600)]
    verdicts = [
        h.verdict(client, COMMIT) for h in send_halves(client, topic, group, texts, PATIENT)
    ]
    client.write(b"".join(dataclasses.replace(frame, flag=2).encode() for frame in verdicts))
    assert sorted(bodies(client.read_queue(topic, count=len(texts)))) == texts


def test_a_live_producer_of_the_group_is_asked(cluster, client, topic, group):
    producer, stranger = producer_of(cluster, group), producer_of(cluster, unique("group"))
    half = send_half(client, topic, group, "asked")
    check = producer.next_request(Req.CHECK_TRANSACTION_STATE)
    (record,) = check.records
    assert (record.topic, record.body, check["transactionId"]) == (topic, b"asked", half.id)
    assert record.properties["TRANSACTION_CHECK_TIMES"] == "1"
    Half.checked_by(check).end(producer, COMMIT, fromTransactionCheck=True).ok()
    assert bodies(client.read_queue(topic, count=1))[0] == "asked"
    stranger.max_offset(topic)
    assert not stranger.requests


@pytest.mark.differs("Java checks settled transactions again until their op record is written")
def test_a_settled_transaction_is_never_checked(cluster, client, topic, group):
    producer = producer_of(cluster, group)
    for decision in (COMMIT, ROLLBACK):
        send_half(client, topic, group, "settled").end(client, decision).ok()
    producer.max_offset(topic)
    producer.requests.clear()  # Only a stalled machine leaves any.
    send_half(client, topic, group, "open")
    for times in ("1", "2"):
        (record,) = producer.next_request(Req.CHECK_TRANSACTION_STATE).records
        assert (record.body, record.properties["TRANSACTION_CHECK_TIMES"]) == (b"open", times)


@pytest.mark.differs("Java would deliver the late commit")
def test_after_the_last_check_it_goes_to_the_limit_topic(servers, group):
    cluster = servers.cluster(
        transactionTimeOut=0, transactionCheckInterval=50, transactionCheckMax=3
    )
    client, topic = cluster.broker.connect(), cluster.create_topic()
    producer = producer_of(cluster, group)
    half = send_half(client, topic, group, "abandoned")
    (record,) = client.read_queue(CHECK_LIMIT_TOPIC, count=1)
    assert (record.properties["UNIQ_KEY"], record.properties["REAL_TOPIC"]) == (half.id, topic)
    half.end(producer, COMMIT).ok()
    assert len(producer.requests) == 3
    assert client.max_offset(topic) == 0


@pytest.mark.differs("Java does not check it while other immune half messages are open")
def test_immunity_postpones_the_check_and_then_only_a_check_counts(cluster, client, topic, group):
    producer = producer_of(cluster, group)
    sent_ms = now_ms()
    half = send_half(client, topic, group, "immune", CHECK_IMMUNITY_TIME_IN_SECONDS=1)
    check = producer.next_request(Req.CHECK_TRANSACTION_STATE)
    assert now_ms() >= sent_ms + 1000
    late = half.verdict(producer, ROLLBACK)
    asked = Half.checked_by(check).verdict(producer, COMMIT, fromTransactionCheck=True)
    codes = [answer.code for answer in producer.pipeline([late, asked])]
    assert codes == [Resp.ILLEGAL_OPERATION, Resp.SUCCESS]
    assert bodies(client.read_queue(topic, count=1))[0] == "immune"


@pytest.mark.differs("Java commits any record whose properties fit")
def test_a_verdict_for_anything_but_that_half_message_is_refused(client, topic, group):
    half = send_half(client, topic, group, "real", **PATIENT)
    plain = client.send(topic, "plain", 1, {"PGROUP": group}).ok()
    record_bytes = client.call(Req.VIEW_MESSAGE_BY_ID, {"offset": half.log_offset}).ok().body
    nested = log_offset(client.send(topic, record_bytes, 1).ok()) + 88
    for wrong in (
        {"producerGroup": "others"},
        {"tranStateTableOffset": half.queue_offset + 1},
        {"commitLogOffset": half.log_offset + 1},
        {"commitLogOffset": -1},
        {"commitLogOffset": nested},
        {"commitLogOffset": log_offset(plain), "tranStateTableOffset": 0},
    ):
        assert half.end(client, COMMIT, **wrong).code == Resp.SYSTEM_ERROR, wrong
    assert half.end(client, 4).code == Resp.INVALID_PARAMETER
    assert client.max_offset(topic) == 0
    half.end(client, COMMIT).ok()
    assert bodies(client.read_queue(topic, count=1)) == ["real"]


@pytest.mark.differs("Java accepts both, and loses them")
@pytest.mark.parametrize("properties", [{"PGROUP": "g", "TIMER_DELAY_SEC": 5}, {}], ids=str)
def test_a_half_message_that_could_never_be_delivered_is_illegal(client, topic, properties):
    answer = client.send(topic, "x", properties={"TRAN_MSG": "true"} | properties, sysFlag=4)
    assert answer.code == Resp.MESSAGE_ILLEGAL
