"""The everyday requests, as Java 5.5.0 sends them.

Keyword arguments in camelCase replace header fields by their RocketMQ names; None drops one.
"""

import time
from collections.abc import Iterable, Mapping
from typing import Any

from harness.codes import PullFlag, Req, Resp
from harness.records import Record, encode_batch, encode_properties, tag_hash
from harness.waiting import wait_until
from harness.wire import Connection, Frame

# Requests 310, 320 and 325 spell these as the letters from "a" on.
SEND_FIELDS = (
    "producerGroup topic defaultTopic defaultTopicQueueNums queueId sysFlag bornTimestamp flag "
    "properties reconsumeTimes unitMode maxReconsumeTimes batch bname"
).split()
SEND_LETTERS = dict(zip(SEND_FIELDS, "abcdefghijklmn", strict=True))


def subscription(topic: str, expression: str = "*", **members: Any) -> dict[str, Any]:
    """One entry of a heartbeat's subscriptionDataSet."""
    is_tags = expression != "*" and members.get("expressionType", "TAG") == "TAG"
    tags = [tag.strip() for tag in expression.split("||")] if is_tags else []
    return {
        "classFilterMode": False,
        "codeSet": [tag_hash(tag) for tag in tags],
        "expressionType": "TAG",
        "subString": expression,
        "subVersion": 1,
        "tagsSet": tags,
        "topic": topic,
    } | members


def consumer_data(group: str, *subscriptions: dict[str, Any], **members: Any) -> dict[str, Any]:
    """One entry of a heartbeat's consumerDataSet."""
    return {
        "consumeFromWhere": "CONSUME_FROM_FIRST_OFFSET",
        "consumeType": "CONSUME_PASSIVELY",
        "groupName": group,
        "messageModel": "CLUSTERING",
        "subscriptionDataSet": list(subscriptions),
        "unitMode": False,
    } | members


class Client(Connection):
    """Methods that return a Frame leave its code to the caller; the others assert success."""

    def send_request(
        self,
        topic: str,
        body: bytes | str,
        queue: int = 0,
        properties: Mapping[str, object] | str = "",
        code: int = Req.SEND_MESSAGE_V2,
        **overrides: object,
    ) -> Frame:
        text = properties if isinstance(properties, str) else encode_properties(properties)
        fields = {
            "producerGroup": "test_producers",
            "topic": topic,
            "defaultTopic": "TBW102",
            "defaultTopicQueueNums": 4,
            "queueId": queue,
            "sysFlag": 0,
            "bornTimestamp": time.time_ns() // 1_000_000,
            "flag": 0,
            "properties": text,
            "reconsumeTimes": 0,
            "unitMode": False,
            "batch": code == Req.SEND_BATCH_MESSAGE,
        } | overrides
        if code not in (Req.SEND_MESSAGE, Req.SEND_REPLY_MESSAGE):
            fields = {SEND_LETTERS.get(name, name): value for name, value in fields.items()}
        return self.request(code, fields, body)

    def send(self, *args: Any, **kwargs: Any) -> Frame:
        """Takes the arguments of `send_request`."""
        return self.exchange(self.send_request(*args, **kwargs))

    def send_all(self, topic: str, bodies: Iterable[bytes | str], **kwargs: Any) -> list[Frame]:
        """Pipelines one send for each body, and asserts that all succeed."""
        requests = [self.send_request(topic, body, **kwargs) for body in bodies]
        return [answer.ok() for answer in self.pipeline(requests)]

    def fill(
        self, topic: str, bodies: Iterable[bytes | str], queue: int = 0, **kwargs: Any
    ) -> None:
        """Sends in order, and waits until pulls can see it all, which with Java takes a moment."""
        end = 0
        for body in bodies:
            end = self.send(topic, body, queue, **kwargs).ok().int("queueOffset") + 1
        wait_until(lambda: self.max_offset(topic, queue) >= end, "the messages to be dispatched")

    def send_batch(self, topic: str, entries: Iterable[Any], **kwargs: Any) -> Frame:
        """An entry is a body, or a body and its properties."""
        return self.send(topic, encode_batch(entries), code=Req.SEND_BATCH_MESSAGE, **kwargs)

    def pull_request(
        self,
        topic: str,
        queue: int = 0,
        offset: int = 0,
        group: str = "test_consumers",
        expression: str | None = "*",
        hold_ms: int = 0,
        commit: int | None = None,
        code: int = Req.PULL_MESSAGE,
        **overrides: object,
    ) -> Frame:
        """With `expression=None` the filter is that of the group's heartbeats."""
        flags = (
            PullFlag.COMMIT * (commit is not None)
            | PullFlag.HOLD * (hold_ms > 0)
            | PullFlag.SUBSCRIPTION * (expression is not None)
        )
        fields = {
            "consumerGroup": group,
            "topic": topic,
            "queueId": queue,
            "queueOffset": offset,
            "maxMsgNums": 32,
            "sysFlag": int(flags),
            "commitOffset": commit or 0,
            "suspendTimeoutMillis": hold_ms,
            "subscription": expression,
            "subVersion": 0,
            "expressionType": "TAG",
        }
        return self.request(code, fields | overrides)

    def pull(self, *args: Any, **kwargs: Any) -> Frame:
        """Takes the arguments of `pull_request`. The answer has `.records`."""
        return self.exchange(self.pull_request(*args, **kwargs))

    def read_queue(
        self, topic: str, queue: int = 0, count: int = 0, offset: int = 0, **kwargs: Any
    ) -> list[Record]:
        """All records from `offset` on, once there are at least `count`."""
        records: list[Record] = []

        def has_enough() -> bool:
            nonlocal offset
            while True:
                answer = self.pull(topic, queue, offset, **kwargs)
                if answer.code not in (Resp.SUCCESS, Resp.PULL_RETRY_IMMEDIATELY):
                    break
                records.extend(answer.records)
                offset = answer.int("nextBeginOffset")
            assert len(records) >= count, f"{len(records)} records, then {answer}"
            assert answer.code == Resp.PULL_NOT_FOUND, answer
            return True

        wait_until(has_enough, f"{count} records in queue {queue} of {topic}")
        return records

    def create_topic(
        self, topic: str, queues: int = 4, perm: int = 6, **overrides: object
    ) -> Frame:
        fields = {
            "topic": topic,
            "defaultTopic": "TBW102",
            "readQueueNums": queues,
            "writeQueueNums": queues,
            "perm": perm,
            "topicFilterType": "SINGLE_TAG",
            "topicSysFlag": 0,
            "order": False,
        }
        return self.call(Req.UPDATE_AND_CREATE_TOPIC, fields | overrides)

    def create_group(self, group: str, **members: object) -> Frame:
        body = {"groupName": group} | members
        return self.call(Req.UPDATE_AND_CREATE_SUBSCRIPTIONGROUP, body=body)

    def heartbeat(
        self,
        client_id: str,
        *consumers: dict[str, Any],
        producers: Iterable[str] = (),
        **members: object,
    ) -> Frame:
        """Each of `consumers` comes from `consumer_data`."""
        body = {
            "clientID": client_id,
            "consumerDataSet": consumers,
            "producerDataSet": [{"groupName": group} for group in producers],
        }
        return self.call(Req.HEART_BEAT, body=body | members)

    def join(self, client_id: str, group: str, topic: str, expression: str = "*") -> None:
        self.heartbeat(client_id, consumer_data(group, subscription(topic, expression))).ok()

    def members(self, group: str) -> list[str]:
        answer = self.call(Req.GET_CONSUMER_LIST_BY_GROUP, {"consumerGroup": group})
        if answer.code == Resp.SYSTEM_ERROR:
            return []
        return sorted(answer.ok().json()["consumerIdList"])

    def commit(self, group: str, topic: str, queue: int, offset: int) -> Frame:
        fields = {"consumerGroup": group, "topic": topic, "queueId": queue, "commitOffset": offset}
        return self.call(Req.UPDATE_CONSUMER_OFFSET, fields)

    def committed(self, group: str, topic: str, queue: int = 0) -> int | None:
        """The stored offset or None; the young-queue rule is switched off."""
        fields = {"consumerGroup": group, "topic": topic, "queueId": queue}
        answer = self.call(Req.QUERY_CONSUMER_OFFSET, fields | {"setZeroIfNotFound": False})
        return None if answer.code == Resp.QUERY_NOT_FOUND else answer.ok().int("offset")

    def max_offset(self, topic: str, queue: int = 0) -> int:
        return self.call(Req.GET_MAX_OFFSET, {"topic": topic, "queueId": queue}).ok().int("offset")

    def min_offset(self, topic: str, queue: int = 0) -> int:
        return self.call(Req.GET_MIN_OFFSET, {"topic": topic, "queueId": queue}).ok().int("offset")

    def route(self, topic: str) -> Any:
        """A name server's route for the topic, or None."""
        answer = self.call(Req.GET_ROUTEINFO_BY_TOPIC, {"topic": topic})
        return None if answer.code == Resp.TOPIC_NOT_EXIST else answer.ok().json()

    def cluster_info(self) -> Any:
        return self.call(Req.GET_BROKER_CLUSTER_INFO).ok().json()
