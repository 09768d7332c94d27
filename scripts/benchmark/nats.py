"""The same sends to NATS JetStream with file storage, for a peer outside RocketMQ.

Frames are rendered once and acknowledgements only counted, so Python's cost is one read and one
write for a whole window.
"""

import json
import os
import select
import shutil
import socket
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from benchmark.side import Sample
from benchmark.usage import cpu_seconds, cpu_seconds_once_quiet
from harness import Process, free_port
from harness.ports import release_port

SUBJECTS = 8
BODY = b"x" * 1024
TIMEOUT_S = 60


class Link:
    def __init__(self, port: int, number: int):
        self.socket = socket.create_connection(("127.0.0.1", port), TIMEOUT_S)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._inbox, self._partial, self._sent = b"inbox.%d" % number, b"", 0
        self._frames = [self._frame(b"bench.%d" % each, BODY) for each in range(SUBJECTS)]
        self.socket.sendall(b'CONNECT {"verbose":false}\r\nSUB %s 1\r\n' % self._inbox)

    def _frame(self, subject: bytes, body: bytes) -> bytes:
        return b"PUB %s %s %d\r\n%s\r\n" % (subject, self._inbox, len(body), body)

    def _read_lines(self) -> bytes:
        received = self.socket.recv(1 << 16)
        assert received, "nats-server closed the connection"
        lines, _, self._partial = (self._partial + received).rpartition(b"\n")
        assert b'"error"' not in lines and b"-ERR" not in lines, lines[-300:]
        return lines

    def call(self, subject: bytes, request: Any) -> None:
        self.socket.sendall(self._frame(subject, json.dumps(request).encode()))
        while b"_response" not in self._read_lines():
            continue

    def publish(self, count: int) -> None:
        first, self._sent = self._sent, self._sent + count
        self.socket.sendall(b"".join(self._frames[i % SUBJECTS] for i in range(first, self._sent)))

    def read_acknowledgements(self) -> int:
        return self._read_lines().count(b'"seq"')


def publish_all(links: list[Link], window: int, count: int, seconds: float) -> Sample:
    by_descriptor = {link.socket.fileno(): link for link in links}
    poller = select.poll()
    began, sent, done = time.monotonic(), window * len(links), 0
    for link in links:
        poller.register(link.socket, select.POLLIN)
        link.publish(window)
    while done < sent:
        ready = poller.poll(TIMEOUT_S * 1000)
        assert ready, f"{sent - done} publishes had no answer"
        for descriptor, _ in ready:
            answered = by_descriptor[descriptor].read_acknowledgements()
            done += answered
            if sent < count and time.monotonic() - began < seconds:
                by_descriptor[descriptor].publish(answered)
                sent += answered
    return {"count": done, "rate": done / (time.monotonic() - began)}


def measure(folder: Path, connections: int, window: int, count: int, seconds: float) -> Sample:
    """One round on a new server and store."""
    program = shutil.which("nats-server", path=f"{os.environ['PATH']}:/usr/sbin")
    assert program, "nats-server is missing: install Debian's package of that name"
    port, store = free_port(), folder / "nats"
    with ExitStack() as stack:
        stack.callback(release_port, port)
        stack.callback(shutil.rmtree, store, ignore_errors=True)
        options = ["--addr", "127.0.0.1", "--port", port, "--jetstream", "--store_dir", store]
        server = Process("nats", [program, *options], folder)
        stack.callback(server.kill)
        server.wait_for("Server is ready")
        links = [Link(port, number) for number in range(connections)]
        for link in links:
            stack.callback(link.socket.close)
        stream = {"name": "bench", "subjects": ["bench.*"], "storage": "file"}
        links[0].call(b"$JS.API.STREAM.CREATE.bench", stream)
        cpu_before = cpu_seconds(server.pid)
        sample = publish_all(links, window, count, seconds)
        cpu_s = cpu_seconds_once_quiet([server.pid]) - cpu_before
        return sample | {"brokerCpuMs": 1000 * cpu_s / sample["count"]}
