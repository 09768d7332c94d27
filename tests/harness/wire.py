"""Frames and connections of the remoting protocol.

A connection has no thread: it reads while a test waits on it, and keeps what arrives for later.
"""

import json
import select
import socket
import struct
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

from harness.dialect import parse_json
from harness.records import Record, decode_records
from harness.waiting import DEADLINE_S

T = TypeVar("T")
Fields = Mapping[str, object]
Body = bytes | str | Mapping[str, Any]

FLAG_ANSWER = 1
FLAG_ONEWAY = 2
LANGUAGES = "JAVA CPP DOTNET PYTHON DELPHI ERLANG RUBY OTHER HTTP GO PHP OMS RUST NODE_JS".split()


@dataclass
class Frame:
    """A request or an answer. `frame["name"]` is a field, and `frame.int("name")` a number."""

    code: int
    fields: dict[str, Any] = field(default_factory=dict)
    body: bytes = b""
    remark: str = ""
    opaque: int = 0
    flag: int = 0
    language: str = "JAVA"
    version: int = 513
    binary: bool = False
    raw_header: bytes = field(default=b"", repr=False, compare=False)

    def __getitem__(self, name: str) -> Any:
        assert name in self.fields, f"no field {name} in {self}"
        return self.fields[name]

    def __repr__(self) -> str:
        body = f"{self.body[:200]!r}{'...' * (len(self.body) > 200)}"
        return f"Frame(code={self.code}, remark={self.remark!r}, fields={self.fields}, body={body})"

    def ok(self) -> Self:
        """Asserts that this answer is a success."""
        __tracebackhide__ = True
        assert self.code == 0, f"request failed: {self}"
        return self

    def json(self) -> Any:
        return parse_json(self.body)

    @property
    def records(self) -> list[Record]:
        return decode_records(self.body)

    def encode(self) -> bytes:
        header = self._binary_header() if self.binary else self._json_header()
        return pack_frame(header, self.body, codec=self.binary)

    def _json_header(self) -> bytes:
        header = {key: getattr(self, key) for key in ("code", "flag", "language", "opaque")}
        header |= {"version": self.version, "extFields": self.fields}
        if self.remark:
            header["remark"] = self.remark
        return compact_json(header)

    def _binary_header(self) -> bytes:
        def counted(layout: str, data: bytes) -> bytes:
            return struct.pack(layout, len(data)) + data

        language = LANGUAGES.index(self.language)
        fixed = struct.pack(">hBhii", self.code, language, self.version, self.opaque, self.flag)
        pairs = b"".join(
            counted(">H", name.encode()) + counted(">I", str(value).encode())
            for name, value in self.fields.items()
        )
        return fixed + counted(">I", self.remark.encode()) + counted(">I", pairs)

    def int(self, name: str) -> int:
        return int(self[name])


def compact_json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False).encode()


def pack_frame(header: bytes, body: bytes = b"", codec: int = 0) -> bytes:
    """Puts the length prefix on any header, well-formed or not."""
    prefix = struct.pack(">II", 4 + len(header) + len(body), codec << 24 | len(header))
    return prefix + header + body


def decode_frame(data: bytes) -> Frame:
    """Decodes one frame from which the four bytes of length have been taken."""
    end = 4 + int.from_bytes(data[1:4], "big")
    header = data[4:end]
    frame = _decode_binary_header(header) if data[0] == 1 else _decode_json_header(header)
    frame.raw_header, frame.body = header, data[end:]
    return frame


def _decode_json_header(header: bytes) -> Frame:
    members = json.loads(header)
    known = ("code", "remark", "opaque", "flag", "language", "version")
    given = {key: members[key] for key in known if key in members}
    return Frame(fields=members.get("extFields") or {}, **given)


def _decode_binary_header(header: bytes) -> Frame:
    def split(data: bytes, width: int) -> tuple[bytes, bytes]:
        end = width + int.from_bytes(data[:width], "big")
        return data[width:end], data[end:]

    code, language, version, opaque, flag = struct.unpack_from(">hBhii", header)
    remark, rest = split(header[13:], 4)
    pairs, _ = split(rest, 4)
    fields = {}
    while pairs:
        name, pairs = split(pairs, 2)
        value, pairs = split(pairs, 4)
        fields[name.decode()] = value.decode()
    language = LANGUAGES[language]
    return Frame(code, fields, b"", remark.decode(), opaque, flag, language, version, binary=True)


def _field_texts(fields: Fields | None) -> dict[str, str]:
    return {
        name: str(value).lower() if isinstance(value, bool) else str(value)
        for name, value in (fields or {}).items()
        if value is not None
    }


def _body_bytes(body: Body) -> bytes:
    if isinstance(body, bytes):
        return body
    return body.encode() if isinstance(body, str) else compact_json(body)


class Connection:
    """One end of a connection. Field values are sent as text, and a None is left out."""

    def __init__(
        self,
        peer: str | socket.socket,
        binary: bool = False,
        language: str = "JAVA",
        version: int = 513,
    ):
        if isinstance(peer, str):
            host, _, port = peer.rpartition(":")
            peer = socket.create_connection((host.strip("[]"), int(port)), DEADLINE_S)
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        peer.setblocking(False)
        self.socket = peer
        self.binary, self.language, self.version = binary, language, version
        self.answers: dict[int, Frame] = {}  # Arrived and not yet claimed, by opaque.
        self.requests: list[Frame] = []  # Arrived and not yet claimed, oldest first.
        self._input = bytearray()
        self._peer_closed = False
        self._last_opaque = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.socket.close()

    def request(self, code: int, fields: Fields | None = None, body: Body = b"") -> Frame:
        """Builds a request with the next opaque, without sending it."""
        self._last_opaque += 1
        frame = Frame(int(code), _field_texts(fields), _body_bytes(body), opaque=self._last_opaque)
        frame.binary, frame.language, frame.version = self.binary, self.language, self.version
        return frame

    def call(self, code: int, fields: Fields | None = None, body: Body = b"") -> Frame:
        return self.exchange(self.request(code, fields, body))

    def oneway(self, code: int, fields: Fields | None = None, body: Body = b"") -> None:
        frame = self.request(code, fields, body)
        frame.flag = FLAG_ONEWAY
        self.post(frame)

    def exchange(self, request: Frame) -> Frame:
        return self.answer(self.post(request))

    def pipeline(self, requests: list[Frame]) -> list[Frame]:
        """Sends all in one write, and returns their answers in the same order."""
        self.write(b"".join(request.encode() for request in requests))
        return [self.answer(request) for request in requests]

    def post(self, frame: Frame) -> Frame:
        """Sends without waiting, and returns the frame for `answer`."""
        self.write(frame.encode())
        return frame

    def answer(self, request: Frame, timeout: float = DEADLINE_S) -> Frame:
        what = f"the answer to request {request.code}"
        return self._read_until(lambda: self.answers.pop(request.opaque, None), what, timeout)

    def is_answered(self, request: Frame, within: float = 0.0) -> bool:
        """For showing that a request is held. `answer` still returns what arrives."""
        try:
            return self._read_until(lambda: request.opaque in self.answers, "an answer", within)
        except TimeoutError:
            return False

    def next_request(self, code: int | None = None, timeout: float = DEADLINE_S) -> Frame:
        """Takes the oldest request from the peer that has this code, or any."""

        def take() -> Frame | None:
            for index, frame in enumerate(self.requests):
                if code in (None, frame.code):
                    return self.requests.pop(index)
            return None

        return self._read_until(take, f"request {code or ''} from the peer", timeout)

    def reply(
        self,
        request: Frame,
        code: int = 0,
        fields: Fields | None = None,
        body: Body = b"",
        remark: str = "",
    ) -> None:
        texts, data = _field_texts(fields), _body_bytes(body)
        self.post(Frame(int(code), texts, data, remark, request.opaque, FLAG_ANSWER))

    def wait_closed(self, timeout: float = DEADLINE_S) -> None:
        self._read_until(lambda: self._peer_closed, "the peer to close", timeout)

    def write(self, data: bytes) -> None:
        """Sends any bytes. It reads meanwhile, since a peer may push back until we do."""
        rest = memoryview(data)
        while rest:
            events = self._poll(select.POLLOUT | (0 if self._peer_closed else select.POLLIN))
            if not events:
                raise TimeoutError(f"the peer took no byte for {DEADLINE_S:g} s")
            if events & select.POLLIN:
                self._receive()
            if events & ~select.POLLIN:
                rest = rest[self.socket.send(rest) :]

    def _poll(self, events: int, timeout: float = DEADLINE_S) -> int:
        poller = select.poll()
        poller.register(self.socket, events)
        return sum(ready for _, ready in poller.poll(max(timeout, 0) * 1000))

    def _read_until(self, take: Callable[[], T | None], what: str, timeout: float) -> T:
        __tracebackhide__ = True
        deadline = time.monotonic() + timeout
        while not (result := take()):
            if self._peer_closed:
                raise ConnectionError(f"the peer closed while we waited for {what}")
            if not self._poll(select.POLLIN, deadline - time.monotonic()):
                raise TimeoutError(f"waited {timeout:g} s for {what}")
            self._receive()
        return result

    def _receive(self) -> None:
        try:
            data = self.socket.recv(1 << 18)
        except ConnectionResetError:
            data = b""
        self._peer_closed = not data
        self._input += data
        while len(self._input) >= (end := 4 + int.from_bytes(self._input[:4], "big")):
            frame = decode_frame(bytes(self._input[4:end]))
            del self._input[:end]
            if frame.flag & FLAG_ANSWER:
                assert frame.opaque not in self.answers, f"a request was answered twice: {frame}"
                self.answers[frame.opaque] = frame
            else:
                self.requests.append(frame)


class Listener:
    """A loopback port on which a test plays a server. Left alone, it is a server that hangs."""

    def __init__(self, port: int = 0):
        self._socket = socket.create_server(("127.0.0.1", port))
        self._accepted: list[Connection] = []
        self.address = f"127.0.0.1:{self._socket.getsockname()[1]}"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def accept(self, timeout: float = DEADLINE_S) -> Connection:
        self._socket.settimeout(timeout)
        self._accepted.append(Connection(self._socket.accept()[0]))
        return self._accepted[-1]

    def close(self) -> None:
        self._socket.close()
        for connection in self._accepted:
            connection.close()
