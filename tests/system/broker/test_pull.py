"""Pulls: each outcome, limits, tag filters and long polling."""

import time

import pytest

from harness import PullFlag, Req, Resp, consumer_data, subscription, unique, wait_until

DELETE_GROUP = 207
LONG_MS = 600_000  # A pull held this long ends within a test only if something wakes it.


def bodies(answer):
    return [record.body for record in answer.ok().records]


def send_tagged(client, topic, tags):
    for tag in tags:
        client.fill(topic, [tag or "untagged"], properties={"TAGS": tag} if tag else {})


@pytest.mark.parametrize(
    ("stored", "offset", "code", "remark", "next_offset"),
    [
        (0, 0, Resp.PULL_NOT_FOUND, "NO_MESSAGE_IN_QUEUE", 0),
        (0, 5, Resp.PULL_OFFSET_MOVED, "NO_MESSAGE_IN_QUEUE", 0),
        (3, -1, Resp.PULL_OFFSET_MOVED, "OFFSET_TOO_SMALL", 0),
        (3, 0, Resp.SUCCESS, "FOUND", 3),
        (3, 2, Resp.SUCCESS, "FOUND", 3),
        (3, 3, Resp.PULL_NOT_FOUND, "OFFSET_OVERFLOW_ONE", 3),
        (3, 4, Resp.PULL_OFFSET_MOVED, "OFFSET_OVERFLOW_BADLY", 3),
        (3, 2**63 - 1, Resp.PULL_OFFSET_MOVED, "OFFSET_OVERFLOW_BADLY", 3),
    ],
)
def test_each_offset_has_its_outcome(client, topic, stored, offset, code, remark, next_offset):
    client.fill(topic, [b"x"] * stored)
    answer = client.pull(topic, offset=offset)

    assert (answer.code, answer.remark) == (code, remark)
    assert answer.fields == {
        "nextBeginOffset": str(next_offset),
        "minOffset": "0",
        "maxOffset": str(stored),
        "suggestWhichBrokerId": "0",
        "topicSysFlag": "0",
        "groupSysFlag": "0",
    }
    found = range(offset, stored) if code == Resp.SUCCESS else []
    assert [record.queue_offset for record in answer.records] == list(found)


def test_a_lite_pull_is_a_pull(client, topic):
    client.fill(topic, [b"x"])
    flags = int(PullFlag.SUBSCRIPTION | PullFlag.LITE)
    assert bodies(client.pull(topic, code=Req.LITE_PULL_MESSAGE, sysFlag=flags)) == [b"x"]


@pytest.mark.parametrize(("asked", "given"), [(0, 1), (1, 1), (10, 10), (1000, 32)])
def test_an_answer_has_at_most_32_records(client, topic, asked, given):
    client.fill(topic, [b"x"] * 40)
    answer = client.pull(topic, maxMsgNums=asked)
    assert (len(bodies(answer)), answer.int("nextBeginOffset")) == (given, given)


def test_an_answer_has_at_most_256_kib_but_always_a_record(client, topic):
    client.fill(topic, [b"x" * 100_000] * 3 + [b"y" * 300_000])
    sizes = [[len(body) for body in bodies(client.pull(topic, offset=at))] for at in (0, 2, 3)]
    assert sizes == [[100_000, 100_000], [100_000], [300_000]]


def test_what_cannot_be_pulled_is_refused(cluster, client, topic, group):
    assert client.pull(unique("absent")).code == Resp.TOPIC_NOT_EXIST
    assert client.pull(topic, queue=4).code == Resp.INVALID_PARAMETER
    assert client.pull(topic, queue=-1).code == Resp.INVALID_PARAMETER
    assert client.pull(topic, group="g" * 300).code == Resp.SUBSCRIPTION_GROUP_NOT_EXIST

    unreadable = client.pull(cluster.create_topic(perm=2))
    assert (unreadable.code, unreadable["forbiddenType"]) == (Resp.NO_PERMISSION, "3")
    client.create_group(group, consumeEnable=False).ok()
    assert client.pull(topic, group=group).code == Resp.NO_PERMISSION


def test_sql_filters_are_off_by_default(client, topic):
    answer = client.pull(topic, expression="a > 1", expressionType="SQL92")
    assert answer.code == Resp.SYSTEM_ERROR


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("*", ["A", "B", "untagged", "订单", "😀"]),
        ("", ["A", "B", "untagged", "订单", "😀"]),
        ("A", ["A"]),
        (" B||A  || absent", ["A", "B"]),
        ("订单 || 😀", ["订单", "😀"]),
    ],
)
def test_tags_select_messages(client, topic, expression, expected):
    send_tagged(client, topic, ["A", "B", "", "订单", "😀"])
    answer = client.pull(topic, expression=expression)
    assert [body.decode() for body in bodies(answer)] == expected
    assert answer.int("nextBeginOffset") == 5


def test_a_pull_moves_past_what_does_not_match(client, topic):
    client.send_all(topic, [b"other"] * 2000, properties={"TAGS": "other"})
    send_tagged(client, topic, ["rare"])

    answer = client.pull(topic, expression="absent", offset=1990)
    assert (answer.code, answer.remark) == (Resp.PULL_RETRY_IMMEDIATELY, "NO_MATCHED_MESSAGE")
    assert answer.int("nextBeginOffset") == 2001
    assert [r.queue_offset for r in client.read_queue(topic, expression="rare")] == [2000]


def test_without_its_own_filter_a_pull_uses_the_heartbeats(cluster, client, topic, group):
    def pull(topic, **fields):
        return client.pull(topic, group=group, expression=None, **fields)

    send_tagged(client, topic, ["A", "B"])
    assert pull(topic).code == Resp.SUBSCRIPTION_NOT_EXIST

    # Go's versions are nanoseconds, of which a double would lose the last digits.
    version = 1_797_833_765_296_700_501
    client.heartbeat("c", consumer_data(group, subscription(topic, "B", subVersion=version))).ok()
    assert bodies(pull(topic, subVersion=version)) == [b"B"]
    assert bodies(pull(topic, subVersion=0, subscription="")) == [b"B"]
    assert bodies(pull(topic, subscription="A")) == [b"B"]
    assert pull(topic, subVersion=version + 1).code == Resp.SUBSCRIPTION_NOT_LATEST
    assert pull(cluster.create_topic()).code == Resp.SUBSCRIPTION_NOT_EXIST


def test_a_pull_commits_only_when_it_says_so(client, topic, group):
    client.fill(topic, [b"x"] * 3)
    client.pull(topic, group=group, commitOffset=-1).ok()
    assert client.committed(group, topic) is None
    client.pull(topic, group=group, commit=2).ok()
    wait_until(lambda: client.committed(group, topic) == 2, "the commit")


def test_a_held_pull_commits_on_arrival_and_not_on_waking(client, topic, group):
    client.fill(topic, [b"x"] * 2)
    pull = client.post(client.pull_request(topic, 0, 2, group, hold_ms=LONG_MS, commit=1))
    wait_until(lambda: client.committed(group, topic) == 1, "the commit")
    client.commit(group, topic, 0, 2).ok()
    client.send(topic, b"wake").ok()
    assert bodies(client.answer(pull)) == [b"wake"]
    assert client.committed(group, topic) == 2


def test_a_send_wakes_every_pull_of_its_queue_and_no_other(cluster, client, topic):
    readers = [cluster.broker.connect() for _ in range(5)]
    pulls = [reader.post(reader.pull_request(topic, hold_ms=LONG_MS)) for reader in readers]
    elsewhere = client.post(client.pull_request(topic, queue=1, hold_ms=LONG_MS))
    assert not readers[-1].is_answered(pulls[-1], within=0.1)

    client.send(topic, b"wake").ok()
    for reader, pull in zip(readers, pulls, strict=True):
        assert bodies(reader.answer(pull)) == [b"wake"]
    assert not client.is_answered(elsewhere, within=0.1)


def test_a_batch_wakes_a_pull(client, topic):
    pull = client.post(client.pull_request(topic, expression="B", hold_ms=LONG_MS))
    assert not client.is_answered(pull, within=0.1)
    client.send_batch(topic, [(b"a", {"TAGS": "A"}), (b"b", {"TAGS": "B"})]).ok()
    assert bodies(client.answer(pull)) == [b"b"]


@pytest.mark.differs("Java's check every 5 s wakes a pull for any message")
def test_a_held_pull_sleeps_through_other_tags(client, topic):
    pull = client.post(client.pull_request(topic, expression="wanted", hold_ms=LONG_MS))
    assert client.max_offset(topic) == 0
    send_tagged(client, topic, ["other"])
    assert not client.is_answered(pull, within=0.1)

    send_tagged(client, topic, ["wanted"])
    answer = client.answer(pull)
    assert (bodies(answer), answer.int("nextBeginOffset")) == ([b"wanted"], 2)


def test_a_pull_that_races_with_a_send_never_misses_it(cluster, client, topic):
    readers = [cluster.broker.connect() for _ in range(2)]
    for offset in range(1000):
        reader = readers[offset // 2 % 2]
        pull = reader.pull_request(topic, offset=offset, hold_ms=LONG_MS)
        send = client.send_request(topic, b"%d" % offset)
        posts = [(reader, pull.encode()), (client, send.encode())]
        for connection, frame in posts if offset % 2 else reversed(posts):
            connection.write(frame)
        assert bodies(reader.answer(pull, timeout=20)) == [send.body]
        client.answer(send).ok()


def test_a_hold_ends_with_not_found_and_never_early(client, topic):
    start = time.monotonic()
    answer = client.pull(topic, hold_ms=300)
    assert time.monotonic() - start >= 0.295
    assert (answer.code, answer["nextBeginOffset"]) == (Resp.PULL_NOT_FOUND, "0")


@pytest.mark.differs("Java looks at deadlines only every 5 s")
def test_holds_end_in_the_order_of_their_deadlines(client, topic):
    pulls = [client.pull_request(topic, hold_ms=ms) for ms in (LONG_MS, 600, 200, 400)]
    client.write(b"".join(pull.encode() for pull in pulls))
    assert client.is_answered(pulls[1], within=30)
    assert list(client.answers) == [pulls[index].opaque for index in (2, 3, 1)]


def test_only_a_pull_that_found_nothing_is_held(client, topic):
    send_tagged(client, topic, ["A"])
    assert client.pull(topic, hold_ms=LONG_MS).code == Resp.SUCCESS
    assert client.pull(topic, offset=9, hold_ms=LONG_MS).code == Resp.PULL_OFFSET_MOVED
    assert client.pull(topic, expression="B", hold_ms=LONG_MS).code == Resp.PULL_RETRY_IMMEDIATELY
    assert client.pull(topic, offset=1, suspendTimeoutMillis=LONG_MS).code == Resp.PULL_NOT_FOUND


def test_readers_may_leave_while_they_are_held(cluster, client, topic):
    for _ in range(20):
        with cluster.broker.connect() as reader:
            reader.post(reader.pull_request(topic, hold_ms=LONG_MS))
            reader.max_offset(topic)
    pull = client.post(client.pull_request(topic, hold_ms=LONG_MS))
    client.send(topic, b"x").ok()
    assert bodies(client.answer(pull)) == [b"x"]


def test_a_reader_that_stops_reading_delays_nobody(cluster, client, topic):
    client.fill(topic, [b"x" * 200_000])
    stalled = cluster.broker.connect()
    pulls = [stalled.pull_request(topic) for _ in range(100)]
    stalled.write(b"".join(pull.encode() for pull in pulls))

    for other in [cluster.broker.connect() for _ in range(4)]:
        other.send(topic, b"y", queue=1).ok()
    assert all(bodies(stalled.answer(pull)) == [b"x" * 200_000] for pull in pulls)


@pytest.mark.differs("maxRequestWaitMs is our setting")
def test_the_time_that_a_pull_was_held_does_not_make_it_busy(servers, group):
    client, topic = servers.cluster(maxRequestWaitMs=2000).broker.connect(), unique("topic")
    client.create_topic(topic).ok()
    client.create_group(group).ok()
    pull = client.post(client.pull_request(topic, group=group, hold_ms=LONG_MS))
    assert not client.is_answered(pull, within=2.1)
    # Making its group anew takes the pull to a worker, as a read from the disk does.
    client.call(DELETE_GROUP, {"groupName": group}).ok()
    client.send(topic, b"wake").ok()
    assert client.answer(pull).code in (Resp.SUCCESS, Resp.PULL_NOT_FOUND)
