"""Runs the scenarios of the C programs in tests/library/."""

import re

import pytest

from harness import ROOT


def scenarios(*programs):
    for program in programs:
        source = (ROOT / f"tests/library/{program}_test.c").read_text()
        for name in re.findall(r"SCENARIO\((\w+)\)", source):
            yield pytest.param(program, name, id=f"{program}-{name}")


@pytest.fixture(scope="module")
def full_cluster(module_servers):
    return module_servers.cluster(
        enablePropertyFilter=True,
        recallMessageEnable=True,
        transactionTimeOut=500,
        transactionCheckInterval=500,
    )


@pytest.mark.parametrize(("program", "scenario"), scenarios("producer", "pull", "push", "memory"))
def test_scenario(full_cluster, programs, group, program, scenario):
    topic = full_cluster.create_topic()
    settings = [f"namesrvAddr={full_cluster.address}", f"group={group}"]
    programs.built(f"tests/library/{program}_test").run(scenario, topic, *settings)
