"""The official clients' features beyond plain messages, behind one set of commands.

A command is a verb and NAME=VALUE options, with tabs between. Each client has the options that
its library has.

    producer name namesrv [namespace] [traced] [transactional]
    consumer name namesrv group topic [namespace] [orderly] [broadcast] [sql] [retries]
             [replier: a producer's name]       fails on the body "poison"
    send     name topic body [key] [size] [queue] [level] [due_ms] [recalled]
    transact name topic body                    "commit" and "rollback" say so at once; at a
                                                check, any body that ends in "commit" commits
    request  name topic body
    find     name topic id|key|time_ms
    stop     name

It reports `done RESULT` or `failed REASON` for each, and `received NAME TOPIC RETRIES BODY`.
"""

from typing import NamedTuple

from harness.driver import CLIENT_DEADLINE_S
from harness.programs import Programs
from harness.waiting import unique, wait_until


class Received(NamedTuple):
    topic: str
    retries: int
    body: str


class Features:
    def __init__(self, programs: Programs, client: str):
        language, _, version = client.partition("-")
        if language == "java":
            program = programs.java("Features.java", version)
        else:
            program = programs.go("features") if language == "go" else programs.cpp("features.py")
        self.client = client
        self.process = program.start()
        self._running: list[str] = []
        self._results: list[list[str]] = []
        self._received: dict[str, list[Received]] = {}

    def do(self, verb: str, name: str, **options: object) -> str:
        """Asserts that the command succeeds, and returns its result."""
        words = [f"{key}={value}" for key, value in ({"name": name} | options).items()]
        self.process.write_line("\t".join([verb, *words]))
        wait_until(self._read, f"{verb} to end", CLIENT_DEADLINE_S)
        status, result = self._results.pop()
        assert status == "done", f"{self.client}: {verb}: {result}"
        return result

    def start(self, kind: str, namesrv: str, **options: object) -> str:
        """Starts a producer or a consumer, and returns its name."""
        name = unique(kind)
        self.do(kind, name, namesrv=namesrv, **options)
        self._running.append(name)
        return name

    def received(self, consumer: str, count: int = 0) -> list[Received]:
        """All that it has been given, in order, once that is at least `count`."""
        got = self._received.setdefault(consumer, [])

        def has_enough() -> bool:
            self._read()
            assert len(got) >= count, got
            return True

        wait_until(has_enough, f"{count} messages in {self.client}", CLIENT_DEADLINE_S)
        return list(got)

    def bodies(self, consumer: str, count: int = 0) -> list[str]:
        return [message.body for message in self.received(consumer, count)]

    def stop(self, name: str) -> None:
        self._running.remove(name)
        self.do("stop", name)

    def stop_all(self) -> None:
        for name in reversed(list(self._running)):
            self.stop(name)

    def _read(self) -> bool:
        """Whether a command has ended."""
        if self.process.status is not None:
            raise ChildProcessError(f"the {self.client} client exited with {self.process.status}")
        for line in self.process.take_lines():
            words = line.split("\t")
            if words[0] in ("done", "failed"):
                self._results.append(words)
            elif words[0] == "received":
                _, name, topic, retries, body = words
                self._received.setdefault(name, []).append(Received(topic, int(retries), body))
        return bool(self._results)
