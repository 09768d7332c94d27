"""The installed library, and the examples built from it."""

import re

import pytest

from harness import BUILD, ROOT, run, wait_until

SANITIZER = {"address": "address,undefined", "thread": "thread"}.get(BUILD.name)
STRICT = ["-Wall", "-Wextra", "-Werror", *([f"-fsanitize={SANITIZER}"] if SANITIZER else [])]


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prefix")
    mode = f"SANITIZE={BUILD.name if SANITIZER else ''}"
    # Installs what was built, even if a source is newer.
    frozen = [f"--old-file={path.relative_to(ROOT)}" for path in BUILD.glob("librmq*")]
    run(["make", "install-library", f"prefix={folder}", mode, *frozen], cwd=ROOT)
    return folder


def flags(prefix, *options):
    env = {"PKG_CONFIG_PATH": str(prefix / "lib/pkgconfig")}
    return run(["pkg-config", "--cflags", "--libs", *options, "rmq"], env=env).stdout.split()


@pytest.fixture
def example(prefix, programs):
    def build(name, static=False):
        libraries = flags(prefix) + [f"-Wl,-rpath,{prefix}/lib"]
        if static:
            libraries = [word.replace("-lrmq", "-l:librmq.a") for word in flags(prefix, "--static")]
        run(["cc", *STRICT, ROOT / f"examples/{name}.c", *libraries, "-o", programs.folder / name])
        return programs.built(str(programs.folder / name))

    return build


def test_the_libraries_export_exactly_what_the_header_declares(prefix):
    declared = set(
        re.findall(r"RMQ_API [^(]*\b(rmq_\w+)\(", (prefix / "include/rmq.h").read_text())
    )
    for option, name in (("--dynamic", "librmq.so"), ("--extern-only", "librmq.a")):
        symbols = run(["nm", option, "--defined-only", prefix / "lib" / name]).stdout
        assert set(re.findall(r" [B-Z] ([\w.]+)", symbols)) == declared
    assert "[librmq.so.0]" in run(["readelf", "-d", prefix / "lib/librmq.so"]).stdout


def test_the_library_neither_exits_nor_takes_signals_nor_logs(prefix):
    symbols = run(["nm", prefix / "lib/librmq.a"]).stdout.split()
    assert not {"exit", "signal", "sigaction", "stdout", "log_write", "out_of_memory"} & {*symbols}


@pytest.mark.parametrize("compiler", [["cc", "-xc", "-std=c99"], ["c++", "-xc++", "-std=c++11"]])
def test_the_header_stands_alone(prefix, tmp_path, compiler):
    source = "#include <rmq.h>\nint main(void) { return rmq_version() == 0; }\n"
    run([*compiler, *STRICT, "-pedantic", "-", *flags(prefix), "-o", tmp_path / "a"], stdin=source)


def test_lines_pass_from_the_producer_to_the_consumer(cluster, client, topic, group, example):
    lines = [f"line {number}" for number in range(2000)]
    example("producer", static=True).run(cluster.address, topic, stdin="\n".join(lines))
    consumer = example("consumer").start(cluster.address, group, topic)
    wait_until(lambda: len(consumer.lines) >= len(lines), "every line")
    assert consumer.stop() == 0
    assert sorted(consumer.lines) == sorted(lines)
    assert sum(client.committed(group, topic, queue) for queue in range(4)) == len(lines)


def test_the_ordered_example(cluster, topic, group, example):
    lines = example("ordered").run(cluster.address, group, topic).stdout.splitlines()
    for order in range(3):
        steps = [line.split()[1] for line in lines if line.startswith(f"order-{order}")]
        assert steps == ["created", "paid", "shipped"]


def test_the_transactional_example(cluster, client, example, tmp_path):
    topic = cluster.create_topic(queues=1)
    message_id = (
        example("transactional").run(cluster.address, topic, tmp_path, "paid").stdout.strip()
    )
    [record] = client.read_queue(topic, count=1)
    assert (record.body, record.properties["UNIQ_KEY"]) == (b"paid", message_id)
    assert (tmp_path / message_id).exists()
