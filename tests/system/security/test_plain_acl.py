"""ACL 1.0: plain_acl.yml."""

import pytest

from harness import Resp
from harness.security import Account, acl_settings

pytestmark = pytest.mark.differs("Java 5 ignores aclEnable")

ADMIN, APP = Account("administrator", "12345678"), Account("application", "app: #secret")
REFUSED = Resp.SYSTEM_ERROR
RULES = """\
globalWhiteRemoteAddresses:
  - 10.10.103.*
accounts:
  - accessKey: application
    secretKey: "app: #secret"
    whiteRemoteAddress:
    admin: false
    defaultTopicPerm: SUB
    defaultGroupPerm: DENY
    topicPerms:
      - Both=PUB|SUB
      - Out = PUB
      - Shut=DENY
    groupPerms:
      - ours=SUB
  - accessKey: administrator
    secretKey: 12345678
    whiteRemoteAddress: 192.168.1.{1,2}
    admin: on
dataVersion:
  - counter: 1
"""


def write(broker, text, name="conf/plain_acl.yml"):
    path = broker.folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


@pytest.fixture
def broker(servers):
    made = servers.broker(servers.namesrv(), start=False, aclEnable=True)
    made.env["ROCKETMQ_HOME"] = str(made.folder)
    write(made, RULES)
    return made


def rights(client, topic, group="ours"):
    sends = client.send(topic, b"x").code == Resp.SUCCESS
    pulls = client.pull(topic, group=group).code == Resp.SUCCESS
    return "|".join(["PUB"] * sends + ["SUB"] * pulls)


def assert_rules_hold(admin, app):
    for topic in ("Both", "Out", "Shut", "Unlisted"):
        admin.create_topic(topic).ok()
        assert rights(admin, topic) == "PUB|SUB"
    assert [rights(app, topic) for topic in ("Both", "Out", "Shut", "Unlisted")] == [
        "PUB|SUB",
        "PUB",
        "",
        "SUB",
    ]
    assert rights(app, "Both", group="others") == "PUB"
    app.commit("ours", "Both", 0, 1).ok()
    assert app.committed("ours", "Both") == 1


def test_accounts_have_their_listed_and_default_permissions(broker, sign_in):
    app = sign_in(broker.start(), APP)
    assert_rules_hold(sign_in(broker, ADMIN), app)
    assert app.create_topic("Both").code == REFUSED
    assert broker.connect().send("Both", b"x").code == REFUSED
    assert sign_in(broker, ADMIN._replace(secret="guess")).send("Both", b"x").code == REFUSED


def test_the_accounts_can_become_users_with_the_same_rights(broker, sign_in):
    root = Account.new("root")
    broker.start(aclEnable=None, migrateAuthFromV1Enabled=True, **acl_settings(root))
    broker.restart(migrateAuthFromV1Enabled=None)
    assert_rules_hold(sign_in(broker, ADMIN), sign_in(broker, APP))


def test_edits_take_effect_and_a_broken_one_keeps_the_last_good_rules(broker, sign_in):
    sign_in(broker.start(), ADMIN).create_topic("Shut").ok()
    app = sign_in(broker, APP)
    write(broker, RULES.replace("Shut=DENY", "Shut=PUB"))
    broker.wait_for_log("reloaded the ACL files: 2 accounts")
    assert rights(app, "Shut") == "PUB"
    write(broker, RULES.replace("12345678", '"12345678'))
    broker.wait_for_log(r"keeping the last good ACL rules: .*plain_acl.yml:\d+")
    assert rights(app, "Shut") == "PUB"
    assert ADMIN.secret not in broker.log


def test_listed_addresses_need_no_signature(broker, sign_in):
    text = "accounts:\n- {accessKey: near, secretKey: s, whiteRemoteAddress: 127.0.0.1-9}\n"
    write(broker, text, "conf/acl/team/more.yml")
    sign_in(broker.start(), Account("near", "anything")).create_topic("T").ok()
    assert broker.connect().send("T", b"x").code == REFUSED
    write(broker, RULES.replace("10.10.103.*", "127.0.*.*"))
    broker.restart().connect().send("T", b"x").ok()


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "neither accounts nor addresses"),
        (RULES.replace("- Shut=DENY", "- Shut"), "plain_acl.yml:13: topicPerms"),
        (RULES.replace("10.10.103.*", "10.10.103.300"), "10.10.103.300"),
        (RULES.replace("    secretKey: 12345678\n", ""), "plain_acl.yml:16: an account needs"),
    ],
    ids=["empty", "permission", "address", "secret"],
)
def test_a_bad_file_stops_the_start(broker, text, complaint):
    write(broker, text)
    assert complaint in broker.start_refused()
