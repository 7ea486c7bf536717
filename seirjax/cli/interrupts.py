"""Ctrl-C. Python raises it only between its own instructions, and a compiler or a solver may run for a minute."""

import _thread
import contextlib
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import NoReturn

INTERRUPTED = 130
_GRACE_SECONDS = 1.0  # for the main thread to unwind by itself

_leaving = threading.Lock()


def exit_after(command: Callable[[], int]) -> NoReturn:
    """Exit with the command's status. After a Ctrl-C, any error is taken to come of that, and is not shown."""
    pressed = False

    def interrupt(number: int, frame: FrameType | None) -> NoReturn:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    try:
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a background job ignores Ctrl-C
            signal.signal(signal.SIGINT, interrupt)
        _repeat_when_dropped()
        _watch()
        _leave(command())
    except BaseException as error:  # an extension that is interrupted while it loads raises ImportError
        if pressed or isinstance(error, KeyboardInterrupt):
            _leave(INTERRUPTED)
        raise


def _repeat_when_dropped() -> None:
    """Python prints and drops what is raised in a finaliser, or in JAX's callback from the garbage collector."""
    report = sys.unraisablehook

    def dropped(unraisable: "sys.UnraisableHookArgs") -> None:
        if issubclass(unraisable.exc_type, KeyboardInterrupt):
            _thread.start_new_thread(_thread.interrupt_main, ())  # from this thread it would be raised right here
        else:
            report(unraisable)

    sys.unraisablehook = dropped


def _leave(status: int) -> NoReturn:
    """At once: all is written, and tearing JAX down would only keep the user waiting."""
    with contextlib.suppress(OSError, KeyboardInterrupt):
        _leaving.acquire()
        if status == INTERRUPTED:
            print("\r" * sys.stderr.isatty() + "Interrupted. Earlier results are unchanged.", file=sys.stderr)
        sys.stdout.flush()
        sys.stderr.flush()
    os._exit(status)


def _watch() -> None:
    """End the process soon after a Ctrl-C, wherever it is. A save that is cut short is undone at the next opening."""
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.fileno(), warn_on_full_buffer=False)

    def wait() -> None:
        with told:
            while signal.SIGINT not in heard.recv(1):
                pass
            time.sleep(_GRACE_SECONDS)
            _leave(INTERRUPTED)

    threading.Thread(target=wait, daemon=True).start()
