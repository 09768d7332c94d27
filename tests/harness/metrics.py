"""Reading a daemon's /metrics and /healthz."""

import http.client
import re

from harness.waiting import DEADLINE_S

SERIES = re.compile(r"^(\w+)(?:\{(.*)\})? (\S+)$", re.MULTILINE)
LABEL = re.compile(r'(\w+)="((?:[^"\\]|\\.)*)"')


def http_get(port: int, path: str) -> tuple[int, str]:
    """The status and the body, from loopback and through no proxy."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=DEADLINE_S)
    try:
        connection.request("GET", path)
        answer = connection.getresponse()
        return answer.status, answer.read().decode()
    finally:
        connection.close()


class Scrape:
    def __init__(self, port: int):
        status, self.text = http_get(port, "/metrics")
        assert status == 200, self.text

    def value(self, name: str, **labels: str) -> float | None:
        """The sum of the series that have these labels, or None if there is none."""
        values = [
            float(value)
            for found, text, value in SERIES.findall(self.text)
            if found == name and labels.items() <= dict(LABEL.findall(text)).items()
        ]
        return sum(values) if values else None
