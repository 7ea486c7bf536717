"""Every member's parameters, drawn once for all scenarios."""

from dataclasses import dataclass

from seirjax.distributions import Distribution
from seirjax.ensembles import members
from seirjax.ensembles.work import Work
from seirjax.kernels.draws import DeviceSampler
from seirjax.kernels.job import EnsembleJob
from seirjax.lazy import cached_property
from seirjax.machine import parallel
from seirjax.machine.programs import replaced
from seirjax.native.kernel import Columns


@dataclass(frozen=True)
class Design:
    varying: dict[str, list[str]]  # in each scenario
    listed: Columns  # rows that the members take in turn
    distributions: dict[str, Distribution]
    count: int
    sampling: str
    seed: int

    @cached_property
    def _on_host(self) -> Columns:
        drawn_here = {} if self.sampling == "device" else self.distributions
        return members.cycled(self.listed, self.count) | members.sampled(
            drawn_here, self.count, self.sampling, self.seed
        )

    def work(
        self, scenario: str, job: EnsembleJob, pool: parallel.Pool, progress: parallel.Progress | None
    ) -> tuple[EnsembleJob, Work]:
        """The job with what it draws for itself, and the rest of its members' values."""
        values = {name: self._on_host[name] for name in self.varying[scenario] if name in self._on_host}
        drawn = {name: self.distributions[name] for name in self.varying[scenario] if name not in values}
        job = replaced(job, draws=DeviceSampler.seeded(drawn, self.seed) if drawn else None)
        return job, Work(values, self.count, pool, progress)
