"""librmq beside the official clients."""

import random
import re

import pytest

from harness import wait_until
from harness.driver import CLIENT_DEADLINE_S, Message, make_messages


@pytest.fixture
def peer(programs, cluster, group):
    def start(mode, topic, *settings):
        common = [f"namesrvAddr={cluster.address}", f"group={group}"]
        return programs.built("tests/library/peer_test").start(mode, topic, *common, *settings)

    return start


def received(process):
    return [line.split("\t")[1] for line in process.lines if line.startswith("received")]


def test_each_strategy_allocates_as_javas(programs):
    pick = random.Random(1)
    names = ["b", "a", "B", "a-10", "a-9", "x@a", "x@b", "y@a", "z@a", "x@", "x@c@", "x@a@b", "@a"]
    cases = ["CONFIG T:a:1,T:b:0 2 a:2,b:2"]
    for _ in range(1000):
        brokers = [
            f"{name}:{pick.randint(1, 12)}" for name in pick.sample(names, pick.randint(1, 5))
        ]
        strategy = pick.choice(["AVG", "AVG_BY_CIRCLE", "MACHINE_ROOM"])
        cases.append(f"{strategy} x,y {pick.randint(1, 14)} {','.join(brokers)}")
    stdin = "\n".join(cases) + "\n"
    ours = programs.built("tests/library/allocations").run(stdin=stdin).stdout.splitlines()
    javas = programs.java("Allocations.java").run(stdin=stdin).stdout.splitlines()
    assert list(zip(cases, ours, strict=True)) == list(zip(cases, javas, strict=True))


def test_one_group_of_librmq_java_and_go_has_no_gap_or_overlap(
    cluster, client, group, drivers, peer
):
    topic = cluster.create_topic(queues=8)
    official = [drivers("java-5.5.0"), drivers("go")]
    members = [(each, each.consumer("push", cluster.address, group, topic)) for each in official]
    ours = peer("push", topic)
    wait_until(lambda: len(client.members(group)) == 3, "three members", CLIENT_DEADLINE_S)
    rounds = []

    def is_divided():
        """Sends one message to each queue. While queues change hands, some may come twice."""
        keys = [f"{len(rounds)}-{queue}" for queue in range(8)]
        for queue, key in enumerate(keys):
            client.send(topic, key, queue, {"KEYS": key, "TAGS": "A", "note": "-"}).ok()

        def shares():
            got = [[message.key for message in each.received(name)] for each, name in members]
            return [[key for key in share if key in keys] for share in [*got, received(ours)]]

        wait_until(lambda: {*sum(shares(), [])} == {*keys}, "every queue", CLIENT_DEADLINE_S)
        rounds.append([sorted(key.split("-")[1] for key in share) for share in shares()])
        return sorted(map(len, rounds[-1])) == [2, 3, 3] and rounds[-5:] == rounds[-1:] * 5

    wait_until(is_divided, "five equal rounds", CLIENT_DEADLINE_S)


@pytest.mark.parametrize("codec", ["ZLIB", "LZ4", "ZSTD"])
def test_compressed_bodies_pass_both_ways(cluster, client, group, drivers, peer, codec):
    topic = cluster.create_topic(queues=1)
    java = drivers("java-5.5.0")
    body = "".join(random.choices("abc", k=200_000))
    [model] = make_messages(1)
    producer = java.producer(cluster.address, "" if codec == "ZLIB" else codec)
    java.send(producer, "sync", topic, [Message(*model[:3], body.encode())])
    sender = peer("send", topic, f"compressType={codec}")
    sender.write_line(body)
    sender.wait_for("^acked")
    first, second = client.read_queue(topic, count=2)
    assert first.sys_flag == second.sys_flag and first.sys_flag & 1
    reader = java.consumer("pull", cluster.address, f"{group}_java", topic)
    assert [message.body for message in java.received(reader)] == [body.encode()] * 2
    ours = peer("pull", topic)
    wait_until(lambda: received(ours) == [body] * 2, "both bodies")


def test_mqadmin_reads_a_consumers_state(cluster, client, topic, group, programs, peer):
    client.fill(topic, ["a", "b", "c"])
    peer("push", topic, "clientId=me")
    wait_until(lambda: client.committed(group, topic) == 3, "the commit")
    shown = programs.mqadmin().run("consumerStatus", "-n", cluster.address, "-g", group, "-i", "me")
    assert re.search(rf"{topic} +broker-a +0 +3\b", shown.stdout), shown.stdout
    assert "CONSUME_PASSIVELY" in shown.stdout
