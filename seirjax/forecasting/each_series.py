"""The forecast of any series, in each of its strata, from what the projected model has due on each day."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from seirjax.forecasting.hubverse import LEVELS, Target
from seirjax.forecasting.options import ForecastOptions
from seirjax.forecasting.projection import SeriesProjection
from seirjax.forecasting.schedule import Schedule
from seirjax.observe.quantity import NEXT_TO_NOBODY
from seirjax.posterior.specification import Specification
from seirjax.records.fits import ALL_STRATA

Blocks = Float[np.ndarray, "draws strata horizons"]


def table_of(
    spec: Specification, position: int, ahead: SeriesProjection, schedule: Schedule, options: ForecastOptions, seed: int
) -> pd.DataFrame:
    """Of the blocks that lie wholly after the data. Strata follow their whole, if they have one."""
    observation, observed = spec.observations[position], spec.density.observations[position]
    series, length = observation.series, schedule.block_days
    is_ahead = schedule.ends - length >= spec.last_day
    days = (schedule.ends[is_ahead] - spec.last_day)[:, None] - np.arange(length, 0, -1)
    is_state = not observed.quantity.flows and not observed.quantity.adds_days
    days = days[:, -1:] if is_state or series.prevalence else days  # a state is that of the block's last day
    parts, labels = ahead.daily[..., days].sum(-1), series.labels
    if labels and observed.kind != "categories" and len(observed.quantity.texts) == 1:
        parts, labels = np.concatenate([parts.sum(2, keepdims=True), parts], 2), [ALL_STRATA, *labels]
    values = parts[:, 0]
    if observed.quantity.weights:
        values = values / (parts[:, 1] + NEXT_TO_NOBODY) * (days.shape[1] if observed.quantity.adds_days else 1)
    if observed.kind == "categories":
        values = values / (values.sum(1, keepdims=True) + NEXT_TO_NOBODY)
    elif observed.kind == "measurements":
        whole = np.repeat(ahead.noise.mean(1, keepdims=True), values.shape[1] - ahead.noise.shape[1], 1)
        noise, generator = np.hstack([whole, ahead.noise])[..., None], np.random.default_rng([seed, 8, position])
        values = np.asarray(observation.noise.sample(generator, values, noise))
    kind = "prop" if observed.kind in ("shares", "categories") else "level" if observed.kind == "measurements" else None
    unit = "wk" if length == 7 else "day"
    title = options.target if position == 0 and options.target else kind and f"{unit} {kind} {observation.name}"
    target, first = Target(observation.name, length, series.prevalence, title), schedule.horizons[is_ahead][:1].sum()
    tables = [
        target.table(quantiles.T, schedule.reference_day, series.dated, options.location, first, whole=not kind)
        for quantiles in np.moveaxis(np.quantile(values, LEVELS, axis=0), 1, 0)
    ]
    by_stratum = [table.assign(stratum=label) for table, label in zip(tables, labels, strict=False)]
    return pd.concat(by_stratum or tables, ignore_index=True)
