"""What the user should know about how a model's strata mix."""

from collections.abc import Iterator, Mapping

import jax
import numpy as np

from seirjax import expressions
from seirjax.errors import listing
from seirjax.findings import Code, Finding, note, warning
from seirjax.machine import runtime
from seirjax.models.flow import PLAIN_INFECTION
from seirjax.models.model import Model
from seirjax.models.setup import Setup
from seirjax.models.strata import Matrix, Strata
from seirjax.models.values import Value
from seirjax.transmission import Form

# The share of contacts that one side reports and the other does not. Surveys leave up to about a quarter.
_FAR_FROM_RECIPROCAL, _WORTH_TRANSPOSING = 1 / 3, 0.1
_ROUNDED_SHARES = 0.05  # what shares that were typed to two digits may miss 1 by


def _by_stratum(value: Value) -> bool:
    with runtime.computing(runtime.host()):
        return bool((jax.eval_shape(value, 0.0) if isinstance(value, Form) else np.asarray(value)).shape)


def about_mixing(setup: Setup) -> Iterator[Finding]:
    model = setup.model
    if model.strata is None:
        return
    yield from model.strata.findings
    yield from _about_reciprocity(model.strata)
    yield from _about_mixing_twice(model, model.strata)
    scope: Mapping[str, Value] = setup.scope()
    uses_mix = any(expressions.mixes(flow.rate) for flow in model.own_flows)
    for flow in filter(model.mixes_unasked, model.own_flows):
        if uses_mix:
            yield warning(
                Code.MIXING_UNCLEAR,
                f"The flow '{flow.name}' ({flow.rate}) has no mix, and so is mixed across strata like any plain "
                "infection. If that is meant, write it with mix. For spread within a stratum alone, put its term in a "
                "rate that has mix, outside the brackets: beta * S * (mix(I / N) + k * I / N).",
            )
        own = [name for name in sorted(expressions.names(flow.rate)) if name in scope and _by_stratum(scope[name])]
        divisors = {
            member
            for names in expressions.divisor_names(flow.rate)
            for name in names & set(model.state_names)
            for member in model.members(name)
        }
        if own and flow.rate == PLAIN_INFECTION:
            yield note(
                Code.MIXING_UNCLEAR, "Each stratum's beta is that of the person infected, as a susceptibility is."
            )
        elif own:
            yield warning(
                Code.MIXING_UNCLEAR,
                f"In the flow '{flow.name}' ({flow.rate}), {listing(own)} differs by stratum, and is taken to be that "
                "of the person infected. Say which you mean with mix: in beta * u * S * mix(a * I / N), u belongs to "
                "the person infected and a to the person who infects.",
            )
        if divisors & set(model.roles.met) and divisors - set(model.infected):
            yield warning(
                Code.MIXING_UNCLEAR,
                f"The flow '{flow.name}' ({flow.rate}) divides by a sum with infectious people in it, and those are "
                "mixed across strata too. Divide by N, or put the whole ratio inside mix(...).",
            )


def _about_mixing_twice(model: Model, strata: Strata) -> Iterator[Finding]:
    both_ways = any(map(model.mixes, model.roles.indirect)) and any(map(model.mixes, model.roles.generations))
    if both_ways and not np.allclose(rows := strata.matrix.sum(1), 1, atol=_ROUNDED_SHARES):
        yield warning(
            Code.MIXING_UNCLEAR,
            "The contacts act twice in each generation, from people to vectors and back, so R0 goes with their "
            "square. Each row should be proportions of bites that add up to 1, as coupling gives; one has "
            f"{rows.max():.3g}.",
        )


def _one_sided(contacts: Matrix, strata: Strata) -> float:
    totals = np.array(strata.shares)[:, None] * contacts
    return float(np.abs(totals - totals.T).sum() / (2 * totals.sum()))


def _about_reciprocity(strata: Strata) -> Iterator[Finding]:
    given, transposed = _one_sided(strata.matrix, strata), _one_sided(strata.matrix.T, strata)
    is_turned = given > _WORTH_TRANSPOSING and transposed < given / 2
    if given > _FAR_FROM_RECIPROCAL or is_turned:
        remedy = (
            f"Its transpose is not ({transposed:.0%}), so rows and columns may be swapped"
            if is_turned
            else "Check the sizes"
        )
        yield warning(
            Code.CONTACTS_NOT_RECIPROCAL,
            f"The contact matrix is far from reciprocal: with these sizes, {given:.0%} of contacts are counted by one "
            f"side alone. {remedy}: contacts[i][j] is how many people of group j one person in group i meets.",
        )
