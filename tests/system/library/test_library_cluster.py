"""librmq beside real servers: resets, TLS and credentials, and processes that die."""

import pytest

from harness import Cluster, Req, run, wait_until
from harness.replicas import add_slave

DENIED = 7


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


@pytest.mark.differs("Java needs its providers named, and takes TLS settings from the JVM")
def test_tls_and_credentials(servers, peer, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    options = "-x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=test".split()
    names = ["-addext", "subjectAltName=IP:127.0.0.1"]
    run(["openssl", "req", *options, *names, "-keyout", key, "-out", certificate])
    tls = {"tls.server.certPath": certificate, "tls.server.keyPath": key}
    namesrv = servers.namesrv(**tls)
    broker = servers.broker(
        namesrv,
        authenticationEnabled=True,
        initAuthenticationUser='{"username":"root","password":"12345678"}',
        **tls | {"tls.server.mode": "enforcing"},
    )
    cluster = Cluster([namesrv], [broker])
    wait_until(lambda: namesrv.route("TBW102"), "the broker's registration")
    good = ["tls.enable=true", f"tls.client.trustCertPath={certificate}"]
    good += ["accessKey=root", "secretKey=12345678"]

    def send(*settings):
        producer = peer(cluster, "send", "Orders", *good, *settings)
        producer.write_line("x")
        finish(producer)
        return producer.output

    assert send().startswith("acked")
    assert "certificate" in send("tls.client.trustCertPath=")
    assert send("tls.enable=false").startswith("failed")
    assert send("secretKey=wrong").startswith(f"failed\tx\t{DENIED}\tfinal\tknown")
    peer(cluster, "pull", "Orders", *good, "secretKey=wrong").wait_for(f"^error\t-1\t{DENIED}")
    consumer = peer(cluster, "push", "Orders", *good)
    consumer.wait_for("^received\tx")
    finish(consumer)
    assert not bodies("error", consumer)


def test_a_slave_serves_a_consumer_when_the_master_is_killed(servers, group, peer):
    cluster = servers.cluster(slaveReadEnable=True)
    topic = cluster.create_topic(queues=1)
    slave = add_slave(servers, cluster.namesrv, slaveReadEnable=True)
    cluster.broker.connect().fill(topic, ["a", "b"])
    reader = slave.connect()
    wait_until(lambda: len(reader.pull(topic).records) == 2, "the slave's copy", 90)
    cluster.broker.kill()
    consumer = peer(cluster, "push", topic)
    wait_until(lambda: sorted(bodies("received", consumer)) == ["a", "b"], "both messages", 90)
    wait_until(lambda: reader.committed(group, topic) == 2, "the commit", 90)
