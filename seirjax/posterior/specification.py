"""What is fitted, as plain data."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from seirjax.findings import Finding
from seirjax.infer.hierarchy import Coupled
from seirjax.infer.optima import WeightedMode
from seirjax.observe.completeness import Completeness
from seirjax.observe.observation import Observation, first_curve
from seirjax.posterior import forms
from seirjax.posterior.decisions import Decisions
from seirjax.posterior.density import JointDensity, Mode
from seirjax.posterior.priors import Written
from seirjax.posterior.request import Request


class MixtureComponent(NamedTuple):
    """One explanation of the last counts, such as a lag or a real fall. The posterior is a mixture over them."""

    probability: float
    density: JointDensity
    truncations: tuple[Completeness | None, ...]  # of each series; None where its rows are taken as they stand


@dataclass(frozen=True)
class Specification:
    """A density, and what the host must know to report on it. A draft has only a study's decisions."""

    request: Request
    density: JointDensity  # of the likeliest component
    given: tuple[Observation, ...]  # as read
    observations: tuple[Observation, ...]  # as fitted
    completeness: tuple[Completeness | None, ...]  # of each, where reports or the user have told it
    calendar: forms.Calendar
    day_names: set[str]  # the parameters that are days, to be shown as dates
    findings: tuple[Finding, ...]  # on what was chosen for the user
    is_smooth: bool  # whether transmission follows a walk
    usual_smoothness: float  # the scale of a walk of ordinary roughness, for this disease
    may_move_r0: bool  # whether the days of R0 are still for the data to decide
    written_priors: dict[str, Written]  # of the parameters that are lists or walks
    components: tuple[MixtureComponent, ...] = ()  # the likeliest first
    decisions: Decisions = field(default_factory=Decisions)

    @property
    def last_day(self) -> int:
        """Of the data, on the calendar."""
        return self.calendar.zero + int(self.density.clock.end)

    @property
    def curve(self) -> Observation | None:
        """The first series of counts that shows the epidemic's course, over all its strata."""
        if (position := first_curve(self.observations)) is None:
            return None
        return replace(self.observations[position], series=self.observations[position].series.over_all_strata())

    @property
    def has_demographic_noise(self) -> bool:
        return bool(np.any(self.decisions.demographic_sd or 0))

    @property
    def is_smoothness_given(self) -> bool:
        return self.request.options.smoothness is not None or "smoothness" in self.decisions.edited()

    def with_densities(self, changed: Callable[[JointDensity], JointDensity]) -> Self:
        """The same change to every component's."""
        components = tuple(component._replace(density=changed(component.density)) for component in self.components)
        return replace(self, density=changed(self.density), components=components)

    def truncation(self, position: int) -> Completeness | None:
        """The mean and covariance, over the components, of a series' log completeness; None if all take it as final."""
        if not any(own := [component.truncations[position] for component in self.components]):
            return None
        rows, probabilities = (
            len(self.observations[position].series),
            np.array([component.probability for component in self.components]),
        )
        logs = np.array([truncation.log_share if truncation else np.zeros(rows) for truncation in own])
        within = [
            np.sqrt(probability) * truncation.root
            for probability, truncation in zip(probabilities, own, strict=True)
            if truncation
        ]
        return Completeness(
            probabilities @ logs, np.hstack([np.sqrt(probabilities) * (logs - probabilities @ logs).T, *within])
        )


class Optimum(NamedTuple):
    """The end of a search."""

    specification: Specification
    modes: tuple[Mode, ...]  # of each component
    converged: bool
    solver_error: float
    is_near: bool  # enough to start a sampler from, as at a kink, where no gradient is zero
    peaks: tuple[WeightedMode[JointDensity], ...]  # of the likeliest component, if several: the reported one first
    common_trend_root: Float[np.ndarray, "terms axes"] | None = (
        None  # a root of the covariance of a pooled prior's means
    )
    shared: Coupled | None = None  # the draws of what this region shares with others
