"""The requests of retries, timers, transactions, locks, look-ups and resets."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

from harness.client import Client
from harness.codes import Req
from harness.records import Record
from harness.waiting import unique
from harness.wire import Frame

COMMIT, ROLLBACK, UNKNOWN = 8, 12, 0
HALF_TOPIC = "RMQ_SYS_TRANS_HALF_TOPIC"
CHECK_LIMIT_TOPIC = "TRANS_CHECK_MAX_TIME_TOPIC"


def now_ms() -> int:
    return time.time_ns() // 1_000_000


def log_offset(send_answer: Frame) -> int:
    return int(send_answer["msgId"][-16:], 16)


def bodies(records: list[Record]) -> list[str]:
    return [record.body.decode() for record in records]


def send_timer(
    client: Client, topic: str, body: str, due_ms: int, queue: int = 0, **properties: object
) -> Frame:
    timer = {"TIMER_DELIVER_MS": due_ms, "UNIQ_KEY": unique("ID")}
    return client.send(topic, body, queue, timer | properties).ok()


def recall(client: Client, topic: str, handle: str) -> Frame:
    fields = {"producerGroup": "test_producers", "topic": topic, "recallHandle": handle}
    return client.call(Req.RECALL_MESSAGE, fields)


def send_back(client: Client, group: str, record: Record, **overrides: object) -> Frame:
    fields = {
        "group": group,
        "offset": record.log_offset,
        "delayLevel": 0,
        "originMsgId": record.properties.get("UNIQ_KEY"),
        "originTopic": record.topic,
        "unitMode": False,
    }
    return client.call(Req.CONSUMER_SEND_MSG_BACK, fields | overrides)


@dataclass(frozen=True)
class Half:
    """What a producer holds of a transaction."""

    topic: str
    group: str
    id: str
    queue_offset: int
    log_offset: int

    @classmethod
    def checked_by(cls, check: Frame) -> "Half":
        (record,) = check.records
        offsets = check.int("tranStateTableOffset"), check.int("commitLogOffset")
        return cls(record.topic, record.properties["PGROUP"], check["msgId"], *offsets)

    def verdict(self, client: Client, decision: int, **overrides: object) -> Frame:
        fields = {
            "producerGroup": self.group,
            "topic": self.topic,
            "tranStateTableOffset": self.queue_offset,
            "commitLogOffset": self.log_offset,
            "commitOrRollback": decision,
            "fromTransactionCheck": False,
            "msgId": self.id,
            "transactionId": self.id,
        }
        return client.request(Req.END_TRANSACTION, fields | overrides)

    def end(self, client: Client, decision: int, **overrides: object) -> Frame:
        return client.exchange(self.verdict(client, decision, **overrides))


def send_halves(
    client: Client,
    topic: str,
    group: str,
    texts: list[str],
    properties: Mapping[str, object] | None = None,
) -> list[Half]:
    ids = [unique("ID") for _ in texts]
    common = {"TRAN_MSG": "true", "PGROUP": group, **(properties or {})}
    requests = [
        client.send_request(topic, text, 0, common | {"UNIQ_KEY": id_}, sysFlag=4)
        for text, id_ in zip(texts, ids, strict=True)
    ]
    return [
        Half(topic, group, id_, answer.ok().int("queueOffset"), log_offset(answer))
        for id_, answer in zip(ids, client.pipeline(requests), strict=True)
    ]


def send_half(client: Client, topic: str, group: str, text: str, **properties: object) -> Half:
    return send_halves(client, topic, group, [text], properties)[0]


def _lock_body(client_id: str, group: str, topic: str, queues: list[int]) -> dict[str, object]:
    mq_set = [{"brokerName": "broker-a", "queueId": queue, "topic": topic} for queue in queues]
    return {"clientId": client_id, "consumerGroup": group, "mqSet": mq_set}


def lock(client: Client, client_id: str, group: str, topic: str, queues: list[int]) -> list[int]:
    """The queues that were granted."""
    answer = client.call(Req.LOCK_BATCH_MQ, body=_lock_body(client_id, group, topic, queues))
    return sorted(queue["queueId"] for queue in answer.ok().json()["lockOKMQSet"])


def unlock(client: Client, client_id: str, group: str, topic: str, queues: list[int]) -> None:
    client.call(Req.UNLOCK_BATCH_MQ, body=_lock_body(client_id, group, topic, queues)).ok()


def query(client: Client, topic: str, key: str, **overrides: object) -> Frame:
    fields = {"topic": topic, "key": key, "maxNum": 64}
    times = {"beginTimestamp": 0, "endTimestamp": 2**63 - 1}
    return client.call(Req.QUERY_MESSAGE, fields | times | overrides)


def reset(client: Client, group: str, topic: str, time_ms: int, **overrides: object) -> Frame:
    fields = {"group": group, "topic": topic, "timestamp": time_ms, "isForce": True}
    return client.call(Req.INVOKE_BROKER_TO_RESET_OFFSET, fields | overrides)
