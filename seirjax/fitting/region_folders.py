"""The regions' own folders. Each is saved as it finishes, so a killed run resumes where it stopped."""

import contextlib
import hashlib
import re
import shutil
from pathlib import Path

import tomli_w

from seirjax.errors import InputError
from seirjax.fitting import record
from seirjax.fitting.loading import load
from seirjax.fitting.result import FitResult
from seirjax.fitting.settings import Settings
from seirjax.machine import folders, runtime
from seirjax.posterior.specification import Specification
from seirjax.surveillance import revisions
from seirjax.surveillance.names import unaccented

_PENDING = ".seirjax-pending"


def folder_name(region: str) -> str:
    """Safe on any file system. The digest keeps apart names that differ only in what is dropped."""
    slug = re.sub(r"[^a-z0-9]+", "-", unaccented(region)).strip("-")[:40]
    return f"{slug or 'region'}-{hashlib.sha256(region.encode(errors='replace')).hexdigest()[:8]}"


def fingerprint(spec: Specification, settings: Settings) -> str:
    """Of all that a region's own fit depends on."""
    series, study = spec.given[0].series, tomli_w.dumps(record.study(spec, settings.for_study()))
    digest = hashlib.sha256(f"{study}{settings.literature.rows or ''}{runtime.versions()}".encode(errors="replace"))
    digest.update(settings.hub.fingerprint().encode() if settings.hub else b"")
    digest.update(series.start.tobytes() + series.end.tobytes() + series.count.tobytes())
    for own in (
        own.series
        for own in spec.given
        if own.series is not series or series.strata is not None or series.out_of is not None
    ):
        digest.update(own.to_frame().to_csv().encode(errors="replace"))
    if reports := series.reports:
        digest.update(revisions.to_frame(series, reports).to_csv().encode())
    return digest.hexdigest()


class RegionFolders:
    """Earlier results stay whole until the new ones are all made, so beside them the new ones wait elsewhere.

    `changes` are the folders that are to give way with the summary, and to what.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._saved_in = folder / (_PENDING if (folder / folders.SUMMARY).exists() else "regions")
        self.changes: dict[str, Path | None] = {
            f"regions/{path.name}": None for path in folder.glob("regions/*") if folders.own_files(path)
        }

    def finished(self, name: str, fingerprint: str) -> FitResult | None:
        """A result that is saved already, and is then kept."""
        for own in (self.folder / "regions" / folder_name(name), self.folder / _PENDING / folder_name(name)):
            with contextlib.suppress(InputError):
                if (result := load(own)).details.get("fingerprint") == fingerprint:
                    self._settle(own)
                    return result
        return None

    def save(self, name: str, result: FitResult) -> None:
        result.save(self._saved_in / folder_name(name), figures=None, report=False)
        self._settle(self._saved_in / folder_name(name))

    def discard_pending(self) -> None:
        shutil.rmtree(self.folder / _PENDING, ignore_errors=True)

    def _settle(self, own: Path) -> None:
        self.changes[f"regions/{own.name}"] = own
        if own.parent.name == "regions":
            del self.changes[f"regions/{own.name}"]
