"""What is measured, and the ratio to Java that each figure aims at."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from benchmark.side import Sample, Setup, Side
from benchmark.usage import anonymous_mib, cpu_seconds_once_quiet


@dataclass(frozen=True)
class Effort:
    """A round ends after `seconds`, or after `scale` times its workload's count."""

    seconds: float
    scale: float

    def count(self, full: int) -> int:
        return max(1, round(full * self.scale))


@dataclass(frozen=True)
class Figure:
    key: str
    label: str
    unit: Literal["/s", "MB/s", "ms", "MiB"]
    target: float | None = None

    @property
    def more_is_better(self) -> bool:
        return self.unit.endswith("/s")


@dataclass(frozen=True)
class Workload:
    name: str
    title: str
    setup: Setup
    measure: Callable[[Side, Effort], Sample]
    figures: list[Figure]  # The first one tells when Java is warm.
    extra: bool = False  # Left out of the default run.
    warms_java: bool = True
    warms_first: bool = False  # Takes part in the JVM's first minute.
    keeps_store: bool = False


COLD = Setup("cold")
DEFAULT = Setup("default")
SYNC_FLUSH = Setup("sync-flush", {"flushDiskType": "SYNC_FLUSH"})
# Without the two counts, Java's SYNC_MASTER does not wait for its slave.
PAIR = Setup(
    "pair",
    {"brokerRole": "SYNC_MASTER", "totalReplicas": 2, "inSyncReplicas": 2},
    slave_settings={"brokerRole": "SLAVE", "brokerId": 1},
)

BACKLOG = "send -t backlog --count 100000 -d 1m"


def rate(target: float | None = None) -> Figure:
    return Figure("rate", "rate", "/s", target)


def cpu(target: float | None = None) -> Figure:
    return Figure("brokerCpuMs", "broker CPU a message", "ms", target)


def load(arguments: str, count: int, prepare: str = "") -> Callable[[Side, Effort], Sample]:
    """Rounds of `rmq-admin bench ARGUMENTS`. `prepare` runs first, once for each store."""

    def measure(side: Side, effort: Effort) -> Sample:
        if prepare and prepare not in side.prepared:
            side.observe(side.load_command(prepare))
            side.prepared.add(prepare)
        bounds = f"--count {effort.count(count)} -d {round(effort.seconds * 1000)}ms"
        sample = side.observe(side.load_command(f"{arguments} {bounds}"))
        return sample | {"brokerCpuMs": 1000 * sample["brokerCpuS"] / sample["count"]}

    return measure


def start_up(side: Side, _: Effort) -> Sample:
    start_ms = 1000 * side.seconds_to_first_send()
    pid = side.broker.process.pid
    time.sleep(0.5)
    cpu_seconds_once_quiet([pid])
    return {"startMs": start_ms, "memoryMib": anonymous_mib(pid), "liveMib": side.live_heap_mib()}


PIPELINED = load("send -c 4 -w 64", 1_000_000)
SINGLE = load("send -c 1 -w 1", 1_000_000)
RECEIPT = "deliver -t receipt -c 1 -w 2 --ahead 1"

WORKLOADS = [
    Workload(
        "start",
        "Start",
        COLD,
        start_up,
        [
            Figure("startMs", "time to first send", "ms", 50),
            Figure("memoryMib", "memory when idle", "MiB", 50),
            Figure("liveMib", "the same, against Java's live objects alone", "MiB"),
        ],
        warms_java=False,
    ),
    Workload(
        "pipelined",
        "Pipelined sends",
        DEFAULT,
        PIPELINED,
        [
            rate(15),
            cpu(25),
            Figure("p999Ms", "p99.9", "ms", 20),
            Figure("memoryMib", "memory", "MiB", 50),
        ],
    ),
    Workload(
        "single",
        "One synchronous sender",
        DEFAULT,
        SINGLE,
        [rate(8), Figure("p99Ms", "p99", "ms", 20)],
    ),
    Workload(
        "senders", "64 synchronous senders", DEFAULT, load("send -c 64 -w 1", 1_000_000), [rate(5)]
    ),
    Workload(
        "pull",
        "Pulls of 32 from a backlog",
        DEFAULT,
        load("pull -t backlog", 50_000_000, BACKLOG),
        [rate(4)],
        warms_first=True,
        keeps_store=True,
    ),
    Workload(
        "sql",
        "SQL-filtered pulls",
        DEFAULT,
        load("pull -t backlog --sql 1", 50_000_000, BACKLOG),
        [rate(3)],
        warms_first=True,
        keeps_store=True,
    ),
    Workload(
        "groups",
        "One topic read by 100 groups",
        DEFAULT,
        load("pull -t backlog -g 100 -c 100", 50_000_000, BACKLOG),
        [rate()],
        extra=True,
        keeps_store=True,
    ),
    Workload(
        "receipt",
        "Send to receipt",
        DEFAULT,
        load(RECEIPT, 1_000_000),
        [Figure("receiptP50Ms", "median", "ms", 8), Figure("receiptP99Ms", "p99", "ms", 15)],
        warms_first=True,
    ),
    Workload(
        "route",
        "Route queries",
        DEFAULT,
        load("route -t ready", 50_000_000),
        [rate(10)],
        warms_first=True,
    ),
    *(
        Workload(
            kind,
            f"{title}, send to delivery",
            DEFAULT,
            load(f"deliver -t {kind} -k {kind} {flags}", 400_000),
            [rate(3)],
        )
        # Java drops verdicts once 100,000 wait, so the transactions in flight are bounded.
        for kind, title, flags in [
            ("delay", "Delayed messages", ""),
            ("timer", "Timer messages", ""),
            ("transaction", "Transactions", "--ahead 4096"),
        ]
    ),
    Workload(
        "small", "128-byte bodies", DEFAULT, load("send -s 128", 3_000_000), [rate()], extra=True
    ),
    Workload(
        "large", "64 KiB bodies", DEFAULT, load("send -s 64K -w 16", 16_000), [rate()], extra=True
    ),
    Workload("huge", "4 MiB bodies", DEFAULT, load("send -s 4M -w 2", 250), [rate()], extra=True),
    Workload(
        "idle",
        "Send to receipt beside 10,000 parked connections",
        DEFAULT,
        load(f"{RECEIPT} --idle 10000", 1_000_000),
        [Figure("receiptP50Ms", "median", "ms"), Figure("receiptP99Ms", "p99", "ms")],
        extra=True,
    ),
    # Last in its setup: the queues stay, and would slow whatever came after.
    Workload(
        "queues",
        "Sends over 10,000 queues",
        DEFAULT,
        load("send -t wide -q 10000", 1_000_000, "send -t wide -q 10000 --count 10000 -d 5m"),
        [rate(10)],
    ),
    Workload("flush", "SYNC_FLUSH, pipelined", SYNC_FLUSH, PIPELINED, [rate(6)]),
    Workload(
        "flush-single", "SYNC_FLUSH, one sender", SYNC_FLUSH, SINGLE, [rate(2.5)], warms_first=True
    ),
    Workload("pair", "SYNC_MASTER, pipelined", PAIR, load("send", 500_000), [rate(4)]),
    Workload("pair-single", "SYNC_MASTER, one sender", PAIR, SINGLE, [rate(4)], warms_first=True),
]
