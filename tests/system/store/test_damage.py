"""A flipped bit in each field of each kind of file: what the broker does, and the offline tools."""

import json
import shutil

import pytest

from harness import Resp, binary, run
from harness.stores import TINY_STORE, Content, body_of, flip_bit, flip_in_record, snapshot

pytestmark = pytest.mark.differs("Java serves damaged records, or cuts the log at them")

# Positions in a record of the topic T; negative ones count from its end.
RECORD_FIELDS = {
    "size": 3, "magic": 4, "body CRC": 8, "queue id": 15, "flag": 16, "queue offset": 27,
    "log offset": 35, "sysFlag": 39, "born time": 44, "born host": 48, "born port": 55,
    "store time": 60, "store host": 64, "store port": 71, "reconsume count": 75, "half offset": 80,
    "body length": 87, "body": 90, "properties": -30, "checksum name": -18, "checksum": -5,
    "last byte": -1,
}  # fmt: skip
ENTRIES_AT = 40 + 4 * TINY_STORE["maxHashSlotNum"]


def admin(*words, status=0):
    result = run([binary("rmq-admin"), "store", *words], status=status)
    return json.loads(result.stdout) if "--json" in words and "dump" not in words else result


@pytest.fixture
def stopped(servers):
    """A stopped broker, its content, and the records of queue 0 of T."""
    broker, content = servers.cluster(**TINY_STORE).broker, Content()
    client = broker.connect()
    content.add(client, "T", 180)
    content.add_group(client, "G", "T", 9)
    records = client.read_queue("T", 0)
    broker.stop()
    return broker, content, records


@pytest.mark.parametrize("rebuilt", [False, True], ids=["read", "rebuilt"])
def test_a_flipped_bit_in_any_field_of_a_record_costs_that_message_alone(stopped, rebuilt):
    broker, _, records = stopped
    victims = dict(zip(RECORD_FIELDS.values(), records[1::3], strict=False))
    for position, record in victims.items():
        flip_in_record(broker.store, record, position)
    for position, record in enumerate(records[-9:-1:2]):  # The topic and the two lengths around it.
        victims[1000 + position] = record
        flip_in_record(broker.store, record, 88 + len(record.body) + position)
    if rebuilt:
        shutil.rmtree(broker.store / "consumequeue")
    survivors = [record for record in records if record not in victims.values()]

    client = broker.start().connect()
    assert client.read_queue("T", 0) == survivors
    assert len(client.read_queue("T", 1)) == 90 and "damaged" in broker.log
    broker.stop()

    assert admin("verify", broker.store, "--json", status=1)["store"]["faults"] == len(victims)
    admin("repair", broker.store)
    assert len(list((broker.store / "rmq/damaged").iterdir())) == len(victims)
    assert admin("verify", broker.store, "--json")["store"]["records"] == 180 - len(victims)
    client = broker.start().connect()
    assert client.read_queue("T", 0) == survivors and "damaged" not in broker.log
    assert client.send("T", b"next").ok().int("queueOffset") == 90


def test_a_flipped_bit_in_an_entrys_place_or_size_is_repaired_by_the_first_pull(stopped):
    broker, content, _ = stopped
    file = broker.store / f"consumequeue/T/0/{400:020}"
    for position in range(12):
        flip_bit(file, position * 20 + position, 7 - position % 8)
    content.check(broker.start().connect())
    broker.stop()
    admin("verify", broker.store)


def test_a_flipped_bit_in_a_control_file_costs_nothing(stopped):
    broker, content, _ = stopped
    for position in range(0, 48, 8):
        flip_bit(broker.store / "checkpoint", position + 1)
    flip_bit(broker.store / "lock", 0)
    flip_bit(broker.store / "rmq/flushed", 9)
    flip_bit(broker.store / "rmq/state", 33)
    assert "rmq/state" in admin("verify", broker.store, status=1).stdout
    content.check(broker.start().connect())
    assert "rmq/state" in broker.log


def test_verify_finds_a_flipped_bit_in_any_derived_field_and_repair_undoes_it(stopped):
    broker, content, _ = stopped
    queue = broker.store / f"consumequeue/T/1/{0:020}"
    index = sorted((broker.store / "index").iterdir())[1]
    entry = ENTRIES_AT + 20 * 5
    flips = [(queue, 20 + position) for position in (7, 11, 19)]
    flips += [(index, position) for position in (7, 15, 23, 31, 35, 39, 43)]
    flips += [(index, entry + position) for position in (3, 11, 15, 19)]
    before = snapshot(broker.store)
    admin("verify", broker.store)
    for file, position in flips:
        flip_bit(file, position)
        faults = admin("verify", broker.store, "--json", status=1)["faults"]
        assert [fault["file"] for fault in faults] == [str(file)], position
        flip_bit(file, position)
    assert snapshot(broker.store) == before

    for file, position in flips:
        flip_bit(file, position)
    client = broker.start().connect()
    assert len(client.read_queue("T", 1)) == 90
    broker.stop()
    admin("repair", "-c", broker.settings_file)
    admin("verify", "-c", broker.settings_file)
    content.check(broker.start().connect())


@pytest.mark.parametrize("name", ["topics", "subscriptionGroup", "consumerOffset"])
def test_a_bad_metadata_file_falls_back_to_its_backup_or_stops_the_start(stopped, name):
    broker, content, _ = stopped
    file = broker.store / f"config/{name}.json"
    backup, text = file.with_suffix(".json.bak"), file.read_bytes()
    for bad in (b"", bytes(len(text)), text[: len(text) // 2], b"z" + text[1:]):
        backup.write_bytes(text)
        file.write_bytes(bad)
        content.check(broker.start().connect(), keys=False)
        assert f"{name}.json" in broker.log and ".bak" in broker.log
        broker.stop()

    file.write_bytes(b"")
    backup.write_bytes(text[:9])
    assert f"{name}.json" in admin("verify", broker.store, status=1).stdout
    assert f"{name}.json" in broker.start_refused()
    file.write_bytes(text)
    content.check(broker.start().connect())


def test_a_start_names_the_topics_and_the_log_files_that_have_vanished(stopped):
    broker, _, records = stopped
    for file in [*broker.store.glob("config/topics.json*"), broker.store / f"commitlog/{0:020}"]:
        file.unlink()
    client = broker.start().connect()
    assert "has messages of T," in broker.log and "count as expired" in broker.log
    client.create_topic("T").ok()
    kept = [record for record in records if record.log_offset >= 1 << 16]
    assert client.read_queue("T", offset=client.min_offset("T")) == kept


def test_a_consumer_offset_beyond_a_cut_skips_no_new_message(stopped):
    broker, _, _ = stopped
    broker.start().connect().commit("G", "T", 0, 90).ok()
    broker.stop()
    for file in sorted((broker.store / "commitlog").iterdir())[1:]:
        file.unlink()

    client = broker.start().connect()
    assert "has lost its end" in broker.log
    client.send_all("T", [b"new"] * 100)
    broker.kill()
    client = broker.start().connect()
    unread = client.read_queue("T", offset=client.committed("G", "T"))
    assert [record.body for record in unread] == [b"new"] * 100


def test_dump_lists_records_and_the_tools_keep_off_a_store_in_use(stopped, tmp_path):
    broker, _, records = stopped
    words = ("--topic", "T", "--from", records[70].log_offset - 1, "--count", 3, "--json")
    rows = [json.loads(line) for line in admin("dump", broker.store, *words).stdout.splitlines()]
    assert [(row["queueId"], row["queueOffset"]) for row in rows] == [(0, 70), (1, 70), (0, 71)]
    assert rows[0]["properties"] == records[70].properties

    assert "there is no folder" in admin("repair", tmp_path, status=1).stderr
    assert not list(tmp_path.iterdir())
    client = broker.start().connect()
    for command in ("verify", "dump", "repair"):
        assert "another broker is using it" in admin(command, broker.store, status=1).stderr
    assert client.send("T", body_of("T", 180)).code == Resp.SUCCESS
