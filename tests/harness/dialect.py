"""Reads RocketMQ's JSON, whose keys may be bare integers or whole objects."""

import json
import re
from typing import Any, NamedTuple

_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|[{}\[\]:,]|[^\s{}\[\]:,"]+')


class Queue(NamedTuple):
    """A message queue, as it appears for a key in offset tables."""

    topic: str
    broker: str
    id: int


def parse_json(text: bytes | str) -> Any:
    """Like json.loads. A bare key becomes a string, and an object key a Queue."""
    if isinstance(text, bytes):
        text = text.decode()
    try:
        return json.loads(text)
    except json.JSONDecodeError:
        tokens = _TOKEN.findall(text)[::-1]
    try:
        value = _take_value(tokens)
    except (IndexError, ValueError) as error:
        raise ValueError(f"not JSON in any dialect: {text[:200]!r}") from error
    if tokens:
        raise ValueError(f"text follows the JSON value: {text[:200]!r}")
    return value


def _take_value(tokens: list[str]) -> Any:
    token = tokens.pop()
    if token == "[":
        items: list[Any] = []
        while _has_more(tokens, "]", first=not items):
            items.append(_take_value(tokens))
        return items
    if token == "{":
        members: dict[Any, Any] = {}
        while _has_more(tokens, "}", first=not members):
            key = _take_value(tokens)
            _expect(tokens, ":")
            if isinstance(key, dict):
                key = Queue(key["topic"], key["brokerName"], key["queueId"])
            else:
                key = str(key)
            members[key] = _take_value(tokens)
        return members
    return json.loads(token)


def _has_more(tokens: list[str], closer: str, first: bool) -> bool:
    if tokens[-1] == closer:
        tokens.pop()
        return False
    if not first:
        _expect(tokens, ",")
    return True


def _expect(tokens: list[str], wanted: str) -> None:
    if (token := tokens.pop()) != wanted:
        raise ValueError(f"found {token} in place of {wanted}")
