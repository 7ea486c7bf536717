"""Where a fit's draws come from: the Laplace approximation, or a sampler."""

import math
from typing import NamedTuple

import pandas as pd

from seirjax.findings import Code, Finding, note
from seirjax.fitting import laplace_check, tables
from seirjax.fitting.sampling import CONVERGED_RHAT, about_sampling, is_sound
from seirjax.infer.options import InferenceOptions
from seirjax.machine import gathering
from seirjax.posterior.draws import LAPLACE_DRAWS, Chains, Draws, by_laplace, by_sampling
from seirjax.posterior.quantities import LATEST_RT
from seirjax.posterior.specification import Optimum
from seirjax.records.fits import Sampling

_NUTS_CHAINS, _NUTS_DRAWS = 4, 500
_CHAINS = 16  # the lanes of two vectors, so that two cores have work
_CHAINS_ON_A_CARD = 256  # a launch takes as long for these as for one, and warm-up learns more from them
_LEAST_DRAWS = 50  # in a chain: fewer say little of whether it mixes
# Coordinates, as for two years of weekly knots. Beyond, sampling takes a minute or more.
_QUICKLY_SAMPLED = 250


class Uncertainty(NamedTuple):
    draws: Draws
    rt: pd.DataFrame
    poor: list[str]  # the quantities whose Laplace intervals are in these draws, and failed the check
    findings: list[Finding]

    @property
    def method(self) -> str:
        return self.draws.chains.sampler if self.draws.chains else "laplace"

    @property
    def sampling(self) -> Sampling | None:
        return _record(self.draws.chains) if self.draws.chains else None


def chains_and_draws(inference: InferenceOptions) -> tuple[int, int]:
    """If the fit is sampled, on this thread's device."""
    if inference.uncertainty == "nuts":
        return inference.chains or _NUTS_CHAINS, inference.draws or _NUTS_DRAWS
    chains = inference.chains or (_CHAINS_ON_A_CARD if gathering.suits_device() else _CHAINS)
    return chains, inference.draws or max(math.ceil(LAPLACE_DRAWS / chains), _LEAST_DRAWS)


def uncertainty_of(optimum: Optimum, inference: InferenceOptions, seed: int, *, is_pooled: bool) -> Uncertainty:
    if inference.uncertainty in ("mcmc", "nuts"):
        return _sampled(optimum, inference.uncertainty, inference, seed)
    spec, draws = optimum.specification, by_laplace(optimum, seed)
    rt = tables.rt_table(spec, draws)
    poor = laplace_check.poorly_normal(optimum, tables.latest_day(spec, rt)) if optimum.converged else []
    fault, remedy = _fault(optimum, poor), _instead_of_sampling(optimum, inference, poor, is_pooled)
    if fault and not remedy:
        sampled = _sampled(optimum, "mcmc", inference, seed)
        if sampled.sampling and sampled.sampling["rhat"] < CONVERGED_RHAT:
            said = note(Code.SAMPLED, f"{fault}, so the Laplace approximation was not adequate, and MCMC was used.")
            return sampled._replace(findings=[said, *sampled.findings])
        remedy = "MCMC was tried, and its chains did not converge. Narrow the priors, or fit fewer parameters."
    findings = [laplace_check.about_laplace(poor, remedy)] if poor else []
    usual = [chains_and_draws(InferenceOptions(how)) for how in ("mcmc", "nuts")]  # as a saved study has them
    if not fault and chains_and_draws(inference) not in usual:
        text = "Nothing was sampled, so --chains and --draws had no effect. --uncertainty mcmc always samples."
        findings.append(note(Code.NOT_SAMPLED, text))
    return Uncertainty(draws, rt, poor, findings)


def _fault(optimum: Optimum, poor: list[str]) -> str:
    """Of the approximation, if it has one that sampling could mend."""
    if poor:
        return laplace_check.far_from_normal(poor)
    if optimum.peaks:
        return "The posterior has several modes"
    return "The posterior is not smooth at its mode" * (optimum.is_near and not optimum.converged)


def _instead_of_sampling(optimum: Optimum, inference: InferenceOptions, poor: list[str], is_pooled: bool) -> str:
    """What the user can do, if the fit is not to sample unasked."""
    spec = optimum.specification
    if optimum.shared is not None:
        return "A joint fit cannot be sampled. To compare with MCMC, fit this region's own study.toml."
    if inference.uncertainty == "laplace":
        return "Give --uncertainty mcmc for reliable ones."
    if is_pooled:  # a hub's weekly run would wait minutes for its slowest region
        return "Pooled regions are sampled only if you ask: give --uncertainty mcmc."
    asked_for = {"r0", LATEST_RT, *spec.request.options.priors, *spec.written_priors}
    is_aside = poor and not optimum.peaks and not asked_for & {*poor, *(name.partition("[")[0] for name in poor)}
    if is_aside and spec.density.size > _QUICKLY_SAMPLED:
        return (
            "R0 and the latest Rt pass the check. --uncertainty mcmc corrects the other intervals, and may take "
            "minutes here."
        )
    return ""


def _sampled(optimum: Optimum, sampler: str, inference: InferenceOptions, seed: int) -> Uncertainty:
    with gathering.apart():  # the chains are a batch already
        draws = by_sampling(optimum, seed, sampler, *chains_and_draws(inference))
    findings = [*about_sampling(_record(draws.chains))] if draws.chains else []
    return Uncertainty(draws, tables.rt_table(optimum.specification, draws), [], findings)


def _record(chains: Chains) -> Sampling:
    found: Sampling = {
        "sampler": chains.sampler,
        "chains": chains.number,
        "draws": len(chains.divergent) // chains.number,
        "rhat": chains.rhat,
        "effective_draws": chains.effective_draws,
        "divergences": int(chains.divergent.sum()),
    }
    return found | {"sound": is_sound(found)}
