"""A master and its slaves with fixed roles."""

import re
import select
import shutil
import socket
from contextlib import ExitStack

import pytest

from harness import Req, Resp, wait_until
from harness.replicas import (
    RawSlave,
    SlowDisk,
    add_slave,
    ha_status,
    http_get,
    log_bytes,
    metrics_settings,
    wait_for_copy,
    wait_for_slaves,
)

pytestmark = pytest.mark.differs("tests/interop/test_java_replicas.py pairs us with Java")

SMALL_FILES = {"mappedFileSizeCommitLog": 65536, "maxMessageSize": 16384}
PATIENT = {"brokerRole": "SYNC_MASTER", "slaveTimeout": 30000}
SLAVE_NOT_AVAILABLE, FLUSH_SLAVE_TIMEOUT = 11, 12


@pytest.fixture
def namesrv(servers):
    return servers.namesrv()


def bodies(records):
    return [record.body for record in records]


def numbered(count, size=1000):
    return [b"%d " % index + b"x" * size for index in range(count)]


def trouble(slave):
    return ha_status(slave)["haClientRuntimeInfo"].get("trouble", "")


def watched(broker):
    return broker.start(**metrics_settings(broker))


def test_an_empty_slave_copies_every_file_and_builds_its_queues_and_index(servers, namesrv):
    master = servers.broker(namesrv, **SMALL_FILES)
    sent = numbered(300)
    master.connect().send_all("orders", sent, properties={"KEYS": "order-7"})
    slave = add_slave(servers, namesrv, slaveReadEnable=True, **SMALL_FILES)
    wait_for_copy(master, slave)
    assert len(log_bytes(slave)) > 4
    client = slave.connect()
    wait_until(lambda: client.pull("orders").code == Resp.SUCCESS, "the topic to be copied")
    assert bodies(client.read_queue("orders", count=300)) == sent
    query = {"topic": "orders", "key": "order-7", "maxNum": 5, "beginTimestamp": 0}
    found = client.call(Req.QUERY_MESSAGE, query | {"endTimestamp": 2**62}).ok()
    assert bodies(found.records) == sent[-5:]
    assert "only the master" in client.send("orders", "no").remark
    addresses = namesrv.route("orders")["brokerDatas"][0]["brokerAddrs"]
    assert sorted(addresses.values()) == sorted([master.address, slave.address])


def test_a_sync_master_answers_and_shows_a_message_only_once_a_slave_has_it(servers, namesrv):
    master = servers.broker(namesrv, **PATIENT)
    client = master.connect()
    assert client.send("orders", "alone").code == SLAVE_NOT_AVAILABLE
    assert client.send("orders", "hasty", properties={"WAIT": "false"}).code == Resp.SUCCESS
    assert client.max_offset("orders") == 0

    slave = add_slave(servers, namesrv)
    assert bodies(client.read_queue("orders", count=2)) == [b"alone", b"hasty"]
    client.send_all("orders", numbered(100))
    client.fill("orders", numbered(100))  # One at a time, which takes another path.
    assert log_bytes(slave) == log_bytes(master)

    slave.process.pause()
    client.call(Req.UPDATE_BROKER_CONFIG, body="slaveTimeout=50").ok()
    late = client.send("orders", "late")
    assert (late.code, late.int("queueOffset")) == (FLUSH_SLAVE_TIMEOUT, 202)
    assert client.max_offset("orders") == 202
    client.call(Req.UPDATE_BROKER_CONFIG, body="inSyncReplicas=1").ok()
    assert client.max_offset("orders") == 203
    client.send("orders", "on its own").ok()


def test_a_slave_that_dies_under_a_lone_sender_is_noticed_and_comes_back(servers, namesrv):
    master = servers.broker(namesrv, **PATIENT)
    slave = add_slave(servers, namesrv)
    client = master.connect()
    for _ in range(2):
        wait_for_slaves(master)
        client.fill("orders", numbered(40))
        slave.kill()
        assert client.send("orders", "alone").code == SLAVE_NOT_AVAILABLE
        slave.start()
    assert len(client.read_queue("orders", count=82)) == 82


def test_three_copies_take_two_slaves(servers, namesrv):
    master = watched(servers.broker(namesrv, start=False, inSyncReplicas=3, **PATIENT))
    add_slave(servers, namesrv, 1)
    wait_for_slaves(master)
    client = master.connect()
    assert client.send("orders", "two").code == SLAVE_NOT_AVAILABLE
    assert http_get(master, "/healthz")[0] == 503
    add_slave(servers, namesrv, 2, haMasterAddress=f"127.0.0.1:{master.port + 1}")
    wait_for_slaves(master, 2)
    client.send("orders", "three").ok()
    assert http_get(master, "/healthz")[0] == 200
    assert [each["diff"] for each in ha_status(master)["haConnectionInfo"]] == [0, 0]


def test_a_master_shows_a_missing_copy_and_each_slaves_lag(servers, namesrv):
    master = watched(servers.broker(namesrv, start=False, totalReplicas=2))
    master.connect().send("orders", "first").ok()
    assert "totalReplicas is 2" in http_get(master, "/healthz")[1]
    with RawSlave(master) as raw:
        raw.report(0)
        raw.report(len(raw.frame()[1]) - 7)
        lag = re.compile(r"^rocketmq_replication_slave_lag_bytes\{.*\} 7$", re.MULTILINE)
        wait_until(lambda: lag.search(http_get(master, "/metrics")[1]))
        assert http_get(master, "/healthz")[0] == 200


def test_a_master_points_a_slow_consumer_to_the_slave(servers, namesrv):
    client = servers.broker(namesrv, slaveReadEnable=True).connect()
    client.send("orders", "first").ok()
    assert client.pull("orders").int("suggestWhichBrokerId") == 0
    client.call(Req.UPDATE_BROKER_CONFIG, body="accessMessageInMemoryMaxRatio=0").ok()
    assert client.pull("orders").int("suggestWhichBrokerId") == 1


def test_the_streams_port_honours_bind_address(servers, namesrv):
    master = servers.broker(namesrv, bindAddress="127.0.0.1")
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.2", master.port + 1))


def test_only_an_offset_that_was_sent_counts_as_an_acknowledgement(servers, namesrv):
    master = servers.broker(namesrv, brokerRole="SYNC_MASTER")
    client = master.connect()
    client.send("orders", "first")
    end = ha_status(master)["masterCommitLogMaxOffset"]
    for stray in (b"GET / HTTP/1.1\r\n\r\n", b"\x7f" * 8, b"\xff" * 8 + b"\xfe" * 16):
        with RawSlave(master) as raw:
            raw.socket.sendall(stray)
            assert b"first" not in raw.read_until_closed()
    with RawSlave(master) as raw:  # It claims to have the log already, and then more than that.
        raw.report(end)
        raw.report(end)
        raw.report(end + 1)
        raw.read_until_closed()
    assert client.max_offset("orders") == 0
    with RawSlave(master) as raw:
        raw.report(0)
        offset, data = raw.frame()
        assert (offset, len(data)) == (0, end)
        raw.report(end - 1)
        wait_until(lambda: ha_status(master)["haConnectionInfo"][0]["diff"] == 1)
        assert client.max_offset("orders") == 0
        raw.report(end)
        wait_until(lambda: client.max_offset("orders") == 1)


def test_silent_connections_do_not_keep_a_slave_out(servers, namesrv):
    master = servers.broker(namesrv)
    idlers = [socket.create_connection(("127.0.0.1", master.port + 1)) for _ in range(16)]
    add_slave(servers, namesrv).wait_for_log("following the master at .* behind")
    for idler in idlers:
        idler.close()


def test_a_flood_of_connections_does_not_push_out_a_slave_that_is_opening(servers, namesrv):
    master = servers.broker(namesrv)
    probe, challenge, offer = -1, -3, -4

    def flood(source):
        target = ("127.0.0.1", master.port + 1)
        idlers = [socket.create_connection(target, source_address=(source, 0)) for _ in range(48)]
        for idler in idlers:
            stack.enter_context(idler)
        wait_until(lambda: len(select.select(idlers, [], [], 0)[0]) >= 33, "most to be closed")

    with ExitStack() as stack, RawSlave(master) as raw:
        raw.report(probe)
        assert raw.frame()[0] == challenge
        flood("127.0.0.2")
        raw.greet()
        assert raw.frame()[0] == offer
        flood("127.0.0.1")
        raw.report(0)
        wait_for_slaves(master)


def test_a_slave_whose_disk_hangs_does_not_look_healthy(servers, namesrv, tmp_path):
    master = servers.broker(namesrv, haSendHeartbeatInterval=50)
    quick = {"haSendHeartbeatInterval": 50, "haHousekeepingInterval": 500}
    slave = add_slave(servers, namesrv, start=False, flushDiskType="SYNC_FLUSH", **quick)
    disk = SlowDisk(slave, tmp_path)
    slave.start().wait_for_log("caught up")
    with disk.hanging():
        master.connect().send("orders", "stuck").ok()
        wait_until(lambda: "has taken nothing" in trouble(slave), "the alarm")
    wait_until(lambda: not trouble(slave), "the recovery")


def test_a_reply_makes_no_topic_on_a_slave(servers, namesrv):
    client = add_slave(servers, namesrv).connect()
    reply = client.send("ns_REPLY_TOPIC", "x", 0, {"REPLY_TO_CLIENT": "c"}, Req.SEND_REPLY_MESSAGE)
    assert reply.code == Resp.TOPIC_NOT_EXIST
    assert "ns_REPLY_TOPIC" not in client.call(Req.GET_ALL_TOPIC_CONFIG).json()["topicConfigTable"]


def test_topics_groups_and_offsets_are_copied_and_deletions_too(servers, namesrv):
    master = servers.broker(namesrv)
    client = master.connect()
    client.create_topic("orders", 7).ok()
    client.create_topic("drafts", 1).ok()
    client.create_group("billing", retryMaxTimes=3).ok()
    client.fill("orders", numbered(5))
    client.fill("drafts", numbered(5))
    client.commit("billing", "orders", 0, 4).ok()
    copy = add_slave(servers, namesrv).connect()

    def topics():
        return copy.call(Req.GET_ALL_TOPIC_CONFIG).json()["topicConfigTable"]

    wait_until(lambda: copy.committed("billing", "orders") == 4, "the offsets")
    assert topics()["orders"]["readQueueNums"] == 7
    groups = copy.call(Req.GET_ALL_SUBSCRIPTIONGROUP_CONFIG).json()["subscriptionGroupTable"]
    assert groups["billing"]["retryMaxTimes"] == 3
    wait_until(lambda: copy.max_offset("drafts") == 5)

    client.commit("billing", "orders", 0, 1).ok()
    client.call(Req.DELETE_TOPIC_IN_BROKER, {"topic": "drafts"}).ok()
    wait_until(lambda: "drafts" not in topics(), "the deletion")
    assert copy.max_offset("drafts") == 0
    wait_until(lambda: copy.committed("billing", "orders") == 1, "an offset that went back")


def test_progress_made_on_a_slave_goes_to_the_returning_master(servers, namesrv):
    master = servers.broker(namesrv)
    slave = add_slave(servers, namesrv, slaveReadEnable=True)
    master.connect().fill("orders", numbered(9))
    master.connect().create_group("test_consumers").ok()
    master.connect().commit("test_consumers", "orders", 0, 2).ok()
    copy = slave.connect()
    wait_until(lambda: copy.committed("test_consumers", "orders") == 2)
    copy.read_queue("orders", count=9)
    master.stop()
    assert len(copy.read_queue("orders", count=7, offset=2)) == 7
    copy.commit("test_consumers", "orders", 0, 9).ok()
    client = master.start().connect()
    wait_until(lambda: client.committed("test_consumers", "orders") == 9)
    assert copy.committed("test_consumers", "orders") == 9


def test_a_slave_fires_nothing_and_once_promoted_only_what_is_left(servers, namesrv):
    levels = {"messageDelayLevel": "1s 4s"}
    master = servers.broker(namesrv, **levels)
    slave = add_slave(servers, namesrv, **levels)
    client = master.connect()
    client.create_topic("orders").ok()
    client.send("orders", "delay", properties={"DELAY": 1}).ok()
    client.send("orders", "timer", properties={"TIMER_DELAY_MS": 500}).ok()
    client.read_queue("orders", count=2)
    copy = slave.connect()

    def progress(connection):
        return connection.call(45).json()["offsetTable"], connection.call(60).body[64:72]

    wait_until(lambda: progress(copy) == progress(client) and any(progress(copy)[1]))
    wait_until(lambda: list(progress(copy)[0].values())[:1] == [1])
    client.send("orders", "left", properties={"TIMER_DELAY_MS": 2000}).ok()
    wait_for_copy(master, slave)
    master.kill()
    promoted = slave.restart(brokerRole="ASYNC_MASTER", brokerId=0).connect()
    assert sorted(bodies(promoted.read_queue("orders", count=3))) == [b"delay", b"left", b"timer"]


def test_a_slave_that_is_ahead_or_diverged_keeps_its_log_and_says_why(servers, namesrv):
    master = servers.broker(namesrv)
    slave = watched(add_slave(servers, namesrv, start=False))
    master.connect().send_all("orders", numbered(10))
    wait_for_copy(master, slave)
    wait_until(lambda: http_get(slave, "/healthz")[0] == 200)
    kept = log_bytes(slave)

    master.stop()
    shutil.rmtree(master.store)
    master.start()
    slave.wait_for_log("it has lost messages that we hold")
    master.connect().send_all("orders", numbered(20))  # The same sizes, so records line up.
    slave.restart().wait_for_log("diverged")
    status, reason = http_get(slave, "/healthz")
    assert status == 503 and "diverged" in reason and "diverged" in trouble(slave)
    assert "rocketmq_replication_following{" in http_get(slave, "/metrics")[1]
    assert log_bytes(slave) == kept


def test_a_slave_that_is_behind_the_retained_log_starts_over(servers, namesrv):
    master = servers.broker(namesrv, fileReservedTime=0, **SMALL_FILES)
    slave = add_slave(servers, namesrv, **SMALL_FILES)
    client = master.connect()
    client.send_all("orders", numbered(10))
    wait_for_copy(master, slave)
    slave.stop()
    client.send_all("orders", numbered(300))
    wait_until(lambda: client.call(329).ok() and min(log_bytes(master)) > 3 * 65536, "the expiry")
    wait_for_copy(master, slave.start())
    assert slave.connect().max_offset("orders") == 310


def test_a_flipped_bit_in_the_masters_log_does_not_stop_the_stream(servers, namesrv):
    master = servers.broker(namesrv)
    master.connect().send_all("orders", [b"before", b"damaged", b"after"])
    path = next((master.store / "commitlog").glob("0" * 20))
    with path.open("r+b") as file:
        file.seek(file.read(4096).index(b"damaged"))
        file.write(b"D")
    slave = add_slave(servers, namesrv, slaveReadEnable=True)
    wait_for_copy(master, slave)
    client = slave.connect()
    assert bodies(wait_until(lambda: client.read_queue("orders", count=2))) == [b"before", b"after"]


@pytest.mark.parametrize(
    ("of_master", "of_slave", "reason"),
    [
        ({"haSecret": "one"}, {"haSecret": "two"}, "haSecret differs"),
        ({"haSecret": "one"}, {}, "haSecret differs"),
        ({}, {"haSecret": "two"}, "haSecret differs"),
        ({}, SMALL_FILES, "its mappedFileSizeCommitLog is 8388608"),
        ({}, {"brokerName": "broker-z"}, "its brokerName is broker-a"),
    ],
)
def test_a_mismatch_is_named(servers, namesrv, of_master, of_slave, reason):
    master = servers.broker(namesrv, **of_master)
    master.connect().send("orders", "private").ok()
    slave = add_slave(servers, namesrv, haMasterAddress=f"127.0.0.1:{master.port + 1}", **of_slave)
    slave.wait_for_log(reason)
    assert ha_status(slave)["haClientRuntimeInfo"]["maxOffset"] == 0
    if "haSecret" in of_master:
        with RawSlave(master) as raw:
            raw.report(0)
            assert raw.read_until_closed() == b""


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"brokerRole": "SLAVE"}, "a slave needs a brokerId above 0"),
        ({"inSyncReplicas": 2}, "only brokerRole=SYNC_MASTER waits"),
        ({"brokerRole": "SYNC_MASTER", "totalReplicas": 1}, "less than inSyncReplicas"),
        ({"etcdEndpoints": "127.0.0.1:1"}, "neither http:// nor https://"),
        ({"etcdEndpoints": "http://127.0.0.1:1", "brokerId": 0}, "an election decides"),
    ],
)
def test_settings_that_cannot_work_are_refused(servers, settings, reason):
    assert reason in servers.broker("127.0.0.1:1", start=False).start_refused(**settings)
