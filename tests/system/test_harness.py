"""The harness notices what it promises to notice. Otherwise every test could pass in vain."""

import pytest

from harness import Frame, Queue, Servers, parse_json, run, tag_hash
from harness.wire import decode_frame

REPORTS = [
    "==7==ERROR: AddressSanitizer: heap-use-after-free",
    "==7==ERROR: LeakSanitizer: detected memory leaks",
    "WARNING: ThreadSanitizer: data race (pid=7)",
    "a.c:1:2: runtime error: signed integer overflow",
]


def close_fake_daemon(folder, on_sigterm):
    servers = Servers(folder, java=False)
    daemon = servers.namesrv(start=False)
    script = f"trap '{on_sigterm}' TERM; echo boot success; while :; do read -t 0.05; done"
    daemon.wrapper = ["bash", "-c", script]
    daemon.start()
    servers.close()


def test_a_clean_stop_passes(tmp_path):
    close_fake_daemon(tmp_path, "echo farewell; exit 0")
    assert "farewell" in (tmp_path / "namesrv-a/namesrv-a.1.out").read_text()


def test_an_unclean_stop_fails(tmp_path):
    with pytest.raises(AssertionError, match="exited with 3"):
        close_fake_daemon(tmp_path, "exit 3")


@pytest.mark.parametrize("report", REPORTS)
def test_a_sanitizer_report_fails_whatever_the_status(tmp_path, report):
    with pytest.raises(AssertionError, match="sanitizer report"):
        close_fake_daemon(tmp_path, f'echo "{report}" >&2; exit 0')
    with pytest.raises(AssertionError, match="sanitizer report"):
        run(["sh", "-c", 'echo "$0" >&2', report])


@pytest.mark.parametrize("binary", [False, True])
def test_a_frame_survives_its_codec(binary):
    frame = Frame(310, {"b": "订单", "i": "a\x01b\x02"}, b"\0body", "why", 7, 2, "GO", 317, binary)
    assert decode_frame(frame.encode()[4:]) == frame


def test_rocketmqs_json_and_hash():
    text = '{"a":{0:"x:1"},"b":{{"brokerName":"n","queueId":1,"topic":"t"}:[2,null]}}'
    assert parse_json(text) == {"a": {"0": "x:1"}, "b": {Queue("t", "n", 1): [2, None]}}
    with pytest.raises(ValueError, match="not JSON"):
        parse_json('{0:"x" 1:"y"}')
    assert tag_hash("TagA") == 2598919
