"""Printing: results on standard output, everything else on standard error."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TextIO

from seirjax.machine import activity
from seirjax.wording import printable

_QUIET_SECONDS = 2.0  # a shorter run needs no sign of life
_REDRAW_SECONDS, _LOG_SECONDS = 0.2, 10


class _StatusLine:
    """The last line of a terminal, which gives way to whatever else is printed."""

    def __init__(self) -> None:
        self.lock, self._width = threading.RLock(), 0

    def draw(self, text: str) -> None:
        with self.lock, contextlib.suppress(OSError):
            if text or self._width:
                print(f"\r{text:{self._width}}\r", end="", file=sys.stderr, flush=True)
            self._width = len(text)


_status = _StatusLine()


def _write(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    with _status.lock:
        _status.draw("")
        print(printable(text).encode(encoding, "replace").decode(encoding), file=stream, flush=True)


def show(text: str) -> None:
    with contextlib.suppress(BrokenPipeError):  # as under `| head`; the files must still be written
        _write(text, sys.stdout)


def say(text: str) -> None:
    _write(text, sys.stderr)


def _is_watched() -> bool:
    """Whether standard error is a terminal, and this job in its foreground."""
    if not sys.stderr.isatty():
        return False
    with contextlib.suppress(OSError, AttributeError):
        return os.tcgetpgrp(sys.stderr.fileno()) == os.getpgrp()
    return True


@contextlib.contextmanager
def showing_activity() -> Iterator[None]:
    """On a terminal, what is being done and for how long. A thread draws it, as the compiler holds the main one."""
    started, finished = time.monotonic(), threading.Event()

    def keep_drawing() -> None:
        finished.wait(_QUIET_SECONDS)
        while not finished.wait(_REDRAW_SECONDS):
            if _is_watched():
                _status.draw(f"{activity.latest() or 'Working'} ({time.monotonic() - started:.0f} s)")

    thread = threading.Thread(target=keep_drawing, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
        _status.draw("")


@contextlib.contextmanager
def progress() -> Iterator[Callable[[int, int], None]]:
    """Work that is counted: for the status line, or in a log a line now and then."""
    with contextlib.ExitStack() as stack:
        task: activity.Activity | None = None
        due = time.monotonic() + _QUIET_SECONDS

        def update(done: int, total: int) -> None:
            nonlocal task, due
            task = task or stack.enter_context(activity.doing("Running"))
            task.done, task.total = done, total
            if done == total:
                stack.close()
                task = None
            elif time.monotonic() > due and not sys.stderr.isatty():
                say(f"{done:,} of {total:,} done.")
                due = time.monotonic() + _LOG_SECONDS

        yield update
