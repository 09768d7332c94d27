"""The ways to run one round on one side."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from benchmark import nats
from benchmark.side import Sample, Side
from benchmark.usage import anonymous_mib, cpu_seconds_once_quiet, touch_and_free
from harness import ROOT, Req, binary, run, unique, wait_until
from harness.programs import JAVA_ROCKETMQ, compile_java, java_classpath, java_environment

QUEUES = 8
LIBRMQ_CLIENT = "tests/bench/client"


@dataclass(frozen=True)
class Effort:
    """A round ends after `seconds`, or after `scale` times its workload's count."""

    seconds: float
    scale: float
    warms_memory: bool

    def count(self, full: int) -> int:
        return max(1, round(full * self.scale))


Measure = Callable[[Side, Effort], Sample]


def prepare_once(side: Side, arguments: str) -> None:
    if arguments not in side.prepared:
        side.observe(side.load_command(arguments))
        side.prepared.add(arguments)


def with_cpu_each(sample: Sample, count: float) -> Sample:
    return sample | {"brokerCpuMs": 1000 * sample["brokerCpuS"] / count}


def load(arguments: str, count: int, prepare: str = "") -> Measure:
    """Rounds of `rmq-admin bench ARGUMENTS`. `prepare` runs first, once for each store."""

    def measure(side: Side, effort: Effort) -> Sample:
        if prepare:
            prepare_once(side, prepare)
        bounds = f"--count {effort.count(count)} -d {round(effort.seconds * 1000)}ms"
        if effort.warms_memory and not arguments.startswith(("pull", "route")):
            first_guess_mib = min(effort.count(count) / 800, 800)
            touch_and_free(1.25 * side.written_mib.get(arguments, first_guess_mib))
        before_mib = side.stored_mib()
        sample = side.observe(side.load_command(f"{arguments} {bounds}"))
        side.written_mib[arguments] = max(side.stored_mib() - before_mib, 64)
        return with_cpu_each(sample, sample["count"])

    return measure


def start_up(side: Side, _: Effort) -> Sample:
    start_ms = 1000 * side.seconds_to_first_send()
    pid = side.broker.process.pid
    time.sleep(0.5)
    cpu_seconds_once_quiet([pid])
    return {"startMs": start_ms, "memoryMib": anonymous_mib(pid), "liveMib": side.live_heap_mib()}


def paced_across_expiry(side: Side, effort: Effort) -> Sample:
    """Enough sends to fill a log file, while every full file is due for deletion."""
    with side.expiring():
        arguments = f"send -w 1024 --rate 20000 --count {effort.count(250_000)} -d 1m"
        return side.observe(side.load_command(arguments))


def slave_catch_up(side: Side, effort: Effort) -> Sample:
    """From starting a wiped slave until its queues are as long as its master's."""
    master, slave = side.brokers
    side.observe(side.load_command(f"send -t copied --count {effort.count(500_000)} -d 1m"))
    with master.connect() as client:
        ends = [client.max_offset("copied", queue) for queue in range(QUEUES)]
        log_bytes = int(
            client.call(Req.GET_BROKER_RUNTIME_INFO).ok().json()["table"]["commitLogMaxOffset"]
        )
    side.wipe(slave)
    began = time.monotonic()
    with slave.start().connect() as client:
        while [client.max_offset("copied", queue) for queue in range(QUEUES)] != ends:
            assert time.monotonic() - began < 120, f"the slave did not catch up:\n{slave.log}"
            time.sleep(0.01)
    return {"rate": log_bytes / 1e6 / (time.monotonic() - began)}


def client_program(library: str, action: str, count: int) -> Measure:
    """Rounds of tests/bench's producer or push consumer, on "librmq" or on "java"."""

    def measure(side: Side, effort: Effort) -> Sample:
        messages = effort.count(count)
        topic = f"client_{action}"
        prepare_once(
            side, f"send -t {topic} --count {messages if action == 'consume' else 1} -d 5m"
        )
        wait_until(lambda: side.namesrv.route(topic), f"the route of {topic}")
        last = unique("group") if action == "consume" else 1024
        arguments = [action, side.namesrv.address, topic, messages, last]
        if library == "librmq":
            run(["make", "--silent", f"build/{LIBRMQ_CLIENT}"], cwd=ROOT, timeout=600)
            sample = side.observe([binary(LIBRMQ_CLIENT), *arguments], {"HOME": str(side.folder)})
        else:
            source = ROOT / "tests/bench/ClientBench.java"
            env = java_environment(side.folder / "client") | {
                "CLASSPATH": str(compile_java([source], java_classpath(), "bench")),
                "JAVA_OPT_EXT": "",
                "ROCKETMQ_HEAP": "512m",
            }
            sample = side.observe([JAVA_ROCKETMQ, "java", source.stem, *arguments], env)
        return with_cpu_each(sample, messages) | {"clientMib": sample["peak_rss_kib"] / 1024}

    return measure


def nats_sends(connections: int, window: int) -> Measure:
    def measure(side: Side, effort: Effort) -> Sample:
        with side.paused():
            if effort.warms_memory:
                touch_and_free(256)
            count = effort.count(1_000_000)
            return nats.measure(side.folder, connections, window, count, effort.seconds)

    return measure
