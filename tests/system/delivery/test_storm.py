"""Seeded runs that mix every kind of held message with restarts, crashes and expiring files."""

import os
import random
import time
from collections import Counter
from contextlib import suppress

import pytest

from harness import Req, Resp, wait_until
from harness.delivery import COMMIT, ROLLBACK, Half, now_ms, recall, send_half, send_timer

TOPIC, GROUP = "storm", "producers"
SETTINGS = {
    "messageDelayLevel": "1s 2s",
    "recallMessageEnable": True,
    "transactionTimeOut": 0,
    "transactionCheckInterval": 100,
    "transactionCheckMax": 100_000,
    "mappedFileSizeCommitLog": 32768,
    "fileReservedTime": 1,
    "deleteWhen": ";".join(f"{hour:02}" for hour in range(24)),
    "cleanResourceInterval": 10,
}


class Storm:
    """A body is "KIND NUMBER NOT_BEFORE_MS"."""

    def __init__(self, broker, seed):
        self.broker, self.rng = broker, random.Random(seed)
        self.client = broker.connect()
        self.client.create_topic(TOPIC).ok()
        self.expected, self.seen = set(), Counter()
        self.open, self.offset, self.number = {}, 0, 0

    def text(self, kind, delay_ms=0):
        self.number += 1
        return f"{kind} {self.number} {now_ms() + delay_ms}"

    def send_one(self):
        kind = self.rng.choice(["level", "timer", "half"])
        if kind == "level":
            level = self.rng.choice([1, 2])
            text = self.text(kind, level * 1000)
            self.client.send(TOPIC, text, properties={"DELAY": level}).ok()
        elif kind == "timer":
            text = self.text(kind, self.rng.randrange(2500))
            handle = send_timer(self.client, TOPIC, text, int(text.split()[2])).fields.get(
                "recallHandle"
            )
            if handle and self.rng.random() < 0.3 and recall(self.client, TOPIC, handle).code == 0:
                return
        else:
            text = self.text(kind)
            self.open[text] = send_half(self.client, TOPIC, GROUP, text)
            return
        self.expected.add(text)

    def end_one(self):
        text = self.rng.choice(sorted(self.open))
        half, decision = self.open.pop(text), self.rng.choice([COMMIT, ROLLBACK])
        half.end(self.client, decision).ok()
        half.end(self.client, COMMIT)
        if decision == COMMIT:
            self.expected.add(text)

    def consume(self):
        """Returns the log offset below which everything has been consumed."""
        mark = int(self.client.send(TOPIC, "x" * 3000, 1).ok()["msgId"][-16:], 16)
        while (answer := self.client.pull(TOPIC, 0, self.offset)).code == Resp.SUCCESS:
            self.offset = answer.int("nextBeginOffset")
            for record in answer.records:
                self.seen[record.body.decode()] += 1
                assert record.store_ms >= int(record.body.split()[2])
        assert answer.code == Resp.PULL_NOT_FOUND, answer
        return mark

    def age_consumed_files(self):
        limit = self.consume() - SETTINGS["mappedFileSizeCommitLog"]
        for path in (self.broker.store / "commitlog").iterdir():
            if path.name.isdigit() and int(path.name) < limit:
                with suppress(FileNotFoundError):
                    os.utime(path, (time.time() - 7200,) * 2)

    def answer_checks(self):
        self.client.heartbeat("producer", producers=[GROUP]).ok()
        while self.open:
            check = self.client.next_request(Req.CHECK_TRANSACTION_STATE)
            text = check.records[0].body.decode()
            assert text in self.open or text in self.expected, "a settled one was checked"
            # A check's offsets go stale if the message is copied forward meanwhile.
            if Half.checked_by(check).end(self.client, COMMIT).code == 0 and text in self.open:
                self.open.pop(text).end(self.client, COMMIT)
                self.expected.add(text)


@pytest.mark.differs("Java loses held messages with their file")
@pytest.mark.parametrize("ending", ["stop", "kill"])
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 9))]
)
def test_nothing_is_lost_early_or_revived(servers, seed, ending):
    storm = Storm(servers.broker(**SETTINGS), seed)
    for _ in range(10):
        for _ in range(8):
            for _ in range(storm.rng.randrange(20)):
                storm.send_one()
            for _ in range(storm.rng.randrange(len(storm.open) // 4 + 1)):
                storm.end_one()
            storm.age_consumed_files()
            time.sleep(storm.rng.random() * 0.04)  # Varies where the ending falls.
        getattr(storm.broker, ending)()
        storm.client = storm.broker.start().connect()
    storm.answer_checks()
    last = storm.text("timer", 2600)
    send_timer(storm.client, TOPIC, last, int(last.split()[2]))
    storm.expected.add(last)

    def has_all():
        storm.consume()
        assert storm.seen.keys() == storm.expected
        return True

    wait_until(has_all, "the deliveries")
    assert storm.client.min_offset(TOPIC, 1) > 0
    repeated = [text for text, count in storm.seen.items() if count > 1]
    assert [text for text in repeated if ending == "stop" or text.startswith("half")] == []
