"""rmq-admin's credentials, and its commands for users and rules."""

import pytest

from harness import wait_until
from harness.admin import Admin

ROOT_USER = '{"username":"root","password":"rootSecret"}'
AS_ROOT = {"ROCKETMQ_ACCESS_KEY": "root", "ROCKETMQ_SECRET_KEY": "rootSecret"}
AS_ALICE = "--accessKey alice --secretKey aliceSecret"


def rules(admin, line):
    return [(row["resource"], sorted(row["actions"]), row["decision"]) for row in admin.json(line)]


def check_access_control(admin):
    """For a broker whose one user is ROOT_USER. tests/interop runs it against Java too."""
    wait_until(lambda: "give credentials" in admin.error("listUser"), "a refusal")
    admin.program.env |= AS_ROOT
    admin.text("updateTopic -t Orders")
    wait_until(lambda: admin.cluster.namesrv.route("Orders"), "the route")
    admin.text("createUser -c DefaultCluster -u alice -p aliceSecret")
    users = admin.json("listUser")
    assert [(u["username"], u["userType"]) for u in users] == [
        ("alice", "Normal"),
        ("root", "Super"),
    ]
    assert "Secret" not in str(users)
    assert 'did you mean "alice"' in admin.error("deleteUser -u alcie")

    send = f"sendMessage -t Orders -p hello {AS_ALICE}"
    assert "permission" in admin.error(send)
    admin.text("createAcl -s alice -r Topic:Ord*,Group:billing -a pub,sub -d allow")
    assert rules(admin, "getAcl -s User:alice") == [
        ("Group:billing", ["Pub", "Sub"], "Allow"),
        ("Topic:Ord*", ["Pub", "Sub"], "Allow"),
    ]
    wait_until(lambda: "SEND_OK" in admin.text(send), "the rule to hold")
    admin.text("updateAcl -s alice -r Topic:Ord* -a Pub -d Deny")
    assert "has no rule" in admin.error("deleteAcl -s alice -r Group:biling")
    admin.text("deleteAcl -s alice -r Group:billing")
    assert rules(admin, "listAcl") == [("Topic:Ord*", ["Pub"], "Deny")]
    admin.text("deleteAcl -s alice")
    assert admin.json("listAcl") == []

    admin.text("updateUser -u alice -s disable")
    assert admin.json("getUser -u alice")[0]["userStatus"] == "disable"
    admin.text("deleteUser -u alice")
    assert [user["username"] for user in admin.json("listUser")] == ["root"]


@pytest.mark.differs("Java's remarks are others")
def test_a_broker_with_default_settings_names_what_a_command_needs(admin):
    assert "set initAuthenticationUser" in admin.error("createUser -u alice -p aliceSecret")
    assert "etcdEndpoints is not set" in admin.error(f"failover force -b {admin.broker}")


@pytest.fixture
def guarded(servers, programs):
    def start(brokers=1):
        settings = {"authenticationEnabled": True, "authorizationEnabled": True}
        return Admin(
            programs, servers.cluster(brokers, initAuthenticationUser=ROOT_USER, **settings)
        )

    return start


@pytest.mark.differs("Java needs its provider classes named")
def test_users_and_rules_decide_what_the_broker_allows(guarded):
    check_access_control(guarded())


@pytest.mark.differs("Java needs its provider classes named")
def test_users_and_rules_are_copied_with_the_credentials_of_tools_yml(guarded):
    admin = guarded(brokers=2)
    source, target = (broker.address for broker in admin.cluster.brokers)
    (admin.folder / "conf").mkdir()
    file = admin.folder / "conf/tools.yml"
    file.write_text("accessKey: root\nsecretkey: rootSecret\n")
    assert 'has no line "secretKey: ' in admin.error("listUser --credentials conf/tools.yml")
    file.write_text(
        'accessKey: root # us\nsecretKey: "root\\x53ecret"\nold:\n  secretKey: x\n', "utf-16"
    )
    assert admin.json("listUser --credentials conf/tools.yml")[0]["username"] == "root"
    admin.program.env["ROCKETMQ_HOME"] = str(admin.folder)
    admin.text(f"createUser -b {source} -u alice -p aliceSecret")
    admin.text(f"createAcl -b {source} -s alice -r Topic:Orders -a Sub -d Allow -i 127.0.0.0/8")
    for _ in range(2):
        admin.text(f"copyUser -f {source} -t {target}")
        admin.text(f"copyAcl -f {source} -t {target}")
    assert (
        admin.json(f"getUser -b {target} -u alice --showPassword")[0]["password"] == "aliceSecret"
    )
    [rule] = admin.json(f"listAcl -b {target}")
    assert (rule["resource"], rule["sourceIps"]) == ("Topic:Orders", ["127.0.0.0/8"])
    assert "both an access key and a secret" in admin.error("listUser --accessKey a", status=2)
