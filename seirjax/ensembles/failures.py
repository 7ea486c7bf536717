"""Why members failed. Kernels only say that they did, so one is followed on the host until something goes wrong."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from seirjax.arrays import AnyArray, Scalar
from seirjax.kernels.job import EnsembleJob, InitialCondition, Member
from seirjax.kernels.stepping import BELOW_ZERO
from seirjax.machine import runtime
from seirjax.models import parameters
from seirjax.models.system import net_change
from seirjax.native.kernel import Columns
from seirjax.solve.method import longest_step

People = Float[AnyArray, " compartments*strata"]

_LOOKED_AT = 1000  # failed members, for their parameters
_MOST_STEPS = 20_000  # some seconds; a cause is not worth a longer wait
_MOST_UNKNOWNS = 1000  # beyond, so is each Jacobian
_RTOL, _ATOL = 1e-6, 1e-8  # enough to tell the day, and to stay well clear of what counts as below zero


class _Inspection(NamedTuple):
    change: People
    rates: Float[AnyArray, " flows"]
    slopes: Float[AnyArray, " flows"]  # in all compartments and parameters at once
    measures: Float[AnyArray, " measures"]


class _Found(Exception):
    """It carries the cause out of scipy's step."""


def causes(job: EnsembleJob, values: Columns, ok: Bool[np.ndarray, " members"]) -> str:
    """A sentence on the first member that is impossible, and one on the first that could not be solved."""
    rows = np.flatnonzero(~ok)[:_LOOKED_AT]
    if not len(rows):
        return ""
    possible = {name: parameters.possible(name, column[rows]) for name, column in values.items()}
    fine = np.all([np.ones(len(rows), bool), *possible.values()], 0)
    found = []
    if not fine.all():
        first = int(np.argmin(fine))
        name = next(name for name in values if not possible[name][first])
        found.append(f"In member {rows[first]}, {name} is {values[name][rows[first]]:g}, which it cannot be.")
    if fine.any() and not job.stochastic:
        row = rows[np.argmax(fine)]
        with runtime.computing(runtime.devices("cpu")[0]), np.errstate(all="ignore"):
            cause = _cause(job, {name: np.float64(column[row]) for name, column in values.items()})
        found += [f"In member {row}, {cause}."] if cause else []
    return " ".join(found)


def _measures(job: EnsembleJob) -> dict[str, str]:
    """The expressions that are reported, by what a sentence calls them."""
    demands = {f"the demand for {name}": text for name, text in job.demands}
    return demands | ({"deaths": job.deaths} if job.deaths else {})


def _look(job: EnsembleJob, values: Member, t: Scalar, people: People) -> _Inspection:
    model = job.setup.model
    # A solver's trial may stray below zero, and it is not the model's fault if a power is then NaN.
    state = dict(zip(model.compartments, jnp.maximum(people, 0).reshape(-1, *model.shape), strict=True))
    system, at = InitialCondition.of(job, values).system, (values, state)
    rates, slopes = jax.jvp(
        lambda values, state: InitialCondition.of(job, values).system.rates()(t, state),
        at,
        jax.tree.map(jnp.ones_like, at),
    )
    change = net_change(model, rates, state)
    return _Inspection(
        jnp.ravel(jnp.array([change[name] for name in model.compartments])),
        jnp.array([jnp.sum(rate) for rate in rates]),
        jnp.array([jnp.sum(slope) for slope in slopes]),
        jnp.array([system.measure(text, t, state) for text in _measures(job).values()]),
    )


def _cause(job: EnsembleJob, values: Mapping[str, Scalar]) -> str | None:
    """Triggers are left off: they scale a rate, and cannot make a fault of these kinds."""
    from scipy.integrate import BDF

    model, own = job.setup.model, {name: jnp.asarray(value) for name, value in values.items()}
    state, own_start = jax.jit(lambda own: InitialCondition.of(job, own)[1:])(own)
    start = np.ravel([state[name] for name in model.compartments])
    if not np.all(np.asarray(state[model.susceptible]) >= 0):
        return "the initial compartments hold more people than the population"
    compiled = jax.jit(lambda t, people: _look(job, own, t, people))

    def look(t: float, people: People) -> _Inspection:
        return jax.device_get(compiled(np.float64(t), people))

    def field(t: float, people: People) -> People:
        seen = look(t, people)
        for flow, rate in zip(model.flows, seen.rates, strict=True):
            if not np.isfinite(rate):
                raise _Found(f"the flow '{flow.name}' ({flow.rate}) is not a finite number near day {t:.0f}")
        return seen.change

    first_day, last_day = job.start if own_start is None else float(own_start), job.start + job.days
    try:
        field(first_day, start)
        if len(start) > _MOST_UNKNOWNS:
            return None
        solver = BDF(field, first_day, start, last_day, max_step=longest_step(job.setup), rtol=_RTOL, atol=_ATOL)
        for _ in range(_MOST_STEPS):
            if fault := next(_faults(job, solver.t, solver.y, look(solver.t, solver.y)), None):
                return fault
            if solver.status != "running":
                break
            solver.step()
    except _Found as found:
        return str(found)
    if solver.status == "failed":
        flow = model.flows[np.argmax(np.abs(look(solver.t, solver.y).rates))]
        return f"the flow '{flow.name}' ({flow.rate}) grows too fast to follow near day {solver.t:.0f}"
    if job.setup.triggers:
        return "no rate is at fault, so a trigger may have switched more often than its max_switches"
    for name in model.compartments:
        others = np.repeat([other != name for other in model.compartments], len(start) // len(model.compartments))
        for flow, slope in zip(model.flows, look(first_day, others * start.mean()).slopes, strict=True):
            if not np.isfinite(slope):
                return f"the flow '{flow.name}' ({flow.rate}) has no finite slope where {name} is empty"
    return None


def _faults(job: EnsembleJob, t: float, people: People, seen: _Inspection) -> Iterator[str]:
    model = job.setup.model
    for name, least in zip(model.compartments, people.reshape(len(model.compartments), -1).min(1), strict=True):
        if least < BELOW_ZERO:
            flows = [
                f"'{flow.name}' ({flow.rate})"
                for flow, rate in zip(model.flows, seen.rates, strict=True)
                if (flow.source == name and rate > 0) or (flow.target == name and rate < 0)
            ]
            yield f"{name} goes below zero near day {t:.0f}" + (f", drained by the flow {flows[0]}" if flows else "")
    for flow, slope in zip(model.flows, seen.slopes, strict=True):
        if job.gradients and not np.isfinite(slope):
            yield (
                f"the flow '{flow.name}' ({flow.rate}) has no finite slope on day {t:.0f}, so there is no gradient. "
                "A root or a power below one has none at zero: start its compartment above zero, or drop the gradients"
            )
    for (what, text), value in zip(_measures(job).items(), seen.measures, strict=True):
        if not np.isfinite(value) and (what != "deaths" or t >= job.start + job.days):
            yield f"{what} ({text}) is not a finite number near day {t:.0f}"
