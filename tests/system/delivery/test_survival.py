"""Held messages through restarts, crashes and the expiry of their files."""

import json
import os
import shutil
import struct
import time

import pytest

from harness import Req, Resp, parse_json, unique, wait_until
from harness.delivery import (
    COMMIT,
    ROLLBACK,
    Half,
    bodies,
    lock,
    now_ms,
    recall,
    send_half,
    send_halves,
    send_timer,
    unlock,
)

pytestmark = pytest.mark.differs("Java repeats or loses held messages in most of these cases")

TOPIC = "held"
QUICK = {
    "messageDelayLevel": "1s 3s",
    "recallMessageEnable": True,
    "transactionTimeOut": 100,
    "transactionCheckInterval": 200,
    "transactionCheckMax": 10_000,
}


def start(servers, **settings):
    broker = servers.broker(**QUICK | settings)
    broker.connect().create_topic(TOPIC).ok()
    return broker, broker.connect()


def drain(client, after_ms=0):
    """What queue 0 holds once all that is due by `after_ms` has been delivered."""
    marks = client.max_offset(TOPIC, 3)
    client.send(TOPIC, "mark", 3, {"DELAY": 1}).ok()
    send_timer(client, TOPIC, "mark", max(after_ms, now_ms() + 1000) + 1, queue=3)
    client.read_queue(TOPIC, 3, count=marks + 2)
    return bodies(client.read_queue(TOPIC))


def first_checks(client, group, count):
    """The first `count` checks, which are one sweep if that many transactions are open."""
    client.heartbeat(unique("client"), producers=[group]).ok()
    return [client.next_request(Req.CHECK_TRANSACTION_STATE) for _ in range(count)]


def test_a_clean_stop_amid_deliveries_repeats_nothing(servers):
    broker, client = start(servers)
    due_ms = now_ms() + 1000
    texts = [f"{kind}{number}" for kind in ("level", "timer") for number in range(3000)]
    client.send_all(TOPIC, texts[:3000], properties={"DELAY": 1})
    client.send_all(TOPIC, texts[3000:], properties={"TIMER_DELIVER_MS": due_ms})
    client.pull(TOPIC, hold_ms=20_000).ok()
    client = broker.restart().connect()
    assert sorted(drain(client)) == sorted(texts)


def test_a_kill_loses_no_delay_or_timer_and_revives_no_recalled_one(servers):
    broker, client = start(servers, messageDelayLevel="1s 5s")
    due_ms = now_ms() + 5000
    client.send(TOPIC, "level", properties={"DELAY": 2}).ok()
    send_timer(client, TOPIC, "timer", due_ms)
    recall(client, TOPIC, send_timer(client, TOPIC, "recalled", due_ms)["recallHandle"]).ok()
    broker.kill()
    client = broker.start().connect()
    records = client.read_queue(TOPIC, count=2)
    assert all(record.store_ms >= due_ms for record in records)
    assert set(drain(client)) == {"level", "timer"}


def test_recorded_progress_holds_through_a_kill_and_is_told_to_slaves(servers):
    broker, client = start(servers)
    client.send(TOPIC, "level", properties={"DELAY": 1}).ok()
    due_ms = now_ms() + 500
    client.send(TOPIC, "timer", properties={"TIMER_DELAY_MS": 500}).ok()
    wait_until(lambda: client.call(45).ok().json()["offsetTable"] == {"1": 1}, "delay progress")

    def timer_is_done():
        body = client.call(60).ok().body
        next_slot_ms, _, filed, master_filed = struct.unpack(">4q", body[:32])
        first_pending, done_ms = struct.unpack(">2q", body[64:])
        assert next_slot_ms <= done_ms <= now_ms()
        return (filed, master_filed, first_pending) == (1, 1, 1) and done_ms >= due_ms

    wait_until(timer_is_done, "timer progress")
    assert json.loads(client.call(61).ok().body)["timingCount"] == {}
    broker.kill()
    assert sorted(drain(broker.start().connect())) == ["level", "timer"]


@pytest.mark.parametrize("damage", ["no folder", "bad ledger", "bad cache"])
def test_timers_are_rebuilt_from_the_log(servers, damage):
    broker, client = start(servers)
    client.send(TOPIC, "fired", properties={"TIMER_DELAY_MS": 100}).ok()
    client.read_queue(TOPIC, count=1)
    due_ms = now_ms() + 1500
    send_timer(client, TOPIC, "pending", due_ms)
    broker.stop()
    if damage == "no folder":
        shutil.rmtree(broker.store / "timers")
    else:
        path = broker.store / "timers" / ("pending" if damage == "bad ledger" else "due1-0")
        path.write_bytes(bytes(byte ^ 0x10 for byte in path.read_bytes()))
    assert drain(broker.start().connect(), due_ms) == ["fired", "pending"]


def test_verdicts_stay_final_and_open_transactions_open_through_a_kill(servers, group):
    broker, client = start(servers)
    done, undone, _open = send_halves(client, TOPIC, group, ["done", "undone", "open"])
    done.end(client, COMMIT).ok()
    undone.end(client, ROLLBACK).ok()
    broker.kill()
    client = broker.start().connect()
    for half in (done, undone):
        half.end(client, COMMIT).ok()
    checks = first_checks(client, group, 2)
    assert [check.records[0].body for check in checks] == [b"open", b"open"]
    Half.checked_by(checks[0]).end(client, COMMIT, fromTransactionCheck=True).ok()
    assert bodies(client.read_queue(TOPIC)) == ["done", "open"]


@pytest.mark.parametrize("flush", ["ASYNC_FLUSH", "SYNC_FLUSH"])
def test_kills_amid_commits_deliver_each_transaction_once(servers, group, flush):
    broker, client = start(servers, flushDiskType=flush, transactionCheckInterval=60_000)
    texts = [f"{number:04}" for number in range(3000)]
    halves = send_halves(client, TOPIC, group, texts)
    for share in (1, 2, 3):
        verdicts = [half.verdict(client, COMMIT) for half in halves[: share * 1000]]
        client.write(b"".join(frame.encode() for frame in verdicts))
        client.answer(verdicts[-900])
        broker.kill()
        client = broker.start().connect()
    for answer in client.pipeline([half.verdict(client, COMMIT) for half in halves]):
        answer.ok()
    assert sorted(bodies(client.read_queue(TOPIC))) == texts


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_a_queue_keeps_its_owner_through_a_restart(servers, group, ending):
    broker, client = start(servers, queueLockLeaseMs=3_600_000)
    assert lock(client, 'one "é"', group, TOPIC, [0, 1]) == [0, 1]
    unlock(client, 'one "é"', group, TOPIC, [1])
    saved = broker.store / "config/queueLocks.json"
    wait_until(lambda: saved.exists() and len(json.loads(saved.read_text())["locks"]) == 1)
    getattr(broker, ending)()
    client = broker.start().connect()
    assert lock(client, "two", group, TOPIC, [0, 1]) == [1]
    assert lock(client, 'one "é"', group, TOPIC, [0, 1]) == [0]

    broker.stop()
    saved.write_text("{")
    assert lock(broker.start().connect(), "two", group, TOPIC, [0]) == [0]
    assert "queueLocks.json" in broker.log


def expire_all_but_the_newest_file(broker, client):
    client.send_all(TOPIC, ["x" * 30_000] * 8, queue=1)
    limit = client.read_queue(TOPIC, 1, offset=client.max_offset(TOPIC, 1) - 1)[0].log_offset
    old = [
        path for path in (broker.store / "commitlog").iterdir() if int(path.name) < limit - 65536
    ]
    assert old

    def are_gone():
        for path in old:
            try:
                os.utime(path, (time.time() - 7200,) * 2)
            except FileNotFoundError:
                continue
        return not any(path.exists() for path in old)

    wait_until(are_gone, "the old files to expire")


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_held_messages_outlive_their_file(servers, group, ending):
    every_hour = ";".join(f"{hour:02}" for hour in range(24))
    retention = {"fileReservedTime": 1, "deleteWhen": every_hour, "cleanResourceInterval": 50}
    levels = {"messageDelayLevel": "1s 5s", "mappedFileSizeCommitLog": 65536}
    broker, client = start(servers, **retention, **levels)
    due_ms = now_ms() + 5000
    client.send(TOPIC, "level", properties={"DELAY": 2}).ok()
    send_timer(client, TOPIC, "timer", due_ms)
    recall(client, TOPIC, send_timer(client, TOPIC, "recalled", due_ms)["recallHandle"]).ok()
    told, asked = (send_half(client, TOPIC, group, text) for text in ("told", "asked"))
    for _ in range(2):
        expire_all_but_the_newest_file(broker, client)
    if now_ms() >= due_ms:
        pytest.skip("the machine stalled, so the deliveries may have expired too")
    getattr(broker, ending)()
    client = broker.start().connect()

    assert told.end(client, COMMIT, msgId="other", transactionId="other").code != 0
    told.end(client, COMMIT).ok()
    told.end(client, COMMIT)
    checks = first_checks(client, group, 2)
    assert [check["msgId"] for check in checks] == [asked.id] * 2
    Half.checked_by(checks[0]).end(client, COMMIT, fromTransactionCheck=True).ok()
    records = client.read_queue(TOPIC, count=4)
    assert all(r.store_ms >= due_ms for r in records if r.body in (b"level", b"timer"))
    assert sorted(drain(client)) == ["asked", "level", "timer", "told"]


def test_progress_beyond_a_cut_log_skips_no_new_message(servers):
    broker, client = start(servers)
    client.send(TOPIC, "lost", properties={"DELAY": 1}).ok()
    client.send(TOPIC, "lost", properties={"TIMER_DELAY_MS": 100}).ok()
    client.read_queue(TOPIC, count=2)
    broker.stop()
    saved = (broker.store / "config/delayOffset.json").read_text()
    assert parse_json(saved)["offsetTable"] == {"1": 1}
    for path in broker.store.iterdir():
        if path.name not in ("config", "timers", "timerlog"):
            shutil.rmtree(path) if path.is_dir() else path.unlink()

    client = broker.start().connect()
    client.send(TOPIC, "level", properties={"DELAY": 1}).ok()
    send_timer(client, TOPIC, "timer", now_ms() + 1000)
    assert sorted(drain(client)) == ["level", "timer"]


def change_settings(client, **settings):
    lines = "".join(f"{key}={value}\n" for key, value in settings.items())
    client.call(Req.UPDATE_BROKER_CONFIG, body=lines).ok()


def test_deliveries_wait_for_a_full_disk(servers, group):
    broker, client = start(servers, cleanFileForciblyEnable=False, cleanResourceInterval=20)
    client.send(TOPIC, "level", properties={"DELAY": 2}).ok()
    send_timer(client, TOPIC, "timer", now_ms() + 3000)
    half = send_half(client, TOPIC, group, "commit")
    change_settings(client, diskSpaceWarningLevelRatio=0)
    wait_until(lambda: client.send(TOPIC, "probe", 1).code == Resp.SERVICE_NOT_AVAILABLE)
    if client.max_offset(TOPIC):
        pytest.skip("the machine stalled until they were due")
    verdict = client.post(half.verdict(client, COMMIT))
    for kind in ("delays", "timers", "transactions"):
        broker.wait_for_log(f"{kind} are on hold")
    assert client.max_offset(TOPIC) == 0

    change_settings(client, diskSpaceWarningLevelRatio=100)
    client.answer(verdict).ok()
    assert sorted(drain(client)) == ["commit", "level", "timer"]


def test_a_lowered_size_limit_drops_no_held_message(servers, group):
    _, client = start(servers)
    half = send_half(client, TOPIC, group, "x" * 5000)
    change_settings(client, maxMessageSize=1000)
    half.end(client, COMMIT).ok()
    assert client.max_offset(TOPIC) == 1
