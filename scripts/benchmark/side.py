"""One side of the comparison: a name server and its brokers, ours or Java's."""

import json
import os
import re
import shutil
import signal
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from benchmark.usage import (
    MIB,
    anonymous_mib,
    cpu_seconds,
    cpu_seconds_once_quiet,
    disk_mib,
    stolen_seconds,
)
from harness import Broker, Process, Req, Resp, Servers, binary, run, wait_until
from harness.servers import JAVA_BROKER, JAVA_START_S, SMALL_STORE

Sample = dict[str, float]

LOG_FILE_MIB = 256
SLAVE_LINK_S = 60
# Java's cleaner first runs a minute after the start.
JAVA_FIRST_CLEAN_S = 61
# The collector settings of RocketMQ's own runbroker.sh. Its AlwaysPreTouch is left out, as it
# would count against Java in start time and in memory.
JAVA_OPTIONS = (
    "-XX:G1HeapRegionSize=16m -XX:G1ReservePercent=25 -XX:InitiatingHeapOccupancyPercent=30 "
    "-XX:SoftRefLRUPolicyMSPerMB=0 -XX:MaxDirectMemorySize=15g"
)
EVERY_HOUR = ";".join(f"{hour:02}" for hour in range(24))

# The test harness shrinks the store's files; None restores each default.
SETTINGS: dict[str, object] = dict.fromkeys(SMALL_STORE) | {
    "brokerName": "broker-a",
    "mappedFileSizeCommitLog": LOG_FILE_MIB * MIB,
    "enablePropertyFilter": True,
    "deleteWhen": EVERY_HOUR,
    "cleanResourceInterval": 500,
}
JAVA_SETTINGS: dict[str, object] = JAVA_BROKER | {
    "mappedFileSizeTimerLog": None,
    "deleteCommitLogFilesInterval": 0,
    "deleteConsumeQueueFilesInterval": 0,
}


@dataclass(frozen=True, eq=False)
class Setup:
    """Settings that need brokers of their own."""

    name: str
    settings: Mapping[str, object] = field(default_factory=dict)
    java_settings: Mapping[str, object] = field(default_factory=dict)
    slave_settings: Mapping[str, object] | None = None
    load_flags: str = ""


class Side:
    def __init__(self, name: str, folder: Path, setup: Setup, java_heap: str):
        self.name, self.folder, self.setup, self.java_heap = name, folder, setup, java_heap
        self.is_java = name == "java"
        self.servers = Servers(folder, self.is_java)
        self.namesrv = self.servers.namesrv(start=False)
        self.namesrv.env = {"ROCKETMQ_HEAP": "1g", "JAVA_OPT_EXT": ""}
        self.broker = self._new_broker(setup.settings)
        self.brokers = [self.broker]
        if setup.slave_settings is not None:
            self.brokers.append(self._new_broker({**setup.settings, **setup.slave_settings}))
        self.prepared: set[str] = set()
        self.written_mib: dict[str, float] = {}  # By the latest round with these arguments.
        self._started = 0.0

    def _new_broker(self, settings: Mapping[str, object]) -> Broker:
        broker = self.servers.broker(self.namesrv, start=False)
        broker.settings |= SETTINGS | dict(settings)
        if self.is_java:
            broker.settings |= JAVA_SETTINGS | dict(self.setup.java_settings)
        broker.env = {"ROCKETMQ_HEAP": self.java_heap, "JAVA_OPT_EXT": JAVA_OPTIONS}
        return broker

    def start(self) -> None:
        self.namesrv.start()
        self._start_brokers()

    def _start_brokers(self) -> None:
        for broker in self.brokers:
            broker.start()
        self._started = time.monotonic()
        deadline = self._started + SLAVE_LINK_S
        while (first := run(self.load_command("send -t ready --count 1"), status=None)).returncode:
            # A master refuses sends until its slave has found it.
            may_wait = len(self.brokers) > 1 and "a send got code" in first.stderr
            assert may_wait and time.monotonic() < deadline, (
                f"the first send to {self.name} ended with status {first.returncode}: "
                f"{first.stderr}{self.broker.process.report()}"
            )
            time.sleep(0.05)

    def close(self) -> None:
        """Nothing that the stores hold is wanted, so no time goes on a clean stop."""
        for process in self.servers.processes():
            process.kill()
        shutil.rmtree(self.folder, ignore_errors=True)

    def wipe(self, broker: Broker) -> None:
        broker.kill()
        shutil.rmtree(broker.store)
        self.prepared.clear()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Keeps this side's timers and background threads off the cores."""
        for process in self.servers.processes():
            process.signal(signal.SIGSTOP)
        try:
            yield
        finally:
            for process in self.servers.processes():
                process.signal(signal.SIGCONT)

    def load_command(self, arguments: str) -> list[object]:
        is_route = arguments.startswith("route")
        target = ["-n", self.namesrv.address] if is_route else ["-b", self.broker.address]
        flags = f"{arguments} {self.setup.load_flags} --json --timeout 60s".split()
        return [binary("rmq-admin"), "bench", *flags, *target]

    def observe(self, command: list[object], env: Mapping[str, str] | None = None) -> Sample:
        """Runs a program that ends with a line of JSON, and adds what it cost the servers."""
        pids = [broker.process.pid for broker in self.brokers]
        cpu_before, memory = sum(map(cpu_seconds, pids)), 0.0
        stolen_before = stolen_seconds()
        program = Process("load", command, self.folder, env)
        try:
            while program.status is None:
                memory = max(memory, anonymous_mib(pids[0]))
                time.sleep(0.1)
        finally:
            program.kill()
        stolen_s = stolen_seconds() - stolen_before
        for broker in self.brokers:
            broker.check_health()
        assert program.status == 0, f"against {self.name}: {program.report()}"
        sample: Sample = json.loads(program.lines[-1])
        cpu_s = cpu_seconds_once_quiet(pids) - cpu_before
        return sample | {"brokerCpuS": cpu_s, "memoryMib": memory, "stolenS": stolen_s}

    def stored_mib(self) -> float:
        return sum(disk_mib(broker.store / "commitlog") for broker in self.brokers)

    @property
    def can_trim(self) -> bool:
        return not self.is_java or time.monotonic() - self._started > JAVA_FIRST_CLEAN_S

    def trim(self) -> None:
        """Drops old messages once they take much room, and writes out the rest."""
        if self.can_trim and disk_mib(self.broker.store / "commitlog") > 3 * LOG_FILE_MIB:
            if self.is_java:
                self._expire_logs()
            else:
                for broker in self.brokers:
                    self.wipe(broker)
                self._start_brokers()
        os.sync()

    @contextmanager
    def expiring(self) -> Iterator[None]:
        """Meanwhile, the brokers delete each log file as soon as it is full."""

        def keep_for(hours: int) -> None:
            for broker in self.brokers:
                with broker.connect() as client:
                    client.call(Req.UPDATE_BROKER_CONFIG, body=f"fileReservedTime={hours}").ok()

        self.prepared.clear()
        keep_for(0)
        try:
            yield
        finally:
            keep_for(72)

    def _expire_logs(self) -> None:
        """For Java, where a restart would throw away the compiler's work."""
        logs = [broker.store / "commitlog" for broker in self.brokers]
        with self.expiring():
            wait_until(
                lambda: all(disk_mib(log) <= 1.1 * LOG_FILE_MIB for log in logs),
                "Java to delete its old log files",
            )

    def seconds_to_first_send(self) -> float:
        """From starting the broker on an empty store to the answer to a send to a new topic."""
        self.wipe(self.broker)
        os.sync()
        began = time.monotonic()
        self.broker.launch()
        while (waited := time.monotonic() - began) < JAVA_START_S:
            try:
                with self.broker.connect() as client:
                    if client.send("first", b"x" * 1024).code == Resp.SUCCESS:
                        self._started = time.monotonic()
                        return self._started - began
            except ConnectionError:
                self.broker.check_health()
            time.sleep(0.0005 + waited / 100)
        raise AssertionError(f"{self.name} took no send:\n{self.broker.log}")

    def live_heap_mib(self) -> float:
        """For Java, what a full collection leaves. For us, still all anonymous memory."""
        pid = self.broker.process.pid
        if not self.is_java:
            return anonymous_mib(pid)
        histogram = run(["jcmd", pid, "GC.class_histogram"]).stdout
        found = re.search(r"^Total\s+\d+\s+(\d+)", histogram, re.M)
        assert found, histogram[-1000:]
        return int(found[1]) / MIB
