"""Child processes whose output is kept, and searched for sanitizer reports."""

import os
import re
import signal
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from harness.waiting import DEADLINE_S, wait_until

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / os.environ.get("RMQ_BUILD", "build")

Command = Sequence[object]
Environment = Mapping[str, str] | None

_SANITIZER_REPORT = re.compile(
    r"^.*(?:(?:ERROR|WARNING|FATAL): \w+Sanitizer|: runtime error: )", re.M
)


def binary(name: str) -> Path:
    """A program of the build under test."""
    path = BUILD / name
    assert path.exists(), f"{path} is missing: run make"
    return path


def assert_no_sanitizer_report(who: str, output: str) -> None:
    __tracebackhide__ = True
    if found := _SANITIZER_REPORT.search(output):
        raise AssertionError(f"sanitizer report from {who}:\n{output[found.start() :][:12000]}")


def _environment(extra: Environment) -> dict[str, str]:
    """The caller's, less whatever would point a test at the caller's own cluster."""
    personal = ("NAMESRV_ADDR", "ROCKETMQ_", "CLASSPATH")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(personal)}
    return {"UBSAN_OPTIONS": "print_stacktrace=1"} | kept | dict(extra or {})


def run(
    command: Command,
    status: int | None = 0,
    stdin: str = "",
    env: Environment = None,
    cwd: Path | None = None,
    timeout: float = 2 * DEADLINE_S,
) -> subprocess.CompletedProcess[str]:
    """Runs a command to its end and asserts its exit status, unless `status` is None."""
    __tracebackhide__ = True
    words = [str(word) for word in command]
    result = subprocess.run(
        words,
        input=stdin,
        env=_environment(env),
        cwd=cwd,
        timeout=timeout,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    assert_no_sanitizer_report(words[0], result.stderr)
    if status not in (None, result.returncode):
        output = result.stdout[-4000:] + result.stderr[-4000:]
        raise AssertionError(f"{' '.join(words)} exited with {result.returncode}:\n{output}")
    return result


class Process:
    """A child in the background, writing to NAME.out and NAME.log in `folder`.

    The kernel kills it when the thread that started it ends, so a killed test run leaves nothing.
    """

    def __init__(self, name: str, command: Command, folder: Path, env: Environment = None):
        self.name = name
        self._stdout, self._stderr = folder / f"{name}.out", folder / f"{name}.log"
        with self._stdout.open("wb") as stdout, self._stderr.open("wb") as stderr:
            self._child = subprocess.Popen(
                ["setpriv", "--pdeathsig", "KILL", *map(str, command)],
                stdin=subprocess.PIPE,
                stdout=stdout,
                stderr=stderr,
                cwd=folder,
                env=_environment(env),
            )
        self.pid = self._child.pid
        self._bytes_taken = 0

    @property
    def status(self) -> int | None:
        """The exit status, minus the signal if one ended it, or None while it runs."""
        return self._child.poll()

    @property
    def output(self) -> str:
        return self._stdout.read_text("utf-8", "replace")

    @property
    def lines(self) -> list[str]:
        """The complete lines of standard output so far."""
        return self.output.split("\n")[:-1]

    @property
    def log(self) -> str:
        return self._stderr.read_text("utf-8", "replace")

    def take_lines(self) -> list[str]:
        """The complete lines of standard output that no earlier call returned."""
        with self._stdout.open("rb") as file:
            file.seek(self._bytes_taken)
            complete, newline, _ = file.read().rpartition(b"\n")
        self._bytes_taken += len(complete + newline)
        return complete.decode("utf-8", "replace").split("\n") if newline else []

    def write_line(self, line: str) -> None:
        assert self._child.stdin
        self._child.stdin.write(line.encode() + b"\n")
        self._child.stdin.flush()

    def close_input(self) -> None:
        assert self._child.stdin
        with suppress(BrokenPipeError):
            self._child.stdin.close()

    def wait_for(self, pattern: str, timeout: float = DEADLINE_S) -> re.Match[str]:
        """Waits for a regular expression on either output. An exit ends the wait."""
        __tracebackhide__ = True

        def search() -> re.Match[str] | None:
            status = self.status
            found = re.search(pattern, f"{self.output}\n{self.log}", re.M)
            if not found and status is not None:
                raise ChildProcessError(
                    f"{self.name} exited with {status} before {pattern!r}:\n{self.log[-4000:]}"
                )
            return found

        return wait_until(search, f"{pattern!r} from {self.name}", timeout)

    def wait(self, timeout: float = DEADLINE_S) -> int:
        status = self._child.wait(timeout)
        self.close_input()
        return status

    def signal(self, number: int) -> None:
        self._child.send_signal(number)

    def pause(self) -> None:
        """Returns once every thread has stopped. They run on for a while after SIGSTOP."""
        self.signal(signal.SIGSTOP)
        events = os.WSTOPPED | os.WEXITED | os.WNOWAIT | os.WNOHANG
        wait_until(lambda: os.waitid(os.P_PID, self.pid, events), f"{self.name} to pause")

    def stop(self, timeout: float = DEADLINE_S) -> int:
        """Sends SIGTERM and returns the exit status."""
        # In this order: a SIGCONT during the exit would undo LeakSanitizer's stop and hang it.
        self.signal(signal.SIGCONT)
        self.signal(signal.SIGTERM)
        try:
            return self.wait(timeout)
        except subprocess.TimeoutExpired:
            self.kill()
            raise AssertionError(f"{self.name} still ran {timeout:g} s after SIGTERM") from None

    def kill(self) -> None:
        self.signal(signal.SIGKILL)
        self.wait()

    def report(self) -> str:
        """The end of both outputs, for a failed test."""
        return "\n".join(line[:300] for line in self.lines[-20:] + self.log.splitlines()[-60:])
