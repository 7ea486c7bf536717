"""What the user should know about a model: what was inferred, what is unclear, and whether its R0 can be trusted."""

import functools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seirjax import expressions
from seirjax.errors import InputError, SolveError, listing
from seirjax.findings import Code, Finding, note, warning
from seirjax.machine import runtime
from seirjax.models import start, steady
from seirjax.models.curve_gaps import CoveredDays, about_curves
from seirjax.models.examination import Examination, examine
from seirjax.models.family import is_member
from seirjax.models.mixing_review import about_mixing
from seirjax.models.model import Model
from seirjax.models.parts import rivals_of
from seirjax.models.setup import EQUILIBRIUM, Setup
from seirjax.wording import number

_AGREEMENT = 1e-3  # of the faster of growth and turnover: far above the seed's own error, and below any that matters
_UNBALANCED = 0.05  # of the births; nearer than this, they are the deaths but for rounding
_MOST_EXAMINED = 1024  # infected states; the work grows as their cube, and is then several seconds
_NOBODY = 1e-9  # people


class Review(NamedTuple):
    findings: list[Finding]
    numbers: dict[str, float]  # derived values, and those of each strain or unmixed group


def review(setup: Setup, span: CoveredDays, *, with_numbers: bool = True) -> Review:
    """Of a checked setup that has every value. Where they are only typical ones, the findings quote no R0."""
    model = setup.model
    findings = [*_about_roles(model), *about_mixing(setup), *_about_doses(setup), *about_curves(setup, span)]
    if (_is_plain(model) and not (setup.derived_names or setup.start_at == EQUILIBRIUM)) or runtime.is_staging():
        return Review(findings, {})
    if (states := len(model.infected) * math.prod(model.shape)) > _MOST_EXAMINED:
        text = f"With {states:,} infected states the model is too large to check its R0 against a simulated seed."
        return Review([*findings, note(Code.R0_UNCHECKED, text), *_about_rivals(model, None)], {})
    with runtime.computing(runtime.host()):
        found = runtime.on_host(examine(setup, np.array(float(span.first))))
    findings += [
        *_about_r0(setup, found),
        *_about_route(setup, with_numbers=with_numbers),
        *_about_disease_free(setup, found),
        *_about_start(setup, found),
    ]
    findings += _about_rivals(model, found if with_numbers else None)
    return Review(findings, {name: float(value) for name, value in found.named(model).items()})


@functools.lru_cache(maxsize=64)
def _is_of_family(model: Model) -> bool:
    """With or without strata. It is kept, since building a model reads all its rates again."""
    return is_member(replace(model, strata=None))


def _is_plain(model: Model) -> bool:
    """One of the family, spread directly. The tests hold those to the invariant, which saves each run a compilation."""
    return _is_of_family(model) and not (model.roles.indirect or rivals_of(model))


def _about_roles(model: Model) -> Iterator[Finding]:
    roles = model.roles
    if names := roles.inferred_non_host:
        yield note(
            Code.NON_HOST_INFERRED,
            f"Nobody moves into {listing(names)}, so what is there is not counted as people, in N, the population or "
            "the final size. List such compartments under non_host to say so.",
        )
    if names := roles.dead_non_host:
        yield warning(
            Code.NON_HOST_INFERRED,
            f"{listing(names)}: listed as dead, but read as vectors or a reservoir, outside the final size and deaths. "
            "The population still counts them. List them under non_host instead, and give the population of people.",
        )
    if names := roles.maybe_counters:
        yield warning(
            Code.COUNTED_AS_PEOPLE,
            f"Nobody moves into {listing(names)}, but what is there is counted as living people, in N. If they are, "
            "write each move as one flow with `from` and `to`. If not, list them under non_host or dead.",
        )
    if routes := [flow.name for flow in model.flows if flow.infection is None]:
        yield note(
            Code.INFECTION_UNMARKED,
            f"The flow {listing(routes)} has no beta, but it infects people, so it is counted as an infection. Mark it "
            "with infection = true to have it mix across strata as others do, or with false to leave it out.",
        )
    for flow in (flow for flow, copies in Counter(model.flows).items() if copies > 1):
        yield warning(
            Code.FLOW_REPEATED, f"The flow '{flow.name}' ({flow.rate}) is listed more than once, and each copy counts."
        )
    for flow in (flow for flow in roles.contagious if not (flow.is_stated or flow.infection)):
        yield warning(
            Code.INFECTION_UNMARKED,
            f"The flow '{flow.name}' ({flow.rate}) spreads as an infection does, but has no beta, so R0 and the final "
            "size leave it out. If it is another strain, add infection = true to it; if not, add infection = false.",
        )
    spreading = {name for flow in roles.generations for name in roles.network.population_of(str(flow.target))}
    for flow in model.infections:
        if flow.source in spreading and flow.target not in model.infected and not flow.is_stated:
            yield warning(
                Code.INFECTION_UNMARKED,
                f"The flow '{flow.name}' ({flow.rate}) uses beta, so it is counted among the infections and in the "
                f"final size, though nobody in {flow.target} goes on to infect. If they are not infected, as with "
                "contacts in quarantine, add infection = false to it; if they are, add infection = true.",
            )
    if set(model.active) != set(model.infectious) & set(model.hosts) and not _is_of_family(model):
        yield note(
            Code.PEAK_DEFINED,
            f"Any reported peak is that of {' + '.join(model.active)} alone, although the infectious compartments are "
            f"{listing(model.infectious)}. To get the peak of another sum, give that sum as the demand of a capacity.",
        )
    for flow in roles.indirect:
        if flow.source in model.hosts and not flow.infection:
            yield warning(
                Code.INFECTION_UNMARKED,
                f"The flow '{flow.name}' ({flow.rate}) infects people, but is not marked as an infection, so R0 and "
                "the count of infections leave its cases out. Add infection = true to it; or if it infects vectors, "
                "list their compartments under non_host.",
            )


def _about_r0(setup: Setup, found: Examination) -> Iterator[Finding]:
    model = setup.model
    if model.lifelong:
        text = f"R0 is infinite, since those in {listing(model.lifelong)} lead to new infections, and never leave."
        yield note(Code.R0_DEFINED, text)
        return
    has_r0 = "r0" in setup.values and not setup.holds("beta")
    if has_r0 and not (np.isfinite(found.beta).all() and np.isfinite(found.r0)):
        raise InputError(
            f"r0 cannot be given, since no beta has that R0: {_why_no_r0(model, found)}. "
            "Give beta instead, or change the model."
        )
    if not np.isfinite(found.r0):
        yield warning(
            Code.R0_UNCHECKED, f"R0 is not a finite number: {_why_no_r0(model, found)}. The simulation is still valid."
        )
        return
    growth, seed_growth = float(found.growth), float(found.seed_growth)
    slack = _AGREEMENT * max(abs(growth), float(found.turnover))
    is_threshold = abs(growth) <= slack or (found.r0 > 1) == (growth > 0)
    if not (abs(seed_growth - growth) <= slack and is_threshold):
        yield warning(
            Code.R0_UNCHECKED,
            f"Do not use R0, Rt or the growth rate. They say {found.r0:.3g} and {found.growth:.3g} a day, but a small "
            f"seed of cases, simulated, grows at {found.seed_growth:.3g} a day. Check that every infection is marked "
            "with infection = true, that no rate is negative, and that few cases infect in proportion to their "
            "number, which a power or a Hill function of them does not. The simulation is still valid.",
        )


def _about_route(setup: Setup, *, with_numbers: bool) -> Iterator[Finding]:
    model = setup.model
    species = {model.roles.network.population_of(name) for name in start.kinds(model)}
    if carriers := [name for name in model.infected if name not in model.hosts]:
        route = f"from host to host, by way of {listing(carriers)}"
        text = (
            f"R0 is {route}."
            if model.infectious[0] in model.hosts
            else f"Hosts are a dead end, so R0 is that among {listing(carriers)}."
        )
        # Some may be a preset's or the model's own, which the user has not seen.
        theirs = [flow for flow in model.own_flows if {flow.source, flow.target} & set(carriers) or flow.infection]
        names = sorted(set().union(*(expressions.names(flow.rate) for flow in theirs)) - {"beta"})
        values = {name: x for name, x in setup.resolved().items() if name in names and not np.ndim(x)}
        if with_numbers and values:
            text += f" That route has {listing(f'{name} {number(float(x))}' for name, x in values.items())}."
        yield note(Code.R0_DEFINED, text)
    elif len(species) > 1 and not rivals_of(model):
        yield note(
            Code.R0_DEFINED,
            f"{listing(start.kinds(model))} all count as people, in N and the final size, and R0 counts each passage "
            "between them as a generation. If some are vectors, list their compartments under non_host.",
        )


def _why_no_r0(model: Model, found: Examination) -> str:
    if np.isfinite(found.growth) and model.roles.indirect and found.growth > 0:
        return "the disease keeps going in the vectors or the reservoir without any host's infection"
    flow = model.roles.generations[0]
    return (
        f"with few cases, either nobody recovers, or the flow '{flow.name}' ({flow.rate}) is not in proportion to them"
    )


def _about_disease_free(setup: Setup, found: Examination) -> Iterator[Finding]:
    model, roles = setup.model, setup.model.roles
    sizes = {name: float(np.sum(found.disease_free[name])) for name in roles.standing}
    if len(sizes) > 1:
        where = listing(f"{name} {number(size)}" for name, size in sizes.items() if size or name in roles.naive)
        yield note(Code.DISEASE_FREE_STATE, f"R0 is taken at the disease-free state {where}.")
    if left_out := [name for name in roles.susceptibles if name not in roles.naive]:
        yield note(
            Code.DISEASE_FREE_STATE,
            f"R0 is taken with nobody in {listing(left_out)}, and Rt with those who are there. To count them in R0, "
            f"list {listing([*start.kinds(model), *left_out])} under fully_susceptible.",
        )
    if empty := [name for name in roles.naive if sizes[name] < _NOBODY]:
        yield warning(
            Code.DISEASE_FREE_UNCLEAR,
            f"{listing(empty)} can be infected, but starts empty, so R0 leaves it out. "
            f"Give --initial {empty[0]}=COUNT.",
        )
    held = {name for names in steady.held_populations(model) for name in names}
    for name in roles.naive if model.infection_parameters is None or len(sizes) > 1 else ():
        births, net = (
            sum(np.sum(each[own]) for own in roles.network.population_of(name)) for each in found.turnover_at_rest
        )
        if name not in held and abs(net) > _UNBALANCED * births > 0:
            yield warning(
                Code.DISEASE_FREE_UNCLEAR,
                f"{name} is not at rest even without the disease: it gains {number(births)} a day and loses "
                f"{number(births - net)}. R0 is that of the starting numbers. For the R0 of the disease-free "
                "equilibrium, start with the size at which the two are equal.",
            )


def _about_start(setup: Setup, found: Examination) -> Iterator[Finding]:
    if setup.start_at != EQUILIBRIUM:
        return
    people = {name: float(np.sum(found.start[name])) for name in steady.changing(setup.model)}
    if not np.isfinite(list(people.values())).all():
        raise SolveError(
            "No equilibrium was found to start at. Check that births balance deaths, or give --initial instead."
        )
    if sum(people[name] for name in setup.model.infected):
        yield note(
            Code.STARTS_AT_EQUILIBRIUM,
            "The start is the endemic equilibrium of the first day's rates, before any factor on transmission.",
        )
    else:
        yield warning(
            Code.NOT_ENDEMIC,
            "With these rates the disease dies out, so the start at equilibrium has nobody infected. Raise R0, or give "
            "--initial instead.",
        )


def _about_rivals(model: Model, found: Examination | None) -> Iterator[Finding]:
    if not (parts := rivals_of(model)):
        return
    each = [part.name for part in parts]
    if found:
        each = [f"{name} {number(r0)}" for name, r0 in zip(each, found.part_r0, strict=True)]
    yield warning(
        Code.SEVERAL_R0,
        f"The model has {len(parts)} strains or groups that spread independently, each with an R0 of its own: "
        f"{listing(each)}. The single R0, Rt and growth rate are the largest of theirs, whichever has the cases.",
    )


def _about_doses(setup: Setup) -> Iterator[Finding]:
    model = setup.model
    if not model.dosed or not np.any(setup.resolved_on_host("doses", 1.0)):
        return
    if set(model.dosed) <= set(model.roles.susceptibles):
        yield note(
            Code.DOSES_GO_TO,
            f"Every dose goes to a susceptible person ({listing(model.dosed)}). Real doses also reach people who are "
            "already immune: for that, use the feature mass_vaccination in place of vaccination.",
        )
    else:
        yield note(
            Code.DOSES_GO_TO, f"Doses are divided among {listing(model.dosed)}, so some go to people already immune."
        )
