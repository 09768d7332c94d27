"""rmq-admin on groups and offsets, top and doctor. tests/interop runs it against Java too."""

import json
import time

from harness import unique, wait_until
from harness.admin import Member


def backlog(admin, count=5, consumed=2):
    """A topic with messages in queue 0, and a group that is behind on it."""
    topic, group = admin.cluster.create_topic(), unique("group")
    client = admin.cluster.broker.connect()
    client.create_group(group).ok()
    client.fill(topic, [f"m{i}" for i in range(count)])
    client.commit(group, topic, 0, consumed).ok()
    return client, topic, group


class TestGroups:
    def test_a_group_is_created_changed_and_deleted(self, admin):
        group = unique("group")
        admin.text(f"updateSubGroup -c DefaultCluster -g {group} -r 5 -d true")
        admin.text(f"updateSubGroup -b {admin.broker} -g {group} -s false")
        shown = admin.json(f"getConsumerConfig -g {group}")[admin.broker]
        assert shown["retryMaxTimes"] == 5
        assert (shown["consumeBroadcastEnable"], shown["consumeEnable"]) == (True, False)
        assert f'did you mean "{group}"' in admin.error(f"deleteSubGroup -g {group.upper()}")
        admin.text(f"deleteSubGroup -c DefaultCluster -g {group} -r true")
        assert f'group "{group}" does not exist' in admin.error(f"getConsumerConfig -g {group}")

    def test_every_view_shows_the_same_lag(self, admin):
        _, topic, group = backlog(admin)
        progress = admin.json(f"consumerProgress -g {group}")
        assert progress["total"] == {"group": group, "lag": 3, "rate": 0, "members": 0}
        first = progress["queues"][0]
        assert (first["topic"], first["brokerOffset"], first["consumerOffset"]) == (topic, 5, 2)
        [row] = [row for row in admin.json("consumerProgress") if row["group"] == group]
        assert (row["lag"], row["state"]) == (3, "offline")
        queues = admin.json(f"brokerConsumeStats -b {admin.broker} -l 3")
        assert [(q["queueId"], q["lag"]) for q in queues if q["group"] == group] == [(0, 3)]
        assert [(r["group"], r["lag"]) for r in admin.json(f"statsAll -t {topic}")] == [(group, 3)]
        [row] = [row for row in admin.json("topicList -c") if row["topic"] == topic]
        assert row["groups"] == [group]
        monitor = admin.start("startMonitoring -i 100ms")
        monitor.wait_for(rf"(?s)({group} +offline +0 .*){{2}}")
        assert monitor.stop() == 0

    def test_members_are_shown_with_what_they_report(self, admin):
        _, topic, group = backlog(admin)
        assert "has no member online" in admin.error(f"consumerConnection -g {group}")
        with Member(admin, group, topic, "A || B", queues=(0, 2)) as member:
            shown = admin.json(f"consumerConnection -g {group}")
            assert [(m["clientId"], m["version"]) for m in shown["members"]] == [
                (member.id, "5.5.0")
            ]
            assert {"topic": topic, "type": "TAG", "filter": "A || B"} in shown["subscriptions"]
            [row] = admin.json(f"consumerStatus -g {group}")
            assert (row["queues"], row["heldMessages"], row["rate"]) == (2, 4, 2.5)
            full = admin.json(f"consumerStatus -g {group} -i {member.id}")
            assert [queue["queueId"] for queue in full["queues"]] == [0, 2]
            queues = admin.json(f"consumerProgress -g {group} -t {topic} -s true")["queues"]
            assert [queue["clientId"] for queue in queues] == [member.id, None, member.id, None]

    def test_producers_are_shown(self, admin):
        topic, group = admin.cluster.create_topic(), unique("producers")
        admin.cluster.broker.connect().heartbeat("shop@1", producers=[group]).ok()
        [row] = admin.json(f"producerConnection -g {group} -t {topic}")
        assert row["clientId"] == "shop@1"
        rows = admin.json(f"producer -b {admin.broker}")
        assert [r["address"] for r in rows if r["group"] == group] == [row["address"]]
        assert "has no member online" in admin.error("producerConnection -g nobody")


class TestOffsets:
    def test_a_group_moves_to_a_time_in_any_spelling(self, admin):
        client, topic, group = backlog(admin, consumed=5)
        boundary_ms = client.read_queue(topic, count=5)[-1].store_ms + 1
        wait_until(lambda: time.time() * 1000 > boundary_ms + 1, "the clock to move")
        client.fill(topic, ["late", "later"])
        moment = time.gmtime(boundary_ms // 1000)
        for spelling in (
            boundary_ms,
            time.strftime(f"%Y-%m-%d#%H:%M:%S:{boundary_ms % 1000:03}", moment),
            time.strftime(f"%Y-%m-%dT%H:%M:%S.{boundary_ms % 1000:03}Z", moment),
        ):
            move = admin.json(f"resetOffsetByTime -g {group} -t {topic} -s {spelling}")[0]
            assert (move["offset"], move["lag"]) == (5, 2)
        assert admin.json(f"resetOffsetByTime {group} {topic} -s -2h --dryRun")[0]["offset"] == 0
        assert client.committed(group, topic) == 5
        move = admin.json(f"resetOffsetByTime -g {group} -t {topic} -s -2h")[0]
        assert (move["before"], move["offset"], client.committed(group, topic)) == (5, 0, 0)

    def test_one_queue_moves_to_an_offset(self, admin):
        client, topic, group = backlog(admin)
        client.fill(topic, ["other"], queue=1)
        client.commit(group, topic, 1, 1).ok()
        line = f"resetOffsetByTime -g {group} -t {topic} -b {admin.broker} -q 0"
        assert "past the end of the queue, which is 5" in admin.error(line, "-o", 6)
        admin.text(line, "-o", 0)
        assert [client.committed(group, topic, queue) for queue in (0, 1)] == [0, 1]

    def test_a_backlog_is_skipped(self, admin):
        client, topic, group = backlog(admin)
        assert "does not exist" in admin.error(f"skipAccumulatedMessage -g nobody -t {topic}")
        admin.text(f"skipAccumulatedMessage -g {group} -t {topic}")
        assert client.committed(group, topic) == 5

    def test_offsets_are_cloned(self, admin):
        client, topic, group = backlog(admin)
        copy = unique("copy")
        line = f"cloneGroupOffset -s {group} -d {copy} -t {topic}"
        assert "updateSubGroup" in admin.error(line)
        client.create_group(copy).ok()
        admin.text(line)
        assert client.committed(copy, topic) == 2


class TestWatching:
    def test_top_shows_rates_and_lag(self, admin):
        client, topic, group = backlog(admin)
        top = admin.start(f"top -t {topic} -i 100ms --json")
        top.wait_for("brokers")
        client.fill(topic, ["a", "b"])
        top.wait_for('"messages":7.*"lag":5')
        assert top.stop() == 0
        views = [json.loads(line) for line in top.lines]
        assert views[0]["topics"][0]["inRate"] == 0
        assert max(views[-1]["topics"][0]["history"]) > 0
        assert [(row["group"], row["lag"]) for row in views[-1]["groups"]] == [(group, 5)]
        rows = admin.table(f"top -t {topic} -i 100ms --count 1")
        assert [topic, "4", "7", "0", "▁"] in rows
        assert [group, topic, "0", "0", "5", "█"] in rows

    def test_doctor_has_nothing_to_say_of_a_healthy_group(self, admin):
        _, topic, group = backlog(admin)
        with (
            Member(admin, group, topic, "A||B", queues=(0, 1)),
            Member(admin, group, topic, "B || A", queues=(2, 3)),
        ):
            assert admin.findings(group) == []

    def test_doctor_finds_conflicting_subscriptions(self, admin):
        _, topic, group = backlog(admin)
        with Member(admin, group, topic, "A"), Member(admin, group, topic, "B"):
            [(check, severity, text)] = admin.findings(group)
            assert (check, severity) == ("subscriptions", "problem")
            assert f"{topic}[A]" in text and f"{topic}[B]" in text
            assert "Fix: Make all members subscribe alike" in admin.text("doctor", status=1)

    def test_doctor_finds_duplicate_client_ids(self, admin):
        _, topic, group = backlog(admin)
        with (
            Member(admin, group, topic, client_id="172.17.0.2@1"),
            Member(admin, group, topic, client_id="172.17.0.2@1"),
        ):
            [(check, _, text)] = admin.findings(group)
        assert check == "clientIds"
        assert text.startswith(f"2 members of group {group} have the id 172.17.0.2@1")

    def test_doctor_finds_queues_that_nobody_reads(self, admin):
        _, topic, group = backlog(admin)
        offline = f"Group {group} has no member online, with 3 messages of {topic} waiting."
        assert admin.findings(group) == [("queues", "warning", offline)]
        with Member(admin, group, topic, queues=(1, 2, 3)):
            unheld = (
                f"No member of group {group} holds 1 queue of {topic}, with 3 messages waiting."
            )
            assert admin.findings(group) == [("queues", "problem", unheld)]
        lopsided = admin.cluster.create_topic(writeQueueNums=6)
        [(_, severity, text)] = admin.findings(lopsided)
        assert severity == "problem" and "write to 6 queues" in text
        admin.text(f"deleteTopic -t {lopsided}")

    def test_doctor_finds_a_stuck_group_and_a_filling_disk(self, admin):
        _, topic, group = backlog(admin)
        with Member(admin, group, topic):
            [(check, severity, text)] = admin.findings(group, "doctor --lag 3 --watch 10ms")
        assert (check, severity) == ("lag", "problem")
        assert "committed nothing" in text
        [(check, _, text)] = admin.findings("The disk of", "doctor --diskPercent 0")
        assert check == "disks" and admin.broker in text
