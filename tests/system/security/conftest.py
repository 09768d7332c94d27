import pytest

from harness.security import SigningClient


@pytest.fixture
def sign_in():
    """`sign_in(server, account)` is a connection that signs as the account, until the test ends."""
    clients = []

    def connect(server, account, **options):
        clients.append(SigningClient(getattr(server, "address", server), account, **options))
        return clients[-1]

    yield connect
    for client in clients:
        client.close()
