"""Regions that inform each other: each searched alone and then again, and their total last."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain

from seirjax.defaults.common_trend import WalkPrior
from seirjax.defaults.pooling import UnpooledFit, search_again, search_alone
from seirjax.findings import Code, note, to_saved
from seirjax.fitting import pooled_priors
from seirjax.fitting.fit import FitOutcome, outcome_of
from seirjax.fitting.forecast_inputs import ForecastInputs, forecast_inputs_of
from seirjax.fitting.jointly import RegionJob
from seirjax.fitting.result import FitResult
from seirjax.fitting.workers import Tasks
from seirjax.forecasting.trajectories import Trajectories, summed


def fitted_pooled(
    jobs: Mapping[str, RegionJob], wanted: list[str], total: str | None, tasks: Tasks
) -> Iterator[tuple[str, FitResult | str]]:
    """Those `wanted`. A total's forecast needs the draws of all the others, which no saved region has kept."""
    spec, settings = next(iter(jobs.values()))
    seed, starts = settings.chance.seed, settings.inference.starts
    searched = dict(tasks.run(search_alone, {name: (job.spec, seed, starts) for name, job in jobs.items()}))
    yield from ((name, own) for name in wanted if isinstance(own := searched[name], str))
    if not (alone := {name: own for name in jobs if isinstance(own := searched[name], UnpooledFit)}):
        return
    priors = pooled_priors.walk_priors(alone, total, spec.request.options.smoothness)
    specs = {name: own.decided.specification for name, own in alone.items()}
    forecast_inputs = forecast_inputs_of(specs, settings, total)
    bases = pooled_priors.with_sharing({name: own.basis for name, own in forecast_inputs.items()}, priors)

    def again(names: Iterable[str], *, counted: bool = True) -> Iterator[tuple[str, FitOutcome | str]]:
        each = {
            name: (jobs[name], alone[name], priors.get(name), forecast_inputs[name]._replace(basis=bases[name]))
            for name in names
        }
        return tasks.run(_fit_again, each, counted=counted)

    last = total if total in wanted and total in alone and settings.forecasting.forecast else None
    first = [name for name in wanted if name in alone and name != last]
    for_total = [name for name in alone if last is not None and name not in wanted]
    drawn: dict[str, Trajectories] = {}
    for name, outcome in chain(again(first), again(for_total, counted=False)):
        if (
            last is not None
            and isinstance(outcome, FitOutcome)
            and outcome.trajectories
            and outcome.result._forecast_stands
        ):
            drawn[name] = outcome.trajectories
        if name in wanted:
            yield name, outcome.result if isinstance(outcome, FitOutcome) else outcome
    if last is not None:
        names, scale = pooled_priors.parts_of(specs[last], {name: specs[name] for name in alone if name in drawn})
        if names:
            whole = summed([drawn[name] for name in names], scale)
            bases[last] = bases[last]._replace(summed=whole, findings=bases[names[0]].findings)
        yield from ((last, own.result if isinstance(own, FitOutcome) else own) for _, own in again([last]))


def _fit_again(
    job: RegionJob, alone: UnpooledFit, prior: WalkPrior | None, forecast_inputs: ForecastInputs
) -> FitOutcome:
    outcome = outcome_of(job.settings, search_again(alone, prior), forecast_inputs, is_pooled=True)
    if prior is not None:
        text = (
            f"This fit was pooled with other regions, and {prior.shared:.0%} of the changes in its transmission are "
            "common to them. Its own study.toml fits it alone."
        )
        outcome.result.details["shared"] = prior.shared
        outcome.result.details.update(to_saved([*outcome.result.findings, note(Code.POOLED, text)]))
    return outcome
