"""The scenarios of an ensemble: which of the members' values each takes, and the R0 that each then has."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from seirjax.findings import Finding
from seirjax.kernels.job import EnsembleJob, InitialCondition, Member
from seirjax.machine import runtime
from seirjax.machine.programs import Program, replaced
from seirjax.models import reproduction
from seirjax.models.parameters import OFFSPRING_DISPERSION, partner
from seirjax.models.scenarios import Changes, scenarios_of
from seirjax.models.setup import Setup
from seirjax.native.kernel import Columns
from seirjax.records.common import Interval, interval_of

_AT_ONCE = 16  # members whose F and V are held together, which with many strata are large


class ScenarioCase(NamedTuple):
    setup: Setup
    pilot: Columns  # a few members' values of all that it takes
    findings: list[Finding]


def cases_of(
    base: Setup, scenarios: Mapping[str, Changes], pilot: Columns, disease: str | None
) -> dict[str, ScenarioCase]:
    """A scenario takes the varied parameters that it has a use for and does not set itself, and those of its study."""
    each = scenarios_of(base, scenarios, disease, pilot)
    uses = {
        name: {*setup.uses, *setup.study().uses, "start_day", OFFSPRING_DISPERSION} for name, (setup, _) in each.items()
    }
    useless = pilot.keys() - set().union(*uses.values())  # kept, so that the check names them
    found = {}
    for name, (setup, findings) in each.items():
        fixed = {*(scenarios[name].get("parameters") or ()), *(scenarios[name].get("derived") or ())}
        taken = {
            key: values
            for key, values in pilot.items()
            if key in uses[name] | useless and (setup.only_study_takes(key) or not {key, partner(key)} & fixed)
        }
        found[name] = ScenarioCase(setup, taken, findings)
    return found


@Program
def _basic_numbers(job: EnsembleJob, pilot: Columns) -> Float[Array, " members"]:
    def one(values: Member) -> Float[Array, ""]:
        system, _, own_start = InitialCondition.of(job, values)
        return reproduction.basic_number(system, job.start if own_start is None else own_start)

    return jax.lax.map(one, pilot, batch_size=_AT_ONCE) if pilot else one({})[None]


def r0_of(job: EnsembleJob, pilot: Columns) -> Interval | None:
    """On the first day, among the first members. None if it is infinite."""
    with runtime.computing(runtime.host()):
        numbers = np.asarray(_basic_numbers(replaced(job, device=None, stochastic=None), pilot))
    possible = numbers[np.isfinite(numbers) & (numbers >= 0)]
    return interval_of(possible) if len(possible) else None
