"""rmq-admin when servers are down, silent or wrong, and top on a terminal."""

import json
import os
import pty
import select
import subprocess
import termios
import threading
from contextlib import contextmanager

import pytest

from harness import Listener, Req, binary, free_port, wait_until
from harness.admin import Admin

HA_STATUS, FAILOVER_STATUS = 907, 30001


@contextmanager
def played_server(answer_for):
    """Gives an address at which one connection is answered with `answer_for(request, address)`."""

    def serve():
        with listener.accept() as connection:
            try:
                while True:
                    request = connection.next_request()
                    connection.reply(request, body=answer_for(request, listener.address))
            except ConnectionError:
                pass

    with Listener() as listener:
        thread = threading.Thread(target=serve)
        thread.start()
        yield listener.address
        thread.join()


def cluster_info(addresses):
    data = {"brokerAddrs": addresses, "brokerName": "played", "cluster": "DefaultCluster"}
    return {"brokerAddrTable": {"played": data}}


@pytest.fixture
def tool(programs):
    return programs.built("rmq-admin")


def test_a_dead_or_silent_name_server_is_named_and_passed_over(admin):
    dead = f"127.0.0.1:{free_port()}"
    assert dead in admin.error(f"topicList -n {dead}")
    assert "TBW102" in admin.json(f"topicList -n {dead};{admin.cluster.address}")
    with Listener() as silent:
        assert silent.address in admin.error(f"topicList -n {silent.address} --timeout 50ms")
    [(check, severity, _)] = admin.findings(dead, f"doctor -n {dead};{admin.cluster.address}")
    assert (check, severity) == ("nameServers", "problem")


def test_a_dead_broker_is_shown_beside_the_others(admin):
    dead = f"127.0.0.1:{free_port()}"
    info = cluster_info({"0": dead, "1": admin.broker})
    with played_server(lambda *_: info) as namesrv:
        rows = admin.json(f"clusterList -n {namesrv}", status=1)
    assert [(row["address"], row["state"]) for row in rows] == [
        (dead, "down"),
        (admin.broker, "ok"),
    ]
    with played_server(lambda *_: info) as namesrv:
        found = admin.findings("played", f"doctor -n {namesrv}")
    assert [(check, severity) for check, severity, _ in found] == [
        ("addresses", "problem"),
        ("replication", "problem"),
    ]
    assert dead in found[0][2] and "has no master" in found[1][2]


def test_doctor_finds_name_servers_that_disagree(servers, programs):
    admin = Admin(programs, servers.cluster())
    assert {row["status"] for row in admin.json("doctor --diskPercent 100")} == {"ok"}
    stranger = servers.namesrv()
    line = f"doctor -n {admin.cluster.address};{stranger.address}"
    [(check, _, text)] = admin.findings(stranger.address, line)
    assert check == "nameServers" and f"does not know {admin.broker_name}" in text


def test_slave_lag_shows_in_ha_status_and_doctor(tool):
    def answer_for(request, address):
        link = {"addr": "10.0.0.2:50000", "slaveAckOffset": 7, "diff": 3 << 30, "inSync": False}
        return {
            Req.GET_BROKER_CLUSTER_INFO: cluster_info({"0": address}),
            HA_STATUS: {"master": True, "haConnectionInfo": [link]},
        }.get(request.code, {"table": {}})

    with played_server(answer_for) as address:
        rows = json.loads(tool.run("haStatus", "-n", address, "--json").stdout)
    assert (rows[1]["state"], rows[1]["logOffset"], rows[1]["lagBytes"]) == ("behind", 7, 3 << 30)
    with played_server(answer_for) as address:
        said = tool.run("doctor", "-n", address, status=1).stdout
    assert "The slave at 10.0.0.2:50000 is 3.0 GiB behind played" in said


def test_a_slave_that_is_stuck_says_why(tool):
    def answer_for(request, address):
        return {
            Req.GET_BROKER_CLUSTER_INFO: cluster_info({"1": address}),
            HA_STATUS: {"master": False, "haClientRuntimeInfo": {"trouble": "its log diverged"}},
            FAILOVER_STATUS: {"trouble": "etcd is away"},
        }.get(request.code, {"table": {"rmqVersion": "1"}})

    with played_server(answer_for) as address:
        assert f"played ({address}): its log diverged" in tool.run("haStatus", "-n", address).stdout
    with played_server(answer_for) as address:
        said = tool.run("doctor", "-n", address, status=1).stdout
    assert "does not follow its master: its log diverged" in said and "etcd is away" in said


def test_a_real_slave_is_shown_in_sync(servers, programs):
    admin = Admin(programs, servers.cluster())
    name = admin.broker_name
    slave = servers.broker(admin.cluster.namesrv, brokerName=name, brokerId=1, brokerRole="SLAVE")
    admin.cluster.broker.connect().fill(admin.cluster.create_topic(), ["copied"])

    def has_caught_up():
        rows = admin.json("haStatus")
        assert [row["role"] for row in rows] == ["master", "link", "slave"]
        assert len({row["logOffset"] for row in rows}) == 1
        return (rows[1]["state"], rows[2]["address"]) == ("in sync", slave.address)

    wait_until(has_caught_up, "the slave")
    assert admin.findings("slave") == []


@pytest.mark.parametrize("body", ["", "{", "[]", '{"table":7,"brokerAddrTable":{"a":[1]}}'])
@pytest.mark.parametrize("line", ["clusterList", "doctor", "topicStatus -t a", "tail -t a"])
def test_a_malformed_answer_is_a_failure(tool, line, body):
    with played_server(lambda *_: body) as address:
        result = tool.run(*line.split(), "-n", address, status=1)
    assert "error: " in result.stderr or "problem" in result.stdout


def test_the_address_inside_an_id_is_not_contacted_unless_it_is_a_broker(admin):
    with Listener() as stranger:
        port = int(stranger.address.split(":")[1])
        assert "no broker has" in admin.error(f"queryMsgById -i 7F000001{port:08X}{0:016X}")
        with pytest.raises(TimeoutError):
            stranger.accept(timeout=0.01)


def test_top_draws_on_a_terminal_and_restores_it(admin):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (14, 60))
    modes = termios.tcgetattr(theirs)
    command = [binary("rmq-admin"), "top", "-n", admin.cluster.address]
    top = subprocess.Popen(command, stdin=theirs, stdout=theirs, env={"NO_COLOR": "1"})
    drawn = bytearray()

    def has_drawn(text):
        while select.select([ours], [], [], 0)[0]:
            drawn.extend(os.read(ours, 65536))
        return text in drawn

    try:
        wait_until(lambda: has_drawn(b"\x1b[J"), "a view")
        os.write(ours, b"q")
        wait_until(lambda: has_drawn(b"\x1b[?1049l"), "the old screen")
        assert top.wait() == 0
        assert termios.tcgetattr(theirs) == modes
    finally:
        top.kill()
        os.close(ours)
        os.close(theirs)
    lines = drawn.decode().split("\x1b[H")[1].split("\x1b[J")[0].split("\x1b[K\r\n")
    assert len(lines) <= 14 and max(map(len, lines)) < 60
    assert lines[3].split()[:3] == [admin.broker_name, "0", "ok"]
