"""Builds seir.c for this machine and runs it."""

import ctypes
import platform
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.peers.seir_members import DAYS, POPULATION, SEEDS, measure

with tempfile.TemporaryDirectory() as folder:
    wide = ["-mprefer-vector-width=512"] if platform.machine() == "x86_64" else []
    flags = ["-O3", "-march=native", *wide, "-fopenmp", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, Path(__file__).with_name("seir.c"), "-o", f"{folder}/seir.so"], check=True)
    kernel = ctypes.CDLL(f"{folder}/seir.so").solve
kernel.argtypes = [ctypes.c_long, ctypes.c_int, ctypes.c_double, ctypes.c_double, *[np.ctypeslib.ndpointer(float)] * 3]


def solve(members):
    outcomes = np.empty((2, members.shape[1]))
    kernel(members.shape[1], DAYS, POPULATION, SEEDS, members, *outcomes)
    return outcomes


measure(solve, 1 << 22, 5)
