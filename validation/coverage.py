"""How often do the 95% intervals hold the truth?  python -m validation.coverage [EPIDEMICS [FIRST_SEED]]"""

import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import pandas as pd

import seirjax
from validation.synthetic import random_case


def trial(seed: int, **kind: bool) -> dict[str, Any]:
    case = random_case(seed, **kind)
    result = seirjax.fit(case["cases"], uncertainty="laplace", **case["options"])
    r0, rt = result.estimates["r0"], result.rt.set_index("date")
    truth = case["rt"][rt.index]
    return {
        "measure": case["measure"],
        "weekly": case["weekly"],
        "converged": result.converged,
        "r0_covered": r0["lower"] <= case["r0"] <= r0["upper"],
        "rt_covered": truth.between(rt["lower"], rt["upper"]).mean(),
        "r0_bias": r0["estimate"] / case["r0"] - 1,
        "r0_width": (r0["upper"] - r0["lower"]) / case["r0"],
        "misfit_warned": any(finding.code == "poor_fit" for finding in result.findings),
        "marked_unreliable": bool(r0.get("unreliable") or result.details["latest"].get("unreliable")),
    }


def main(count: int = 200, first_seed: int = 6000) -> None:
    seirjax.configure()
    kinds = {
        "ODE, periods from the prior": {},
        "ODE, periods known": {"known_periods": True},
        "Stochastic": {"random_spread": True},
        "Stochastic, periods known, transmission wandering": {
            "random_spread": True,
            "known_periods": True,
            "wanders": True,
        },
    }
    for name, kind in kinds.items():
        with ThreadPoolExecutor(2) as pool:
            table = pd.DataFrame(pool.map(partial(trial, **kind), range(first_seed, first_seed + count)))
        means = table.groupby(["measure", "weekly"]).mean()
        means.loc[("all", ""), :] = table.drop(columns=["measure", "weekly"]).mean()
        print(f"\n{name}: {count} epidemics\n{means.round(3).to_string()}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
