import pytest

from harness.admin import Admin


@pytest.fixture(scope="session")
def admin_cluster(session_servers):
    """Not the shared cluster: doctor and top look at all that a cluster holds."""
    return session_servers.cluster(brokerName="broker-a")


@pytest.fixture
def admin(programs, admin_cluster):
    yield Admin(programs, admin_cluster)
    admin_cluster.broker.disconnect_all()
