"""One series as padded arrays, its expected counts, and their likelihood."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from seirjax.models.model import Model
from seirjax.models.system import System
from seirjax.observe.observation import Observation
from seirjax.solve.march import Path

FLOOR = 1e-10  # added to every mean, so that none is zero
_LARGEST_DISPERSION = 1e6  # Poisson in all but name; beyond it log-gamma loses its digits


class Channel(eqx.Module):
    """Arrays have a place for every day. Rows beyond the data are unused zeros, never NaN."""

    prefix: str = eqx.field(static=True)
    flow: str = eqx.field(static=True)
    kind: str = eqx.field(static=True)  # flow, prevalence or totals
    poisson: bool = eqx.field(static=True)
    stratum: int | None = eqx.field(static=True)
    count: Any
    used: Any
    index: Any  # for a flow, each day's row; otherwise each row's day
    weekday: Any
    delay: Any

    @classmethod
    def of(
        cls, observation: Observation, prefix: str, model: Model, used: np.ndarray, first_day: int, days: int
    ) -> "Channel":
        series, padding = observation.series, (0, days - len(observation.series))
        kind = "totals" if observation.on_totals else "prevalence" if series.prevalence else "flow"
        calendar = first_day + np.arange(days)
        if kind == "flow":
            row = np.minimum(np.searchsorted(series.end, calendar), len(series) - 1)
            index = np.where((calendar >= series.start[row]) & (calendar <= series.end[row]), row, days)
        else:
            index = np.pad(series.end - first_day, padding)
        shares = observation.delay_shares()
        names = [name.lower() for name in model.strata.names] if model.strata else []
        return cls(
            prefix, str(observation.flow), kind, observation.likelihood == "poisson",
            None if observation.stratum is None else names.index(observation.stratum.lower()),
            np.pad(series.count.astype(float), padding), np.pad(used.astype(float), padding), index.astype(np.int32),
            ((calendar + 3) % 7).astype(np.int32), np.pad(shares, (0, -len(shares) % 16)) if len(shares) > 1 else None,
        )  # fmt: skip

    def _own(self, values: Any, model: Model) -> Any:
        if not model.shape:
            return values
        return values.sum(-1) if self.stratum is None else values[..., self.stratum]

    def events(self, system: System, path: Path, times: Any) -> Any:
        """What happens on each day, before any reporting."""
        if self.kind != "prevalence":
            return self._own(path.counted[self.flow], system.model)
        later = {name: people[1:] for name, people in path.states.items()}
        return self._own(
            jax.vmap(lambda t, state: system.by_stratum(self.flow, t, state))(times[1:], later), system.model
        )

    def reported(self, events: Any, values: dict[str, Any], weekday_effects: Any, weekday: Any) -> Any:
        """What is reported on each day."""
        if self.delay is not None:
            width = len(self.delay)
            lagged = np.arange(len(events))[:, None] - np.arange(width) + width
            events = jnp.sum(jnp.pad(events, (width, 0))[lagged] * self.delay, 1)
        if self.kind == "flow":
            events = events * (7 * jax.nn.softmax(weekday_effects))[weekday]
        return events * values[f"{self.prefix}reporting_fraction"]

    def expected(self, daily: Any, model: Model, start: dict[str, Any]) -> Any:
        """The mean of each row."""
        if self.kind == "flow":
            means = jax.ops.segment_sum(daily, self.index, len(daily))
        elif self.kind == "totals":  # those who start in the flow's target have passed through it
            targets = sorted({model.flows[i].target or "" for i in model.counters[self.flow]} - {""})
            means = jnp.cumsum(daily)[self.index] + sum(self._own(start[name], model) for name in targets)
        else:
            means = daily[self.index]
        return jnp.maximum(means, 0) + FLOOR

    def dispersion(self, values: dict[str, Any]) -> Any:
        """k, in variance = mean + mean^2 / k."""
        if self.poisson:
            return _LARGEST_DISPERSION
        name = f"{self.prefix}dispersion"
        inverse = 1 / values[name] if name in values else values[f"{self.prefix}overdispersion"]
        return 1 / (inverse + 1 / _LARGEST_DISPERSION)

    def log_likelihood(self, means: Any, dispersion: Any) -> Any:
        """For each row, used or not."""
        y, k = self.count, dispersion
        if self.poisson:
            return y * jnp.log(means) - means - gammaln(y + 1)
        return gammaln(y + k) - gammaln(k) - gammaln(y + 1) - k * jnp.log1p(means / k) - y * jnp.log1p(k / means)
