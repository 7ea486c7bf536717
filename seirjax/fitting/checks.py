"""Prior and posterior predictive checks: data that the model makes, set beside the real ones (Gabry et al. 2019)."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seirjax.errors import listing
from seirjax.findings import Code, Finding, warning
from seirjax.fitting.predictive import ENDS, Replicates, replicated
from seirjax.infer.density import DEGREES_OF_FREEDOM
from seirjax.machine import activity, runtime
from seirjax.observe.likelihood import Rows
from seirjax.posterior import compiled, growth
from seirjax.posterior.blocks import HELD
from seirjax.posterior.density import JointDensity
from seirjax.posterior.draws import Draws
from seirjax.posterior.specification import Specification
from seirjax.records.common import interval_of
from seirjax.records.fits import PredictiveCheck
from seirjax.surveillance.series import Series

_PRIOR_DRAWS, _POSTERIOR_DRAWS = 500, 1000
_SURPRISING = 0.005  # a tail; with several statistics of several series, a wider one would often be met by chance

_STATISTICS: dict[str, Callable[[Replicates], Float[np.ndarray, " draws"]]] = {
    "mean": lambda rows: rows.mean(1),
    "largest": lambda rows: rows.max(1),
    "proportion of zeros": lambda rows: (rows == 0).mean(1),
    "change between rows": lambda rows: np.abs(np.diff(rows)).mean(1),
}


class PredictiveChecks(NamedTuple):
    statistics: list[PredictiveCheck]
    prior_bands: list[Float[np.ndarray, "2 rows"]]  # of each series


def predictive_checks(spec: Specification, draws: Draws, seed: int) -> PredictiveChecks:
    generator = np.random.default_rng([seed, 6])
    with activity.doing("Checking"):
        prior = compiled.solved_at(spec.density, _prior_vectors(spec.density, generator))
    is_solved = np.isfinite(prior["predictors"]).all((1, 2))
    found, chosen = PredictiveChecks([], []), draws.evenly(_POSTERIOR_DRAWS)
    for position, observation in enumerate(spec.observations):
        rows, series = slice(len(observation.series)), observation.series
        observed = spec.density.observations[position].of_rows(rows)
        noises = np.exp(prior["log_noise"][is_solved, spec.density.noise_place(position)])
        before = replicated(observed, prior["predictors"][is_solved, position, rows], noises, generator)
        after = replicated(
            observed, draws.output("predictors", position, rows)[chosen], draws.noise(position)[chosen], generator
        )
        found.prior_bands.append(np.quantile(before, ENDS, 0))
        found.statistics.extend(_statistics(observation.name, series, observed.used, before, after))
    return found


def _prior_vectors(density: JointDensity, generator: np.random.Generator) -> Float[np.ndarray, "draws size"]:
    """Terms are drawn from their priors, and turned into coordinates. What a search holds is drawn too."""
    prior, place, shape = density.prior, density.blocks.place, (_PRIOR_DRAWS, density.size)
    scales = np.where((prior.scale == HELD) | (np.arange(density.size) < len(density.names)), 1, prior.scale)
    terms = scales * np.where(
        prior.is_heavy, generator.standard_t(DEGREES_OF_FREEDOM, shape), generator.standard_normal(shape)
    )
    vectors, exact = terms.copy(), compiled.scalars_at(density, terms)
    opening = exact["opening_rate"]
    if density.by_growth:
        r0, (mean_days, generation_shape) = density.names.index("r0"), exact["generation"].T
        # R0 over the number at its growth rate is the inverse of the susceptible share.
        susceptible = np.exp(growth.log_number(opening, mean_days, generation_shape)) / exact["r0"]
        number = density.priors["r0"].from_normal(terms[:, r0]) * susceptible
        vectors[:, r0] = opening = growth.rate_of(number, mean_days, generation_shape)
    if density.knots:
        knot, moves = int(density.clock.r0_knot), np.pad(terms[:, place("walk")], ((0, 0), (1, 0))).cumsum(1)
        rates = opening[:, None] + np.sqrt(density.clock.knot_days) * (moves - moves[:, [knot]])
        vectors[:, place("demographic")], vectors[:, place("walk")] = (
            rates + terms[:, place("demographic")],
            np.delete(rates, knot, 1),
        )
    return vectors


def _statistics(
    name: str, series: Series, used: Rows, before: Replicates, after: Replicates
) -> Iterator[PredictiveCheck]:
    """Of the rows that were fitted, stratum by stratum; and of shares where they are k of n."""
    order = np.flatnonzero(used)
    order = order if series.strata is None else order[np.argsort(series.strata[order], kind="stable")]
    unit = 1 if series.out_of is None else series.out_of[order]
    for statistic, of in list(_STATISTICS.items())[: 1 if len(order) < 2 else None]:
        (real,), prior, posterior = (of(rows[:, order] / unit) for rows in (series.count[None], before, after))
        if np.ptp(np.append(posterior, real)):
            yield {
                "series": name,
                "statistic": statistic,
                "observed": float(real),
                "prior": interval_of(prior),
                "posterior": interval_of(posterior),
                "prior_above": float(np.mean(prior > real) + np.mean(prior == real) / 2),
                "posterior_above": float(np.mean(posterior > real) + np.mean(posterior == real) / 2),
            }


def about_checks(checks: Sequence[PredictiveCheck]) -> Iterator[Finding]:
    def surprising(tails: list[float]) -> str:
        each = zip(checks, tails, strict=True)
        return listing(f"the {own['statistic']} of {own['series']}" for own, x in each if min(x, 1 - x) < _SURPRISING)

    if names := surprising([own["prior_above"] for own in checks]):
        yield warning(
            Code.PRIOR_CONFLICT,
            f"The prior predictive check fails: the priors almost never give {names}. Check them, and the units.",
        )
    if names := surprising([own["posterior_above"] for own in checks]):
        yield warning(
            Code.POOR_FIT,
            f"The posterior predictive check fails: the fitted model almost never gives {names}. Try another "
            "likelihood or model.",
        )


def pointwise(spec: Specification, draws: Draws, seed: int) -> dict[str, dict[str, Replicates]]:
    """ArviZ's groups, for the rows that were fitted: under each draw, their log likelihoods and a replicate."""
    groups: dict[str, dict[str, Replicates]] = {"log_likelihood": {}, "posterior_predictive": {}}
    with runtime.computing():  # a user's own likelihood is written in JAX
        for position, observation in enumerate(spec.observations):
            whole = spec.density.observations[position]
            observed = whole.of_rows(rows := np.flatnonzero(whole.used))
            predictors, generator = (
                draws.output("predictors", position, rows),
                np.random.default_rng([seed, 7, position]),
            )
            noises = np.exp(draws.output("log_noise", spec.density.noise_place(position)))
            groups["log_likelihood"][observation.name] = np.asarray(
                observed.log_prob(predictors, noises[:, observed.noise_of])
            )
            groups["posterior_predictive"][observation.name] = replicated(observed, predictors, noises, generator)
    return groups
