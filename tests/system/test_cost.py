"""What a send and a pull cost the broker, in instructions and allocations.

Callgrind counts these whatever else the machine is doing, so a slower broker fails here where a
timed test could only flake. Each figure is the difference between two runs, which cancels the
start and the stop.
"""

import json
import platform
import re
from dataclasses import dataclass

import pytest

from harness import BUILD, ROOT, binary, run

pytestmark = [
    pytest.mark.skipif(BUILD != ROOT / "build", reason="counts only the release build"),
    pytest.mark.skipif(platform.machine() != "x86_64", reason="the budgets are for x86-64"),
    pytest.mark.differs("callgrind counts our broker"),
]

# Some 15% above what Debian 12's gcc gives on x86-64. Lower them when the broker gets faster.
SEND_INSTRUCTIONS_MAX = 11_000
PULL_INSTRUCTIONS_MAX = 70_000
ALLOCATIONS_MAX = 0.1

BASE_SENDS, MORE_SENDS = 8 * 32 * 8, 20_000
BASE_PULLS, MORE_PULLS = 64, 1000
ALLOCATOR_CALLS = re.compile(
    r"^cfn=(?:malloc|calloc|realloc|aligned_alloc|posix_memalign)\b.*\ncalls=(\d+)", re.M
)


@dataclass
class Cost:
    instructions: float
    allocations: float

    def each(self, base, count):
        return Cost(
            (self.instructions - base.instructions) / count,
            (self.allocations - base.allocations) / count,
        )


def cost_of(servers, sends, pulls):
    broker = servers.broker(start=False, mappedFileSizeCommitLog=64 << 20, maxIndexNum=100_000)
    broker.settings["selectorPollMicros"] = 0  # Its instructions depend on time.
    profile = broker.folder / "callgrind.out"
    broker.wrapper = "valgrind --quiet --tool=callgrind --compress-strings=no".split()
    broker.wrapper.append(f"--callgrind-out-file={profile}")
    broker.start(namesrvAddr=servers.namesrv().address)
    for workload, count in (("send", sends), ("pull", 32 * pulls)):
        flags = f"-b {broker.address} -c 1 --count {count} -d 5m --timeout 1m --json".split()
        result = run([binary("rmq-admin"), "bench", workload, *flags], timeout=300)
        assert json.loads(result.stdout)["count"] >= count
    broker.stop()
    text = profile.read_text()
    allocations = sum(map(int, ALLOCATOR_CALLS.findall(text)))
    assert allocations > 0, "the profile names no allocator"
    return Cost(int(re.search(r"^totals: (\d+)", text, re.M)[1]), allocations)


@pytest.fixture(scope="module")
def base(module_servers):
    return cost_of(module_servers, BASE_SENDS, BASE_PULLS)


def test_a_pipelined_send_stays_cheap(servers, base):
    cost = cost_of(servers, BASE_SENDS + MORE_SENDS, BASE_PULLS).each(base, MORE_SENDS)
    print(f"a send: {cost}")
    assert 0 < cost.instructions <= SEND_INSTRUCTIONS_MAX
    assert cost.allocations <= ALLOCATIONS_MAX


def test_a_pull_of_32_stays_cheap(servers, base):
    cost = cost_of(servers, BASE_SENDS, BASE_PULLS + MORE_PULLS).each(base, MORE_PULLS)
    print(f"a pull: {cost}")
    assert 0 < cost.instructions <= PULL_INSTRUCTIONS_MAX
    assert cost.allocations <= ALLOCATIONS_MAX
