"""Runs rmq-admin against a cluster, and plays consumers that answer a broker's relayed requests."""

import json
import threading
from typing import Any, Self

from harness.client import Client, consumer_data, subscription
from harness.process import Process
from harness.programs import Programs
from harness.servers import Cluster
from harness.waiting import unique

RUNNING_INFO, CONSUME_DIRECTLY = 307, 309


class Admin:
    """Each method takes a command line. A text with blanks in first place is split into words."""

    def __init__(self, programs: Programs, cluster: Cluster):
        self.program = programs.built("rmq-admin")
        self.program.env |= {"NAMESRV_ADDR": cluster.address, "TZ": "UTC"}
        self.folder = programs.folder
        self.cluster = cluster
        self.broker = cluster.broker.address
        self.broker_name = str(cluster.broker.settings["brokerName"])

    def text(self, line: str, *words: object, **options: Any) -> str:
        return self.program.run(*line.split(), *words, **options).stdout

    def json(self, line: str, *words: object, **options: Any) -> Any:
        return json.loads(self.text(line, *words, "--json", **options))

    def stream(self, line: str, *words: object, **options: Any) -> list[Any]:
        output = self.text(line, *words, "--json", **options)
        return [json.loads(row) for row in output.splitlines()]

    def table(self, line: str, *words: object) -> list[list[str]]:
        return [row.split() for row in self.text(line, *words).splitlines()]

    def error(self, line: str, *words: object, status: int = 1, **options: Any) -> str:
        return self.program.run(*line.split(), *words, status=status, **options).stderr

    def start(self, line: str, *words: object) -> Process:
        return self.program.start(*line.split(), *words)

    def findings(self, about: str, line: str = "doctor") -> list[tuple[str, str, str]]:
        """The check, severity and text of what doctor says about one name."""
        return [
            (result["check"], finding["severity"], finding["finding"])
            for result in self.json(line, status=None)
            for finding in result["findings"]
            if about in finding["finding"]
        ]


class Member:
    """A push consumer that consumes nothing, but reports that it holds `queues`."""

    def __init__(
        self,
        admin: Admin,
        group: str,
        topic: str,
        tags: str = "*",
        queues: tuple[int, ...] = (0, 1, 2, 3),
        client_id: str = "",
    ):
        self.id = client_id or unique("member")
        self.consumed: list[bytes] = []
        subscribed = subscription(topic, tags)
        held = ",".join(
            json.dumps({"brokerName": admin.broker_name, "queueId": queue, "topic": topic})
            + ':{"cachedMsgCount":2,"commitOffset":1,"droped":false}'
            for queue in queues
        )
        self._report = (
            f'{{"mqTable":{{{held}}},"properties":{{"consumeTimeout":"15"}},'
            f'"statusTable":{{"{topic}":{{"consumeOKTPS":2.5}}}},'
            f'"subscriptionSet":[{json.dumps(subscribed)}]}}'
        )
        self._client = Client(admin.broker)
        self._client.heartbeat(self.id, consumer_data(group, subscribed)).ok()
        self._stopping = False
        self._thread = threading.Thread(target=self._serve)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping = True
        self._thread.join()
        self._client.close()

    def _serve(self) -> None:
        while not self._stopping:
            try:
                request = self._client.next_request(timeout=0.1)
            except TimeoutError:
                continue
            if request.code == RUNNING_INFO:
                self._client.reply(request, body=self._report)
            elif request.code == CONSUME_DIRECTLY:
                self.consumed += [record.body for record in request.records]
                self._client.reply(request, body={"consumeResult": "CR_SUCCESS"})
