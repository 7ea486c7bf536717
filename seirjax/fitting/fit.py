"""Fitting, from a user's arguments to a result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seirjax.findings import NOT_R0, to_saved
from seirjax.fitting import diagnostics, estimates, record
from seirjax.fitting.result import FitResult
from seirjax.fitting.sampling import CONVERGED_RHAT, about_sampling, is_sound
from seirjax.forecasting import projection
from seirjax.forecasting.options import ForecastOptions
from seirjax.infer import profiles
from seirjax.infer.options import InferenceOptions
from seirjax.infer.search import Optimum, search
from seirjax.infer.uncertainty import Laplace, Posterior, Sampled
from seirjax.literature import published
from seirjax.machine import runtime, storage
from seirjax.machine.options import SeedOptions
from seirjax.machine.runtime import DeviceChoice
from seirjax.models.model import Model
from seirjax.posterior.prepare import Plan, Request, prepare


def fit(
    cases: Any,
    *,
    population: Any = None,
    disease: str | None = None,
    model: str | Model = "seir",
    transmission: Any = "smooth",
    parameters: Mapping[str, Any] | None = None,
    priors: Mapping[str, str] | None = None,
    initial: Mapping[str, Any] | None = None,
    likelihood: str = "negbin",
    delay: str | float | None = None,
    uncertainty: str = "laplace",
    forecast: int = 0,
    forecast_period: str | None = None,
    location: str = "all",
    profile: Sequence[str] = (),
    solver: str = "auto",
    smoothness: float | None = None,
    knot_days: int | None = None,
    weekdays: bool = True,
    screen: bool = True,
    starts: int | None = None,
    chains: int = 4,
    draws: int = 500,
    seed: int = 0,
    device: Any = None,
) -> FitResult:
    """Fit a model to `cases`: a `Series`, anything that `read_cases` takes, or a list of `Observation`s.

    `disease` gives priors on the two periods. `parameters` are held fixed; `priors` maps a name to text such as
    "lognormal(5, 0.2)". `transmission` is "smooth", "constant", a form, or a list of them. A fit that does not
    converge is returned with `converged` False and a warning. docs/fitting.md explains the other options.

    >>> result = fit("sars-hong-kong-2003", population=6_700_000, disease="sars")
    >>> result.converged and result.estimates["final_rt"]["estimate"] < 1
    True
    """
    arguments = dict(locals())
    return run(Request.taken_from(cases, arguments), Settings.taken_from(arguments), device)


class Settings(NamedTuple):
    """The arguments of `fit` that say what to do with the posterior."""

    inference: InferenceOptions
    forecasting: ForecastOptions
    chance: SeedOptions

    @classmethod
    def taken_from(cls, arguments: Mapping[str, Any]) -> "Settings":
        return cls(
            InferenceOptions.taken_from(arguments),
            ForecastOptions.taken_from(arguments),
            SeedOptions.taken_from(arguments),
        )

    def completed(self, plan: Plan) -> "Settings":
        """With the forecast's period, which by default is that of the data."""
        usual = "day" if np.median(plan.observations[0].series.days) < 7 else "week"
        period, location = self.forecasting.forecast_period or usual, str(self.forecasting.location)
        return self._replace(forecasting=replace(self.forecasting, forecast_period=period, location=location))


def run(request: Request, settings: Settings, device: DeviceChoice) -> FitResult:
    plan = prepare(request)
    settings = settings.completed(plan)
    inference, seed = settings.inference, settings.chance.seed
    with runtime.computing(device):
        optimum = search(plan, seed, inference.starts)
        sampled = inference.uncertainty == "nuts"
        posterior = (
            Sampled(optimum.local, seed, inference.chains, inference.draws) if sampled else Laplace(optimum.local)
        )
        return _result(plan, optimum, posterior, settings, seed)


def _result(plan: Plan, optimum: Optimum, posterior: Posterior, settings: Settings, seed: int) -> FitResult:
    local, request = optimum.local, plan.request
    problem = local.problem
    table = estimates.estimates(plan, problem, posterior)
    fitted = [estimates.fitted_columns(plan, local, posterior, position) for position in range(len(plan.observations))]
    rt = estimates.rt_table(plan, posterior, table.get("latent_days", {}).get("estimate", 0))
    sampling = posterior.diagnostics if isinstance(posterior, Sampled) else None
    findings = [
        *diagnostics.about_search(optimum),
        *diagnostics.about_meaning(plan, table),
        *diagnostics.about_data(plan, fitted, table),
        *(about_sampling(sampling) if sampling else diagnostics.about_laplace(local) if optimum.converged else ()),
        *diagnostics.about_periods(plan, local, table),
    ]
    informed = rt["informed"].to_numpy()
    details = {
        "kind": "fit",
        "converged": optimum.converged and (not sampling or sampling["rhat"] < CONVERGED_RHAT),
        "estimates": table,
        "is_r0": not any(finding.code in NOT_R0 for finding in findings),
        "latest": {
            name: rt[name].to_numpy()[max(0, informed.sum() - 1)] for name in ("date", "estimate", "lower", "upper")
        },
        "literature": published(request.epidemic.disease, "r0") if request.epidemic.disease else [],
        **to_saved(findings),
        "assumptions": record.assumptions(plan, local),
        "series": [
            {
                "name": o.name,
                "column": o.series.name,
                "dated": o.series.dated,
                "kind": problem.channels[i].kind,
                "notes": o.series.notes,
                "findings": to_saved(o.series.findings)["findings"],
                "first": fitted[i]["start"][0],
                "last": fitted[i]["end"][-1],
                "total": o.series.count.sum(),
                "weekday_factors": record.weekday_factors(local, i),
                **diagnostics.checks(fitted[i]),
            }
            for i, o in enumerate(plan.observations)
        ],
        "disease": request.epidemic.disease,
        "population": problem.setup.resolved_on_host("population", None),
        "model": problem.setup.model.description(),
        "trade_offs": estimates.trade_offs(problem, posterior),
        "r0_by_generation_days": estimates.r0_by_generation_time(
            local, 1 - table.get("immune_fraction", {}).get("estimate", 0)
        ),
        "profiles": {name: profiles.profile(local, name) for name in settings.inference.profile},
        "information": diagnostics.information(local),
        "uncertainty": settings.inference.uncertainty,
        "sampling": sampling and sampling | {"sound": is_sound(sampling)},
        "smoothness": problem.tuning.walk_scale if problem.knots else None,
        "clock": vars(problem.clock) | {"zero": plan.calendar.zero},
        "solver": {
            "name": problem.method.name,
            "steps_a_day": None if problem.method.adaptive else problem.method.substeps,
            "error": optimum.solver_error,
        },
        "forecast_days": settings.forecasting.forecast,
        "command": None,
        "versions": runtime.versions(),
    }
    ahead = settings.forecasting.forecast and projection.forecast_table(
        plan,
        local,
        posterior,
        settings.forecasting.forecast,
        str(settings.forecasting.forecast_period),
        seed,
        settings.forecasting.location,
    )
    return FitResult(
        storage.plain(details),
        rt,
        {o.name: pd.DataFrame(columns) for o, columns in zip(plan.observations, fitted, strict=True)},
        {o.name: o.series.to_frame() for o in plan.given},
        estimates.draws_table(problem, posterior, np.random.default_rng([seed, 0])),
        ahead if settings.forecasting.forecast else None,
        record.study(plan, settings),
    )


class LogDensity(NamedTuple):
    """Call it on a vector. `start` is the fit's estimate and `scale @ scale.T` the Laplace covariance there."""

    function: Callable[[Any], Any]
    start: np.ndarray
    scale: np.ndarray
    parameters: Callable[[Any], dict[str, Any]]  # from a vector to named values

    def __call__(self, vector: Any) -> Any:
        return self.function(vector)


def log_density(cases: Any, *, seed: int = 0, **arguments: Any) -> LogDensity:
    """The log posterior of `fit` with the same arguments, on unconstrained vectors, for your own sampler.

    It works under jit, grad and vmap, and is minus infinity where the model cannot be solved. The smoothness
    is the one that `fit` would choose.
    """
    import jax.numpy as jnp

    plan = prepare(Request.of(cases, **arguments))
    with runtime.computing():
        local = search(plan, seed, None).local.uncorrected()

    def function(vector: Any) -> Any:
        with runtime.computing_on(vector):
            loss = local.problem.loss(jnp.asarray(vector))
            return jnp.where(jnp.isfinite(loss), -loss, -jnp.inf)

    def parameters(vector: Any) -> dict[str, Any]:
        with runtime.computing_on(vector):
            point = local.problem.point(jnp.asarray(vector))
            return {name: point.values[name] for name in local.problem.names if name != "r0"} | {"r0": point.r0}

    return LogDensity(function, local.vector, local.root, parameters)
