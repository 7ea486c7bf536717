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
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, Int

from seirjax.arrays import AnyArray, Numbers, Scalar
from seirjax.machine.programs import replaced
from seirjax.models.model import Model
from seirjax.models.system import State, System
from seirjax.observe.completeness import Completeness
from seirjax.observe.delays import delay_shares, gamma_shape, gamma_shares
from seirjax.observe.observation import Observation
from seirjax.solve.march import Path
from seirjax.surveillance.series import weekday_of

_LEAST_MEAN = 1e-10  # added to every mean, so that its logarithm is finite
_LARGEST_DISPERSION = 1e6  # Poisson in all but name; beyond it log-gamma loses its digits
_DELAY_PADDING = 16  # days: delays of about one length then share their compiled programs

Kind = Literal["flow", "prevalence", "totals"]


def _delayed(events: Float[Array, " days"], shares: Float[AnyArray, " lags"]) -> Float[Array, " days"]:
    """A convolution, in blocks as long as the delay: each block's reports come from its own events and the last's.

    As a sum over lags, a long series' Jacobian would hold days x lags x parameters numbers at once.
    """
    lags = len(shares)
    blocks = jnp.pad(events, (lags, -len(events) % lags)).reshape(-1, lags)
    toeplitz = jnp.pad(shares, lags)[np.arange(lags) - np.arange(2 * lags)[:, None] + 2 * lags]
    return (jnp.hstack([blocks[:-1], blocks[1:]]) @ toeplitz).ravel()[: len(events)]


class ObservationModel(eqx.Module):
    """Arrays have a place for every day, of which the rows take the first. The rest are unused zeros, never NaN."""

    prefix: str = eqx.field(static=True)  # of this series' own parameters
    flow: str = eqx.field(static=True)
    kind: Kind = eqx.field(static=True)
    poisson: bool = eqx.field(static=True)
    stratum: int | None = eqx.field(static=True)
    of_compartments: bool = eqx.field(static=True)  # whether `flow` is an expression of them, and not a flow's name
    opens_as_counted: bool = eqx.field(static=True)
    count: Float[AnyArray, " rows"]
    used: Float[AnyArray, " rows"]  # the power of each row's likelihood: 1, less if it is unfinished, 0 if unused
    right_truncation: Float[AnyArray, " rows"]  # by today
    index: Int[AnyArray, " days"]  # for a flow, each day's row; otherwise each row's day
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
        used: Float[np.ndarray, " given"],
        first_day: int,
        days: int,
        delay_stretch: float | None = None,
    ) -> "ObservationModel":
        """`delay_stretch` is given if the delay's mean is a parameter: the most that it may be times the usual."""
        series, calendar = observation.series, first_day + np.arange(days)
        padding = (0, days - len(series))
        kind: Kind = "totals" if observation.on_totals else "prevalence" if series.prevalence else "flow"
        if kind == "flow":
            row = np.minimum(np.searchsorted(series.end, calendar), len(series) - 1)
            observed = (calendar >= series.start[row]) & (calendar <= series.end[row])
            index = np.where(observed, row, days)  # an index past the end is dropped from the sums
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
            poisson=observation.likelihood == "poisson",
            stratum=None if observation.stratum is None else strata.index(observation.stratum.lower()),
            of_compartments=kind == "prevalence" and not stay_days,
            opens_as_counted=observation.opens_as_counted,
            count=np.pad(series.count.astype(float), padding),
            used=np.pad(used, padding),
            right_truncation=np.ones(days),
            index=index.astype(np.int32),
            weekday=weekday_of(calendar).astype(np.int32),
            delay=np.pad(shares * (stay_days or 1), (0, lags - len(shares))) if len(shares) > 1 else None,
            delay_shape=None if shape is None else np.array(shape),
            staying=observation.staying() if delay_stretch and stay_days else None,
        )

    def unfinished(self, completeness: Completeness) -> "ObservationModel":
        """On the host: the channel with those shares in, and with less weight on rows whose share is rough."""
        rows = len(completeness.log_share)
        weights = completeness.weights(np.asarray(self.count[:rows]))
        right_truncation, weights = (
            np.pad(x, (0, len(self.count) - rows), constant_values=1) for x in (completeness.share, weights)
        )
        return replaced(self, right_truncation=self.right_truncation * right_truncation, used=self.used * weights)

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
        predicted = self.reported(events, values, np.zeros(7), self.weekday)[self.index[0]]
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
        self,
        events: Float[Array, " days"],
        values: Mapping[str, Numbers],
        weekday_effects: Float[AnyArray, " 7"],
        weekday: Int[AnyArray, " days"],
        earlier: Scalar = 0.0,
    ) -> Float[Array, " days"]:
        """What is reported on day t: fraction * factor[weekday(t)] * the sum over lags s of delay[s] * events[t - s].

        The weekday factors average 1, so they move reports within a week and add none. `earlier` is the events on each
        day before the first, if there were any.
        """
        if self.delay is not None:
            shares = self._delay_at(self.delay, values)
            events = _delayed(events - earlier, shares) + earlier * shares.sum()
        if self.kind == "flow":
            events = events * (7 * jax.nn.softmax(weekday_effects))[weekday]
        return events * values[f"{self.prefix}reporting_fraction"]

    def expected(self, daily: Float[Array, " days"], model: Model, start: State) -> Float[Array, " rows"]:
        """The mean of each row as it stands today."""
        if self.kind == "flow":
            means = jax.ops.segment_sum(daily, self.index, len(daily))
        elif self.kind == "totals":  # those who start in the flow's target have passed through it
            targets = sorted({model.flows[i].target or "" for i in model.counters[self.flow]} - {""})
            means = jnp.cumsum(daily)[self.index] + sum(self._own(start[name], model) for name in targets)
        else:
            means = daily[self.index]
        return jnp.maximum(means, 0) * self.right_truncation + _LEAST_MEAN

    def dispersion(self, values: Mapping[str, Numbers]) -> Scalar:
        """k, in variance = mean + mean^2 / k."""
        if self.poisson:
            return _LARGEST_DISPERSION
        name = f"{self.prefix}dispersion"
        overdispersion = 1 / values[name] if name in values else values[f"{self.prefix}overdispersion"]
        return 1 / (overdispersion + 1 / _LARGEST_DISPERSION)

    def log_likelihood(self, means: Float[Array, " rows"], dispersion: Scalar) -> Float[Array, " rows"]:
        """For each row, used or not: Poisson, or negative binomial with variance m + m^2 / k.

        The second is Gamma(y + k) / (Gamma(k) y!) * (1 + m / k)^-k * (1 + k / m)^-y (Lawless 1987).
        """
        y, k = self.count, dispersion
        if self.poisson:
            return y * jnp.log(means) - means - gammaln(y + 1)
        return gammaln(y + k) - gammaln(k) - gammaln(y + 1) - k * jnp.log1p(means / k) - y * jnp.log1p(k / means)
