"""The command line. It only parses and prints, and imports JAX only once a model is to be run."""

import errno
import gc
import logging
import os
import sys
from collections.abc import Sequence

from seirjax.cli import interrupts


def run(arguments: Sequence[str]) -> int:
    """Run a command and return its exit status."""
    from seirjax import shell
    from seirjax.cli import console
    from seirjax.cli.commands import app
    from seirjax.errors import InputError, SolveError
    from seirjax.surveillance.choices import ChoicesError

    try:
        app(list(arguments), prog_name="seirjax", obj=list(arguments))
    except SystemExit as stop:
        return int(stop.code or 0)
    except ChoicesError as error:
        console.say(f"Error: {error.ending_in(shell.command(['seirjax', *arguments, *error.flags()]))}")
        return 2
    except (InputError, SolveError) as error:
        console.say(f"Error: {error}")
        return 2 if isinstance(error, InputError) else 3
    except MemoryError:
        console.say("Error: this machine ran out of memory. Ask for fewer members, days or regions.")
        return 3
    except OSError as error:
        if error.errno != errno.EPIPE:
            console.say(f"Error: {error}. Check the paths and the free space.")
        return 2
    return 0


def main() -> None:
    # Small matrices gain nothing from threads, whose waiting takes cores from XLA.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000, 50, 100)  # importing and tracing make many objects and little garbage
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it reports, then survives, a read-only home
    interrupts.exit_after(_run_showing_activity)


def _run_showing_activity() -> int:
    from seirjax.cli import console

    with console.showing_activity():
        return run(sys.argv[1:])
