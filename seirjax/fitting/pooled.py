"""Regions that inform each other: each searched alone and then again, and their total last."""

from collections.abc import Iterator, Mapping

from seirjax.defaults.pooling import Alone, search_again, search_alone
from seirjax.defaults.shared_course import WalkPrior
from seirjax.findings import Code, note, to_saved
from seirjax.fitting import together
from seirjax.fitting.ahead import Ahead, ahead_of
from seirjax.fitting.fit import Outcome, outcome_of
from seirjax.fitting.jointly import Job
from seirjax.fitting.result import FitResult
from seirjax.fitting.workers import Tasks
from seirjax.forecasting.trajectories import Trajectories, summed


def fitted_pooled(
    jobs: Mapping[str, Job], wanted: list[str], total: str | None, tasks: Tasks
) -> Iterator[tuple[str, FitResult | str]]:
    """Those `wanted`. A total's forecast needs the draws of all the others, which no saved region has kept."""
    spec, settings = next(iter(jobs.values()))
    seed, starts = settings.chance.seed, settings.inference.starts
    searched = dict(tasks.run(search_alone, {name: (job.spec, seed, starts) for name, job in jobs.items()}))
    yield from ((name, own) for name in wanted if isinstance(own := searched[name], str))
    if not (alone := {name: own for name in jobs if isinstance(own := searched[name], Alone)}):
        return
    priors = together.walk_priors(alone, total, spec.request.options.smoothness)
    specs = {name: own.decided.specification for name, own in alone.items()}
    aheads = ahead_of(specs, settings, total)
    beliefs = together.with_sharing({name: own.belief for name, own in aheads.items()}, priors)
    again = {
        name: (jobs[name], alone[name], priors.get(name), aheads[name]._replace(belief=beliefs[name])) for name in alone
    }
    is_summed = total in wanted and total in alone and bool(settings.forecasting.forecast)
    first = [name for name in alone if (name != total if is_summed else name in wanted)]
    drawn: dict[str, Trajectories] = {}
    for name, outcome in tasks.run(_fit_again, {name: again[name] for name in first}):
        if isinstance(outcome, Outcome) and is_summed and outcome.trajectories and outcome.result._forecast_stands:
            drawn[name] = outcome.trajectories
        if name in wanted:
            yield name, outcome.result if isinstance(outcome, Outcome) else outcome
    if is_summed and total is not None:
        names, scale = together.parts_of(specs[total], {name: specs[name] for name in alone if name in drawn})
        *arguments, ahead = again[total]
        if names:
            whole = summed([drawn[name] for name in names], scale)
            ahead = ahead._replace(belief=ahead.belief._replace(summed=whole, findings=beliefs[names[0]].findings))
        for name, outcome in tasks.run(_fit_again, {total: (*arguments, ahead)}):
            yield name, outcome.result if isinstance(outcome, Outcome) else outcome


def _fit_again(job: Job, alone: Alone, prior: WalkPrior | None, ahead: Ahead) -> Outcome:
    outcome = outcome_of(job.settings, search_again(alone, prior), ahead, is_pooled=True)
    if prior is not None:
        text = (
            f"This fit was pooled with other regions, with which it shares {prior.shared:.0%} of the changes in its "
            "transmission. Its own study.toml fits it alone."
        )
        outcome.result.details["shared"] = prior.shared
        outcome.result.details.update(to_saved([*outcome.result.findings, note(Code.POOLED, text)]))
    return outcome
