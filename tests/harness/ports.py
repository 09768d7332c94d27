"""Ports that stay ours while a server restarts, however many test runs share the machine."""

import random
import socket

# Below the kernel's range for outgoing connections, which could take a port at any moment.
FIRST_PORT, END_PORT = 21000, 32000
BLOCK = 5

_claims: dict[int, socket.socket] = {}


def free_port() -> int:
    """A port with its neighbours from -2 to +2, enough for a broker."""
    for first in random.SystemRandom().sample(range(FIRST_PORT, END_PORT, BLOCK), 500):
        # An abstract socket name is a machine-wide lock that ends with its process.
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0rmq-test-ports-{first}")
            for port in range(first, first + BLOCK):
                with socket.socket() as probe:
                    probe.bind(("", port))
        except OSError:
            claim.close()
            continue
        _claims[first + 2] = claim
        return first + 2
    raise RuntimeError(f"no free ports from {FIRST_PORT} to {END_PORT}")


def release_port(port: int) -> None:
    _claims.pop(port).close()
