"""One series as padded arrays, its expected counts, and their likelihood.

A count is made in three steps, each a method: `events` on each day, `reported` on each day, `expected` in each row.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from seirjax.arrays import AnyArray, Numbers, Scalar
from seirjax.machine.programs import Structure, replaced
from seirjax.models.model import Model
from seirjax.models.system import State, System
from seirjax.observe.completeness import ROW_ERROR, Completeness
from seirjax.observe.delays import delay_shares, gamma_shape, gamma_shares
from seirjax.observe.likelihoods import NegativeBinomial, Poisson
from seirjax.observe.observation import Observation
from seirjax.solve.march import Path
from seirjax.surveillance.series import weekday_of

_LEAST_MEAN = 1e-10  # added to every mean, so that its logarithm is finite
_LEAST_OVERDISPERSION = 1e-6  # Poisson in all but name; below it log-gamma loses its digits
_HALF_COUNT = 0.5  # added where a count is zero, so that it has a logarithm
_ROUGH_OVERDISPERSION = 0.1  # no row is trusted to better than about 30% before the noise is fitted
_DELAY_PADDING = 16  # days: delays of about one length then share their compiled programs

# A series' completeness is in doubt along so many axes, each a parameter: first those of its reports or its given
# delay, and last that of its ending. What those leave out is each row's own noise.
REPORTED_AXES, ENDING_AXES = slice(0, 4), slice(4, 5)
TRUNCATION_AXES = ENDING_AXES.stop

Kind = Literal["flow", "prevalence", "totals"]


def _delayed(events: Float[Array, " days"], shares: Float[AnyArray, " lags"]) -> Float[Array, " days"]:
    """A convolution, in blocks as long as the delay: each block's reports come from its own events and the last's.

    As a sum over lags, a long series' Jacobian would hold days x lags x parameters numbers at once.
    """
    lags = len(shares)
    blocks = jnp.pad(events, (lags, -len(events) % lags)).reshape(-1, lags)
    toeplitz = jnp.pad(shares, lags)[np.arange(lags) - np.arange(2 * lags)[:, None] + 2 * lags]
    return (jnp.hstack([blocks[:-1], blocks[1:]]) @ toeplitz).ravel()[: len(events)]


class ObservationModel(Structure):
    """Days and rows are padded, so that series share their programs. The spare rows are unused zeros, never NaN."""

    prefix: str = eqx.field(static=True)  # of this series' own parameters
    flow: str = eqx.field(static=True)
    kind: Kind = eqx.field(static=True)
    likelihood: NegativeBinomial
    stratum: int | None = eqx.field(static=True)
    of_compartments: bool = eqx.field(static=True)  # whether `flow` is an expression of them, and not a flow's name
    opens_as_counted: bool = eqx.field(static=True)
    count: Float[np.ndarray, " rows"]
    used: Float[np.ndarray, " rows"]  # 1, or 0 if the row is left out
    # The log of the share of each row that is in by today: its mean, and its slope in each parameter.
    log_truncation: Float[np.ndarray, " rows"]
    truncation_axes: Float[np.ndarray, "rows axes"]
    row_overdispersion: Float[np.ndarray, " rows"]  # beyond the series' own
    index: Int[AnyArray, " days_or_rows"]  # for a flow, each day's row; otherwise each row's day
    weekday: Int[AnyArray, " days"]
    delay: Float[AnyArray, " lags"] | None  # the share reported, or in a bed, after 0, 1, 2... days
    # If the delay's mean is a parameter, `delay` gives only the number of lags, and these give the rest.
    delay_shape: Float[AnyArray, ""] | None
    staying: Float[AnyArray, " stays"] | None

    @classmethod
    def of(
        cls,
        observation: Observation,
        prefix: str,
        model: Model,
        used: Bool[np.ndarray, " given"],
        first_day: int,
        days: int,
        rows: int,
        delay_stretch: float | None = None,
    ) -> "ObservationModel":
        """`delay_stretch` is given if the delay's mean is a parameter: the most that it may be times the usual."""
        series, calendar = observation.series, first_day + np.arange(days)
        padding = (0, rows - len(series))
        kind: Kind = "totals" if observation.on_totals else "prevalence" if series.prevalence else "flow"
        if kind == "flow":
            row = np.minimum(np.searchsorted(series.end, calendar), len(series) - 1)
            observed = (calendar >= series.start[row]) & (calendar <= series.end[row])
            index = np.where(observed, row, rows)  # an index past the end is dropped from the sums
        else:
            index = np.pad(series.end - first_day, padding)
        shares, stay_days = observation.delay_shares(), observation.stay_days
        lags = _DELAY_PADDING * math.ceil(len(shares) * (delay_stretch or 1) / _DELAY_PADDING)
        shape = gamma_shape(delay_shares(observation.delay or 0, "delay")) if delay_stretch else None
        strata = [name.lower() for name in model.strata.names] if model.strata else []
        return cls(
            prefix=prefix,
            flow=str(observation.flow),
            kind=kind,
            likelihood=Poisson() if observation.likelihood == "poisson" else NegativeBinomial(),
            stratum=None if observation.stratum is None else strata.index(observation.stratum.lower()),
            of_compartments=kind == "prevalence" and not stay_days,
            opens_as_counted=observation.opens_as_counted,
            count=np.pad(series.count.astype(float), padding),
            used=np.pad(used.astype(float), padding),
            log_truncation=np.zeros(rows),
            truncation_axes=np.zeros((rows, TRUNCATION_AXES)),
            row_overdispersion=np.zeros(rows),
            index=index.astype(np.int32),
            weekday=weekday_of(calendar).astype(np.int32),
            delay=np.pad(shares * (stay_days or 1), (0, lags - len(shares))) if len(shares) > 1 else None,
            delay_shape=None if shape is None else np.array(shape),
            staying=observation.staying() if delay_stretch and stay_days else None,
        )

    def truncated(self, completeness: Completeness, place: slice) -> "ObservationModel":
        """On the host: with those shares in too. Their first axes take that `place` among the parameters."""
        rows, axes = len(completeness.log_share), self.truncation_axes.copy()
        leading, rest = np.split(completeness.root, [place.stop - place.start], 1)
        axes[:rows, place.start : place.start + leading.shape[1]] = leading
        own = (ROW_ERROR * completeness.log_share) ** 2 + np.sum(rest**2, 1)
        log_share, own = (np.pad(x, (0, len(self.count) - rows)) for x in (completeness.log_share, own))
        return replaced(
            self,
            likelihood=NegativeBinomial(),
            log_truncation=self.log_truncation + log_share,
            truncation_axes=axes,
            row_overdispersion=self.row_overdispersion + own,
        )

    def using(self, used: Bool[np.ndarray, " given"]) -> "ObservationModel":
        """On the host: with only those of the first rows in the likelihood."""
        return replaced(self, used=np.pad(used.astype(float), (0, len(self.used) - len(used))))

    def _own(self, people: Float[Array, "..."], model: Model) -> Float[Array, "..."]:
        """Of a last axis of strata, this series' own or their sum."""
        if not model.shape:
            return people
        return people.sum(-1) if self.stratum is None else people[..., self.stratum]

    def events(self, system: System, path: Path, times: Float[AnyArray, " days+1"]) -> Float[Array, " days"]:
        """What happens on each day, before any reporting."""
        if not self.of_compartments:
            return self._own(path.counted[self.flow], system.model)
        evenings = {name: people[1:] for name, people in path.states.items()}
        return self._own(jax.vmap(partial(system.by_stratum, self.flow))(times[1:], evenings), system.model)

    def from_first_row(self, events: Float[Array, " days"], values: Mapping[str, Numbers]) -> Float[Array, " days"]:
        """With the events up to the first row scaled to give its count, if the series opens as counted."""
        if not self.opens_as_counted:
            return events
        early = jnp.arange(len(events)) <= self.index[0]
        predicted = self.reported(events, values)[self.index[0]]
        return jnp.where(early, events * self.count[0] / (predicted + _LEAST_MEAN), events)

    def steady_events(self, system: System, t: Scalar, state: State) -> Float[Array, ""]:
        """What happens on every day while a state is at rest."""
        if self.of_compartments:
            return self._own(system.by_stratum(self.flow, t, state), system.model)
        return self._own(system.field([self.flow])(t, (state, {}))[1][self.flow], system.model)

    def _delay_at(self, usual: Float[AnyArray, " lags"], values: Mapping[str, Numbers]) -> Float[AnyArray, " lags"]:
        if self.delay_shape is None:
            return usual
        shares = gamma_shares(values[f"{self.prefix}delay_days"], self.delay_shape, len(usual))
        return shares if self.staying is None else _delayed(shares, self.staying)

    def reported(
        self, events: Float[Array, " days"], values: Mapping[str, Numbers], earlier: Scalar = 0.0
    ) -> Float[Array, " days"]:
        """What is due on day t: the ascertainment times the sum over lags s of delay[s] * events[t - s].

        `earlier` is the events on each day before the first, if there were any.
        """
        if self.delay is not None:
            shares = self._delay_at(self.delay, values)
            events = _delayed(events - earlier, shares) + earlier * shares.sum()
        return events * values[f"{self.prefix}reporting_fraction"]

    def by_weekday(
        self, daily: Float[Array, " days"], effects: Float[AnyArray, " 7"], weekday: Int[AnyArray, " days"]
    ) -> Float[Array, " days"]:
        """The factors average 1, so they move reports within a week and add none."""
        return daily * (7 * jax.nn.softmax(effects))[weekday] if self.kind == "flow" else daily

    def at_start(self, model: Model, start: State) -> Scalar:
        """What a running total opens with: those who start in the flow's target have passed through it."""
        if self.kind != "totals":
            return 0.0
        targets = sorted({model.flows[i].target or "" for i in model.counters[self.flow]} - {""})
        return sum(self._own(start[name], model) for name in targets)

    def expected(
        self, daily: Float[Array, " days"], at_start: Scalar, truncation: Float[AnyArray, " axes"]
    ) -> Float[Array, " rows"]:
        """The mean of each row as it stands today."""
        if self.kind == "flow":
            means = jax.ops.segment_sum(daily, self.index, len(self.count))
        else:
            means = (jnp.cumsum(daily) + at_start if self.kind == "totals" else daily)[self.index]
        share = jnp.exp(self.log_truncation + jnp.sum(self.truncation_axes * truncation, 1))
        return jnp.maximum(means, 0) * share + _LEAST_MEAN

    def log_overdispersion(self, values: Mapping[str, Numbers]) -> Scalar:
        """Of 1 / k, in variance = mean + mean^2 / k. Under Poisson noise there is no such parameter."""
        name = f"{self.prefix}dispersion"
        own = 1 / values[name] if name in values else values.get(f"{self.prefix}overdispersion", 0.0)
        return jnp.log(own + _LEAST_OVERDISPERSION)

    def rough_residuals(
        self, log_means: Float[np.ndarray, " rows"]
    ) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
        """On the host: weighted log ratios, which are nearly linear in growth rates; and their slopes."""
        variances = 1 / (self.count + _HALF_COUNT) + _ROUGH_OVERDISPERSION + self.row_overdispersion
        root_weights, means, offset = self.used / np.sqrt(variances), np.exp(log_means), _HALF_COUNT * (self.count == 0)
        return root_weights * np.log((means + offset) / (self.count + offset)), root_weights * means / (means + offset)
