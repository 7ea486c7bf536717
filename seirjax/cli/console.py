"""Printing: results on standard output, everything else on standard error."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TextIO

from seirjax.report.wording import printable

if TYPE_CHECKING:
    from rich.progress import Progress

_QUIET_SECONDS = 1.5


def _write(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    print(printable(text).encode(encoding, "replace").decode(encoding), file=stream, flush=True)


def show(text: str) -> None:
    with contextlib.suppress(BrokenPipeError):  # as under `| head`; the files must still be written
        _write(text, sys.stdout)


def say(text: str) -> None:
    _write(text, sys.stderr)


@contextlib.contextmanager
def progress() -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal and a line now and then in a log; nothing for a short run."""
    with contextlib.ExitStack() as stack:
        bar: Progress | None = None
        due = time.monotonic() + _QUIET_SECONDS

        def update(done: int, total: int) -> None:
            nonlocal bar, due
            if bar is None and time.monotonic() > due and done < total:
                if sys.stderr.isatty():
                    from rich.console import Console
                    from rich.progress import Progress

                    bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
                    bar.add_task("Running")
                else:
                    say(f"{done:,} of {total:,} done.")
                    due = time.monotonic() + 10
            if bar is not None:
                bar.update(bar.task_ids[0], completed=done, total=total)
                if done == total:
                    stack.close()
                    bar = None

        yield update
