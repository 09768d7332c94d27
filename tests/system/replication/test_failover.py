"""Brokers that elect their master through a real etcd. scripts/faults does this at random."""

import base64
import json
import shutil
import signal

import pytest

from harness import Req, Resp, unique, wait_until
from harness.delivery import lock
from harness.replicas import (
    GROUP_NAME,
    HAND_OVER,
    Etcd,
    SlowDisk,
    add_member,
    failover_status,
    http_get,
    metrics_settings,
    wait_for_copy,
    wait_for_master,
)

pytestmark = pytest.mark.differs("Java has no failover through etcd")

UNAVAILABLE = 14
# So long that a loaded machine causes no election and no change of the set by itself.
CALM = {"failoverTimeout": 30000, "slaveTimeout": 30000}


def running_etcd(folder):
    quick = ["--heartbeat-interval", 20, "--election-timeout", 200]
    etcd = Etcd(folder, flags=quick)
    try:
        yield etcd.start()
    finally:
        etcd.close()


@pytest.fixture(scope="module")
def shared_etcd(tmp_path_factory):
    yield from running_etcd(tmp_path_factory.mktemp("etcd"))


@pytest.fixture
def own_etcd(tmp_path):
    yield from running_etcd(tmp_path)


class Group:
    """Two brokers, of which the first is the master, with the topic "orders"."""

    def __init__(self, servers, etcd, **settings):
        self.servers, self.etcd, self.namesrv = servers, etcd, servers.namesrv()
        self.settings = {"etcdPrefix": unique("/test"), "slaveTimeout": 30000} | settings
        self.first = self.add()
        wait_for_master(self.first)
        self.first.connect().create_topic("orders", 1).ok()
        self.second = self.add()
        wait_for_master(self.first, self.second)

    def add(self):
        member = add_member(self.servers, self.namesrv, self.etcd, False, **self.settings)
        return member.start(**metrics_settings(member))

    def routed_master(self):
        route = self.namesrv.route("orders")
        addresses = route["brokerDatas"][0]["brokerAddrs"] if route else {}
        return next((address for key, address in addresses.items() if int(key) == 0), None)

    def admin(self, programs, *words, **options):
        words = ("failover", *words, "-n", self.namesrv.address)
        return programs.built("rmq-admin").run(*words, **options)


def orders(broker):
    return [record.body.decode() for record in broker.connect().read_queue("orders")]


def send(broker, *bodies):
    return [answer.int("queueOffset") for answer in broker.connect().send_all("orders", bodies)]


def lose_power(broker):
    """What a store looks like after a reboot that followed no clean stop."""
    path = broker.store / "rmq/failover.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"wholeInBoot": "an earlier boot"}))


def erase_from(broker, body):
    """Zeros the log from the record with this body on."""
    with (broker.store / "commitlog" / ("0" * 20)).open("r+b") as file:
        start = file.read(1 << 16).index(body) - 88
        file.seek(start)
        file.write(bytes(1 << 16))


def test_a_slave_takes_over_and_the_returning_master_cuts_what_was_never_acknowledged(
    servers, shared_etcd
):
    group = Group(servers, shared_etcd, minInSyncReplicas=2, slaveReadEnable=True)
    old, new = group.first, group.second
    client = old.connect()
    assert send(old, "a", "b") == [0, 1]
    client.create_group("billing").ok()
    client.commit("billing", "orders", 0, 1).ok()
    saved = new.store / "config/consumerOffset.json"
    wait_until(lambda: saved.exists() and "orders@billing" in saved.read_text())

    new.process.pause()
    client.call(Req.UPDATE_BROKER_CONFIG, body="slaveTimeout=50").ok()
    assert client.send("orders", "lost", properties={"WAIT": "false"}).code == UNAVAILABLE
    assert orders(old) == ["a", "b"]
    old.kill()
    new.kill()
    wait_for_master(new.start(), in_sync=1)
    assert "minInSyncReplicas" in new.connect().send("orders", "too few").remark
    wait_until(lambda: group.routed_master() == new.address)

    new.process.pause()
    assert old.start(slaveTimeout=30000).connect().pull("orders").code == UNAVAILABLE
    new.process.signal(signal.SIGCONT)
    old.wait_for_log(r"dropped \d+ bytes")
    assert wait_for_master(old, new) is new
    assert send(new, "c") == [2]
    assert orders(new) == ["a", "b", "c"]
    assert new.connect().committed("billing", "orders") == 1
    wait_for_copy(new, old)
    wait_until(lambda: orders(old) == ["a", "b", "c"])


def test_a_paused_master_is_replaced_and_then_acknowledges_nothing(servers, shared_etcd):
    group = Group(servers, shared_etcd)
    old, new = group.first, group.second
    client = old.connect()
    client.send("orders", "timer", properties={"TIMER_DELAY_MS": 1500}).ok()
    client.send("fresh", "in a topic that is made by this send").ok()
    old.process.pause()
    wait_for_master(new)
    wait_until(lambda: group.routed_master() == new.address)
    assert [record.body for record in new.connect().read_queue("orders", count=1)] == [b"timer"]
    assert len(new.connect().read_queue("fresh", count=1)) == 1
    assert lock(new.connect(), "c", "g", "orders", [0]) == []

    old.process.signal(signal.SIGCONT)
    assert client.send("orders", "stale").code == UNAVAILABLE
    assert wait_for_master(old, new) is new
    assert group.routed_master() == new.address
    wait_for_copy(new, old)
    assert orders(new) == ["timer"]


def test_a_deposed_master_whose_disk_hangs_stops_granting_queue_locks(
    servers, shared_etcd, tmp_path
):
    namesrv = servers.namesrv()
    settings = {"etcdPrefix": unique("/test"), "failoverTimeout": 1000, "queueLockLeaseMs": 1}
    old = add_member(servers, namesrv, shared_etcd, False, **settings)
    disk = SlowDisk(old, tmp_path)
    wait_for_master(old.start())
    new = add_member(servers, namesrv, shared_etcd, **settings)
    wait_for_master(old, new)
    client = old.connect()
    client.create_topic("orders", 1).ok()
    assert lock(client, "c", "g", "orders", [0]) == [0]
    with disk.hanging():
        client.send("orders", "unflushed").ok()
        new.restart()  # The master flushes before it drops a slave, and so its election hangs too.
        wait_for_master(new, in_sync=1)
        wait_until(lambda: not lock(client, "c", "g", "orders", [0]), "the old master to refuse")


def test_a_hand_over_loses_no_send_and_no_offset(servers, shared_etcd, programs):
    group = Group(servers, shared_etcd, **CALM)
    old, new = group.first, group.second
    client = old.connect()
    client.create_group("billing").ok()
    send(old, "a", "b")
    client.commit("billing", "orders", 0, 2).ok()
    requests = [client.send_request("orders", str(index)) for index in range(400)]
    requests.insert(200, client.request(HAND_OVER))
    answers = client.pipeline(requests)
    answers.pop(200).ok()
    assert {answer.code for answer in answers} <= {Resp.SUCCESS, UNAVAILABLE}
    acknowledged = [str(index) for index, answer in enumerate(answers) if answer.code == 0]
    assert wait_for_master(new, in_sync=2)
    assert orders(new) == ["a", "b", *acknowledged]
    assert new.connect().committed("billing", "orders") == 2

    wait_until(lambda: group.routed_master() == new.address)
    moved = group.admin(programs, "handOver", "-b", GROUP_NAME, "--to", old.address)
    assert f"{old.address} is the master" in moved.stdout
    wait_for_master(old, new)
    rows = json.loads(group.admin(programs, "status", "--json").stdout)
    assert [(row["address"], row["role"], row["term"], row["inSync"]) for row in rows] == [
        (old.address, "master", 3, True),
        (new.address, "slave", 3, True),
    ]
    old.stop()  # It gives up its lease, which would last 30 s.
    wait_until(lambda: failover_status(new)["master"], "the take-over", 20)


def test_a_hand_over_to_a_slave_that_lags_loses_no_timer(servers, shared_etcd):
    group = Group(servers, shared_etcd, messageDelayLevel="1s", **CALM)
    old, new = group.first, group.second
    client = old.connect()
    client.send("orders", "timer", properties={"TIMER_DELAY_MS": 1000}).ok()
    client.send("orders", "delay", properties={"DELAY": 1}).ok()
    new.process.pause()
    log = old.store / "commitlog" / ("0" * 20)
    wait_until(lambda: log.read_bytes().count(b"\6orders") == 2, "both to be due")
    client.call(HAND_OVER).ok()
    old.wait_for_log("no longer the master")
    new.kill()
    wait_for_master(new.start(), in_sync=2)
    wait_until(lambda: set(orders(new)) == {"delay", "timer"}, "both to be delivered")


def test_a_topic_that_was_deleted_before_a_slave_joined_stays_deleted(servers, shared_etcd):
    group = Group(servers, shared_etcd, **CALM)
    client = group.first.connect()
    client.send("drafts", "deleted").ok()
    send(group.first, "kept")
    client.call(Req.DELETE_TOPIC_IN_BROKER, {"topic": "drafts"}).ok()
    group.second.stop()
    late = group.add()
    wait_until(lambda: [m["inSync"] for m in failover_status(group.first)["members"]] == [1, 0, 1])
    client.call(HAND_OVER).ok()
    copy = wait_for_master(late, in_sync=2).connect()
    assert "drafts" not in copy.call(Req.GET_ALL_TOPIC_CONFIG).json()["topicConfigTable"]
    assert copy.max_offset("drafts") == 0 and orders(late) == ["kept"]


def test_without_etcd_the_master_goes_on_while_its_slave_follows(servers, own_etcd):
    group = Group(servers, own_etcd)
    master, slave = group.first, group.second
    wait_until(lambda: http_get(master, "/healthz")[0] == 200)
    own_etcd.kill()
    wait_until(lambda: "failover is unavailable" in http_get(master, "/healthz")[1])
    assert send(master, "a") == [0]

    slave.kill()
    client = master.connect()
    assert client.send("orders", "unconfirmed").code == UNAVAILABLE
    master.wait_for_log("no longer serving")
    own_etcd.start()
    wait_for_master(master)
    assert send(master, "b") == [2]


def test_a_member_that_is_out_of_sync_or_wiped_is_elected_only_by_force(
    servers, shared_etcd, programs
):
    group = Group(servers, shared_etcd)
    master, slave = group.first, group.second
    send(master, "a")
    slave.stop()
    send(master, "only here")
    master.kill()
    shutil.rmtree(master.store)
    for member in (slave, master):
        member.start()
    for member in (slave, master):
        member.wait_for_log("there is no master, and this broker is not in sync")
    group.admin(programs, "force", "-b", slave.address)
    assert wait_for_master(master, slave) is slave
    assert orders(slave) == ["a"]


def test_a_restored_store_is_not_elected_even_with_its_old_inode(servers, shared_etcd, tmp_path):
    group = Group(servers, shared_etcd, minInSyncReplicas=2, **CALM)
    master, slave = group.first, group.second
    slave.stop()
    shutil.copytree(slave.store, tmp_path / "backup")
    slave.start().wait_for_log("caught up")
    wait_until(lambda: master.connect().send("orders", "after the backup").code == Resp.SUCCESS)
    slave.stop()
    master.stop()
    shutil.rmtree(slave.store)
    shutil.copytree(tmp_path / "backup", slave.store)
    path = slave.store / "rmq/failover.json"
    inode = {"folderInode": path.parent.stat().st_ino}  # ext4 usually gives the same one again.
    path.write_text(json.dumps(json.loads(path.read_text()) | inode))

    slave.start()
    assert "joins its group as a new member" in slave.log
    assert wait_for_master(slave, master.start()) is master
    assert orders(master) == ["after the backup"]


def test_after_a_power_cut_of_both_the_longer_log_wins(servers, shared_etcd):
    group = Group(servers, shared_etcd, minInSyncReplicas=2)
    shorter, longer = group.first, group.second
    send(shorter, "kept", "second")
    for member in (longer, shorter):
        member.kill()
        lose_power(member)
    erase_from(shorter, b"second")
    shorter.start().wait_for_log("this log may have lost its end, so it waits")
    assert wait_for_master(shorter, longer.start()) is longer
    assert orders(longer) == ["kept", "second"]


def test_a_lost_record_does_not_stop_the_master_and_is_made_again_by_force(
    servers, shared_etcd, programs
):
    group = Group(servers, shared_etcd)
    master = group.first
    key = f"{group.settings['etcdPrefix']}/DefaultCluster/{GROUP_NAME}/"
    keys = {"key": key, "range_end": key + "~"}
    shared_etcd.call(
        "kv/deleterange", {k: base64.b64encode(v.encode()).decode() for k, v in keys.items()}
    )
    master.wait_for_log("etcd has lost the group's record")
    assert send(master, "a") == [0]
    group.admin(programs, "force", "-b", master.address)
    assert wait_for_master(master, group.second) is master
    assert send(master, "b") == [1]


def test_a_pair_with_fixed_roles_becomes_a_group_and_never_cuts_its_older_messages(
    servers, shared_etcd
):
    namesrv = servers.namesrv()
    failover = {"etcdEndpoints": shared_etcd.url, "etcdPrefix": unique("/test")}
    veteran = servers.broker(namesrv)
    send(veteran, "from before")
    veteran.stop()
    empty = add_member(servers, namesrv, shared_etcd, **failover)
    wait_for_master(empty)
    veteran.start(**failover).wait_for_log("messages from before the first election")
    for member in (veteran, empty):
        member.stop()

    shutil.rmtree(empty.store)
    wait_for_master(veteran.start(etcdPrefix=(prefix := unique("/test"))))
    wait_for_master(veteran, empty.start(etcdPrefix=prefix))
    wait_for_copy(veteran, empty)
    assert orders(veteran) == ["from before"]
    empty.stop()
    assert "belongs to a group with failover" in empty.start_refused(etcdEndpoints=None)
