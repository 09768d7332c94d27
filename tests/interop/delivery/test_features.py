"""Each kind of message, with each official client that has it."""

import pytest

from harness import Cluster, Req, unique, wait_until
from harness.delivery import bodies, lock, now_ms, reset
from harness.driver import CLIENT_DEADLINE_S, CLIENTS
from harness.features import Features

JAVA = [client for client in CLIENTS if client.startswith("java")]
TRACE_TOPIC = "RMQ_SYS_TRACE_TOPIC"

every_client = pytest.mark.parametrize("official", CLIENTS, indirect=True)
java_and_go = pytest.mark.parametrize("official", [*JAVA, "go"], indirect=True)
java_only = pytest.mark.parametrize("official", JAVA, indirect=True)


@pytest.fixture(scope="module")
def cluster(module_servers):
    namesrv = module_servers.namesrv(orderMessageEnable=True)
    broker = module_servers.broker(
        namesrv,
        messageDelayLevel="1s 1s 1s 1s",
        recallMessageEnable=True,
        enablePropertyFilter=True,
        traceTopicEnable=True,
        transactionTimeOut=500,
        # Java checks ended transactions again if this is shorter than its op batches.
        transactionCheckInterval=1000,
        transactionOpBatchInterval=50,
        transactionCheckMax=200,
    )
    return Cluster([namesrv], [broker])


@pytest.fixture(scope="module")
def _processes():
    return {}


@pytest.fixture
def officials(_processes, module_programs):
    def get(client):
        if client not in _processes or _processes[client].process.status is not None:
            _processes[client] = Features(module_programs, client)
        return _processes[client]

    yield get
    for features in _processes.values():
        if features.process.status is None:
            features.stop_all()


@pytest.fixture
def official(request, officials):
    return officials(request.param)


def prepare_group(cluster, group, topic, **settings):
    """Go would take 30 s to find a new retry topic, and C++ cannot start at the first offset."""
    client, retry = cluster.broker.connect(), cluster.create_topic(f"%RETRY%{group}", queues=1)
    client.create_group(group, **settings).ok()
    for name, queue in [(retry, 0), *((topic, queue) for queue in range(4))]:
        client.commit(group, name, queue, 0).ok()


def listen(official, cluster, group, topic, **options):
    prepare_group(cluster, group, topic)
    return official.start("consumer", cluster.address, group=group, topic=topic, **options)


def stored(client, topic, count):
    wait_until(lambda: sum(client.max_offset(topic, queue) for queue in range(4)) >= count)
    return [record for queue in range(4) for record in client.read_queue(topic, queue)]


@pytest.mark.parametrize(
    "official",
    [*JAVA, "go", pytest.param("cpp", marks=pytest.mark.differs("Java cannot dead-letter it"))],
    indirect=True,
)
def test_a_failing_message_is_retried_and_then_dies(cluster, client, topic, group, official):
    prepare_group(cluster, group, topic, retryMaxTimes=2 if official.client == "cpp" else 16)
    limit = {} if official.client == "cpp" else {"retries": 2}
    consumer = official.start("consumer", cluster.address, group=group, topic=topic, **limit)
    first_id = client.send(topic, "poison").ok()["msgId"]

    assert official.received(consumer, 3) == [(topic, retries, "poison") for retries in range(3)]
    (dead,) = client.read_queue(f"%DLQ%{group}", count=1)
    assert (dead.properties["RETRY_TOPIC"], dead.properties["ORIGIN_MESSAGE_ID"]) == (
        topic,
        first_id,
    )


@every_client
def test_a_delay_level_holds_a_message(cluster, client, topic, official):
    producer, sent_ms = official.start("producer", cluster.address), now_ms()
    official.do("send", producer, topic=topic, body="later", level=2)
    (record,) = stored(client, topic, 1)
    assert record.store_ms >= sent_ms + 1000
    assert record.properties["REAL_TOPIC"] == topic


@pytest.mark.parametrize("official", ["java-5.5.0", "go"], indirect=True)
def test_a_timer_holds_a_message(cluster, client, topic, group, official):
    consumer = listen(official, cluster, group, topic)
    producer, due_ms = official.start("producer", cluster.address), now_ms() + 1500
    official.do("send", producer, topic=topic, body="later", due_ms=due_ms)
    assert official.bodies(consumer, 1) == ["later"]
    assert stored(client, topic, 1)[0].store_ms >= due_ms


def test_java_recalls_a_timer(cluster, client, topic, officials):
    java = officials("java-5.5.0")
    producer = java.start("producer", cluster.address)
    java.do("send", producer, topic=topic, body="warm-up")
    due_ms = now_ms() + 4000
    java.do("send", producer, topic=topic, body="recalled", due_ms=due_ms, recalled=1)
    java.do("send", producer, topic=topic, body="kept", due_ms=due_ms + 1000)
    assert sorted(bodies(stored(client, topic, 2))) == ["kept", "warm-up"]


@java_and_go
def test_transactions_end_at_once_or_by_a_check(cluster, client, topic, group, official):
    consumer = listen(official, cluster, group, topic)
    producer = official.start("producer", cluster.address, transactional=1)
    for body in ("rollback", "commit", "later rollback", "later commit"):
        official.do("transact", producer, topic=topic, body=body)
    assert sorted(official.bodies(consumer, 2)) == ["commit", "later commit"]
    assert len(stored(client, topic, 2)) == 2


@every_client
def test_an_ordered_consumer_locks_its_queues_and_keeps_order(cluster, client, group, official):
    topic = cluster.create_topic(order=True)
    fields = {"namespace": "ORDER_TOPIC_CONFIG", "key": topic, "value": "broker-a:2"}
    cluster.namesrv.connect().call(Req.PUT_KV_CONFIG, fields).ok()
    assert cluster.namesrv.route(topic)["orderTopicConf"] == "broker-a:2"
    producer = official.start("producer", cluster.address)
    texts = [f"{queue} {step:02}" for step in range(15) for queue in (0, 1)]
    for text in texts:
        official.do("send", producer, topic=topic, body=text, queue=text[0])

    consumer = listen(official, cluster, group, topic, orderly=1)
    got = official.bodies(consumer, len(texts))
    assert sorted(got, key=lambda text: text[0]) == sorted(texts)
    assert lock(client, "intruder", group, topic, [0, 1]) == []


@java_only
def test_an_ordered_consumer_gives_up_into_the_dead_letters(
    cluster, client, topic, group, official
):
    client.fill(topic, ["poison", "next"])
    consumer = listen(official, cluster, group, topic, orderly=1, retries=1)
    assert official.bodies(consumer, 3) == ["poison", "poison", "next"]
    assert bodies(client.read_queue(f"%DLQ%{group}", count=1)) == ["poison"]


def test_every_broadcast_consumer_gets_every_message(cluster, client, topic, group, officials):
    prepare_group(cluster, group, topic)
    options = {"group": group, "topic": topic, "broadcast": 1}
    consumers = {c: officials(c).start("consumer", cluster.address, **options) for c in CLIENTS}

    # The C++ consumer starts at the end, whenever it gets there.
    def all_listen():
        client.send(topic, "hello").ok()
        return all(officials(c).bodies(name) for c, name in consumers.items())

    wait_until(all_listen, "the consumers", CLIENT_DEADLINE_S)
    texts = [f"news {number}" for number in range(10)]
    client.fill(topic, texts)

    def all_have_heard():
        heard = [set(officials(c).bodies(name)) for c, name in consumers.items()]
        return all(each == {"hello", *texts} for each in heard)

    wait_until(all_have_heard, "the news")


@java_only
def test_an_sql_condition_picks_messages(cluster, topic, group, official):
    producer = official.start("producer", cluster.address)
    with pytest.raises(AssertionError, match="CODE: 23"):
        listen(official, cluster, unique("group"), topic, sql="size >")
    consumer = listen(official, cluster, group, topic, sql="size BETWEEN 3 AND 5 AND size <> 4")
    official.do("send", producer, topic=topic, body="no size", queue=0)
    for size in range(1, 6):
        official.do("send", producer, topic=topic, body=size, size=size, queue=0)
    assert sorted(official.bodies(consumer, 2)) == ["3", "5"]


@pytest.mark.differs("Go pulls as if by tag, and Java then does not filter")
def test_an_sql_condition_picks_messages_for_go(cluster, client, topic, group, officials):
    consumer = listen(officials("go"), cluster, group, topic, sql="size > 3")
    for size in range(1, 6):
        client.send(topic, str(size), properties={"size": size}).ok()
    assert sorted(officials("go").bodies(consumer, 2)) == ["4", "5"]


@java_only
def test_a_message_is_found_by_key_id_and_time(cluster, client, topic, official):
    producer = official.start("producer", cluster.address)
    ids = official.do("send", producer, topic=topic, body="needle", key="k1", queue=0).split()
    wait_until(lambda: official.do("find", producer, topic=topic, key="k1") == "needle")
    assert [official.do("find", producer, topic=topic, id=each) for each in ids] == ["needle"] * 2
    store_ms = client.read_queue(topic, count=1)[0].store_ms
    offsets = [official.do("find", producer, topic=topic, time_ms=store_ms + i) for i in (0, 1)]
    assert offsets == ["0", "1"]


@java_and_go
def test_a_request_gets_its_reply(cluster, topic, group, official):
    replier = official.start("producer", cluster.address)
    listen(official, cluster, group, topic, replier=replier)
    requester = official.start("producer", cluster.address)

    # The broker knows a Go requester only from its first timed heartbeat on.
    def ask():
        return official.do("request", requester, topic=topic, body="ping")

    assert wait_until(ask, "a reply", CLIENT_DEADLINE_S) == "re ping"


@java_and_go
def test_a_namespace_holds_through_a_retry(cluster, client, group, official):
    topic = unique("topic")
    prepare_group(cluster, f"shop%{group}", cluster.create_topic(f"shop%{topic}"))
    options = {"group": group, "topic": topic, "namespace": "shop", "retries": 1}
    consumer = official.start("consumer", cluster.address, **options)
    producer = official.start("producer", cluster.address, namespace="shop")
    official.do("send", producer, topic=topic, body="poison")
    assert [message.retries for message in official.received(consumer, 2)] == [0, 1]
    assert bodies(client.read_queue(f"%DLQ%shop%{group}", count=1)) == ["poison"]


@java_and_go
def test_a_send_leaves_a_trace(cluster, client, topic, official):
    producer = official.start("producer", cluster.address, traced=1)
    official.do("send", producer, topic=topic, body="traced", key=topic)

    def find_trace():
        return [text for text in bodies(client.read_queue(TRACE_TOPIC)) if topic in text]

    assert wait_until(find_trace, "the trace")[0].startswith("Pub\x01")


@pytest.mark.parametrize(
    "server_side",
    [True, pytest.param(False, marks=pytest.mark.differs("C++ cannot read what Java pushes"))],
    ids=["pulled", "pushed"],
)
def test_a_reset_replays_to_running_consumers(servers, officials, server_side):
    """All clients at once, since some wait half a minute before they obey."""
    cluster = servers.cluster(useServerSideResetOffset=server_side)
    client, topic = cluster.broker.connect(), cluster.create_topic()
    client.fill(topic, ["old"])
    between_ms = client.read_queue(topic)[0].store_ms + 1
    wait_until(lambda: now_ms() > between_ms)
    client.fill(topic, ["new"])
    groups = {name: unique("group") for name in CLIENTS}
    consumers = {c: listen(officials(c), cluster, group, topic) for c, group in groups.items()}
    for name, group in groups.items():
        officials(name).received(consumers[name], 2)
        wait_until(lambda group=group: client.committed(group, topic) == 2, f"{name} to commit")
    for group in groups.values():
        reset(client, group, topic, between_ms).ok()
    for name, consumer in consumers.items():
        assert officials(name).bodies(consumer, 3)[2:] == ["new"], name
        officials(name).stop(consumer)


def test_a_reset_of_an_offline_group_holds_for_every_client(cluster, client, topic, officials):
    client.fill(topic, ["skipped", "wanted"])
    consumers = {}
    for name in CLIENTS:
        group = unique("group")
        prepare_group(cluster, group, topic)
        reset(client, group, topic, 0, queueId=0, offset=1).ok()
        consumers[name] = officials(name).start(
            "consumer", cluster.address, group=group, topic=topic
        )
    for name, consumer in consumers.items():
        assert officials(name).bodies(consumer, 1) == ["wanted"], name


def test_a_spring_boot_application_sends_transacts_and_listens(cluster, topic, group, programs):
    prepare_group(cluster, group, topic)
    run = programs.java("spring/Shop.java").run(
        f"--rocketmq.name-server={cluster.address}",
        f"--rocketmq.producer.group={unique('producers')}",
        "--rocketmq.producer.send-message-timeout=20000",
        f"--shop.topic={topic}",
        f"--shop.group={group}",
    )
    heard = [line.split()[1] for line in run.stdout.splitlines() if line.startswith("heard ")]
    assert sorted(heard) == ["checked", "paid", "plain", "timed"]
