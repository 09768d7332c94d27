"""A broker on a disk that is full, slow or failing."""

import errno
import os
import shutil
from pathlib import Path

import pytest

from harness import Process, Resp, run, wait_until

pytestmark = pytest.mark.differs("Java dies of SIGBUS, or acknowledges what it could not flush")
MIB = 1 << 20


@pytest.fixture
def small_disk(tmp_path):
    """A file system of 48 MiB, mounted where only its holder sees it, and reached through /proc."""
    folder = tmp_path / "disk"
    folder.mkdir()
    mount = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    script = f"mount -t tmpfs -o size=48m none {folder}"
    if run([*mount, script], status=None).returncode != 0:
        pytest.skip("this machine does not allow a private mount")
    holder = Process("disk", [*mount, f"{script} && echo mounted && exec cat"], tmp_path)
    holder.wait_for("mounted")
    yield Path(f"/proc/{holder.pid}/root{folder}")
    holder.kill()


def fill_up(path):
    with path.open("ab", buffering=0) as file, pytest.raises(OSError) as failure:
        while True:
            file.write(bytes(MIB))
    assert failure.value.errno == errno.ENOSPC


def crowd(disk):
    """Over every ratio, but with room for a log file or two, so that no write fails."""
    with (disk / "filler").open("ab") as file:
        file.write(bytes(max(0, shutil.disk_usage(disk).free - 3 * MIB)))


def send_until_refused(client, topic, stored):
    for _ in range(200):
        body = f"{len(stored)} ".encode().ljust(200_000, b".")
        answer = client.send(topic, body)
        if answer.code != Resp.SUCCESS:
            return answer
        stored.append(body)
    raise AssertionError("the full disk never refused")


@pytest.mark.parametrize("flush", ["ASYNC_FLUSH", "SYNC_FLUSH"])
def test_a_disk_that_another_program_fills_refuses_and_then_resumes(small_disk, servers, flush):
    no_ratios = {"diskSpaceWarningLevelRatio": 100, "diskSpaceCleanForciblyRatio": 100}
    store = small_disk / "store"
    cluster = servers.cluster(storePathRootDir=store, flushDiskType=flush, **no_ratios)
    broker, topic, stored = cluster.broker, cluster.create_topic(), []
    client = broker.connect()
    fill_up(small_disk / "filler")

    refusal = send_until_refused(client, topic, stored)
    assert refusal.code == Resp.SERVICE_NOT_AVAILABLE
    assert f"the disk of {store}" in refusal.remark and "full" in refusal.remark
    assert stored and [record.body for record in client.read_queue(topic)] == stored

    broker.kill()
    client = broker.start().connect()
    fill_up(small_disk / "filler")
    assert send_until_refused(client, topic, stored).code == Resp.SERVICE_NOT_AVAILABLE
    assert [record.body for record in client.read_queue(topic)] == stored

    (small_disk / "filler").unlink()
    wait_until(lambda: client.send(topic, b"again").code == Resp.SUCCESS, "sends to resume")
    client = broker.restart().connect()
    assert [record.body for record in client.read_queue(topic)] == [*stored, b"again"]
    broker.stop()


def test_a_disk_over_its_ratios_loses_old_files_first_and_then_refuses(small_disk, servers):
    store = small_disk / "store"
    cluster = servers.cluster(storePathRootDir=store, mappedFileSizeCommitLog=MIB)
    broker, topic = cluster.broker, cluster.create_topic()
    client = broker.connect()
    client.send_all(topic, [bytes(200_000)] * 20)
    crowd(small_disk)
    client.send(topic, b"wakes the watch")
    broker.wait_for_log("deleted .* before it expired")
    wait_until(lambda: client.min_offset(topic) > 0, "the queue to be trimmed")

    def is_refused():
        crowd(small_disk)
        return "diskSpaceWarningLevelRatio=90" in client.send(topic, bytes(200_000)).remark

    wait_until(is_refused, "the refusal")
    (small_disk / "filler").unlink()
    wait_until(lambda: client.send(topic, b"again").code == Resp.SUCCESS, "sends to resume")
    broker.stop()


@pytest.fixture(scope="module")
def fault_library(tmp_path_factory):
    library = tmp_path_factory.mktemp("faults") / "sync_faults.so"
    source = Path(__file__).with_name("sync_faults.c")
    run(["cc", "-D_GNU_SOURCE", "-shared", "-fPIC", "-o", library, source])
    return library


@pytest.fixture
def faulty(servers, fault_library, tmp_path):
    """Starts a broker with the topic T, whose syncs obey the files in tmp_path."""

    def start(**settings):
        broker = servers.broker(servers.namesrv(), start=False, **settings)
        asan = f"{os.environ.get('ASAN_OPTIONS', '')}:verify_asan_link_order=0"
        broker.env = {
            "LD_PRELOAD": str(fault_library),
            "SYNC_FAULTS": str(tmp_path),
            "ASAN_OPTIONS": asan,
        }
        client = broker.start().connect()
        client.create_topic("T").ok()
        client.fill("T", [b"before"])
        return broker, client

    yield start
    (tmp_path / "hold").unlink(missing_ok=True)


def test_a_failed_flush_is_never_acknowledged_though_the_next_would_succeed(faulty, tmp_path):
    broker, client = faulty(flushDiskType="SYNC_FLUSH")
    (tmp_path / "fail").touch()
    assert client.send("T", b"unflushed").code != Resp.SUCCESS
    refusal = client.send("T", b"refused")
    assert refusal.code == Resp.SERVICE_NOT_AVAILABLE and "Input/output error" in refusal.remark
    assert [record.body for record in client.read_queue("T")] == [b"before"]

    broker.process.signal(15)
    assert broker.wait_exit() != 0 and (broker.store / "abort").exists()
    client = broker.start().connect()
    client.send("T", b"after").ok()
    bodies = [record.body for record in client.read_queue("T")]
    assert bodies in ([b"before", b"after"], [b"before", b"unflushed", b"after"])


def test_a_failed_background_flush_stops_further_sends(faulty, tmp_path):
    broker, client = faulty(flushIntervalCommitLog=1)
    (tmp_path / "fail").touch()
    wait_until(lambda: client.send("T", b"x").code == Resp.SERVICE_NOT_AVAILABLE, "the refusal")
    broker.wait_for_log("refusing sends: the disk has failed")
    broker.kill()


def test_a_slow_flush_delays_only_the_sends_that_wait_for_it(faulty, tmp_path):
    broker, client = faulty(flushDiskType="SYNC_FLUSH", syncFlushTimeout=600_000)
    (tmp_path / "hold").touch()
    waiting = client.post(client.send_request("T", b"waits"))
    wait_until((tmp_path / "held").exists, "the flush to start")

    client.send("T", b"does not wait", properties={"WAIT": "false"}).ok()
    assert [record.body for record in client.read_queue("T")] == [b"before"]
    client.create_topic("Other").ok()
    client.commit("test_consumers", "T", 0, 1).ok()
    assert not client.is_answered(waiting)

    (tmp_path / "hold").unlink()
    client.answer(waiting).ok()
    assert len(client.read_queue("T", count=3)) == 3


def test_a_flush_that_outlasts_its_timeout_is_reported_as_such(faulty, tmp_path):
    _, client = faulty(flushDiskType="SYNC_FLUSH", syncFlushTimeout=2000)
    (tmp_path / "hold").touch()
    assert client.send("T", b"late").code == Resp.FLUSH_DISK_TIMEOUT


def test_a_slow_background_flush_delays_no_send(faulty, tmp_path):
    _, client = faulty(flushIntervalCommitLog=1)
    (tmp_path / "hold").touch()
    client.send("T", b"starts a flush").ok()
    wait_until((tmp_path / "held").exists, "the flush to start")
    client.send_all("T", [bytes(100_000)] * 200)
    assert len(client.read_queue("T")) == 202
