"""A count of the times that a GPU would wait for the host, taken on a CPU.

XLA's GPU runtime copies a value to the host for every test of a `while` loop and for every conditional. It does not for
a loop whose number of iterations is known at compile time, which JAX calls a scan.
"""

from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from unittest import mock

import jax
import numpy as np
from jax import lax
from jax.extend.core import Literal

import reservoir
from reservoir.simulation import call_batcher
from reservoir.solver import choose_cpu_options
from reservoir.vectorisation.array_rules import bind


def run_counting(program, inputs, count):
    """Evaluate a jaxpr, and return its outputs with `count` raised by the loop tests and conditionals on the way."""
    values = dict(zip([*program.jaxpr.constvars, *program.jaxpr.invars], [*program.consts, *inputs], strict=True))

    def read(variables):
        return [each.val if isinstance(each, Literal) else values[each] for each in variables]

    for equation in program.jaxpr.eqns:
        rule = _RULES.get(equation.primitive.name)
        operands = read(equation.invars)
        results, count = rule(equation.params, operands, count) if rule else (bind(equation, *operands), count)
        values.update(zip(equation.outvars, results, strict=True))
    return read(program.jaxpr.outvars), count


def _count_while(settings, operands, count):
    first, second = settings["cond_nconsts"], settings["cond_nconsts"] + settings["body_nconsts"]
    return lax.while_loop(
        lambda carry: run_counting(settings["cond_jaxpr"], [*operands[:first], *carry[0]], 0)[0][0],
        lambda carry: run_counting(settings["body_jaxpr"], [*operands[first:second], *carry[0]], carry[1] + 1),
        (operands[second:], count + 1),
    )


def _count_scan(settings, operands, count):
    first, size = settings["num_consts"], settings["num_carry"]

    def iterate(carry, row):
        outputs, count = run_counting(settings["jaxpr"], [*operands[:first], *carry[0], *row], carry[1])
        return (outputs[:size], count), outputs[size:]

    initial, rows = operands[first : first + size], operands[first + size :]
    (final, count), stacked = lax.scan(iterate, (initial, count), rows, settings["length"], settings["reverse"])
    return final + stacked, count


def _count_cond(settings, operands, count):
    branches = [lambda each=each: run_counting(each, operands[1:], count + 1) for each in settings["branches"]]
    return lax.switch(operands[0], branches)


_RULES = {
    "while": _count_while,
    "scan": _count_scan,
    "cond": _count_cond,
    "jit": lambda settings, operands, count: run_counting(settings["jaxpr"], operands, count),
}
_compile_plain = call_batcher.compile_batch


@cache
def _compile_counting(signature, is_batched, width, platform):
    program, result_shapes = _compile_plain(signature, is_batched, width, platform)

    def run(*arguments):
        traced, shapes = jax.make_jaxpr(program.__wrapped__, return_shape=True)(*arguments)
        outputs, count = run_counting(traced, arguments, np.int64(0))
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs), count

    options = choose_cpu_options(0, one_thread=True) if platform == "cpu" else None
    return jax.jit(run, compiler_options=options), result_shapes


@dataclass
class Traffic:
    """All that passes between the host and the device, for all members together."""

    transfers: reservoir.TransferCount
    waits: int = 0
    """The loop tests and conditionals, and one more for each call of a program."""

    @property
    def synchronisations(self):
        return self.waits + self.transfers.fetches

    @property
    def megabytes(self):
        return (self.transfers.sent_bytes + self.transfers.fetched_bytes) / 1e6


@contextmanager
def count_traffic():
    """Count the traffic of the batches in a `with` block, in which any transfer that is not declared is an error."""

    def compile_batch(*key):
        program, result_shapes = _compile_counting(*key)

        def run(*arguments):
            results, count = program(*arguments)
            with jax.transfer_guard("allow"):
                traffic.waits += int(count) + 1
            return results

        return run, result_shapes

    with reservoir.count_transfers() as transfers, mock.patch.object(call_batcher, "compile_batch", compile_batch):
        traffic = Traffic(transfers)
        with forbid_undeclared_transfers():
            yield traffic


@contextmanager
def forbid_undeclared_transfers():
    """Set JAX's transfer guard for all threads, which `jax.transfer_guard` itself does not."""
    jax.config.update("jax_transfer_guard", "disallow_explicit")
    try:
        yield
    finally:
        jax.config.update("jax_transfer_guard", "allow")
