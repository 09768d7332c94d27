"""What is measured, and the ratio to the peer that each figure aims at."""

from dataclasses import dataclass
from typing import Literal

from benchmark.measures import (
    Measure,
    client_program,
    load,
    nats_sends,
    paced_across_expiry,
    slave_catch_up,
    start_up,
)
from benchmark.side import Setup

JAVA_SERVERS = "Java 5.5.0"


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
    measure: Measure
    figures: list[Figure]  # The first one tells when Java is warm.
    extra: bool = False  # Left out of the default run.
    warms_java: bool = True
    warms_first: bool = False  # Takes part in the JVM's first minute.
    keeps_store: bool = False
    rounds_max: int | None = None  # For rounds that take many seconds.
    peer: str | None = JAVA_SERVERS
    peer_measure: Measure | None = None  # Runs beside our servers, for a peer of another kind.


COLD = Setup("cold")
DEFAULT = Setup("default")
SYNC_FLUSH = Setup("sync-flush", {"flushDiskType": "SYNC_FLUSH"})
# Without the two counts, Java's SYNC_MASTER does not wait for its slave.
PAIR = Setup(
    "pair",
    {"brokerRole": "SYNC_MASTER", "totalReplicas": 2, "inSyncReplicas": 2},
    slave_settings={"brokerRole": "SLAVE", "brokerId": 1},
)
PROVIDER = "org.apache.rocketmq.auth.{}.provider.Local{}MetadataProvider"
SIGNED = Setup(
    "signed",
    {
        "authenticationEnabled": True,
        "authorizationEnabled": True,
        "initAuthenticationUser": '{"username":"benchmark","password":"benchmark-secret"}',
    },
    java_settings={
        "authenticationMetadataProvider": PROVIDER.format("authentication", "Authentication"),
        "authorizationMetadataProvider": PROVIDER.format("authorization", "Authorization"),
        # For the unsigned request that makes it expire its log.
        "authenticationWhitelist": 25,
        "authorizationWhitelist": 25,
    },
    load_flags="--accessKey benchmark --secretKey benchmark-secret",
)
OURS_ALONE = Setup("ours-alone")

BACKLOG = "send -t backlog --count 100000 -d 1m"


def rate(target: float | None = None) -> Figure:
    return Figure("rate", "rate", "/s", target)


def cpu(target: float | None = None) -> Figure:
    return Figure("brokerCpuMs", "broker CPU a message", "ms", target)


PIPELINED = load("send -c 4 -w 64", 1_000_000)
SINGLE = load("send -c 1 -w 1", 150_000)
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
            Figure("liveMib", "memory, against Java's live objects", "MiB"),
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
        "senders", "64 synchronous senders", DEFAULT, load("send -c 64 -w 1", 400_000), [rate(5)]
    ),
    Workload(
        "tls",
        "Pipelined sends over TLS",
        DEFAULT,
        load("send --tls -Dtls.client.authServer=false", 1_000_000),
        [rate(5)],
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
        load(RECEIPT, 100_000),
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
        "Receipt beside 10,000 parked connections",
        DEFAULT,
        load(f"{RECEIPT} --idle 10000", 100_000),
        [Figure("receiptP50Ms", "median", "ms"), Figure("receiptP99Ms", "p99", "ms")],
        extra=True,
    ),
    Workload(
        "paced",
        "20,000/s across a roll-over and an expiry",
        DEFAULT,
        paced_across_expiry,
        [Figure("p50Ms", "median", "ms"), Figure("p999Ms", "p99.9", "ms")],
        extra=True,
        warms_java=False,
        rounds_max=1,
    ),
    *(
        Workload(
            f"java-{action}",
            f"The official Java {title}",
            DEFAULT,
            client_program("java", action, 400_000),
            [rate(), cpu()],
            extra=True,
            warms_java=False,
            rounds_max=1,
        )
        for action, title in [("send", "producer"), ("consume", "push consumer")]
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
    Workload("signed", "Pipelined sends with access control", SIGNED, PIPELINED, [rate(5)]),
    Workload("pair", "SYNC_MASTER, pipelined", PAIR, load("send", 500_000), [rate(4)]),
    Workload("pair-single", "SYNC_MASTER, one sender", PAIR, SINGLE, [rate(4)], warms_first=True),
    Workload(
        "catch-up",
        "A wiped slave copies the log",
        PAIR,
        slave_catch_up,
        [Figure("rate", "rate", "MB/s")],
        extra=True,
        peer=None,  # Java's copies only the last file.
    ),
    *(
        Workload(
            f"librmq-{action}",
            f"librmq, {title}",
            OURS_ALONE,
            client_program("librmq", action, 1_000_000),
            [rate(3), Figure("clientMib", "peak memory", "MiB", 10)],
            extra=True,
            peer="Java client 5.5.0",
            peer_measure=client_program("java", action, 1_000_000),
            rounds_max=2,
            keeps_store=action == "consume",
        )
        for action, title in [("send", "asynchronous sends"), ("consume", "push consumer")]
    ),
    *(
        Workload(
            name,
            title,
            OURS_ALONE,
            ours,
            [rate(), cpu()],
            extra=True,
            peer="NATS JetStream",
            peer_measure=theirs,
        )
        for name, title, ours, theirs in [
            ("nats", "Pipelined sends", PIPELINED, nats_sends(4, 64)),
            ("nats-single", "One synchronous sender", SINGLE, nats_sends(1, 1)),
        ]
    ),
]
