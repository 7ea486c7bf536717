"""The model that was fitted, written out: its equations, its priors, and a paragraph for a paper's methods."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from seirjax import __version__
from seirjax.defaults.reference_curve import guide_of
from seirjax.defaults.timing import r0_days
from seirjax.fitting.record import priors_as_written, without_fitted
from seirjax.infer.density import DEGREES_OF_FREEDOM
from seirjax.machine.storage import Json
from seirjax.models.portable import setup_to_plain
from seirjax.models.setup import EQUILIBRIUM
from seirjax.observe.observation import Observation
from seirjax.observe.quantity import ObservedQuantity
from seirjax.posterior import imports, walks
from seirjax.posterior.draws import Draws
from seirjax.posterior.specification import Optimum, Specification
from seirjax.records.fits import Methods
from seirjax.wording import day, number

_FORMS = {
    "steps": "values[j] from days[j - 1] until days[j]",
    "change_points": "from values[j] to values[j + 1] by a logistic curve around days[j], 10% to 90% done in width",
    "decay": "floor + (1 - floor) * exp(-rate * max(t - start, 0))",
    "seasonal": "1 + amplitude * cos(2 pi (t - peak_day) / period)",
    "distancing": "1 - reduction from start until any end, and otherwise 1",
}
_CAUSES = {
    "lag": "a reporting lag",
    "cut_short": "a last row cut short",
    "not_updated": "days without an update",
    "dip": "a dip in reporting",
    "backlog": "a backlog",
}


def methods(optimum: Optimum, draws: Draws) -> Methods:
    spec = optimum.specification
    sentences = [
        *_about_model(spec),
        *_about_transmission(spec, is_pooled=optimum.common_trend_root is not None),
        *(text for position in range(len(spec.observations)) for text in _about_series(spec, position)),
        *_about_components(spec),
        *_about_inference(spec, draws),
    ]
    equations = [*_transmission(spec), *_walks(spec)]
    equations += [line for position in range(len(spec.observations)) for line in _observation(spec, position)]
    equations += [f"{own.name} = {own.written}, as the data end" for own in spec.density.totals]
    return {
        "paragraph": " ".join(sentences),
        "equations": equations,
        "priors": [*_priors(spec), *_given(spec, "parameters"), *_given(spec, "derived")],
    }


def _all_of(items: list[str]) -> str:
    """Whole, however many and long, as a paper needs them."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _priors(spec: Specification) -> list[str]:
    return [f"{name} ~ {_shown(prior)}" for name, prior in priors_as_written(spec).items()]


def _given(spec: Specification, table: Literal["parameters", "derived"]) -> list[str]:
    plain: dict[str, Json] = setup_to_plain(without_fitted(spec))
    values = plain.get(table, {}).items()
    return [f"{name} = {_shown(value)}" for name, value in values if name != "infectious_visitors" or value]


def _shown(value: object) -> str:
    if isinstance(value, dict) and value["kind"] == "table":
        return f"a line through {len(value['days']):,} given values"
    if isinstance(value, dict):
        settings = (f"{key} = {_shown(item)}" for key, item in value.items() if key != "kind")
        return f"{value['kind']}({', '.join(settings)})"
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value))}]"
    return f"{value:,.10g}" if isinstance(value, float) else str(value)


def _forms(spec: Specification) -> list[str]:
    plain: dict[str, Json] = setup_to_plain(spec.density.setup)
    return [_shown(form) for form in plain["transmission"]]


def _has_visitors(spec: Specification) -> bool:
    density = spec.density
    return "infectious_visitors" in density.priors or bool(density.setup.resolved_on_host("infectious_visitors", 0.0))


def _transmission(spec: Specification) -> Iterator[str]:
    density, days = spec.density, f"{float(spec.density.clock.knot_days):g}"
    if factors := [*_forms(spec), *["R(h(t)) / R(g0)"] * bool(density.knots)]:
        yield f"beta(t) = beta * {' * '.join(factors)}"
    yield from (
        f"{kind}(t) = {text}"
        for kind, text in _FORMS.items()
        if f"{kind}(" in " ".join([*factors, *_given(spec, "parameters"), *_given(spec, "derived")])
    )
    if _has_visitors(spec):
        first = density.setup.model.infectious[0]
        yield f"{first} + infectious_visitors stands for {first} in the rate of infection"
    if not density.knots:
        return
    yield "R(g) = (1 + g T / n)^n, for a generation interval of mean T and shape n; g0 is the growth rate of R0"
    yield f"sqrt(R(h(t))) is a line through knots k, {days} days apart"
    yield "h[k] ~ Normal(g[k], demographic_sd[k])" if spec.has_demographic_noise else "h[k] = g[k]"
    if density.smoothness:
        yield "g[k] = g0, from {} to {}".format(*map(day, r0_days(spec)))
        step = f"StudentT({DEGREES_OF_FREEDOM}, 0, {density.smoothness:.3g} * sqrt({days}))"
        if density.clock.has_lead_in:
            sd = density.blocks["walk"].scale[int(density.clock.knot_at(density.clock.opens)) - 1]
            yield f"g[k+1] - g[k] ~ Normal(0, {sd:.3g} * sqrt({days})), into those days"
        yield f"g[k+1] - g[k] ~ {step}, on other days"
    else:
        yield "g[k] = g0"


def _walks(spec: Specification) -> Iterator[str]:
    for walk in spec.density.walks:
        name, days = walk.name, f"{float(spec.density.clock.knot_days):g}"
        level = f"{name}[{{}}]" if walk.link == "identity" else f"{walk.link}({name}[{{}}])"
        yield f"{name}(t) is a line through knots k, {days} days apart, from {walks.start_of(name)}"
        yield f"{level.format('k+1')} - {level.format('k')} ~ Normal(0, {walks.smoothness_of(name)} * sqrt({days}))"


def described(observation: Observation, quantity: ObservedQuantity) -> str:
    """What a series observes, in words."""
    if quantity.is_one_flow:
        return f"the flow '{quantity}'"
    is_people = observation.series.prevalence and observation.noise.takes == "counts"
    return f"the people in {quantity}" if is_people else f"the quantity '{quantity}'"


def _observation(spec: Specification, position: int) -> Iterator[str]:
    observation, observed = spec.observations[position], spec.density.observations[position]
    name, prefix = observation.name, observed.prefix
    quantity, noise = observed.quantity, observation.noise
    events = str(quantity) if quantity.is_one_flow else f"({quantity})"
    events = f"sum over s of delay(s) * {events}(t - s)" if observed.delay is not None else f"{events}(t)"
    weekday = "weekday(t) * " * bool(spec.density.has_weekdays[position])
    yield f"{name}_expected(t) = {prefix}reporting_fraction * {weekday}{events}"
    total = {"flow": "sum of {} over the days of row i", "totals": "sum of {} up to row i", "prevalence": "{} at row i"}
    share = "completeness[i] * " * bool(spec.completeness[position] or spec.truncation(position))
    how = total.get(observed.kind, total["flow"] if quantity.adds_days else "mean of {} over the days of row i")
    how += ", in its stratum" * bool(observation.series.labels) + ", as a proportion of all strata" * (
        observed.kind == "categories"
    )
    how += f", weighted by {'; '.join(dict.fromkeys(quantity.weights))}" * bool(quantity.weights)
    yield f"{name}_mean[i] = {share}{how.format(f'{name}_expected(t)')}"
    arguments = [*["n[i]"] * (observation.series.out_of is not None), f"{name}_mean[i]"]
    arguments += [f"{prefix}{noise.parameter}"] * bool(noise.parameter)
    yield f"{name}[i] ~ {type(noise).__name__}({', '.join(arguments)})"
    if weekday:
        yield f"weekday = 7 softmax(w), w[d] ~ Normal(0, {spec.density.weekday_sds[position]:.3g})"


def _about_model(spec: Specification) -> Iterator[str]:
    setup, series = spec.density.setup, guide_of(spec.observations).series
    model, people = setup.model, setup.resolved_on_host("population", None)
    strata = f" in {len(model.strata.names)} strata" if model.strata else ""
    population = "" if people is None else f", for a population of {float(np.sum(people)):,.0f},"
    yield (
        f"We fitted a deterministic compartmental model ('{model.name}'){strata}{population} to data from "
        f"{day(series.label(series.start[0]))} to {day(series.label(series.end[-1]))} by Bayesian inference, "
        f"with seirjax {__version__}."
    )
    if setup.start_at == EQUILIBRIUM:
        yield "The model started at its endemic equilibrium."
    if imports.FLOW in model.counters:
        yield "Imported cases entered the model as infectious people on their reported dates, less any delay."
    if _has_visitors(spec):
        yield "Infectious visitors from outside were present at all times, and were not counted as cases."
    yield "Reproduction numbers are spectral radii of the next-generation matrix."


def _about_transmission(spec: Specification, *, is_pooled: bool) -> Iterator[str]:
    density, forms = spec.density, _forms(spec)
    if density.smoothness:
        how = "as given" if spec.is_smoothness_given else "chosen by marginal likelihood"
        yield (
            "Transmission was constant from {} to {}, the days that R0 describes. ".format(*map(day, r0_days(spec)))
            + "On other days its growth rate followed a random walk, with knots "
            f"{float(density.clock.knot_days):g} days apart and Student-t steps ({DEGREES_OF_FREEDOM} degrees of "
            f"freedom; scale {density.smoothness:.3g} a day per root day, {how})."
        )
        if density.clock.has_lead_in:
            yield "The step into the days of R0 had a wide normal prior, so that earlier cases hardly inform R0."
    if is_pooled:
        yield "The steps were centred on a trend in transmission that was estimated jointly with other regions."
    if forms:
        origin = f" from {spec.calendar.date_of(0)}" * spec.calendar.dated
        yield f"Transmission was multiplied by {' and by '.join(forms)}, with time in days{origin}."
    elif not density.smoothness:
        yield "Transmission was constant."
    if spec.has_demographic_noise:
        is_given = "demographic_sd" in spec.decisions.edited()
        yield (
            "Demographic stochasticity was approximated by independent normal errors in the growth rate at each knot, "
            f"of {'given sds' if is_given else 'variance inversely proportional to the number infected'}."
        )


def _about_series(spec: Specification, position: int) -> Iterator[str]:
    observation, observed = spec.observations[position], spec.density.observations[position]
    what = described(observation, observed.quantity)
    what = f"the running total of {what}" if observed.kind == "totals" else what
    parts = [
        *[f"the stratum {observation.stratum}"] * bool(observation.stratum),
        *[f"a row for each of {len(observation.series.labels)} strata"] * bool(observation.series.labels),
        *[f"a reporting delay of {observation.delay} days"] * bool(observation.delay),
        *[f"a mean stay of {number(observation.stay_days)} days"] * bool(observation.stay_days),
        *["day-of-week effects"] * bool(spec.density.has_weekdays[position]),
        f"an ascertainment of {observed.prefix}reporting_fraction",
    ]
    noise = observation.noise
    yield f"The series {observation.series.name} was modelled as {noise} around {what}, with {_all_of(parts)}."
    if spec.completeness[position]:
        source = "estimated from its own report dates"
        if not observation.series.reports:
            source = f"set by an assumed reporting delay of {observation.completeness} days"
        yield f"Its right truncation was {source}, and its uncertainty was carried through."
    decided = spec.decisions.series[observation.name]
    if decided.merged:
        yield f"We merged {len(decided.merged)} row(s) into the next."
    if decided.set_aside:
        days = _all_of([day(own) for own in decided.set_aside])
        yield f"We left {days} out of the likelihood."


def _about_components(spec: Specification) -> Iterator[str]:
    each = [
        (
            " with ".join(_CAUSES[truncation.cause] for truncation in decided.endings.values()) or "final counts",
            component.probability,
        )
        for component, decided in zip(spec.components, spec.decisions.readings or (), strict=True)
    ]
    if len(each) > 1:
        weighed = _all_of([f"{cause} ({probability:.0%})" for cause, probability in each])
        weights = "given weights" if "readings" in spec.decisions.edited() else "their posterior probabilities"
        yield f"The posterior was averaged over explanations of the last counts, weighted by {weights}: {weighed}."
    elif any(spec.components[0].truncations):
        yield f"The last rows were corrected for {each[0][0]}."


def _about_inference(spec: Specification, draws: Draws) -> Iterator[str]:
    if priors := _priors(spec):
        scale = ", where a lognormal is given by its median and its log sd" * any(
            "lognormal" in text for text in priors
        )
        yield f"The priors were {'; '.join(priors)}{scale}."
    if fixed := [text for text in _given(spec, "parameters") if not text.startswith("population =")]:
        yield f"We fixed {'; '.join(fixed)}."
    if derived := _given(spec, "derived"):
        yield f"We derived {'; '.join(derived)}."
    if spreads := [spec.density.names[spread.coordinate] for spread in spec.density.hierarchies]:
        yield f"We integrated over {_all_of(spreads)}, which set the standard deviations of other parameters."
    if shared := list(spec.request.shared):
        yield f"All regions were fitted jointly, with one value of {_all_of(shared)}."
    if held := spec.density.held:
        yield f"The data were not allowed to update the prior on {_all_of(held)} (a cut posterior)."
    how = "a Laplace approximation" + ", with expectation propagation for the Student-t steps" * bool(
        spec.density.smoothness
    )
    if chains := draws.chains:
        sampler = "the No-U-Turn sampler" if chains.sampler == "nuts" else "Hamiltonian Monte Carlo"
        how = f"{sampler} ({chains.number} chains; largest R-hat {chains.rhat:.3f})"
    estimates = "at the centre of that approximation" if draws.is_centred else "posterior medians"
    yield f"We took {len(draws):,} draws from the posterior by {how}."
    if spec.density.smoothness:
        yield "Each draw of Rt was given a further normal error for the timing of changes between knots."
    yield f"Estimates are {estimates}, with equal-tailed 95% credible intervals."
