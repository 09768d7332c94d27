"""Random SQL92 conditions get the same verdicts from the broker as from RocketMQ's evaluator."""

import random

from harness import Req, Resp, encode_properties, subscription

NAMES = ["a", "b", "c_1", "$d"]
VALUES = [
    *"0 1 -1 +5 5 007 12 2147483647 2147483648 -2147483648 9223372036854775808".split(),
    *"1.0 2.5 -2.5 -0.0 .5 5. 1e1 2.5f 1D 0x10 0x1p2 NaN Infinity -Infinity inf 1e . -".split(),
    *"true TRUE false x xy yx it's 订单".split(),
    " 5",
]
NUMBERS = "0 1 5 12 5L 2147483647 2147483648 1.0 2.5 .5 5. 1e1 25E-1 1e999".split()


class Writer:
    """Follows the grammar but not the types, so that some conditions must be refused."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice

    def string(self):
        return "'" + self.pick([*VALUES, ""]).replace("'", "''") + "'"

    def number(self):
        return self.pick(["", "", "", "-", "+", "- -"]) + self.pick(NUMBERS)

    def operand(self, usual, depth):
        if self.random.random() < 0.85:
            return usual
        name = self.pick(NAMES)
        unusual = [name, f"-{name}", f"NOT {name}", self.number(), self.string()]
        return self.pick([*unusual, "true", "FALSE", "null", f"({self.condition(depth - 1)})"])

    def test(self, subject, depth):
        def number():
            return self.operand(self.number(), depth)

        maybe_not = self.pick(["", "NOT "])
        form = self.pick(
            [
                lambda: f"{self.pick(['<', '<=', '>', '>=', '=', '<>'])} {number()}",
                lambda: f"{self.pick(['<', '>=', '=', '<>'])} {self.pick(NAMES)}",
                lambda: f"{self.pick(['=', '<>'])} {self.pick([self.string(), 'true', 'false'])}",
                lambda: f"is {maybe_not}null",
                lambda: f"{maybe_not}BETWEEN {number()} AND {number()}",
                lambda: f"{maybe_not}In ({self.string()},{self.string()}, {self.string()})",
                lambda: (
                    maybe_not + self.pick(["contains", "STARTSWITH", "endsWith"]) + self.string()
                ),
            ]
        )
        return f"{subject} {form()}"

    def condition(self, depth):
        roll = self.random.random()
        if depth > 0 and roll < 0.4:
            joint = self.pick([" AND ", " or ", " /* * */ OR "])
            return self.condition(depth - 1) + joint + self.condition(depth - 1)
        if depth > 0 and roll < 0.6:
            return f"{self.pick(['NOT ', 'not', ''])}({self.condition(depth - 1)})"
        subject = self.operand(self.pick(NAMES), depth)
        if roll > 0.97:
            return subject
        text = self.test(subject, depth)
        # After IS NULL, anything but = and <> would be left over, which only we refuse.
        return f"{text} = {self.operand('true', depth)}" if roll > 0.92 else text

    def properties(self):
        chosen = {name: self.pick(VALUES) for name in NAMES if self.random.random() < 0.75}
        return encode_properties({"TAGS": "A"} | chosen)


def test_verdicts_equal_those_of_javas_evaluator(servers, programs):
    writer = Writer(seed=92)
    messages = [writer.properties() for _ in range(48)]
    conditions = [writer.condition(depth=2) for _ in range(1500)]
    question = "\n".join([*messages, "", *conditions])
    expected = programs.java("SqlOracle.java").run(stdin=question).stdout.split()
    assert 100 < expected.count("refused") < 750
    assert len(set(expected)) > 300

    cluster = servers.cluster(enablePropertyFilter=True)
    topic, client = cluster.create_topic(), cluster.broker.connect()
    for properties in messages:
        client.send(topic, "body", properties=properties).ok()

    def verdicts(condition):
        data = subscription(topic, condition, expressionType="SQL92")
        body = {"clientId": "checker", "group": "checkers", "subscriptionData": data}
        if client.call(Req.CHECK_CLIENT_CONFIG, body=body).code == Resp.SUBSCRIPTION_PARSE_FAILED:
            return "refused"
        records = client.read_queue(topic, expression=condition, expressionType="SQL92")
        matched = {record.queue_offset for record in records}
        return "".join("01"[offset in matched] for offset in range(len(messages)))

    for condition, javas in zip(conditions, expected, strict=True):
        assert verdicts(condition) == javas, condition
