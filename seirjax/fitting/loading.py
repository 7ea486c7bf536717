"""Opening a saved fit, which needs no JAX."""

import contextlib
import tomllib
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from seirjax.errors import InputError
from seirjax.fitting import integrity
from seirjax.fitting.migration import upgraded
from seirjax.fitting.result import FitResult, file_name
from seirjax.hub.columns import NUMBERS, with_hub_types
from seirjax.hub.options import SUBMISSION
from seirjax.machine import folders, storage
from seirjax.records.fits import FitSummary


def load(folder: str | Path) -> FitResult:
    """Open a saved fit, from this release or an earlier one.

    Args:
        folder: Where `save` or `seirjax fit` wrote it.

    Returns:
        The fit, as it was saved.

    Raises:
        InputError: If the folder holds no fit, a damaged one, or one in a later format.
    """
    folder = Path(folder)
    folders.restore(folder)
    details = storage.read_json(folder / "summary.json")
    if details.get("kind", "fit") != "fit":
        raise InputError(f"{folder} holds the results of {details.get('kind')}, not of one fit. Give a fit's folder.")
    try:
        result = _read(folder, upgraded(details))
        fault = next(integrity.faults(result), None)
    except KeyError as error:
        fault = f"{error} is missing from summary.json or a table"
    except (OSError, ValueError, TypeError, IndexError, AttributeError) as error:
        fault = str(error)
    if fault:
        raise InputError(f"The fit in {folder} is damaged or incomplete: {fault}. Run it again.")
    return result


def _read(folder: Path, details: FitSummary) -> FitResult:
    @contextlib.contextmanager
    def named(name: str) -> Iterator[Path]:
        try:
            yield folder / name
        except ValueError as error:
            raise ValueError(f"{name} cannot be read ({error})") from None

    def table(name: str, *texts: str) -> pd.DataFrame:
        with named(name) as path:
            if (
                folders.has_changed(folder, name)
                or path.read_bytes().count(b"\n") < 2
                or path.read_bytes()[-1:] != b"\n"
            ):
                raise ValueError("it was cut short or changed")
            return storage.read_csv(path, texts)

    def for_each(stem: str) -> dict[str, pd.DataFrame]:
        return {
            about["name"]: table(file_name(stem, about["name"], position), "stratum", "location", "target")
            for position, about in enumerate(details["series"])
            if {"reports": about["has_reports"], "forecast": about.get("has_forecast", not position)}.get(stem, True)
        }

    def submission() -> pd.DataFrame:
        with named(SUBMISSION) as path:
            texts = [name for name in pd.read_csv(path, nrows=0) if name not in NUMBERS]
        return with_hub_types(table(SUBMISSION, *texts))

    with named("study.toml") as path:
        study = tomllib.loads(path.read_text(encoding="utf-8"))
    with named("draws.parquet") as path:
        draws = pd.read_parquet(path)
    forecasts = for_each("forecast") if details["forecast_days"] else {}
    return FitResult(
        details=details,
        rt=table("rt.csv"),
        fits=for_each("fitted"),
        series=for_each("series"),
        draws=draws,
        forecast=next(iter(forecasts.values()), None),
        study=study,
        nowcast=table("nowcast.csv") if details["nowcast"] else None,
        reports=for_each("reports"),
        forecasts=forecasts,
        paths=table("paths.csv", "parameter") if details.get("paths") else None,
        submission=submission() if "submission" in details and details["submission"]["rows"] else None,
    )
