"""One interface to the official clients, each kept running as a process that obeys commands.

Commands and reports are lines of words with tabs between. A MESSAGE is four words: key, tag,
the value of the property "note", and the body in hex.

    producer NAME NAMESRV OPTION              Java's options: LZ4, ZSTD, binary, vip
    send NAME MODE TOPIC MESSAGE...           sync, async, oneway, batch, insist (until acked)
    push|lite NAME NAMESRV GROUP TOPIC TAGS   starts a consumer
    pull NAME NAMESRV GROUP TOPIC TAGS        reads every queue to its end
    stop NAME

    acked KEY QUEUE_OFFSET
    failed KEY REASON
    received NAME MESSAGE
    done [ERROR]                              ends each command
"""

import random
from collections.abc import Iterable
from typing import NamedTuple

from harness.process import Process
from harness.programs import Programs
from harness.records import Record
from harness.waiting import unique, wait_until

CLIENTS = ("java-5.5.0", "java-4.9.8", "go", "cpp")

# Longer than two of the 30 s timers that the Go and C++ clients offer no setting for.
CLIENT_DEADLINE_S = 120


class Message(NamedTuple):
    key: str
    tag: str
    note: str
    body: bytes

    @classmethod
    def stored_in(cls, record: Record) -> "Message":
        key, tag, note = (record.properties.get(name, "") for name in ("KEYS", "TAGS", "note"))
        return cls(key.strip(), tag, note, record.body)

    @property
    def properties(self) -> dict[str, str]:
        return {"KEYS": self.key, "TAGS": self.tag, "note": self.note}


def make_messages(count: int, size: int = 100, tags: str = "ABC") -> list[Message]:
    """Distinct messages. No body holds a NUL, at which the C++ client's interface would cut it."""
    series = unique("key")
    alphabet = bytes(random.sample(range(1, 256), 16))
    return [
        Message(
            f"{series}_{index:04}",
            tags[index % len(tags)],
            f'{index} "é\\订单"',
            bytes(random.choices(alphabet, k=size + index)),
        )
        for index in range(count)
    ]


class Driver:
    def __init__(self, programs: Programs, client: str):
        language, _, version = client.partition("-")
        if language == "java":
            program = programs.java("Driver.java", version)
        else:
            program = programs.go("driver") if language == "go" else programs.cpp("driver.py")
        self.client = client
        self.process: Process = program.start()
        self._running: list[str] = []
        self._commands = 0
        self._reports: dict[str, list[list[str]]] = {}

    def producer(self, namesrv: str, option: str = "") -> str:
        """Starts a producer and returns its name."""
        name = unique("producer")
        self._obey("producer", name, namesrv, option)
        self._running.append(name)
        return name

    def consumer(self, kind: str, namesrv: str, group: str, topic: str, tags: str = "*") -> str:
        """Starts a push or lite consumer, or runs a pull consumer, and returns its name."""
        name = unique("consumer")
        self._obey(kind, name, namesrv, group, topic, tags)
        if kind != "pull":
            self._running.append(name)
        return name

    def post(self, producer: str, mode: str, topic: str, messages: Iterable[Message]) -> None:
        """Starts sending; `finish` waits for the end."""
        words = [word for message in messages for word in (*message[:3], message.body.hex())]
        self._command("send", producer, mode, topic, *words)

    def send(self, producer: str, mode: str, topic: str, messages: list[Message]) -> None:
        """Asserts that each message is acknowledged once, unless the mode is oneway."""
        self.post(producer, mode, topic, messages)
        self.finish()
        assert not self.failures(messages)
        if mode != "oneway":
            assert sorted(key for key, _ in self.acks(messages)) == sorted(m.key for m in messages)

    def acks(self, messages: Iterable[Message]) -> list[tuple[str, int]]:
        """The key and queue offset of each acknowledgement for these messages."""
        keys = {message.key for message in messages}
        return [(key, int(offset)) for key, offset in self._read("acked") if key in keys]

    def failures(self, messages: Iterable[Message]) -> list[list[str]]:
        keys = {message.key for message in messages}
        return [report for report in self._read("failed") if report[0] in keys]

    def received(self, consumer: str) -> list[Message]:
        """What the consumer has been given so far, sorted, with any repeats."""
        return sorted(
            Message(key, tag, note, bytes.fromhex(body))
            for name, key, tag, note, body in self._read("received")
            if name == consumer
        )

    def wait_for(self, consumer: str, messages: Iterable[Message]) -> None:
        keys = {message.key for message in messages}

        def has_all() -> bool:
            missing = keys - {message.key for message in self.received(consumer)}
            assert not missing, f"{len(missing)} of {len(keys)} are missing"
            return True

        wait_until(has_all, f"the {self.client} consumer", CLIENT_DEADLINE_S)

    def stop(self, name: str) -> None:
        self._running.remove(name)
        self._obey("stop", name)

    def stop_all(self) -> None:
        for name in list(self._running):
            self.stop(name)

    def finish(self) -> None:
        """Waits until all commands have ended, and asserts that none failed."""
        wait_until(
            lambda: len(self._read("done")) == self._commands,
            f"the {self.client} client",
            CLIENT_DEADLINE_S,
        )
        self._commands = 0
        errors = [error for report in self._reports.pop("done", []) for error in report]
        assert not errors, f"the {self.client} client failed"

    def _command(self, *words: str) -> None:
        self._commands += 1
        self.process.write_line("\t".join(words))

    def _obey(self, *words: str) -> None:
        self._command(*words)
        self.finish()

    def _read(self, kind: str) -> list[list[str]]:
        if self.process.status is not None:
            raise ChildProcessError(f"the {self.client} client exited with {self.process.status}")
        for line in self.process.take_lines():
            first, *rest = line.split("\t")
            self._reports.setdefault(first, []).append(rest)
        return self._reports.get(kind, [])
