"""rmq-admin on topics, brokers and settings. tests/interop runs the classes against Java too."""

import json

from harness import Req, Resp, unique, wait_until


def queue_data(admin, topic):
    return admin.cluster.namesrv.queues(topic).get(admin.broker_name)


def wait_for_queues(admin, topic, read, write, perm):
    def matches():
        data = queue_data(admin, topic) or {}
        found = [data.get(key) for key in ("readQueueNums", "writeQueueNums", "perm")]
        return found == [read, write, perm]

    wait_until(matches, f"the route of {topic}")


def kv_entry(admin, namespace, key):
    fields = {"namespace": namespace, "key": key}
    answer = admin.cluster.namesrv.connect().call(Req.GET_KV_CONFIG, fields)
    return None if answer.code == Resp.QUERY_NOT_FOUND else answer.ok()["value"]


class TestTopics:
    def test_a_topic_is_created_listed_and_routed(self, admin):
        topic = unique("topic")
        said = admin.text(f"updateTopic -c DefaultCluster -t {topic} -r 3 -w 2")
        assert said.startswith(f"Created topic {topic} (3 read queues, 2 write queues, RW) on ")
        wait_for_queues(admin, topic, 3, 2, 6)
        assert topic in admin.text("topicList").splitlines()
        assert admin.json(f"topicClusterList -t {topic}") == ["DefaultCluster"]
        assert admin.table(f"topicRoute -t {topic}")[1:] == [
            ["DefaultCluster", admin.broker_name, "0", admin.broker, "3", "2", "RW"]
        ]
        route = admin.json(f"topicRoute -t {topic}")
        assert route["brokerDatas"][0]["brokerAddrs"] == {"0": admin.broker}

    def test_a_change_keeps_what_no_flag_names(self, admin):
        topic = admin.cluster.create_topic(queues=16)
        assert admin.json(f"updateTopic -b {admin.broker} -t {topic} -w 12")[0]["created"] is False
        wait_for_queues(admin, topic, 16, 12, 6)
        assert "from RW to R-" in admin.text(f"updateTopicPerm -t {topic} -p 4")
        wait_for_queues(admin, topic, 16, 12, 4)

    def test_a_mistyped_name_fails_with_the_right_one(self, admin):
        admin.cluster.create_topic("Orders")
        for command in ("topicStatus", "topicRoute", "deleteTopic", "updateTopicPerm -p 4"):
            assert admin.error(f"{command} -t Ordres") == (
                'error: topic "Ordres" does not exist; did you mean "Orders"?\n'
            )
        assert 'did you mean "DefaultCluster"' in admin.error("clusterList -c DefaultCluter")
        assert f"choose from {admin.broker_name}" in admin.error("wipeWritePerm -b elsewhere")

    def test_status_and_entries_follow_the_messages(self, admin):
        topic = admin.cluster.create_topic(queues=2)
        client = admin.cluster.broker.connect()
        client.fill(topic, ["a", "b", "c"], queue=1, properties={"TAGS": "A"})
        records = client.read_queue(topic, 1, count=3)
        rows = admin.json(f"topicStatus -t {topic}")
        assert [(r["queueId"], r["minOffset"], r["maxOffset"]) for r in rows] == [
            (0, 0, 0),
            (1, 0, 3),
        ]
        assert rows[1]["lastStored"] == records[2].store_ms
        assert admin.text(f"topicStatus {topic}").endswith("Total: 3 messages in 2 queues\n")
        entries = admin.json(f"queryCq -t {topic} -q 1 -i 1")["entries"]
        assert [(e["offset"], e["logOffset"], e["tagHash"]) for e in entries] == [
            (record.queue_offset, record.log_offset, ord("A")) for record in records[1:]
        ]

    def test_a_deleted_topic_leaves_the_broker_and_the_routes(self, admin):
        topic = admin.cluster.create_topic()
        admin.text(f"deleteTopic -c DefaultCluster -t {topic}")
        topics = admin.cluster.broker.connect().call(Req.GET_ALL_TOPIC_CONFIG).json()
        assert topic not in topics["topicConfigTable"]
        wait_until(lambda: queue_data(admin, topic) is None, "the route to go")

    def test_exported_metadata_restores_a_topic_and_a_group(self, admin):
        topic, group = admin.cluster.create_topic(queues=5), unique("group")
        admin.text(f"updateSubGroup -g {group} -r 7")
        admin.text(f"exportMetadata -b {admin.broker} -f backup")
        exported = json.loads((admin.folder / "backup/metadata.json").read_text())
        assert not {"TBW102", admin.broker_name} & exported["topicConfigTable"].keys()
        assert "TOOLS_CONSUMER" not in exported["subscriptionGroupTable"]
        admin.text(f"updateTopic -t {topic} -r 1 -w 1")
        wait_for_queues(admin, topic, 1, 1, 6)
        admin.text(f"updateSubGroup -g {group} -r 1")
        admin.text("updateTopicList -f backup/metadata.json")
        admin.text("updateSubGroupList -f backup/metadata.json")
        wait_for_queues(admin, topic, 5, 5, 6)
        assert admin.json(f"getConsumerConfig -g {group}")[admin.broker]["retryMaxTimes"] == 7

    def test_an_ordered_topic_is_entered_at_the_name_server(self, admin):
        topic = unique("topic")
        admin.text(f"updateOrderConf -t {topic} -m put -v other:2")
        admin.text(f"updateTopic -b {admin.broker} -t {topic} -r 3 -w 3 -o true")
        expected = f"other:2;{admin.broker_name}:3"
        assert kv_entry(admin, "ORDER_TOPIC_CONFIG", topic) == expected
        assert admin.json(f"updateOrderConf -t {topic} -m get")["orderConf"] == expected
        admin.text(f"updateOrderConf -t {topic} -m delete")
        assert "has no ordered queues" in admin.error(f"updateOrderConf -t {topic} -m get")

    def test_queues_are_allocated_evenly(self, admin):
        topic = admin.cluster.create_topic(queues=5)
        rows = admin.json(f"allocateMQ -t {topic} -i 10.0.0.1,10.0.0.2")
        assert [(row["member"], row["queueId"]) for row in rows] == [
            *(("10.0.0.1", queue) for queue in (0, 1, 2)),
            *(("10.0.0.2", queue) for queue in (3, 4)),
        ]


class TestServers:
    def test_brokers_are_listed_with_their_figures(self, admin):
        topic = admin.cluster.create_topic()
        [before] = admin.json("clusterList -m")
        admin.cluster.broker.connect().fill(topic, ["a", "b"])
        [row] = admin.json("clusterList")
        assert (row["broker"], row["brokerId"], row["state"]) == (admin.broker_name, 0, "ok")
        assert row["inToday"] + row["inYesterday"] >= before["inToday"] + 2
        assert 0 < row["diskRatio"] <= 1
        status = admin.json(f"brokerStatus -b {admin.broker}")[admin.broker]
        assert int(status["commitLogMaxOffset"]) > 0

    def test_a_master_without_slaves_shows_its_log_offset(self, admin):
        topic, client = admin.cluster.create_topic(), admin.cluster.broker.connect()
        client.fill(topic, ["a"])
        [record] = client.read_queue(topic)
        [row] = admin.json("haStatus")
        assert (row["role"], row["slaves"]) == ("master", 0)
        assert row["logOffset"] >= record.log_offset + record.size

    def test_a_setting_is_changed_and_read_back(self, admin):
        [change] = admin.json("updateBrokerConfig -k fileReservedTime -v 71")
        assert (change["before"], change["value"]) == ("72", "71")
        shown = admin.json(f"getBrokerConfig -b {admin.broker}")[admin.broker]
        assert (shown["fileReservedTime"], shown["brokerName"]) == ("71", admin.broker_name)
        assert "fileReservedTime" in admin.error("updateBrokerConfig -k fileReservedTime -v soon")
        assert "fileReservedTime" in admin.error("getBrokerConfig -k fileReserveTime")
        admin.text("updateBrokerConfig -k fileReservedTime -v 72")

    def test_name_servers_take_settings_and_entries(self, admin):
        namesrv = admin.cluster.namesrv.address
        for value in ("true", "false"):
            admin.text(f"updateNamesrvConfig -k orderMessageEnable -v {value}")
            assert admin.json("getNamesrvConfig")[namesrv]["orderMessageEnable"] == value
        admin.text("updateKvConfig -s regions -k east -v", "订单 a=b")
        assert kv_entry(admin, "regions", "east") == "订单 a=b"
        admin.text("deleteKvConfig -s regions -k east")
        assert kv_entry(admin, "regions", "east") is None

    def test_write_permission_is_wiped_and_restored(self, admin):
        topic = admin.cluster.create_topic()

        def is_wiped():  # A registration that was under way can undo it.
            assert admin.json(f"wipeWritePerm -b {admin.broker_name}")[0]["topics"] > 0
            return queue_data(admin, topic)["perm"] == 4

        wait_until(is_wiped, "a read-only route")
        admin.text(f"addWritePerm -b {admin.broker_name}")
        assert queue_data(admin, topic)["perm"] == 6

    def test_cleaning_keeps_live_messages(self, admin):
        topic = admin.cluster.create_topic()
        client = admin.cluster.broker.connect()
        client.fill(topic, ["kept"])
        for command in ("cleanExpiredCQ", "cleanUnusedTopic", "deleteExpiredCommitLog"):
            assert [row["ok"] for row in admin.json(f"{command} -c DefaultCluster")] == [True]
        assert [record.body for record in client.read_queue(topic)] == [b"kept"]

    def test_settings_and_metrics_are_exported(self, admin):
        admin.cluster.create_topic()
        admin.text("exportConfigs -c DefaultCluster -f out")
        admin.text("exportMetrics -c DefaultCluster -f out")
        configs = json.loads((admin.folder / "out/configs.json").read_text())
        assert configs["brokerConfigs"][admin.broker_name]["flushDiskType"] == "ASYNC_FLUSH"
        assert configs["clusterScale"]["masterBrokerSize"] == 1
        metrics = json.loads((admin.folder / "out/metrics.json").read_text())
        assert metrics["evaluateReport"][admin.broker_name]["runtimeQuota"]["topicSize"] >= 1
        assert metrics["totalData"]["totalTps"]["totalNormalInTps"] >= 0
