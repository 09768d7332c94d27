"""Masters, slaves and etcd for the tests of replication."""

import json
import os
import shutil
import socket
import ssl
import struct
import urllib.error
import urllib.request
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from harness.client import Client
from harness.ports import free_port, release_port
from harness.process import Process, run
from harness.servers import Broker, Namesrv, Servers
from harness.waiting import DEADLINE_S, wait_until

GET_BROKER_HA_STATUS, FAILOVER_STATUS, HAND_OVER = 907, 30001, 30002
GROUP_NAME = "broker-a"

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def ask(broker: Broker, code: int, **fields: object) -> Any:
    """The body of the answer, over a connection of its own."""
    with Client(broker.address) as client:
        return client.call(code, fields).ok().json()


def ha_status(broker: Broker) -> Any:
    return ask(broker, GET_BROKER_HA_STATUS)


def log_bytes(broker: Broker, end: int | None = None) -> dict[int, bytes]:
    """The commit log's files by their first offset, cut at `end`."""
    files = {int(path.name): path for path in (broker.store / "commitlog").glob("[0-9]*")}
    return {
        start: path.read_bytes()[: None if end is None else end - start]
        for start, path in files.items()
        if end is None or start < end
    }


def wait_for_copy(master: Broker, slave: Broker) -> None:
    """Waits until the slave's log is the master's, byte for byte."""

    def is_equal() -> bool:
        end = ha_status(master)["masterCommitLogMaxOffset"]
        status = ha_status(slave)["haClientRuntimeInfo"]
        assert status["maxOffset"] == end, (end, status)
        return log_bytes(slave, end) == log_bytes(master, end)

    wait_until(is_equal, f"{slave.name} to have the log of {master.name}", 2 * DEADLINE_S)


def add_slave(
    servers: Servers, namesrv: Namesrv, number: int = 1, start: bool = True, **settings: object
) -> Broker:
    role = {"brokerName": GROUP_NAME, "brokerRole": "SLAVE", "brokerId": number}
    return servers.broker(namesrv, start=start, **role | settings)


def wait_for_slaves(master: Broker, count: int = 1) -> None:
    wait_until(
        lambda: len(ha_status(master)["haConnectionInfo"]) == count,
        f"{count} slaves",
        2 * DEADLINE_S,
    )


def metrics_settings(broker: Broker) -> dict[str, object]:
    return {"metricsExporterType": "PROM", "metricsPromExporterPort": broker.port + 2}


def http_get(broker: Broker, path: str) -> tuple[int, str]:
    """From a broker that was started with `metrics_settings`."""
    try:
        with _direct.open(f"http://127.0.0.1:{broker.port + 2}{path}", timeout=DEADLINE_S) as got:
            return got.status, got.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


class SlowDisk:
    """Lets a test hold up the syncs of a broker's log. Make it before the broker starts."""

    def __init__(self, broker: Broker, folder: Path):
        self._hold, library = folder / "hold", folder / "sync_faults.so"
        source = Path(__file__).parents[1] / "system/store/sync_faults.c"
        run(["cc", "-D_GNU_SOURCE", "-shared", "-fPIC", "-o", library, source])
        asan = f"{os.environ.get('ASAN_OPTIONS', '')}:verify_asan_link_order=0"
        broker.env = {"LD_PRELOAD": str(library), "SYNC_FAULTS": str(folder), "ASAN_OPTIONS": asan}

    @contextmanager
    def hanging(self) -> Iterator[None]:
        self._hold.touch()
        try:
            yield
        finally:
            self._hold.unlink()


class RawSlave:
    """Speaks RocketMQ's stream to a master's haListenPort, as a Java slave does."""

    def __init__(self, master: Broker):
        self.socket = socket.create_connection(("127.0.0.1", master.port + 1), DEADLINE_S)
        self._input = self.socket.makefile("rb")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._input.close()
        self.socket.close()

    def report(self, offset: int) -> None:
        self.socket.sendall(struct.pack(">q", offset))

    def greet(self) -> None:
        """Answers a challenge as our slave does without haSecret: version, token, id, zeros."""
        self.socket.sendall(struct.pack(">qI3q48x", -2, 72, 1, 1, 1))

    def frame(self) -> tuple[int, bytes]:
        """The next frame that is no heartbeat."""
        while True:
            offset, length = struct.unpack(">qI", self._input.read(12))
            if length:
                return offset, self._input.read(length)

    def read_until_closed(self) -> bytes:
        try:
            return self._input.read()
        except ConnectionResetError:
            return b""


class Etcd:
    """One member. `peers` are the peer URLs of all by name, and `wrapper` runs the program."""

    def __init__(
        self,
        folder: Path,
        name: str = "etcd",
        host: str = "127.0.0.1",
        port: int = 0,
        peers: dict[str, str] | None = None,
        scheme: str = "http",
        flags: Sequence[object] = (),
        wrapper: Sequence[object] = (),
    ):
        self.name, self.folder = name, folder / name
        self._claimed = 0 if port else free_port()
        self.port = port or self._claimed
        self.url = f"{scheme}://{host}:{self.port}"
        peer = f"http://{host}:{self.port + 1}"
        cluster = ",".join(f"{each}={url}" for each, url in (peers or {name: peer}).items())
        self.command = [*wrapper, "etcd", "--name", name, "--data-dir", self.folder / "data"]
        self.command += ["--listen-client-urls", self.url, "--advertise-client-urls", self.url]
        self.command += ["--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer]
        self.command += ["--initial-cluster", cluster, "--logger", "zap", *flags]
        self.runs: list[Process] = []
        self.folder.mkdir(parents=True)

    @property
    def process(self) -> Process:
        return self.runs[-1]

    def launch(self) -> Self:
        name = f"{self.name}.{len(self.runs) + 1}"
        self.runs.append(Process(name, self.command, self.folder, {"GOMAXPROCS": "2"}))
        return self

    def start(self) -> Self:
        self.launch().process.wait_for("serving client traffic")
        return self

    def kill(self) -> None:
        self.process.kill()

    def wipe(self) -> None:
        shutil.rmtree(self.folder / "data", ignore_errors=True)

    def close(self) -> None:
        if self.runs:
            self.kill()
        self.wipe()
        if self._claimed:
            release_port(self._claimed)

    def call(self, path: str, body: object, tls: ssl.SSLContext | None = None) -> Any:
        opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls)
        )
        with opener.open(f"{self.url}/v3/{path}", json.dumps(body).encode(), DEADLINE_S) as got:
            return json.load(got)


def failover_status(broker: Broker) -> Any:
    return ask(broker, FAILOVER_STATUS)


def add_member(
    servers: Servers, namesrv: Namesrv, etcd: Etcd, start: bool = True, **settings: object
) -> Broker:
    group = {"brokerName": GROUP_NAME, "etcdEndpoints": etcd.url}
    return servers.broker(namesrv, start=start, **group | settings)


def wait_for_master(*members: Broker, in_sync: int = 0) -> Broker:
    """The one of `members` that serves, once `in_sync` are in its set: by default all of them."""

    def find() -> Broker | None:
        statuses = [failover_status(member) for member in members]
        term = max(status["term"] for status in statuses)  # A deposed master may not know yet.
        for member, status in zip(members, statuses, strict=True):
            count = sum(each["inSync"] for each in status["members"])
            if status["master"] and status["term"] == term and count == (in_sync or len(members)):
                return member
        return None

    return wait_until(find, "a master", 2 * DEADLINE_S)
