"""Work for many regions, spread over threads, devices or a cluster."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeVar

from seirjax.fitting import together
from seirjax.machine import parallel, runtime
from seirjax.machine.runtime import DeviceChoice

Result = TypeVar("Result")


class Workers(NamedTuple):
    device: DeviceChoice
    scheduler: str | None
    progress: parallel.Progress | None


class Tasks:
    """Work for many regions, on the devices in turn, and counted towards `total`."""

    def __init__(self, executor: parallel.Pool, workers: Workers, total: int) -> None:
        self._executor, self._workers, self._done, self._total = executor, workers, 0, total

    def run(
        self, work: Callable[..., Result], arguments: Mapping[str, tuple[object, ...]], *, counted: bool = True
    ) -> Iterator[tuple[str, Result | str]]:
        tasks = ((name, (work, self._workers.device, turn, *own)) for turn, (name, own) in enumerate(arguments.items()))
        for name, result in parallel.as_they_finish(self._executor, _on_device, tasks):
            self._done += counted
            if self._workers.progress:
                self._workers.progress(self._done, self._total)
            yield name, result


def _on_device(work: Callable[..., Result], device: DeviceChoice, turn: int, *arguments: object) -> Result | str:
    """Host devices share their cores, so on a CPU one compilation serves all threads."""
    devices = runtime.devices(device or runtime.host())
    with runtime.computing(device if devices[0].platform == "cpu" else devices[turn % len(devices)]):
        return together.or_why_not(work, *arguments)
