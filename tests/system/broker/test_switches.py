"""Settings that turn parts of the broker's everyday behaviour off."""

import pytest

from harness import Req, Resp, unique, wait_until


def test_nothing_is_created_unasked_when_that_is_off(servers, group):
    cluster = servers.cluster(autoCreateTopicEnable=False, autoCreateSubscriptionGroup=False)
    client, topic = cluster.broker.connect(), cluster.create_topic()
    assert cluster.namesrv.route("TBW102") is None
    assert client.send(unique("new"), b"x").code == Resp.TOPIC_NOT_EXIST

    client.fill(topic, [b"x"])
    assert client.pull(topic, group=group).code == Resp.SUBSCRIPTION_GROUP_NOT_EXIST
    client.create_group(group).ok()
    client.pull(topic, group=group).ok()


def test_a_broker_without_permissions_refuses_pulls_and_ordered_sends(servers):
    cluster = servers.cluster(brokerPermission=0)
    client, topic = cluster.broker.connect(), cluster.create_topic(order=True)
    assert cluster.namesrv.queues(topic)["broker-a"]["perm"] == 0
    assert client.send(topic, b"x").code == Resp.NO_PERMISSION
    assert client.pull(topic).code == Resp.NO_PERMISSION


@pytest.mark.differs("Java has no such setting")
def test_the_young_queue_rule_can_be_turned_off(servers, group):
    cluster = servers.cluster(youngQueueLogBytes=0)
    client, topic = cluster.broker.connect(), cluster.create_topic()
    client.fill(topic, [b"x"])
    fields = {"consumerGroup": group, "topic": topic, "queueId": 0}
    assert client.call(Req.QUERY_CONSUMER_OFFSET, fields).code == Resp.QUERY_NOT_FOUND


def test_a_member_without_heartbeats_departs(servers, group):
    cluster = servers.cluster(channelExpiredTimeout=1000)
    silent, talker = cluster.broker.connect(), cluster.broker.connect()
    topic = cluster.create_topic()
    silent.join("silent", group, topic)

    def only_the_talker_remains():
        talker.join("talker", group, topic)
        return talker.members(group) == ["talker"]

    wait_until(only_the_talker_remains, "the silent member to expire", timeout=60)
