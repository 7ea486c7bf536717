"""Stan's NUTS on smooth.stan. cmdstan comes from conda-forge, and is kept between runs."""

import json
import resource
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.peers import smooth_model

HOME = Path(tempfile.gettempdir(), "seirjax-peer-cmdstan")
CHAINS, WARMUP, DRAWS, ACCEPTANCE = 4, 150, 500, 0.9  # as seirjax's own NUTS has them


def built():
    """The model's program; None if there is no micromamba."""
    if not (micromamba := shutil.which("micromamba")):
        return None
    if not HOME.exists():
        subprocess.run([micromamba, "create", "-y", "-q", "-p", HOME, "-c", "conda-forge", "cmdstan"], check=True)
    shutil.copy2(Path(__file__).with_name("smooth.stan"), HOME)
    make = ["make", "-C", HOME / "bin/cmdstan", "STAN_NO_RANGE_CHECKS=true", "STANCFLAGS=--O1", HOME / "smooth"]
    subprocess.run([micromamba, "run", "-p", HOME, *make], check=True, stdout=subprocess.DEVNULL)
    return HOME / "smooth"


def sampled(program, spec, folder):
    """Each chain's draws of x, its divergences, and the CPU seconds of all."""
    before, weight = smooth_model.between_knots(spec, 4)
    used = np.flatnonzero(spec["used"])
    data = {name: value for name, value in spec.items() if name not in ("count", "used", "loss")} | {
        "days": len(spec["count"]),
        "knots": len(spec["demographic_sd"]),
        "coordinates": len(spec["mode"]),
        "rows": len(used),
        "used_day": (used + 1).tolist(),
        "used_count": np.array(spec["count"], int)[used].tolist(),
        "knot_before": (before + 1).tolist(),
        "weight": weight.tolist(),
    }
    Path(folder, "stan.json").write_text(json.dumps(data))
    began, tables = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime, []
    for chain in range(CHAINS):
        options = f"sample num_warmup={WARMUP} num_samples={DRAWS} adapt delta={ACCEPTANCE} algorithm=hmc metric=unit_e"
        options += f" init=0.5 random seed={chain} data file=stan.json output file=stan.csv"
        subprocess.run([program, *options.split()], cwd=folder, check=True, capture_output=True)
        tables.append(pd.read_csv(Path(folder, "stan.csv"), comment="#"))
    seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - began
    draws = np.stack([table.filter(regex=r"^x\.") for table in tables])
    return draws, int(sum(table["divergent__"].sum() for table in tables)), seconds
