"""How a broker finds its name servers and keeps its routes there."""

import signal
import threading
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from harness import Listener, Req, Resp, free_port, unique, wait_until

pytestmark = pytest.mark.differs("Java registers every 30 s, and waits for each name server")

SET_BROKER_CONFIG, WIPE_WRITE_PERM = 25, 205
NEVER_MS = (
    60_000  # Longer than any wait here, so that only a change or a reconnect can explain a route.
)


def topics_of(request):
    return request.json()["topicConfigSerializeWrapper"]["topicConfigTable"]


def test_a_broker_sends_all_topics_first_and_then_only_changes(servers):
    with Listener() as namesrv:
        broker = servers.broker(namesrv.address, start=False, registerNameServerPeriod=NEVER_MS)
        broker.launch(registerBrokerTimeoutMills=NEVER_MS)
        peer = namesrv.accept()
        first = peer.next_request(Req.REGISTER_BROKER)
        assert (first["brokerName"], first["brokerAddr"]) == ("broker-a", broker.address)
        assert first.int("bodyCrc32") == zlib.crc32(first.body) & 0x7FFFFFFF
        assert topics_of(first)["TBW102"]["perm"] == 7
        peer.reply(first)
        client = broker.wait_ready().connect()

        client.create_topic("held").ok()
        held = peer.next_request(Req.REGISTER_BROKER)
        assert set(topics_of(held)) == {"held"}
        client.create_topic("b").ok()
        client.create_topic("c").ok()
        peer.reply(held)
        grouped = peer.next_request(Req.REGISTER_BROKER)
        assert set(topics_of(grouped)) == {"b", "c"}

        peer.reply(grouped, Resp.SYSTEM_ERROR)
        again = peer.next_request(Req.REGISTER_BROKER)
        assert set(topics_of(again)) == {*topics_of(first), "held", "b", "c"}
        peer.reply(again)
        broker.process.signal(signal.SIGTERM)
        assert peer.next_request(Req.UNREGISTER_BROKER)["brokerAddr"] == broker.address
        assert broker.wait_exit() == 0


def test_dead_name_servers_delay_no_route(servers):
    namesrv = servers.namesrv()
    with Listener() as hung:
        refusing = f"127.0.0.1:{free_port()}"
        broker = servers.broker(
            hung.address, refusing, namesrv, registerBrokerTimeoutMills=NEVER_MS
        )
        wait_until(lambda: namesrv.route("TBW102"), "the first registration")
        broker.connect().create_topic("new").ok()
        wait_until(lambda: namesrv.route("new"), "the route")
    broker.wait_for_log(f"cannot register with the name server {refusing}")


def test_a_broker_outlasts_its_name_server_and_registers_when_that_is_back(servers):
    namesrv = servers.namesrv(start=False)
    broker = servers.broker(namesrv, registerNameServerPeriod=NEVER_MS)
    broker.connect().create_topic("early").ok()
    for _ in range(2):
        namesrv.start()
        wait_until(lambda: namesrv.route("early"), "the route")
        namesrv.kill()
    namesrv.start()
    wait_until(lambda: namesrv.route("early"), "the route")
    broker.kill()
    wait_until(lambda: namesrv.route("early") is None, "the route to go")


def test_periodic_registration_mends_routes_and_respects_a_wipe(servers):
    cluster = servers.cluster(registerNameServerPeriod=100)
    namesrv, client = cluster.namesrv, cluster.broker.connect()
    kept, lost, deleted = (cluster.create_topic() for _ in range(3))
    namesrv.connect().call(WIPE_WRITE_PERM, {"brokerName": "broker-a"}).ok()
    cluster.create_topic()
    namesrv.connect().call(Req.DELETE_TOPIC_IN_NAMESRV, {"topic": lost}).ok()
    wait_until(lambda: namesrv.route(lost), "the route to return")
    assert namesrv.queues(kept)["broker-a"]["perm"] == 4
    client.call(Req.DELETE_TOPIC_IN_BROKER, {"topic": deleted}).ok()
    wait_until(lambda: namesrv.route(deleted) is None, "the deleted topic to leave the routes")


def test_settings_changed_at_run_time_reach_the_name_servers(servers):
    old, new = servers.namesrv(), servers.namesrv()
    client = servers.broker(old, registerNameServerPeriod=NEVER_MS).connect()
    client.call(SET_BROKER_CONFIG, body=f"namesrvAddr={new.address}".encode()).ok()
    wait_until(lambda: new.route("TBW102") and not old.route("TBW102"), "the broker to move")
    client.call(SET_BROKER_CONFIG, body=b"brokerPermission=4").ok()
    wait_until(lambda: new.queues("broker-a")["broker-a"]["perm"] & 6 == 4, "a read-only route")


class AddressServer(BaseHTTPRequestHandler):
    def do_GET(self):
        status, text = self.server.answer if self.path == "/rocketmq/blue" else (404, "")
        self.send_response(status)
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def address_server():
    with ThreadingHTTPServer(("127.0.0.1", 0), AddressServer) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield server
        server.shutdown()


def test_name_servers_are_discovered_over_http(servers, address_server):
    first, second = servers.namesrv(), servers.namesrv()
    address_server.answer = 200, f"{first.address}\r\nonly the first line counts"
    broker = servers.broker(
        fetchNamesrvAddrByAddressServer=True,
        rmqAddressServerDomain=f"127.0.0.1:{address_server.server_port}",
        rmqAddressServerSubGroup="blue",
        fetchNamesrvAddrInterval=100,
    )
    wait_until(lambda: first.route("TBW102"), "the first registration")

    address_server.answer = 200, "<html>Sign in first</html>"
    broker.wait_for_log("cannot fetch the name servers.*/rocketmq/blue")
    topic = unique("topic")
    broker.connect().create_topic(topic).ok()
    wait_until(lambda: first.route(topic), "the last good list to stay in use")

    address_server.answer = 200, second.address
    wait_until(lambda: second.route(topic) and not first.route(topic), "the broker to move")


def test_no_address_server_is_assumed(servers):
    log = servers.broker(start=False).start_refused(fetchNamesrvAddrByAddressServer=True)
    assert "set rmqAddressServerDomain" in log
