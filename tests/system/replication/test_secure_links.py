"""The stream and etcd with TLS and credentials."""

import base64

import pytest

from harness import wait_until
from harness.replicas import Etcd, RawSlave, add_member, add_slave, log_bytes, wait_for_master
from harness.security import TlsClient, make_certificate, tls_context

pytestmark = pytest.mark.differs("Java's stream has neither TLS nor credentials")


@pytest.fixture
def authority(tmp_path):
    return make_certificate(tmp_path, "authority")


def test_an_enforcing_master_streams_only_over_tls(servers, authority, tmp_path):
    server = make_certificate(tmp_path, "server", authority).settings("server")
    secure = {"tls.enable": True, "tls.client.trustCertPath": authority.cert} | server
    namesrv = servers.namesrv(**server)
    secure |= {"tls.server.mode": "enforcing", "haSecret": "shared"}
    master = servers.broker(namesrv, brokerRole="SYNC_MASTER", slaveTimeout=30000, **secure)
    with RawSlave(master) as raw:
        raw.report(0)
        assert raw.read_until_closed() == b""
    master.wait_for_log("a slave needs haTlsEnable=true")

    slave = add_slave(servers, namesrv, **secure)
    master.wait_for_log("enough slaves")
    with TlsClient(master.address, tls_context(authority)) as client:
        for size in (10, 1 << 20, *range(1, 40)):
            client.send("orders", b"x" * size).ok()
    assert log_bytes(slave) == log_bytes(master)
    wait_until(lambda: '"orders"' in (slave.store / "config/topics.json").read_text(), "the topic")

    distrust = {"tls.client.trustCertPath": make_certificate(tmp_path, "other").cert}
    slave.restart(haMasterAddress=f"127.0.0.1:{master.port + 1}", **distrust)
    slave.wait_for_log("not following the master .* TLS handshake")


def test_etcd_is_reached_over_tls_with_a_password(servers, authority, tmp_path):
    server = make_certificate(tmp_path, "server", authority)
    flags = ["--cert-file", server.cert, "--key-file", server.key, "--bcrypt-cost", 4]
    etcd = Etcd(tmp_path, scheme="https", flags=flags)
    try:
        etcd.start()
        key, range_end = (base64.b64encode(each).decode() for each in (b"/rmq/", b"/rmq0"))
        permission = {"permType": "READWRITE", "key": key, "range_end": range_end}
        for name in ("root", "rmq"):
            etcd.call("auth/user/add", {"name": name, "password": "pw"}, tls_context(authority))
            etcd.call("auth/role/add", {"name": name}, tls_context(authority))
            etcd.call("auth/user/grant", {"user": name, "role": name}, tls_context(authority))
        etcd.call("auth/role/grant", {"name": "rmq", "perm": permission}, tls_context(authority))
        etcd.call("auth/enable", {}, tls_context(authority))

        namesrv = servers.namesrv()
        good = {"etcdTrustCertPath": authority.cert, "etcdUser": "rmq", "etcdPassword": "pw"}
        mistakes = {
            "the connection failed: .*certificate": {"etcdTrustCertPath": None},
            "log in as rmq: .*invalid user ID or password": {"etcdPassword": "wrong"},
        }
        refused = {
            reason: add_member(servers, namesrv, etcd, **good | mistake)
            for reason, mistake in mistakes.items()
        }
        for reason, member in refused.items():
            member.wait_for_log(f"failover is unavailable: .*{reason}")
        first, second = (member.restart(**good) for member in refused.values())
        wait_for_master(first, second).connect().send("orders", "a").ok()

        etcd.kill()  # Which ends every login.
        first.wait_for_log("failover is unavailable")
        etcd.start()
        first.wait_for_log("etcd answers")
    finally:
        etcd.close()
