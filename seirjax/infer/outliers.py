"""Lone rows far from the fitted curve."""

import dataclasses
from typing import Any

import numpy as np

from seirjax.infer.local import Local
from seirjax.observe import noise
from seirjax.posterior.prepare import Plan
from seirjax.posterior.problem import Problem

_OUTLIER = 4.3  # residual; one row in 60,000 is so far out by chance


def without_outliers(plan: Plan, local: Local) -> Problem | None:
    """Lone rows far from the fitted curve. A run of them is the model's fault, and stays."""
    channels: list[Any] = []
    for i, channel in enumerate(local.problem.channels):
        rows = len(plan.observations[i].series)
        count, mean = channel.count[:rows], np.exp(local.values["log_means"][i, :rows])
        residuals = noise.residuals(count, mean, local.spreads[i]) * channel.used[:rows]
        padded = np.pad(residuals, 1) * 1.0
        lone = np.maximum(np.sign(residuals) * padded[:-2], np.sign(residuals) * padded[2:]) < 2.5
        far = (
            (np.abs(residuals) > _OUTLIER)
            & lone
            & (np.abs(np.log((count + 1) / (mean + 1))) > 0.6)
            & (np.maximum(count, mean) > 20)
        )
        if channel.kind == "flow" and not channel.poisson and 0 < far.sum() <= 0.05 * rows:
            channel = dataclasses.replace(channel, used=channel.used * np.pad(~far, (0, len(channel.used) - rows)))
        channels.append(channel)
    changed = any(new is not old for new, old in zip(channels, local.problem.channels, strict=True))
    return local.problem.replaced(channels=tuple(channels)) if changed else None
