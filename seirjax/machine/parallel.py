"""Running tasks on this machine's threads or on a Dask cluster, with results as they come."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from itertools import islice
from typing import Any

from seirjax.errors import InputError, SolveError
from seirjax.machine import runtime

Progress = Callable[[int, int], None]
"""Called with the work done and the work in all."""


@contextlib.contextmanager
def executor(scheduler: str | None, threads: int) -> Iterator[Any]:
    """Something with `submit`, and a `width`: how many tasks to keep in flight."""
    if scheduler is None:
        pool: Any = futures.ThreadPoolExecutor(threads)
        pool.width, pool.remote = 2 * threads, False
        try:
            yield pool
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        return
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs the cluster extra (pip install ".[cluster]").') from None
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one with `dask scheduler`."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=600)
            pool = client.get_executor(pure=False, retries=2)
            pool.width, pool.remote = max(16, 2 * sum(client.nthreads().values())), True
            yield pool
        except (distributed.KilledWorker, futures.CancelledError, TimeoutError) as error:
            raise SolveError(
                f"The cluster at {scheduler} could not finish ({error!r}). Check its workers' logs."
            ) from None


def as_they_finish(
    pool: Any, function: Callable[..., Any], tasks: Iterable[tuple[Any, tuple[Any, ...]]]
) -> Iterator[tuple[Any, Any]]:
    """Each task is (key, arguments). Tasks are made only as places free up, which bounds memory."""
    tasks, pending = iter(tasks), dict[Any, Any]()
    while True:
        for key, arguments in islice(tasks, pool.width - len(pending)):
            pending[
                pool.submit(_on_worker, function, *arguments) if pool.remote else pool.submit(function, *arguments)
            ] = key
        if not pending:
            return
        for future in futures.wait(pending, return_when=futures.FIRST_COMPLETED).done:
            yield pending.pop(future), future.result()


def _on_worker(function: Callable[..., Any], *arguments: Any) -> Any:
    _configure_once()
    return function(*arguments)


@functools.cache
def _configure_once() -> None:
    with warnings.catch_warnings(action="ignore"):  # the worker may have started JAX for other work
        runtime.configure()
