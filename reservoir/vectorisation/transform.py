"""`vectorise`, which goes through the traced program (jaxpr) of one member and emits the program of a batch.

A value is *batched* if it has an axis of members, and *shared* if one copy serves all members.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, jaxpr_as_fun
from jaxtyping import Array

from reservoir.vectorisation.array_rules import Operation, apply_to_batch, bind
from reservoir.vectorisation.lockstep import IS_IN_BATCH, MAX_OVER_MEMBERS, max_over_members
from reservoir.vectorisation.member_axis import find_member_axis, repeat_for_members

Flags = tuple[bool, ...]
"""Whether each of some values is batched."""

_CALLED_PROGRAM = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vmap_call": "call"}
"""For the operations that only call another program, the parameter that holds that program."""


def _split(values: Sequence, *counts: int) -> list:
    """Split a sequence into parts of these lengths, and a last part with the rest."""
    ends = [sum(counts[: index + 1]) for index in range(len(counts))]
    return [values[start:end] for start, end in zip([0, *ends], [*ends, None], strict=True)]


def _join_flags(*alternatives: Flags) -> Flags:
    """Return, for each value, whether it is batched in any of the alternatives."""
    return tuple(map(any, zip(*alternatives, strict=True)))


class _BatchAnalysis:
    """Finds out which values of a program are batched, without tracing anything."""

    def __init__(self) -> None:
        self._known: dict[tuple[ClosedJaxpr, Flags], Flags] = {}

    def of_program(self, program: ClosedJaxpr, inputs: Flags) -> Flags:
        """Return whether each output of a program is batched."""
        if (program, inputs) not in self._known:
            batched = {id(variable) for variable, flag in zip(program.jaxpr.invars, inputs, strict=True) if flag}
            for equation in program.jaxpr.eqns:
                results = self.of_equation(equation, tuple(id(variable) in batched for variable in equation.invars))
                batched.update(id(variable) for variable, flag in zip(equation.outvars, results, strict=True) if flag)
            self._known[program, inputs] = tuple(id(variable) in batched for variable in program.jaxpr.outvars)
        return self._known[program, inputs]

    def of_equation(self, equation: JaxprEqn, operands: Flags) -> Flags:
        """Return whether each result of an operation is batched."""
        name = equation.primitive.name
        settings = equation.params
        if name in _CALLED_PROGRAM:
            return self.of_program(settings[_CALLED_PROGRAM[name]], operands)
        if name == "optimization_barrier":
            return operands
        if name == "name" and settings["name"] == MAX_OVER_MEMBERS:
            return (False,)
        if name == "cond" and not operands[0]:
            return _join_flags(*(self.of_program(branch, operands[1:]) for branch in settings["branches"]))
        if name == "scan":
            constants, carry, rows = _split(operands, settings["num_consts"], settings["num_carry"])
            return self._of_loop(settings["jaxpr"], constants, carry, rows)
        if name == "while":
            test_constants, constants, carry = _split(operands, settings["cond_nconsts"], settings["body_nconsts"])
            carry = self._of_loop(settings["body_jaxpr"], constants, carry, ())
            (is_test_batched,) = self.of_program(settings["cond_jaxpr"], test_constants + carry)
            return tuple(flag or is_test_batched for flag in carry)
        return (any(operands),) * len(equation.outvars)

    def _of_loop(self, body: ClosedJaxpr, constants: Flags, carry: Flags, rows: Flags) -> Flags:
        """Return whether each output of a loop's body is batched, once the loop's variables have settled."""
        while True:
            new_carry, results = _split(self.of_program(body, constants + carry + rows), len(carry))
            if _join_flags(carry, new_carry) == carry:
                return carry + results
            carry = _join_flags(carry, new_carry)


class _BatchEmitter:
    """Emits the program of a batch of `count` members, operation by operation."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._analysis = _BatchAnalysis()

    def emit(self, program: ClosedJaxpr, inputs: Sequence, flags: Flags, wanted: Flags | None = None) -> list:
        """Apply a program to a batch. The outputs that are `wanted` as batched are batched even if they need not be."""
        jaxpr = program.jaxpr
        values = {variable: (value, False) for variable, value in zip(jaxpr.constvars, program.consts, strict=True)}
        values.update(zip(jaxpr.invars, zip(inputs, flags, strict=True), strict=True))

        def read(variables: Sequence) -> tuple[list, Flags]:
            pairs = [(each.val, False) if isinstance(each, Literal) else values[each] for each in variables]
            return [value for value, _ in pairs], tuple(flag for _, flag in pairs)

        for equation in jaxpr.eqns:
            operands, operand_flags = read(equation.invars)
            result_flags = self._analysis.of_equation(equation, operand_flags)
            results = self._emit_equation(equation, operands, operand_flags, result_flags)
            values.update(zip(equation.outvars, zip(results, result_flags, strict=True), strict=True))
        outputs, output_flags = read(jaxpr.outvars)
        return self._promote(outputs, output_flags, wanted or output_flags)

    def _promote(self, values: Sequence, flags: Flags, wanted: Flags) -> list:
        """Repeat for all members those shared values that are wanted as batched."""
        return [
            repeat_for_members(value, self._count) if is_wanted and not flag else value
            for value, flag, is_wanted in zip(values, flags, wanted, strict=True)
        ]

    def _emit_equation(self, equation: JaxprEqn, operands: list, flags: Flags, result_flags: Flags) -> list:
        """Apply one operation to a batch, and return its results."""
        name = equation.primitive.name
        if name in _CALLED_PROGRAM:
            return self.emit(equation.params[_CALLED_PROGRAM[name]], operands, flags)
        if name == "name" and equation.params["name"] == IS_IN_BATCH:
            return [jnp.bool_(True)]
        if name == "name" and equation.params["name"] == MAX_OVER_MEMBERS:
            # The name stays on the result, since this batch may itself be a member of a larger one.
            return [max_over_members(operands[0].max(-1) if flags[0] else operands[0])]
        if name == "while":
            return self._emit_while(equation.params, operands, flags, result_flags)
        if name == "scan":
            return self._emit_scan(equation.params, operands, flags, result_flags)
        if name == "cond" and flags[0]:
            return self._emit_exceptions(equation.params["branches"], operands, flags)
        if name == "cond" and equation.params.get("branches_platforms") is None:
            emit_branch = partial(self.emit, inputs=operands[1:], flags=flags[1:], wanted=result_flags)
            return lax.switch(operands[0], [partial(emit_branch, branch) for branch in equation.params["branches"]])
        if name == "optimization_barrier" or not any(flags):
            return bind(equation, *operands)
        return apply_to_batch(Operation(equation, operands, list(flags), self._count))

    def _emit_while(self, settings: dict, operands: list, flags: Flags, carry_flags: Flags) -> list:
        """Emit a while loop. If its test is batched, it runs for the slowest member and the others stand still."""
        counts = (settings["cond_nconsts"], settings["body_nconsts"])
        test_constants, constants, initial = _split(operands, *counts)
        test_flags, constant_flags, initial_flags = _split(flags, *counts)
        test = settings["cond_jaxpr"]
        body = settings["body_jaxpr"]

        def find_active(carry: list) -> Array:
            return self.emit(test, [*test_constants, *carry], test_flags + carry_flags)[0]

        def iterate(carry: list) -> list:
            return self.emit(body, [*constants, *carry], constant_flags + carry_flags, carry_flags)

        def iterate_active(carry: list) -> list:
            is_active = find_active(carry)
            masks = (is_active[:, None, None] if find_member_axis(aval) == 0 else is_active for aval in body.out_avals)
            return list(map(jnp.where, masks, iterate(carry), carry))

        initial = self._promote(initial, initial_flags, carry_flags)
        if self._analysis.of_program(test, test_flags + carry_flags)[0]:
            return lax.while_loop(lambda carry: find_active(carry).any(), iterate_active, initial)
        return lax.while_loop(find_active, iterate, initial)

    def _emit_scan(self, settings: dict, operands: list, flags: Flags, result_flags: Flags) -> list:
        """Emit a loop with a fixed number of iterations."""
        counts = (settings["num_consts"], settings["num_carry"])
        constants, initial, rows = _split(operands, *counts)
        constant_flags, initial_flags, row_flags = _split(flags, *counts)
        carry_flags, stacked_flags = _split(result_flags, len(initial))
        body = settings["jaxpr"]

        def find_axes(one_row: Any) -> tuple[int, int]:
            """Return the members' axis in a stack of rows as it is stored, and as the loop reads and writes it."""
            stored = find_member_axis(jax.ShapeDtypeStruct((settings["length"], *one_row.shape), one_row.dtype))
            return stored, 1 if find_member_axis(one_row) == 0 else -1

        def iterate(carry: list, row: list) -> tuple[list, list]:
            outputs = self.emit(
                body, [*constants, *carry, *row], constant_flags + carry_flags + row_flags, result_flags
            )
            return outputs[: len(carry)], outputs[len(carry) :]

        by_input = zip(rows, row_flags, body.in_avals[sum(counts) :], strict=True)
        rows = [jnp.moveaxis(values, *find_axes(row)) if flag else values for values, flag, row in by_input]
        initial = self._promote(initial, initial_flags, carry_flags)
        final, stacked = lax.scan(iterate, initial, rows, settings["length"], settings["reverse"], settings["unroll"])
        by_output = zip(stacked, stacked_flags, body.out_avals[len(final) :], strict=True)
        return final + [jnp.moveaxis(each, *find_axes(row)[::-1]) if flag else each for each, flag, row in by_output]

    def _emit_exceptions(self, branches: Sequence[ClosedJaxpr], operands: list, flags: Flags) -> list:
        """Emit a conditional on which the members may disagree.

        The whole batch takes the first branch, which is the one for a false condition. Only the members that need
        another branch then take it, one by one. So the rare and costly case should be the true one.
        """
        choices, *inputs = operands
        usual, *others = branches

        def treat_next_member(carry: tuple[Array, list]) -> tuple[Array, list]:
            is_pending, results = carry
            member = jnp.argmax(is_pending)
            own_inputs = [
                lax.dynamic_index_in_dim(values, member, find_member_axis(aval), keepdims=False) if flag else values
                for values, flag, aval in zip(inputs, flags[1:], usual.in_avals, strict=True)
            ]
            own_results = lax.switch(choices[member] - 1, list(map(jaxpr_as_fun, others)), *own_inputs)
            return is_pending.at[member].set(False), [
                lax.dynamic_update_index_in_dim(values, own, member, find_member_axis(own) % values.ndim)
                for values, own in zip(results, own_results, strict=True)
            ]

        results = self.emit(usual, inputs, flags[1:], (True,) * len(usual.out_avals))
        return lax.while_loop(lambda carry: carry[0].any(), treat_next_member, (choices > 0, results))[1]


def vectorise(function: Callable, one_member: tuple, is_batched: Sequence[bool], count: int) -> tuple[Callable, Any]:
    """Return a function of a whole batch, given the function of one member.

    Args:
        function: The function of one member.
        one_member: Its arguments, or their shapes and types.
        is_batched: For each leaf of the arguments, whether it differs between the members.
        count: The number of members.

    Returns:
        A function of the leaves of the arguments. The batched leaves, and all leaves of its result, have the members on
        the axis that `find_member_axis` gives. With it come the shapes and types of one member's results.
    """
    program, result_shapes = jax.make_jaxpr(function, return_shape=True)(*one_member)

    def run_batch(*leaves: Any) -> Any:
        outputs = _BatchEmitter(count).emit(program, leaves, tuple(is_batched), (True,) * len(program.out_avals))
        return jax.tree.unflatten(jax.tree.structure(result_shapes), outputs)

    return run_batch, result_shapes


def map_vectorised(function: Callable, rows: Any) -> Any:
    """Apply a function to every row of a pytree's leaves like `lax.map`, but with the rows as members of one batch."""
    leaves = jax.tree.leaves(rows)

    def describe_row(values: Array) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(values.shape[1:], values.dtype)

    row_shapes = jax.tree.map(describe_row, rows)
    run_batch, result_shapes = vectorise(function, (row_shapes,), [True] * len(leaves), len(leaves[0]))
    results = run_batch(*(jnp.moveaxis(values, 0, find_member_axis(describe_row(values))) for values in leaves))
    return jax.tree.map(lambda values, row: jnp.moveaxis(values, find_member_axis(row), 0), results, result_shapes)
