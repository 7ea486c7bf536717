"""Fit SEIR-family epidemic models to case counts, simulate them, and run ensembles.

Names load on first use, so that `import seirjax` imports no JAX and changes no global state.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.3.0"

if TYPE_CHECKING:
    from seirjax import models, transmission
    from seirjax.analysis import analyse, elasticities, equilibria, threshold
    from seirjax.control.optimise import optimise
    from seirjax.control.result import PlanResult
    from seirjax.ensembles.result import EnsembleResult
    from seirjax.ensembles.run import ensemble
    from seirjax.errors import InputError, SolveError
    from seirjax.findings import Finding
    from seirjax.fitting.backtest import backtest
    from seirjax.fitting.comparison import compare
    from seirjax.fitting.density import log_density
    from seirjax.fitting.fit import fit
    from seirjax.fitting.loading import load
    from seirjax.fitting.regions import fit_regions
    from seirjax.fitting.regions_result import RegionsResult
    from seirjax.fitting.result import FitResult
    from seirjax.machine.runtime import configure
    from seirjax.models import Flow, Model, Strata
    from seirjax.observe.likelihood import Likelihood
    from seirjax.observe.observation import Observation
    from seirjax.solve.ode import solve_ode
    from seirjax.solve.simulate import simulate
    from seirjax.solve.simulation import Simulation
    from seirjax.surveillance.reader import read_cases
    from seirjax.surveillance.series import Series

_HOMES = {
    "analysis": "analyse elasticities equilibria threshold",
    "control.optimise": "optimise",
    "control.result": "PlanResult",
    "ensembles.result": "EnsembleResult",
    "ensembles.run": "ensemble",
    "errors": "InputError SolveError",
    "findings": "Finding",
    "fitting.comparison": "compare",
    "fitting.density": "log_density",
    "fitting.fit": "fit",
    "fitting.loading": "load",
    "fitting.regions": "fit_regions",
    "fitting.regions_result": "RegionsResult",
    "fitting.result": "FitResult",
    "fitting.backtest": "backtest",
    "models": "Flow Model Strata",
    "observe.likelihood": "Likelihood",
    "observe.observation": "Observation",
    "machine.runtime": "configure",
    "solve.ode": "solve_ode",
    "solve.simulate": "simulate",
    "solve.simulation": "Simulation",
    "surveillance.reader": "read_cases",
    "surveillance.series": "Series",
}

__all__ = [
    "EnsembleResult", "Finding", "FitResult", "Flow", "InputError", "Likelihood", "Model", "Observation",
    "PlanResult", "RegionsResult", "Series", "Simulation", "SolveError", "Strata", "analyse", "backtest",
    "compare", "configure", "elasticities", "ensemble", "equilibria", "fit", "fit_regions", "load", "log_density",
    "models", "optimise", "read_cases", "simulate", "solve_ode", "threshold", "transmission",
]  # fmt: skip


def __getattr__(name: str) -> object:
    if name in ("models", "transmission"):
        return import_module(f"seirjax.{name}")
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"seirjax.{home}"), name)
    raise AttributeError(f"module 'seirjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
