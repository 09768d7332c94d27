"""The official mqadmin runs its everyday and occasional commands, and prints the right values."""

import json
import re

import pytest

from harness import unique, wait_until
from harness.admin import Admin
from harness.driver import make_messages
from harness.replicas import RawSlave, wait_for_slaves

CLUSTER = "-c DefaultCluster"


@pytest.fixture(scope="module")
def cluster(module_servers):
    return module_servers.cluster(traceTopicEnable=True)


class Mqadmin:
    def __init__(self, programs, version, cluster):
        self.version, self.namesrv = version, cluster.address
        program = programs.java("Mqadmin.java", version)
        program.env["ROCKETMQ_LEVEL"] = "off"
        self.process = program.start()

    def __call__(self, line):
        """What the command printed, with single blanks. The tool shows a failure only as text."""
        name, start = unique("command"), len(self.process.output)
        self.process.write_line("\t".join([name, *line.split(), "-n", self.namesrv]))
        self.process.wait_for(f"end of {name}\n", 90)
        output = self.process.output[start:]
        assert not re.search(r"Exception(?! +:)|The sub command", output), f"{line}:\n{output}"
        return re.sub(r"[ \t]+", " ", output)

    def shows(self, line, *patterns):
        output = self(line)
        for pattern in patterns:
            assert re.search(pattern, output, re.MULTILINE), f"{line} lacks {pattern}:\n{output}"


@pytest.fixture(scope="module", params=["5.5.0", "4.9.8"])
def mqadmin(request, module_programs, cluster):
    tool = Mqadmin(module_programs, request.param, cluster)
    yield tool
    tool.process.kill()


@pytest.fixture
def broker(cluster):
    return f"-b {cluster.broker.address}"


@pytest.fixture
def sent(client, topic, group):
    """Five messages in queue 0, of which the group has committed two."""
    client.join("setup", group, topic)
    client.call(35, {"clientID": "setup", "consumerGroup": group}).ok()
    answers = [
        client.send(
            topic,
            f"body-{n}",
            properties={"TAGS": "A", "KEYS": f"key-{n}", "UNIQ_KEY": unique_key(topic, n)},
        ).ok()
        for n in range(5)
    ]
    client.read_queue(topic, count=5, group=group)
    client.commit(group, topic, 0, 2).ok()
    return answers


def unique_key(topic, number):
    """In the official form, whose time since the start of the month bounds the tool's search."""
    return f"7F000001{hash(topic) % 2**48:012X}00000000{number:04X}"


def test_cluster_and_broker_status(mqadmin, cluster, client, broker, sent):
    stored = int(client.call(28).json()["table"]["msgPutTotalTodayNow"])
    mqadmin.shows(
        "clusterList", rf"DefaultCluster broker-a 0 {cluster.broker.address} V5_5_0 +[\d.]+\("
    )
    mqadmin.shows("clusterList -m", rf"broker-a 0 0 {stored} \d+")
    mqadmin.shows(
        f"brokerStatus {broker}", rf"msgPutTotalTodayNow : {stored}$", r"commitLogMinOffset : 0$"
    )


def test_the_status_of_replication(mqadmin, cluster, broker, sent):
    if mqadmin.version == "4.9.8":
        pytest.skip("haStatus came with 5.x")
    with RawSlave(cluster.broker) as slave:
        slave.report(0)
        wait_for_slaves(cluster.broker)
        mqadmin.shows(
            f"haStatus {broker}",
            r"#MasterCommitLogMaxOffset [1-9]",
            "#SlaveNum 1",
            r"^127.0.0.1:\d+ 0 ",
        )


def test_a_topic_is_made_changed_and_deleted(mqadmin, cluster, broker):
    topic = unique("topic")
    mqadmin.shows(f"updateTopic {CLUSTER} -t {topic} -r 2 -w 2", "success")
    mqadmin.shows(f"topicRoute -t {topic}", r'"readQueueNums":2', cluster.broker.address)
    mqadmin.shows("topicList", f"^{topic}$")
    mqadmin.shows(f"topicClusterList -t {topic}", "^DefaultCluster$")
    mqadmin.shows(f"allocateMQ -t {topic} -i 10.0.0.1,10.0.0.2", '"queueId":0', '"queueId":1')
    mqadmin.shows(f"updateTopicPerm {CLUSTER} -t {topic} -p 4", "from 6 to 4")
    wait_until(lambda: cluster.namesrv.queues(topic)["broker-a"]["perm"] == 4, "the permission")
    mqadmin.shows(f"deleteTopic {CLUSTER} -t {topic}", "from NameServer success")
    wait_until(lambda: not cluster.namesrv.route(topic), "the route to go")
    for command in ("cleanExpiredCQ", "cleanUnusedTopic", "deleteExpiredCommitLog"):
        mqadmin.shows(f"{command} {broker}", "success")


def test_a_group_is_made_and_deleted(mqadmin, client, topic, group, sent):
    mqadmin.shows(f"updateSubGroup {CLUSTER} -g {group} -r 7", "success")
    mqadmin.shows(f"getConsumerConfig -g {group}", r"retryMaxTimes ?= 7")
    mqadmin.shows(f"deleteSubGroup {CLUSTER} -g {group} -r true", "success")
    assert not client.committed(group, topic)
    assert client.call(351, {"topic": f"%RETRY%{group}"}).code == 17


def test_lists_of_topics_and_groups_are_set(mqadmin, client, tmp_path, group):
    if mqadmin.version == "4.9.8":
        pytest.skip("these commands came with 5.x")
    topic, file = unique("topic"), tmp_path / "list.json"
    file.write_text(
        json.dumps([{"topicName": topic, "readQueueNums": 3, "writeQueueNums": 3, "perm": 6}])
    )
    mqadmin(f"updateTopicList {CLUSTER} -f {file}")
    assert client.call(351, {"topic": topic}).json()["readQueueNums"] == 3
    file.write_text(json.dumps([{"groupName": group, "retryMaxTimes": 3}]))
    mqadmin(f"updateSubGroupList {CLUSTER} -f {file}")
    assert client.call(352, {"group": group}).json()["retryMaxTimes"] == 3


def test_progress_and_statistics(mqadmin, broker, topic, group, sent):
    mqadmin.shows(f"topicStatus -t {topic}", r"broker-a 0 0 5 20\d\d-", r"broker-a 3 0 0")
    mqadmin.shows(f"consumerProgress -g {group}", rf"{topic} broker-a 0 5 2 3 ", "Diff Total: 3")
    mqadmin.shows(f"brokerConsumeStats {broker}", rf"{topic} {group} broker-a 0 5 2 3 ")
    mqadmin.shows(f"statsAll -t {topic}", rf"{topic} {group} 3 [\d.]+ [\d.]+ 5 5")
    mqadmin.shows(
        f"queryCq {broker} -t {topic} -q 0 -i 4", "max: 5, min: 0", "idx: 4", "tagsCode=65"
    )
    mqadmin.shows("topicList -c", rf"DefaultCluster {topic} {group}")


def test_offsets_are_cloned_reset_and_skipped(mqadmin, client, topic, group, sent):
    copy = unique("group")
    client.create_group(copy).ok()
    mqadmin.shows(f"cloneGroupOffset -s {group} -d {copy} -t {topic}", "success")
    wait_until(lambda: client.committed(copy, topic) == 2, "the copy")
    mqadmin(f"resetOffsetByTime -g {group} -t {topic} -s 1")
    assert client.committed(group, topic) == 0
    mqadmin(f"skipAccumulatedMessage -g {copy} -t {topic}")
    assert client.committed(copy, topic) == 5


def test_messages_are_sent_printed_and_found(mqadmin, topic, group, sent):
    mqadmin.shows(f"sendMessage -t {topic} -p hello -b broker-a -i 1", "broker-a 1 SEND_OK")
    mqadmin.shows(f"printMsg -t {topic}", "BODY: hello", "BODY: body-4")
    mqadmin.shows(f"printMsgByQueue -t {topic} -a broker-a -i 0 -p true -d true", "BODY: body-3")
    mqadmin.shows(f"consumeMessage -t {topic} -b broker-a -i 0 -o 4", "BODY: body-4")
    mqadmin.shows(f"queryMsgByKey -t {topic} -k key-3", rf"{unique_key(topic, 3)} 0 3")
    mqadmin.shows(f"queryMsgByOffset -t {topic} -b broker-a -i 0 -o 2", r"Keys: \[key-2\]")
    mqadmin.shows(f"queryMsgByUniqueKey -t {topic} -i {unique_key(topic, 1)}", r"Keys: \[key-1\]")
    named = f"-t {topic}" if mqadmin.version == "5.5.0" else ""
    mqadmin.shows(
        f"queryMsgById {named} -i {sent[4]['msgId']}",
        r"Keys: \[key-4\]",
        rf"{group}, trackType=NOT_ONLINE",
    )
    mqadmin.shows("sendMsgStatus -b broker-a -c 2", "sendStatus=SEND_OK")
    mqadmin.shows(f"checkMsgSendRT -t {topic} -a 2", "broker-a 1 true", "Avg RT")


def test_the_trace_of_our_send_is_found(mqadmin, programs, cluster, topic):
    [receipt] = Admin(programs, cluster).stream(f"sendMessage -t {topic} -p a -k key -m true")
    mqadmin.shows(
        f"queryMsgTraceById -i {receipt['id']}", r"Pub rmq-admin \S+ 20\S+ \S+ \d+ms success"
    )


def test_live_clients_are_shown_and_asked(mqadmin, cluster, broker, drivers, topic, group):
    official, messages = drivers("java-5.5.0"), make_messages(1)
    producer = official.producer(cluster.address)
    official.send(producer, "sync", topic, messages)
    consumer = official.consumer("push", cluster.address, group, topic, "A || B")
    official.wait_for(consumer, messages)
    client = cluster.broker.connect()
    (member,) = client.members(group)
    client.heartbeat("p1", producers=["shop"]).ok()
    client.commit(group, topic, 3, client.max_offset(topic, 3)).ok()  # Sooner than it would itself.
    mqadmin.shows(
        f"consumerConnection -g {group}",
        re.escape(member),
        rf"{topic} A \|\| B",
        "CONSUME_PASSIVELY",
    )
    mqadmin.shows(
        f"consumerStatus -g {group} -i {member}", "#Consumer Offset#", rf"{topic} broker-a 3 "
    )
    mqadmin.shows(f"producerConnection -g shop -t {topic}", r"p1 127.0.0.1:\d+ JAVA")
    mqadmin.shows(f"producer {broker}", r"\(shop\) instance.*p1")
    mqadmin.shows(
        f"consumerProgress -g {group} -s true",
        rf"{topic} broker-a 3 \d \d {re.escape(member.split('@')[0])}",
    )
    mqadmin.shows("consumerProgress", rf"{group} 1 V5_5_0 PUSH CLUSTERING ")
    (record,) = (r for queue in range(4) for r in client.read_queue(topic, queue))
    key = record.properties["UNIQ_KEY"]
    mqadmin.shows(f"queryMsgByUniqueKey -t {topic} -i {key} -g {group} -d {member}", "CR_SUCCESS")
    wait_until(lambda: official.received(consumer) == messages * 2, "the second delivery")


def test_settings_and_permissions_change(mqadmin, cluster, broker, topic):
    hours = 40 + len(topic) + int(mqadmin.version[0])
    mqadmin.shows(f"updateBrokerConfig {broker} -k fileReservedTime -v {hours}", "success")
    mqadmin.shows(f"getBrokerConfig {broker}", rf"^fileReservedTime = {hours}$")
    mqadmin.shows("updateNamesrvConfig -k orderMessageEnable -v true", "success")
    mqadmin.shows("getNamesrvConfig", r"^orderMessageEnable = true$")
    for command, perm in (("wipeWritePerm", 4), ("addWritePerm", 6)):
        mqadmin.shows(f"{command} -b broker-a", r"OK, \d\d")
        assert cluster.namesrv.queues(topic)["broker-a"]["perm"] == perm
    mqadmin.shows(f"updateOrderConf -m put -t {topic} -v broker-a:2", "success")
    mqadmin.shows(f"topicRoute -t {topic}", '"orderTopicConf":"broker-a:2"')
    mqadmin.shows(f"deleteKvConfig -s ORDER_TOPIC_CONFIG -k {topic}", "success")
    assert "orderTopicConf" not in cluster.namesrv.route(topic)
    mqadmin.shows(f"updateKvConfig -s ORDER_TOPIC_CONFIG -k {topic} -v broker-a:1", "success")
    mqadmin.shows(f"updateOrderConf -m get -t {topic}", r"orderConf=\[broker-a:1\]")


def test_exports(mqadmin, tmp_path, topic, group, sent):
    def exported(command, name):
        mqadmin.shows(f"{command} {CLUSTER} -f {tmp_path}", "success")
        return json.loads((tmp_path / name).read_text())

    metadata = exported("exportMetadata", "metadata.json")
    assert metadata["topicConfigTable"][topic]["readQueueNums"] == 4
    assert (
        group in metadata["subscriptionGroupTable"] and "TBW102" not in metadata["topicConfigTable"]
    )
    assert (
        exported("exportConfigs", "configs.json")["brokerConfigs"]["broker-a"]["flushDiskType"]
        == "ASYNC_FLUSH"
    )
    assert (
        exported("exportMetrics", "metrics.json")["evaluateReport"]["broker-a"]["runtimeQuota"][
            "topicSize"
        ]
        >= 1
    )
