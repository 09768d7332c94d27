"""A known body of messages, keys, groups and offsets, and the means to damage its files."""

from dataclasses import dataclass, field
from pathlib import Path

from harness.client import Client
from harness.codes import Req, Resp
from harness.delivery import query
from harness.records import Record
from harness.waiting import wait_until

LOG_FILE_BYTES = 64 << 10
QUEUE_FILE_ENTRIES = 20
TINY_STORE = {
    "mappedFileSizeCommitLog": LOG_FILE_BYTES,
    "mappedFileSizeConsumeQueue": 20 * QUEUE_FILE_ENTRIES,
    "maxHashSlotNum": 40,
    "maxIndexNum": 300,
}
QUEUES = 2


def body_of(topic: str, number: int) -> bytes:
    return f"{topic} {number} ".encode().ljust(100 + number * 37 % 900, b".")


def bodies_by_key(client: Client, topic: str, key: str) -> list[bytes]:
    answer = query(client, topic, key)
    return [] if answer.code == Resp.QUERY_NOT_FOUND else [r.body for r in answer.ok().records]


@dataclass
class Content:
    """What has been stored so far. Message n of a topic is in queue n % QUEUES."""

    counts: dict[str, int] = field(default_factory=dict)
    offsets: dict[tuple[str, str], int] = field(default_factory=dict)

    def add(self, client: Client, topic: str, count: int) -> None:
        first = self.counts.get(topic, 0)
        if first == 0:
            client.create_topic(topic, QUEUES).ok()
        for number in range(first, first + count):
            properties = {
                "UNIQ_KEY": f"{topic}{number}",
                "KEYS": f"key{number} 键{number % 50}",
                "TAGS": ("even", "单")[number % 4 // 2],
            }
            answer = client.send(topic, body_of(topic, number), number % QUEUES, properties).ok()
            assert answer.int("queueOffset") == number // QUEUES
        self.counts[topic] = first + count

    def add_group(self, client: Client, group: str, topic: str, offset: int) -> None:
        client.create_group(group, retryMaxTimes=7).ok()
        client.commit(group, topic, 0, offset).ok()
        self.offsets[group, topic] = offset

    def check(self, client: Client, keys: bool = True) -> None:
        for topic, count in self.counts.items():
            for queue in range(QUEUES):
                numbers = range(queue, count, QUEUES)
                expected = [body_of(topic, number) for number in numbers]
                records = client.read_queue(topic, queue, len(expected))
                assert [record.body for record in records] == expected
                assert [record.queue_offset for record in records] == list(range(len(expected)))
                tagged = client.read_queue(topic, queue, expression="单")
                assert [record.body for record in tagged] == expected[1::2]
            if keys:
                self._check_keys(client, topic, count)
        groups = client.call(Req.GET_ALL_SUBSCRIPTIONGROUP_CONFIG).ok().json()
        for (group, topic), offset in self.offsets.items():
            assert groups["subscriptionGroupTable"][group]["retryMaxTimes"] == 7
            assert client.committed(group, topic) == offset

    @staticmethod
    def _check_keys(client: Client, topic: str, count: int) -> None:
        wait_until(lambda: bodies_by_key(client, topic, f"key{count - 1}"), "the last key")
        for number in range(0, count, 7):
            for key in (f"key{number}", f"{topic}{number}"):
                assert body_of(topic, number) in bodies_by_key(client, topic, key), key
        shared = {body_of(topic, number) for number in range(3, count, 50)}
        assert shared <= set(bodies_by_key(client, topic, "键3"))


def flip_bit(path: Path, position: int, bit: int = 0) -> None:
    with path.open("r+b") as file:
        file.seek(position)
        byte = file.read(1)[0]
        file.seek(position)
        file.write(bytes([byte ^ 1 << bit]))


def flip_in_record(store: Path, record: Record, position: int) -> None:
    base = record.log_offset - record.log_offset % LOG_FILE_BYTES
    flip_bit(store / f"commitlog/{base:020}", record.log_offset - base + position % record.size)


def snapshot(folder: Path) -> dict[Path, bytes]:
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
