"""Heartbeats, member lists and their notices, and consumer offsets."""

import pytest

from harness import Req, Resp, consumer_data, subscription, unique, wait_until
from harness.wire import FLAG_ONEWAY, compact_json

NOTICE = Req.NOTIFY_CONSUMER_IDS_CHANGED


def joined(cluster, client_id, group, topic):
    """A new member, with the notice of its own arrival already taken."""
    member = cluster.broker.connect()
    member.join(client_id, group, topic)
    member.next_request(NOTICE)
    return member


def pull_by_heartbeat(client, group, topic):
    answer = client.pull(topic, group=group, expression=None)
    return [record.body for record in answer.records] if answer.code == 0 else answer.code


@pytest.fixture
def tagged(client, topic):
    for tag in "AB":
        client.fill(topic, [tag], properties={"TAGS": tag})
    return topic


def test_a_group_without_members_has_no_list(client, group):
    assert client.call(Req.GET_CONSUMER_LIST_BY_GROUP, {"consumerGroup": group}).code == 1


def test_a_first_heartbeat_makes_a_member_and_routes_the_retry_topic(cluster, client, topic, group):
    answer = client.heartbeat("10.0.0.1@7#8", consumer_data(group, subscription(topic))).ok()

    assert answer.fields == {"IS_SUPPORT_HEART_BEAT_V2": "true", "IS_SUB_CHANGE": "true"}
    assert cluster.namesrv.queues(f"%RETRY%{group}")["broker-a"]["readQueueNums"] == 1
    assert client.members(group) == ["10.0.0.1@7#8"]
    notice = client.next_request(NOTICE)
    assert (notice["consumerGroup"], notice.flag) == (group, FLAG_ONEWAY)


@pytest.mark.parametrize("departure", ["close", "unregister"])
def test_members_hear_of_arrivals_and_departures(cluster, client, topic, group, departure):
    first = joined(cluster, "first", group, topic)
    second = joined(cluster, "second", group, topic)
    assert first.next_request(NOTICE)["consumerGroup"] == group
    assert first.members(group) == ["first", "second"]

    if departure == "close":
        second.close()
    else:
        fields = {"clientID": "second", "consumerGroup": group, "producerGroup": ""}
        second.call(Req.UNREGISTER_CLIENT, fields).ok()
    assert first.next_request(NOTICE)["consumerGroup"] == group
    assert first.members(group) == ["first"]


def test_a_repeated_heartbeat_notifies_nobody(cluster, client, topic, group):
    member = joined(cluster, "member", group, topic)
    member.join("member", group, topic)
    with pytest.raises(TimeoutError):
        member.next_request(NOTICE, timeout=0.1)


def test_one_connection_serves_many_groups(cluster, client, topic):
    groups = [unique("group") for _ in range(3)]
    member = cluster.broker.connect()
    member.heartbeat("many", *(consumer_data(g, subscription(topic)) for g in groups)).ok()
    member.call(Req.UNREGISTER_CLIENT, {"clientID": "many", "consumerGroup": groups[0]}).ok()
    assert [client.members(group) for group in groups] == [[], ["many"], ["many"]]

    member.close()
    wait_until(lambda: not any(client.members(group) for group in groups), "the departure")


def test_a_late_close_leaves_a_reconnected_member_in_place(cluster, client, topic, group):
    old = joined(cluster, "same", group, topic)
    new = cluster.broker.connect()
    new.join("same", group, topic)
    witness = unique("group")
    old.join("same", witness, topic)

    old.close()
    wait_until(lambda: not client.members(witness), "the close")
    wait_until(lambda: client.members(group) == ["same"], "one member")


def test_only_a_higher_version_replaces_a_subscription(client, tagged, group):
    for expression, version, expected in [("A", 5, b"A"), ("B", 4, b"A"), ("B", 6, b"B")]:
        entry = subscription(tagged, expression, subVersion=version)
        client.heartbeat("c", consumer_data(group, entry)).ok()
        assert pull_by_heartbeat(client, group, tagged) == [expected]


def test_a_heartbeat_drops_the_topics_that_it_omits(cluster, client, tagged, group):
    member = joined(cluster, "c", group, tagged)
    member.join("c", group, cluster.create_topic())
    member.next_request(NOTICE)
    assert pull_by_heartbeat(member, group, tagged) == Resp.SUBSCRIPTION_NOT_EXIST


def test_a_short_heartbeat_keeps_the_subscriptions(client, tagged, group):
    def short(fingerprint):
        members = {"heartbeatFingerprint": fingerprint, "withoutSub": True}
        return client.heartbeat("c", consumer_data(group), **members).ok()["IS_SUB_CHANGE"]

    full = consumer_data(group, subscription(tagged, "A"))
    client.heartbeat("c", full, heartbeatFingerprint=-77, withoutSub=False).ok()
    assert short(-77) == "false"
    assert pull_by_heartbeat(client, group, tagged) == [b"A"]
    assert short(78) == "true"


@pytest.mark.differs("Java answers false, and the group's pulls then fail")
def test_a_short_heartbeat_of_an_unknown_group_asks_for_a_full_one(client, group):
    answer = client.heartbeat("c", consumer_data(group), heartbeatFingerprint=1, withoutSub=True)
    assert answer.ok()["IS_SUB_CHANGE"] == "true"


def test_a_heartbeat_in_the_manner_of_go(client, tagged, group):
    entry = subscription(tagged, "B", codeSet=["66"], subVersion=1_797_833_765_296_700_500)
    client.heartbeat("@instance", consumer_data(group, entry)).ok()
    assert client.members(group) == ["@instance"]
    assert pull_by_heartbeat(client, group, tagged) == [b"B"]


def cpp_heartbeat(client, group, topic):
    entry = {"codeSet": [0], "subString": "B", "subVersion": "17", "tagsSet": ["B"], "topic": topic}
    retries = {"subString": "*", "subVersion": "17", "topic": f"%RETRY%{group}"}
    consumer = {"consumeFromWhere": 0, "consumeType": 1, "groupName": group, "messageModel": 1}
    consumer["subscriptionDataSet"] = [retries, entry]
    body = compact_json({"clientID": "7-127.0.0.1@DEFAULT", "consumerDataSet": [consumer]})
    client.call(Req.HEART_BEAT, body=body + b"\n").ok()


def test_a_heartbeat_in_the_manner_of_cpp(client, topic, group):
    cpp_heartbeat(client, group, topic)
    assert client.members(group) == ["7-127.0.0.1@DEFAULT"]


@pytest.mark.differs("Java trusts the hashes of a heartbeat, which from C++ are zeros")
def test_tags_are_hashed_by_the_broker(client, tagged, group):
    cpp_heartbeat(client, group, tagged)
    assert pull_by_heartbeat(client, group, tagged) == [b"B"]


def query_offset(client, group, topic, queue=0):
    fields = {"consumerGroup": group, "topic": topic, "queueId": queue}
    answer = client.call(Req.QUERY_CONSUMER_OFFSET, fields)
    return None if answer.code == Resp.QUERY_NOT_FOUND else answer.ok().int("offset")


def test_offsets_belong_to_a_group_and_a_queue_and_may_go_anywhere(client, topic, group):
    other = unique("group")
    client.create_group(group).ok()
    client.create_group(other).ok()
    client.commit(other, topic, 1, 99).ok()
    for offset in (7, 2**40, 3, 0):
        client.commit(group, topic, 1, offset).ok()
        assert query_offset(client, group, topic, 1) == offset
    assert query_offset(client, group, topic, 0) is None
    assert query_offset(client, other, topic, 1) == 99


def test_a_oneway_commit_counts(client, topic, group):
    client.create_group(group).ok()
    fields = {"consumerGroup": group, "topic": topic, "queueId": 0, "commitOffset": 5}
    client.oneway(Req.UPDATE_CONSUMER_OFFSET, fields)
    wait_until(lambda: client.committed(group, topic) == 5, "the commit")
    assert not client.answers


def test_a_commit_needs_its_group_and_topic(client, topic, group):
    assert client.commit(group, topic, 0, 1).code == Resp.SUBSCRIPTION_GROUP_NOT_EXIST
    client.create_group(group).ok()
    assert client.commit(group, unique("absent"), 0, 1).code == Resp.TOPIC_NOT_EXIST


def test_a_new_group_starts_a_young_queue_at_zero(client, topic, group):
    assert query_offset(client, group, topic) is None
    client.fill(topic, [b"x"] * 3)
    assert query_offset(client, group, topic) == 0
    assert client.committed(group, topic) is None


def test_the_bounds_of_a_queue(client, topic):
    client.fill(topic, [b"x"] * 3, queue=2)
    assert (client.min_offset(topic, 2), client.max_offset(topic, 2)) == (0, 3)
    assert (client.min_offset(topic, 1), client.max_offset(topic, 1)) == (0, 0)
    assert (client.min_offset("absent"), client.max_offset("absent")) == (0, 0)
