"""What each kind of ensemble, and a fit's batches, ask of a card. `make gpu-check` runs it with no GPU.

Our own kernels are executed behind the stand-in for the driver, which counts, and are assembled by ptxas. XLA's are
compiled for an A100, and not run.
"""

import os
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import jax
import numpy as np

import seirjax
from benchmarks import a100, cards
from benchmarks.timing import first_wave
from seirjax.cuda import driver
from seirjax.cuda.program import FIRST_BLOCK
from seirjax.defaults.draft import prepare
from seirjax.infer import programs, trajectories
from seirjax.infer.coordinates import Coordinates, Ridge
from seirjax.infer.hierarchy import Centring
from seirjax.kernels import blocks, chunks
from seirjax.kernels.member import by_course
from seirjax.machine import runtime
from seirjax.machine.programs import replaced
from seirjax.machine.signature import Signature
from seirjax.posterior import compiled as jacobians
from seirjax.posterior.request import Request

BLOCK = 16_384  # members: small for a card, so that what they share counts against us
MOST_BYTES = 100  # a member
# The manual gives these as limits.
KNOWN_TO_MOVE_MORE = ("a fit's draws",)  # a draw has a number for each knot of its walk
KNOWN_TO_SPILL = ("stiff, with three gradients",)  # six stages of four states, each with three slopes
MOST_XLA_LAUNCHES = 60  # for a block of plain SEIR
BATCHES = {"chains": (1, 256), "descents": (1, 64), "Jacobians": (1, 64)}
MOST_GROWTH = 2  # of the launches, from one to a whole batch


def compiled(function, *arguments):
    signature, arrays = Signature.of(arguments)
    return a100.compiled(lambda *arrays: function(*signature.arguments(arrays)), arrays)


def chunk_of(kind, daily):
    """The arguments of `solve_chunk` by which an ensemble of that kind solves the most of its members."""
    with mock.patch.object(chunks, "solve_chunk", wraps=chunks.solve_chunk) as spy:
        result = cards.KINDS[kind](members=FIRST_BLOCK, device="cpu")
        assert not daily or len(result.bands)
    calls = [call.args for call in reversed(spy.call_args_list) if call.args[2] == daily and by_course(call.args[1])]
    return max(calls, key=lambda arguments: len(next(iter(arguments[-1].values()))))


class Counted(NamedTuple):
    launches: int
    copied: float  # bytes a member, to and from the card. The kernel reads or writes each.
    local: float  # bytes a member that it moves in its own memory, but for spills
    oldest: cards.Assembled
    newest: cards.Assembled


def as_one_kernel(job, chosen, daily, float64, values):
    """Of one block, after the first."""
    size = BLOCK // 8 if daily else BLOCK

    def solve(members):
        columns = {name: np.resize(column, members) for name, column in values.items()}
        assert chunks.solve_chunk(replaced(job, device="gpu"), chosen, daily, float64, columns).path.engine == "cuda"

    driver._survey.cache_clear()
    (card,) = driver.survey().cards
    card.streams, card.multiprocessors = card.streams[:1], 108  # one block at a time, sized as for an A100
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, STAND_IN_PTX=folder):
        solve(FIRST_BLOCK)
        with mock.patch.dict(os.environ, STAND_IN_LOG=f"{folder}/log"):
            solve(size)
        entries, (ptx,) = cards.entries(f"{folder}/log"), Path(folder).glob("*.ptx")
        return Counted(
            sum(entry.what == "begin" for entry in entries),
            sum(entry.amount for entry in entries if entry.what in ("in", "out")) / size,
            sum(entry.local_bytes for entry in entries) / size,
            *(cards.assembled(ptx, card) for card in (cards.OLDEST, cards.NEWEST)),
        )


def under_xla(job, chosen, daily, float64, values):
    """With the members in its block."""
    block, _, unroll = blocks.layout(job, chosen, daily, on_cpu=False)
    values = {name: np.resize(column, (1, 1, block)) for name, column in values.items()}
    arguments = jax.tree.map(
        lambda x: x.astype(np.float32) if getattr(x, "dtype", None) == np.float64 and not float64 else x,
        (job, chosen, daily, 1, unroll, values, np.int32(1)),
    )
    with runtime.computing(float64=float64):
        return compiled(blocks.solve_blocks.function, *arguments), block


def ensemble_faults(name, kind, daily):
    chunk = chunk_of(kind, daily)
    own, (text, block) = as_one_kernel(*chunk), under_xla(*chunk)
    cost = a100.cost(text, open_turns=1 if daily else 180)
    registers, spilt = (f"{old} / {new}" for old, new in zip(own.oldest, own.newest, strict=True))
    print(
        f"{name:28}{own.launches:9}{own.copied:9,.0f}{own.local:8,.0f}{registers:>12}{spilt:>12}"
        f"{cost.launches:12,}{cost.traffic // block:12,}{'  at the least' * (cost.open_loops > 0)}",
        flush=True,
    )
    if own.launches != 1:
        yield f"{name} takes {own.launches} launches."
    if own.copied > MOST_BYTES and not daily and name not in KNOWN_TO_MOVE_MORE:
        yield f"{name} moves over {MOST_BYTES} bytes a member."
    if (own.oldest.spilt or own.newest.spilt) and not chunk[0].setup.model.shape and name not in KNOWN_TO_SPILL:
        yield f"{name} spills registers."
    if a100.calls_the_host(text):
        yield f"{name} calls back to the host under XLA."
    if name.startswith("SEIR") and (cost.launches > MOST_XLA_LAUNCHES or cost.open_loops):
        yield f"{name} takes more than {MOST_XLA_LAUNCHES} launches under XLA."


def fit_program(name, count):
    """One step of so many chains; or for so many starts or regions, one of a descent, or the Jacobians."""
    density = prepare(Request.of(first_wave(), population=6e7, disease="covid-19")).density
    origin, identity = np.zeros(density.size), np.eye(density.size)
    if name == "chains":
        flat = Centring(np.zeros(0, int), np.zeros((density.size, 0)))
        coordinates = Coordinates(origin, identity, flat, Ridge.straight(density.size))
        chains = trajectories.at_rest(np.zeros((count, density.size)))
        return compiled(programs.leapfrog.xla.function, chains, density, coordinates), count
    if name == "descents":
        program, arguments = programs.descend.xla, (density, np.zeros(1), origin, identity, np.array(0.0), np.array(1))
    else:
        program, arguments = jacobians._slopes.xla, (jacobians._axes(density), density, origin, True)
    signature, arrays = Signature.of(arguments)
    stacked = signature.arguments([np.stack([own] * count) for own in arrays])
    return compiled(program.batched.function, *stacked), count


def fit_faults(name):
    launches = []
    for count in BATCHES[name]:
        text, _ = fit_program(name, count)
        cost = a100.cost(text, open_turns=1)
        print(f"{name:28}{count:9}{cost.launches:12,}{cost.arithmetic // count:12,}", flush=True)
        launches.append(cost.launches)
        if a100.calls_the_host(text):
            yield f"{name} calls back to the host."
    if launches[-1] > MOST_GROWTH * launches[0]:
        yield f"{name} takes over {MOST_GROWTH} times the launches of one."


def main():
    seirjax.configure(cache=False)
    parts = {kind: partial(ensemble_faults, kind, kind, False) for kind in cards.KINDS}
    parts["daily bands"] = partial(ensemble_faults, "daily bands", "SEIR", True)
    wanted = sys.argv[1:] or [*parts, *BATCHES]
    print(f"Nothing ran on a GPU. Registers and spilt bytes are for {cards.OLDEST} / {cards.NEWEST}.")
    print(f"XLA is that of jax {jax.__version__}, for an A100. Launches are for a block, and bytes for a member.\n")
    print(
        f"{'':28}{'Launches':>9}{'Bytes':>9}{'Local':>8}{'Registers':>12}{'Spilt':>12}{'XLA launches':>13}{'Bytes':>11}"
    )
    faults = [fault for name in wanted if name in parts for fault in parts[name]()]
    print(f"\n{'A fit, under XLA':28}{'Batch':>9}{'Launches':>12}{'Arithmetic':>12}")
    faults += [fault for name in wanted if name in BATCHES for fault in fit_faults(name)]
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
