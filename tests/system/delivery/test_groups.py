"""Resets of offsets, replies, and what a group's settings and its members' mistakes do."""

import pytest

from harness import Queue, Req, Resp, consumer_data, subscription, unique, wait_until
from harness.delivery import bodies, lock, now_ms, reset

REPLY_TOPIC = "DefaultCluster_REPLY_TOPIC"


def fill_in_two_parts(client, topic, group):
    """Returns a time that lies after offset 1 and before offset 2."""
    client.create_group(group).ok()
    client.fill(topic, ["a", "b"])
    between_ms = client.read_queue(topic)[-1].store_ms + 1
    wait_until(lambda: now_ms() > between_ms)
    client.fill(topic, ["c", "d"])
    for queue in range(4):
        client.commit(group, topic, queue, 3 if queue == 0 else 0).ok()
    return between_ms


@pytest.mark.differs("Java lets the commit of that very pull win")
def test_a_reset_reaches_the_next_pull_and_beats_a_late_commit(client, topic, group):
    table = reset(client, group, topic, fill_in_two_parts(client, topic, group)).ok().json()
    expected = {Queue(topic, "broker-a", queue): 2 * (queue == 0) for queue in range(4)}
    assert table["offsetTable"] == expected

    client.commit(group, topic, 0, 4).ok()
    moved = client.pull(topic, 0, 4, group, commit=4)
    assert (moved.code, moved.int("nextBeginOffset")) == (Resp.PULL_OFFSET_MOVED, 2)
    assert client.committed(group, topic) == 2
    assert bodies(client.pull(topic, 0, 2, group).records) == ["c", "d"]
    client.commit(group, topic, 0, 4).ok()
    assert client.committed(group, topic) == 4


def test_a_reset_can_name_the_end_or_one_offset(client, topic, group):
    fill_in_two_parts(client, topic, group)
    reset(client, group, topic, -1).ok()
    assert client.committed(group, topic) == 4
    table = reset(client, group, topic, 0, queueId=0, offset=1).ok().json()["offsetTable"]
    assert table == {Queue(topic, "broker-a", 0): 1}

    assert reset(client, group, topic, 0, queueId=0, offset=9).code == Resp.SYSTEM_ERROR
    assert reset(client, group, unique("topic"), 0).code == Resp.TOPIC_NOT_EXIST
    assert reset(client, unique("group"), topic, 0).code == Resp.SUBSCRIPTION_GROUP_NOT_EXIST
    assert client.committed(group, topic) == 1


@pytest.mark.differs("Java leaves a held pull until its time is up")
def test_a_reset_ends_a_held_pull(client, topic, group):
    fill_in_two_parts(client, topic, group)
    pull = client.post(client.pull_request(topic, 0, 4, group, hold_ms=120_000))
    reset(client, group, topic, 0).ok()
    assert client.answer(pull).int("nextBeginOffset") == 0


@pytest.mark.differs("Java stores nothing, and picks the form by the tool's language")
def test_a_pushed_reset_is_stored_and_told_in_each_members_language(servers, group):
    cluster = servers.cluster(useServerSideResetOffset=False)
    topic, admin = cluster.create_topic(), cluster.broker.connect()
    between_ms = fill_in_two_parts(admin, topic, group)
    assert reset(admin, group, topic, -1, isForce=False).code == Resp.CONSUMER_NOT_ONLINE
    assert admin.committed(group, topic) == 3

    go, cpp = (cluster.broker.connect(language=name) for name in ("GO", "CPP"))
    go.join("go", group, topic)
    cpp.join("cpp", group, topic)
    answer = reset(admin, group, topic, between_ms).ok()
    push = go.next_request(Req.RESET_CONSUMER_CLIENT_OFFSET)
    assert (push["group"], push["topic"], push.body) == (group, topic, answer.body)
    rows = cpp.next_request(Req.RESET_CONSUMER_CLIENT_OFFSET).json()["offsetTable"]
    assert rows[0] == {"brokerName": "broker-a", "offset": 2, "queueId": 0, "topic": topic}

    cluster.broker.kill()
    assert cluster.broker.start().connect().committed(group, topic) == 2


def reply_request(client, client_id, code=Req.SEND_REPLY_MESSAGE_V2):
    properties = {"MSG_TYPE": "reply", "CORRELATION_ID": "c1", "REPLY_TO_CLIENT": client_id}
    return client.send_request(REPLY_TOPIC, "pong", 0, properties, code)


@pytest.mark.parametrize("code", [Req.SEND_REPLY_MESSAGE, Req.SEND_REPLY_MESSAGE_V2])
def test_a_reply_is_pushed_to_its_requester_and_stored(cluster, client, group, code):
    requester, client_id = cluster.broker.connect(), unique("client")
    requester.heartbeat(client_id, producers=[group]).ok()
    reply = client.post(reply_request(client, client_id, code))
    push = requester.next_request(Req.PUSH_REPLY_MESSAGE_TO_CLIENT)
    assert (push.body, push["storeHost"]) == (b"pong", cluster.broker.address)
    assert all(name in push["properties"] for name in ("CORRELATION_ID", "PUSH_REPLY_TIME"))
    assert not client.is_answered(reply)

    requester.reply(push)
    offset = client.answer(reply).ok().int("queueOffset")
    assert bodies(client.read_queue(REPLY_TOPIC, count=1, offset=offset)) == ["pong"]


def test_a_reply_that_nobody_takes_fails(cluster, client, group):
    assert client.exchange(reply_request(client, unique("client"))).code == Resp.SYSTEM_ERROR
    requester, client_id = cluster.broker.connect(), unique("client")
    requester.heartbeat(client_id, producers=[group]).ok()
    for refuse in (lambda push: requester.reply(push, 1), lambda push: requester.close()):
        reply = client.post(reply_request(client, client_id))
        refuse(requester.next_request(Req.PUSH_REPLY_MESSAGE_TO_CLIENT))
        assert client.answer(reply).code == Resp.SYSTEM_ERROR


def test_a_group_can_be_barred_from_consuming_or_from_broadcasting(client, topic, group):
    client.fill(topic, ["a"])
    client.create_group(group, consumeEnable=False).ok()
    assert client.pull(topic, group=group).code == Resp.NO_PERMISSION

    client.create_group(group, consumeBroadcastEnable=False).ok()
    data = consumer_data(group, subscription(topic), messageModel="BROADCASTING")
    client.heartbeat("listener", data).ok()
    assert client.pull(topic, group=group, expression=None).code == Resp.NO_PERMISSION
    client.create_group(group, consumeBroadcastEnable=True).ok()
    assert bodies(client.pull(topic, group=group, expression=None).records) == ["a"]


def test_a_held_pull_wakes_only_for_what_its_condition_matches(client, topic, group):
    data = consumer_data(group, subscription(topic, "size > 5", expressionType="SQL92"))
    client.heartbeat("picky", data).ok()
    request = client.pull_request(topic, 0, 0, group, None, 60_000, expressionType="SQL92")
    pull = client.post(request)
    assert not client.is_answered(pull, within=0.2)
    client.fill(topic, ["small"], properties={"size": 1})
    client.fill(topic, ["unknown"])
    client.fill(topic, ["large"], properties={"size": 9})
    assert bodies(client.answer(pull).records) == ["large"]


@pytest.mark.differs("Java says nothing")
def test_members_with_different_subscriptions_are_named(cluster, client, topic, group):
    one, two = unique("client"), unique("client")
    client.join(one, group, topic, "A")
    other = cluster.broker.connect()
    for _ in range(3):
        other.join(two, group, topic, "B")
        client.join(one, group, topic, "A")
    cluster.broker.wait_for_log(f"different subscriptions.*({one}.*{two}|{two}.*{one})")


@pytest.mark.differs("Java says nothing")
def test_two_connections_with_one_client_id_are_named(cluster, client, topic, group):
    client_id, other = unique("client"), cluster.broker.connect()
    for _ in range(3):
        client.join(client_id, group, topic)
        other.join(client_id, group, topic)
    line = cluster.broker.wait_for_log(f"two connections.*{client_id}")
    assert all(f":{each.socket.getsockname()[1]}" in line for each in (client, other))


@pytest.mark.differs("Java's pool may run the two in either order")
def test_a_lock_never_overtakes_the_unlock_before_it(client, topic, group):
    def request(code, queues):
        mq_set = [{"brokerName": "broker-a", "queueId": q, "topic": topic} for q in queues]
        body = {"clientId": "owner", "consumerGroup": group, "mqSet": mq_set}
        return client.request(code, body=body)

    for _ in range(5):
        slow_unlock = request(Req.UNLOCK_BATCH_MQ, [0] * 1000)
        client.pipeline([slow_unlock, request(Req.LOCK_BATCH_MQ, [0])])
        assert lock(client, "rival", group, topic, [0]) == []


@pytest.mark.differs("Java examines as many messages whatever the condition")
def test_a_huge_condition_examines_few_messages_in_one_pull(client, topic):
    huge = {"expression": " OR ".join(["a=1"] * 9000), "expressionType": "SQL92"}
    client.send_all(topic, ["other"] * 50)
    client.fill(topic, ["wanted"], properties={"a": 1})
    assert 0 < client.pull(topic, **huge).int("nextBeginOffset") < 50
    assert bodies(client.read_queue(topic, count=1, **huge)) == ["wanted"]


@pytest.mark.differs("Java heeds a topic's perm only in its routes")
def test_a_reply_cannot_write_to_a_read_only_topic(client):
    topic = unique("topic")
    client.create_topic(topic, perm=4).ok()
    properties = {"REPLY_TO_CLIENT": "anybody"}
    answer = client.send(topic, "pong", 0, properties, Req.SEND_REPLY_MESSAGE)
    assert answer.code == Resp.NO_PERMISSION
