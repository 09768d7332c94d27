"""TLS and access control together, as docs/security.md sets them up."""

import pytest

from harness import Resp, run, wait_until
from harness.replicas import add_slave
from harness.security import Account, acl_settings, entry

pytestmark = pytest.mark.differs("these are our own programs and links")

ROOT, INNER, SHOP = Account.new("root"), Account.new("brokers"), Account.new("shop")


def test_rmq_admin_and_librmq_work_in_a_cluster_that_is_closed_to_all_else(
    servers, programs, tmp_path
):
    cert, key = tmp_path / "server.crt", tmp_path / "server.key"
    request = "openssl req -x509 -noenc -newkey rsa:2048 -days 365 -subj /CN=rmq".split()
    run([*request, "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert])
    settings = {
        "tls.server.mode": "enforcing",
        "tls.server.certPath": cert,
        "tls.server.keyPath": key,
        "tls.enable": True,
        "tls.client.trustCertPath": cert,
        "authenticationEnabled": True,
        "initAuthenticationUser": ROOT.as_first_user,
        "innerClientAuthenticationCredentials": INNER.as_inner,
    }
    namesrv = servers.namesrv(**settings)
    servers.broker(namesrv, authorizationEnabled=True, **settings)
    trust = f"tls.client.trustCertPath={cert}"

    def admin(command, account=ROOT, status=0):
        env = account.environment | {"NAMESRV_ADDR": namesrv.address}
        return programs.built("rmq-admin").run(
            "--tls", f"-D{trust}", *command.split(), env=env, status=status
        )

    admin(f"createUser -u {SHOP.name} -p {SHOP.secret}")
    admin(f"createAcl -s User:{SHOP.name} -r Topic:Orders,Group:shop* -a Pub,Sub -d Allow")
    admin("updateTopic -t Orders")
    assert "no permission" in admin("deleteTopic -t Orders", SHOP, status=1).stderr

    peer = programs.built("tests/library/peer_test")
    common = [
        f"namesrvAddr={namesrv.address}",
        "group=shop1",
        "tls.enable=true",
        trust,
        f"accessKey={SHOP.name}",
    ]
    refused = peer.run("send", "Orders", *common, "secretKey=wrong", stdin="lost\n", status=None)
    assert "check signature failed" in refused.stdout + refused.stderr
    common.append(f"secretKey={SHOP.secret}")
    assert "acked" in peer.run("send", "Orders", *common, stdin="kept\n").stdout
    peer.start("push", "Orders", *common).wait_for("^received\tkept")


def test_users_and_their_loss_reach_a_slave(servers, sign_in):
    settings = acl_settings(ROOT) | {"innerClientAuthenticationCredentials": INNER.as_inner}
    namesrv = servers.namesrv()
    root = sign_in(servers.broker(namesrv, **settings), ROOT)
    root.create_topic("T").ok()
    account = root.add_user(entry("Topic:T", "Get"))
    user = sign_in(add_slave(servers, namesrv, **settings), account)

    def code_for(topic):
        return user.call(30, {"topic": topic, "queueId": 0}).code

    wait_until(lambda: code_for("T") == Resp.SUCCESS, "the user to reach the slave")
    assert code_for("Other") == Resp.NO_PERMISSION
    root.call(3003, {"username": account.name}).ok()
    wait_until(lambda: code_for("T") == Resp.NO_PERMISSION, "the user to leave the slave")
