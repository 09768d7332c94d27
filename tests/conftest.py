"""Options and fixtures of the system and interop tests. docs/testing.md is the guide."""

from contextlib import contextmanager

import pytest

pytest.register_assert_rewrite("harness")

from harness import Programs, Servers, unique  # noqa: E402
from harness.driver import Driver  # noqa: E402

# Every Servers and Programs now open, whose output a failed test shows.
_owners = []


def pytest_addoption(parser):
    parser.addoption(
        "--servers",
        choices=("rmq", "java"),
        default="rmq",
        help="whose name server and broker the tests run against",
    )
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


def pytest_collection_modifyitems(config, items):
    for item in items:
        difference = item.get_closest_marker("differs")
        if difference and _wants_java(config):
            item.add_marker(pytest.mark.skip(reason=f"differs from Java: {difference.args[0]}"))
        if item.get_closest_marker("slow") and not config.getoption("--slow"):
            item.add_marker(pytest.mark.skip(reason="needs --slow"))


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    report = (yield).get_result()
    if report.failed:
        for owner in _owners:
            for process in owner.processes():
                report.sections.append((f"output of {process.name}", process.report()))


def _wants_java(config):
    return config.getoption("--servers") == "java"


@contextmanager
def _owning(owner):
    _owners.append(owner)
    try:
        yield owner
    finally:
        _owners.remove(owner)
        owner.close()


def _servers_fixture(name, scope, always_java=False):
    @pytest.fixture(name=name, scope=scope)
    def fixture(pytestconfig, tmp_path_factory):
        java = always_java or _wants_java(pytestconfig)
        with _owning(Servers(tmp_path_factory.mktemp(name), java)) as owner:
            yield owner

    return fixture


def _programs_fixture(name, scope):
    @pytest.fixture(name=name, scope=scope)
    def fixture(tmp_path_factory):
        with _owning(Programs(tmp_path_factory.mktemp(name))) as owner:
            yield owner

    return fixture


servers = _servers_fixture("servers", "function")
module_servers = _servers_fixture("module_servers", "module")
session_servers = _servers_fixture("session_servers", "session")
java_servers = _servers_fixture("java_servers", "function", always_java=True)
session_java_servers = _servers_fixture("session_java_servers", "session", always_java=True)
programs = _programs_fixture("programs", "function")
module_programs = _programs_fixture("module_programs", "module")
session_programs = _programs_fixture("session_programs", "session")


@pytest.fixture(autouse=True)
def _shared_servers_stay_healthy():
    """Blames a crash or a sanitizer report of a long-lived server on the test that caused it."""
    yield
    for owner in _owners:
        if isinstance(owner, Servers):
            for server in owner.started:
                server.check_health()


@pytest.fixture(scope="session")
def cluster(session_servers):
    """A name server and a broker with default settings, shared by tests: never stop them."""
    return session_servers.cluster(brokerName="broker-a")


@pytest.fixture(scope="session")
def java_cluster(request):
    """As `cluster`, but Java's whatever --servers says."""
    if _wants_java(request.config):
        return request.getfixturevalue("cluster")
    return request.getfixturevalue("session_java_servers").cluster()


@pytest.fixture
def client(cluster):
    """A connection to the broker of `cluster`. Others that the test opens close with it."""
    yield cluster.broker.connect()
    cluster.broker.disconnect_all()


@pytest.fixture
def topic(cluster):
    """A new topic with four queues in `cluster`, already routed."""
    return cluster.create_topic()


@pytest.fixture
def group():
    """A group name that nobody has used."""
    return unique("group")


@pytest.fixture(scope="session")
def _driver_processes():
    return {}


@pytest.fixture
def drivers(_driver_processes, session_programs):
    """`drivers("go")` is that official client. Its process is shared; what it starts is not."""

    def get(client):
        driver = _driver_processes.get(client)
        if not driver or driver.process.status is not None:
            driver = _driver_processes[client] = Driver(session_programs, client)
        return driver

    yield get
    for driver in _driver_processes.values():
        if driver.process.status is None:
            driver.stop_all()
