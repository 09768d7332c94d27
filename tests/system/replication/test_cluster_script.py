"""scripts/cluster, and with it the sample settings."""

import random
import socket

import pytest

from harness import ROOT, Client, Process

pytestmark = pytest.mark.differs("it starts our own servers")


def free_range():
    """Thirty ports, below those that harness.ports deals out."""
    for first in random.SystemRandom().sample(range(12000, 19000, 30), 100):
        try:
            for port in range(first, first + 30):
                socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            continue
        return first
    raise RuntimeError("no free ports")


@pytest.mark.parametrize("layout", ["master-slave", "failover"])
def test_it_starts_a_pair_that_replicates_and_cleans_up(tmp_path, layout):
    port = free_range()
    command = [ROOT / "scripts/cluster", layout, port]
    cluster = Process("cluster", command, tmp_path, {"TMPDIR": str(tmp_path)})
    try:
        cluster.wait_for("The cluster is ready", 120)
        with Client(f"127.0.0.1:{port + 10}") as master:
            master.send("orders", "a").ok()
        with Client(f"127.0.0.1:{port + 20}") as slave:
            assert slave.call(907).json()["haClientRuntimeInfo"]["maxOffset"] > 0
    finally:
        cluster.stop()
    assert not list(tmp_path.glob("rmq-cluster.*"))
