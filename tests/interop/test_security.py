"""The official clients and mqadmin with TLS and with both generations of access control."""

import re
from dataclasses import dataclass
from pathlib import Path

import pytest

from harness import Broker, Namesrv, Resp, unique, wait_until
from harness.security import (
    Account,
    SigningClient,
    TlsClient,
    acl_settings,
    entry,
    make_certificate,
)

pytestmark = pytest.mark.differs("Java 5 lacks ACL 1.0, and takes tls.* only as JVM properties")

ROOT, APP = Account.new("root"), Account.new("application")
PLAIN_ACL = f"""\
accounts:
  - {{accessKey: {ROOT.name}, secretKey: {ROOT.secret}, admin: true}}
  - {{accessKey: {APP.name}, secretKey: {APP.secret}, topicPerms: [Mine=PUB|SUB],
     defaultGroupPerm: SUB}}
"""


class SigningTlsClient(SigningClient, TlsClient):
    pass


@dataclass
class Site:
    namesrv: Namesrv
    broker: Broker
    transport: str

    def attempt(self, account, topic, body="never stored"):
        words = [self.namesrv.address, self.transport, *account, topic]
        return ",".join([*words, unique("group"), body])


def create_topics(root):
    for topic in ("Mine", "Theirs"):
        root.create_topic(topic, queues=1).ok()


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    return make_certificate(tmp_path_factory.mktemp("authority"), "authority")


@pytest.fixture(scope="module")
def identity(authority):
    return make_certificate(authority.cert.parent, "everybody", authority)


@pytest.fixture(scope="module")
def java_options(authority, identity):
    """Java verifies the server and shows a certificate. Go can do neither."""
    settings = identity.settings("client") | {"tls.client.trustCertPath": authority.cert}
    settings |= {"tls.test.mode.enable": "false", "tls.client.authServer": "true"}
    return [f"-D{key}={value}" for key, value in settings.items()]


@pytest.fixture(scope="module")
def modern(module_servers, authority, identity):
    """ACL 2.0, and nothing but TLS."""
    tls = identity.settings("server") | {"tls.server.trustCertPath": authority.cert}
    tls |= {"tls.server.need.client.auth": "optional", "tls.server.mode": "enforcing"}
    namesrv = module_servers.namesrv(**tls)
    tls |= {"tls.enable": True, "tls.client.trustCertPath": authority.cert}
    broker = module_servers.broker(namesrv, **tls, **acl_settings(ROOT))
    with SigningTlsClient(broker.address, ROOT) as root:
        create_topics(root)
        root.put_user(APP.name, password=APP.secret).ok()
        root.grant(APP.name, entry("Topic:Mine", "Pub,Sub"), entry("Group:group*", "Sub")).ok()
    with TlsClient(namesrv.address) as client:
        wait_until(lambda: client.route("Theirs"), "the routes")
    return Site(namesrv, broker, "tls")


@pytest.fixture(scope="module")
def legacy(module_servers):
    """ACL 1.0, and the self-signed certificate of a daemon with no TLS settings."""
    namesrv = module_servers.namesrv()
    broker = module_servers.broker(namesrv, start=False, aclEnable=True)
    (broker.folder / "conf").mkdir()
    (broker.folder / "conf/plain_acl.yml").write_text(PLAIN_ACL)
    with SigningClient(broker.start(rocketmqHome=broker.folder).address, ROOT) as root:
        create_topics(root)
    wait_until(lambda: namesrv.route("Theirs"), "the routes")
    return Site(namesrv, broker, "plain")


@pytest.mark.parametrize("official", ["5.5.0", "4.9.8", "go"])
def test_a_client_gets_what_its_account_may_have_and_no_more(
    programs, java_options, modern, legacy, official
):
    program = (
        programs.go("secure")
        if official == "go"
        else programs.java("Secure.java", official, java_options)
    )
    expected = {}
    for site in (modern, legacy):
        body = unique("body")
        expected[site.attempt(APP, "Mine", body)] = f"received {body}"
        expected[site.attempt(APP, "Theirs")] = "no permission to access Topic:Theirs"
        expected[site.attempt(APP._replace(secret="wrong"), "Mine")] = "check signature failed"
    lines = program.run(*expected).stdout.splitlines()
    outcomes = [line for line in lines if line.startswith(("received ", "refused "))]
    for wanted, outcome in zip(expected.values(), outcomes, strict=True):
        assert wanted in outcome


def mqadmin_as(programs, account, options=()):
    mqadmin = programs.mqadmin()
    conf = Path(mqadmin.env["ROCKETMQ_HOME"]) / "conf"
    conf.mkdir(parents=True, exist_ok=True)
    (conf / "tools.yml").write_text(f"accessKey: {account.name}\nsecretKey: {account.secret}\n")
    mqadmin.env["JAVA_OPT_EXT"] += " " + " ".join(["-Dtls.enable=true", *options])
    return mqadmin


def output_of(mqadmin, *args):
    """On a busy machine, a new JVM's first handshake can outlast mqadmin's fixed time limits."""

    def attempt():
        result = mqadmin.run(*args, status=None)
        output = result.stdout + result.stderr
        assert not re.search("Remoting(Timeout|Connect|SendRequest)Exception", output), output
        return [output]

    return wait_until(attempt, "an answer to mqadmin", timeout=120)[0]


def test_mqadmin_manages_users_over_tls(programs, java_options, modern):
    mqadmin, new = mqadmin_as(programs, ROOT, java_options), Account.new("made")
    where = ["-n", modern.namesrv.address, "-b", modern.broker.address]
    subject = ["-s", f"User:{new.name}"]
    output_of(mqadmin, "createUser", *where, "-u", new.name, "-p", new.secret)
    output_of(mqadmin, "createAcl", *where, *subject, "-r", "Topic:Mi*", "-a", "Get", "-d", "Allow")
    assert "Topic:Mi*" in output_of(mqadmin, "getAcl", *where, *subject)
    with SigningTlsClient(modern.broker.address, new) as client:
        assert client.max_offset("Mine") >= 0
        assert client.send("Mine", b"x").code == Resp.NO_PERMISSION


def test_mqadmin_takes_a_self_signed_server_and_an_acl_1_administrator(programs, legacy):
    where = ["-n", legacy.namesrv.address, "-b", legacy.broker.address]
    assert "no permission" in output_of(
        mqadmin_as(programs, APP), "updateTopic", *where, "-t", "New"
    )
    assert "success" in output_of(mqadmin_as(programs, ROOT), "updateTopic", *where, "-t", "New")


def test_a_java_brokers_users_come_along_when_its_binary_is_swapped(
    servers, java_servers, programs
):
    namesrv = servers.namesrv()
    java = java_servers.broker(namesrv, **acl_settings(ROOT))
    with SigningClient(java.address, ROOT) as root:
        create_topics(root)
        user = root.add_user(entry("Topic:Mi*", "Pub", "Allow", "127.0.0.0/8"))
    exported = java.store / "config/access/users.json"
    programs.built("rmq-admin").run(
        "exportUsers", "-b", java.address, "-f", exported, env=ROOT.environment
    )
    assert exported.stat().st_mode & 0o077 == 0
    java.kill()
    ours = servers.broker(namesrv, start=False, storePathRootDir=java.store)
    assert "would serve everybody" in ours.start_refused()
    with SigningClient(ours.start(**acl_settings(ROOT)).address, user) as client:
        client.send("Mine", b"x").ok()
        assert client.send("Theirs", b"x").code == Resp.NO_PERMISSION
    ours.stop()
