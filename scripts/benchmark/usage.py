"""What a process and a store cost, read in the same way for our servers and for Java's."""

import mmap
import os
import re
import time
from contextlib import suppress
from pathlib import Path

MIB = 1 << 20


def cpu_seconds(pid: int) -> float:
    """User and system time of all threads, ended ones included."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def stolen_seconds() -> float:
    """Time for which the hypervisor has withheld a core that had work, averaged over the cores."""
    ticks = int(Path("/proc/stat").read_text().split(maxsplit=9)[8])
    return ticks / os.sysconf("SC_CLK_TCK") / (os.cpu_count() or 1)


def anonymous_mib(pid: int) -> float:
    """Resident memory that no file backs: heaps, stacks and compiled code, not the page cache."""
    found = re.search(r"RssAnon:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text())
    assert found, f"process {pid} has ended"
    return int(found[1]) / 1024


def descriptor_count(pid: int) -> int:
    return len(os.listdir(f"/proc/{pid}/fd"))


def disk_mib(folder: Path) -> float:
    """Allocated space, so a sparse file counts for what it holds."""
    blocks = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            try:
                blocks += os.stat(os.path.join(parent, name)).st_blocks
            except FileNotFoundError:
                continue  # It has just expired.
    return blocks * 512 / MIB


def touch_and_free(mib: float) -> None:
    """Leaves that much memory free and backed by the host.

    Some hypervisors take back a guest's free pages within seconds, and the next touch of each then
    costs more than the send that fills it.
    """
    with mmap.mmap(-1, max(1, round(mib)) * MIB, mmap.MAP_PRIVATE) as memory:
        with suppress(OSError):
            memory.madvise(mmap.MADV_HUGEPAGE)
        memory[:: mmap.PAGESIZE] = bytes(len(memory) // mmap.PAGESIZE)


def cpu_seconds_once_quiet(pids: list[int], limit_s: float = 3.0) -> float:
    """Waits for work that trails the answers, such as indexing, so that it is counted too."""
    step_s, deadline = 0.1, time.monotonic() + limit_s
    used = sum(map(cpu_seconds, pids))
    while True:
        time.sleep(step_s)
        before, used = used, sum(map(cpu_seconds, pids))
        if used - before < 0.25 * step_s * len(pids) or time.monotonic() > deadline:
            return used
