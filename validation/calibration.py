"""Simulation-based calibration (Talts et al. 2018).

    python -m validation.calibration [FITS [FIRST_SEED [UNCERTAINTY [CASE ...]]]]

Parameters are drawn from their priors, data are made without seirjax, and each is fitted. If the posteriors are right,
95% of the 95% intervals hold the truth, and half of the 50% ones.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import seirjax
from seirjax.transmission import Distancing, Table
from validation import calibration_cases as cases

ACCEPTED = (0.92, 0.98)
_OF_THE_METHOD = ("laplace_poor", "chains_disagree", "few_effective_draws", "divergences")


def arguments(case: cases.Case) -> dict[str, Any]:
    options, parameters = case.options, {"latent_days": cases.LATENT}
    parameters |= {} if "gamma" in case.priors else {"infectious_days": cases.INFECTIOUS}
    parameters |= {"tests": Table(cases.DAY, options["tests"])} if "tests" in options else {}
    model = "seir"
    if options.get("ages"):
        rates = {"SE": "beta * u * S * mix(I / N)", "EI": "sigma * E", "IR": "gamma * I"}
        flows = [seirjax.Flow(*ends, rate) for ends, rate in rates.items()]
        model = seirjax.Model(list("SEIR"), flows, strata=seirjax.Strata(cases.AGES, cases.SHARES, cases.CONTACTS))
        parameters["beta"] = 0.5 / cases.RADIUS
    return {
        "cases": [seirjax.Observation(**own) for own in case.series],
        "model": model,
        "population": cases.PEOPLE,
        "parameters": parameters | options.get("parameters", {}),
        "priors": case.priors,
        "transmission": "constant",
    }


def trial(name: str, seed: int, uncertainty: str = "laplace") -> pd.DataFrame:
    """A row for each parameter, and for each tenth day of a path."""
    case = cases.CASES[name](cases.Draw([seed, list(cases.CASES).index(name)]))
    given, paths = arguments(case), []
    if days := case.options.get("days"):
        given["transmission"] = {region: Distancing(day, "reduction") for region, day in days.items()}
        joint = seirjax.fit_regions(by="region", share=["reduction"], **given)
        fits, own = list(joint.fits.values()), {f"r0[{region}]": fit.draws["r0"] for region, fit in joint.fits.items()}
        draws, converged = fits[0].draws.assign(**own), joint.converged
    else:
        fits = [fit := seirjax.fit(uncertainty=uncertainty, **given)]
        draws, converged = fit.draws, fit.converged
        for parameter, truth in case.paths.items():
            band = fit.paths[fit.paths["parameter"] == parameter].set_index("date").loc[cases.DAY]
            inside = (band["lower"] <= truth) & (truth <= band["upper"])
            paths += [{"quantity": f"{parameter}(t)", "in_95": held} for held in inside[9::10]]
    ranks = {quantity: np.mean(draws[quantity] < truth) for quantity, truth in case.truth.items()}
    rows = [
        {
            "quantity": quantity.partition("[")[0],
            "in_95": abs(rank - 0.5) <= 0.475,
            "in_50": abs(rank - 0.5) <= 0.25,
            "rank": rank,
        }
        for quantity, rank in ranks.items()
    ]
    warned = any(found.code in _OF_THE_METHOD for fit in fits for found in fit.findings)
    return pd.DataFrame(rows + paths).assign(converged=converged, warned=warned)


def main(count: int = 200, first_seed: int = 0, uncertainty: str = "laplace", *names: str) -> bool:
    seirjax.configure()
    print(f"{count} fits of each case. A mean rank of 0.5 is no bias; `warned` is of a fault in the method.")
    passed = True
    for name in names or cases.CASES:
        with ThreadPoolExecutor(2) as pool:
            table = pd.concat(
                pool.map(partial(trial, name, uncertainty=uncertainty), range(first_seed, first_seed + count))
            )
        table = table.astype({"in_95": float, "in_50": float})
        means = table.groupby("quantity", sort=False).mean()
        means.loc["all"] = means.mean()
        is_right = ACCEPTED[0] <= means.loc["all", "in_95"] <= ACCEPTED[1]
        passed &= is_right
        print(f"\n{name}: {'within' if is_right else 'OUTSIDE'} 92 to 98%\n{means.round(3).to_string()}", flush=True)
    return passed


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:3]), *sys.argv[3:]))
