"""Features that add flows to any model. Each returns a new model."""

import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from seirjax.errors import InputError, whole_number
from seirjax.expressions import substitute
from seirjax.models.flow import PLAIN_INFECTION, Flow
from seirjax.models.model import Model
from seirjax.models.strata import Strata

_MAX_STAGES = 50  # the stay then varies by 14% of its mean, as little as any disease's


def _extended(
    model: Model,
    feature: str,
    flows: Iterable[Flow],
    new: Sequence[str] = (),
    dead: Sequence[str] = (),
    defaults: Mapping[str, float] | None = None,
) -> Model:
    """The model with these flows in place of its own, and with any `new` compartments, of which some are `dead`."""
    added = [name for name in new if name not in model.compartments]
    flows = list(flows)
    if any(flow.name == "birth" for flow in model.own_flows):  # newcomers die like everyone else
        flows += _natural_deaths(name for name in added if name not in dead)
    return replace(
        model,
        compartments=(*model.compartments, *added),
        flows=tuple(flows),
        name=f"{model.name}+{feature}",
        dead=tuple(sorted({*model.dead, *dead})) if dead else model.dead,
        defaults=tuple({**dict(model.defaults), **(defaults or {})}.items()),
    )


def _natural_deaths(compartments: Iterable[str]) -> list[Flow]:
    return [Flow(name, None, f"mu * {name}", "natural_death") for name in compartments]


def _require(model: Model, feature: str, *compartments: str) -> None:
    for name in compartments:
        if name not in model.compartments:
            raise InputError(f"Adding {feature} needs a compartment {name}. Add stages after the other features.")


def _diverted(flows: Sequence[Flow], chosen: Sequence[Flow], share: str, target: str, name: str) -> list[Flow]:
    """The flows, with a share of each chosen one sent to another target."""
    kept = [replace(flow, rate=f"(1 - {share}) * ({flow.rate})") if flow in chosen else flow for flow in flows]
    return kept + [replace(flow, target=target, rate=f"{share} * ({flow.rate})", name=name) for flow in chosen]


def _recoveries(model: Model, feature: str) -> list[Flow]:
    _require(model, feature, "I", "R")
    return [flow for flow in model.own_flows if flow.source in ("I", "Q") and flow.target == "R"]


def with_waning(model: Model) -> Model:
    """The recovered become susceptible again at `omega` a day (or after `immunity_days`).

    Args:
        model: Any model with a compartment R.

    Returns:
        The model with the flow `waning`.

    Raises:
        InputError: If it has no R.
    """
    _require(model, "waning", "R")
    return _extended(model, "waning", [*model.own_flows, Flow("R", model.susceptible, "omega * R", "waning")])


def with_deaths(model: Model) -> Model:
    """The proportion `fatality` of those who would recover from I die instead, into D, and leave N.

    Args:
        model: Any model with compartments I and R.

    Returns:
        The model with D and the flow `death`.

    Raises:
        InputError: If it lacks I or R, as it does once they are split into stages.
    """
    flows = _diverted(model.own_flows, _recoveries(model, "deaths"), "fatality", "D", "death")
    return _extended(model, "deaths", flows, ["D"], dead=["D"])


def with_births(model: Model) -> Model:
    """Births into S and deaths from every compartment, at `mu` a person a day (or after `lifespan_days`).

    Args:
        model: Any model without births.

    Returns:
        The model with the flows `birth` and `natural_death`.

    Raises:
        InputError: If it has births already.
    """
    if any(flow.name == "birth" for flow in model.own_flows):
        raise InputError(f"The model {model.name} already has births.")
    births = Flow(None, model.susceptible, "mu * N", "birth")
    return _extended(model, "births", [*model.own_flows, births, *_natural_deaths(model.living)])


def with_maternal_immunity(model: Model) -> Model:
    """Babies of mothers who are not susceptible start in M, and leave at `delta` (or after `maternal_days`).

    Args:
        model: Any model. If it has no births, it gains them.

    Returns:
        The model with M and the flow `maternal_waning`.

    Raises:
        InputError: If it would pass the limit on compartments or flows.
    """
    if not any(flow.name == "birth" for flow in model.own_flows):
        model = with_births(model)
    naive = model.susceptible
    flows = [flow for flow in model.own_flows if flow.name != "birth"] + [
        Flow(None, naive, f"mu * {naive}", "birth"),
        Flow(None, "M", f"mu * (N - {naive})", "birth"),
        Flow("M", naive, "delta * M", "maternal_waning"),
    ]
    return _extended(model, "maternal_immunity", flows, ["M"])


def with_vaccination(model: Model, into: str = "V") -> Model:
    """`doses` people a day are vaccinated, easing off as the susceptibles run out.

    Args:
        model: Any model.
        into: The compartment that they move to, which is added if it is new.

    Returns:
        The model with the flow `vaccination`.

    Raises:
        InputError: If `into` is the susceptibles' own compartment, or cannot name one.
    """
    doses = Flow(model.susceptible, into, f"limit(doses, {model.susceptible})", "vaccination")
    return _extended(model, "vaccination", [*model.own_flows, doses], [into])


def with_mass_vaccination(model: Model) -> Model:
    """`doses` people a day are vaccinated, among the susceptible and the recovered alike, and nobody twice.

    Args:
        model: Any model with a compartment R. Add its other features first.

    Returns:
        The model with V and the flow `vaccination`. R becomes the sum of R_unvaccinated and R_vaccinated.

    Raises:
        InputError: If it has no R, or has doses already.
    """
    _require(model, "mass vaccination", "R")
    if "doses" in model.parameters:
        raise InputError(f"The model {model.name} already gives doses. Choose one of vaccination and mass_vaccination.")
    naive, before, after = model.susceptible, "R_unvaccinated", "R_vaccinated"
    flows = [
        replace(flow, target=before) if flow.target == "R" else flow for flow in model.own_flows if flow.source != "R"
    ]
    for flow in (flow for flow in model.own_flows if flow.source == "R"):
        # Those whose immunity from infection wanes still have the vaccine's.
        for part, target in ((before, flow.target), (after, "V" if flow.target == naive else flow.target)):
            flows.append(replace(flow, source=part, target=target, rate=substitute(flow.rate, "R", part)))
    waiting = f"{naive} + {before}"
    for source, target in ((naive, "V"), (before, after)):
        flows.append(Flow(source, target, f"limit(doses, {waiting}) * {source} / max({waiting}, 1e-9)", "vaccination"))

    def split(names: Iterable[str]) -> tuple[str, ...]:
        return tuple(part for name in names for part in ((before, after) if name == "R" else [name]))

    is_new = "V" not in model.compartments
    return replace(
        model,
        compartments=(*split(model.compartments), *["V"] * is_new),
        flows=(*flows, *_natural_deaths(["V"] * (is_new and any(flow.name == "birth" for flow in flows)))),
        groups=(*((group, split(members)) for group, members in model.groups), ("R", (before, after))),
        name=f"{model.name}+mass_vaccination",
    )


def with_hospital(model: Model) -> Model:
    """The proportion `hospital_fraction` of those who would recover from I enter H for `hospital_days`.

    From there `icu_fraction` go on to ICU for `icu_days`, where `icu_fatality` die.

    Args:
        model: Any model with compartments I and R.

    Returns:
        The model with H, ICU and D, and the flows `admission`, `icu_admission`, `discharge` and `death`.

    Raises:
        InputError: If it lacks I or R.
    """
    flows = _diverted(model.own_flows, _recoveries(model, "a hospital"), "hospital_fraction", "H", "admission")
    flows += [
        Flow("H", "ICU", "icu_fraction * H / hospital_days", "icu_admission"),
        Flow("H", "R", "(1 - icu_fraction) * H / hospital_days", "discharge"),
        Flow("ICU", "D", "icu_fatality * ICU / icu_days", "death"),
        Flow("ICU", "R", "(1 - icu_fatality) * ICU / icu_days", "discharge"),
    ]
    return _extended(model, "hospital", flows, ["H", "ICU", "D"], dead=["D"])


def _with_mix(model: Model, flow: Flow) -> str:
    """The same rate with its mixing written out, so that a factor on the infectious is that of the one who infects."""
    if not model.mixes_unasked(flow):
        return flow.rate
    met = [name for name in model.state_names if set(model.members(name)) <= set(model.roles.met)]
    if flow.rate == PLAIN_INFECTION:
        return "beta * S * mix(I / N)"
    return functools.reduce(lambda rate, name: substitute(rate, name, f"(N * mix({name} / N))"), met, flow.rate)


def with_undetected(model: Model) -> Model:
    """Undetected cases, `undetected_fraction` of all, enter U and are `undetected_infectiousness` times as infectious.

    Args:
        model: Any model with compartments I and R.

    Returns:
        The model with U. Its flow `onset` counts the detected alone.

    Raises:
        InputError: If it lacks I or R.
    """
    _require(model, "undetected cases", "I", "R")
    flows = [
        replace(flow, rate=substitute(_with_mix(model, flow), "I", "(I + undetected_infectiousness * U)"))
        if flow in model.roles.transmitting
        else flow
        for flow in model.own_flows
    ]
    flows = [replace(flow, name="onset") if flow.target == "I" else flow for flow in flows]
    onsets = [flow for flow in flows if flow.target == "I"]
    flows = _diverted(flows, onsets, "undetected_fraction", "U", "undetected_onset")
    flows.append(Flow("U", "R", "gamma * U", "recovery"))
    return _extended(model, "undetected", flows, ["U"], defaults={"undetected_infectiousness": 1.0})


def with_quarantine(model: Model) -> Model:
    """The infectious are isolated in Q at `isolation_rate` a day. There they infect nobody and fare as in I.

    Args:
        model: Any model with a compartment I.

    Returns:
        The model with Q and the flow `isolation`.

    Raises:
        InputError: If it has no I.
    """
    _require(model, "quarantine", "I")
    outcomes = [
        replace(flow, source="Q", rate=substitute(flow.rate, "I", "Q"))
        for flow in model.own_flows
        if flow.source == "I" and flow.target is not None
    ]
    isolation = Flow("I", "Q", "isolation_rate * I", "isolation")
    return _extended(model, "quarantine", [*model.own_flows, isolation, *outcomes], ["Q"])


def with_stages(model: Model, compartment: str, stages: int) -> Model:
    """Split a compartment into stages in a row, so that the stay is Erlang with the same mean.

    Natural death, isolation and other flows out of the population compete with the stay, so they act on every stage.

    Args:
        model: Any model. Add its other features first.
        compartment: The one to split.
        stages: How many, from 1 to 50.

    Returns:
        The model with compartments such as E_1 and E_2. The old name stands for their sum.

    Raises:
        InputError: If the compartment is unknown, susceptible, split already, or has no flow leading on.
    """
    stages = whole_number("The number of stages", stages, 1, _MAX_STAGES)
    if model.members(compartment) != (compartment,) or compartment in model.roles.naive:
        raise InputError(f"{compartment} cannot be split into stages: it is susceptible, or is split already.")
    if stages == 1:
        return model
    parts = [f"{compartment}_{stage + 1}" for stage in range(stages)]

    def rate(flow: Flow, people: str) -> str:
        return substitute(flow.rate, compartment, people)

    leaving = [flow for flow in model.own_flows if flow.source == compartment]
    competing = [flow for flow in leaving if flow.target is None or flow.infection or flow.name == "isolation"]
    exits = [flow for flow in leaving if flow not in competing]
    if not exits:
        raise InputError(f"{compartment} cannot be split into stages: no flow leads on from it.")
    flows = [
        replace(flow, target=parts[0]) if flow.target == compartment else flow
        for flow in model.own_flows
        if flow not in leaving
    ]
    flows += [replace(flow, source=part, rate=rate(flow, part)) for flow in competing for part in parts]
    flows += [replace(flow, source=parts[-1], rate=rate(flow, f"({stages} * {parts[-1]})")) for flow in exits]
    for part, following in itertools.pairwise(parts):
        flows.append(Flow(part, following, " + ".join(rate(flow, f"({stages} * {part})") for flow in exits)))

    def split(names: Iterable[str]) -> tuple[str, ...]:
        return tuple(part for name in names for part in (parts if name == compartment else [name]))

    groups = (*((group, split(members)) for group, members in model.groups), (compartment, tuple(parts)))
    name = f"{model.name}+{stages}x{compartment}"
    return replace(
        model,
        compartments=split(model.compartments),
        flows=tuple(flows),
        name=name,
        dead=split(model.dead),
        groups=groups,
        non_host=split(model.non_host),
    )


def stratify(model: Model, strata: Strata) -> Model:
    """Give each stratum its own copy of every compartment; any parameter may then have a value for each.

    Args:
        model: Any model. If it has strata already, the two sets are crossed.
        strata: The groups, and how they mix.

    Returns:
        The stratified model.

    Raises:
        InputError: If crossing gives more than 256 strata.
    """
    return replace(model, strata=strata if model.strata is None else model.strata.crossed(strata))


FEATURES = {
    "waning": with_waning,
    "deaths": with_deaths,
    "births": with_births,
    "maternal_immunity": with_maternal_immunity,
    "vaccination": with_vaccination,
    "hospital": with_hospital,
    "undetected": with_undetected,
    "quarantine": with_quarantine,
    "mass_vaccination": with_mass_vaccination,
}
