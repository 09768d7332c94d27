"""Results as a file, as text, and as the table and chart of docs/benchmark.md."""

import json
import math
import os
import re
import statistics
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

from benchmark.side import Sample
from benchmark.workloads import JAVA_SERVERS, WORKLOADS, Figure, Workload

Samples = dict[str, list[Sample]]  # Under "ours" and "peer".
TABLE = re.compile(r"(<!-- results -->\n).*(<!-- end of results -->)", re.S)


def describe_machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory_gib = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / (1 << 30)
    release = ".".join(os.uname().release.split(".")[:2])
    cores = len(os.sched_getaffinity(0))
    processor = model[1] if model else os.uname().machine
    return f"{cores} cores of {processor}, {memory_gib:.0f} GiB, Linux {release}"


def read_results(path: Path) -> dict[str, Any]:
    results: dict[str, Any] = json.loads(path.read_text()) if path.exists() else {"workloads": {}}
    return results


def save_result(path: Path, workload: Workload, samples: Samples) -> None:
    """Replaces one workload's rounds and keeps the rest, so a run can be made in parts."""
    results = read_results(path)
    results["machine"] = describe_machine()
    results["workloads"][workload.name] = samples
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(results, indent=1) + "\n")


def three_digits(value: float) -> str:
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:g}"


def quantity(value: float, unit: str) -> str:
    if unit == "ms" and not 1 <= value < 1000:
        value, unit = (value * 1000, "µs") if value < 1 else (value / 1000, "s")
    return three_digits(value) + (unit if unit == "/s" else f" {unit}")


@dataclass(frozen=True)
class Row:
    title: str
    figure: Figure
    ours: list[float]
    peer: list[float]

    @property
    def ratio(self) -> float | None:
        """Of the medians; above 1 when ours is better."""
        if not self.ours or not self.peer:
            return None
        ours, peer = statistics.median(self.ours), statistics.median(self.peer)
        above, below = (ours, peer) if self.figure.more_is_better else (peer, ours)
        return above / below if below else None

    def _summary(self, values: list[float]) -> str:
        if not values:
            return "-"
        median = statistics.median(values)
        text = quantity(median, self.figure.unit)
        if len(values) == 1 or not median:
            return text
        return f"{text} ±{(max(values) - min(values)) / 2 / median:.0%}"

    def cells(self) -> list[str]:
        ratio, target = self.ratio, self.figure.target
        verdict = "" if ratio is None or target is None or ratio >= target else ", missed"
        return [
            self.title,
            self._summary(self.ours),
            self._summary(self.peer),
            "-" if ratio is None else f"{three_digits(ratio)}x",
            "-" if target is None else f"{target:g}x{verdict}",
        ]


def headings(peer: str | None) -> list[str]:
    return ["Work", "rmq", peer or "-", "Ratio", "Target"]


def rows_of(workload: Workload, samples: Samples) -> list[Row]:
    def values(side: str, figure: Figure) -> list[float]:
        return [sample[figure.key] for sample in samples.get(side, []) if figure.key in sample]

    return [
        Row(f"{workload.title}: {each.label}", each, values("ours", each), values("peer", each))
        for each in workload.figures
    ]


def text_line(cells: list[str]) -> str:
    return "{:<58} {:>18} {:>18} {:>7}  {}".format(*cells)


def markdown(rows: list[Row], peer: str | None) -> str:
    lines = [headings(peer), ["---", "---:", "---:", "---:", "---"], *(row.cells() for row in rows)]
    return "".join(f"| {' | '.join(cells if peer else cells[:2])} |\n" for cells in lines)


def chart(rows: list[Row]) -> str:
    """A bar for each ratio, from 1x on a logarithmic axis, and a mark at its target."""
    bars = [(row, row.ratio) for row in rows if row.ratio]
    values = [1, 10, *(ratio for _, ratio in bars), *(row.figure.target or 1 for row, _ in bars)]
    low, high = math.log10(min(values)), math.log10(max(values))
    left, span, step, top = 400, 440, 22, 50
    width, bottom = left + span + 70, top + step * len(bars)

    def x_of(ratio: float) -> float:
        return round(left + span * (math.log10(ratio) - low) / (high - low), 1)

    def text(x: float, y: float, content: str, anchor: str = "start") -> str:
        return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{escape(content)}</text>'

    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {bottom + 10}" '
        'font-family="sans-serif" font-size="13" fill="#222">',
        f'<rect width="{width}" height="{bottom + 10}" fill="#fff"/>',
        text(
            10,
            20,
            "How many times better than Java 5.5.0. A dark mark is the target; orange misses it.",
        ),
    ]
    for tick in (1, 3, 10, 30, 100, 300, 1000):
        if tick <= max(values):
            parts.append(f'<path d="M{x_of(tick)} {top - 4}V{bottom}" stroke="#ccc"/>')
            parts.append(text(x_of(tick), top - 8, f"{tick}x", "middle"))
    for index, (row, ratio) in enumerate(bars):
        y, target = top + step * index, row.figure.target
        colour = "#e08a2e" if ratio < (target or 1) else "#3b82c4"
        parts.append(text(left - 8, y + 15, row.title, "end"))
        bar = f"M{x_of(1)} {y + 11}H{x_of(ratio)}"
        parts.append(f'<path d="{bar}" stroke="{colour}" stroke-width="14"/>')
        if target:
            parts.append(f'<path d="M{x_of(target)} {y + 1}v20" stroke="#222" stroke-width="2"/>')
        parts.append(text(width - 10, y + 15, f"{three_digits(ratio)}x", "end"))
    return "\n".join([*parts, "</svg>\n"])


def describe_theft(workloads: dict[str, Samples]) -> str:
    """How much of each side's pipelined rounds the hypervisor took, if that is known."""
    shares = []
    for side in ("ours", "peer"):
        rounds = workloads.get("pipelined", {}).get(side, [])
        if not rounds:
            return ""
        shares.append(statistics.median(1000 * r["stolenS"] / r["elapsedMs"] for r in rounds))
    return (
        f"\nIn the pipelined rounds, the hypervisor withheld {shares[0]:.0%} of the cores' time "
        f"from rmq and {shares[1]:.0%} from Java."
    )


def render(results_path: Path, page: Path) -> None:
    """Rewrites the page between its two marks, and the chart beside it."""
    results = read_results(results_path)
    measured = [each for each in WORKLOADS if each.name in results["workloads"]]
    if not measured:
        raise SystemExit(f"{results_path} holds no results: run the benchmark first")
    by_peer: dict[str | None, list[Row]] = {JAVA_SERVERS: []}
    for each in measured:
        by_peer.setdefault(each.peer, []).extend(rows_of(each, results["workloads"][each.name]))
    machine = f"Measured on {results['machine']}.{describe_theft(results['workloads'])}"
    opening = f"{machine}\n\n![Ratios to Java](benchmark.svg)\n"
    tables = "\n".join([opening, *(markdown(rows, peer) for peer, rows in by_peer.items() if rows)])
    text, count = TABLE.subn(lambda marks: marks[1] + tables + marks[2], page.read_text())
    if count != 1:
        raise SystemExit(f"{page} lacks the marks around its results")
    page.write_text(text)
    page.with_name("benchmark.svg").write_text(chart(by_peer[JAVA_SERVERS]))
