"""librmq beside real servers: resets, and processes that die in mid-stream."""

import pytest

from harness import Req, wait_until


@pytest.fixture
def peer(programs, group):
    def start(cluster, mode, topic, *settings, hangs=False):
        program = programs.built("tests/library/peer_test")
        program.env |= {"PEER_HANGS": "1"} if hangs else {}
        common = [f"namesrvAddr={cluster.address}", f"group={group}"]
        return program.start(mode, topic, *common, *settings)

    return start


def bodies(kind, *processes):
    reports = (line.split("\t") for process in processes for line in process.lines)
    return [report[1] for report in reports if report[0] == kind]


def finish(process):
    process.close_input()
    assert process.wait() == 0


def test_killing_a_broker_loses_nothing(servers, peer):
    cluster = servers.cluster(brokers=2)
    topic = cluster.create_topic()
    consumer, producer = peer(cluster, "push", topic), peer(cluster, "send", topic)
    for number in range(3000):
        producer.write_line(str(number))
        if number == 1000:
            consumer.wait_for("^received.*broker-a")
        if number == 1500:
            cluster.broker.kill()
    finish(producer)
    assert sorted(map(int, bodies("acked", producer))) == list(range(3000))
    cluster.broker.start()
    with cluster.broker.connect() as client:
        client.send(topic, "3000").ok()
    wait_until(lambda: len(set(bodies("received", consumer))) == 3001, "every message", 90)
    finish(consumer)


@pytest.mark.parametrize("mode", ["push", "pull"])
def test_killing_a_member_loses_nothing(cluster, client, topic, group, peer, mode):
    client.fill(topic, ["0", "hang", *map(str, range(2, 200))])
    doomed = peer(
        cluster, mode, topic, "clientId=a", "persistConsumerOffsetInterval=10", hangs=True
    )
    wait_until(lambda: client.committed(group, topic) == 1, "the offset to reach the hang")
    heir = peer(cluster, mode, topic, "clientId=b")
    wait_until(lambda: len(client.members(group)) == 2, "both members")
    doomed.kill()
    wait_until(lambda: len(set(bodies("received", heir))) == 199, "the rest of the queue")
    assert "0" not in bodies("received", heir)
    finish(heir)
    assert client.committed(group, topic) == 200


def test_client_ids_differ(cluster, client, topic, group, peer):
    peer(cluster, "push", topic), peer(cluster, "pull", topic)
    wait_until(lambda: len(client.members(group)) == 2, "both members")
    assert len({member.split("#")[1] for member in client.members(group)}) == 2


@pytest.mark.parametrize("on_server", [True, False])
def test_a_reset_takes_a_running_consumer_back(servers, group, peer, on_server):
    cluster = servers.cluster(useServerSideResetOffset=on_server)
    topic = cluster.create_topic(queues=1)
    client = cluster.broker.connect()
    client.fill(topic, ["a", "b"])
    consumer = peer(cluster, "push", topic)
    wait_until(lambda: client.committed(group, topic) == 2, "the commit")
    fields = {"topic": topic, "group": group, "timestamp": 0, "isForce": True}
    client.call(Req.INVOKE_BROKER_TO_RESET_OFFSET, fields).ok()
    wait_until(lambda: sorted(bodies("received", consumer)) == list("aabb"), "the repeats")
