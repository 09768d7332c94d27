"""Our broker with Java's name server, and Java's broker with our name server and its settings."""

import pytest

from harness import Req, binary, run, unique, wait_until

pytestmark = pytest.mark.differs("each test mixes the two kinds of server itself")

SET_TOPICS = 18


def test_our_broker_registers_with_javas_name_server(servers, java_cluster):
    namesrv, name, topic = java_cluster.namesrv, unique("ours"), unique("topic")
    broker = servers.broker(
        namesrv, brokerName=name, brokerClusterName=unique("cluster"), autoCreateTopicEnable=False
    )
    client = broker.connect()
    client.create_topic(topic, 3).ok()
    assert wait_until(lambda: namesrv.queues(topic), "the route")[name]["writeQueueNums"] == 3

    many = [f"{topic}-{n}" for n in range(2100)]  # So many that they travel compressed.
    entries = [
        {"topicName": each, "readQueueNums": 2, "writeQueueNums": 1, "perm": 4} for each in many
    ]
    client.call(SET_TOPICS, body={"topicConfigList": entries}).ok()
    broker.restart()
    data = wait_until(lambda: namesrv.queues(many[-1]), "the routes")[name]
    assert (data["readQueueNums"], data["writeQueueNums"], data["perm"]) == (2, 1, 4)
    broker.stop()
    wait_until(
        lambda: name not in namesrv.connect().cluster_info()["brokerAddrTable"],
        "the broker to leave",
    )


@pytest.mark.slow
@pytest.mark.parametrize("compressed", [False, True])
def test_javas_broker_registers_with_our_name_server(servers, java_servers, compressed):
    namesrv = servers.namesrv()
    broker = java_servers.broker(namesrv, compressedRegister=compressed)
    wait_until(lambda: namesrv.route("TBW102"), "the first registration", 90)
    broker.connect().create_topic("added", 3).ok()
    assert (
        wait_until(lambda: namesrv.queues("added"), "the route")["broker-a"]["readQueueNums"] == 3
    )
    broker.kill()
    wait_until(lambda: not namesrv.route("added"), "the route to go")


def test_every_key_of_a_java_server_is_known(java_cluster, tmp_path):
    """Such a file is what Java leaves after a change of settings at run time."""
    for server, code in ((java_cluster.broker, Req.GET_BROKER_CONFIG), (java_cluster.namesrv, 319)):
        file = tmp_path / f"{server.role}.conf"
        file.write_bytes(server.connect().call(code).ok().body)
        checked = run([binary(f"rmq-{server.role}"), "-c", file, "--check-config"])
        assert "unknown setting" not in checked.stderr
    assert len((tmp_path / "broker.conf").read_text().splitlines()) >= 486
