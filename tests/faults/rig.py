"""Two brokers, two name servers, three members of etcd and a client, each on its own machine."""

import signal
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from faults.network import Machine, Network
from harness import Broker, Client, Namesrv, Process, Programs, Record, Servers, wait_until
from harness.replicas import GROUP_NAME, Etcd, failover_status, wait_for_master

TOPIC, QUEUES = "faults", 4
ETCD_PORT = 2379

S = TypeVar("S", Broker, Namesrv)


@dataclass
class Node:
    server: Broker | Namesrv | Etcd
    machine: Machine

    def kill(self) -> Callable[[], object]:
        """As each fault, returns what heals it."""
        self.server.kill()
        return self.server.launch if isinstance(self.server, Etcd) else self.server.start

    def pause(self) -> Callable[[], object]:
        self.server.process.signal(signal.SIGSTOP)
        return lambda: self.server.process.signal(signal.SIGCONT)


class Rig:
    def __init__(self, folder: Path, stack: ExitStack, broker_program: Path | None):
        self.folder = folder
        self.network = Network(folder)
        stack.callback(self.network.close)
        self._servers = Servers(folder, java=False)
        self.etcds = self._start_etcd(stack)
        stack.callback(self._servers.close)
        self.namesrvs = [self._place(self._servers.namesrv(start=False)) for _ in range(2)]
        self.namesrv_list = ";".join(each.address for each, _ in self.namesrvs)
        self.brokers = [self._add_broker(broker_program) for _ in range(2)]
        self.client_machine = self.network.add_machine()
        for server, _ in (*self.namesrvs, *self.brokers):
            server.start()
        with Client(self.wait_in_sync().address) as client:
            client.create_topic(TOPIC, QUEUES).ok()
        wait_until(lambda: all(each.route(TOPIC) for each, _ in self.namesrvs), "the route")

    def _start_etcd(self, stack: ExitStack) -> list[Node]:
        machines = {f"etcd-{letter}": self.network.add_machine() for letter in "abc"}
        peers = {name: f"http://{each.address}:{ETCD_PORT + 1}" for name, each in machines.items()}
        nodes = []
        for name, machine in machines.items():
            etcd = Etcd(
                self.folder, name, machine.address, ETCD_PORT, peers, wrapper=machine.wrapper
            )
            stack.callback(etcd.close)
            nodes.append(Node(etcd.launch(), machine))
        return nodes

    def _place(self, server: S) -> tuple[S, Machine]:
        machine = self.network.add_machine()
        server.address = f"{machine.address}:{server.port}"
        server.settings["bindAddress"] = machine.address
        server.wrapper = machine.wrapper
        return server, machine

    def _add_broker(self, program: Path | None) -> tuple[Broker, Machine]:
        broker, machine = self._place(self._servers.broker(self.namesrv_list, start=False))
        broker.program = program
        broker.settings |= {
            "brokerName": GROUP_NAME,
            "brokerIP1": machine.address,
            "brokerIP2": machine.address,
            "etcdEndpoints": ",".join(
                f"http://{n.machine.address}:{ETCD_PORT}" for n in self.etcds
            ),
            "slaveReadEnable": True,
            "mappedFileSizeCommitLog": 1 << 18,
            "maxMessageSize": 1 << 14,
            "transactionTimeOut": 1000,
            "transactionCheckInterval": 1000,
            "transactionCheckMax": 1000,
        }
        return broker, machine

    def machines(self) -> list[Machine]:
        """All but the client's."""
        placed = [machine for _, machine in (*self.namesrvs, *self.brokers)]
        return placed + [node.machine for node in self.etcds]

    def wait_in_sync(self) -> Broker:
        return wait_for_master(*(broker for broker, _ in self.brokers))

    def by_role(self) -> tuple[Node, Node]:
        """The master and the slave, once there is a master."""

        def find() -> tuple[Node, Node] | None:
            first, second = (Node(*each) for each in self.brokers)
            serves = [failover_status(broker)["master"] for broker, _ in self.brokers]
            return {(True, False): (first, second), (False, True): (second, first)}.get((*serves,))

        return wait_until(find, "one master", 60)

    def start_load(self, stack: ExitStack) -> Process:
        programs = Programs(self.folder)
        stack.callback(programs.close)
        load = programs.java("FaultLoad.java")
        load.command[:0] = self.client_machine.wrapper
        return load.start(self.namesrv_list, TOPIC)


def read_queues(broker: Broker) -> list[list[Record]]:
    with Client(broker.address) as client:
        return [client.read_queue(TOPIC, queue, group="fault_consumers") for queue in range(QUEUES)]
