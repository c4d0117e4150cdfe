"""Temperatures along every branch with the flow, then pressures against it.

The profiles have derivatives in the streams and the settings, but not in the fluid or the equipment's data.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from network.equipment import Pipes, choke, gradient, inlet_pressure, pressure_rise
from network.fluids import Fluid, Rates, heat_capacity
from network.topology import Circuit, Kind, Steps

_SETTLED = 1e-5
"""Bar. After a Newton step this small, the error is its square."""
_TOKEN_RESISTANCE = 1e-8
"""Bar for each m3/day, so that even open valves side by side share a flow in one way only."""


class Profile(NamedTuple):
    """Before the first stage, and after each."""

    pressure: Float[Array, "stages+1 branches"]
    temperature: Float[Array, "stages+1 branches"]
    gas: Float[Array, "stages+1 branches"]


def _with_slopes(function: Callable[..., Array], *values: Array) -> tuple[Array, tuple[Array, ...]]:
    """Of a function that takes each branch alone: all derivatives by one reverse sweep, for any number of tangents."""
    result, pull = jax.vjp(function, *values)
    return result, pull(jnp.ones_like(result))


def _gradient(fluid: Fluid, course: Pipes, pressure: Array, temperature: Array, *rates: Array) -> Array:
    return gradient(course, fluid.at(Rates(*rates), pressure, temperature), pressure)[0]


@jax.custom_jvp
def _pipe_gradient(fixed: tuple[Fluid, Pipes], stream: tuple[Array, ...]) -> Array:
    return _gradient(*fixed, *stream)


@_pipe_gradient.defjvp
def _pipe_gradient_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Any]:
    value, slopes = _with_slopes(partial(_gradient, *primals[0]), *primals[1])
    return value, sum(slope * tangent for slope, tangent in zip(slopes, tangents[1], strict=True))


def _pipe(circuit: Circuit, step: Steps, rates: Rates, temperature: Array, pressure: Array, slope: Array) -> tuple:
    """The midpoint rule, with the last step's slope to find the middle. A pipe ends in a step of no length."""
    slope = _pipe_gradient((circuit.fluid, step.course), (pressure + slope * step.length / 2, temperature, *rates))
    return pressure + slope * step.length, slope


def _rising_root(function: Callable[..., Array], given: tuple[Array, ...], wanted: Array) -> Array:
    """A pressure, by Newton's method from the first of `given` within what bracket it has found."""
    fixed = lax.stop_gradient(given)

    def improve(carry: tuple) -> tuple:
        x, low, high, _, _, count = carry
        value, slopes = _with_slopes(function, x, *fixed)
        low, high, new = jnp.where(value < 0, x, low), jnp.where(value > 0, x, high), x - value / slopes[0]
        bracketed = jnp.isfinite(high - low)
        cycling = bracketed & (count > 8) & (count % 2 == 0) & (jnp.abs(new - x) > _SETTLED)
        fallback = jnp.where(bracketed, (low + high) / 2, x - jnp.sign(value) * (jnp.abs(x) + 1))
        new = jnp.where((slopes[0] > 0) & (new >= low) & (new <= high) & ~cycling, new, fallback)
        new = jnp.where(wanted, new, x)
        return new, low, high, slopes, jnp.abs(new - x).max(), count + 1

    far = jnp.full(wanted.shape, jnp.inf)
    first = (fixed[0], -far, far, (far, *fixed), far[0], 0)
    root, _, _, (own, *slopes), *_ = lax.while_loop(lambda c: (c[4] > _SETTLED) & (c[5] < 80), improve, first)
    # This is zero, and has the implicit derivative.
    change = sum(jnp.where(wanted, slope, 0.0) * (x - at) for slope, x, at in zip(slopes, given, fixed, strict=True))
    return root - change / jnp.where(wanted, jnp.maximum(own, 1e-6), 1.0)


def _machine(circuit: Circuit, step: Steps, rates: Rates, temperature: Array, pressure: Array, slope: Array) -> tuple:
    """Pumps and chokes, whose laws hold at their inlets."""
    pumping, setting = step.kind == Kind.PUMP, jnp.ones_like(pressure)
    fluid, pumps, chokes = lax.stop_gradient((circuit.fluid, circuit.pumps, circuit.chokes))
    pumps, chokes = jax.tree.map(lambda values: jnp.take(values, step.item, -1, mode="clip"), (pumps, chokes))
    if chokes is not None:
        setting = jnp.maximum(choke.cv_at(chokes, jnp.take(circuit.settings.opening, step.item, mode="clip")), 1e-4)
    if pumps is not None:
        setting = jnp.where(pumping, jnp.take(circuit.settings.frequency, step.item, mode="clip"), setting)

    def excess(inlet: Array, outlet: Array, setting: Array, temperature: Array, *rates: Array) -> Array:
        phases, result = fluid.at(Rates(*rates), inlet, temperature), inlet - outlet
        if chokes is not None:
            useful, _ = choke.useful_drop(phases, chokes.critical_ratio, inlet, result)
            result = jnp.where(pumping, result, useful - choke.liquid_drop(phases, jnp.where(pumping, 1.0, setting)))
        return result if pumps is None else result + pumping * pressure_rise(pumps, phases.mixed, setting)

    return _rising_root(excess, (pressure, setting, temperature, *rates), pumping | (step.kind == Kind.CHOKE)), slope


def _table(circuit: Circuit, step: Steps, rates: Rates, temperature: Array, pressure: Array, slope: Array) -> tuple:
    assert circuit.tables is not None
    lift = lift_gas(circuit, step.lift)
    produced = rates._replace(gas=rates.gas - lift)
    return inlet_pressure(circuit.tables, step.item, produced, step.table_lift + lift, pressure), slope


def _plain(circuit: Circuit, step: Steps, rates: Rates, temperature: Array, pressure: Array, slope: Array) -> tuple:
    return pressure, slope


def lift_gas(circuit: Circuit, which: Array) -> Array:
    """By branch, along the last axis. None goes into one that is shut."""
    return jnp.append(circuit.settings.lift_gas, 0.0)[which] * circuit.branches.live


def march(circuit: Circuit, rates: Rates, temperature: Array, pressure: Array, spare: Array) -> Profile:
    """From the rates and the temperature at the inlets and the pressure at the outlets.

    Free steps drop `spare`; in a branch that has none, the inlet does.
    """
    steps = circuit.steps
    gas = rates.gas + jnp.cumsum(jnp.pad(lift_gas(circuit, steps.lift), ((1, 0), (0, 0))), axis=0)
    kept = jnp.exp(-steps.conductance / heat_capacity(circuit.fluid, rates._replace(gas=gas[1:])))

    def cool(before: Array, stage: tuple[Array, Array]) -> tuple[Array, Array]:
        return (stage[1] + stage[0] * (before - stage[1]),) * 2

    warmth = jnp.concatenate([temperature[None], lax.scan(cool, temperature, (kept, steps.ambient))[1]])
    present = ((_machine, circuit.pumps or circuit.chokes), (_table, circuit.tables))
    rules = [_plain, _pipe, *(_plain if equipment is None else rule for rule, equipment in present)]

    def climb(carry: tuple[Array, Array], stage: tuple) -> tuple[tuple[Array, Array], Array]:
        kind, step, gas, temperature = stage
        reached, slope = lax.switch(kind, rules, circuit, step, rates._replace(gas=gas), temperature, *carry)
        reached = jnp.where(step.kind == Kind.PLAIN, carry[0], reached) + step.drop + step.free * spare
        return (reached, slope), reached

    stages = (circuit.stages, steps, gas[1:], (warmth[:-1] + warmth[1:]) / 2)
    pressures = lax.scan(climb, (pressure, jnp.zeros_like(pressure)), stages, reverse=True)[1]
    extra = _TOKEN_RESISTANCE * (rates.oil + rates.water + 0.01 * rates.gas) + spare * ~steps.free.any(0)
    return Profile(jnp.concatenate([pressures.at[0].add(extra), pressure[None]]), warmth, gas)
