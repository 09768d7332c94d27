"""The official clients produce and consume, with every message's content and count checked."""

import zlib
from collections import Counter

import pytest

from harness import unique, wait_until
from harness.driver import CLIENT_DEADLINE_S, CLIENTS, Message, make_messages

QUEUES = 4
JAVA = [client for client in CLIENTS if client.startswith("java")]
COMPRESSED = 0x1
CODEC_MASK = 0x700

every_client = pytest.mark.parametrize("official", CLIENTS)


def stored_records(cluster, topic, count):
    """The topic's records, read over the raw protocol once there are `count`."""
    clients = [broker.connect() for broker in cluster.brokers]
    queues = [(client, queue) for client in clients for queue in range(QUEUES)]
    wait_until(
        lambda: sum(client.max_offset(topic, queue) for client, queue in queues) >= count,
        f"{count} stored messages",
    )
    return [record for client, queue in queues for record in client.read_queue(topic, queue)]


def stored_messages(cluster, topic, count):
    return sorted(map(Message.stored_in, stored_records(cluster, topic, count)))


def deal(cluster, topic, messages):
    """Spreads messages over all queues, over the raw protocol."""
    for number, broker in enumerate(cluster.brokers):
        with broker.connect() as client:
            share = messages[number :: len(cluster.brokers)]
            for index, message in enumerate(share):
                client.send(topic, message.body, index % QUEUES, message.properties).ok()


def start_group_at_zero(cluster, group, topic):
    """The C++ client can only start at the last offset, which would race with the first send."""
    for broker in cluster.brokers:
        client = broker.connect()
        client.create_group(group).ok()
        for queue in range(QUEUES):
            client.commit(group, topic, queue, 0).ok()


def consume_all(driver, cluster, topic, messages):
    consumer = driver.consumer("push", cluster.address, unique("group"), topic)
    driver.wait_for(consumer, messages)
    driver.stop(consumer)
    return driver.received(consumer)


@every_client
@pytest.mark.parametrize("mode", ["sync", "async", "oneway"])
def test_single_sends_are_stored_as_sent(cluster, topic, drivers, official, mode):
    driver, messages = drivers(official), make_messages(60)
    driver.send(driver.producer(cluster.address), mode, topic, messages)

    records = stored_records(cluster, topic, len(messages))
    assert sorted(map(Message.stored_in, records)) == messages
    if mode != "oneway":
        places = {(Message.stored_in(record).key, record.queue_offset) for record in records}
        assert set(driver.acks(messages)) == places


@pytest.mark.parametrize(
    "official",
    [
        *JAVA,
        "go",
        pytest.param("cpp", marks=pytest.mark.differs("Java stores its batch as one message")),
    ],
)
def test_a_batch_becomes_consecutive_messages(cluster, topic, drivers, official):
    driver, messages = drivers(official), make_messages(20, size=10)
    driver.send(driver.producer(cluster.address), "batch", topic, messages)

    records = stored_records(cluster, topic, len(messages))
    assert [Message.stored_in(record) for record in records] == messages
    assert len({record.queue_id for record in records}) == 1
    assert consume_all(driver, cluster, topic, messages) == messages


@every_client
def test_compressed_bodies_stay_compressed_until_consumed(cluster, topic, drivers, official):
    driver, messages = drivers(official), make_messages(8, size=20_000)
    driver.send(driver.producer(cluster.address), "sync", topic, messages)

    records = stored_records(cluster, topic, len(messages))
    assert all(record.sys_flag & COMPRESSED for record in records)
    assert sorted(zlib.decompress(r.body) for r in records) == sorted(m.body for m in messages)
    assert consume_all(driver, cluster, topic, messages) == messages


@pytest.mark.parametrize(("codec", "bits"), [("LZ4", 0x100), ("ZSTD", 0x200)])
def test_java_keeps_its_choice_of_compression(cluster, topic, drivers, codec, bits):
    driver, messages = drivers("java-5.5.0"), make_messages(4, size=20_000)
    driver.send(driver.producer(cluster.address, codec), "sync", topic, messages)

    assert {r.sys_flag & CODEC_MASK for r in stored_records(cluster, topic, 4)} == {bits}
    assert consume_all(driver, cluster, topic, messages) == messages


@pytest.mark.parametrize("official", JAVA)
@pytest.mark.parametrize("option", ["binary", "vip"])
def test_java_sends_with_binary_headers_and_to_the_vip_port(
    cluster, topic, drivers, official, option
):
    driver, messages = drivers(official), make_messages(8)
    driver.send(driver.producer(cluster.address, option), "sync", topic, messages)
    assert stored_messages(cluster, topic, len(messages)) == messages


@every_client
def test_the_first_send_creates_its_topic(cluster, drivers, official):
    driver, topic, messages = drivers(official), unique("automatic"), make_messages(1)
    driver.send(driver.producer(cluster.address), "sync", topic, messages)

    route = wait_until(lambda: cluster.namesrv.queues(topic), "the new topic's route")
    assert route["broker-a"]["writeQueueNums"] == QUEUES
    assert stored_messages(cluster, topic, 1) == messages


@pytest.mark.parametrize(
    ("official", "kind"),
    [(client, "push") for client in CLIENTS] + [(client, "lite") for client in [*JAVA, "go"]],
)
def test_a_consumer_gets_its_tags_from_the_backlog_and_then_live(
    cluster, topic, group, drivers, official, kind
):
    driver, backlog, live = drivers(official), make_messages(200), make_messages(30)
    wanted = sorted(message for message in backlog + live if message.tag != "B")
    deal(cluster, topic, backlog)

    consumer = driver.consumer(kind, cluster.address, group, topic, "A || C")
    driver.wait_for(consumer, set(wanted) & set(backlog))
    deal(cluster, topic, live)
    driver.wait_for(consumer, wanted)
    driver.stop(consumer)
    assert driver.received(consumer) == wanted


@every_client
def test_a_pull_consumer_reads_its_tags_from_every_queue(cluster, topic, group, drivers, official):
    driver, messages = drivers(official), make_messages(300)
    deal(cluster, topic, messages)
    stored_records(cluster, topic, len(messages))

    consumer = driver.consumer("pull", cluster.address, group, topic, "A || C")
    assert driver.received(consumer) == [message for message in messages if message.tag != "B"]


@every_client
def test_a_group_resumes_where_it_stopped(cluster, client, topic, group, drivers, official):
    driver, before, after = drivers(official), make_messages(40), make_messages(40)
    deal(cluster, topic, before)
    first = driver.consumer("push", cluster.address, group, topic)
    driver.wait_for(first, before)
    driver.stop(first)
    # A client may stop between handling a message and counting it, so ask what it did commit.
    wait_until(lambda: not client.members(group), "the consumer's departure")
    offsets = [client.committed(group, topic, queue) or 0 for queue in range(QUEUES)]
    assert 0 < sum(offsets) <= len(before)

    deal(cluster, topic, after)
    unread = [m for q in range(QUEUES) for m in before[q::QUEUES][offsets[q] :]] + after
    second = driver.consumer("push", cluster.address, group, topic)
    driver.wait_for(second, unread)
    driver.stop(second)
    assert driver.received(second) == sorted(unread)


def test_each_client_reads_what_the_others_wrote(cluster, topic, drivers):
    messages = []
    for driver in map(drivers, CLIENTS):
        own = make_messages(4) + make_messages(4, size=10_000)
        driver.send(driver.producer(cluster.address), "sync", topic, own)
        messages += own
    for driver in map(drivers, CLIENTS):
        assert consume_all(driver, cluster, topic, messages) == sorted(messages), driver.client


@pytest.fixture(scope="module")
def two_brokers(module_servers):
    return module_servers.cluster(brokers=2)


@every_client
def test_two_consumers_share_the_queues_of_two_brokers(two_brokers, group, drivers, official):
    cluster, driver = two_brokers, drivers(official)
    topic = cluster.create_topic()
    start_group_at_zero(cluster, group, topic)
    clients = [broker.connect() for broker in cluster.brokers]

    def shares(messages, *consumers):
        def find():
            found = [[m for m in driver.received(name) if m in messages] for name in consumers]
            return found if set().union(*found) == set(messages) else None

        return wait_until(find, "the group to consume", CLIENT_DEADLINE_S)

    def is_split_evenly():
        one_for_each_queue = make_messages(2 * QUEUES)
        deal(cluster, topic, one_for_each_queue)
        return [len(share) for share in shares(one_for_each_queue, first, second)] == [4, 4]

    first = driver.consumer("push", cluster.address, group, topic)
    alone = make_messages(40)
    driver.send(producer := driver.producer(cluster.address), "sync", topic, alone)
    assert shares(alone, first) == [alone]

    second = driver.consumer("push", cluster.address, group, topic)
    wait_until(
        lambda: all(len(client.members(group)) == 2 for client in clients) and is_split_evenly(),
        "the consumers to divide the queues",
        CLIENT_DEADLINE_S,
    )
    together = make_messages(80)
    deal(cluster, topic, together)
    # Clients divide the sorted queues into runs, so each gets those of one broker.
    assert sorted(shares(together, first, second)) == [together[0::2], together[1::2]]

    driver.stop(first)
    afterwards = make_messages(40)
    driver.send(producer, "sync", topic, afterwards)
    assert shares(afterwards, second) == [afterwards]


def test_streams_continue_through_a_killed_broker(servers, drivers):
    """All clients at once, since Go and C++ sit out a 30 s timer before they pull again."""
    cluster = servers.cluster()
    streams = []
    for driver in map(drivers, CLIENTS):
        topic, group, messages = cluster.create_topic(), unique("group"), make_messages(200)
        start_group_at_zero(cluster, group, topic)
        producer = driver.producer(cluster.address)
        consumer = driver.consumer("push", cluster.address, group, topic)
        driver.send(producer, "sync", topic, messages[:40])
        driver.wait_for(consumer, messages[:40])
        streams.append((driver, producer, consumer, topic, messages))

    for driver, producer, _, topic, messages in streams:
        driver.post(producer, "insist", topic, messages[40:160])
    cluster.broker.kill()
    for driver, producer, _, topic, messages in streams:
        driver.post(producer, "insist", topic, messages[160:])
    wait_until(
        lambda: all(driver.failures(messages) for driver, *_, messages in streams),
        "every producer to miss the broker",
        CLIENT_DEADLINE_S,
    )
    cluster.broker.start()

    for driver, _, consumer, topic, messages in streams:
        driver.finish()
        copies = Counter(stored_messages(cluster, topic, len(messages)))
        assert sorted(copies) == messages, driver.client
        # Only the send that the kill caught between its append and its answer can be repeated.
        assert copies.total() <= len(messages) + 1, driver.client
        driver.wait_for(consumer, messages)
        assert sorted(set(driver.received(consumer))) == messages, driver.client
        driver.stop_all()
