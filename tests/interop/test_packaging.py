"""`make install`, the units and the Debian packages."""

import os
import re

import pytest

from harness import BUILD, ROOT, Process, free_port, run

pytestmark = [
    pytest.mark.differs("this is our own packaging"),
    pytest.mark.skipif(
        BUILD.resolve() != (ROOT / "build").resolve(), reason="needs the plain build"
    ),
]

BUILD_S = 900
UNITS = ["rmq-namesrv.service", "rmq-broker.service"]


def install(source, *arguments):
    run(["make", "--silent", "--jobs=2", "-C", source, "install", *arguments], timeout=BUILD_S)


def produce_and_consume(root, settings, folder):
    """With the installed programs and their sample settings, but on free ports and in `folder`."""
    address, started = f"127.0.0.1:{free_port()}", []
    overrides = {
        "namesrv": {"listenPort": address.split(":")[1], "kvConfigPath": folder / "kv.json"},
        "broker": {
            "listenPort": free_port(),
            "namesrvAddr": address,
            "storePathRootDir": folder / "store",
            "mappedFileSizeCommitLog": 8 << 20,
            "maxHashSlotNum": 1000,
            "maxIndexNum": 1000,
        },
    }
    try:
        for role, values in overrides.items():
            flags = [f"--set={key}={value}" for key, value in values.items()]
            command = [root / f"bin/rmq-{role}", "-c", settings / f"{role}.conf", *flags]
            started.append(Process(role, command, folder))
            started[-1].wait_for("boot success")

        def admin(*words):
            return run(
                [root / "bin/rmq-admin", *words, "-t", "Orders", "-n", address], cwd=folder
            ).stdout

        admin("updateTopic", "-c", "DefaultCluster")
        admin("sendMessage", "-p", "installed and working")
        assert "installed and working" in admin("consumeMessage")
    finally:
        statuses = [process.stop() for process in reversed(started)]
    assert statuses == [0, 0]


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prefix")
    install(ROOT, f"prefix={folder}")
    return folder


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    built = run([ROOT / "scripts/package", tmp_path_factory.mktemp("packages")], timeout=BUILD_S)
    return {os.path.basename(path).split("_")[0]: path for path in built.stdout.split()}


def test_an_installation_works_and_a_second_keeps_the_settings(prefix, tmp_path):
    produce_and_consume(prefix, prefix / "etc/rmq", tmp_path)
    assert "flushDiskType" in (prefix / "share/man/man8/rmq-broker.8").read_text()
    settings = prefix / "etc/rmq/broker.conf"
    edited = settings.read_text() + "# mine\n"
    settings.write_text(edited)
    install(ROOT, f"prefix={prefix}")
    assert settings.read_text() == edited


@pytest.mark.parametrize("unit", UNITS)
def test_systemd_accepts_a_unit_and_rates_its_sandbox(prefix, unit):
    path = prefix / "lib/systemd/system" / unit
    assert unit not in run(["systemd-analyze", "verify", "--man=no", path]).stderr
    rating = run(["systemd-analyze", "security", "--offline=true", path]).stdout
    assert re.search(rf"Overall exposure level for {unit}: [\d.]+ (OK|SAFE)", rating), rating


def test_the_package_works_outside_the_checkout_and_owns_no_data(packages, tmp_path):
    root = tmp_path / "root"
    run(["dpkg-deb", "--raw-extract", packages["rmq"], root])
    produce_and_consume(root / "usr", root / "etc/rmq", tmp_path)
    assert (root / "DEBIAN/conffiles").read_text().split() == [
        "/etc/rmq/broker.conf",
        "/etc/rmq/namesrv.conf",
    ]
    assert "libjansson4" in (root / "DEBIAN/control").read_text()
    unit = (root / "usr/lib/systemd/system/rmq-broker.service").read_text()
    assert "ExecStart=/usr/bin/rmq-broker -c /etc/rmq/broker.conf\n" in unit
    assert not (root / "var").exists()


def test_a_program_builds_against_the_library_packages(packages, tmp_path):
    for name in ("librmq0", "librmq-dev"):
        run(["dpkg-deb", "--extract", packages[name], tmp_path])
    (library,) = tmp_path.glob("usr/lib/*/librmq.so")
    (tmp_path / "main.c").write_text(
        "#include <rmq.h>\n#include <stdio.h>\nint main(void) { puts(rmq_version()); }\n"
    )
    run(["cc", "main.c", "-Iusr/include", library], cwd=tmp_path)
    version = run([tmp_path / "a.out"], env={"LD_LIBRARY_PATH": str(library.parent)}).stdout.strip()
    assert f"_{version}_" in packages["librmq0"]


@pytest.mark.slow
def test_a_fresh_clone_installs(tmp_path):
    run(["git", "clone", "--quiet", ROOT, tmp_path / "clone"])
    install(tmp_path / "clone", f"DESTDIR={tmp_path / 'root'}")
    run(["rm", "-rf", tmp_path / "clone"])
    produce_and_consume(tmp_path / "root/usr/local", tmp_path / "root/usr/local/etc/rmq", tmp_path)


@pytest.mark.slow
@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_the_package_runs_under_systemd_on_a_bare_system(packages):
    run([ROOT / "packaging/try-package", packages["rmq"]], timeout=BUILD_S)
