"""Measures the memory and the restart time that ten million pending timers cost.

    python3 -m pytest --slow -s tests/system/delivery/test_many_timers.py

It needs 2.3 GiB of disk. To stay that small, it writes the log itself, with the shortest records
that a timer can have.
"""

import random
import re
import struct
import time
import zlib
from pathlib import Path

import pytest

from harness import wait_until
from harness.delivery import now_ms, send_timer
from harness.records import MAGIC, encode_properties

COUNT = 10_000_000
FILE_BYTES = 256 << 20
BLANK_MAGIC = 0xCBD43194
DAY_S = 86400


def write_log(folder):
    def tail(slot_ms):
        properties = {"TIMER_OUT_MS": slot_ms, "REAL_TOPIC": "t", "REAL_QID": 0}
        text = encode_properties(properties).encode()
        return b"\0\0\0\1x\x13rmq_sys_wheel_timer" + struct.pack(">H", len(text)) + text

    start_ms = now_ms()
    tails = [tail((start_ms // 1000 + DAY_S + second) * 1000) for second in range(DAY_S)]
    header = struct.Struct(">iIIiiqqiq8xq8x12x")
    size, crc = header.size + len(tails[0]), zlib.crc32(b"x") & 0x7FFFFFFF
    per_file = (FILE_BYTES - 8) // size
    folder.mkdir(parents=True)
    for first in range(0, COUNT, per_file):
        base, count = first // per_file * FILE_BYTES, min(per_file, COUNT - first)
        with open(folder / f"{base:020}", "wb") as file:
            for index, chosen in enumerate(random.choices(tails, k=count)):
                offsets = first + index, base + index * size
                file.write(header.pack(size, MAGIC, crc, 0, 0, *offsets, 0, start_ms, start_ms))
                file.write(chosen)
            if first + count < COUNT:
                file.write(struct.pack(">iI", FILE_BYTES - count * size, BLANK_MAGIC))
            file.truncate(FILE_BYTES)


def start_until_a_timer_fires(broker):
    """A new timer fires only once all the others are loaded."""
    began = time.monotonic()
    client = broker.launch().wait_ready().connect()
    ready_s = time.monotonic() - began
    client.create_topic("t").ok()
    fired = client.max_offset("t")
    send_timer(client, "t", "probe", now_ms() + 20)
    wait_until(lambda: client.max_offset("t") > fired, "the timer", 300)
    status = Path(f"/proc/{broker.process.pid}/status").read_text()
    heap_mib = int(re.search(r"RssAnon:\s*(\d+)", status)[1]) // 1024
    firing_s = time.monotonic() - began
    return heap_mib, f"serving after {ready_s:.2f} s, firing after {firing_s:.2f} s, {heap_mib} MiB"


@pytest.mark.slow
@pytest.mark.differs("measures our broker")
def test_ten_million_timers(servers):
    broker = servers.broker(
        start=False,
        mappedFileSizeCommitLog=FILE_BYTES,
        mappedFileSizeConsumeQueue=None,
        messageIndexEnable=False,
    )
    write_log(broker.store / "commitlog")
    print("\nfrom the log alone:", start_until_a_timer_fires(broker)[1])
    began = time.monotonic()
    broker.stop()
    print(f"clean stop: {time.monotonic() - began:.2f} s")
    for ending in ("a clean stop", "kill -9"):
        heap_mib, report = start_until_a_timer_fires(broker)
        print(f"after {ending}: {report}")
        assert heap_mib <= 400
        broker.kill()
