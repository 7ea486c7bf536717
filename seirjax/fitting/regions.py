"""Fitting every region of a file. Each is saved as it finishes, so a killed run resumes where it stopped."""

import contextlib
import hashlib
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from seirjax.errors import InputError, SolveError
from seirjax.fitting import record
from seirjax.fitting.fit import Settings, run
from seirjax.fitting.result import FitResult, load
from seirjax.machine import parallel, runtime, storage
from seirjax.observe.observation import Observation
from seirjax.posterior.prepare import Request, prepare
from seirjax.surveillance.dates import unaccented
from seirjax.surveillance.series import Series

OK = "ok"
_COLUMNS = [
    "region", "status", "r0", "r0_lower", "r0_upper", "latest_rt", "latest_rt_lower", "latest_rt_upper", "latest_date",
    "generation_days", "cases", "population", "is_r0", "warnings", "folder",
]  # fmt: skip


def folder_name(region: str) -> str:
    """Safe on any file system. The digest keeps apart names that differ only in what is dropped."""
    slug = re.sub(r"[^a-z0-9]+", "-", unaccented(region)).strip("-")[:40]
    return f"{slug or 'region'}-{hashlib.sha256(region.encode(errors='replace')).hexdigest()[:8]}"


def fit_regions(
    regions: Mapping[str, Series | InputError],
    populations: Mapping[str, float],
    template: Observation,
    request: Request,
    settings: Settings,
    folder: Path,
    *,
    device: str | None,
    scheduler: str | None,
    progress: parallel.Progress | None,
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame], int]:
    """The table of regions, each one's Rt, and how many were already done."""
    spans = [
        int(series.end[-1] - series.start[0]) + 1
        for series in regions.values()
        if isinstance(series, Series) and len(series)
    ]
    request = replace(
        request,
        least_days=max(spans, default=0)
        + len(replace(template, delay=template.delay or request.options.delay).delay_shares())
        - 1,
    )
    rows: dict[str, dict[str, Any]] = {}
    tasks: list[tuple[str, tuple[Any, ...]]] = []
    curves, prints = {}, {}

    def note(name: str, result: FitResult | str) -> None:
        rows[name] = {"region": name, "population": populations.get(name)} | (
            _row(name, result) if isinstance(result, FitResult) else {"status": result}
        )
        if isinstance(result, FitResult):
            curves[name] = result.rt
        if progress:
            progress(len(rows), len(regions))

    for name, series in regions.items():
        try:
            if isinstance(series, InputError):
                raise series
            if name not in populations:
                raise InputError("No population is known for this region.")
            own = (
                replace(
                    request,
                    cases=[replace(template, series=series)],
                    epidemic=replace(request.epidemic, population=populations[name]),
                ),
                settings._replace(forecasting=replace(settings.forecasting, location=name)),
            )
            prints[name] = _fingerprint(*own)
        except InputError as error:
            note(name, str(error))
            continue
        if (done := _finished(folder / "regions" / folder_name(name), prints[name])) is not None:
            note(name, done)
        else:
            tasks.append((name, (*own, device, len(tasks))))
    resumed = len(curves)
    devices = runtime.devices(device)
    with parallel.executor(scheduler, runtime.cores() if devices[0].platform == "cpu" else len(devices)) as pool:
        for name, result in parallel.as_they_finish(pool, _fit_one, tasks):
            if isinstance(result, FitResult):
                result.details["fingerprint"] = prints[name]
                result.save(folder / "regions" / folder_name(name), figures=None, report=False)
            note(name, result)
    return (
        pd.DataFrame([rows[name] for name in regions], columns=_COLUMNS),
        {name: curves[name] for name in regions if name in curves},
        resumed,
    )


def _fit_one(request: Request, settings: Settings, device: str | None, turn: int) -> FitResult | str:
    devices = runtime.devices(device)
    try:  # host devices share their cores, so on a CPU one compilation serves all threads
        return run(request, settings, device if devices[0].platform == "cpu" else devices[turn % len(devices)])
    except (InputError, SolveError) as error:
        return str(error)
    except (ArithmeticError, ValueError) as error:  # one region's numerical accident must not stop the rest
        return f"The fit failed: {error}"


def _fingerprint(request: Request, settings: Settings) -> str:
    plan = prepare(request)
    series = plan.given[0].series
    digest = hashlib.sha256(
        (tomli_w.dumps(record.study(plan, settings.completed(plan))) + str(runtime.versions())).encode(errors="replace")
    )
    digest.update(series.start.tobytes() + series.end.tobytes() + series.count.tobytes())
    return digest.hexdigest()


def _finished(folder: Path, fingerprint: str) -> FitResult | None:
    with contextlib.suppress(InputError):
        if storage.read_json(folder / "summary.json").get("fingerprint") == fingerprint:
            return load(folder)
    return None


def _row(name: str, result: FitResult) -> dict[str, Any]:
    details = result.details
    row = {
        "status": OK if result.converged else "The fit did not converge.",
        "folder": f"regions/{folder_name(name)}",
    }
    if not result.converged:
        return row
    for column, entry in (("r0", result.estimates["r0"]), ("latest_rt", details["latest"])):
        row |= {
            column: entry["estimate"],
            f"{column}_lower": entry["lower"],
            f"{column}_upper": entry["upper"],
        }
    return row | {
        "latest_date": details["latest"]["date"], "generation_days": result.estimates["generation_days"]["estimate"],
        "cases": details["series"][0]["total"], "is_r0": details["is_r0"], "warnings": " ".join(result.warnings),
    }  # fmt: skip
