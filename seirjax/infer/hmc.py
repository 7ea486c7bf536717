"""The fast sampler: many chains of Hamiltonian Monte Carlo, which tune themselves together and run until they suffice.

Warm-up comes in windows. Each tunes the step, and then gives a better metric and length of trajectory. Sampling keeps
all three fixed. It goes on, and keeps fewer of its transitions, until the draws that it keeps are near independent. A
run that diverges or mixes too slowly becomes more warm-up.
"""

import math
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np

from seirjax.infer import metric, programs, trajectories
from seirjax.infer.chains import Chain, diagnose
from seirjax.infer.coordinates import Coordinates
from seirjax.infer.density import Density
from seirjax.infer.trajectories import ChainGroup, ChainSegment, LeapfrogSettings
from seirjax.machine import activity, gathering, runtime

_IN_A_GROUP = 8  # chains: the lanes of the widest vector
_FIRST_STEP = 0.3  # standard errors
_REJECTION = 0.08  # of proposals. At Stan's 0.2 chains diverge, as the density is sharper in places than on average.
_WINDOWS = (12, 20)  # transitions of warm-up that end with a new metric, for 16 chains
_WINDOW_CHAINS = 16
_SETTLING = 12  # transitions that then tune the step alone
_STRETCH = 25  # transitions between two signs of progress
_WORTH = 0.6  # of the draws kept must be effective. R-hat is then under 1.02 unless the chains do disagree.
_TAILS_WORTH = 0.3  # the same in the tails, where a chain that lingers would move an interval's end
_TOLERATED_DIVERGENCES = (0, 0.002, np.inf)  # of the draws kept, in each run that may be made
_CAUTION = 0.3  # on the share rejected, after a run that diverged; the step falls by its root
_SLOW = 4  # times too few effective draws: rather tune again than go on
_MOST_STEPS_A_DRAW = 256  # on average, as for NUTS


class _Chains:
    def __init__(
        self, density: Density, coordinates: Coordinates, seed: Sequence[int], chains: int, pool: Executor
    ) -> None:
        together = chains if gathering.suits_device() else min(_IN_A_GROUP, chains)
        size, counts = len(coordinates.centre), [min(together, chains - first) for first in range(0, chains, together)]
        self._density, self._coordinates, self._pool = density, coordinates, pool
        self._device = runtime.default_device()
        self._like = trajectories.at_rest(np.zeros((together, size)))
        self.pace = LeapfrogSettings(_FIRST_STEP, math.pi)
        leapfrog = programs.leapfrog.repeater(self._like, density, coordinates)
        self._groups = [
            ChainGroup(leapfrog, own, size, np.random.default_rng([*seed, i])) for i, own in enumerate(counts)
        ]

    def run(self, transitions: int, task: activity.Activity, rejection: float | None = None) -> ChainSegment:
        def of_group(group: ChainGroup, count: int) -> ChainSegment:
            with runtime.computing(self._device):
                return group.stretch(self.pace, count, rejection)

        parts = []
        task.total = max(task.total, task.done + transitions)
        for first in range(0, transitions, _STRETCH):
            count = min(_STRETCH, transitions - first)
            parts.append(_joined(list(self._pool.map(of_group, self._groups, [count] * len(self._groups))), 0))
            task.done += count
            if rejection:
                self.pace = self.pace._replace(step=float(np.exp(np.log(parts[-1].steps[:, count // 2 :]).mean())))
        return _joined(parts, 1)

    def learn_from(self, run: ChainSegment) -> None:
        """From its later part, when the chains had left their starts. Half a period crosses the widest direction."""
        positions, slopes = (own[:, own.shape[1] // 4 :] for own in (run.positions, run.slopes))
        root = metric.root_of(positions, slopes)
        change = np.linalg.inv(root)
        self.pace = self.pace._replace(duration=math.pi * max(metric.widest(positions @ change.T), 1))
        self._coordinates = self._coordinates._replace(root=self._coordinates.root @ root)
        leapfrog = programs.leapfrog.repeater(self._like, self._density, self._coordinates)
        for group in self._groups:
            group.take_up(leapfrog, change)


def _joined(parts: Sequence[ChainSegment], axis: int) -> ChainSegment:
    return ChainSegment(*(np.concatenate(own, axis) for own in zip(*parts, strict=True)))


def by_hmc(density: Density, coordinates: Coordinates, seed: Sequence[int], chains: int, draws: int) -> Chain:
    """A draw is marked as divergent if any transition since the last was."""
    windows = [own * math.ceil(_WINDOW_CHAINS / chains) for own in _WINDOWS]
    with (
        ThreadPoolExecutor(runtime.cores()) as pool,
        activity.doing("Sampling", sum(windows) + _SETTLING + draws) as task,
    ):
        each, rejection = _Chains(density, coordinates, seed, chains, pool), _REJECTION
        for window in windows:
            each.learn_from(each.run(window, task, rejection))
        for tolerated in _TOLERATED_DIVERGENCES:
            each.run(_SETTLING, task, rejection)
            run, is_diverging, is_slow = _until_enough(each, draws, task, tolerated)
            if not (is_diverging or is_slow):
                break
            each.learn_from(run)
            rejection *= _CAUTION if is_diverging else 1
    thinning = run.vectors.shape[1] // draws
    return Chain(run.vectors[:, thinning - 1 :: thinning], run.divergent.reshape(chains, draws, -1).max(2))


def _until_enough(
    each: _Chains, draws: int, task: activity.Activity, tolerated: float
) -> tuple[ChainSegment, bool, bool]:
    """A whole number of transitions for each draw; and whether it gave up, as diverging or as slow.

    The last run tolerates any divergences, and never gives up.
    """
    run, most = each.run(draws, task), max(int(2 * _MOST_STEPS_A_DRAW / trajectories.longest(each.pace)), 1)
    while True:
        chains, thinning = len(run.vectors), run.vectors.shape[1] // draws
        _, in_bulk, in_the_tails = diagnose(run.vectors)
        shortfall = chains * draws / np.nan_to_num([in_bulk / _WORTH, in_the_tails / _TAILS_WORTH], nan=1).min()
        is_diverging, is_slow = run.divergent.sum() > tolerated * chains * draws, shortfall > _SLOW
        if is_diverging or (is_slow and np.isfinite(tolerated)):
            return run, is_diverging, is_slow
        if shortfall <= 1 or thinning >= most:
            return run, False, False
        more = min(math.ceil(thinning * min(shortfall, _SLOW)), most) - thinning
        run = _joined([run, each.run(more * draws, task)], 1)
