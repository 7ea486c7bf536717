"""What is to be fitted, as plain data."""

from dataclasses import dataclass

from seirjax.findings import Finding
from seirjax.observe.completeness import Completeness
from seirjax.observe.observation import Observation
from seirjax.posterior import forms
from seirjax.posterior.density import JointDensity
from seirjax.posterior.request import Request


@dataclass(frozen=True)
class Specification:
    """A problem, and what the host must know to report on it."""

    request: Request
    density: JointDensity
    given: tuple[Observation, ...]  # as read
    observations: tuple[Observation, ...]  # as fitted
    completeness: tuple[Completeness | None, ...]  # of each, where it is known before fitting
    calendar: forms.Calendar
    day_names: set[str]  # the parameters that are days, to be shown as dates
    findings: tuple[Finding, ...]  # on what was chosen for the user

    @property
    def last_day(self) -> int:
        """Of the data, on the calendar."""
        return self.calendar.zero + int(self.density.clock.end)
