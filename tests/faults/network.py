"""Machines as network namespaces, joined by a router that can drop their packets.

The router is the caller's own namespace, which must be one that was made for the purpose.
"""

import os
from dataclasses import dataclass
from pathlib import Path

from harness import Process, run, wait_until


@dataclass(frozen=True)
class Machine:
    address: str
    holder: Process  # Keeps the namespace alive.

    @property
    def wrapper(self) -> list[str]:
        """A command prefix that runs a program on this machine."""
        return ["nsenter", f"--net=/proc/{self.holder.pid}/ns/net"]


def _ip(*commands: str, wrapper: list[str] | None = None) -> None:
    run([*(wrapper or []), "ip", "-batch", "-"], stdin="\n".join(commands) + "\n")


class Network:
    def __init__(self, folder: Path):
        links = run(["ip", "-brief", "link"]).stdout.splitlines()
        assert all(line.split()[1] == "DOWN" for line in links), "this is not a new namespace"
        self._folder = folder
        self._machines: list[Machine] = []
        _ip("link set lo up")
        Path("/proc/sys/net/ipv4/ip_forward").write_text("1")

    def add_machine(self) -> Machine:
        number = len(self._machines) + 1
        holder = Process(f"machine-{number}", ["unshare", "--net", "cat"], self._folder)
        ours = os.readlink("/proc/self/ns/net")
        wait_until(lambda: os.readlink(f"/proc/{holder.pid}/ns/net") != ours, "a namespace")
        machine = Machine(f"10.77.{number}.2", holder)
        self._machines.append(machine)
        _ip(
            f"link add to{number} type veth peer name eth0 netns {holder.pid}",
            f"address add 10.77.{number}.1/24 dev to{number}",
            f"link set to{number} up",
        )
        _ip(
            "link set lo up",
            f"address add {machine.address}/24 dev eth0",
            "link set eth0 up",
            f"route add 10.77.0.0/16 via 10.77.{number}.1",
            wrapper=machine.wrapper,
        )
        return machine

    def filter(self, verb: str, one: Machine, others: list[Machine]) -> None:
        """With "add", silently drops all between `one` and the others; with "del", no longer."""
        pairs = [(one.address, other.address) for other in others if other != one]
        pairs += [(target, source) for source, target in pairs]
        _ip(*(f"rule {verb} from {source} to {target} blackhole" for source, target in pairs))

    def close(self) -> None:
        for machine in self._machines:
            machine.holder.kill()
