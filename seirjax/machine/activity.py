"""What this process is busy with, for whoever wants to show it."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(eq=False)
class Activity:
    name: str
    total: int = 0  # 0 if the work cannot be counted
    done: int = 0

    def advance(self) -> None:
        self.done += 1

    def __str__(self) -> str:
        return f"{self.name}: {min(self.done / self.total, 1):.0%}" if self.total else self.name


_under_way: list[Activity] = []


@contextlib.contextmanager
def doing(name: str, total: int = 0) -> Iterator[Activity]:
    _under_way.append(task := Activity(name, total))
    try:
        yield task
    finally:
        _under_way.remove(task)


def latest() -> Activity | None:
    """Of any thread. Work that is counted says more than the parts that it is made of."""
    return max(reversed(_under_way.copy()), key=lambda task: task.done > 0, default=None)
