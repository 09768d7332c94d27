"""A name server that takes changes only from its accounts."""

import pytest

from harness import Client, Req, Resp, free_port, wait_until
from harness.security import Account, acl_settings

pytestmark = pytest.mark.differs("Java's name server checks nobody")

ROOT, INNER = Account.new("root"), Account.new("brokers")
READS = {101, 105, 106, 206, 219, 224, 304, 901}
PAIR = {"namespace": "n", "key": "k", "value": "v"}


def assert_only_reads_are_open(nobody):
    answers = nobody.pipeline([nobody.request(code, PAIR) for code in range(1000)])
    closed = (Resp.NO_PERMISSION, Resp.REQUEST_CODE_NOT_SUPPORTED)
    assert {code for code, answer in enumerate(answers) if answer.code not in closed} == READS


def test_only_brokers_and_tools_with_an_account_change_it(servers, sign_in):
    inner = {"innerClientAuthenticationCredentials": INNER.as_inner}
    namesrv = servers.namesrv(
        authenticationEnabled=True, initAuthenticationUser=ROOT.as_first_user, **inner
    )
    servers.broker(namesrv)
    servers.broker(namesrv, **inner)
    namesrv.wait_for_log("refused register_broker .*broker-a")
    assert list(wait_until(lambda: namesrv.queues("TBW102"), "a route")) == ["broker-b"]
    assert_only_reads_are_open(namesrv.connect())
    wrong = sign_in(namesrv, ROOT._replace(secret=INNER.secret))
    assert wrong.call(Req.PUT_KV_CONFIG, PAIR).code == Resp.NO_PERMISSION
    root = sign_in(namesrv, ROOT)
    root.call(Req.PUT_KV_CONFIG, PAIR).ok()
    assert INNER.secret.encode() not in root.call(319).ok().body


def test_the_one_inside_a_protected_broker_is_protected_too(servers, sign_in):
    port = free_port()
    broker = servers.broker(embeddedNamesrvPort=port, **acl_settings(ROOT))
    address = f"127.0.0.1:{port}"
    with Client(address) as nobody:
        wait_until(lambda: nobody.route("TBW102"), "the broker's own registration")
        assert_only_reads_are_open(nobody)
    user = sign_in(broker, ROOT).add_user()
    assert sign_in(address, user).call(Req.PUT_KV_CONFIG, PAIR).code == Resp.NO_PERMISSION
    sign_in(address, ROOT).call(Req.PUT_KV_CONFIG, PAIR).ok()
