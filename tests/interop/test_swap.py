"""One store with one set of settings, served in turn by Java's broker and ours."""

import pytest

from harness import binary, run, wait_until
from harness.stores import TINY_STORE, Content, flip_in_record

pytestmark = pytest.mark.differs("needs both brokers")


@pytest.fixture
def brokers(servers, java_servers):
    namesrv = servers.namesrv()
    java = java_servers.broker(namesrv, start=False, flushConsumerOffsetInterval=200, **TINY_STORE)
    ours = servers.broker(namesrv, start=False)
    ours.settings, ours.store = java.settings | {"listenPort": ours.port}, java.store
    return java, ours


def verify(broker):
    run([binary("rmq-admin"), "store", "verify", "-c", broker.settings_file])


def test_a_store_goes_from_java_to_us_and_back_with_all_it_holds(brokers):
    java, ours = brokers
    content = Content()
    client = java.start().connect()
    content.add(client, "Orders", 200)
    content.add_group(client, "FromJava", "Orders", 11)
    offsets = java.store / "config/consumerOffset.json"
    wait_until(lambda: "FromJava" in text_if_any(offsets), "Java to save its offsets")
    assert "another broker is using it" in ours.start_refused()
    content.add(client, "Orders", 20)
    java.kill()

    client = ours.start().connect()
    content.check(client)
    content.add(client, "Orders", 150)
    content.add(client, "Ours", 60)
    content.add_group(client, "FromUs", "Ours", 5)
    ours.stop()
    verify(ours)

    client = java.start().connect()
    content.check(client)
    content.add(client, "Ours", 100)
    content.add(client, "Theirs", 30)
    content.check(client)
    java.stop()
    verify(ours)

    client = ours.start().connect()
    content.add(client, "Theirs", 4)
    content.check(client)
    assert "rebuilding" not in ours.log and "damaged" not in ours.log
    ours.stop()


def text_if_any(path):
    """Java renames the file away while it writes the next."""
    try:
        return path.read_text()
    except FileNotFoundError:
        return ""


@pytest.mark.slow
def test_java_opens_a_store_that_we_left_by_kill_9(brokers):
    java, ours = brokers
    content = Content()
    content.add(ours.start().connect(), "Orders", 100)
    content.add(ours.restart().connect(), "Orders", 1000)
    ours.kill()
    content.check(java.start().connect(), keys=False)
    java.stop()
    content.check(ours.start().connect())
    ours.stop()


@pytest.mark.slow
def test_java_is_kept_out_of_a_store_that_we_serve(brokers, java_servers):
    _, ours = brokers
    content, client = Content(), ours.start().connect()
    content.add(client, "Orders", 200)
    settings = TINY_STORE | {"storePathRootDir": ours.store}
    java_servers.broker(ours.settings["namesrvAddr"], start=False, **settings).start_refused()
    content.add(client, "Orders", 200)
    content.check(client, keys=False)
    content.check(ours.restart().connect())
    ours.stop()


@pytest.mark.slow
def test_java_keeps_the_log_of_a_repaired_store(brokers):
    java, ours = brokers
    client = ours.start().connect()
    Content().add(client, "Orders", 40)
    records = client.read_queue("Orders")
    ours.stop()
    flip_in_record(ours.store, records[5], 100)
    run([binary("rmq-admin"), "store", "repair", ours.store])
    log_file = ours.store / f"commitlog/{0:020}"
    log = log_file.read_bytes()

    client = java.start().connect()
    assert client.read_queue("Orders", offset=6) == records[6:]
    assert len(client.read_queue("Orders", 1)) == 20
    assert log_file.read_bytes() == log
