"""Warms Java, and runs the two sides in alternating rounds."""

import itertools
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from benchmark.measures import Effort, Measure, load
from benchmark.side import Sample, Setup, Side
from benchmark.workloads import COLD, JAVA_SERVERS, PIPELINED, Figure, Workload

# A JVM is still warming while a round beats all earlier ones by this factor.
GAIN = 1.05
WARM_ROUND_S = 3.0
FIRST_MINUTE_S = 55.0
WORKLOAD_WARM_ROUNDS_MAX = 6


@dataclass(frozen=True)
class Plan:
    sides: list[str]  # Of "ours" and "peer".
    effort: Effort
    rounds: int
    warm_limit_s: float
    java_heap: str
    folder: Path


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def is_climbing(scores: list[float], patience: int) -> bool:
    """Whether one of the last `patience` scores gains on all before them."""
    earlier, latest = scores[:-patience], scores[-patience:]
    return not earlier or max(latest) > GAIN * max(earlier)


@contextmanager
def alone(side: Side, sides: list[Side]) -> Iterator[None]:
    with ExitStack() as stack:
        for other in sides:
            if other is not side:
                stack.enter_context(other.paused())
        yield


def warm_jvm(java: Side, workloads: list[Workload], plan: Plan) -> None:
    began = time.monotonic()
    effort = Effort(WARM_ROUND_S, plan.effort.scale, warms_memory=False)
    # Java deletes nothing in its first minute, so that minute's messages are small.
    small_sends = load("send -s 128", 1_000_000)
    others = [workload.measure for workload in workloads if workload.warms_first]
    for other in itertools.cycle(others or [small_sends]):
        if time.monotonic() - began >= min(FIRST_MINUTE_S, plan.warm_limit_s):
            break
        small_sends(java, effort)
        other(java, effort)

    rates: list[float] = []
    while is_climbing(rates, patience=3):
        if time.monotonic() - began >= plan.warm_limit_s:
            note("warning: --warm-limit came before Java's rate had stopped climbing")
            break
        rates.append(PIPELINED(java, effort)["rate"])
        java.trim()
    shown = ", ".join(f"{rate:,.0f}" for rate in rates)
    note(f"warmed Java for {time.monotonic() - began:.0f} s; sends a second: {shown or '-'}")


def run_workload(sides: list[Side], workload: Workload, plan: Plan) -> dict[str, list[Sample]]:
    def run_round(side: Side, measure: Measure) -> Sample:
        with alone(side, sides):
            sample = measure(side, plan.effort)
            if not workload.keeps_store:
                side.trim()
            return sample

    by_name = {side.name: side for side in sides}
    turns = {}
    if "ours" in plan.sides:
        turns["ours"] = (by_name["ours"], workload.measure)
    if "peer" in plan.sides and workload.peer_measure:
        turns["peer"] = (by_name["ours"], workload.peer_measure)
    elif "peer" in plan.sides and workload.peer:
        turns["peer"] = (by_name["java"], workload.measure)
        if workload.warms_java and workload.measure is not PIPELINED and plan.warm_limit_s > 0:
            warm_workload(lambda: run_round(*turns["peer"]), workload.figures[0])

    samples: dict[str, list[Sample]] = {name: [] for name in turns}
    for _ in range(min(plan.rounds, workload.rounds_max or plan.rounds)):
        for name, turn in turns.items():
            samples[name].append(run_round(*turn))
    return samples


def warm_workload(run_round: Callable[[], Sample], figure: Figure) -> None:
    scores: list[float] = []
    while is_climbing(scores, patience=1) and len(scores) < WORKLOAD_WARM_ROUNDS_MAX:
        value = run_round()[figure.key]
        scores.append(value if figure.more_is_better else 1 / value)


def sides_needed(workloads: list[Workload], plan: Plan) -> Iterator[str]:
    """Java comes first: a pause as long as its warming would break our slave's link."""
    if "peer" in plan.sides and any(workload.peer == JAVA_SERVERS for workload in workloads):
        yield "java"
    if "ours" in plan.sides or any(workload.peer_measure for workload in workloads):
        yield "ours"


Report = Callable[[Workload, dict[str, list[Sample]]], None]


def run_setup(setup: Setup, workloads: list[Workload], plan: Plan, report: Report) -> list[str]:
    """Returns the names of the workloads that failed. The others still run."""
    pending = [workload.name for workload in workloads]
    with ExitStack() as stack:
        try:
            sides = []
            for name in sides_needed(workloads, plan):
                side = Side(name, plan.folder / name, setup, plan.java_heap)
                stack.callback(side.close)
                side.start()
                if side.is_java and setup is not COLD:
                    warm_jvm(side, workloads, plan)
                sides.append(side)
        except (AssertionError, OSError) as failure:
            note(f"the {setup.name} servers failed: {failure}")
            return pending
        for workload in workloads:
            try:
                report(workload, run_workload(sides, workload, plan))
                pending.remove(workload.name)
            except (AssertionError, OSError) as failure:
                note(f"{workload.name} failed: {failure}")
    return pending
