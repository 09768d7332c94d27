"""scripts/bench and scripts/soak run, and draw the right conclusions from their figures."""

import json
import sys
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from harness import BUILD, ROOT, run

sys.path.append(str(ROOT / "scripts"))

from benchmark import creep, report, rounds
from benchmark.workloads import WORKLOADS


@pytest.mark.skipif(BUILD != ROOT / "build", reason="the script is the same in every build")
def test_a_tiny_benchmark_keeps_every_round(tmp_path):
    results = tmp_path / "results.json"
    flags = "--only ours --rounds 2 --scale 0.001 --seconds 60 --cold-memory start pipelined"
    command = [ROOT / "scripts/bench", *flags.split(), "--folder", tmp_path, "--results", results]
    assert "Pipelined sends: rate" in run(command, timeout=300).stdout
    measured = json.loads(results.read_text())["workloads"]
    assert [sample["count"] for sample in measured["pipelined"]["ours"]] == [1000, 1000]
    assert all(sample["startMs"] > 0 for sample in measured["start"]["ours"])
    assert list(tmp_path.iterdir()) == [results]


def test_the_page_shows_medians_spread_ratios_and_misses(tmp_path):
    results, page = tmp_path / "results.json", tmp_path / "benchmark.md"
    page.write_text((ROOT / "docs/benchmark.md").read_text())
    ours = [{"rate": rate, "p99Ms": 0.05} for rate in (45_000, 50_000, 55_000)]
    single = next(workload for workload in WORKLOADS if workload.name == "single")
    report.save_result(results, single, {"ours": ours, "peer": [{"rate": 5000, "p99Ms": 0.5}]})
    report.render(results, page)
    text = page.read_text()
    assert ": rate | 50,000/s ±10% | 5,000/s | 10x | 8x |" in text
    assert ": p99 | 50 µs ±0% | 500 µs | 10x | 20x, missed |" in text
    assert "## Method" in text
    assert "10x" in ElementTree.parse(tmp_path / "benchmark.svg").getroot().itertext()


def test_the_page_says_how_much_time_was_stolen():
    def samples(*stolen):
        return [{"stolenS": seconds, "elapsedMs": 2000} for seconds in stolen]

    text = report.describe_theft({"pipelined": {"ours": samples(0, 0.5, 1), "peer": samples(0.1)}})
    assert "25% of the cores' time from rmq and 5% from Java" in text


def test_java_is_warm_once_its_rate_stops_climbing():
    assert rounds.is_climbing([10, 10], patience=2)
    assert rounds.is_climbing([10, 20, 30, 29], patience=2)
    assert not rounds.is_climbing([10, 30, 31, 29], patience=2)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"memory_mib": 14}, "memory grew"),
        ({"descriptors": 40}, "descriptors grew"),
        ({"p999_ms": 10}, "p99.9 grew"),
        ({"disk_mib": 2000}, "the store reached"),
        ({"rate": 15_000}, "messages a second"),
    ],
)
def test_a_soak_fails_on_any_creep(change, complaint):
    flat = [creep.Period(20_000, 2, 3, memory_mib=10, descriptors=30, disk_mib=700)] * 10
    assert not list(creep.faults(flat, 20_000))
    [fault] = creep.faults([*flat[:7], *[replace(flat[0], **change)] * 3], 20_000)
    assert complaint in fault
