"""What tools ask of a broker, over the raw protocol."""

import time

import pytest

from harness import Queue, Req, Resp, unique, wait_until

TOPIC_STATS, CONSUMER_CONNECTIONS, PRODUCER_CONNECTIONS, DELETE_GROUP = 202, 203, 204, 207
CONSUME_STATS, CONSUMER_STATUS, CLIENT_OFFSETS, SET_GROUPS = 208, 223, 221, 225
TOPIC_GROUPS, TIME_SPANS, SYSTEM_TOPICS, RUNNING_INFO, CONSUME_DIRECTLY = 300, 303, 305, 307, 309
CLONE_OFFSETS, STATS_DATA, CLEAN_UNUSED, BROKER_CONSUME_STATS, QUEUE_ENTRIES = (
    314,
    315,
    316,
    317,
    321,
)
SET_TOPICS, ALL_OFFSETS, ALL_PRODUCERS, GET_TOPIC, GET_GROUP = 18, 43, 328, 351, 352
SET_GROUP = 200
CONSUMER_NOT_ONLINE = 206


@pytest.fixture
def records(client, topic, group):
    """Five messages in queue 1, of which the group has pulled three and committed two."""
    client.create_group(group).ok()
    client.fill(topic, [f"m{n}" for n in range(5)], 1, properties={"TAGS": "A"})
    stored = client.read_queue(topic, 1, 5)
    client.commit(group, topic, 1, 2).ok()
    client.pull(topic, 1, 2, group, maxMsgNums=1).ok()
    return stored


def by_id(table):
    return {queue.id: value for queue, value in table.items()}


def test_topics_and_groups_are_listed_as_they_were_set(client, topic, group):
    other = unique("group")
    client.call(
        SET_GROUPS,
        body={"groupConfigList": [{"groupName": group, "retryMaxTimes": 5}, {"groupName": other}]},
    ).ok()
    groups = client.call(Req.GET_ALL_SUBSCRIPTIONGROUP_CONFIG).json()["subscriptionGroupTable"]
    assert (groups[group]["retryMaxTimes"], groups[other]["retryMaxTimes"]) == (5, 16)
    assert client.call(GET_GROUP, {"group": group}).json()["retryMaxTimes"] == 5
    assert client.create_group("no spaces").code == Resp.INVALID_PARAMETER
    assert (
        client.call(Req.GET_ALL_TOPIC_CONFIG).json()["topicConfigTable"][topic]["readQueueNums"]
        == 4
    )
    assert client.call(GET_TOPIC, {"topic": topic}).json()["topicName"] == topic
    assert client.call(GET_TOPIC, {"topic": "absent"}).code == Resp.TOPIC_NOT_EXIST
    system = client.call(SYSTEM_TOPICS).json()["topicList"]
    assert {"TBW102", "SCHEDULE_TOPIC_XXXX", "broker-a"} <= set(system) and topic not in system


@pytest.mark.differs("Java drops the members that it does not know")
def test_a_group_too_deep_to_be_read_back_from_its_file_is_refused(client, group):
    body = f'{{"groupName":"{group}","x":{"[" * 31}{"]" * 31}}}'.encode()
    assert "nests deeper" in client.call(SET_GROUP, body=body).remark
    assert client.call(GET_GROUP, {"group": group}).code != Resp.SUCCESS


def test_queue_bounds_and_a_groups_progress(client, topic, group, records):
    bounds = by_id(client.call(TOPIC_STATS, {"topic": topic}).json()["offsetTable"])
    assert bounds[0] == {"lastUpdateTimestamp": 0, "maxOffset": 0, "minOffset": 0}
    assert bounds[1] == {"lastUpdateTimestamp": records[4].store_ms, "maxOffset": 5, "minOffset": 0}
    expected = {
        "brokerOffset": 5,
        "consumerOffset": 2,
        "lastTimestamp": records[1].store_ms,
        "pullOffset": 3,
    }
    for fields in ({}, {"topic": topic}):
        table = by_id(
            client.call(CONSUME_STATS, {"consumerGroup": group} | fields).json()["offsetTable"]
        )
        assert (len(table), table[1]) == (4, expected)
    everyone = client.call(BROKER_CONSUME_STATS, {"isOrder": False}).json()["consumeStatsList"]
    (stats,) = next(entry[group] for entry in everyone if group in entry)
    assert by_id(stats["offsetTable"])[1]["consumerOffset"] == 2
    assert client.call(TOPIC_GROUPS, {"topic": topic}).json()["groupList"] == [group]
    assert list(client.call(ALL_OFFSETS).json()["offsetTable"][f"{topic}@{group}"].values()) == [2]


def test_time_spans_and_queue_entries(client, topic, group, records):
    span = client.call(TIME_SPANS, {"topic": topic, "group": group}).json()["consumeTimeSpanSet"][1]
    times = [span[f"{name}TimeStamp"] for name in ("min", "consume", "max")]
    assert times == [records[index].store_ms for index in (0, 1, 4)]
    fields = {"topic": topic, "queueId": 1, "index": 3, "count": 10}
    entries = client.call(QUEUE_ENTRIES, fields).json()["queueData"]
    assert [(e["physicOffset"], e["tagsCode"]) for e in entries] == [
        (r.log_offset, 65) for r in records[3:]
    ]


def test_offsets_are_cloned(client, topic, group, records):
    copy = unique("group")
    client.call(
        CLONE_OFFSETS, {"srcGroup": group, "destGroup": copy, "topic": topic, "offline": True}
    ).ok()
    assert client.committed(copy, topic, 1) == 2


def test_connections_and_subscriptions_are_shown(cluster, client, topic, group):
    assert client.call(CONSUMER_CONNECTIONS, {"consumerGroup": group}).code == CONSUMER_NOT_ONLINE
    assert client.call(PRODUCER_CONNECTIONS, {"producerGroup": group}).code == Resp.SYSTEM_ERROR
    member = cluster.broker.connect()
    member.join("c1", group, topic, "A || B")
    member.heartbeat("c1", producers=[group]).ok()
    address = "{}:{}".format(*member.socket.getsockname())
    connections = [{"clientAddr": address, "clientId": "c1", "language": "JAVA", "version": 513}]
    shown = client.call(CONSUMER_CONNECTIONS, {"consumerGroup": group}).json()
    assert (shown["connectionSet"], shown["messageModel"]) == (connections, "CLUSTERING")
    subscription = shown["subscriptionTable"][topic]
    assert (sorted(subscription["tagsSet"]), sorted(subscription["codeSet"])) == (
        ["A", "B"],
        [65, 66],
    )
    assert (
        client.call(PRODUCER_CONNECTIONS, {"producerGroup": group}).json()["connectionSet"]
        == connections
    )
    (producer,) = client.call(ALL_PRODUCERS).json()["data"][group]
    assert producer["remoteIP"] == f"/{address}"
    assert abs(producer["lastUpdateTimestamp"] / 1000 - time.time()) < 120


def test_questions_are_relayed_to_a_consumer(cluster, client, topic, group, records):
    member = cluster.broker.connect()
    member.join("c1", group, topic)
    fields = {"consumerGroup": group, "clientId": "c1", "jstackEnable": False}
    assert client.call(RUNNING_INFO, fields | {"clientId": "absent"}).code == Resp.SYSTEM_ERROR
    asked = client.post(client.request(RUNNING_INFO, fields))
    member.reply(member.next_request(RUNNING_INFO), body=b'{"jstack":"idle"}')
    assert client.answer(asked).json() == {"jstack": "idle"}

    sent = client.send(topic, b"again").ok()
    wait_until(lambda: client.max_offset(topic) == 1, "the message")
    asked = client.post(
        client.request(CONSUME_DIRECTLY, fields | {"msgId": sent["msgId"], "topic": topic})
    )
    question = member.next_request(CONSUME_DIRECTLY)
    assert (question["brokerName"], question.records[0].body) == ("broker-a", b"again")
    member.reply(question, body=b'{"consumeResult":"CR_SUCCESS"}')
    assert client.answer(asked).json() == {"consumeResult": "CR_SUCCESS"}

    asked = client.post(client.request(CONSUMER_STATUS, {"topic": topic, "group": group}))
    table = b'{"messageQueueTable":{{"brokerName":"broker-a","queueId":1,"topic":"T"}:7}}'
    member.reply(member.next_request(CLIENT_OFFSETS), body=table)
    assert client.answer(asked).json()["consumerTable"] == {"c1": {Queue("T", "broker-a", 1): 7}}

    asked = client.post(client.request(RUNNING_INFO, fields))
    member.next_request(RUNNING_INFO)
    member.close()
    assert client.answer(asked).code != Resp.SUCCESS


@pytest.mark.differs("Java's statistics lag by up to ten seconds")
def test_statistics_count_messages_and_bytes(client, topic, group, records):
    def sums(name, key):
        periods = client.call(STATS_DATA, {"statsName": name, "statsKey": key}).ok().json()
        return periods["statsHour"]["sum"], periods["statsDay"]["sum"]

    assert sums("TOPIC_PUT_NUMS", topic) == (5, 5)
    assert sums("TOPIC_PUT_SIZE", topic)[0] == sum(record.size for record in records)
    assert sums("GROUP_GET_NUMS", f"{topic}@{group}") == (1, 1)
    assert sums("BROKER_PUT_NUMS", "DefaultCluster")[1] >= 5
    unknown = {"statsName": "TOPIC_PUT_NUMS", "statsKey": "absent"}
    assert client.call(STATS_DATA, unknown).code == Resp.SYSTEM_ERROR


@pytest.mark.differs("Java brings a deleted topic's offsets back after a kill")
def test_a_deleted_topic_made_again_starts_empty_even_after_a_kill(servers):
    cluster = servers.cluster()
    topic, client = cluster.create_topic(), cluster.broker.connect()
    client.create_group("g").ok()
    client.fill(topic, [b"old"] * 3)
    client.commit("g", topic, 0, 3).ok()
    cluster.broker.restart()
    client = cluster.broker.connect()
    held = client.post(client.pull_request(topic, 0, 3, "g", hold_ms=600_000))
    client.call(Req.DELETE_TOPIC_IN_BROKER, {"topic": topic}).ok()
    assert client.answer(held).code != Resp.SUCCESS
    assert (
        client.call(Req.DELETE_TOPIC_IN_BROKER, {"topic": "TBW102"}).code == Resp.INVALID_PARAMETER
    )
    for name in ("never-made", "../config"):
        client.call(Req.DELETE_TOPIC_IN_BROKER, {"topic": name}).ok()
    client.create_topic(topic).ok()
    assert client.send(topic, b"new").int("queueOffset") == 0
    client.call(CLEAN_UNUSED).ok()
    cluster.broker.kill()
    client = cluster.broker.start().connect()
    assert [record.body for record in client.read_queue(topic)] == [b"new"]
    assert not client.committed("g", topic)


def test_a_deleted_group_loses_its_offsets_only_if_asked(client, topic, group, records):
    def is_listed():
        return (
            group
            in client.call(Req.GET_ALL_SUBSCRIPTIONGROUP_CONFIG).json()["subscriptionGroupTable"]
        )

    client.call(DELETE_GROUP, {"groupName": group, "cleanOffset": False}).ok()
    assert not is_listed() and client.committed(group, topic, 1) == 2
    client.call(DELETE_GROUP, {"groupName": group, "cleanOffset": True}).ok()
    assert not client.committed(group, topic, 1)


@pytest.mark.differs("Java takes any key, and reveals secrets")
def test_settings_change_whole_or_not_at_all_and_secrets_stay_hidden(servers):
    broker = servers.broker(servers.namesrv(), **{"tls.server.keyPassword": "hunter2"})
    client, before = broker.connect(), broker.settings_file.read_text()
    refused = client.call(
        Req.UPDATE_BROKER_CONFIG, body=b"fileReservedTime=48\nstorePathRootDir=/tmp\n"
    )
    assert refused.code == Resp.NO_PERMISSION
    shown = client.call(Req.GET_BROKER_CONFIG).body.decode()
    assert "fileReservedTime=72\n" in shown and "hunter2" not in shown
    client.call(Req.UPDATE_BROKER_CONFIG, body=b"fileReservedTime=48\n").ok()
    assert b"fileReservedTime=48\n" in client.call(Req.GET_BROKER_CONFIG).body
    assert broker.settings_file.read_text() == before + "fileReservedTime=48\n"


@pytest.mark.slow
@pytest.mark.differs("Java pages every listing, and can lose the last entry")
def test_many_topics_are_routed_and_listed_in_pages(servers):
    cluster = servers.cluster()
    client = cluster.broker.connect()
    built_in = set(client.call(Req.GET_ALL_TOPIC_CONFIG).json()["topicConfigTable"])
    names = [f"t{n}" for n in range(20_001 - len(built_in))]
    entry = {"readQueueNums": 1, "writeQueueNums": 1, "perm": 6}
    client.call(
        SET_TOPICS, body={"topicConfigList": [entry | {"topicName": name} for name in names]}
    ).ok()
    wait_until(lambda: cluster.namesrv.route(names[-1]), "the last route")
    listed, total = set(), 2
    while len(listed) < total - 1:  # The official tool's condition.
        page = client.call(Req.GET_ALL_TOPIC_CONFIG, {"topicSeq": len(listed), "maxTopicNum": 2000})
        listed |= set(page.json()["topicConfigTable"])
        total = page.int("totalTopicNum")
    assert listed == built_in | set(names)


@pytest.mark.differs("Java's line is worded differently")
def test_the_days_totals_are_logged_at_midnight(servers):
    broker = servers.broker(servers.namesrv(), start=False)
    # A time zone in which the day has three seconds left. If the start takes longer, try again.
    for margin_s in (3, 10, 30):
        hours, rest = divmod((int(time.time()) + margin_s) % 86400, 3600)
        broker.env["TZ"] = f"END{hours}:{rest // 60}:{rest % 60}"
        midnight = time.time() + margin_s - 1
        client = broker.start().connect()
        client.send_all("today", [b"a", b"b"])
        if time.time() < midnight:
            break
        broker.stop()
    broker.wait_for_log(r"totals of [-\d]{10}: 2 messages stored, 0 delivered", margin_s + 30)
    client.send("today", b"c").ok()
    table = client.call(Req.GET_BROKER_RUNTIME_INFO).json()["table"]
    totals = [
        table[f"msgPutTotal{when}"] for when in ("YesterdayMorning", "TodayMorning", "TodayNow")
    ]
    assert totals == ["0", "2", "3"]
