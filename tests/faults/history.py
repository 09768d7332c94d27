"""What the clients of tests/interop/java/FaultLoad.java saw, held against what a replica has."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from harness import Record


class Place(NamedTuple):
    queue: int
    offset: int


@dataclass
class History:
    """A message's body is its kind and its number, such as "timer-17"."""

    acknowledged: dict[str, Place] = field(default_factory=dict)
    refused: set[str] = field(default_factory=set)
    unknown: set[str] = field(default_factory=set)
    received: set[tuple[str, Place]] = field(default_factory=set)
    spans: list[tuple[float, float]] = field(default_factory=list)  # Of acknowledged sends.

    def take(self, lines: list[str]) -> None:
        for outcome, body, *numbers in (line.split("\t") for line in lines if "\t" in line):
            values = [int(number) for number in numbers]
            if outcome == "acknowledged":
                self.acknowledged[body] = Place(*values[:2])
                self.spans.append((values[2] / 1e9, values[3] / 1e9))
            elif outcome == "received":
                self.received.add((body, Place(*values)))
            else:
                {"refused": self.refused, "unknown": self.unknown}[outcome].add(body)

    def first_success_after(self, moment: float) -> float | None:
        """When a send that began after `moment` was first acknowledged."""
        return min((end for begin, end in self.spans if begin > moment), default=None)

    def due(self) -> set[str]:
        """What a consumer must get."""
        return {body for body in self.acknowledged if not body.startswith("rollback")}

    def unreceived(self) -> set[str]:
        return self.due() - {body for body, _ in self.received}

    def violations(self, queues: list[list[Record]]) -> list[str]:
        stored = {
            Place(record.queue_id, record.queue_offset): record.body.decode()
            for queue in queues
            for record in queue
        }
        counts = Counter(stored.values())
        plain = {body: at for body, at in self.acknowledged.items() if body.startswith("plain")}
        findings = {
            "acknowledged, but lost": self.due() - set(counts),
            "not at the offset that was acknowledged": {
                body for body, place in plain.items() if counts[body] and stored.get(place) != body
            },
            # A timer or a transaction may be delivered again by the next master.
            "stored twice": {
                b for b, count in counts.items() if count > 1 and b.startswith("plain")
            },
            "refused, but stored": self.refused & set(counts),
            "rolled back, but delivered": {body for body in counts if body.startswith("rollback")},
            "consumed, and then replaced": {
                body for body, place in self.received if stored.get(place) != body
            },
            "queues with a gap": {
                str(queue[0].queue_id)
                for queue in queues
                if [record.queue_offset for record in queue] != list(range(len(queue)))
            },
        }
        return [
            f"{len(found)} {what}: {', '.join(sorted(found)[:5])}"
            for what, found in findings.items()
            if found
        ]
