"""rmq-admin against the Java servers, the official clients and mqadmin's own list of flags."""

import pytest

from harness import Cluster, unique
from harness.admin import Admin
from harness.driver import CLIENTS, make_messages
from system.admin.test_access import check_access_control
from system.admin.test_groups import TestGroups, TestOffsets, TestWatching
from system.admin.test_messages import TestFinding, TestMoving, TestReading, TestSending
from system.admin.test_topics import TestServers, TestTopics

__all__ = [
    "TestFinding",
    "TestGroups",
    "TestMoving",
    "TestOffsets",
    "TestReading",
    "TestSending",
    "TestServers",
    "TestTopics",
    "TestWatching",
]

NOT_TAKEN = {
    ("printMsg", "-l, --lmqParentTopic"),
    ("queryMsgById", "-u, --unitName"),
    ("queryMsgByKey", "-l, --lastKey"),
    ("queryMsgByOffset", "-r, --routeTopic"),
}


@pytest.fixture
def admin(programs, java_cluster):
    yield Admin(programs, java_cluster)
    java_cluster.broker.disconnect_all()


def test_every_command_and_flag_of_mqadmin_is_known(programs):
    tool = programs.built("rmq-admin")
    commands = [line.split("\t") for line in programs.java("Flags.java").run().stdout.splitlines()]
    assert len(commands) > 90
    absent = set()
    for name, *flags in commands:
        shown = tool.run(name, "--help", status=None)
        if f"{name} is not supported" not in shown.stderr:
            # A few long names have blanks in them, which nobody can type.
            spellings = {flag[:3] if " " in flag[4:] else flag for flag in flags}
            spellings.discard("-n, --namesrvAddr")
            absent |= {(name, flag) for flag in spellings if f"  {flag}" not in shown.stdout}
            assert shown.returncode == 0, shown.stderr
    assert absent == NOT_TAKEN


@pytest.mark.parametrize("language", CLIENTS)
def test_official_consumers_are_described_and_found_healthy(programs, cluster, drivers, language):
    admin, driver = Admin(programs, cluster), drivers(language)
    topic, group = cluster.create_topic(), unique("group")
    messages = make_messages(4)
    client = cluster.broker.connect()
    for queue, message in enumerate(messages):
        client.fill(topic, [message.body], queue, properties=message.properties)
    driver.wait_for(driver.consumer("push", cluster.address, group, topic), messages)
    [member] = admin.json(f"consumerConnection -g {group}")["members"]
    report = admin.json(f"consumerStatus -g {group} -i", member["clientId"])
    assert [queue["queueId"] for queue in report["queues"] if queue["topic"] == topic] == [
        0,
        1,
        2,
        3,
    ]
    assert admin.findings(group) == []


def test_users_and_rules_decide_what_java_allows(programs, servers, java_servers):
    package = "org.apache.rocketmq.auth.{0}.provider.Local{1}MetadataProvider"
    namesrv = servers.namesrv()
    broker = java_servers.broker(
        namesrv,
        authenticationEnabled=True,
        authorizationEnabled=True,
        authenticationMetadataProvider=package.format("authentication", "Authentication"),
        authorizationMetadataProvider=package.format("authorization", "Authorization"),
        initAuthenticationUser='{"username":"root","password":"rootSecret"}',
    )
    check_access_control(Admin(programs, Cluster([namesrv], [broker])))
    broker.kill()
