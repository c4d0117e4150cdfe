"""Temperatures along every branch with the flow, then pressures against it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from network import _choke as choke
from network._circuit import Circuit, Kind, Steps
from network._fluid import Rates, heat_capacity
from network._holdup import gradient
from network._lift_table import inlet_pressure
from network._pump import pressure_rise

_TOKEN_RESISTANCE = 1e-8
"""Bar for each m3/day, so that even open valves side by side share a flow in one way only."""


class Profile(NamedTuple):
    """Before the first stage, and after each."""

    pressure: Float[Array, "stages+1 branches"]
    temperature: Float[Array, "stages+1 branches"]
    gas: Float[Array, "stages+1 branches"]


def _rising_root(function: Callable[[Array, Any], Array], given: Any, start: Array, wanted: Array) -> Array:
    """A pressure, by Newton's method within what bracket it has found, with the implicit derivative."""
    fixed = lax.stop_gradient(given)

    def improve(carry: tuple) -> tuple:
        x, low, high, _, _, count = carry
        value, slope = jax.jvp(lambda x: function(x, fixed), (x,), (jnp.ones_like(x),))
        low, high, new = jnp.where(value < 0, x, low), jnp.where(value > 0, x, high), x - value / slope
        bracketed = jnp.isfinite(high - low)
        sound = (
            (slope > 0)
            & (new >= low)
            & (new <= high)
            & ~(bracketed & (count > 8) & (count % 2 == 0) & (jnp.abs(new - x) > 1e-6))
        )
        new = jnp.where(sound, new, jnp.where(bracketed, (low + high) / 2, x - jnp.sign(value) * (jnp.abs(x) + 1)))
        new = jnp.where(wanted, new, x)
        return new, low, high, slope, jnp.abs(new - x).max(), count + 1

    start, far = lax.stop_gradient(start), jnp.full(start.shape, jnp.inf)
    root, _, _, slope, *_ = lax.while_loop(
        lambda carry: (carry[4] > 1e-6) & (carry[5] < 80), improve, (start, -far, far, start, far[0], 0)
    )
    return root - function(root, given) / jnp.where(wanted & (slope > 1e-6), slope, jnp.inf)


def _pipe(circuit: Circuit, step: Steps, rates: Rates, temperature: Array, pressure: Array, slope: Array) -> tuple:
    """The midpoint rule, with the last step's slope to find the middle. A pipe ends in a step of no length."""
    middle = pressure + slope * step.length / 2
    slope = gradient(step.course, circuit.fluid.at(rates, middle, temperature), middle)[0]
    return pressure + slope * step.length, slope


def _pump(circuit: Circuit, step: Steps, rates: Rates, temperature: Array, pressure: Array, slope: Array) -> tuple:
    def excess(intake: Array, given: tuple) -> Array:
        fluid, pumps, frequency, rates, temperature, discharge = given
        return intake + pressure_rise(pumps, fluid.at(rates, intake, temperature).mixed, frequency) - discharge

    own = jax.tree.map(lambda values: values[..., step.item], (circuit.pumps, circuit.settings.frequency))
    return _rising_root(
        excess, (circuit.fluid, *own, rates, temperature, pressure), pressure, step.kind == Kind.PUMP
    ), slope


def _choke(circuit: Circuit, step: Steps, rates: Rates, temperature: Array, pressure: Array, slope: Array) -> tuple:
    def excess(inlet: Array, given: tuple) -> Array:
        fluid, cv, ratio, rates, temperature, outlet = given
        phases = fluid.at(rates, inlet, temperature)
        return choke.useful_drop(phases, ratio, inlet, inlet - outlet)[0] - choke.liquid_drop(phases, cv)

    assert circuit.chokes is not None
    cv = jnp.maximum(choke.cv_at(circuit.chokes, circuit.settings.opening), 1e-4)[step.item]
    given = (circuit.fluid, cv, circuit.chokes.critical_ratio[step.item], rates, temperature, pressure)
    return _rising_root(excess, given, pressure, step.kind == Kind.CHOKE), slope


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
    present = ((_pump, circuit.pumps), (_choke, circuit.chokes), (_table, circuit.tables))
    kinds = [_plain, _pipe, *(_plain if equipment is None else rule for rule, equipment in present)]

    def climb(carry: tuple[Array, Array], stage: tuple) -> tuple[tuple[Array, Array], Array]:
        kind, step, gas, temperature = stage
        # Off their own steps the rules see whichever item comes first.
        reached, slope = lax.switch(kind, kinds, circuit, step, rates._replace(gas=gas), temperature, *carry)
        reached = jnp.where(step.kind == Kind.PLAIN, carry[0], reached) + step.drop + step.free * spare
        return (reached, slope), reached

    stages = (circuit.stages, steps, gas[1:], (warmth[:-1] + warmth[1:]) / 2)
    pressures = lax.scan(climb, (pressure, jnp.zeros_like(pressure)), stages, reverse=True)[1]
    extra = _TOKEN_RESISTANCE * (rates.oil + rates.water + 0.01 * rates.gas) + spare * ~steps.free.any(0)
    return Profile(jnp.concatenate([pressures.at[0].add(extra), pressure[None]]), warmth, gas)
