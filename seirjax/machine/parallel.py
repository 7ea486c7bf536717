"""Running tasks on this machine's threads or on a Dask cluster, with results as they come."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from itertools import islice
from typing import NamedTuple, TypeVar

from seirjax.errors import InputError, SolveError
from seirjax.machine import runtime

Progress = Callable[[int, int], None]
"""Called with the work done and the work in all."""

Key = TypeVar("Key")
Result = TypeVar("Result")

_CONNECT_SECONDS = 10
_WORKER_WAIT_SECONDS = 600  # a batch system may take minutes to start the first worker


class Pool(NamedTuple):
    executor: futures.Executor
    width: int  # how many tasks to keep in flight
    remote: bool


@contextlib.contextmanager
def executor(scheduler: str | None, threads: int) -> Iterator[Pool]:
    """The Dask cluster at `scheduler`, or with none, so many threads."""
    if scheduler is None:
        local = futures.ThreadPoolExecutor(threads)
        try:
            yield Pool(local, 2 * threads, remote=False)
        finally:
            local.shutdown(wait=False, cancel_futures=True)
        return
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs the cluster extra (pip install ".[cluster]").') from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one with `dask scheduler`."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
            width = max(16, 2 * sum(client.nthreads().values()))
            yield Pool(client.get_executor(pure=False, retries=2), width, remote=True)
        except (distributed.KilledWorker, futures.CancelledError, TimeoutError) as error:
            raise SolveError(
                f"The cluster at {scheduler} could not finish ({error!r}). Check its workers' logs."
            ) from None


def as_they_finish(
    pool: Pool, function: Callable[..., Result], tasks: Iterable[tuple[Key, tuple[object, ...]]]
) -> Iterator[tuple[Key, Result]]:
    """Each task is (key, arguments). Tasks are made only as places free up, which bounds memory."""
    tasks = iter(tasks)
    pending: dict[futures.Future[Result], Key] = {}
    call = functools.partial(_on_worker, function) if pool.remote else function
    while True:
        for key, arguments in islice(tasks, pool.width - len(pending)):
            pending[pool.executor.submit(call, *arguments)] = key
        if not pending:
            return
        for future in futures.wait(pending, return_when=futures.FIRST_COMPLETED).done:
            yield pending.pop(future), future.result()


def _on_worker(function: Callable[..., Result], *arguments: object) -> Result:
    _configure_once()
    return function(*arguments)


@functools.cache
def _configure_once() -> None:
    with warnings.catch_warnings(action="ignore"):  # the worker may have started JAX for other work
        runtime.configure()
