"""What the search minimises: the aim, and an augmented Lagrangian for the limits (Rockafellar 1973).

    loss = asinh(aim / floor) + sum(max(0, m + r g)^2 - m^2) / 2r,

where each g is by what share a limit is passed, m is its multiplier, and r the penalty. The aim is on the scale of its
logarithm, so that one tolerance suits a village and a country.
"""

from types import ModuleType
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from seirjax.arrays import AnyArray, Flag, Scalar
from seirjax.binding import bind, names_in
from seirjax.control.controls import Controls, Plan, Setting
from seirjax.control.trajectories import ControlledEpidemic, EpidemicDraws, course, for_each, is_controlled
from seirjax.machine.programs import Program, exportable
from seirjax.solve.method import Method

_THRIFT = 1e-3  # of the aim, for every control at its most: among equal plans, the one that does least
_OVERFLOW = 0.02  # when no plan fits: the weight of all days over capacity, beside the worst
_NEGLIGIBLE = 1e-9  # of a curve's scale
_CLOSEST_THRESHOLDS = 0.9  # a trigger's off over its on. The least effort would have them meet, and chatter.
_MEMORY = 30  # past steps that L-BFGS keeps. A limit that binds on many days has as many stiff directions.
_STALL_STEPS, _STALL = 10, 2e-7  # the descent ends once so many steps gain no more than that


class ControlProblem(eqx.Module):
    epidemic: ControlledEpidemic
    controls: Controls
    aim: str = eqx.field(static=True)  # peak, final_size, deaths, effort or cost
    effort: Scalar | None
    supply: Scalar | None
    daily_supply: Scalar | None
    method: Method

    @property
    def limits(self) -> list[Scalar]:
        job = self.epidemic.job
        return [job.limits[name] for name, _ in job.demands]

    @property
    def total(self) -> str:
        """The total of a course that is the aim. The final size would count those whom the plan vaccinates."""
        return "infections" if self.aim == "final_size" else self.aim

    def budgets(self, plan: Plan, effort: Scalar, xp: ModuleType = np) -> dict[str, Float[AnyArray, " parts"]]:
        """By what share each is passed. The daily supply has a part for each step, and `gaps` for each trigger."""
        found = {} if self.effort is None else {"effort": [effort / self.effort]}
        found |= {} if self.supply is None else {"supply": [plan.doses_in_all / self.supply]}
        shares = {name: xp.stack(parts) for name, parts in found.items()}
        if plan.doses is not None:
            by_step = xp.divide(plan.doses, self.daily_supply)[:: self.controls.step_days]
            shares["daily_supply"] = by_step.reshape(len(by_step), -1).sum(1)
        setup = self.epidemic.job.setup
        levels = [(own.off, own.on) for own in setup.triggers if is_controlled((own.off, own.on), plan)]
        if levels := [pair for pair in bind(levels, setup.values | plan.named) if not names_in(pair)]:
            shares["gaps"] = xp.stack([off / on / _CLOSEST_THRESHOLDS for off, on in levels])
        return {name: share - 1 for name, share in shares.items()}

    def overspent(self, plan: Plan, effort: Scalar, xp: ModuleType = np) -> Float[AnyArray, " budgets"]:
        return xp.concatenate([xp.zeros(0), *self.budgets(plan, effort, xp).values()])


class LagrangianWeights(NamedTuple):
    multipliers: Float[AnyArray, " limits"]  # capacities first, then budgets
    offsets: Float[AnyArray, " limits"]  # what the limits' smooth measures lack of the true ones
    penalty: Scalar
    sharpness: Scalar  # of the smooth maximum over days
    floor: Scalar  # an aim this small is as good as none
    ranks: Float[AnyArray, " draws"]  # weights on the draws in order, which make a smooth quantile
    nearest: Flag  # whether to forget the aim, and pass the capacities by as little as can be


@exportable
class DescentResult(NamedTuple):
    setting: Setting
    loss: Scalar
    excess: Float[AnyArray, " limits"]  # by the smooth measures, without their offsets


def overflow(loads: Float[AnyArray, "draws capacities days"], xp: ModuleType = np) -> Scalar:
    """What is added to the worst excess in finding the nearest plan. No plan may be able to lower the worst day."""
    return _OVERFLOW * xp.log1p(xp.maximum(loads - 1, 0).mean(0).sum())


def _loss(
    problem: ControlProblem, members: EpidemicDraws, weights: LagrangianWeights, setting: Setting
) -> tuple[Scalar, Float[Array, " limits"]]:
    plan, capacities = problem.controls.plan(setting, jnp), len(problem.limits)
    found = for_each(lambda member: course(problem.epidemic, plan, member, problem.method), members)
    scales = jnp.stack([jnp.asarray(weights.floor), *problem.limits])[:, None]
    logs = jnp.log(jnp.maximum(found.watched / scales, 0) + _NEGLIGIBLE)
    highest = jax.nn.logsumexp(weights.sharpness * logs, -1) / weights.sharpness
    aim = jnp.exp(highest[:, 0]) if problem.aim == "peak" else found.totals[problem.total] / weights.floor
    over = weights.ranks @ jnp.sort(highest[:, 1:], 0)
    excess = jnp.concatenate([over, problem.overspent(plan, found.totals["effort"].mean(), jnp)])

    passed, is_budget = excess + weights.offsets, np.arange(len(excess)) >= capacities
    pushes = jnp.maximum(0, weights.multipliers + weights.penalty * passed) ** 2 - weights.multipliers**2
    loss = jnp.arcsinh(aim.mean())
    if capacities:
        worst = jax.nn.logsumexp(weights.sharpness * passed[:capacities]) / weights.sharpness
        loss = jnp.where(weights.nearest, worst + overflow(jnp.exp(logs[:, 1:]), jnp), loss)
    loss += jnp.sum(jnp.where(weights.nearest & ~is_budget, 0, pushes)) / (2 * weights.penalty)
    loss += _THRIFT * sum(setting[name].mean() for name in ("reduction", "doses") if name in setting)
    return jnp.where(found.ok.all(), loss, jnp.inf), excess


class _LagrangianIterate(NamedTuple):
    angles: Setting
    memory: PyTree[Array]
    losses: Float[Array, " steps"]  # the latest last
    steps: Int[Array, ""]


@Program
def descend(
    problem: ControlProblem,
    members: EpidemicDraws,
    weights: LagrangianWeights,
    start: Setting,
    most_steps: Int[AnyArray, ""],
) -> DescentResult:
    """By optax's L-BFGS. Each number of the setting is the squared sine of an angle, which keeps it within its bounds.

    Unlike a logistic curve, that reaches them, and the best plans mostly lie there.
    """
    import optax

    def setting_at(angles: Setting) -> Setting:
        return jax.tree.map(lambda angle: jnp.sin(angle) ** 2, angles)

    def loss(angles: Setting) -> Scalar:
        return _loss(problem, members, weights, setting_at(angles))[0]

    lbfgs, evaluate = optax.lbfgs(memory_size=_MEMORY), optax.value_and_grad_from_state(loss)

    def step(now: _LagrangianIterate) -> _LagrangianIterate:
        value, gradient = evaluate(now.angles, state=now.memory)
        change, memory = lbfgs.update(gradient, now.memory, now.angles, value=value, grad=gradient, value_fn=loss)
        reached = optax.tree.get(memory, "value")
        is_better = reached < value
        angles = jax.tree.map(lambda angle, move: jnp.where(is_better, angle + move, angle), now.angles, change)
        return _LagrangianIterate(
            angles, memory, jnp.append(now.losses[1:], reached), jnp.where(is_better, now.steps + 1, most_steps)
        )

    def goes_on(now: _LagrangianIterate) -> Array:
        return (now.steps < most_steps) & ~(now.losses[0] - now.losses[-1] < _STALL)

    angles = jax.tree.map(lambda share: jnp.arcsin(jnp.sqrt(share)), start)
    first = _LagrangianIterate(angles, lbfgs.init(angles), jnp.full(_STALL_STEPS, jnp.inf), jnp.zeros_like(most_steps))
    setting = setting_at(jax.lax.while_loop(goes_on, step, first).angles)
    return DescentResult(setting, *_loss(problem, members, weights, setting))
