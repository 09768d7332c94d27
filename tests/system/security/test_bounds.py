"""What a peer can cost a broker."""

import resource
import socket
import struct
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from harness import BUILD, Client, wait_until
from harness.security import TlsClient, tls_context

pytestmark = pytest.mark.differs("Java has none of these bounds")

MIB = 1 << 20
HUGE_FRAME_START = struct.pack(">II", 16 * MIB - 4, 2) + b"{}"
# A sanitizer's own memory hides the program's.
MEASURES_MEMORY = BUILD.name not in ("address", "thread")


def heap_mib(server):
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(status.split("RssAnon:")[1].split()[0]) / 1024


def descriptors(server):
    return len(list(Path(f"/proc/{server.process.pid}/fd").iterdir()))


@pytest.fixture
def broker(servers):
    started = servers.broker(servers.namesrv())
    started.connect().create_topic("T").ok()
    return started


@pytest.fixture
def crowd():
    """Closes the sockets that a test gives it, and allows thousands."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    with ExitStack() as stack:
        yield stack.enter_context
    resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


@pytest.mark.parametrize("transport", ["plain", pytest.param("tls", marks=pytest.mark.slow)])
def test_two_thousand_peers_that_announce_16_mb_cost_little(broker, crowd, transport):
    before, context = heap_mib(broker), tls_context()
    for _ in range(2000):
        peer = TlsClient(broker.address, context) if transport == "tls" else Client(broker.address)
        crowd(peer).write(HUGE_FRAME_START)
    for _ in range(4):  # One on each selector, behind all the others.
        broker.connect().send("T", b"served").ok()
    assert descriptors(broker) > 2000
    assert not MEASURES_MEMORY or heap_mib(broker) - before < 64


def test_a_client_that_pulls_and_never_reads_costs_little(broker):
    client, greedy = broker.connect(), broker.connect()
    client.fill("T", [b"x" * 200_000])
    before = heap_mib(broker)
    pulls = [greedy.pull_request("T") for _ in range(5000)]
    greedy.socket.setblocking(True)
    greedy.socket.sendall(b"".join(pull.encode() for pull in pulls[:300]))
    greedy.socket.setblocking(False)
    greedy.socket.send(b"".join(pull.encode() for pull in pulls[300:]))
    for _ in range(4):
        broker.connect().send_all("T", [b"served"] * 50, queue=1)
    assert not MEASURES_MEMORY or heap_mib(broker) - before < 64
    assert len(greedy.answer(pulls[99]).records) == 1


def test_the_store_goes_on_when_peers_take_every_descriptor_that_they_can(servers, crowd):
    broker = servers.broker(
        servers.namesrv(), start=False, mappedFileSizeCommitLog=MIB, maxMessageSize=MIB // 2
    )
    broker.wrapper = ["prlimit", "--nofile=256:256"]
    client = broker.start().connect()
    client.create_topic("before").ok()
    others = [crowd(socket.create_connection(("127.0.0.1", broker.port))) for _ in range(300)]
    broker.wait_for_log("raise ulimit -n")
    client.create_topic("T").ok()
    client.fill("T", [b"x" * 300_000] * 10)
    assert len(client.read_queue("T")) == 10
    for other in others:
        other.close()
    wait_until(lambda: descriptors(broker) < 100, "the descriptors to come back")
    broker.connect().send("T", b"again").ok()


@pytest.mark.parametrize(
    ("settings", "sent", "complaint"),
    [
        ({"maxFrameTimeSeconds": 1}, HUGE_FRAME_START, "maxFrameTimeSeconds"),
        ({"maxHandshakeTimeSeconds": 1}, b"\x16\x03", "handshake was still unfinished"),
        ({"maxHeaderSize": 2000}, struct.pack(">II", 5000, 2001), "maxHeaderSize=2000"),
        ({"maxBufferedBytes": MIB}, HUGE_FRAME_START + bytes(MIB), "maxBufferedBytes"),
    ],
    ids=["frame time", "handshake time", "header size", "memory"],
)
def test_a_peer_past_a_bound_is_closed_with_one_line(servers, settings, sent, complaint):
    namesrv = servers.namesrv(**settings)
    peer = namesrv.connect()
    with suppress(ConnectionError):
        peer.write(sent)
    peer.wait_closed()
    namesrv.wait_for_log(complaint)
    assert namesrv.log.count("closed the connection") == 1


@pytest.mark.parametrize("key", ["maxConnections", "maxConnectionsPerAddress"])
def test_a_connection_past_a_bound_is_refused(servers, key):
    namesrv = servers.namesrv(**{key: 1})
    first = namesrv.connect()
    namesrv.connect().wait_closed()
    namesrv.wait_for_log(f"{key}=1 ")
    assert first.cluster_info() is not None


def test_a_silent_peer_is_closed(servers):
    servers.namesrv(serverChannelMaxIdleTimeSeconds=1).connect().wait_closed()
