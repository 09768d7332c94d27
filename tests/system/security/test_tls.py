"""TLS on the daemons' ports and on the links between them."""

import ssl

import pytest

from harness import Req, Resp, free_port, wait_until
from harness.security import TlsClient, make_certificate, tls_context

pytestmark = pytest.mark.differs("Java takes these settings only as JVM properties")


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    return make_certificate(tmp_path_factory.mktemp("authority"), "authority")


@pytest.fixture(scope="module")
def identity(authority):
    return make_certificate(authority.cert.parent, "server", authority)


def is_served(address, context=None):
    try:
        with TlsClient(address, context) as client:
            return client.call(Req.GET_BROKER_CLUSTER_INFO).code == Resp.SUCCESS
    except (ssl.SSLError, ConnectionError):
        return False


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_with_no_settings_one_port_serves_plain_and_self_signed_tls(
    cluster, client, topic, version
):
    context = tls_context()
    context.maximum_version = version
    bodies = [b"small", bytes(range(256)) * 4096]
    with TlsClient(cluster.broker.address, context) as secure:
        assert secure.socket.version() == version.name.replace("_", ".")
        secure.fill(topic, bodies)
        assert [record.body for record in secure.read_queue(topic)] == bodies
    assert [record.body for record in client.read_queue(topic)] == bodies
    assert is_served(cluster.namesrv.address, context)


def test_under_enforcing_nothing_sent_in_clear_is_stored_or_answered(servers):
    broker = servers.broker(servers.namesrv(), **{"tls.server.mode": "enforcing"})
    with TlsClient(broker.address) as secure:
        secure.create_topic("T").ok()
        for port_offset in (0, -2):
            plain = broker.connect(port_offset=port_offset)
            plain.post(plain.send_request("T", b"in clear"))
            plain.wait_closed()
            assert not plain.answers
        assert secure.max_offset("T") == 0
    broker.wait_for_log("does not use TLS, and tls.server.mode is enforcing")


def test_disabled_turns_tls_away(servers):
    namesrv = servers.namesrv(**{"tls.server.mode": "disabled"})
    assert not is_served(namesrv.address)
    namesrv.wait_for_log("the peer speaks TLS")
    assert namesrv.connect().cluster_info() is not None


def test_the_tls_file_wins_and_can_require_client_certificates(
    servers, tmp_path, authority, identity
):
    settings = identity.settings("server") | {
        "tls.test.mode.enable": "false",
        "tls.server.need.client.auth": "require",
        "tls.server.authClient": "true",
        "tls.server.trustCertPath": authority.cert,
    }
    file = tmp_path / "tls.properties"
    file.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
    namesrv = servers.namesrv(**{"tls.config.file": file, "tls.server.need.client.auth": "none"})
    stranger = make_certificate(tmp_path, "stranger")
    assert is_served(namesrv.address, tls_context(authority, identity))
    assert not is_served(namesrv.address, tls_context(authority))
    assert not is_served(namesrv.address, tls_context(authority, stranger))
    assert "clients without TLS need no certificate" in namesrv.log


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"tls.config.file": "/nonexistent/tls.properties"}, "/nonexistent/tls.properties"),
        ({"tls.server.mode": "enforce"}, "enforcing"),
        ({"tls.server.certPath": "/nonexistent", "tls.server.keyPath": "/k"}, "No such file"),
    ],
)
def test_tls_that_cannot_work_stops_the_start(servers, settings, complaint):
    assert complaint in servers.namesrv(start=False).start_refused(**settings)


def test_a_renewed_certificate_is_served_without_dropping_a_connection(
    servers, tmp_path, authority
):
    identity = make_certificate(tmp_path, "renewed", authority)
    namesrv = servers.namesrv(**identity.settings("server"))
    with TlsClient(namesrv.address, tls_context(authority)) as old:
        make_certificate(tmp_path, "renewed", authority)
        with TlsClient(namesrv.address, tls_context(authority)) as new:
            assert new.socket.getpeercert(True) == identity.der != old.socket.getpeercert(True)
        identity.key.write_text("half a key")
        assert is_served(namesrv.address, tls_context(authority))
        namesrv.wait_for_log("keeping the TLS certificates in use")
        old.call(Req.GET_BROKER_CLUSTER_INFO).ok()


def test_a_broker_registers_only_with_a_name_server_that_it_can_verify(
    servers, authority, identity
):
    namesrv = servers.namesrv(**identity.settings("server"), **{"tls.server.mode": "enforcing"})
    doubter = servers.broker(namesrv, useTLS=True)
    doubter.wait_for_log("certificate is refused")
    servers.broker(namesrv, **{"tls.enable": True, "tls.client.trustCertPath": authority.cert})
    with TlsClient(namesrv.address) as client:
        assert list(wait_until(lambda: client.cluster_info()["brokerAddrTable"], "a broker")) == [
            "broker-b"
        ]


def test_a_broker_that_is_its_own_name_server_works_under_enforcing(servers, authority, identity):
    broker = servers.broker(start=False, **identity.settings("server"))
    port = free_port()
    log = broker.start_refused(**{"tls.server.mode": "enforcing", "embeddedNamesrvPort": port})
    assert "tls.enable" in log
    broker.start(**{"tls.enable": True, "tls.client.trustCertPath": authority.cert})
    with TlsClient(f"127.0.0.1:{port}") as client:
        wait_until(lambda: client.route("TBW102"), "the broker's own registration")


def test_rmq_admin_verifies_the_server_unless_told_not_to(servers, programs, authority, identity):
    namesrv = servers.namesrv(**identity.settings("server"), **{"tls.server.mode": "enforcing"})
    admin, command = programs.built("rmq-admin"), ["topicList", "--tls", "-n"]
    trust = f"-Dtls.client.trustCertPath={authority.cert}"
    admin.run(*command, namesrv.address, trust)
    admin.run(*command, namesrv.address, "-Dtls.client.authServer=false")
    assert "certificate is refused" in admin.run(*command, namesrv.address, status=1).stderr
    by_name = admin.run(*command, f"localhost:{namesrv.port}", trust, status=1)
    assert "hostname mismatch" in by_name.stderr
