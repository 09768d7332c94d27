"""rmq-admin on messages. tests/interop runs the classes against Java too."""

import base64
import json
import zlib

from harness import Req, unique, wait_until
from harness.admin import Admin, Member

COMPRESSED = 1


def topic_and_client(admin, queues=4):
    return admin.cluster.create_topic(queues=queues), admin.cluster.broker.connect()


def bodies(rows):
    return [row["body"] for row in rows]


def dead_letters(admin, texts):
    """A group that has given up these messages."""
    topic, client = topic_and_client(admin)
    group = unique("group")
    client.create_group(group).ok()
    client.join(unique("member"), group, topic)
    client.fill(topic, texts, properties={"TAGS": "A", "note": "mine"})
    for record in client.read_queue(topic, count=len(texts)):
        fields = {"offset": record.log_offset, "group": group, "delayLevel": -1}
        client.call(Req.CONSUMER_SEND_MSG_BACK, fields | {"originTopic": topic}).ok()
    for name in (f"%DLQ%{group}", f"%RETRY%{group}"):
        wait_until(lambda name=name: admin.cluster.namesrv.route(name), f"the route of {name}")
    client.read_queue(f"%DLQ%{group}", count=len(texts))
    return client, topic, group


def test_a_traced_send_is_found_by_its_id(servers, programs):
    admin = Admin(programs, servers.cluster())
    topic = admin.cluster.create_topic()
    untraced = admin.error(f"sendMessage -t {topic} -p a -m true", status=0)
    assert "no broker has traceTopicEnable=true" in untraced
    admin.cluster.broker.restart(traceTopicEnable=True)
    [receipt] = admin.stream(f"sendMessage -t {topic} -p a -m true")
    [event] = wait_until(lambda: admin.json(f"queryMsgTraceById {receipt['id']}"), "the trace")
    assert (event["event"], event["group"], event["outcome"]) == ("sent", "rmq-admin", "ok")


class TestSending:
    def test_a_message_arrives_as_given(self, admin):
        topic, client = topic_and_client(admin)
        line = f"sendMessage -t {topic} -c Paid -k order-7 -b {admin.broker_name} -i 2 -p"
        [receipt] = admin.stream(line, "订单 -7")
        [record] = client.read_queue(topic, 2, count=1)
        assert record.body.decode() == "订单 -7"
        assert (record.properties["TAGS"], record.properties["KEYS"]) == ("Paid", "order-7")
        assert (receipt["status"], receipt["queueId"], receipt["offset"]) == ("SEND_OK", 2, 0)
        assert receipt["id"] == record.properties["UNIQ_KEY"]
        assert "are 0 to 3" in admin.error(f"sendMessage {topic} -b {admin.broker_name} -i 4 -p x")

    def test_each_line_of_the_input_is_a_message(self, admin):
        topic, client = topic_and_client(admin, queues=1)
        receipts = admin.stream(f"sendMessage -t {topic}", stdin="one\r\n\ntwo\nthree")
        assert [receipt["offset"] for receipt in receipts] == [0, 1, 2]
        assert [r.body for r in client.read_queue(topic, count=3)] == [b"one", b"two", b"three"]

    def test_timed_sends_are_real(self, admin):
        topic, client = topic_and_client(admin, queues=2)
        [row] = admin.json(f"checkMsgSendRT -t {topic} -a 6 -s 1K")
        assert (row["sent"], row["failed"]) == (6, 0)
        assert 0 < row["minMs"] <= row["meanMs"] <= row["maxMs"]
        assert [len(r.body) for r in client.read_queue(topic, 1, count=3)] == [1024] * 3
        before = client.max_offset(admin.broker_name)
        assert admin.json(f"sendMsgStatus -b {admin.broker_name} -c 2")[0]["sent"] == 2
        assert admin.json("clusterRT -a 3")[0]["sent"] == 3
        wait_until(lambda: client.max_offset(admin.broker_name) == before + 5, "the probes")


class TestReading:
    def test_messages_are_chosen_by_queue_offset_tag_and_time(self, admin):
        topic, client = topic_and_client(admin)
        client.fill(topic, ["a0", "a1", "a2"], properties={"TAGS": "A"})
        client.fill(topic, ["b0"], queue=2, properties={"TAGS": "B"})
        assert bodies(admin.stream(f"consumeMessage -t {topic}")) == ["a0", "a1", "a2", "b0"]
        line = f"consumeMessage -t {topic} -b {admin.broker_name} -i 0 -o 1 -c 1"
        assert bodies(admin.stream(line)) == ["a1"]
        assert bodies(admin.stream(f"printMsg -t {topic} -s B -b -1h -e now")) == ["b0"]
        assert admin.text(f"printMsg -t {topic} -e -1h") == "No messages.\n"
        assert admin.text(f"printMsg -t {topic} -b 2100-01-01") == "No messages.\n"
        line = f"printMsgByQueue -t {topic} -a {admin.broker_name} -i 0 -f true"
        assert admin.json(line) == [{"tag": "A", "messages": 3}]
        assert client.committed("TOOLS_CONSUMER", topic) is None

    def test_bodies_are_inflated_and_harmless(self, admin):
        topic, client = topic_and_client(admin)
        client.fill(topic, [zlib.compress(b"deflated")], sysFlag=COMPRESSED)
        client.fill(topic, ["\x1b[2J\u009b1m\n", b"\xff\x00", "订单".encode("gbk")])
        client.fill(topic, ["tagged"], properties={"TAGS": "\x1b]0;title\x07"})
        shown = admin.text(f"printMsg -t {topic}")
        assert [line.split()[-1] for line in shown.splitlines()[1:4]] == [
            "deflated",
            r"\x1B[2J\xC2\x9B1m\n",
            r"\xFF\x00",
        ]
        dumped = admin.text(f"printMsg -t {topic} --json")
        assert not set("\x1b\x07\u009b") & set(shown + dumped)
        rows = [json.loads(line) for line in dumped.splitlines()]
        assert rows[1]["body"] == "\x1b[2J\u009b1m\n"
        assert base64.b64decode(rows[2]["bodyBase64"]) == b"\xff\x00"
        assert admin.stream(f"printMsg -t {topic} -c GBK")[3]["body"] == "订单"

    def test_tail_shows_the_last_messages_and_follows(self, admin):
        topic, client = topic_and_client(admin)
        for index in range(6):
            client.fill(topic, [f"old{index}"], queue=index % 4)
        tail = admin.start(f"tail {topic} --last 3 --json")
        tail.wait_for("old5")
        client.fill(topic, ["new"], queue=3)
        tail.wait_for('"new"')
        assert tail.stop() == 0
        assert bodies(map(json.loads, tail.lines)) == ["old3", "old4", "old5", "new"]

    def test_tail_keeps_the_order_of_messages_stored_in_one_millisecond(self, admin):
        topic, client = topic_and_client(admin)
        sent = [f"message {index}" for index in range(200)]
        client.send_batch(topic, map(str.encode, sent)).ok()
        wait_until(lambda: client.max_offset(topic, 0) == len(sent), "the batch to be dispatched")
        assert bodies(admin.stream(f"tail {topic} --last 150 --count 150")) == sent[50:]


class TestFinding:
    def test_a_message_is_found_by_id_key_and_offset(self, admin):
        topic, client = topic_and_client(admin)
        unique_key = "0A0000071A2B18B4AAC2000000010000"
        client.fill(topic, ["other"], properties={"KEYS": "BB"})  # Hashes as "Aa" does.
        properties = {"KEYS": "first Aa", "UNIQ_KEY": unique_key}
        offset_id = client.send(topic, "wanted", properties=properties).ok()["msgId"]
        client.fill(topic, ["after"])
        for line in (
            f"queryMsgById -i {offset_id}",
            f"queryMsgById -t {topic} -i {unique_key}",
            f"queryMsgByUniqueKey -t {topic} -i {unique_key}",
            f"queryMsgByKey -t {topic} -k Aa",
            f"queryMsgByOffset -t {topic} -b {admin.broker_name} -i 0 -o 1",
        ):
            [row] = wait_until(lambda line=line: admin.json(line), "the index")
            assert (row["body"], row["id"], row["offsetId"]) == ("wanted", unique_key, offset_id)
        assert "no message with the key" in admin.error(f"queryMsgByKey -t {topic} -k absent")
        line = f"queryMsgByOffset -t {topic} -b {admin.broker_name} -i 0 -o 3"
        assert "has the offsets 0 to 2" in admin.error(line)

    def test_a_message_is_tracked_delivered_and_copied(self, admin):
        topic, client = topic_and_client(admin)
        offset_id = client.send(topic, "body", properties={"TAGS": "A"}).ok()["msgId"]
        client.read_queue(topic, count=1)
        done, late, picky = unique("a"), unique("b"), unique("c")
        for group, offset in ((done, 1), (late, 0), (picky, 1)):
            client.create_group(group).ok()
            client.commit(group, topic, 0, offset).ok()
        with Member(admin, picky, topic, "B") as member:
            [row] = admin.json(f"queryMsgById -i {offset_id}")
            assert [tuple(group.values()) for group in row["groups"]] == [
                (done, "consumed", "offline"),
                (late, "waiting", "offline"),
                (picky, "filtered", "online"),
            ]
            [result] = admin.stream(f"queryMsgById -i {offset_id} -g {picky} -d {member.id}")
            assert (result["result"], member.consumed) == ("consumed", [b"body"])
        [receipt] = admin.stream(f"queryMsgById -i {offset_id} -s true")
        [copy] = client.read_queue(topic, receipt["queueId"], 1, receipt["offset"])
        assert (copy.body, copy.properties["TAGS"]) == (b"body", "A")

    def test_a_trace_is_decoded(self, admin):
        traces, client = topic_and_client(admin)
        entries = [
            "Pub 1000 Region shop Orders ID7 A key 10.0.0.1:10911 4 3 0 OFFSETID true",
            "Pub 1001 Region shop Orders ID8 A key 10.0.0.1:10911 4 3 0 OFFSETID true",
            "SubBefore 2000 Region billing request ID7 0 key",
            "SubAfter request ID7 40 false key 1 2040 billing",
        ]
        body = "".join(entry.replace(" ", "\x01") + "\x02" for entry in entries)
        client.fill(traces, [body], properties={"KEYS": "ID7 ID8"})
        events = wait_until(lambda: admin.json(f"queryMsgTraceById -t {traces} -i ID7"), "a trace")
        assert [(e["time"], e["event"], e["group"], e["outcome"]) for e in events] == [
            (1000, "sent", "shop", "ok"),
            (2000, "delivered", "billing", ""),
            (2040, "consumed", "billing", "failed"),
        ]


class TestMoving:
    def test_an_export_imports_with_content_and_order(self, admin):
        source, client = topic_and_client(admin, queues=2)
        target = admin.cluster.create_topic(queues=2)
        sent = [[b"\x00\xff", b"\x00", b"x" * 100_000], [b"%d" % i for i in range(300)]]
        properties = {"TAGS": "A", "KEYS": "k1 k2", "note": "é\n"}
        for queue, texts in enumerate(sent):
            client.fill(source, texts, queue, properties=properties, flag=9)
        assert admin.json(f"export -t {source} -f dump")["messages"] == 303
        assert "File exists" in admin.error(f"export -t {source} -f dump")
        assert admin.text(f"export -t {source}") == (admin.folder / "dump").read_text()
        assert admin.json(f"import -t {target} -f dump")["messages"] == 303
        for queue, expected in enumerate(sent):
            records = client.read_queue(target, queue, count=len(expected))
            plain = [
                zlib.decompress(r.body) if r.sys_flag & COMPRESSED else r.body for r in records
            ]
            assert plain == expected
            assert all(r.flag == 9 and properties.items() <= r.properties.items() for r in records)

    def test_an_import_stops_at_a_bad_line_and_can_go_on(self, admin):
        topic, client = topic_and_client(admin, queues=1)
        lines = '{"body":"a"}\n{"body":"b"}\n{"bodyBase64":"?"}\n{"body":"c"}\n'
        complaint = admin.error(f"import -t {topic}", stdin=lines)
        assert 'line 3: "bodyBase64" is not Base64' in complaint and "--skip 2" in complaint
        admin.text(f"import -t {topic} --skip 3", stdin=lines)
        assert [r.body for r in client.read_queue(topic, count=3)] == [b"a", b"b", b"c"]

    def test_an_import_takes_what_has_one_meaning(self, admin):
        topic, client = topic_and_client(admin, queues=1)
        row = {"bodyBase64": "YW\nI", "tag": 7, "keys": 8, "flag": 9.0, "queueId": None}
        row["properties"] = {"amount": 12, "paid": True, "note": None}
        admin.text(f"import -t {topic}", stdin=f"\ufeff{json.dumps(row)}\r\n  \n")
        [record] = client.read_queue(topic, count=1)
        assert (record.body, record.flag) == (b"ab", 9)
        found = [record.properties.get(key) for key in ("TAGS", "KEYS", "amount", "paid", "note")]
        assert found == ["7", "8", "12", "true", None]

    def test_an_import_guesses_nothing(self, admin):
        topic, client = topic_and_client(admin, queues=1)
        for line, complaint in [
            ('{"body":"订单"}'.encode("gbk"), "it is not UTF-8"),
            (b'[{"body":"a"}]', "expected one object a line"),
            (b'{"body":"a",}', "bad JSON: expected a key"),
            (b'{"body":{"id":7}}', '"body" must be a string'),
            (b'{"body":"a","bodyBase64":"Yg=="}', "it has both"),
            (b'{"body":"a","keys":["k"]}', '"keys" must be a string'),
            (b'{"body":"a","flag":"n/a"}', '"flag" must be a whole number'),
            (b'{"body":"a","properties":"k=v"}', '"properties" must be an object'),
            (b'{"body":"a","tags":"A"}', '"tags" is not imported; did you mean "tag"'),
        ]:
            (admin.folder / "lines").write_bytes(line)
            assert f"line 1: {complaint}" in admin.error(f"import -t {topic} -f lines")
        assert client.max_offset(topic) == 0

    def test_dead_letters_are_resent_once_and_to_their_group_alone(self, admin):
        client, topic, group = dead_letters(admin, ["one", "two", "three"])
        letters = admin.stream(f"dlq list -g {group}")
        assert [(row["firstTopic"], row["body"]) for row in letters] == [
            (topic, text) for text in ("one", "two", "three")
        ]
        assert admin.json(f"dlq resend -g {group} -c 2")["resent"] == 2
        [row] = [row for row in admin.json("dlq list") if row["group"] == group]
        assert (row["messages"], row["waiting"]) == (3, 1)
        assert [admin.json(f"dlq resend -g {group}")["resent"] for _ in range(2)] == [1, 0]
        retries = client.read_queue(f"%RETRY%{group}", count=3)
        assert [r.body for r in retries] == [b"one", b"two", b"three"]
        assert {(r.properties["RETRY_TOPIC"], r.properties["note"]) for r in retries} == {
            (topic, "mine")
        }
        assert client.max_offset(topic) == 3
        admin.text(f"dlq resend -g {group} --toTopic -i {letters[1]['offsetId']}")
        wait_until(
            lambda: bodies(admin.stream(f"printMsg {topic}")).count("two") == 2, "the second copy"
        )
        assert "does not exist" in admin.error("dlq list -g nobody")
