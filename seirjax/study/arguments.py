"""From a study's tables to the arguments of the Python API."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import cast

from seirjax.control.options import OptimiseOptions
from seirjax.ensembles.options import EnsembleOptions
from seirjax.errors import InputError, listing, one_of
from seirjax.machine.options import DeviceOptions, SeedOptions
from seirjax.models import Flow, Model, Strata, named, stratify, with_stages
from seirjax.models.parameters import partner
from seirjax.models.portable import from_plain
from seirjax.models.scenarios import Changes
from seirjax.models.values import Given
from seirjax.observe.observation import Observation
from seirjax.observe.options import FROM_PYTHON, ObservationOptions, reading_of
from seirjax.posterior.options import PosteriorOptions
from seirjax.solve.options import EpidemicOptions, ProcessOptions, RunOptions
from seirjax.solve.outcomes import GivenCapacity
from seirjax.study.options import ScenarioOptions
from seirjax.study.schema import Arguments, DataTable, EpidemicTable, ModelTable, StrataTable, Study
from seirjax.surveillance.options import ReadingOptions
from seirjax.surveillance.series import Series


def model(table: str | ModelTable) -> Model:
    if isinstance(table, str):
        return named(table)
    base = named(table.base) if table.base else None
    if base is None and not table.flows:
        raise InputError('[model] needs a base, such as base = "seir", or compartments and flows.')
    built = Model(
        [*(base.compartments if base else ()), *table.compartments],
        [
            *(base.flows if base else ()),
            *(Flow(flow.source, flow.target, flow.rate, flow.name, flow.infection) for flow in table.flows),
        ],
        base.name if base and not table.flows else "custom",
        [*(base.dead if base else ()), *table.dead],
        dict(base.groups if base else ()) | table.groups,
        dict(base.defaults if base else ()) | table.defaults,
        non_host=[*(base.non_host if base else ()), *table.non_host],
        fully_susceptible=table.fully_susceptible,
    )
    for compartment, stages in table.stages.items():
        built = with_stages(built, compartment, stages)
    for strata in table.strata:
        built = stratify(built, _strata(strata))
    return replace(built, name=table.name or built.name)


def _strata(table: StrataTable) -> Strata:
    sizes = cast(list[float], table.sizes)  # any file has been read
    names = table.names or [str(position + 1) for position in range(len(sizes))]
    if table.coupling is not None and table.contacts is not None:
        raise InputError("Strata take contacts or coupling, not both.")
    contacts = table.contacts if table.coupling is None else Strata.patches(names, sizes, table.coupling).contacts
    return Strata(names, sizes, contacts, table.ageing_years, table.ageing_step)


def changes(table: EpidemicTable) -> Changes:
    """The epidemic's own arguments. A population that is not a number is the caller's to look up."""
    found: Changes = {
        "population": table.population,
        "parameters": {name: cast(Given, from_plain(value)) for name, value in table.parameters.items()},
        "derived": table.derived,
        "initial": table.initial,
        "start_at": table.start_at,
        "transmission": [from_plain(form) for form in table.transmission],
    }
    if table.model is not None:
        found["model"] = model(table.model)
    return found


def scenarios(study: Study) -> dict[str, Changes]:
    found = {scenario.name: changes(scenario) | {"hold": scenario.hold} for scenario in study.scenarios}
    if len(found) < len(study.scenarios):
        raise InputError("Two scenarios have the same name. Give each its own.")
    return found


def capacities(study: Study) -> dict[str, GivenCapacity]:
    return {name: (capacity.demand or name, capacity.limit) for name, capacity in study.capacities.items()}


def reading(study: Study, data: DataTable) -> Arguments:
    """The options of `read_cases`."""
    of_fit, own, given = study.given(PosteriorOptions), data.given(ObservationOptions), data.given(ReadingOptions)
    counts = own.get("counts") or (of_fit.get("counts") if data is study.data[0] else None)
    likelihood = own.get("likelihood") or (None if "out_of" in given else of_fit.get("likelihood"))
    if likelihood == FROM_PYTHON:
        raise InputError(
            "This study used a likelihood written in Python, which a file cannot hold. Rerun it from Python."
        )
    return reading_of(counts, likelihood, given.get("kind")) | given


def observation(data: DataTable, series: Series | None) -> Observation:
    return Observation(series, **data.given(ObservationOptions))


def posterior(study: Study) -> Arguments:
    """The arguments that `fit` and `backtest` share. With forms of its own, a fit is smooth only on request."""
    found: Arguments = study.given(EpidemicOptions, PosteriorOptions)
    named = found.get("transmission") or ("constant" if study.transmission else "smooth")
    found.update(changes(study))  # a model that is named becomes a `Model`, and so is never taken for the default
    return found | {"transmission": [named, *found["transmission"]]}


def run(study: Study) -> Arguments:
    """The arguments that `simulate` and `ensemble` share."""
    return {
        **study.given(EpidemicOptions, RunOptions, ProcessOptions, DeviceOptions),
        **changes(study),
        "capacities": capacities(study),
    }


def planning(study: Study, say: Callable[[str], None]) -> tuple[Arguments, Changes | None]:
    """The arguments of `optimise`, and the scenario. A study may also hold what `simulate` and `ensemble` need."""
    found = run(study) | study.given(OptimiseOptions, SeedOptions)
    if ProcessOptions.taken_from(found).stochastic:
        raise InputError(
            "A plan is found by gradients, and a stochastic run has none. Leave out process here; then give "
            "replay.toml to `seirjax ensemble --process stochastic` to test the plan in a stochastic model."
        )
    chosen, each, scenario = study.given(ScenarioOptions).get("scenario"), scenarios(study), None
    if chosen or each:
        name = one_of("scenario", chosen, each) if chosen else next(iter(each))
        say(f"Planning for the scenario '{name}'.")
        scenario = each[name]
    if "vary" not in found and (vary := study.given(EnsembleOptions).get("vary")):
        say(f"Planning for the uncertainty that [ensemble] gives, in {listing(vary)}.")
        found["vary"] = vary

    def unvaried(given: Mapping[str, Given] | None) -> dict[str, Given]:
        return {
            name: x for name, x in (given or {}).items() if not {name, partner(name)} & found.get("vary", {}).keys()
        }

    if scenario:
        scenario["parameters"] = unvaried(scenario["parameters"])
    return found | {"parameters": unvaried(found["parameters"])}, scenario
