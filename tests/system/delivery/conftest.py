"""These tests share a broker with short delays and checks, and with every optional feature on."""

import pytest

SETTINGS = {
    "brokerName": "broker-a",  # Also when another shared cluster was started first.
    "messageDelayLevel": "1s 2s 1s 1s 1h",
    "recallMessageEnable": True,
    "enablePropertyFilter": True,
    "transactionTimeOut": 300,
    "transactionCheckInterval": 300,
    "transactionCheckMax": 200,
}


@pytest.fixture(scope="session")
def delivery_cluster(session_servers):
    return session_servers.cluster(**SETTINGS)


@pytest.fixture
def cluster(delivery_cluster):
    return delivery_cluster
