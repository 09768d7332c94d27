"""Waiting on conditions, and names that keep tests on one server apart."""

import secrets
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

# Only a failing test waits this long, so it is sized for a loaded machine under a sanitizer.
DEADLINE_S = 30.0


def wait_until(probe: Callable[[], T | None], what: str = "", timeout: float = DEADLINE_S) -> T:
    """Calls `probe` until it returns something true, and returns that.

    A failed assertion in `probe` means "not yet"; the last one is shown if time runs out.
    """
    __tracebackhide__ = True
    deadline = time.monotonic() + timeout
    pause = 0.002
    while True:
        failure = None
        try:
            if result := probe():
                return result
        except AssertionError as error:
            failure = error
        if time.monotonic() >= deadline:
            raise AssertionError(f"waited {timeout:g} s for {what or 'a condition'}") from failure
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)


def unique(prefix: str) -> str:
    """A topic, group or client name that no other test uses."""
    return f"{prefix}_{secrets.token_hex(4)}"
