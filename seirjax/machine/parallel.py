"""Running tasks on this machine's threads or on a Dask cluster, with results as they come."""

import contextlib
import functools
import platform
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from seirjax.errors import InputError, SolveError
from seirjax.machine import runtime

if TYPE_CHECKING:
    from distributed import Client

Progress = Callable[[int, int], None]
"""Called with the work done and the work in all."""

Key = TypeVar("Key")
Result = TypeVar("Result")

_CONNECT_SECONDS = 10
_WORKER_WAIT_SECONDS = 600  # a batch system may take minutes to start the first worker
_PAUSED_SECONDS = 30  # a worker that has not freed its memory by then never will
_WATCH_SECONDS = 2  # between looks at the workers, while nothing finishes
_LEAST_IN_FLIGHT = 16

_thread = threading.local()


class Pool(NamedTuple):
    executor: futures.Executor
    width: Callable[[], int]  # how many tasks to keep in flight now; it raises if none of them can run
    remote: bool


@contextlib.contextmanager
def executor(scheduler: str | None, threads: int) -> Iterator[Pool]:
    """The Dask cluster at `scheduler`, or with none, so many threads."""
    if scheduler is None:
        abandoned = threading.Event()
        local = futures.ThreadPoolExecutor(threads, initializer=setattr, initargs=(_thread, "abandoned", abandoned))
        try:
            yield Pool(local, lambda: 2 * threads, remote=False)
        finally:
            abandoned.set()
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
            yield Pool(client.get_executor(pure=False, retries=2), _Workers(client).width, remote=True)
        except (distributed.KilledWorker, futures.CancelledError, TimeoutError) as error:
            raise SolveError(
                f"The cluster at {scheduler} could not finish ({error!r}). Check its workers' logs."
            ) from None


def abandonment() -> threading.Event:
    """It is set once nobody waits for this thread's task, as after Ctrl-C. A long task should then stop."""
    return getattr(_thread, "abandoned", None) or threading.Event()


def cluster_worker() -> str | None:
    """In a task that a cluster runs, words for where that is."""
    return f"the cluster's worker on {platform.node()}" if hasattr(_thread, "is_worker") else None


class _Workers:
    """A cluster's workers, which may join, leave, or be paused by Dask for want of memory."""

    def __init__(self, client: "Client") -> None:
        self._client, self._last_running = client, time.monotonic()

    def width(self) -> int:
        workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        threads = sum(worker["nthreads"] for worker in workers if worker["status"] == "running")
        self._last_running = time.monotonic() if threads else self._last_running
        stalled = time.monotonic() - self._last_running
        if workers and stalled > _PAUSED_SECONDS:
            limit = max(worker["memory_limit"] or 0 for worker in workers) / 1e9
            raise SolveError(
                f"The cluster has stalled: Dask has paused every worker, at a memory limit of {limit:.1f} GB. "
                "Start them with no --nthreads, or with --memory-limit 2GB or more."
            )
        if stalled > _WORKER_WAIT_SECONDS:
            raise SolveError("The cluster has stalled: all its workers have gone. Check their logs, and start more.")
        return max(_LEAST_IN_FLIGHT, 2 * threads)


def as_they_finish(
    pool: Pool, function: Callable[..., Result], tasks: Iterable[tuple[Key, tuple[object, ...]]]
) -> Iterator[tuple[Key, Result]]:
    """Each task is (key, arguments). Tasks are made only as places free up, which bounds memory."""
    tasks = iter(tasks)
    pending: dict[futures.Future[Result], Key] = {}
    call = functools.partial(_on_worker, function) if pool.remote else function
    while True:
        for key, arguments in islice(tasks, max(pool.width() - len(pending), 0)):
            pending[pool.executor.submit(call, *arguments)] = key
        if not pending:
            return
        for future in futures.wait(pending, _WATCH_SECONDS, futures.FIRST_COMPLETED).done:
            yield pending.pop(future), future.result()


def _on_worker(function: Callable[..., Result], *arguments: object) -> Result:
    _configure_once()
    _thread.is_worker = True
    return function(*arguments)


@functools.cache
def _configure_once() -> None:
    with warnings.catch_warnings(action="ignore"):  # the worker may have started JAX for other work
        runtime.configure()
