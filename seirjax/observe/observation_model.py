"""One series as padded arrays, what the model expects of its rows, and their likelihood.

A row is made in three steps: the `quantity` on each day, what is `reported` on each day, and each row's `predictors`.
Strata are an axis throughout. The last two steps are arithmetic on arrays alone, so like series take them together.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from seirjax.arrays import AnyArray, Numbers, Scalar
from seirjax.machine.programs import Structure, replaced
from seirjax.models.model import Model
from seirjax.models.system import State, System
from seirjax.models.values import Value
from seirjax.observe.completeness import ROW_ERROR, Completeness
from seirjax.observe.delays import delay_shares, gamma_shape, gamma_shares
from seirjax.observe.likelihood import Likelihood, Rows, Traced, linked, unlinked
from seirjax.observe.likelihoods import NegativeBinomial, Poisson
from seirjax.observe.observation import Observation
from seirjax.observe.quantity import NEXT_TO_NOBODY, ObservedQuantity
from seirjax.surveillance.series import Series, weekday_of
from seirjax.transmission import Form

_LEAST_MEAN = 1e-10  # of `unit`: added to every mean, so that its logarithm is finite
_LEAST_OVERDISPERSION = 1e-6  # Poisson in all but name; below it log-gamma loses its digits
_HALF_COUNT = 0.5  # added where a count is zero, so that it has a logarithm
_ROUGH_OVERDISPERSION = 0.1  # no row is trusted to better than about 30% before the noise is fitted
_DELAY_PADDING = 16  # days: delays of about one length then share their compiled programs
_LEAST_MEASURED = 0.02  # of the largest: under normal noise, a smaller value is as good as zero

# A series' completeness is in doubt along so many axes, each a parameter: first those of its reports or its given
# delay, and last that of its ending. What those leave out is each row's own noise.
REPORTED_AXES, ENDING_AXES = slice(0, 4), slice(4, 5)
TRUNCATION_AXES = ENDING_AXES.stop

Kind = Literal["flow", "prevalence", "totals", "shares", "categories", "measurements"]
Events = Float[Array, "parts columns days"]
"""One part; or for a share, its weighted value and its weight."""
Due = Float[Array, "parts lanes days"]
"""A lane is a run of rows that never overlap: those of one stratum, unless it has replicates."""

Result = TypeVar("Result")


def _delayed(events: Float[Array, "*many days"], shares: Float[AnyArray, " lags"]) -> Float[Array, "*many days"]:
    """A convolution, in blocks as long as the delay: each block's reports come from its own events and the last's.

    As a sum over lags, a long series' Jacobian would hold days x lags x parameters numbers at once.
    """
    lags, (*many, days) = len(shares), events.shape
    blocks = jnp.pad(events, [*[(0, 0)] * len(many), (lags, -days % lags)]).reshape(*many, -1, lags)
    toeplitz = jnp.pad(shares, lags)[np.arange(lags) - np.arange(2 * lags)[:, None] + 2 * lags]
    return (jnp.concatenate([blocks[..., :-1, :], blocks[..., 1:, :]], -1) @ toeplitz).reshape(*many, -1)[..., :days]


def lanes_of(series: Series) -> tuple[Int[np.ndarray, " rows"], list[int]]:
    """Each row's lane, and each lane's place among the series' strata."""
    labels = {label: place for place, label in enumerate(series.labels)}
    places = np.array([labels[label] for label in series.strata]) if series.strata is not None else 0 * series.end
    lane, strata = np.zeros(len(series), int), list[int]()
    for place in range(max(len(labels), 1)):
        rows = np.flatnonzero(places == place)
        while len(rows):
            fits = np.append(True, series.start[rows[1:]] > series.end[rows[:-1]])
            lane[rows[fits]], rows = len(strata), rows[~fits]
            strata.append(place)
    return lane, strata


class Reporting(NamedTuple):
    """The values of a series' own parameters."""

    fraction: Float[Array, "#columns #days"]
    delay_days: Numbers | None


class ObservationModel(Structure):
    """Days and rows are padded, so that series share their programs. The spare rows are unused, and never NaN."""

    prefix: str = eqx.field(static=True)  # of this series' own parameters
    quantity: ObservedQuantity = eqx.field(static=True)
    kind: Kind = eqx.field(static=True)
    opens_as_counted: bool = eqx.field(static=True)
    noises: int = eqx.field(static=True)  # 1, or one for each lane
    likelihood: Likelihood
    count: Float[np.ndarray, " rows"]
    used: Float[np.ndarray, " rows"]  # 1, or 0 if the row is left out
    unit: Float[np.ndarray, " rows"]  # a mean that is next to nothing in that row: one case, or one of those tested
    # The log of the share of each row that is in by today: its mean, and its slope in each parameter.
    log_truncation: Float[np.ndarray, " rows"]
    truncation_axes: Float[np.ndarray, "rows axes"]
    row_overdispersion: Float[np.ndarray, " rows"]  # beyond the series' own
    members: Float[np.ndarray, "lanes columns"]  # 1 where a column is part of a lane
    index: Int[AnyArray, "lanes days"]  # each day's row; one past the end is dropped from the sums
    lane: Int[np.ndarray, " rows"]
    row_factor: Float[np.ndarray, " rows"]  # that turns a sum over its days into a mean, or the reverse
    together: Int[np.ndarray, " rows"] | None  # of a multinomial: the first row of the same interval
    label: Float[np.ndarray, ""]  # from a day's start to the time that bears its name: 0 for a date, 1 for a number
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
        *,
        noise_differs: bool = False,
    ) -> "ObservationModel":
        """`delay_stretch` is given if the delay's mean is a parameter: the most that it may be times the usual."""
        series, noise, quantity = observation.series, observation.noise, observation.quantity(model)

        def padded(values: np.ndarray, spare: float = 0) -> np.ndarray:
            return np.pad(values, (0, rows - len(series)), constant_values=spare)

        of_counts: Kind = "totals" if observation.on_totals else "prevalence" if series.prevalence else "flow"
        (lane, strata), each = lanes_of(series), observation.members(model)
        row = np.repeat(np.arange(len(series)), series.days)
        index = np.full((len(strata), days), rows, np.int32)
        index[lane[row], np.arange(len(row)) - (series.days.cumsum() - series.end - 1 + first_day)[row]] = row
        columns = np.arange(len(quantity.texts) * math.prod(model.shape))
        _, firsts, interval = np.unique(np.column_stack([series.start, series.end]), True, True, axis=0)
        shares, stay_days = observation.delay_shares(), observation.stay_days
        lags = _DELAY_PADDING * math.ceil(len(shares) * (delay_stretch or 1) / _DELAY_PADDING)
        shape = gamma_shape(delay_shares(observation.delay or 0, "delay")) if delay_stretch else None
        out_of = padded(np.ones(len(series)) if series.out_of is None else series.out_of, 1)
        unit = _least_measured(series.count, noise) if noise.takes == "measurements" else 1
        return cls(
            prefix=prefix,
            quantity=quantity,
            kind=of_counts if noise.takes == "counts" else noise.takes,
            opens_as_counted=observation.opens_as_counted,
            noises=len(strata) if noise_differs else 1,
            likelihood=replaced(noise, out_of=out_of),
            count=padded(series.count.astype(float), unit * (noise.takes == "measurements")),
            used=padded(used.astype(float)),
            unit=unit / out_of,
            log_truncation=np.zeros(rows),
            truncation_axes=np.zeros((rows, TRUNCATION_AXES)),
            row_overdispersion=np.zeros(rows),
            members=np.array([np.isin(columns, each[place]) for place in strata], float),
            index=index,
            lane=padded(lane),
            row_factor=padded(series.days ** (quantity.adds_days - float(not quantity.weights))),
            together=np.r_[firsts[interval.ravel()], len(series) : rows] if noise.takes == "categories" else None,
            label=np.array(float(not series.dated)),
            weekday=weekday_of(first_day + np.arange(days)).astype(np.int32),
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
        is_poisson = type(self.likelihood) is Poisson
        return replaced(
            self,
            likelihood=NegativeBinomial(out_of=self.likelihood.out_of) if is_poisson else self.likelihood,
            log_truncation=self.log_truncation + log_share,
            truncation_axes=axes,
            row_overdispersion=self.row_overdispersion + own,
        )

    def using(self, used: Bool[np.ndarray, " given"]) -> "ObservationModel":
        """On the host: with only those of the first rows in the likelihood."""
        return replaced(self, used=np.pad(used.astype(float), (0, len(self.used) - len(used))))

    # These read the parameters by their names.

    def steady_events(self, system: System, scope: Mapping[str, Value], t: Scalar, state: State) -> Events:
        """What happens on every day while a state is at rest."""
        counted = system.field(self.quantity.flows)(t, (state, {}))[1]
        return self.quantity.at(system, scope, t, t, state, counted)[..., None]

    def reporting(self, scope: Mapping[str, Value], mornings: Float[AnyArray, " days"]) -> Reporting:
        """An ascertainment that changes is that of the day of the report."""
        given = scope[f"{self.prefix}reporting_fraction"]
        daily = jax.vmap(given.__call__)(mornings + self.label) if isinstance(given, Form) else jnp.asarray(given)[None]
        fraction = jnp.reshape(daily, (len(cast(Array, daily)), -1)).T
        fraction = jnp.tile(fraction, (len(self.quantity.texts), 1)) if len(fraction) > 1 else fraction
        return Reporting(
            fraction, None if self.delay_shape is None else cast(Numbers, scope[f"{self.prefix}delay_days"])
        )

    def at_start(self, model: Model, start: State) -> Float[Array, " lanes"] | None:
        """What a running total opens with: those who start in the flow's target have passed through it."""
        if self.kind != "totals":
            return None
        targets = sorted({model.flows[i].target or "" for i in model.counters[self.quantity.flows[0]]} - {""})
        return jnp.sum(self.members * sum(start[name] for name in targets), 1)

    def log_noise(self, scope: Mapping[str, Value]) -> Float[Array, " noises"]:
        """The noise is the likelihood's parameter, or the inverse of a dispersion. Some likelihoods have none."""
        values, name = cast(Mapping[str, Numbers], scope), f"{self.prefix}{self.likelihood.parameter}"
        if self.likelihood.parameter in ("dispersion", None):
            own = 1 / values[name] if name in values else values.get(f"{self.prefix}overdispersion", 0.0)
            own += _LEAST_OVERDISPERSION
        else:
            own = values[name]
        if not jnp.ndim(own):
            return jnp.full(self.noises, jnp.log(own))
        members = self.members.reshape(len(self.members), -1, len(cast(Array, own))).sum(1)
        return (members @ jnp.log(own) / members.sum(1))[: self.noises]

    # These are the same for any series of the same shapes.

    def reported(self, events: Events, reporting: Reporting, earlier: Events | None = None) -> Due:
        """What is due on day t: the ascertainment times the sum over lags s of delay[s] * events[t - s].

        `earlier` is the events on each day before the first, if there were any.
        """
        if self.delay is not None:
            shares, before = self.delay, 0.0 if earlier is None else earlier
            if self.delay_shape is not None and reporting.delay_days is not None:
                shares = gamma_shares(reporting.delay_days, self.delay_shape, len(shares))
                shares = shares if self.staying is None else _delayed(shares, self.staying)
            events = _delayed(events - before, shares) + before * shares.sum()
        seen = jnp.concatenate([events[:1] * reporting.fraction, events[1:]])
        return seen if self.members.size == 1 else self.members @ seen

    def from_first_row(self, events: Events, reporting: Reporting) -> Events:
        """With the events up to the first row scaled to give its count, if the series opens as counted."""
        if not self.opens_as_counted:
            return events
        first = jnp.argmax(self.index[0] == 0)
        predicted = self.reported(events, reporting)[0, 0, first]
        early = jnp.arange(events.shape[-1]) <= first
        return jnp.where(early, events * self.count[0] / (predicted + _LEAST_MEAN), events)

    def by_weekday(self, due: Due, effects: Float[AnyArray, " 7"], weekday: Int[AnyArray, " days"]) -> Due:
        """The factors average 1, so they move reports within a week and add none."""
        return due * (7 * jax.nn.softmax(effects))[weekday] if self.kind == "flow" else due

    def predictors(
        self,
        due: Due,
        at_start: Float[Array, " lanes"] | None,
        weekdays: Float[AnyArray, " 7"],
        truncation: Float[AnyArray, " axes"],
    ) -> Float[Array, " rows"]:
        """The mean of each row as it stands today, on the scale of the likelihood's link."""
        daily, rows = self.by_weekday(due, weekdays, self.weekday), len(self.count)
        daily = daily if at_start is None else jnp.cumsum(daily, -1) + at_start[:, None]
        means, *weights = (jax.ops.segment_sum(part.ravel(), self.index.ravel(), rows) for part in daily)
        means = self.row_factor * (means / (weights[0] + NEXT_TO_NOBODY) if weights else means)
        if self.likelihood.link == "identity":
            return means
        share = jnp.exp(self.log_truncation + jnp.sum(self.truncation_axes * truncation, 1))
        means = jnp.maximum(means, 0) * share + _LEAST_MEAN * (1 if self.together is not None else self.unit)
        if self.together is not None:
            means /= jax.ops.segment_sum(means, self.together, rows)[self.together]
        means = jnp.minimum(means, 1 - _LEAST_MEAN) if self.likelihood.link == "logit" else means
        return cast(Array, linked(self.likelihood.link, means))

    @property
    def noise_of(self) -> Int[AnyArray, " rows"]:
        """Which of its noises each row has."""
        return self.lane * (self.noises > 1)

    def means(self, predictors: Traced) -> Traced:
        return unlinked(self.likelihood.link, predictors)

    def log_prob(self, predictors: Traced, noise: Traced) -> Traced:
        """Of each row, used or not."""
        return self.likelihood.log_prob(self.count, self.means(predictors), noise + self.row_overdispersion)

    def curvature(self, predictors: Traced, noise: Traced) -> Traced:
        return self.likelihood.curvature(self.count, self.means(predictors), noise + self.row_overdispersion)

    # These are for the host.

    def of_rows(self, rows: slice | np.ndarray) -> "ObservationModel":
        """Enough of it for the likelihood of those rows."""
        by_row = {name: getattr(self, name)[rows] for name in ("count", "used", "unit", "row_overdispersion", "lane")}
        return replaced(self, likelihood=self.likelihood.of_rows(rows), **by_row)

    def rough_residuals(self, predictors: Rows) -> tuple[Rows, Rows]:
        """Weighted log ratios or the like, which are nearly linear in growth rates; and their slopes."""
        link, out_of = self.likelihood.link, np.asarray(self.likelihood.out_of)
        if link == "identity":
            root_weights = self.used / np.sqrt(
                1 / (np.abs(self.count) / self.unit + _HALF_COUNT) + _ROUGH_OVERDISPERSION
            )
            residuals = np.arcsinh(predictors / self.unit) - np.arcsinh(self.count / self.unit)
            return root_weights * residuals, root_weights / np.hypot(predictors, self.unit)
        if self.kind == "measurements":
            root_weights = self.used / np.sqrt(_ROUGH_OVERDISPERSION)
            return root_weights * (predictors - linked(link, self.count)), root_weights
        sides = [(self.count, np.asarray(self.means(predictors)))]
        sides += [(out_of - self.count, np.asarray(self.means(-predictors)))] * (link == "logit")
        residuals, slopes, variances = 0, 0, _ROUGH_OVERDISPERSION + self.row_overdispersion
        for sign, (count, mean) in zip((1, -1), sides, strict=False):
            expected, offset = out_of * mean, _HALF_COUNT * (count == 0)
            residuals = residuals + sign * np.log((expected + offset) / (count + offset))
            slopes = slopes + expected / (expected + offset) * (1 - mean if link == "logit" else 1)
            variances = variances + 1 / (count + _HALF_COUNT)
        return self.used / np.sqrt(variances) * residuals, self.used / np.sqrt(variances) * slopes


def _least_measured(values: Rows, noise: Likelihood) -> float:
    return float(_LEAST_MEASURED * (np.abs(values).max() or 1) if noise.link == "identity" else values.min())


def for_each(
    method: Callable[..., Result], observations: Sequence[ObservationModel], *arguments: Sequence[object]
) -> list[Result]:
    """The method of each series on its own arguments. Series of the same shapes are traced once, and not each."""
    alike: dict[object, list[int]] = {}
    calls = [
        (replaced(own, prefix="", quantity=None), *given) for own, *given in zip(observations, *arguments, strict=True)
    ]
    for position, call in enumerate(calls):
        leaves, structure = jax.tree.flatten(call)
        shapes = tuple(leaf.shape if eqx.is_array(leaf) else (None, leaf) for leaf in leaves)
        alike.setdefault((structure, shapes), []).append(position)
    found: dict[int, Result] = {}
    for positions in alike.values():
        if len(positions) == 1:
            found[positions[0]] = method(*calls[positions[0]])
            continue
        stacked = jax.tree.map(
            lambda *leaves: jnp.stack(leaves) if eqx.is_array(leaves[0]) else leaves[0], *(calls[i] for i in positions)
        )
        found |= dict(zip(positions, eqx.filter_vmap(method)(*stacked), strict=True))
    return [found[position] for position in range(len(calls))]
