"""Every kind of ensemble that a card runs, and what the stand-in for the driver and ptxas say of a kernel."""

import functools
import importlib.metadata
import os
import re
import subprocess
from functools import partial
from pathlib import Path
from typing import NamedTuple

import seirjax
from seirjax import Flow, Model
from seirjax.ensembles.benchmark import WORKLOADS

OLDEST, NEWEST = "sm_50", "sm_121"

_OWN_MODEL = Model(
    ["S", "E", "I", "R"],
    [
        Flow("S", "E", "beta * (S / N) ^ crowding * I ^ 0.97 * exp(-R / N)"),
        Flow("E", "I", "0.25 * E"),
        Flow("I", "R", "0.2 * I"),
        Flow("R", "S", "R * (1 + 0.5 * sin(t / 58)) / 400"),
    ],
)


@functools.cache
def _fit():
    return seirjax.fit(seirjax.read_cases("sars-hong-kong-2003"), population=6.7e6, disease="sars")


KINDS = WORKLOADS | {
    "fractional powers": partial(
        WORKLOADS["SEIR"], model=_OWN_MODEL, vary={"beta": "uniform(0.5, 1)", "crowding": "uniform(1.2, 2.5)"}
    ),
    "stiff, with three gradients": partial(WORKLOADS["stiff"], gradients="peak"),
    "a fit's draws": lambda **options: seirjax.ensemble(_fit(), **options),
}


class Entry(NamedTuple):
    """A line of the stand-in's log: open, load, in, begin, end or out."""

    what: str
    card: int
    stream: str
    amount: int  # bytes copied, or threads
    local_bytes: int  # that the threads of a launch read and wrote in their own memory


def entries(log):
    lines = map(str.split, Path(log).read_text().splitlines() if Path(log).exists() else [])
    return [Entry(what, int(card), stream, int(amount), int(local)) for what, card, stream, amount, local in lines]


class Assembled(NamedTuple):
    registers: int
    spilt: int  # bytes


def assembled(ptx_file, card):
    (ptxas,) = (file.locate() for file in importlib.metadata.files("nvidia-cuda-nvcc-cu12") if file.name == "ptxas")
    command = [ptxas, "-v", "-arch", card, ptx_file, "-o", os.devnull]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode or "warning" in done.stderr:
        raise ValueError(done.stderr)
    return Assembled(
        *(int(re.search(rf"(\d+) {what}", done.stderr)[1]) for what in ("registers", "bytes spill stores"))
    )
