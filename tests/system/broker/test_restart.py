"""What a broker keeps across SIGTERM and kill -9."""

import random

import pytest

from harness import Resp, parse_json, unique, wait_until

# Small enough that a few hundred messages cross from file to file.
TINY_FILES = {"mappedFileSizeCommitLog": 256 << 10, "mappedFileSizeConsumeQueue": 20 * 50}
QUEUES = 4


def read_topic(broker, topic):
    client = broker.connect()
    return [record for queue in range(QUEUES) for record in client.read_queue(topic, queue)]


def test_a_clean_stop_keeps_messages_topics_groups_and_offsets(servers, group):
    cluster = servers.cluster(**TINY_FILES)
    broker, topic, disabled = cluster.broker, cluster.create_topic(), unique("group")
    client = broker.connect()
    for queue in range(QUEUES):
        client.fill(topic, [random.randbytes(2000) for _ in range(70)], queue)
    client.create_group(group).ok()
    client.create_group(disabled, consumeEnable=False).ok()
    client.commit(group, topic, 1, 42).ok()
    before = read_topic(broker, topic)
    assert (broker.store / "abort").exists()

    broker.stop()
    assert not (broker.store / "abort").exists()
    assert {file.stat().st_size for file in (broker.store / "commitlog").iterdir()} == {256 << 10}
    queue_files = sorted((broker.store / "consumequeue" / topic / "0").iterdir())
    assert [(int(f.name), f.stat().st_size) for f in queue_files[:2]] == [(0, 1000), (1000, 1000)]
    offsets = parse_json((broker.store / "config/consumerOffset.json").read_bytes())
    assert offsets["offsetTable"][f"{topic}@{group}"] == {"1": 42}
    wait_until(lambda: not cluster.namesrv.route(topic), "the route to go")

    client = broker.start().connect()
    assert cluster.namesrv.queues(topic)["broker-a"]["writeQueueNums"] == QUEUES
    assert read_topic(broker, topic) == before
    assert client.committed(group, topic, 1) == 42
    assert client.pull(topic, group=disabled).code == Resp.NO_PERMISSION
    assert client.send(topic, b"next").ok()["queueOffset"] == "70"


def post_burst(client, topic, count):
    requests = [
        client.send_request(topic, random.randbytes(random.randint(1, 3000)), index % QUEUES)
        for index in range(count)
    ]
    client.write(b"".join(request.encode() for request in requests))
    return requests


def acknowledged(client, requests):
    """The body promised at each queue and offset, by the answers that came before the close."""
    client.wait_closed()
    answered = [(client.answers.get(request.opaque), request.body) for request in requests]
    return {
        (answer.int("queueId"), answer.int("queueOffset")): body
        for answer, body in answered
        if answer and answer.code == Resp.SUCCESS
    }


@pytest.mark.parametrize("flush", ["ASYNC_FLUSH", "SYNC_FLUSH"])
@pytest.mark.parametrize("signal_number", [9, 15], ids=["kill", "term"])
def test_nothing_acknowledged_is_lost_to_a_signal_under_load(servers, flush, signal_number):
    cluster = servers.cluster(flushDiskType=flush, **TINY_FILES)
    broker, topic = cluster.broker, cluster.create_topic()
    promised, sent = {}, set()
    for _ in range(2):
        client = broker.connect()
        client.post(client.pull_request(cluster.create_topic(), hold_ms=600_000))
        requests = post_burst(client, topic, 600)
        assert client.is_answered(requests[random.randrange(50, 200)], within=60)
        broker.process.signal(signal_number)
        newly = acknowledged(client, requests)
        status = broker.wait_exit()
        assert status == (-9 if signal_number == 9 else broker.clean_status)
        assert newly and not newly.keys() & promised.keys()
        promised |= newly
        sent |= {request.body for request in requests}

        records = read_topic(broker.start(), topic)
        stored = {(record.queue_id, record.queue_offset): record.body for record in records}
        assert [place for place, body in promised.items() if stored.get(place) != body] == []
        assert set(stored.values()) <= sent
        for queue in range(QUEUES):
            offsets = [record.queue_offset for record in records if record.queue_id == queue]
            assert offsets == list(range(len(offsets)))


def test_a_kill_keeps_new_topics_groups_and_saved_offsets(servers, group):
    cluster = servers.cluster(flushConsumerOffsetInterval=100)
    broker, topic, automatic = cluster.broker, cluster.create_topic(), unique("automatic")
    client = broker.connect()
    client.create_group(group).ok()
    client.fill(topic, [b"x"] * 8)  # A start lowers an offset that lies past its queue's end.
    client.commit(group, topic, 0, 7).ok()
    offsets = broker.store / "config/consumerOffset.json"
    wait_until(lambda: offsets.exists() and group in offsets.read_text(), "the saved offsets")
    client.create_topic(topic, queues=9).ok()
    client.send(automatic, b"kept").ok()
    broker.kill()

    client = broker.start().connect()
    assert cluster.namesrv.queues(topic)["broker-a"]["readQueueNums"] == 9
    assert [record.body for record in client.read_queue(automatic, count=1)] == [b"kept"]
    assert client.committed(group, topic) == 7
    client.commit(group, topic, 0, 8).ok()


def test_a_store_admits_one_broker(servers):
    cluster = servers.cluster()
    client, topic = cluster.broker.connect(), cluster.create_topic()
    client.fill(topic, [b"before"])

    intruder = servers.broker(cluster.namesrv, start=False, storePathRootDir=cluster.broker.store)
    assert "lock" in intruder.start_refused().lower()
    client.fill(topic, [b"after"])
    assert [record.body for record in client.read_queue(topic)] == [b"before", b"after"]
