"""Finding the optimum with no guess from the user.

A few Gauss-Newton steps on log counts bring any start near the data. Then rounds alternate: the marginal
likelihood chooses the smoothness, and optax descends in coordinates whitened by the Gauss-Newton matrix.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from seirjax.errors import SolveError
from seirjax.infer import evidence, programs
from seirjax.infer.local import Local
from seirjax.observe import noise
from seirjax.posterior import compiled
from seirjax.posterior.defaults import PERIOD_NAMES
from seirjax.posterior.prepare import NO_WEEKDAYS, WALK_SCALE, WEEKDAY_SCALE, Plan
from seirjax.posterior.problem import Problem, Tuning
from seirjax.solve import method
from seirjax.solve.method import Method
from seirjax.transmission import names_in

SOLVER_TOLERANCE = 1e-3  # relative, on every expected count
_CONVERGED = 0.05  # the distance to the optimum, in standard errors
_LONG_WALK = 20  # knots
_OUTLIER = 4.3  # residual; one row in 60,000 is so far out by chance


class Optimum(NamedTuple):
    local: Local
    converged: bool
    solver_error: float
    rivals: int  # other optima that fit about as well


def search(plan: Plan, seed: int, starts: int | None) -> Optimum:
    problem, origin = plan.problem, np.zeros(plan.problem.size)
    compiled.linearise.warm(problem, origin)
    programs.descend.warm(problem, origin, np.eye(len(origin)), np.array(0.0), np.array(0))
    compiled.verify.warm(_checking(problem, 0), origin)
    for _ in range(6):
        try:
            local, rivals = _best_start(plan, problem, seed, starts)
            local = _optimise(plan, local)
            error, rate = _solver_error(local)
        except SolveError:
            if _refined(plan, problem.method, np.inf) is None:
                raise
            error, rate = np.inf, 0.0
        finer = _refined(plan, problem.method, error) if error > SOLVER_TOLERANCE else None
        if finer is None:
            break
        problem = problem.replaced(
            method=Method("kvaerno5", rtol=1e-7) if rate > 100 and plan.request.solver == "auto" else finer
        )
    return Optimum(local, local.distance < _CONVERGED and error <= 10 * SOLVER_TOLERANCE, error, rivals)


def _checking(problem: Problem, rate: float) -> Problem:
    return problem.replaced(method=method.reference(rate, problem.method.name, 1e-8))


def _solver_error(local: Local) -> tuple[float, float]:
    """How far the expected counts are from an adaptive solve's, and the fastest rate."""
    log_means, ok, rates = compiled.verify(_checking(local.problem, 0), local.vector)
    rate = float(np.max(np.asarray(rates)))
    if not ok:
        log_means, ok, _ = compiled.verify(_checking(local.problem, np.inf), local.vector)
    exact = np.exp(np.asarray(log_means))
    error = np.max(local.used * np.abs(np.exp(local.values["log_means"]) - exact) / (exact + 1))
    return float(error) if ok else np.inf, rate


def _refined(plan: Plan, current: Method, error: float) -> Method | None:
    if current.adaptive:
        return Method(current.name, rtol=1e-9) if current.rtol > 1e-8 and np.isfinite(error) else None
    if current.substeps < 64 or (current.name == "euler" and current.substeps < 1024):
        return Method(current.name, current.substeps * 4)
    return Method("kvaerno5", rtol=1e-7) if plan.request.solver == "auto" else None


def _best_start(plan: Plan, problem: Problem, seed: int, count: int | None) -> tuple[Local, int]:
    """Unknown days and shapes of transmission can have several optima, so they get several starts."""
    shaped = bool(problem.priors.keys() & (names_in(problem.setup) | {"start_day"}))
    count = count or (8 if shaped else 1 if problem.knots and problem.by_growth else 4)
    generator = np.random.default_rng(seed)
    approached = [_approach(problem, _start(plan, problem, number, generator)) for number in range(count)]
    found = [local for local in approached if local.finite]
    if not found:
        raise SolveError(
            "The model could not be solved from any start. Check the parameters that are set, or try --solver kvaerno5."
        )
    if not shaped or count == 1:
        return min(found, key=lambda local: float(local.values["loss"])), 0
    found += found[:1] * (count - len(found))
    starts, roots = np.stack([local.vector for local in found]), np.stack([local.root for local in found])
    vectors, losses, _ = map(np.asarray, programs.descend_together(problem, starts, roots))
    best = Local.at(problem, vectors[np.argmin(losses)])
    apart = np.linalg.norm(np.linalg.solve(best.root, (vectors - best.vector).T), axis=0) > 4
    return best, int(np.sum(apart & (losses < losses.min() + 2)))


def _start(plan: Plan, problem: Problem, number: int, generator: np.random.Generator) -> np.ndarray:
    """The priors' medians first, then draws from them. A walk starts level; without one, at the early growth."""
    vector, names = np.zeros(problem.size), problem.names
    varied = [i for i, name in enumerate(names) if not name.endswith(("_days", "dispersion", "initial_infections"))]
    vector[varied] = 0.8 * generator.standard_normal(len(varied)) * (number > 0)
    if problem.by_growth:
        series = plan.observations[0].series
        rate = np.log(series.count / series.days + 0.5)
        rising = max(3, int(0.7 * rate.argmax())) if rate.argmax() > 2 else len(rate)
        early = np.polyfit(series.end[:rising] - series.end[0], rate[:rising], 1)[0]
        vector[names.index("r0")] = 0.0 if problem.knots else early * (1, 0.5, 1.7, 0.15)[number % 4]
    return vector


def _approach(problem: Problem, vector: np.ndarray) -> Local:
    """Damped Gauss-Newton on log counts, which unlike the likelihood is well behaved far from the data."""
    counts = np.stack([channel.count for channel in problem.channels])
    weights = np.sqrt(np.stack([channel.used for channel in problem.channels]) / (1 / (counts + 0.5) + 0.1))
    offset = np.where(counts > 0, 0, 0.5)

    def squares(local: Local) -> tuple[np.ndarray, np.ndarray]:
        means, (prior, prior_rows) = np.exp(local.values["log_means"]), local.prior_terms()
        rows = (weights * means / (means + offset))[..., None] * local.jacobians["log_means"]
        residuals = weights * np.log((means + offset) / (counts + offset))
        return np.append(residuals, prior), np.concatenate([rows.reshape(-1, len(vector)), prior_rows])

    local, damping = Local.at(problem, vector), 0.0
    if not local.finite:
        return local
    residuals, rows = squares(local)
    for _ in range(80):
        normal, slope = rows.T @ rows, residuals @ rows
        step = -np.linalg.solve(normal + (damping + 1e-13) * np.diag(np.diag(normal) + 1e-9), slope)
        if -step @ slope < 0.1 * residuals @ residuals / (1 + 1e6 * damping) or damping > 1e4:
            break
        for shrink in (1, 0.3):
            trial = Local.at(problem, local.vector + shrink * step)
            if trial.finite and np.sum((new := squares(trial))[0] ** 2) < residuals @ residuals:
                local, (residuals, rows), damping = trial, new, damping / 10 if damping > 1e-9 else 0.0
                break
        else:
            damping = max(30 * damping, 1e-7)
    return local


def _optimise(plan: Plan, local: Local) -> Local:
    local = Local.at(local.problem, local.descend(local.vector, local.root, 0.5, 25)[0])
    screened, rounds = not plan.request.screen, 0
    while rounds < 40 and local.finite:
        rounds += 1
        tuning, settled = _tuned(plan, local, rounds) if rounds < 20 else (local.problem.tuning, True)
        if settled and not screened:
            screened = True
            if (without := _without_outliers(plan, local)) is not None:
                local, rounds = Local.at(without, local.vector), 1
                continue
        if settled and local.distance < 0.005:
            break
        if (tuning.pins != local.problem.tuning.pins).any():  # start afresh, from the priors' medians
            pinned = local.problem.replaced(tuning=dataclasses.replace(plan.problem.tuning, pins=tuning.pins))
            local = _approach(
                pinned,
                local.vector * np.pad(tuning.pins == 0, (0, pinned.size - len(tuning.pins)), constant_values=True),
            )
        elif not settled:
            local = local.retuned(tuning)
        start = local.vector.copy()
        start[-7 * len(tuning.tilts) :] *= np.repeat(local.problem.tuning.weekday_scales > NO_WEEKDAYS, 7)
        vector, _ = local.descend(start, local.root, 0.002, 40 if rounds < 10 else 200)
        if settled and np.allclose(vector, local.vector, 0, 1e-9):
            break
        local = Local.at(local.problem, vector)
    if not local.finite:
        raise SolveError("The model could not be solved near the data. Check the parameters that are set.")
    return local


def _tuned(plan: Plan, local: Local, rounds: int) -> tuple[Tuning, bool]:
    """The scales that the marginal likelihood prefers here, and whether they are the present ones."""
    now, values, jacobians = local.problem.tuning, local.values, local.jacobians
    walk, weekdays = float(now.walk_scale), now.weekday_scales.copy()
    if local.problem.knots and plan.request.smoothness is None:
        walk = evidence.choose_scale(
            local.root, local.gradient, values["steps"], jacobians["steps"], walk, WALK_SCALE
        ).scale
    for i in np.flatnonzero(weekdays > NO_WEEKDAYS):
        choice = evidence.choose_scale(
            local.root,
            local.gradient,
            values["weekdays"][i],
            jacobians["weekdays"][i],
            weekdays[i],
            WEEKDAY_SCALE,
        )
        weekdays[i] = choice.scale if choice.log_odds > 2 else NO_WEEKDAYS
    # Fitted effects absorb some noise. As in REML, the dispersion must allow for that.
    tilts = 0.5 * np.sum(local.weights**2 * local.spreads * local.errors**2, 1)
    ratios = np.append(walk / now.walk_scale, weekdays / now.weekday_scales)
    slack = 1 + rounds / 5
    settled = (
        np.abs(np.log(ratios)).max() < 0.03 * slack and (np.abs(tilts - now.tilts) < slack * (0.1 + 0.03 * tilts)).all()
    )
    pins = _pins(local)
    return Tuning(np.array(walk), weekdays, tilts, pins), bool(settled and (pins == now.pins).all())


def _pins(local: Local) -> np.ndarray:
    """Hold the periods at their priors if a long walk starts to drag them.

    Free transmission can match one case curve under any periods, so what pulls on them is the walk's own
    prior, once for each knot. On years of data that can stretch a generation to months.
    """
    problem = local.problem
    periods = np.array([name in PERIOD_NAMES for name in problem.names], bool)
    free = problem.knots and len(problem.channels) == 1 and {"r0", "beta"} & problem.priors.keys()
    long = problem.clock.end - problem.clock.first_knot > _LONG_WALK * problem.clock.knot_days
    dragged = free and long and (np.abs(local.values["normals"][periods]) > 1).any()
    return 1e6 * periods if dragged else problem.tuning.pins


def _without_outliers(plan: Plan, local: Local) -> Problem | None:
    """Lone rows far from the fitted curve. A run of them is the model's fault, and stays."""
    channels: list[Any] = []
    for i, channel in enumerate(local.problem.channels):
        rows = len(plan.observations[i].series)
        count, mean = channel.count[:rows], np.exp(local.values["log_means"][i, :rows])
        residuals = noise.residuals(count, mean, local.spreads[i]) * channel.used[:rows]
        padded = np.pad(residuals, 1) * 1.0
        lone = np.maximum(np.sign(residuals) * padded[:-2], np.sign(residuals) * padded[2:]) < 2.5
        far = (
            (np.abs(residuals) > _OUTLIER)
            & lone
            & (np.abs(np.log((count + 1) / (mean + 1))) > 0.6)
            & (np.maximum(count, mean) > 20)
        )
        if channel.kind == "flow" and not channel.poisson and 0 < far.sum() <= 0.05 * rows:
            channel = dataclasses.replace(channel, used=channel.used * np.pad(~far, (0, len(channel.used) - rows)))
        channels.append(channel)
    changed = any(new is not old for new, old in zip(channels, local.problem.channels, strict=True))
    return local.problem.replaced(channels=tuple(channels)) if changed else None
