"""Name servers and brokers, ours or Java's, as real processes on loopback."""

import shutil
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

from harness.client import Client
from harness.ports import free_port, release_port
from harness.process import Process, assert_no_sanitizer_report, binary
from harness.programs import JAVA_ROCKETMQ, java_environment
from harness.waiting import DEADLINE_S, unique, wait_until

MIB = 1 << 20
JAVA_START_S = 180

SMALL_STORE = {
    "mappedFileSizeCommitLog": 8 * MIB,
    "mappedFileSizeConsumeQueue": 20 * 3000,
    "maxHashSlotNum": 1000,
    "maxIndexNum": 20000,
}
# Java sheds requests that wait 200 ms, which a loaded test machine easily causes.
JAVA_BROKER = {
    "brokerFastFailureEnable": False,
    "osPageCacheBusyTimeOutMills": 60000,
    "mappedFileSizeTimerLog": MIB,
}


class Server:
    """One daemon with its folder. `settings`, `args`, `env` and `wrapper` apply at each start."""

    role: str

    def __init__(self, name: str, folder: Path, java: bool):
        self.name, self.folder, self.java = name, folder, java
        self.clean_status = 143 if java else 0  # After SIGTERM.
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.settings: dict[str, object] = {"listenPort": self.port, "bindAddress": "127.0.0.1"}
        # A test's connection may wait minutes for a client to be downloaded and built.
        self.settings["serverChannelMaxIdleTimeSeconds"] = 3600
        self.settings_file = folder / f"{self.role}.conf"
        self.args: list[str] = []
        self.env: dict[str, str] = {}
        self.wrapper: list[str] = []  # A command that runs the daemon, such as prlimit.
        self.program: Path | None = None  # In place of ours from the build under test.
        self.runs: list[Process] = []
        self._should_run = False
        self._clients: list[Client] = []
        folder.mkdir(parents=True)

    @property
    def process(self) -> Process:
        return self.runs[-1]

    @property
    def log(self) -> str:
        """What the latest run has written."""
        return self.process.output + self.process.log

    def wait_for_log(self, pattern: str, timeout: float = DEADLINE_S) -> str:
        return self.process.wait_for(pattern, timeout).group()

    def connect(self, port_offset: int = 0, **options: Any) -> Client:
        """A new connection, closed when the server stops. Options are those of Connection."""
        self._clients.append(Client(f"127.0.0.1:{self.port + port_offset}", **options))
        return self._clients[-1]

    def launch(self, **settings: object) -> Self:
        """Starts the process without waiting for it. A setting of None is left out."""
        assert not self._should_run, f"{self.name} is already running"
        self.settings |= settings
        defaults = JAVA_BROKER if self.java and self.role == "broker" else {}
        self.settings_file.write_text(
            "".join(
                f"{key}={str(value).lower() if isinstance(value, bool) else value}\n"
                for key, value in (defaults | self.settings).items()
                if value is not None
            )
        )
        if self.java:
            program = [JAVA_ROCKETMQ, self.role]
            env = java_environment(self.folder) | {"ROCKETMQ_HEAP": "384m"}
        else:
            program, env = [self.program or binary(f"rmq-{self.role}")], {"HOME": str(self.folder)}
        command = [*self.wrapper, *program, "-c", self.settings_file, *self.args]
        name = f"{self.name}.{len(self.runs) + 1}"
        self.runs.append(Process(name, command, self.folder, env | self.env))
        self._should_run = True
        return self

    def wait_ready(self) -> Self:
        self.process.wait_for("boot success", JAVA_START_S if self.java else DEADLINE_S)
        return self

    def start(self, **settings: object) -> Self:
        return self.launch(**settings).wait_ready()

    def start_refused(self, **settings: object) -> str:
        """Asserts that the daemon exits with an error of its own, and returns its log."""
        status = self.launch(**settings).wait_exit()
        assert status > 0, f"{self.name} exited with {status}:\n{self.log}"
        return self.log

    def wait_exit(self) -> int:
        """For a daemon that is meant to end by itself."""
        status = self.process.wait(JAVA_START_S if self.java else DEADLINE_S)
        self._ended()
        return status

    def stop(self) -> None:
        """Sends SIGTERM and asserts a clean exit."""
        try:
            status = self.process.stop(JAVA_START_S if self.java else DEADLINE_S)
        finally:
            self._ended()
        assert status == self.clean_status, (
            f"{self.name} exited with {status}:\n{self.process.report()}"
        )

    def kill(self) -> None:
        """kill -9. Asserts that the daemon had not died already."""
        status = self.process.status
        self.process.kill()
        self._ended()
        assert status is None, f"{self.name} had exited with {status}:\n{self.process.report()}"

    def restart(self, **settings: object) -> Self:
        self.stop()
        return self.start(**settings)

    def check_health(self) -> None:
        if self._should_run:
            assert_no_sanitizer_report(self.name, self.process.log)
            status = self.process.status
            assert status is None, f"{self.name} exited with {status}:\n{self.process.report()}"

    def disconnect_all(self) -> None:
        while self._clients:
            self._clients.pop().close()

    def close(self) -> None:
        try:
            if self._should_run and self.java:
                self.kill()  # Its orderly stop takes seconds, and is not under test.
            elif self._should_run:
                self.stop()
        finally:
            release_port(self.port)

    def _ended(self) -> None:
        self._should_run = False
        self.disconnect_all()
        assert_no_sanitizer_report(self.name, self.process.log)


class Namesrv(Server):
    role = "namesrv"

    def __init__(self, name: str, folder: Path, java: bool):
        super().__init__(name, folder, java)
        self.settings["kvConfigPath"] = folder / "kvConfig.json"

    def route(self, topic: str) -> Any:
        """The topic's route, or None."""
        with Client(self.address) as client:
            return client.route(topic)

    def queues(self, topic: str) -> dict[str, Any]:
        """The route's queue data by broker name; empty if there is no route."""
        route = self.route(topic)
        return {data["brokerName"]: data for data in route["queueDatas"]} if route else {}


class Broker(Server):
    role = "broker"

    def __init__(self, name: str, folder: Path, java: bool):
        super().__init__(name, folder, java)
        self.store = folder / "store"
        self.settings |= SMALL_STORE | {
            "brokerName": name,
            "brokerIP1": "127.0.0.1",
            "brokerIP2": "127.0.0.1",
            "storePathRootDir": self.store,
        }

    def launch(self, **settings: object) -> Self:
        has_namesrv = (self.settings | settings).get("namesrvAddr") or "-n" in self.args
        assert has_namesrv or not self.java, "a Java broker needs a name server"
        if not has_namesrv:  # Its own name server must not take the usual port.
            self.settings.setdefault("embeddedNamesrvPort", self.port - 1)
        return super().launch(**settings)

    def close(self) -> None:
        try:
            super().close()
        finally:
            shutil.rmtree(self.store, ignore_errors=True)


@dataclass
class Cluster:
    namesrvs: list[Namesrv]
    brokers: list[Broker]

    @property
    def namesrv(self) -> Namesrv:
        return self.namesrvs[0]

    @property
    def broker(self) -> Broker:
        return self.brokers[0]

    @property
    def address(self) -> str:
        """The name server list, as clients take it."""
        return ";".join(namesrv.address for namesrv in self.namesrvs)

    def is_registered(self) -> bool:
        names = {broker.settings["brokerName"] for broker in self.brokers}
        for namesrv in self.namesrvs:
            with Client(namesrv.address) as client:
                if not names <= set(client.cluster_info()["brokerAddrTable"]):
                    return False
        return True

    def create_topic(self, topic: str = "", queues: int = 4, **fields: Any) -> str:
        """Creates a topic, by default a new one, on every broker, and waits for its route."""
        topic = topic or unique("topic")
        for broker in self.brokers:
            with Client(broker.address) as client:
                client.create_topic(topic, queues, **fields).ok()
        names = {broker.settings["brokerName"] for broker in self.brokers}
        wait_until(
            lambda: all(names <= set(namesrv.queues(topic)) for namesrv in self.namesrvs),
            f"the route of {topic}",
        )
        return topic


S = TypeVar("S", bound=Server)


class Servers:
    """Starts servers and ends them all. Keyword arguments are RocketMQ's settings."""

    def __init__(self, folder: Path, java: bool):
        self.folder, self.java = folder, java
        self.started: list[Server] = []

    def namesrv(self, start: bool = True, **settings: object) -> Namesrv:
        return self._add(Namesrv, "namesrv", start, settings)

    def broker(self, *namesrvs: Namesrv | str, start: bool = True, **settings: object) -> Broker:
        """Brokers are named broker-a, broker-b and so on."""
        addresses = ";".join(each if isinstance(each, str) else each.address for each in namesrvs)
        return self._add(Broker, "broker", start, {"namesrvAddr": addresses or None} | settings)

    def cluster(self, brokers: int = 1, namesrvs: int = 1, **broker_settings: object) -> Cluster:
        names = _start_together([self.namesrv(start=False) for _ in range(namesrvs)])
        members = [self.broker(*names, start=False, **broker_settings) for _ in range(brokers)]
        cluster = Cluster(names, _start_together(members))
        if self.java:  # It reports its start even if its first registration failed.
            wait_until(cluster.is_registered, "Java's brokers to register", JAVA_START_S)
        return cluster

    def processes(self) -> list[Process]:
        return [process for server in self.started for process in server.runs]

    def close(self) -> None:
        with ExitStack() as stack:
            for server in self.started:
                stack.callback(server.close)

    def _add(self, kind: type[S], role: str, start: bool, settings: dict[str, Any]) -> S:
        count = sum(isinstance(server, kind) for server in self.started)
        name = f"{role}-{chr(ord('a') + count)}"
        server = kind(name, self.folder / name, self.java)
        server.settings |= settings
        self.started.append(server)
        return server.start() if start else server


def _start_together(servers: Sequence[S]) -> list[S]:
    for server in servers:
        server.launch()
    return [server.wait_ready() for server in servers]
