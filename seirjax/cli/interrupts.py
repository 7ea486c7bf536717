"""Ctrl-C. Python raises it only between its own instructions, and a compiler or a solver may run for a minute."""

import contextlib
import os
import signal
import socket
import sys
import threading
import time
from typing import NoReturn

INTERRUPTED = 130
_GRACE_SECONDS = 1.0  # for the main thread to unwind by itself

_leaving = threading.Lock()


def leave(status: int) -> NoReturn:
    """At once: all is written, and tearing JAX down would only keep the user waiting."""
    with contextlib.suppress(OSError, KeyboardInterrupt):
        _leaving.acquire()
        if status == INTERRUPTED:
            print("\r" * sys.stderr.isatty() + "Interrupted. Earlier results are unchanged.", file=sys.stderr)
        sys.stdout.flush()
        sys.stderr.flush()
    os._exit(status)


def watch() -> None:
    """End the process soon after a Ctrl-C, wherever it is. A save that is cut short is undone at the next opening."""
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.fileno(), warn_on_full_buffer=False)

    def wait() -> None:
        with told:
            while signal.SIGINT not in heard.recv(1):
                pass
            time.sleep(_GRACE_SECONDS)
            leave(INTERRUPTED)

    threading.Thread(target=wait, daemon=True).start()
