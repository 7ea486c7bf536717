"""What a fit writes down about itself: the study that reruns it, and what it assumed."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from seirjax.fitting.result import file_name
from seirjax.infer.local import Local
from seirjax.machine import storage
from seirjax.models.portable import setup_to_plain
from seirjax.observe.observation import Observation
from seirjax.observe.options import ObservationOptions
from seirjax.options.definition import TOP, Options
from seirjax.posterior.prepare import NO_WEEKDAYS, Plan


def study(plan: Plan, settings: Iterable[Options]) -> dict[str, Any]:
    """The study that gives this fit again, from the copies of its series that are saved beside it."""
    problem = plan.problem
    as_resolved = replace(
        plan.request.options,
        transmission="smooth" if problem.knots else "constant",  # any other forms are saved with the model
        priors={name: str(prior) for name, prior in problem.priors.items()},
        knot_days=int(problem.clock.knot_days),
    )
    tables: dict[str, dict[str, object]] = {}
    for group in (plan.request.epidemic, as_resolved, *settings):
        for table, keys in group.to_study().items():
            tables.setdefault(table, {}).update(keys)
    data = [_data_table(observation, position) for position, observation in enumerate(plan.given)]
    return storage.plain(
        {"format": storage.FORMAT, **setup_to_plain(problem.setup), **tables.pop(TOP), "data": data, **tables}
    )


def _data_table(observation: Observation, position: int) -> dict[str, object]:
    return {
        "source": file_name("series", observation.name, position),
        "kind": "prevalence" if observation.series.prevalence else "new",
        **ObservationOptions.taken_from(vars(observation)).to_study()["data"],
    }


def weekday_factors(local: Local, position: int) -> list[float] | None:
    """Monday first; None where the data show none."""
    if local.problem.tuning.weekday_scales[position] <= NO_WEEKDAYS:
        return None
    factors = np.exp(local.values["weekdays"][position])
    return (factors / factors.mean()).tolist()


def assumptions(plan: Plan, local: Local) -> list[str]:
    problem, found = local.problem, []
    for position, (observation, channel) in enumerate(zip(plan.observations, problem.channels, strict=True)):
        what = f"the people in {channel.flow}" if channel.kind == "prevalence" else f"the flow '{channel.flow}'"
        fraction = problem.setup.resolved_on_host(f"{channel.prefix}reporting_fraction", None)
        share = "a fitted share" if fraction is None else "all" if np.all(fraction == 1) else f"{np.mean(fraction):.3g}"
        delay = f"a delay of {observation.delay} days" if observation.delay else "no delay"
        weekdays = ", with weekday effects" if weekday_factors(local, position) else ""
        noise = "Poisson" if channel.poisson else "negative binomial"
        found.append(
            f"The series {observation.name} counts {share} of {what}, with {delay} and {noise} noise{weekdays}."
        )
    if problem.knots:
        how = "chosen from the data" if plan.request.options.smoothness is None else "as given"
        found.append(
            f"Transmission changes smoothly, with knots {problem.clock.knot_days:g} days apart and a smoothness "
            f"of {problem.tuning.walk_scale:.2g}, {how}."
        )
    return found
