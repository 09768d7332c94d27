"""The broker's /metrics and /healthz."""

import socket
from contextlib import ExitStack

import pytest

from harness import Req, free_port, wait_until
from harness.metrics import Scrape, http_get

pytestmark = pytest.mark.differs("Java has no /healthz, and counts some things otherwise")


def test_traffic_clients_and_the_lag_of_an_offline_group(servers):
    port = free_port()
    cluster = servers.cluster(metricsExporterType="PROM", metricsPromExporterPort=port)
    topic, client = cluster.create_topic(), cluster.broker.connect()
    client.fill(topic, [b"small"] * 4 + [bytes(5000)])
    client.pull(topic, group="offline", maxMsgNums=3).ok()
    client.commit("offline", topic, 0, 1).ok()
    client.join("c1", "online", topic)
    client.send("no spaces", b"refused")
    sent = {"request_code": "send_message_v2"}
    wait_until(
        lambda: Scrape(port).value("rocketmq_rpc_latency_milliseconds_count", **sent) == 6,
        "the sends",
    )

    def value(name, **labels):
        return Scrape(port).value(
            f"rocketmq_{name}", cluster="DefaultCluster", node_id="broker-a", **labels
        )

    assert value("rpc_latency_milliseconds_count", response_code="success", **sent) == 5
    assert value("messages_in_total", topic=topic, message_type="normal", is_system="false") == 5
    assert value("throughput_in_total", topic=topic) == sum(
        r.size for r in client.read_queue(topic)
    )
    assert [
        value("message_size_bucket", topic=topic, le=le) for le in ("1024.0", "4096.0", "+Inf")
    ] == [4, 4, 5]
    offline = {"topic": topic, "consumer_group": "offline"}
    assert value("messages_out_total", **offline) == 3
    assert [
        value(f"consumer_{kind}_messages", **offline) for kind in ("lag", "ready", "inflight")
    ] == [4, 2, 2]
    assert 0 <= value("consumer_lag_latency_milliseconds", **offline) < 600_000
    assert (
        value("consumer_connections", consumer_group="online", language="java", consume_mode="push")
        == 1
    )
    assert value("name_servers_registered") == value("storage_writable") == 1
    assert http_get(port, "/healthz") == (200, "ok\n")

    client.call(Req.DELETE_TOPIC_IN_BROKER, {"topic": topic}).ok()
    assert topic not in Scrape(port).text


def test_health_fails_while_the_broker_cannot_store(servers):
    port = free_port()
    broker = servers.broker(
        servers.namesrv(),
        metricsExporterType="PROM",
        metricsPromExporterPort=port,
        diskSpaceWarningLevelRatio=0,
    )
    wait_until(lambda: http_get(port, "/healthz")[0] == 503, "the check to fail")
    assert str(broker.store) in http_get(port, "/healthz")[1]
    assert Scrape(port).value("rocketmq_storage_writable") == 0


def test_an_endless_request_is_cut_off(servers):
    port = free_port()
    servers.broker(servers.namesrv(), metricsExporterType="PROM", metricsPromExporterPort=port)
    with socket.create_connection(("127.0.0.1", port), timeout=60) as peer:
        peer.sendall(b"GET /metrics HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n")
        with pytest.raises(ConnectionError):
            peer.sendall(b"0" * (16 << 20))
    assert http_get(port, "/healthz")[0] == 200


def test_unfinished_requests_do_not_keep_a_scrape_out(servers):
    port = free_port()
    servers.namesrv(metricsExporterType="PROM", metricsPromExporterPort=port)
    with ExitStack() as stack:
        for _ in range(100):
            peer = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            peer.sendall(b"GET /metrics HTTP/1.1\r\nX-Slow: ")
        # Well within the 10 s of silence that would close them anyway.
        with socket.create_connection(("127.0.0.1", port), timeout=8) as scraper:
            scraper.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
            assert b" 200 " in scraper.recv(100)
