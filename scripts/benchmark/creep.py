"""Judges whether a soak stayed flat."""

import statistics
from collections.abc import Iterator
from dataclasses import dataclass

DISK_MIB_MAX = 1024


@dataclass
class Period:
    rate: float
    p999_ms: float
    receipt_p999_ms: float
    memory_mib: float
    descriptors: int
    disk_mib: float


def faults(periods: list[Period], rate: int) -> Iterator[str]:
    """Compares the last third with the first, leaving out the period in which the store filled."""
    third = (len(periods) - 1) // 3
    early, late = periods[1 : 1 + third], periods[-third:]
    before, after = (max(each.memory_mib for each in part) for part in (early, late))
    if after > 1.1 * before + 2:
        yield f"memory grew from {before:.1f} to {after:.1f} MiB"
    before, after = (max(each.descriptors for each in part) for part in (early, late))
    if after > before + 4:
        yield f"descriptors grew from {before} to {after}"
    before, after = (statistics.median(each.p999_ms for each in part) for part in (early, late))
    if after > 2 * before + 1:
        yield f"a period's usual p99.9 grew from {before:.1f} to {after:.1f} ms"
    if (disk := max(each.disk_mib for each in periods)) > DISK_MIB_MAX:
        yield f"the store reached {disk:.0f} MiB"
    if (reached := statistics.mean(each.rate for each in periods)) < 0.98 * rate:
        yield f"only {reached:,.0f} messages a second arrived"
