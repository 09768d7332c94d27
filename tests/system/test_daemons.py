"""What both daemons share: flags, settings, systemd's protocol and the metrics port."""

import os
import socket
import subprocess
from pathlib import Path

import pytest

from harness import DEADLINE_S, ROOT, Resp, binary, free_port, wait_until
from harness.metrics import Scrape, http_get

pytestmark = pytest.mark.differs("these are our own flags and messages")

SET_CONFIG, GET_CONFIG = 318, 319


def call(name, *args, **env):
    return subprocess.run(
        [binary(name), *map(str, args)],
        env={key: value for key, value in os.environ.items() if key != "NAMESRV_ADDR"} | env,
        capture_output=True,
        text=True,
        timeout=DEADLINE_S,
        check=False,
    )


def printed(name, *args, **env):
    result = call(name, "-p", *args, **env)
    assert result.returncode == 0, result.stderr
    return dict(line.split("=", 1) for line in result.stdout.splitlines())


@pytest.fixture(params=["rmq-namesrv", "rmq-broker"])
def daemon(request):
    return request.param


def test_help_version_and_bad_flags(daemon):
    assert "--check-config" in call(daemon, "--help").stdout
    assert call(daemon, "--version").stdout.startswith(f"{daemon} ")
    for args, cause in [
        (["--colour"], "unknown option --colour"),
        (["-c"], "-c needs a value"),
        (["my.conf"], "a settings file follows -c"),
    ]:
        result = call(daemon, *args)
        assert (result.returncode, cause in result.stderr) == (2, True), result


def test_only_a_settings_file_opens_the_daemon_to_the_network(daemon, tmp_path):
    file = tmp_path / "empty.conf"
    file.touch()
    assert printed(daemon)["bindAddress"] == "127.0.0.1"
    assert printed(daemon, "-c", file)["bindAddress"] == "0.0.0.0"
    assert printed(daemon, "-c", file, "--set", "bindAddress=::1")["bindAddress"] == "::1"


def test_check_config_names_what_is_wrong(daemon, tmp_path):
    file = tmp_path / "my.conf"
    assert f"{file} does not exist" in call(daemon, "-c", file, "--check-config").stderr
    file.write_text("listenport=1\nuseEpollNativeSelector=true\nserverWorkerThreads=8\n")
    result = call(daemon, "-c", file, "--check-config")
    assert result.returncode == 0
    assert f'{file}:1: unknown setting "listenport"; did you mean "listenPort"?' in result.stderr
    assert "no effect here: useEpollNativeSelector\n" in result.stderr
    file.write_text("\nlistenPort=99999\n")
    result = call(daemon, "-c", file, "--check-config")
    assert (result.returncode, f"{file}:2: listenPort=99999: " in result.stderr) == (1, True)


@pytest.mark.parametrize(
    ("line", "status", "complaint"),
    [
        ("tls.server.keyPassword=hush # ours", 0, "keyPassword includes the # and what follows"),
        ('tls.server.keyPassword="hush"', 0, "keyPassword includes its quotes"),
        ("tls.server.mod=enforcing", 0, 'did you mean "tls.server.mode"'),
        ("tls.server.mode=enforcing # hard", 1, "a comment needs a line of its own"),
    ],
)
def test_slips_are_named_in_the_main_file_and_in_the_tls_file(tmp_path, line, status, complaint):
    file = tmp_path / "my.conf"
    file.write_text(f"\n{line}\n")
    for source in (["-c", file], ["--set", f"tls.config.file={file}"]):
        result = call("rmq-namesrv", *source, "--check-config")
        assert (result.returncode, f"{file}:2: " in result.stderr) == (status, True)
        assert complaint in result.stderr and "hush" not in result.stderr


def test_the_tls_file_sets_nothing_else(tmp_path):
    file = tmp_path / "tls.properties"
    file.write_text("tls.config.file=other\nbindAddress=0.0.0.0\ntls.server.mode=enforcing\n")
    values = printed("rmq-namesrv", "--set", f"tls.config.file={file}")
    assert (values["bindAddress"], values["tls.server.mode"]) == ("127.0.0.1", "enforcing")


def test_check_config_refuses_an_address_that_is_none(daemon):
    for address in ("127.0.0.1 # here", "127.0.0.1:9876", "'127.0.0.1'"):
        result = call(daemon, "--set", f"bindAddress={address}", "--check-config")
        assert (result.returncode, "expected an IP address" in result.stderr) == (1, True)


def test_the_sample_settings_load_without_a_warning(daemon):
    result = call(
        daemon, "-c", ROOT / "conf" / f"{daemon.removeprefix('rmq-')}.conf", "--check-config"
    )
    assert (result.returncode, result.stderr) == (0, "")


def test_the_manual_has_the_present_settings(daemon):
    page = (ROOT / "docs/settings.md").read_text()
    assert call(daemon, "--manual").stdout in page, "run `make settings-manual`"


def test_the_flag_beats_the_file_which_beats_the_variable(tmp_path):
    file = tmp_path / "broker.conf"

    def name_servers(*args):
        return printed("rmq-broker", "-c", file, *args, NAMESRV_ADDR="127.0.0.1:1")["namesrvAddr"]

    file.write_text("namesrvAddr=\n")
    assert name_servers() == "127.0.0.1:1"
    file.write_text("namesrvAddr=127.0.0.1:2\n")
    assert name_servers() == "127.0.0.1:2"
    assert name_servers("-n", "127.0.0.1:3") == "127.0.0.1:3"


def test_a_promise_that_cannot_be_kept_stops_the_broker(servers):
    log = servers.broker(start=False).start_refused(enableDLegerCommitLog=True)
    assert "enableDLegerCommitLog=true: DLedger is not supported" in log


def test_the_journal_gets_levels_in_place_of_times(daemon, tmp_path):
    with (tmp_path / "journal").open("w+") as journal:
        status = os.fstat(journal.fileno())
        env = os.environ | {"JOURNAL_STREAM": f"{status.st_dev}:{status.st_ino}"}
        subprocess.run(
            [binary(daemon), "-c", tmp_path / "absent"], stderr=journal, env=env, check=False
        )
        journal.seek(0)
        assert journal.read().startswith("<3>cannot start: ")


def test_a_taken_port_stops_the_start(servers):
    first = servers.namesrv()
    log = servers.namesrv(start=False).start_refused(listenPort=first.port)
    assert "Address already in use" in log and str(first.port) in log


def test_systemd_hears_of_readiness_life_and_the_stop(servers):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")
        systemd.settimeout(DEADLINE_S)
        namesrv = servers.namesrv(start=False)
        name = "@" + systemd.getsockname()[1:].decode()
        namesrv.env |= {"NOTIFY_SOCKET": name, "WATCHDOG_USEC": "200000"}
        namesrv.start()
        assert systemd.recv(4096).startswith(
            f"READY=1\nSTATUS=listening on {namesrv.address}".encode()
        )
        assert systemd.recv(4096) == b"WATCHDOG=1\n"
        namesrv.stop()
        wait_until(lambda: systemd.recv(4096).startswith(b"STOPPING=1\n"), "STOPPING")


def test_a_flood_of_log_lines_is_counted(servers):
    namesrv = servers.namesrv()
    for _ in range(200):
        with namesrv.connect() as client:
            client.write(b"GET / HTTP/1.1\r\n\r\n")
            client.wait_closed()
    namesrv.stop()
    lines = [
        line.split("warning: ")[1] for line in namesrv.log.splitlines() if "closed the" in line
    ]
    assert len(lines) < 200
    assert sum(int(line.split()[0]) if "left out" in line else 1 for line in lines) == 200


def test_a_request_changes_a_live_setting_and_its_line(servers):
    namesrv = servers.namesrv(orderMessageEnable=False)
    client, before = namesrv.connect(), namesrv.settings_file.read_text()
    refusal = client.call(SET_CONFIG, body=b"orderMessageEnable=true\nkvConfigPath=/etc/passwd\n")
    assert refusal.code == Resp.NO_PERMISSION
    assert b"orderMessageEnable=false\n" in client.call(GET_CONFIG).body
    client.call(SET_CONFIG, body=b"orderMessageEnable=true\n").ok()
    assert b"orderMessageEnable=true\n" in client.call(GET_CONFIG).body
    assert namesrv.settings_file.read_text() == before.replace("Enable=false", "Enable=true")


def test_the_name_server_serves_metrics_and_health(servers):
    port = free_port()
    namesrv = servers.namesrv(
        metricsExporterType="PROM", metricsPromExporterPort=port, metricsLabel="dc:east"
    )

    assert namesrv.route("absent") is None
    name, labels = "rocketmq_rpc_latency_milliseconds_count", {"dc": "east", "result": "failure"}
    wait_until(lambda: Scrape(port).value(name, **labels) == 1, "the count")
    assert Scrape(port).value("rocketmq_namesrv_topics", node_type="namesrv") == 0
    assert http_get(port, "/")[0] == 404
    for idler in [socket.create_connection(("127.0.0.1", port)) for _ in range(100)]:
        idler.close()
    assert http_get(port, "/healthz") == (200, "ok\n")


def test_selectors_that_polled_go_back_to_sleep(servers):
    namesrv = servers.namesrv(selectorPollMicros=1000)
    client = namesrv.connect()
    for _ in range(200):
        client.call(GET_CONFIG).ok()

    def states():
        stats = Path(f"/proc/{namesrv.process.pid}/task").glob("*/stat")
        return {stat.read_text().rpartition(")")[2].split()[0] for stat in stats}

    wait_until(lambda: states() == {"S"}, "every thread to sleep")
