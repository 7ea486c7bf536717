"""A system under a plan, which also adds up the plan's effort and cost as it is solved."""

import dataclasses
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from seirjax import expressions
from seirjax.arrays import AnyArray, Scalar
from seirjax.models.system import Field, State, System
from seirjax.solve.switching import Switched
from seirjax.transmission import Form, Product

EFFORT, COST = "the effort", "the cost"  # as counters; no flow has these names
REDUCTION = "reduction"  # in a cost


class DailyValues(Form):
    """A value for each day from `start`, and `otherwise` outside them."""

    start: Scalar
    values: Float[AnyArray, " days *strata"]
    otherwise: float = eqx.field(static=True)

    def __call__(self, t: Scalar) -> Scalar:
        day = jnp.floor(t - self.start).astype("int32")
        value = jax.lax.dynamic_index_in_dim(self.values, day, keepdims=False, allow_negative_indices=False)
        return jnp.where((day >= 0) & (day < len(self.values)), value, self.otherwise)

    def jumps(self) -> list[Scalar | Float[AnyArray, " jumps"]]:
        """One is enough to keep every step inside its own day."""
        return [jnp.asarray(self.start)]


class Suspendable(Form):
    """The form while `acting` is 1, and no factor at all while it is 0."""

    form: Form
    acting: Scalar

    def __call__(self, t: Scalar) -> Scalar:
        return 1 - self.acting * (1 - self.form(t))

    def jumps(self) -> list[Scalar | Float[AnyArray, " jumps"]]:
        return self.form.jumps()


class ControlledSystem(System):
    """The effort and the cost are counted like flows, so that their gradients follow a trigger's switches too."""

    measures: tuple[Form, ...] = ()  # the factors on beta that are the plan's doing
    triggers_to_come: tuple[bool, ...] = eqx.field(static=True, default=())  # whether each is
    cost: str | None = eqx.field(static=True, default=None)

    def scheduled(self, name: str, form: Form) -> System:
        system = super().scheduled(name, form)
        if not isinstance(form, Switched):
            return system
        is_ours, *rest = self.triggers_to_come
        return dataclasses.replace(system, measures=self.measures + (form,) * is_ours, triggers_to_come=tuple(rest))  # type: ignore[call-arg]

    def field(self, counters: Sequence[str] = ()) -> Field:
        of_flows = super().field([name for name in counters if name not in (EFFORT, COST)])

        def derivative(t: Scalar, y: tuple[State, State]) -> tuple[State, State]:
            change, counted = of_flows(t, y)
            reduction, each = 1 - jnp.mean(jnp.asarray(Product(self.measures)(t))), jnp.ones(self.model.shape)
            if EFFORT in counters:
                counted[EFFORT] = reduction * each / each.size
            if COST in counters:
                counted[COST] = self._cost(t, y[0], reduction) * each / each.size
            return change, counted

        return derivative

    def _cost(self, t: Scalar, state: State, reduction: Scalar) -> Float[Array, ""]:
        """Term by term, so that one which is the same for all strata counts once."""
        system = dataclasses.replace(self, parameters={REDUCTION: reduction} | self.parameters)
        return jnp.sum(jnp.stack([system.measure(term, t, state) for term in expressions.terms(str(self.cost))]))
