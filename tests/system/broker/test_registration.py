"""A broker and its name servers, alive or not."""

import time
import zlib
from functools import partial

import pytest

from harness import Client, Listener, Req, free_port, unique, wait_until


def test_every_name_server_has_the_routes_while_the_broker_lives(servers):
    cluster = servers.cluster(namesrvs=3, brokerClusterName="Orders")
    for namesrv in cluster.namesrvs:
        [data] = wait_until(partial(namesrv.route, "TBW102"))["brokerDatas"]
        assert (data["cluster"], data["brokerAddrs"]) == ("Orders", {"0": cluster.broker.address})

    topic = cluster.create_topic()
    cluster.broker.kill()
    wait_until(lambda: not any(each.route(topic) for each in cluster.namesrvs), "the routes to go")


def test_what_a_registration_and_a_departure_say(servers):
    with Listener() as namesrv:
        broker = servers.broker(namesrv.address, start=False).launch()
        link = namesrv.accept(timeout=120)
        request = link.next_request(Req.REGISTER_BROKER, timeout=120)
        link.reply(request)
        broker.wait_ready()

        identity = {
            "brokerAddr": broker.address,
            "brokerId": "0",
            "brokerName": "broker-a",
            "clusterName": "DefaultCluster",
        }
        assert request.fields.items() >= identity.items()
        assert request["haServerAddr"] == f"127.0.0.1:{broker.port + 1}"
        assert request.int("bodyCrc32") == zlib.crc32(request.body) & 0x7FFFFFFF
        topics = request.json()["topicConfigSerializeWrapper"]["topicConfigTable"]
        assert {"TBW102", "DefaultCluster", "broker-a"} <= topics.keys()

        broker.process.signal(15)
        request = link.next_request(Req.UNREGISTER_BROKER, timeout=120)
        assert request.fields.items() >= identity.items()
        link.reply(request)
    assert broker.wait_exit() == broker.clean_status


@pytest.mark.differs("Java waits for a silent name server at each registration")
def test_dead_name_servers_delay_nothing(servers):
    with Listener() as silent:
        alive, refusing = servers.namesrv(), f"127.0.0.1:{free_port()}"
        broker = servers.broker(silent.address, refusing, alive)
        assert alive.route("TBW102")

        # A timeout of 3 s for each of these would add up to more than the limit.
        client, start = broker.connect(), time.monotonic()
        for topic in [unique("topic") for _ in range(8)]:
            client.create_topic(topic).ok()
            wait_until(partial(alive.route, topic), "the route")
        assert time.monotonic() - start < 20


def test_a_name_server_that_starts_late_or_restarts_learns_the_routes(servers):
    namesrv = servers.namesrv(start=False)
    broker, topic = servers.broker(namesrv), unique("topic")
    broker.connect().send(topic, b"served without a name server").ok()
    for _ in range(2):
        namesrv.start()
        wait_until(lambda: namesrv.route(topic), "the route", timeout=90)
        namesrv.kill()


@pytest.mark.differs("Java takes requests before it has registered")
def test_a_broker_answers_only_after_its_first_registration(servers):
    namesrv = servers.namesrv()
    broker = servers.broker(namesrv, start=False).launch()

    def first_answer():
        try:
            with Client(broker.address) as client:
                return client.call(Req.GET_MAX_OFFSET, {"topic": "TBW102", "queueId": 0})
        except ConnectionError:
            return None

    wait_until(first_answer, "the broker").ok()
    assert namesrv.route("TBW102")
