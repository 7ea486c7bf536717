"""Alternating between the scales and the mode."""

import dataclasses

import numpy as np

from seirjax.errors import SolveError
from seirjax.infer.gauss_newton import approach
from seirjax.infer.local import Local
from seirjax.infer.outliers import without_outliers
from seirjax.infer.scales import tuned
from seirjax.posterior.prepare import NO_WEEKDAYS, Plan


def optimise(plan: Plan, local: Local) -> Local:
    local = Local.at(local.problem, local.descend(local.vector, local.root, 0.5, 25)[0])
    screened, rounds = not plan.request.options.screen, 0
    while rounds < 40 and local.finite:
        rounds += 1
        tuning, settled = tuned(plan, local, rounds) if rounds < 20 else (local.problem.tuning, True)
        if settled and not screened:
            screened = True
            if (without := without_outliers(plan, local)) is not None:
                local, rounds = Local.at(without, local.vector), 1
                continue
        if settled and local.distance < 0.005:
            break
        if (tuning.pins != local.problem.tuning.pins).any():  # start afresh, from the priors' medians
            pinned = local.problem.replaced(tuning=dataclasses.replace(plan.problem.tuning, pins=tuning.pins))
            local = approach(
                pinned,
                local.vector * np.pad(tuning.pins == 0, (0, pinned.size - len(tuning.pins)), constant_values=True),
            )
        elif not settled:
            local = local.retuned(tuning)
        start = local.vector.copy()
        start[-7 * len(tuning.tilts) :] *= np.repeat(local.problem.tuning.weekday_scales > NO_WEEKDAYS, 7)
        vector, _ = local.descend(start, local.root, 0.002, 40 if rounds < 10 else 200)
        if settled and np.allclose(vector, local.vector, 0, 1e-9):
            break
        local = Local.at(local.problem, vector)
    if not local.finite:
        raise SolveError("The model could not be solved near the data. Check the parameters that are set.")
    return local
