"""From a jaxpr to a graph of single numbers: its calls, branches and loops."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import jax
import numpy as np
from jax.extend import core

from seirjax.native import memory, movements, operations, reductions, tensors
from seirjax.native.graph import INDEX, Graph, Node, Unsupported
from seirjax.native.memory import Moving
from seirjax.native.operations import Parameters
from seirjax.native.tensors import Canvas, Given, Tensor

# And where each has its body.
_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}
_TYPES = ("bool", "int32", "int64", "uint32", "uint64", "float32", "float64")


def _as_in_a_batch(equation: core.JaxprEqn) -> core.ClosedJaxpr:
    """Members are a batch, so a function with its own rule for one takes that rule."""

    def in_a_batch_of_one(*operands: jax.Array) -> list[jax.Array]:
        batched = jax.vmap(partial(equation.primitive.bind, **equation.params))
        return [own[0] for own in batched(*(operand[None] for operand in operands))]

    return jax.make_jaxpr(in_a_batch_of_one)(*(atom.aval for atom in equation.invars))


class Flattener:
    def __init__(self, graph: Graph, given: Given) -> None:
        self._graph, self._given = graph, given

    def __call__(self, closed: core.ClosedJaxpr, inputs: Sequence[Tensor]) -> list[Tensor]:
        """The outputs."""
        jaxpr, known = closed.jaxpr, dict[core.Var, Tensor]()
        atoms = [*(atom for equation in jaxpr.eqns for atom in equation.invars), *jaxpr.outvars]
        uses = Counter(atom for atom in atoms if isinstance(atom, core.Var))

        def read(atom: core.Var | core.Literal) -> Tensor:
            if isinstance(atom, core.Literal):
                return self._given.constant(np.asarray(atom.val, atom.aval.dtype))  # type: ignore[attr-defined]
            return known[atom]

        def write(variables: Sequence[core.Var], values: Sequence[Tensor]) -> None:
            for variable, value in zip(variables, values, strict=True):
                known[variable] = tensors.settled(self._graph, value) if uses[variable] > 1 else value

        write(jaxpr.constvars, [self._given.constant(np.asarray(value)) for value in closed.consts])
        write(jaxpr.invars, inputs)
        for equation in jaxpr.eqns:
            self._graph.afford(0)
            for variable in equation.outvars:
                if (kind := str(variable.aval.dtype)) not in _TYPES:
                    raise Unsupported(f"it computes in {kind}")
            results = self._applied(equation, [read(atom) for atom in equation.invars])
            write(equation.outvars, [results] if isinstance(results, Tensor) else results)
        return [read(atom) for atom in jaxpr.outvars]

    def _applied(self, equation: core.JaxprEqn, operands: list[Tensor]) -> Tensor | list[Tensor]:
        graph, name, parameters = self._graph, equation.primitive.name, equation.params
        if not equation.outvars:
            if equation.effects:
                raise Unsupported(f"it uses JAX's '{name}' for its effect")
            return []
        shape, dtype = equation.outvars[0].aval.shape, equation.outvars[0].aval.dtype  # type: ignore[attr-defined]
        match name:
            case _ if name in _CALLS:
                return self(parameters[_CALLS[name]], operands)
            case "custom_vmap_call":
                return self(_as_in_a_batch(equation), operands)
            case "cond":
                return self._branches(operands, parameters)
            case "while":
                return self._while(operands, parameters)
            case "scan":
                return self._scan(operands, parameters)
            case "iota":
                axis = parameters["dimension"]
                return Tensor(shape, dtype, lambda at: graph.convert(memory.as_node(graph, at[axis]), dtype))
            case "empty" | "empty2":
                return Tensor(shape, dtype, lambda _: graph.constant(0, dtype))
            case "threefry2x32":
                words = [lambda *x: operations.threefry(*x)[0], lambda *x: operations.threefry(*x)[1]]
                return [operations.on_each(graph, word, operands, dtype) for word in words]
            case "platform_index":  # None stands for every other platform
                suited = [platforms is None or "cpu" in platforms for platforms in parameters["platforms"]]
                return self._given.constant(np.array(suited.index(True), INDEX))
            case "convert_element_type" if operands[0].dtype == dtype:
                return operands[0]
        if rule := operations.rule(name, parameters):
            return operations.on_each(graph, rule, operands, dtype)
        found = operands and (
            movements.apply(graph, name, operands, parameters, shape)
            or reductions.apply(graph, self._given, name, operands, parameters)
        )
        if not found:
            raise Unsupported(f"it uses JAX's '{name}'")
        return found

    def _branches(self, operands: list[Tensor], parameters: Parameters) -> list[Tensor]:
        """Lanes may disagree, so every branch is taken."""
        which, *given = operands
        if which.item().op == "constant":
            return self(parameters["branches"][which.item().value], given)
        taken = [self(branch, self._settled(given)) for branch in parameters["branches"]]
        return [
            operations.on_each(self._graph, operations.ON_EACH["select_n"], [which, *cases], cases[0].dtype)
            for cases in zip(*taken, strict=True)
        ]

    def _settled(self, operands: Sequence[Tensor]) -> list[Tensor]:
        return [tensors.settled(self._graph, operand) for operand in operands]

    def _while(self, operands: list[Tensor], parameters: Parameters) -> list[Tensor]:
        graph = self._graph
        tested, constant = parameters["cond_nconsts"], parameters["cond_nconsts"] + parameters["body_nconsts"]
        constants, carries = self._settled(operands[:constant]), [Canvas.of(graph, own) for own in operands[constant:]]

        def condition() -> Node:
            return self(parameters["cond_jaxpr"], constants[:tested] + [own.tensor() for own in carries])[0].item()

        with graph.repeating(condition, carries) as goes_on:
            now = [own.tensor() for own in carries]
            following = self(parameters["body_jaxpr"], constants[tested:] + now)
            # The loop itself keeps the single numbers of a lane that has finished, but not what it has in memory.
            choose, mask = operations.ON_EACH["select_n"], tensors.of_nodes(graph, (), goes_on.dtype, [goes_on])
            following = [
                operations.on_each(graph, choose, [mask, old, new], new.dtype)
                if old.contents and new is not old
                else new
                for old, new in zip(now, following, strict=True)
            ]
            self._move_on(carries, now, following)
        return [own.tensor() for own in carries]

    def _move_on(self, carries: Sequence[Canvas], now: Sequence[Tensor], following: Sequence[Tensor]) -> None:
        """All are worked out before any is changed, since each may read the others."""
        changing = {own.buffer for own in carries}
        changes = [
            (carry, new if new.contents and new.contents.buffer not in changing else tensors.copied(self._graph, new))
            for carry, old, new in zip(carries, now, following, strict=True)
            if new is not old
        ]
        for carry, new in changes:
            carry.paste(tensors.copied(self._graph, new) if new.contents and not carry.buffer else new)

    def _scan(self, operands: list[Tensor], parameters: Parameters) -> list[Tensor]:
        """One over a few constant rows is written out, so that each row is known. Any other stays a loop."""
        if "ft_in" in parameters:  # as in jax 0.12
            constant, carried, _ = map(len, parameters["ft_in"].unpack())
        else:
            constant, carried = parameters["num_consts"], parameters["num_carry"]
        graph, length, body = self._graph, parameters["length"], parameters["jaxpr"]
        constants, scanned = self._settled(operands[:constant]), operands[constant + carried :]
        is_known = all(graph.writes_out(x.shape) and all(n.op == "constant" for n in x.nodes()) for x in scanned)
        looped = not (scanned and is_known)
        carries = [Canvas.of(graph, own) for own in operands[constant:][:carried]]
        stacks = [Canvas(graph, (length, *y.shape), y.dtype, in_memory=looped) for y in body.out_avals[carried:]]
        for (turn,) in tensors.positions(graph, [length], [*carries, *stacks], looped=looped):
            row = turn * -1 + (length - 1) if parameters["reverse"] else turn
            now = [own.tensor() for own in carries]
            found = self(body, [*constants, *now, *(x.row(row) for x in scanned)])
            for stack, y in zip(stacks, found[carried:], strict=True):
                stack.paste(y, lambda at, row=row: (row, *at))  # type: ignore[misc]
            if isinstance(turn, Moving):
                self._move_on(carries, now, found[:carried])
            else:  # with no loop, what was read of the last turn's could be taken for settled
                carries[:] = [Canvas.of(graph, own) for own in found[:carried]]
        return [own.tensor() for own in (*carries, *stacks)]
