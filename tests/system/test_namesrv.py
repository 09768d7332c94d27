"""The name server, with brokers played over the raw protocol."""

import itertools
import json
import struct
import zlib

import pytest

from harness import Req, Resp, unique, wait_until

WIPE_WRITE_PERM, ADD_WRITE_PERM, REGISTER_TOPIC, KV_LIST = 205, 327, 217, 219
CLUSTER_TOPICS, SYSTEM_TOPICS = 224, 304
ORDER = "ORDER_TOPIC_CONFIG"
PORTS = itertools.count(10911, 2)  # Only ever advertised. Java tells brokers apart by address.


class PlayedBroker:
    """Registers as a Java broker does."""

    def __init__(self, namesrv, name="", broker_id=0, cluster="Played", topics=None):
        self.connection = namesrv.connect()
        self.name = name or unique("broker")
        port = next(PORTS)
        self.address = f"127.0.0.1:{port}"
        self.topics = topics or [unique("topic"), unique("topic")]
        self.topic = self.topics[0]
        self.version = {"counter": 1, "stateVersion": 0, "timestamp": 1700000000000}
        self.fields = {
            "clusterName": cluster,
            "brokerName": self.name,
            "brokerAddr": self.address,
            "brokerId": broker_id,
            "haServerAddr": f"127.0.0.1:{port + 1}",
            "enableActingMaster": "false",
        }

    def register(self, topics=None, queues=4, **fields):
        entry = {"perm": 6, "readQueueNums": queues, "writeQueueNums": queues, "attributes": {}}
        table = {name: entry | {"topicName": name} for name in topics or self.topics}
        wrapper = {"dataVersion": self.version, "topicConfigTable": table}
        body = json.dumps({"filterServerList": [], "topicConfigSerializeWrapper": wrapper})
        return self.call(Req.REGISTER_BROKER, body.encode(), **fields)

    def register_compressed(self, says="true"):
        def item(text):
            return struct.pack(">i", len(text)) + text.encode()

        topics = b"".join(item(f"{name} 3 2 6 SINGLE_TAG {{}}") for name in self.topics)
        count = struct.pack(">i", len(self.topics))
        body = item(json.dumps(self.version)) + count + topics + item("[]") + bytes(4)
        return self.call(Req.REGISTER_BROKER, zlib.compress(body), compressed=says)

    def call(self, code, body=b"", **fields):
        crc = {"bodyCrc32": zlib.crc32(body) & 0x7FFFFFFF, "compressed": "false"}
        return self.connection.call(code, self.fields | crc | fields, body)


@pytest.fixture(scope="module")
def namesrv(module_servers):
    return module_servers.namesrv(orderMessageEnable=True, scanNotActiveBrokerInterval=100)


def addresses(namesrv, topic):
    route = namesrv.route(topic)
    found = route["brokerDatas"][0]["brokerAddrs"] if route else {}
    return {int(broker_id): address for broker_id, address in found.items()}


def test_a_route_is_byte_for_byte_what_each_client_expects(namesrv):
    broker = PlayedBroker(namesrv)
    broker.register().ok()
    expected = (
        (
            '{"brokerDatas":[{"brokerAddrs":{ID:"ADDRESS"},"brokerName":"NAME","cluster":"Played",'
            '"enableActingMaster":false}],"filterServerTable":{},"queueDatas":[{"brokerName":"NAME",'
            '"perm":6,"readQueueNums":4,"topicSysFlag":0,"writeQueueNums":4}]}'
        )
        .replace("NAME", broker.name)
        .replace("ADDRESS", broker.address)
    )
    for version, standard, key in [
        (513, "false", '"0"'),
        (317, "false", "0"),
        (317, "true", '"0"'),
    ]:
        fields = {"topic": broker.topic, "acceptStandardJsonOnly": standard}
        answer = namesrv.connect(version=version).call(Req.GET_ROUTEINFO_BY_TOPIC, fields)
        assert answer.body.decode() == expected.replace("{ID", "{" + key)
    unknown = broker.connection.call(Req.GET_ROUTEINFO_BY_TOPIC, {"topic": "absent"})
    assert unknown.code == Resp.TOPIC_NOT_EXIST


def test_lists_name_clusters_brokers_and_topics(namesrv):
    cluster = unique("cluster")
    broker, other = PlayedBroker(namesrv, cluster=cluster), PlayedBroker(namesrv)
    broker.register().ok()
    other.register().ok()
    call = broker.connection.call
    info = call(Req.GET_BROKER_CLUSTER_INFO).ok()
    assert f'{{0:"{broker.address}"}},"brokerName":"{broker.name}"' in info.body.decode()
    assert info.json()["clusterAddrTable"][cluster] == [broker.name]
    everything = call(Req.GET_ALL_TOPIC_LIST_FROM_NAMESERVER).json()["topicList"]
    assert set(everything) >= {*broker.topics, *other.topics}
    assert set(call(CLUSTER_TOPICS, {"cluster": cluster}).json()["topicList"]) == set(broker.topics)
    assert set(call(SYSTEM_TOPICS).json()["topicList"]) >= {cluster, broker.name, other.name}


def test_a_slave_learns_its_master_and_keeps_the_route_when_that_leaves(namesrv):
    master = PlayedBroker(namesrv)
    slave = PlayedBroker(namesrv, master.name, 1, topics=master.topics)
    master.register().ok()
    answer = slave.register(queues=9).ok()
    assert (answer["masterAddr"], answer["haServerAddr"]) == (
        master.address,
        master.fields["haServerAddr"],
    )
    assert namesrv.queues(master.topic)[master.name]["readQueueNums"] == 4
    group = slave.call(Req.GET_BROKER_MEMBER_GROUP).json()["brokerMemberGroup"]
    assert list(group["brokerAddrs"].values()) == [master.address, slave.address]

    master.connection.close()
    wait_until(
        lambda: addresses(namesrv, master.topic) == {1: slave.address}, "the master to leave"
    )
    slave.call(Req.UNREGISTER_BROKER).ok()
    wait_until(lambda: namesrv.route(master.topic) is None, "the route to go")


def test_a_late_close_does_not_erase_a_newer_registration(namesrv):
    broker, witness = PlayedBroker(namesrv), PlayedBroker(namesrv)
    broker.register().ok()
    witness.register().ok()
    old, broker.connection = broker.connection, namesrv.connect()
    broker.register().ok()
    old.close()
    witness.connection.close()
    wait_until(lambda: namesrv.route(witness.topic) is None, "the closes to be seen")
    assert addresses(namesrv, broker.topic) == {0: broker.address}


def test_a_silent_broker_leaves(namesrv):
    broker = PlayedBroker(namesrv)
    broker.register().ok()
    assert namesrv.route(broker.topic)
    broker.register(heartbeatTimeoutMillis=100).ok()
    wait_until(lambda: namesrv.route(broker.topic) is None, "the broker to expire")


def test_a_higher_state_version_fences_the_old_master(namesrv):
    old = PlayedBroker(namesrv)
    new = PlayedBroker(namesrv, old.name, 1, topics=old.topics)
    old.register().ok()
    new.register().ok()
    new.version["stateVersion"] = 2
    new.register(brokerId=0).ok()
    old.register().ok()
    assert addresses(namesrv, old.topic) == {0: new.address}
    old.register(brokerId=1).ok()
    assert addresses(namesrv, old.topic) == {0: new.address, 1: old.address}


def test_one_topic_is_a_change_and_cannot_come_first(namesrv):
    broker, added = PlayedBroker(namesrv), unique("added")
    assert broker.register([added]).code == Resp.SYSTEM_ERROR
    broker.register().ok()
    broker.register([added]).ok()
    assert namesrv.route(added) and namesrv.route(broker.topic)


def test_a_wiped_write_permission_survives_an_unchanged_registration(namesrv):
    broker = PlayedBroker(namesrv)
    broker.register().ok()
    assert broker.call(WIPE_WRITE_PERM)["wipeTopicCount"] == "2"
    broker.register().ok()
    assert namesrv.queues(broker.topic)[broker.name]["perm"] == 4
    assert broker.call(ADD_WRITE_PERM)["addTopicCount"] == "2"
    assert namesrv.queues(broker.topic)[broker.name]["perm"] == 6
    broker.version["counter"] += 1
    broker.register(queues=8).ok()
    assert namesrv.queues(broker.topic)[broker.name]["writeQueueNums"] == 8


def test_the_data_version_tells_a_broker_whether_to_register(namesrv):
    broker = PlayedBroker(namesrv)

    def changed():
        return broker.call(Req.QUERY_DATA_VERSION, json.dumps(broker.version).encode())["changed"]

    assert changed() == "true"
    broker.register().ok()
    broker.call(Req.BROKER_HEARTBEAT).ok()
    assert changed() == "false"
    broker.version["counter"] += 1
    assert changed() == "true"


def test_a_topic_is_deleted_by_cluster_and_put_back_alone(namesrv):
    first = PlayedBroker(namesrv, cluster=unique("cluster"))
    second = PlayedBroker(namesrv, topics=first.topics)
    first.register().ok()
    second.register().ok()
    first.call(Req.DELETE_TOPIC_IN_NAMESRV, topic=first.topic).ok()
    assert set(namesrv.queues(first.topic)) == {second.name}
    first.connection.call(Req.DELETE_TOPIC_IN_NAMESRV, {"topic": first.topic}).ok()
    assert namesrv.route(first.topic) is None
    data = {"brokerName": first.name, "perm": 4, "readQueueNums": 5, "writeQueueNums": 1}
    first.call(REGISTER_TOPIC, json.dumps({"queueDatas": [data]}).encode(), topic=first.topic).ok()
    assert namesrv.queues(first.topic) == {first.name: data | {"topicSysFlag": 0}}


def test_seventy_thousand_topics_register_and_route(namesrv):
    prefix = unique("many")
    broker = PlayedBroker(namesrv, topics=[f"{prefix}-{n}" for n in range(70_000)])
    broker.register_compressed().ok()
    listed = broker.connection.call(Req.GET_ALL_TOPIC_LIST_FROM_NAMESERVER).json()["topicList"]
    assert set(listed) >= set(broker.topics)
    data = namesrv.queues(broker.topics[-1])[broker.name]
    assert (data["readQueueNums"], data["writeQueueNums"]) == (3, 2)
    broker.call(Req.UNREGISTER_BROKER).ok()


@pytest.mark.differs("Java's name server cannot read what its own broker sends here")
def test_a_compressed_body_is_read_even_if_the_header_denies_it(namesrv):
    broker = PlayedBroker(namesrv)
    broker.register_compressed(says="false").ok()
    assert namesrv.route(broker.topic)


def test_names_with_escapes_are_routed(namesrv):
    broker = PlayedBroker(namesrv, unique('代理"\\'), topics=[unique("代理"), unique('a"b')])
    broker.register().ok()
    assert [set(namesrv.queues(topic)) for topic in broker.topics] == [{broker.name}] * 2


@pytest.mark.differs("Java answers 1, or registers the broker")
@pytest.mark.parametrize(
    "body, fields, code, cause",
    [
        (b"{}", {"bodyCrc32": 7}, Resp.SYSTEM_ERROR, "bodyCrc32"),
        (b'{"topicConfigSerializeWrapper":{"a', {}, Resp.INVALID_PARAMETER, "malformed"),
        (b"plain", {"compressed": "true"}, Resp.INVALID_PARAMETER, "zlib"),
        (
            zlib.compress(bytes(65 << 20), 1),
            {"compressed": "true"},
            Resp.INVALID_PARAMETER,
            "inflates",
        ),
        (b"", {"brokerId": -1}, Resp.INVALID_PARAMETER, "brokerId is -1"),
        (b"", {"brokerAddr": "a" * 999}, Resp.INVALID_PARAMETER, "brokerAddr has 999 bytes"),
    ],
    ids=["crc", "cut", "not-zlib", "inflation", "id", "address"],
)
def test_a_bad_registration_is_refused_with_its_cause(namesrv, body, fields, code, cause):
    broker = PlayedBroker(namesrv)
    answer = broker.call(Req.REGISTER_BROKER, body, **fields)
    assert (answer.code, cause in answer.remark) == (code, True), answer
    assert broker.name not in broker.connection.cluster_info()["brokerAddrTable"]


def test_an_order_topic_reaches_routes_and_brokers(namesrv):
    broker = PlayedBroker(namesrv)
    entry = {"namespace": ORDER, "key": broker.topic}
    broker.connection.call(Req.PUT_KV_CONFIG, entry | {"value": "a:4;b:2"}).ok()
    assert broker.register().json()["table"][broker.topic] == "a:4;b:2"
    assert namesrv.route(broker.topic)["orderTopicConf"] == "a:4;b:2"
    broker.connection.call(Req.DELETE_KV_CONFIG, entry).ok()
    assert "orderTopicConf" not in namesrv.route(broker.topic)
    assert broker.connection.call(Req.GET_KV_CONFIG, entry).code == Resp.QUERY_NOT_FOUND


@pytest.mark.differs("Java starts empty when both files are bad")
def test_the_kv_table_survives_a_kill_and_a_damaged_file(servers):
    namesrv = servers.namesrv()
    path = namesrv.settings["kvConfigPath"]
    for key in "ab":
        namesrv.connect().call(Req.PUT_KV_CONFIG, {"namespace": "n", "key": key, "value": "é"}).ok()
    unreadable = namesrv.connect().call(
        Req.PUT_KV_CONFIG, {"namespace": "n", "key": "\0", "value": "v"}
    )
    assert unreadable.code == Resp.INVALID_PARAMETER
    namesrv.kill()
    assert json.loads(path.read_text()) == {"configTable": {"n": {"a": "é", "b": "é"}}}
    assert (
        namesrv.start().connect().call(Req.GET_KV_CONFIG, {"namespace": "n", "key": "b"})["value"]
        == "é"
    )

    namesrv.stop()
    path.write_bytes(bytes(40))
    assert namesrv.start().connect().call(KV_LIST, {"namespace": "n"}).json() == {
        "table": {"a": "é"}
    }
    assert "kvConfig.json.bak" in namesrv.log
    namesrv.stop()
    path.with_suffix(".json.bak").write_text('{"configTable":{"n":{"a"')
    assert f"{path} cannot be used" in namesrv.start_refused()


@pytest.mark.differs("Java acknowledges a value that it could not store")
def test_a_value_that_cannot_be_stored_is_refused(servers):
    namesrv = servers.namesrv()
    (namesrv.folder / "kvConfig.json.tmp").mkdir()
    client, entry = namesrv.connect(), {"namespace": "n", "key": "k"}
    assert "kvConfig.json.tmp" in client.call(Req.PUT_KV_CONFIG, entry | {"value": "v"}).remark
    assert client.call(Req.GET_KV_CONFIG, entry).code == Resp.QUERY_NOT_FOUND
