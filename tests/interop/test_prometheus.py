"""A real Prometheus scrapes both daemons, and runs the shipped rules and dashboard queries."""

import json
import re
import subprocess
from urllib.parse import urlencode

import pytest

from harness import DEADLINE_S, ROOT, Process, free_port, wait_until
from harness.metrics import Scrape, http_get

RULES = ROOT / "conf/monitoring/alerts.yml"
DASHBOARD = ROOT / "conf/monitoring/grafana-dashboard.json"

pytestmark = pytest.mark.differs("the rules and the dashboard also use our own metrics")


@pytest.fixture(scope="module")
def ports(module_servers):
    """The metrics ports of a name server and of a broker that has seen some of everything."""
    ports = free_port(), free_port()
    namesrv = module_servers.namesrv(metricsExporterType="PROM", metricsPromExporterPort=ports[0])
    broker = module_servers.broker(
        namesrv, metricsExporterType="PROM", metricsPromExporterPort=ports[1]
    )
    client = broker.connect()
    client.send_all("Orders", [b"a", b"b", b"c"])
    client.join("c1", "billing", "Orders")
    first = client.read_queue("Orders", count=3, group="billing")[0]
    client.commit("billing", "Orders", 0, 1).ok()
    client.call(36, {"group": "billing", "offset": first.log_offset, "delayLevel": -1}).ok()
    client.send("no spaces", b"refused")
    return ports


@pytest.fixture(scope="module")
def query(ports, tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("prometheus"), free_port()
    settings = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(RULES)],
        "scrape_configs": [
            {"job_name": "rmq", "static_configs": [{"targets": [f"127.0.0.1:{p}" for p in ports]}]}
        ],
    }
    (folder / "prometheus.yml").write_text(json.dumps(settings))
    flags = {
        "config.file": folder / "prometheus.yml",
        "storage.tsdb.path": folder / "data",
        "web.listen-address": f"127.0.0.1:{port}",
    }
    server = Process(
        "prometheus", ["prometheus", *(f"--{k}={v}" for k, v in flags.items())], folder
    )

    def ask(expression):
        status, text = http_get(port, "/api/v1/query?" + urlencode({"query": expression}))
        assert status == 200, text
        return json.loads(text)["data"]["result"]

    try:
        server.wait_for("ready to receive web requests")
        wait_until(
            lambda: ask("count(count_over_time(process_open_fds[1m]) > 1) == 2"), "two scrapes", 90
        )
        yield ask
    finally:
        server.kill()


def promtool(*args, text=""):
    return subprocess.run(
        ["promtool", *args],
        input=text,
        capture_output=True,
        text=True,
        timeout=DEADLINE_S,
        check=False,
    )


def test_promtool_accepts_the_metrics_and_the_rules(ports):
    for port in ports:
        remarks = promtool("check", "metrics", text=Scrape(port).text).stderr.splitlines()
        # RocketMQ's names count in milliseconds.
        assert [line for line in remarks if 'instead of "milliseconds"' not in line] == []
    checked = promtool("check", "rules", RULES)
    assert checked.returncode == 0, checked.stderr


def test_every_dashboard_query_returns_data(query):
    targets = [
        target
        for panel in json.loads(DASHBOARD.read_text())["panels"]
        for target in panel["targets"]
    ]
    assert len(targets) > 10
    for target in targets:
        expression = re.sub(r"\$(cluster|broker)", ".+", target["expr"]).replace(
            "$__rate_interval", "1m"
        )
        assert query(expression), expression


def test_the_rules_use_metrics_that_exist_and_a_dead_letter_alerts(query):
    for name in set(re.findall(r"\b(?:rocketmq|process)_\w+", RULES.read_text())):
        assert query(name), name
    wait_until(
        lambda: query('ALERTS{alertname="RmqDeadLetters",consumer_group="billing"}'), "the alert"
    )
    assert not query('ALERTS{severity="critical"}')
