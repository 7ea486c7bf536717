"""Time to 400 effective draws of every parameter, imports and compilation included."""

import json
import tempfile
from pathlib import Path

import seirjax
from benchmarks.fitting import write_spec
from benchmarks.timing import ITALY, command, first_wave, peer, report

PATIENCE = 12  # the peer is stopped after this many times seirjax's time

with tempfile.TemporaryDirectory() as folder:
    first_wave().to_csv(f"{folder}/cases.csv", index=False)
    options = ["--population", ITALY, "--disease", "covid-19", "--uncertainty", "nuts", "--out", f"{folder}/out"]
    ours, _ = command("fit", f"{folder}/cases.csv", *options)
    sampling = json.loads(Path(folder, "out", "summary.json").read_text())["sampling"]
    report(
        "seirjax fit --uncertainty nuts, empty cache",
        f"{ours:.1f} s; {sampling['effective_draws']:.0f} effective draws",
    )
    seirjax.configure(cache=False)
    found = peer("nuts_numpyro", write_spec(seirjax.read_cases(first_wave()), folder)[0], PATIENCE * ours)
    state = (
        f"{found['effective']:.0f} effective of {found['draws']} draws{'' if found['finished'] else ' when stopped'}"
    )
    report(
        "NumPyro's default NUTS over diffeqsolve",
        f"{found['seconds']:.0f} s, {found['seconds'] / ours:.1f} times; {state}",
        "5",
    )
