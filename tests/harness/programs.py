"""Builds and runs programs that use the official clients.

Downloads and builds are kept outside the tree, named by the hash of their sources, so checkouts
and parallel runs share them.
"""

import fcntl
import hashlib
import os
import shutil
import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from subprocess import CompletedProcess
from typing import Any

from harness.process import ROOT, Process, assert_no_sanitizer_report, binary, run

INTEROP = ROOT / "tests/interop"
JAVA_ROCKETMQ = ROOT / "scripts/java-rocketmq"
JAVA_VERSION = "5.5.0"
BUILD_LIMIT_S = 900

_USER_CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
CACHE = Path(os.environ.get("RMQ_CACHE") or _USER_CACHE / "rmq")


def cached(name: str, sources: Iterable[Path], build: Callable[[Path], object]) -> Path:
    """The folder that `build` has filled, now or in an earlier run with the same sources."""
    digest = hashlib.sha256()
    for source in sorted(sources):
        digest.update(source.name.encode() + b"\0" + source.read_bytes())
    folder = CACHE / "built" / f"{name}-{digest.hexdigest()[:16]}"
    folder.parent.mkdir(parents=True, exist_ok=True)
    with open(f"{folder}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            partial = Path(f"{folder}.partial")
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir()
            build(partial)
            partial.rename(folder)
    return folder


def java_environment(home: Path, version: str = JAVA_VERSION) -> dict[str, str]:
    """For scripts/java-rocketmq: a JVM that starts cheaply and writes only under `home`."""
    return {
        "RMQ_CACHE": str(CACHE),
        "ROCKETMQ_VERSION": version,
        "ROCKETMQ_HOME": str(home),
        "JAVA_OPT_EXT": "-XX:TieredStopAtLevel=1 -XX:-UsePerfData -Dfile.encoding=UTF-8",
    }


def java_classpath(version: str = JAVA_VERSION) -> str:
    env = {"RMQ_CACHE": str(CACHE), "ROCKETMQ_VERSION": version}
    return run([JAVA_ROCKETMQ, "classpath"], env=env, timeout=BUILD_LIMIT_S).stdout.strip()


def maven_classpath(pom: Path) -> str:
    """The dependencies of a pom.xml, for a program that needs more than RocketMQ's jars."""

    def fetch(folder: Path) -> None:
        shutil.copy(pom, folder)
        goal = "org.apache.maven.plugins:maven-dependency-plugin:2.8:copy-dependencies"
        run(["mvn", "-B", "-q", goal, "-DoutputDirectory=."], cwd=folder, timeout=BUILD_LIMIT_S)

    return f"{cached(f'jars-{pom.parent.name}', [pom], fetch)}/*"


def compile_java(sources: list[Path], classpath: str, name: str) -> Path:
    def build(folder: Path) -> None:
        options = ["-J-XX:TieredStopAtLevel=1", "-proc:none", "-encoding", "UTF-8", "-nowarn"]
        run(["javac", *options, "-cp", classpath, "-d", folder, *sources], timeout=BUILD_LIMIT_S)

    return cached(f"classes-{name}", sources, build)


def compile_go(package: str) -> Path:
    module = INTEROP / "go"

    def build(folder: Path) -> None:
        command = ["go", "build", "-trimpath", "-buildvcs=false", "-o", folder, f"./{package}"]
        run(command, cwd=module, env={"CGO_ENABLED": "0"}, timeout=BUILD_LIMIT_S)

    sources = [module / "go.mod", *(module / package).glob("*.go")]
    return cached(f"go-{package}", sources, build) / package


def install_cpp_client() -> Path:
    requirements = INTEROP / "cpp/requirements.txt"

    def install(folder: Path) -> None:
        options = ["--quiet", "--no-deps", "--target", folder, "--requirement", requirements]
        run([sys.executable, "-m", "pip", "install", *options], timeout=BUILD_LIMIT_S)

    return cached("cpp-client", [requirements], install)


@dataclass
class Program:
    name: str
    command: list[object]
    env: dict[str, str]
    owner: "Programs"

    def run(self, *args: object, **options: Any) -> CompletedProcess[str]:
        """Runs it to the end. Options are those of `harness.run`."""
        options.setdefault("timeout", 180)
        env = self.env | options.pop("env", {})
        return run([*self.command, *args], env=env, cwd=self.owner.folder, **options)

    def start(self, *args: object) -> Process:
        """Runs it in the background, until the test ends at the latest."""
        started = self.owner.started
        name = f"{self.name}.{len(started) + 1}"
        started.append(Process(name, [*self.command, *args], self.owner.folder, self.env))
        return started[-1]


class Programs:
    """Makes programs that run in `folder`, which is also their home, and ends them all."""

    def __init__(self, folder: Path):
        self.folder = folder
        self.started: list[Process] = []

    def built(self, name: str) -> Program:
        """A program of ours, such as rmq-admin."""
        return Program(Path(name).name, [binary(name)], {"HOME": str(self.folder)}, self)

    def mqadmin(self, version: str = JAVA_VERSION) -> Program:
        java_classpath(version)
        env = java_environment(self.folder / f"java-{version}", version)
        return Program("mqadmin", [JAVA_ROCKETMQ, "mqadmin"], env, self)

    def java(
        self, source: str, version: str = JAVA_VERSION, options: Iterable[str] = ()
    ) -> Program:
        """The class in tests/interop/java/SOURCE, such as "Driver.java", with JVM options.

        A source in a subfolder is compiled with the others there. If they have a pom.xml, its
        dependencies replace the jars of `version`.
        """
        path = INTEROP / "java" / source
        sources = list(path.parent.glob("*.java")) if "/" in source else [path]
        env = java_environment(self.folder / f"java-{version}", version)
        pom = path.parent / "pom.xml"
        if pom.exists():
            jars = maven_classpath(pom)
            classes = compile_java(sources, jars, Path(jars).parent.name)
            launcher: list[object] = ["java", "-Xmx256m", *env["JAVA_OPT_EXT"].split()]
            launcher += [f"-Duser.home={self.folder}", "-Drocketmq.namesrv.domain=localhost"]
            env["CLASSPATH"] = f"{jars}:{classes}"
        else:
            launcher = [JAVA_ROCKETMQ, "java"]
            env["CLASSPATH"] = str(compile_java(sources, java_classpath(version), version))
        return Program(f"{path.stem}-{version}", [*launcher, *options, path.stem], env, self)

    def go(self, package: str) -> Program:
        """The main package in tests/interop/go/PACKAGE."""
        env = {"HOME": str(self.folder), "ROCKETMQ_GO_LOG_LEVEL": "warn"}
        return Program(f"go-{package}", [compile_go(package)], env, self)

    def cpp(self, script: str) -> Program:
        """The script tests/interop/cpp/SCRIPT, which drives the C++ client from Python."""
        env = {"HOME": str(self.folder), "PYTHONPATH": str(install_cpp_client())}
        command: list[object] = [sys.executable, "-u", INTEROP / "cpp" / script]
        return Program(f"cpp-{Path(script).stem}", command, env, self)

    def processes(self) -> list[Process]:
        return self.started

    def close(self) -> None:
        with ExitStack() as stack:
            for process in self.started:
                process.kill()
                stack.callback(assert_no_sanitizer_report, process.name, process.log)
