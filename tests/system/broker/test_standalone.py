"""What an operator sees of a broker: its own name server, its warnings, its tables' limits."""

import json
from pathlib import Path

import pytest

from harness import Resp, free_port, unique, wait_until
from harness.client import Client, consumer_data, subscription

pytestmark = pytest.mark.differs("these are our additions")


def test_a_broker_with_no_name_server_is_its_own(servers):
    port = free_port()
    broker = servers.broker(embeddedNamesrvPort=port)
    assert f"name server 127.0.0.1:{port} (built in)" in broker.log
    broker.connect().send("Orders", b"first").ok()
    with Client(f"127.0.0.1:{port}") as names:
        assert list(names.route("Orders")["brokerDatas"][0]["brokerAddrs"].values()) == [
            broker.address
        ]


def test_a_taken_name_server_port_stops_the_start_with_the_remedy(servers):
    log = servers.broker(start=False).start_refused(embeddedNamesrvPort=servers.namesrv().port)
    assert "namesrvAddr" in log and "in use" in log


def test_routes_and_ids_carry_the_advertised_port(servers):
    namesrv = servers.namesrv()
    broker = servers.broker(namesrv, advertisedPort=7)
    answer = broker.connect().send("Orders", b"first").ok()
    assert answer.fields["msgId"].startswith("7F00000100000007")
    assert list(namesrv.route("Orders")["brokerDatas"][0]["brokerAddrs"].values()) == [
        "127.0.0.1:7"
    ]


def has_ipv6_loopback():
    addresses = Path("/proc/net/if_inet6")
    return addresses.exists() and f"{1:032x}" in addresses.read_text()


@pytest.mark.skipif(not has_ipv6_loopback(), reason="this machine has no ::1")
def test_a_cluster_serves_over_ipv6(servers, programs):
    names = f"[::1]:{servers.namesrv(bindAddress='::1').port}"
    broker = servers.broker(names, bindAddress="::1", brokerIP1="::1", brokerIP2="::1")
    admin = programs.built("rmq-admin")

    def run(line):
        return json.loads(admin.run(*line.split(), "-n", names, "--json").stdout)

    run("updateTopic -t Orders")
    receipt = run("sendMessage -t Orders -p first")
    [found] = run(f"queryMsgById -i {receipt['offsetId']}")
    assert (found["body"], found["storeHost"]) == ("first", f"[::1]:{broker.port}")
    assert found["bornHost"].startswith("[::1]:")
    assert run("consumeMessage -t Orders")["body"] == "first"


def test_different_subscriptions_in_a_group_are_named_once(cluster, topic, group):
    first, second = cluster.broker.connect(), cluster.broker.connect()
    one, two = unique("one"), unique("two")
    first.join(one, group, topic, "A || B")
    second.join(two, group, topic, "B||A")
    for _ in range(3):
        second.join(two, group, topic, "C")
    cluster.broker.wait_for_log(f"group {group} has members with different subscriptions")
    lines = [
        line for line in cluster.broker.log.splitlines() if "different" in line and group in line
    ]
    assert len(lines) == 1 and one in lines[0] and two in lines[0]


def test_two_connections_with_one_client_id_are_named_and_listed_once(cluster, topic, group):
    client_id = unique("twin")
    twins = [cluster.broker.connect(), cluster.broker.connect()]
    for twin in twins:
        twin.heartbeat(client_id, consumer_data(group, subscription(topic))).ok()
    cluster.broker.wait_for_log(
        rf'two connections, 127.0.0.1:\d+ and 127.0.0.1:\d+, .* "{client_id}"'
    )
    assert twins[0].members(group) == [client_id]


def test_sends_keep_their_order_around_new_topics_and_refusals(client, topic):
    requests = []
    for n in range(300):
        requests.append(client.send_request(topic, f"{n}"))
        if n % 50 == 0:
            requests.append(client.send_request(unique("new"), "creates its topic"))
            requests.append(client.send_request(topic, "no such queue", queue=99))
    codes = [answer.code for answer in client.pipeline(requests)]
    assert codes.count(Resp.INVALID_PARAMETER) == 6 and codes.count(Resp.SUCCESS) == 306
    assert [record.body for record in client.read_queue(topic)] == [b"%d" % n for n in range(300)]


def test_a_drained_topic_still_takes_sends_from_stale_routes_unless_it_is_ordered(client, topic):
    client.create_topic(topic, perm=4).ok()
    client.send(topic, b"from a producer that has not asked for its route yet").ok()
    client.create_topic(topic, perm=4, order=True).ok()
    assert client.send(topic, b"late").code == Resp.NO_PERMISSION


def test_a_topic_created_just_before_a_kill_is_there_and_reaches_its_file(servers):
    broker = servers.cluster().broker
    broker.connect().create_topic("Kept", queues=3).ok()
    broker.kill()
    broker.start(autoCreateTopicEnable=False)
    broker.connect().send("Kept", b"x", queue=2).ok()
    path = broker.store / "config" / "topics.json"
    wait_until(lambda: path.exists() and "Kept" in path.read_text(), "topics.json to be saved")
    assert json.loads(path.read_text())["topicConfigTable"]["Kept"]["writeQueueNums"] == 3


def test_full_tables_refuse_by_the_name_of_their_setting(servers):
    cluster = servers.cluster(maxTopicCount=1, maxGroupCount=4, maxParkedPulls=1)
    client, topic = cluster.broker.connect(), "broker-a"
    assert "maxTopicCount" in client.create_topic("Another").remark
    assert client.pull(topic, group="fourth").code == Resp.PULL_NOT_FOUND
    assert "maxGroupCount" in client.pull(topic, group="fifth").remark
    parked = client.post(client.pull_request(topic, group="fourth", hold_ms=60_000))
    assert "maxParkedPulls" in client.pull(topic, group="fourth", hold_ms=60_000).remark
    client.send(topic, b"wakes it").ok()
    assert len(client.answer(parked).records) == 1


def test_a_batch_with_many_properties_keeps_each_with_its_message(client, topic):
    entries = [(b"%d" % n, {"n": f"{n}" * 200}) for n in range(1000)]
    client.send_batch(topic, entries).ok()
    assert [(r.body, {"n": r.properties["n"]}) for r in client.read_queue(topic)] == entries
