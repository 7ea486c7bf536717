"""Fitting every region of a file, each alone, pooled or jointly."""

import hashlib
import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

from seirjax.defaults.observations import listed
from seirjax.errors import InputError, listing
from seirjax.fitting import jointly, pooled_priors, region_findings
from seirjax.fitting.fit import run
from seirjax.fitting.jointly import RegionJob
from seirjax.fitting.options import LiteratureOptions, RegionOptions
from seirjax.fitting.pooled import fitted_pooled
from seirjax.fitting.region_folders import RegionFolders, fingerprint
from seirjax.fitting.region_specs import RegionData, RegionInputs, specs_of
from seirjax.fitting.regions_result import RegionsResult
from seirjax.fitting.result import FitResult
from seirjax.fitting.settings import Settings
from seirjax.fitting.workers import Tasks, Workers
from seirjax.forecasting.options import ForecastOptions
from seirjax.hub.options import HubOptions
from seirjax.infer.options import InferenceOptions
from seirjax.machine import gathering, parallel, runtime
from seirjax.machine.options import DeviceChoice, SeedOptions
from seirjax.observe.observation import Observation
from seirjax.options.definition import checked_names
from seirjax.posterior.request import Request
from seirjax.posterior.specification import Specification
from seirjax.surveillance.options import ReadingOptions
from seirjax.surveillance.regions import Populations

_ARGUMENTS = (
    ReadingOptions,
    *Request.GROUPS,
    InferenceOptions,
    ForecastOptions,
    HubOptions,
    LiteratureOptions,
    SeedOptions,
)
_LISTED = 4


def fit_regions(
    cases: RegionData,
    *,
    by: str | None = None,
    population: Populations = None,
    pool: bool = False,
    share: Sequence[str] = (),
    population_column: str | None = None,
    aliases: Mapping[str, str] | None = None,
    device: DeviceChoice = None,
    scheduler: str | None = None,
    progress: parallel.Progress | None = None,
    **arguments: object,
) -> RegionsResult:
    """Fit each region of a file.

    Args:
        cases: A file or DataFrame with a column of regions, or a dict of each region's counts; or a list of
            `Observation`s of such, to fit several series in each.
        by: That column. A dict needs none.
        population: One number, a column of `cases`, a second file or DataFrame, or a dict by region.
        pool: Whether to pool the regions partially, as far as the data show a common trend in transmission.
        share: The parameters that have one value in all regions, which are then fitted jointly.
        population_column: The column to use in a second file.
        aliases: A region's name in that file, where it differs.
        device: As for `fit`.
        scheduler: The address of a Dask scheduler to spread the regions over.
        progress: Called with the work done and the work in all.
        **arguments: Those of `read_cases` and `fit`. For `transmission`, or for a value in `parameters` or `initial`, a
            dict gives each region its own.

    Returns:
        Each region's fit, a table of them, and any forecasts as one table. A region that fails has its cause there.

    Raises:
        InputError: If the file cannot be read, or every region fails for the same reason.
    """
    if by is None and not isinstance(listed(cast(Observation, cases))[0].series, Mapping):
        raise InputError("Give `by`, the column that names the regions, or a dict of each region's counts.")
    options, given = (
        RegionOptions.taken_from(locals() | {"by": by or "region"}),
        checked_names("argument", arguments, _ARGUMENTS),
    )
    settings, inputs = Settings.taken_from(given, by), RegionInputs.of(cases, options, population, given)
    return fitted(inputs, options, settings, Workers(device, scheduler, progress)).result


class RegionFits(NamedTuple):
    result: RegionsResult
    resumed: int  # how many regions were already done


def fitted(
    inputs: RegionInputs,
    options: RegionOptions,
    settings: Settings,
    workers: Workers,
    saved: RegionFolders | None = None,
) -> RegionFits:
    regions, pool, specs = inputs.regions, options.pool, specs_of(inputs, pool=options.pool, share=options.share)
    settings = _for_one_round(settings, specs)
    prepared = {name: _job(name, spec, settings) for name, spec in specs.items()}
    jobs = {name: job for name, job in prepared.items() if isinstance(job, RegionJob)}
    outcomes: dict[str, FitResult | str] = {name: job for name, job in prepared.items() if isinstance(job, str)}
    is_joint = any(job.spec.request.shared for job in jobs.values())
    total, fingerprints = regions.sum_of_the_rest() if pool or is_joint else None, _fingerprints(jobs, pool=pool)
    if is_joint:
        jointly.check(settings, total)
    done = {name: found for name in jobs if saved and (found := saved.finished(name, fingerprints[name]))}
    outcomes |= done
    # A cluster's workers have their own devices, and this machine need not have the kind.
    devices = runtime.devices(runtime.host() if workers.scheduler or workers.device is None else workers.device)
    cards = len(devices) * gathering.suits_device(devices[0])
    with parallel.executor(workers.scheduler, cards or runtime.cores()) as executor:
        wanted = [name for name in jobs if name not in done]
        tasks = Tasks(executor, workers, 2 * len(jobs) if is_joint else len(wanted) + len(jobs) * pool, cards)
        if is_joint and wanted:
            results = jointly.fitted_jointly(jobs, tasks)
        elif pool and wanted:
            results = fitted_pooled(jobs, wanted, total, tasks)
        else:
            results = tasks.run(_fit_alone, {name: (jobs[name],) for name in wanted})
        for name, result in results:
            outcomes[name] = result
            if isinstance(result, FitResult):
                result.details["fingerprint"] = fingerprints[name]
                if saved:
                    saved.save(name, result)
    fits = [result for result in outcomes.values() if isinstance(result, FitResult)]
    if not fits and len(set(outcomes.values())) == 1:  # a fault of the options, not of any region
        raise InputError(next(iter(outcomes.values())))
    findings = [
        *dict.fromkeys([*regions.notes, *region_findings.in_common(fits)]),
        *pooled_priors.about_total(total),
        *region_findings.about_pooling(fits) * pool,
        *region_findings.about_forecasts({name: own for name in jobs if isinstance(own := outcomes[name], FitResult)}),
    ]
    in_order = {name: outcomes[name] for name in regions.series}
    shared = jointly.in_common(fits) if is_joint and fits else {}
    return RegionFits(RegionsResult.of(regions.by, in_order, regions.populations, findings, shared), len(done))


def _for_one_round(settings: Settings, specs: Mapping[str, Specification | str]) -> Settings:
    """A submission has one reference date, which is inferred from where most regions' data end."""
    readable = [spec for spec in specs.values() if isinstance(spec, Specification)]
    if not settings.hub or not readable:
        return settings
    if (locations := settings.hub.locations) and set(specs).isdisjoint(locations):
        raise InputError(
            f"The hub's locations are {listing(locations, _LISTED)}, and the regions are {listing(specs, _LISTED)}. "
            "Give --by the column that names them as the hub does."
        )
    usual = statistics.mode(spec.last_day for spec in readable)
    return settings.completed(next(spec for spec in readable if spec.last_day == usual))


def _job(name: str, spec: Specification | str, settings: Settings) -> RegionJob | str:
    if isinstance(spec, str):
        return spec
    completed = pooled_priors.or_why_not(settings.located(name).completed, spec)
    return completed if isinstance(completed, str) else RegionJob(spec, completed)


def _fingerprints(jobs: Mapping[str, RegionJob], *, pool: bool) -> dict[str, str]:
    """A pooled or joint fit depends on every region."""
    own = {name: fingerprint(*job) for name, job in jobs.items()}
    shared = " ".join(sorted({name for job in jobs.values() for name in job.spec.request.shared}))
    every = hashlib.sha256("".join([*own.values(), shared]).encode()).hexdigest() * (pool or bool(shared))
    return {name: text + every for name, text in own.items()}


def _fit_alone(job: RegionJob) -> FitResult:
    return run(job.spec, job.settings)
