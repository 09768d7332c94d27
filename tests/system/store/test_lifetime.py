"""A store over time: expiry, backups, many queues, and stores that earlier versions wrote."""

import os
import time
from pathlib import Path

import pytest

from harness import Req, Resp, binary, run, wait_until
from harness.stores import TINY_STORE, Content

SAMPLES = sorted(Path(__file__).with_name("samples").glob("*.tar.gz"))
EVERY_HOUR = ";".join(map(str, range(24)))


def age(files, hours):
    for file in files:
        os.utime(file, (time.time() - hours * 3600,) * 2)


@pytest.mark.differs("Java starts to delete a minute after its start")
def test_expired_files_go_by_themselves_and_a_late_consumer_is_moved_on(servers):
    cluster = servers.cluster(deleteWhen=EVERY_HOUR, cleanResourceInterval=50, **TINY_STORE)
    broker, client = cluster.broker, cluster.broker.connect()
    Content().add(client, "T", 300)
    old = sorted((broker.store / "commitlog").iterdir())[:2]
    kept = [record for record in client.read_queue("T") if record.log_offset >= 2 << 16]
    age(old, 73)

    first_queue_file = broker.store / f"consumequeue/T/0/{0:020}"
    wait_until(lambda: not any(map(Path.exists, [*old, first_queue_file])), "the expiry")
    late = client.pull("T")
    assert late.code == Resp.PULL_OFFSET_MOVED
    assert client.read_queue("T", offset=late.int("nextBeginOffset")) == kept
    assert "before it expired" not in broker.log


@pytest.mark.differs("Java has no such cap")
def test_the_store_keeps_under_its_cap(servers):
    cluster = servers.cluster(maxStoreBytes=300_000, **TINY_STORE)
    client, topic = cluster.broker.connect(), cluster.create_topic()
    client.send_all(topic, [bytes(10_000)] * 200)
    log = cluster.broker.store / "commitlog"
    wait_until(lambda: len(list(log.iterdir())) <= 6, "the oldest files to go")
    assert "over maxStoreBytes" in cluster.broker.log
    assert 20 <= len(client.read_queue(topic, offset=client.min_offset(topic))) <= 30


def write_sample(broker):
    """Fills a broker as the kept samples were filled. Each is `tar -czSf` of the result."""
    client, content = broker.connect(), Content()
    content.add(client, "Orders", 120)
    content.add(client, "Deleted", 4)
    client.call(Req.DELETE_TOPIC_IN_BROKER, {"topic": "Deleted"}).ok()
    content.add_group(client, "Billing", "Orders", 17)
    client.create_topic("Later").ok()
    client.send("Later", b"delayed", properties={"DELAY": 18}).ok()
    broker.stop()


def check_sample(broker):
    run([binary("rmq-admin"), "store", "verify", broker.store])
    client = broker.start(messageDelayLevel=" ".join(["1s"] * 18), fileReservedTime=2**20).connect()
    assert "rebuil" not in broker.log
    content = Content({"Orders": 120}, {("Billing", "Orders"): 17})
    content.add(client, "Orders", 10)
    content.add(client, "Deleted", 4)
    content.check(client)
    assert [record.body for record in client.read_queue("Later", count=1)] == [b"delayed"]


@pytest.mark.differs("the samples have files that only we read")
@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
def test_a_store_of_an_earlier_version_is_served(servers, sample):
    broker = servers.broker(servers.namesrv(), start=False, **TINY_STORE)
    run(["tar", "--no-same-owner", "-xzf", sample, "-C", broker.folder])
    check_sample(broker)


@pytest.mark.differs("uses our offline tools")
def test_a_backup_made_as_the_manual_says_is_restored(servers, tmp_path):
    cluster = servers.cluster(**TINY_STORE)
    write_sample(cluster.broker)
    archive = tmp_path / "store.tar.gz"
    run(["tar", "-czSf", archive, "-C", cluster.broker.folder, "store"])
    restored = servers.broker(cluster.namesrv, start=False, **TINY_STORE)
    run(["tar", "-xzf", archive, "-C", restored.folder])
    check_sample(restored)


@pytest.mark.differs("Java maps a file for each queue")
@pytest.mark.parametrize("queues", [2000, pytest.param(100_000, marks=pytest.mark.slow)])
def test_many_queues_need_few_descriptors_and_mappings(servers, queues):
    broker = servers.broker(servers.namesrv(), start=False)
    broker.wrapper = ["prlimit", "--nofile=1024"]
    client = broker.start().connect()
    places = [(f"T{number // 1000}", number % 1000) for number in range(queues)]
    for topic in {topic for topic, _ in places}:
        client.create_topic(topic, queues=1000).ok()
    for answer in client.pipeline([client.send_request(t, f"{t} {q}", q) for t, q in places]):
        answer.ok()

    client = broker.restart().connect()
    answers = client.pipeline([client.pull_request(topic, queue) for topic, queue in places])
    assert [answer.records[0].body.decode() for answer in answers] == [
        f"{t} {q}" for t, q in places
    ]
    assert len(os.listdir(f"/proc/{broker.process.pid}/fd")) < 200
    assert "consumequeue" not in Path(f"/proc/{broker.process.pid}/maps").read_text()
