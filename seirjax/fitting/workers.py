"""Work for many regions, spread over threads, devices or a cluster."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

from seirjax.fitting import pooled_priors
from seirjax.machine import gathering, parallel, runtime
from seirjax.machine.options import DeviceChoice

Result = TypeVar("Result")
Arguments = tuple[object, ...]


class Workers(NamedTuple):
    device: DeviceChoice
    scheduler: str | None
    progress: parallel.Progress | None


class Tasks:
    """Work for many regions, counted towards `total`. Each of so many `cards` takes its regions in batches."""

    def __init__(self, executor: parallel.Pool, workers: Workers, total: int, cards: int) -> None:
        self._executor, self._workers, self._done, self._total, self._cards = executor, workers, 0, total, cards
        self._size = 0  # of the largest batch so far, whose programs then serve the smaller

    def run(
        self, work: Callable[..., Result], arguments: Mapping[str, Arguments], *, counted: bool = True
    ) -> Iterator[tuple[str, Result | str]]:
        names = list(arguments)
        rounds = gathering.in_rounds(names, self._cards) if self._cards else [[name] for name in names]
        self._size = max([self._size, *map(len, rounds)])
        tasks = (
            (own, (work, self._workers.device, turn, [arguments[name] for name in own], self._size))
            for turn, own in enumerate(rounds)
        )
        for own, results in parallel.as_they_finish(self._executor, _on_device, tasks):
            self._done += counted * len(own)
            if self._workers.progress:
                self._workers.progress(self._done, self._total)
            yield from zip(own, results, strict=True)


def _on_device(
    work: Callable[..., Result], device: DeviceChoice, turn: int, each: Sequence[Arguments], size: int
) -> list[Result | str]:
    """Host devices share their cores, so on a CPU one compilation serves all threads."""
    devices = runtime.devices(device or runtime.host())
    with runtime.computing(device if devices[0].platform == "cpu" else devices[turn % len(devices)]):
        return gathering.side_by_side(lambda arguments: pooled_priors.or_why_not(work, *arguments), each, size)
