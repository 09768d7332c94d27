"""rmq-admin's command line, and all that is generated from its command table."""

import re
import shlex

import pytest

from harness import ROOT, binary, run

MANUAL = (ROOT / "docs/commands.md").read_text()


@pytest.fixture
def tool(programs):
    return programs.built("rmq-admin")


def test_the_manual_is_up_to_date(tool):
    generated = tool.run("manual", "markdown").stdout
    assert generated == MANUAL, "run: build/rmq-admin manual markdown > docs/commands.md"


def test_every_command_has_an_example_that_parses(tool):
    sections = re.findall(r"^### (.*)\n\n.*\n\n((?:    .*\n)+)", MANUAL, re.MULTILINE)
    assert len(sections) == MANUAL.count("\n### ") > 70
    for name, examples in sections:
        for example in examples.splitlines():
            words = shlex.split(re.split(r" (?:\||<|>|>>) ", example)[0])
            shown = tool.run(*words[1:], "--help").stdout
            assert f"Usage: rmq-admin {name} " in shown and example.strip() in shown
            letters = re.findall(r"^  -(\w), ", shown, re.MULTILINE) + ["n", "h", "D"]
            assert len(letters) == len(set(letters)), name


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("topicLsit", 'there is no command "topicLsit"; did you mean "topicList"?'),
        ("dlq", "dlq takes one of: list, resend"),
        ("setConsumeMode -m POP", "setConsumeMode is not supported: rmq has no POP consumption"),
        ("topicStatus --topik x", 'has no flag --topik; did you mean "--topic"?'),
        ("topicStatus", "topicStatus needs -t TOPIC"),
        ("topicStatus -t", "-t needs a value"),
        ("topicStatus -t a -t b", "--topic is given twice"),
        ("topicStatus -t ../etc", "a name has only letters"),
        ("updateTopic -t a -p 99", '--perm "99": expected a number from 0 to 15'),
        ("updateTopic -t a -o yes", "expected true or false"),
        ("brokerStatus -b broker-a", "expected HOST:PORT"),
        ("printMsg -t a -b 2026-02-30", "expected a time"),
        ("resetOffsetByTime -g a -t b -s 1767225600", "give milliseconds, not seconds"),
        ("createAcl -s a -r * -a Publish -d Deny", '"Publish" is not an action'),
        ("topicList", "no name server: give -n HOST:PORT, or set NAMESRV_ADDR"),
        ("topicList -Dssl=true", "-D takes a TLS setting"),
    ],
)
def test_a_wrong_command_line_says_what_is_wrong(tool, line, complaint):
    result = tool.run(*line.split(), status=2)
    assert complaint in result.stderr
    assert result.stdout == ""


def test_commands_and_flags_take_every_spelling(admin):
    topic = admin.cluster.create_topic()
    for line in (
        f"TOPICCLUSTERLIST -t{topic}",
        f"topicclusterlist --TOPIC={topic}",
        f"topicClusterList -topic {topic}",
        f"-n {admin.cluster.address} topicClusterList {topic}",
    ):
        assert admin.text(line) == "DefaultCluster\n"


def test_bash_completes_commands_flags_and_topics(admin):
    topic = admin.cluster.create_topic()
    script = admin.text("completion bash") + (
        'COMP_LINE=$1 COMP_POINT=${#1}; _rmq_admin; echo "${COMPREPLY[@]}"'
    )
    path = f"{binary('rmq-admin').parent}:/usr/bin:/bin"
    for line, expected in {
        "topicS": "topicStatus",
        "dlq ": "list resend",
        "updateTopic --wr": "--writeQueueNums",
        "updateOrderConf -m ": "delete get put",
        f"tail -n {admin.cluster.address} {topic[:-1]}": topic,
        f"brokerStatus -n {admin.cluster.address} -b 127.0.0.1:": admin.broker.split(":")[1],
        "tail -t ": "",
    }.items():
        offered = run(["bash", "-c", script, "-", f"rmq-admin {line}"], env={"PATH": path})
        assert offered.stdout.strip() == expected


def test_man_pages_hold_every_command_and_setting(tool, programs):
    page = tool.run("manual", "man").stdout
    assert page.startswith(".TH RMQ-ADMIN 1 ")
    assert page.count("\n.SS ") == MANUAL.count("\n### ")
    assert "\\fB\\-o, \\-\\-order true|false\\fR" in page
    daemon = programs.built("rmq-namesrv")
    source = daemon.run("--help").stdout + daemon.run("--manual").stdout
    page = tool.run("manual", "daemon", stdin=source).stdout
    assert page.startswith(".TH RMQ-NAMESRV 8 ")
    assert page.count("\n.TP\n") == source.count("\n| `") > 5
