import jax.numpy as jnp
import numpy as np
import pytest

from seirjax.machine import gathering
from seirjax.machine.programs import Program


@Program
def halved(x):
    return jnp.floor(x / 2)


@Program
def tripled(x):
    return 3 * x + 1


def collatz(start):
    """Each start takes its own course through two programs."""
    x, steps = np.array(float(start)), 0
    if start < 0:
        raise ValueError("negative")
    while x > 1:
        x, steps = np.asarray((tripled if x % 2 else halved)(x)), steps + 1
    return steps


@pytest.fixture
def batches(monkeypatch):
    calls, on_stacks = [], Program._on_stacks
    monkeypatch.setattr(gathering, "suits_device", lambda *_: True)
    monkeypatch.setattr(Program, "_on_stacks", lambda *arguments: calls.append(1) or on_stacks(*arguments))
    return calls


def test_work_of_any_length_shares_its_calls(batches):
    starts = range(1, 2 * gathering.MOST_TOGETHER + 2)
    alone = list(map(collatz, starts))
    assert gathering.side_by_side(collatz, starts) == alone
    assert 0 < len(batches) < sum(alone) / 5


def test_one_that_fails_leaves_none_waiting(batches):
    with pytest.raises(ValueError, match="negative"):
        gathering.side_by_side(collatz, [27, -1, 9])
    assert gathering.side_by_side(collatz, [27, 9]) == [111, 19]
