"""Our master with a Java slave, and a Java master with our slave."""

import pytest

from harness import Req, Resp, wait_until
from harness.replicas import add_slave, ha_status, log_bytes, wait_for_copy, wait_for_slaves

pytestmark = pytest.mark.differs("it starts Java by itself")

SMALL_FILES = {"mappedFileSizeCommitLog": 65536, "maxMessageSize": 16384}
SYNC = {"brokerRole": "SYNC_MASTER", "inSyncReplicas": 2, "totalReplicas": 2, "slaveTimeout": 30000}
COPY_LIMIT_S = 120
SENT = [b"%d " % index + b"x" * 1000 for index in range(300)]


def bodies(client):
    return [record.body for record in client.read_queue("orders", count=len(SENT))]


def prepare(client):
    """Fills more than one file before there is a slave."""
    client.create_topic("orders", 7).ok()
    client.create_group("test_consumers", retryMaxTimes=3).ok()
    for body in SENT[:200]:
        client.send("orders", body, properties={"WAIT": "false"}).ok()
    client.commit("test_consumers", "orders", 0, 5).ok()


def assert_is_copy(copy):
    wait_until(lambda: copy.committed("test_consumers", "orders") == 5, "offsets", COPY_LIMIT_S)
    topics = copy.call(Req.GET_ALL_TOPIC_CONFIG).json()["topicConfigTable"]
    assert topics["orders"]["readQueueNums"] == 7
    wait_until(lambda: copy.pull("orders").code == Resp.SUCCESS, "the group")
    assert bodies(copy) == SENT


def test_a_java_slave_follows_our_master(servers, java_servers):
    namesrv = servers.namesrv()
    master = servers.broker(namesrv, **SYNC, **SMALL_FILES)
    client = master.connect()
    prepare(client)
    slave = add_slave(java_servers, namesrv, slaveReadEnable=True, **SMALL_FILES)
    wait_for_slaves(master)
    client.send_all("orders", SENT[200:])
    end = ha_status(master)["masterCommitLogMaxOffset"]
    assert log_bytes(slave, end) == log_bytes(master, end)
    assert_is_copy(slave.connect())


def test_our_slave_copies_the_whole_log_of_a_java_master(servers, java_servers):
    namesrv = servers.namesrv()
    master = java_servers.broker(namesrv, **SYNC, **SMALL_FILES)
    client = master.connect()
    prepare(client)
    slave = add_slave(servers, namesrv, slaveReadEnable=True, **SMALL_FILES)
    wait_for_copy(master, slave)
    for body in SENT[200:250]:
        client.send("orders", body).ok()
    slave.restart().wait_for_log("caught up")
    for body in SENT[250:]:
        client.send("orders", body).ok()
    wait_for_copy(master, slave)
    assert_is_copy(slave.connect())
    assert "cannot copy" not in slave.log
