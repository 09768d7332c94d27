"""Short runs of scripts/faults."""

import pytest

from harness import ROOT, run

pytestmark = pytest.mark.differs("Java has no failover through etcd")

NOT_ALLOWED = 77


def try_faults(tmp_path, *faults, options=()):
    words = [word for fault in faults for word in ("--only", fault)]
    command = [ROOT / "scripts/faults", "--count", len(faults), *words, *options]
    result = run(command, status=None, env={"TMPDIR": str(tmp_path)}, timeout=900)
    if result.returncode == NOT_ALLOWED:
        pytest.skip(result.stderr.strip())
    return result


def test_failovers_lose_nothing(tmp_path):
    faults = ("kill master", "pause etcd", "isolate master", "kill namesrv", "pause master")
    result = try_faults(tmp_path, *faults)
    assert result.returncode == 0, result.stdout + result.stderr


def test_a_broker_that_acknowledges_early_is_caught(tmp_path):
    result = try_faults(tmp_path, "isolate master", options=["--hasty"])
    assert "acknowledged, but lost" in result.stderr, result.stdout + result.stderr
