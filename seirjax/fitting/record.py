"""What a fit writes down about itself: the study that reruns it, and what it assumed."""

from typing import Any

import numpy as np

from seirjax.fitting.result import file_name
from seirjax.infer.local import Local
from seirjax.machine import storage
from seirjax.models.portable import setup_to_plain
from seirjax.posterior.prepare import NO_WEEKDAYS, Plan


def _without_none(table: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in table.items() if value is not None}


def study(plan: Plan, seed: int, options: dict[str, Any]) -> dict[str, Any]:
    request, problem = plan.request, plan.problem
    data = [
        _without_none(
            {
                "source": file_name("series", o.name, position),
                "kind": "prevalence" if o.series.prevalence else "new",
                "name": o.name,
                "flow": o.flow,
                "delay": o.delay,
                "likelihood": o.likelihood,
                "stratum": o.stratum,
                "on_totals": o.on_totals,
            }
        )
        for position, o in enumerate(plan.given)
    ]
    fit = {
        "transmission": "smooth" if problem.knots else "constant", "smoothness": request.smoothness,
        "knot_days": int(problem.clock.knot_days), "weekdays": request.weekdays, "screen": request.screen,
    }  # fmt: skip
    top = {"format": storage.FORMAT, "disease": request.disease, "solver": request.solver, "seed": seed}
    rest = {
        "priors": {name: str(prior) for name, prior in problem.priors.items()},
        "data": data,
        "fit": _without_none(fit | options),
    }
    return storage.plain(_without_none(top) | setup_to_plain(problem.setup) | rest)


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
        how = "chosen from the data" if plan.request.smoothness is None else "as given"
        found.append(
            f"Transmission changes smoothly, with knots {problem.clock.knot_days:g} days apart and a smoothness "
            f"of {problem.tuning.walk_scale:.2g}, {how}."
        )
    return found
