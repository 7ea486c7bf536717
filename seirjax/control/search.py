"""Finding the best plan with no guess: a few starts, each by rounds of descent that tighten the limits."""

import math
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import jax
import numpy as np
from jaxtyping import Float

from seirjax.arrays import AnyArray
from seirjax.control.controls import Setting
from seirjax.control.evaluation import PlanEvaluation, PlanEvaluator, share_to_keep
from seirjax.control.objective import DescentResult, LagrangianWeights, descend
from seirjax.control.trajectories import EpidemicDraws
from seirjax.ensembles.members import sobol_levels
from seirjax.errors import SolveError
from seirjax.machine import runtime
from seirjax.machine.programs import replaced

# A blunt maximum over days is easy to descend, and a sharp one is right: it errs by about 1 / sharpness.
_SHARPNESS = (15, 40, 100, 250, 600)
_FIRST_PENALTY, _PENALTY_GROWTH, _ENOUGH_PROGRESS = 10.0, 3.0, 0.3  # it grows unless the excess falls to that share
_HOPELESS = 1e5  # a penalty that has not brought a plan within its limits
_HEAT_ROUNDS, _MOST_ROUNDS = 4, 24  # for every start, and for the best of them
_STEPS = 300  # of L-BFGS in a round
_MARGIN = 1e-4  # of each limit: the search aims so far inside, to end on the right side
_SETTLED = 2e-4  # of the aim, between rounds, and in what slack limits would still buy
_OFF_BOUNDS = 1e-4  # at a bound the gradient in the angle is zero, so each round starts so far inside
_DECIMALS = 6  # of a setting: what plan.csv holds is what was judged
_LEVELS = (0.02, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9)  # of the plans that start out constant
_SCREENED, _FROM_SCREEN = 64, 4  # points tried for a window's start and named controls, and those then descended
_LARGEST_OFFSET = 1.0  # a larger one means that a solve has failed, or that the limit is far away
_GRADIENT_DRAWS = 96  # the gradient need only shape the plan; all the draws set its strength


@dataclass(frozen=True)
class Attempt:
    """One start, as far as it has come."""

    setting: Setting
    members: EpidemicDraws
    weights: LagrangianWeights
    latest: PlanEvaluation
    best: PlanEvaluation
    rounds: int = 0
    worst: float = 1.0  # by how much the smooth limits were last passed
    settled: bool = False
    failed: bool = False  # its last descent led to a plan that cannot be solved

    @property
    def promise(self) -> float:
        """What the aim would come to, were the limits just met."""
        if self.weights.nearest:
            return float(self.latest.over.max() + self.latest.overflow + np.max(self.latest.overspent, initial=0))
        price = self.weights.multipliers @ self.latest.excess
        return math.asinh(self.latest.aim / self.weights.floor) + float(price)


@dataclass(frozen=True)
class PlanSearch:
    evaluator: PlanEvaluator
    floor: float
    seed: int

    def best(self) -> Attempt:
        """If no plan fits, the nearest. Should that one fit after all, the search goes on from it."""
        found = self._from(list(self._starts(nearest=False)), nearest=False)
        if found.best.fits or not self.evaluator.problem.limits:
            return found
        nearest = self._from([found.setting, *self._starts(nearest=True)], nearest=True)
        if not nearest.best.fits:
            return nearest
        again = self._from([nearest.setting], nearest=False)
        return again if again.best.fits else replace(nearest, settled=False)

    def on_whole_days(self, found: Attempt) -> Attempt:
        """With the window's start rounded, so that levels change on whole days."""
        problem, controls = self.evaluator.problem, self.evaluator.problem.controls
        edges, leeway = np.asarray(controls.edges), float(np.asarray(controls.leeway))
        shift = np.clip(round(edges[0] + leeway * float(found.setting["start"])) - edges[0], 0, leeway)
        fixed = replaced(problem, controls=replaced(controls, edges=edges + shift, leeway=np.zeros(())))
        search = replace(self, evaluator=replace(self.evaluator, problem=fixed))
        return search._from([found.setting], nearest=bool(found.weights.nearest))

    def _from(self, starts: list[Setting], *, nearest: bool) -> Attempt:
        device = runtime.default_device()

        def heat(setting: Setting) -> Attempt:
            with runtime.computing(device):
                return self._rounds(self._begun(setting, nearest=nearest), _HEAT_ROUNDS)

        with ThreadPoolExecutor(runtime.cores()) as threads:
            attempts = list(threads.map(heat, starts))
        found = self._rounds(min(attempts, key=lambda attempt: (attempt.failed, attempt.promise)), _MOST_ROUNDS)
        return replace(found, best=min((own.best for own in (found, *attempts)), key=lambda verdict: verdict.rank))

    def _weights(self, *, nearest: bool) -> LagrangianWeights:
        problem, draws = self.evaluator.problem, len(self.evaluator.members.resumed)
        plan = problem.controls.plan(problem.controls.setting(0.0))
        limits = len(problem.limits) + len(problem.overspent(plan, 0.0))
        ranks = _smooth_quantile(share_to_keep(self.evaluator.probability, draws), min(draws, _GRADIENT_DRAWS))
        penalty, sharpness, floor = map(np.array, (_FIRST_PENALTY, float(_SHARPNESS[0]), self.floor))
        return LagrangianWeights(
            np.zeros(limits), np.zeros(limits), penalty, sharpness, floor, ranks, np.array(nearest)
        )

    def _descended(
        self, setting: Setting, members: EpidemicDraws, weights: LagrangianWeights, steps: int
    ) -> DescentResult:
        inside = {name: np.asarray(np.clip(x, _OFF_BOUNDS, 1 - _OFF_BOUNDS)) for name, x in setting.items()}
        start: Mapping[str, AnyArray] = inside if steps else {name: np.asarray(x) for name, x in setting.items()}
        return jax.device_get(descend(self.evaluator.problem, members, weights, dict(start), np.array(steps)))

    def _starts(self, *, nearest: bool) -> Iterator[Setting]:
        """Doing little, which lets the gradient say when to act; and the best of some plans that are constant."""
        controls, weights = self.evaluator.problem.controls, self._weights(nearest=nearest)
        members = self.evaluator.members.taken(slice(_GRADIENT_DRAWS))
        tried = [self._affordable(level) for level in _LEVELS]
        free = {name: shares.shape for name, shares in tried[0].items() if name in ("start", "named")}
        if free:
            points = sobol_levels(len(controls.bounds) + 1, self.seed)(_SCREENED).T
            places = [{"start": point[0], "named": point[1:]} for point in points]
            tried = [tried[i % len(tried)] | {name: place[name] for name in free} for i, place in enumerate(places)]
        losses = np.nan_to_num(
            [self._descended(setting, members, weights, 0).loss for setting in tried], nan=np.inf, posinf=np.inf
        )
        if not np.isfinite(losses).any():
            raise SolveError("No plan could be solved. Check the parameters, the cost, and the controls' bounds.")
        chosen = [i for i in np.argsort(losses)[: _FROM_SCREEN if free else 1] if np.isfinite(losses[i])]
        yield from (tried[i] for i in chosen)
        if controls.edges is not None or controls.most_doses is not None:
            yield self._affordable(_LEVELS[0]) | {name: tried[chosen[0]][name] for name in free}

    def _affordable(self, level: float) -> Setting:
        problem = self.evaluator.problem
        setting = problem.controls.setting(level)
        plan = problem.controls.plan(setting)
        if "reduction" in setting and problem.effort is not None:
            setting["reduction"] = setting["reduction"] / max(1, plan.reduction.sum() / float(problem.effort))
        if "doses" in setting:
            over = [parts.max() for name, parts in problem.budgets(plan, 0.0).items() if name.endswith("supply")]
            setting["doses"] = setting["doses"] / (1 + max(0, *over))
        return setting

    def _judged(self, setting: Setting) -> PlanEvaluation:
        rounded: Setting = {name: np.round(shares, _DECIMALS) for name, shares in setting.items()}
        return self.evaluator(self.evaluator.problem.controls.plan(rounded))

    def _begun(self, setting: Setting, *, nearest: bool) -> Attempt:
        verdict = self._judged(setting)
        return Attempt(setting, self._standing_for_all(verdict), self._weights(nearest=nearest), verdict, verdict)

    def _rounds(self, attempt: Attempt, most: int) -> Attempt:
        while attempt.rounds < most and attempt.weights.penalty < _HOPELESS and not (attempt.settled or attempt.failed):
            attempt = self._round(attempt)
        return attempt

    def _round(self, now: Attempt) -> Attempt:
        """Measure what the smooth limits lack of the true ones, descend, and move the multipliers."""
        weights = now.weights._replace(sharpness=np.array(float(_SHARPNESS[min(now.rounds, len(_SHARPNESS) - 1)])))
        members = self._standing_for_all(now.latest) if now.rounds < len(_SHARPNESS) else now.members
        lack = now.latest.excess - self._descended(now.setting, members, weights, 0).excess
        weights = weights._replace(offsets=np.where(np.abs(lack) < _LARGEST_OFFSET, lack, 0) + _MARGIN)
        setting, _, smooth = self._descended(now.setting, members, weights, _STEPS)
        verdict = self._judged(setting)
        if not math.isfinite(verdict.aim):
            return replace(now, failed=True)
        enforced = np.arange(len(smooth)) >= len(verdict.over) * weights.nearest
        passed = np.where(enforced, np.minimum(smooth + weights.offsets, 1), -1)
        multipliers, worst = np.maximum(0, weights.multipliers + weights.penalty * passed), np.max(passed, initial=0)
        is_slow = worst > max(_MARGIN / 2, _ENOUGH_PROGRESS * now.worst)
        weights = weights._replace(
            multipliers=multipliers, penalty=np.array(weights.penalty * _PENALTY_GROWTH**is_slow)
        )
        best = min(verdict, now.best, key=lambda own: own.rank)
        then = Attempt(setting, members, weights, verdict, best, now.rounds + 1, worst)
        to_gain = max(abs(then.promise - now.promise), multipliers @ np.abs(verdict.excess + _MARGIN))
        is_settled = then.rounds >= len(_SHARPNESS) and to_gain < _SETTLED and np.all(verdict.excess[enforced] <= 0)
        return replace(then, settled=bool(is_settled))

    def _standing_for_all(self, verdict: PlanEvaluation) -> EpidemicDraws:
        """The draws that the gradient is taken on: evenly spaced in the order of their strain under that plan."""
        count = min(len(verdict.strain), _GRADIENT_DRAWS)
        places = ((np.arange(count) + 0.5) * len(verdict.strain) / count).astype(int)
        return self.evaluator.members.taken(np.argsort(verdict.strain)[places])


def _smooth_quantile(level: float, draws: int) -> Float[np.ndarray, " draws"]:
    """Weights on the draws in order: a normal kernel as wide as that quantile's own error."""
    width = math.sqrt((level * (1 - level) + 1 / draws) / draws)
    kernel = np.exp(-0.5 * (((np.arange(draws) + 0.5) / draws - level) / width) ** 2)
    return kernel / kernel.sum()
