"""The pressure traverse: temperatures along every branch with the flow, and then pressures against the flow.

The profiles have derivatives with respect to the streams and the settings, but not the fluid or the equipment's data.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from network.equipment import (
    Chokes,
    Pipes,
    PumpModel,
    compute_effective_drop,
    compute_incompressible_drop,
    compute_two_phase_drop,
    interpolate_cv,
    interpolate_inlet_pressure,
)
from network.fluids import FluidModel, Rates, compute_heat_capacity_rate
from network.topology import Circuit, StepKind, Steps

_ROOT_TOLERANCE = 1e-5
"""The Newton step in bar at which the search for an inlet pressure ends. The error is then about its square."""
_MAX_ROOT_ITERATIONS = 80
"""A cap on that search, which leaves room for bisecting a wide bracket."""
_PURE_NEWTON_ITERATIONS = 8
"""After so many iterations Newton's method may be cycling, and every other step bisects the bracket."""
_MIN_ROOT_SLOPE = 1e-6
"""A floor on the slope at the root, which keeps the implicit derivative finite."""
_MIN_CV = 1e-4
"""A floor on a choke's Cv, which keeps the drop across a closed choke finite."""
_TOKEN_RESISTANCE = 1e-8
"""A resistance in bar per m3/day in every branch, so that even open valves side by side share a flow uniquely."""
_TOKEN_GAS_WEIGHT = 0.01
"""In that resistance, 1 m3 of gas at the surface counts as this much liquid."""


class BranchProfiles(NamedTuple):
    """The conditions along every branch: at the inlet, and after each stage."""

    pressure: Float[Array, "stages+1 branches"]
    """The pressure in bar."""
    temperature: Float[Array, "stages+1 branches"]
    """The temperature in Celsius."""
    gas: Float[Array, "stages+1 branches"]
    """The gas rate in surface m3/day, with the lift gas that has entered so far."""


def _evaluate_with_partials(function: Callable[..., Array], *arguments: Array) -> tuple[Array, tuple[Array, ...]]:
    """Return the value of an elementwise function, and its partial derivative with respect to each argument.

    One reverse-mode pass gives them all, and they then serve any number of tangents.
    """
    value, pullback = jax.vjp(function, *arguments)
    return value, pullback(jnp.ones_like(value))


def _compute_gradient(fluid: FluidModel, unit_pipe: Pipes, pressure: Array, temperature: Array, *rates: Array) -> Array:
    """Return the pressure gradient in bar/m in a pipe, for surface rates of oil, water and gas."""
    drop, _ = compute_two_phase_drop(unit_pipe, fluid.at(Rates(*rates), pressure, temperature), pressure)
    return drop


@jax.custom_jvp
def _pipe_gradient(constants: tuple[FluidModel, Pipes], stream: tuple[Array, ...]) -> Array:
    """Return `_compute_gradient`, with a derivative rule whose cost does not grow with the number of tangents."""
    return _compute_gradient(*constants, *stream)


@_pipe_gradient.defjvp
def _pipe_gradient_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Any]:
    """Differentiate a pipe's pressure gradient with respect to the stream, taking the fluid and the pipe as fixed."""
    constants, stream = primals
    _, stream_tangents = tangents
    value, partials = _evaluate_with_partials(partial(_compute_gradient, *constants), *stream)
    return value, sum(slope * tangent for slope, tangent in zip(partials, stream_tangents, strict=True))


class _RootSearch(NamedTuple):
    """The state of the safeguarded Newton iteration in `_find_increasing_root`."""

    x: Array
    low: Array
    """The highest x at which the function was below zero, or minus infinity."""
    high: Array
    """The lowest x at which the function was above zero, or infinity."""
    partials: tuple[Array, ...]
    """The function's derivatives at the last x: with respect to x, and then to each parameter."""
    largest_step: Array
    iteration: Any


def _find_increasing_root(function: Callable[..., Array], parameters: tuple[Array, ...], is_wanted: Array) -> Array:
    """Solve `function(x, *parameters) = 0` for a pressure x in each branch, by Newton's method with a bracket.

    The function must be elementwise and increasing in x. The search starts from the first parameter, which is also the
    result where `is_wanted` is false. The root has its implicit derivatives with respect to the parameters.
    """
    fixed = lax.stop_gradient(parameters)

    def iterate(search: _RootSearch) -> _RootSearch:
        x = search.x
        value, partials = _evaluate_with_partials(function, x, *fixed)
        slope = partials[0]
        low = jnp.where(value < 0, x, search.low)
        high = jnp.where(value > 0, x, search.high)
        newton = x - value / slope
        is_bracketed = jnp.isfinite(high - low)
        may_cycle = is_bracketed & (search.iteration > _PURE_NEWTON_ITERATIONS) & (search.iteration % 2 == 0)
        must_bisect = may_cycle & (jnp.abs(newton - x) > _ROOT_TOLERANCE)
        fallback = jnp.where(is_bracketed, (low + high) / 2, x - jnp.sign(value) * (jnp.abs(x) + 1))
        new = jnp.where((slope > 0) & (newton >= low) & (newton <= high) & ~must_bisect, newton, fallback)
        new = jnp.where(is_wanted, new, x)
        return _RootSearch(new, low, high, partials, jnp.abs(new - x).max(), search.iteration + 1)

    def is_unfinished(search: _RootSearch) -> Array:
        return (search.largest_step > _ROOT_TOLERANCE) & (search.iteration < _MAX_ROOT_ITERATIONS)

    infinity = jnp.full(is_wanted.shape, jnp.inf)
    start = _RootSearch(
        x=fixed[0], low=-infinity, high=infinity, partials=(infinity, *fixed), largest_step=infinity[0], iteration=0
    )
    found = lax.while_loop(is_unfinished, iterate, start)
    slope, *parameter_slopes = found.partials
    # This sum is zero in value, and carries the implicit derivative.
    change = sum(
        jnp.where(is_wanted, parameter_slope, 0.0) * (parameter - value)
        for parameter_slope, parameter, value in zip(parameter_slopes, parameters, fixed, strict=True)
    )
    return found.x - change / jnp.where(is_wanted, jnp.maximum(slope, _MIN_ROOT_SLOPE), 1.0)


# Each rule takes one stage upstream. It gets the outlet pressure (bar) and the last pipe gradient (bar/m), and returns
# the inlet pressure and the gradient to pass on.


def _cross_plain(
    circuit: Circuit, step: Steps, rates: Rates, temperature: Array, pressure: Array, last_gradient: Array
) -> tuple[Array, Array]:
    """Take a stage that has no pressure law: return the outlet pressure and the last pipe gradient unchanged."""
    return pressure, last_gradient


def _cross_pipe(
    circuit: Circuit, step: Steps, rates: Rates, temperature: Array, pressure: Array, last_gradient: Array
) -> tuple[Array, Array]:
    """Return the inlet pressure of a step of pipe by the midpoint rule, and the pressure gradient in the step.

    The gradient of the step downstream estimates the pressure at the midpoint. For this, a pipe ends in a step of no
    length.
    """
    midpoint_pressure = pressure + last_gradient * step.length / 2
    bar_per_metre = _pipe_gradient((circuit.fluid, step.unit_pipe), (midpoint_pressure, temperature, *rates))
    return pressure + bar_per_metre * step.length, bar_per_metre


def _cross_pump_or_choke(
    circuit: Circuit, step: Steps, rates: Rates, temperature: Array, pressure: Array, last_gradient: Array
) -> tuple[Array, Array]:
    """Return the inlet pressure of each pump or choke at its setting, and the last pipe gradient unchanged.

    Their laws depend on the fluid's properties at the inlet, so the inlet pressure is the root of an equation.
    """
    is_pump = step.kind == StepKind.PUMP
    setting = jnp.ones_like(pressure)
    fluid: FluidModel = lax.stop_gradient(circuit.fluid)
    equipment = lax.stop_gradient((circuit.pumps, circuit.chokes))
    pumps: PumpModel | None
    chokes: Chokes | None
    pumps, chokes = jax.tree.map(lambda values: jnp.take(values, step.item, -1, mode="clip"), equipment)
    if chokes is not None:
        opening = jnp.take(circuit.settings.opening, step.item, mode="clip")
        setting = jnp.maximum(interpolate_cv(chokes, opening), _MIN_CV)
    if pumps is not None:
        setting = jnp.where(is_pump, jnp.take(circuit.settings.frequency, step.item, mode="clip"), setting)

    def residual(inlet: Array, outlet: Array, setting: Array, temperature: Array, *rates: Array) -> Array:
        """Return the excess of the inlet pressure in bar. `setting` is a pump's frequency or a choke's Cv."""
        phases = fluid.at(Rates(*rates), inlet, temperature)
        excess = inlet - outlet
        if chokes is not None:
            effective_drop, _ = compute_effective_drop(phases, chokes.critical_ratio, inlet, excess)
            needed_drop = compute_incompressible_drop(phases, jnp.where(is_pump, 1.0, setting))
            excess = jnp.where(is_pump, excess, effective_drop - needed_drop)
        if pumps is not None:
            excess = excess + is_pump * pumps.pressure_rise(phases.mixed, setting)
        return excess

    is_wanted = is_pump | (step.kind == StepKind.CHOKE)
    return _find_increasing_root(residual, (pressure, setting, temperature, *rates), is_wanted), last_gradient


def _cross_table(
    circuit: Circuit, step: Steps, rates: Rates, temperature: Array, pressure: Array, last_gradient: Array
) -> tuple[Array, Array]:
    """Return the inlet pressure that each branch's VFP table gives, and the last pipe gradient unchanged."""
    assert circuit.tables is not None
    lift_gas = get_lift_gas_rates(circuit, step.lift_gas_item)
    # A table takes lift gas on its own axis, and not in its gas fraction.
    produced = rates._replace(gas=rates.gas - lift_gas)
    return interpolate_inlet_pressure(
        circuit.tables, step.item, produced, step.table_lift + lift_gas, pressure
    ), last_gradient


def get_lift_gas_rates(circuit: Circuit, items: Array) -> Array:
    """Look up lift-gas rates in surface m3/day by their indices, which have the branches along their last axis.

    The rate is zero for an index of -1, and in a branch that is shut.
    """
    return jnp.append(circuit.settings.lift_gas, 0.0)[items] * circuit.branches.live


def _traverse_temperatures(circuit: Circuit, rates: Rates, gas: Array, inlet_temperature: Array) -> Array:
    """Return the temperature profile of every branch: in each step, it approaches the ambient one exponentially."""
    steps = circuit.steps
    decay = jnp.exp(-steps.conductance / compute_heat_capacity_rate(circuit.fluid, rates._replace(gas=gas[1:])))

    def cool(before: Array, stage: tuple[Array, Array]) -> tuple[Array, Array]:
        stage_decay, ambient = stage
        after = ambient + stage_decay * (before - ambient)
        return after, after

    at_inlet = inlet_temperature[None]
    _, after_stages = lax.scan(cool, inlet_temperature, (decay, steps.ambient_temperature))
    return jnp.concatenate([at_inlet, after_stages])


def traverse_branches(
    circuit: Circuit, rates: Rates, temperature: Array, pressure: Array, surplus: Array
) -> BranchProfiles:
    """Compute the pressure, the temperature and the gas rate along every branch of a circuit.

    Args:
        circuit: The circuit. Of its `branches`, only `live` is read.
        rates: The surface rates at each branch's inlet, which must not all be zero.
        temperature: The temperature at each inlet in Celsius.
        pressure: The pressure at each outlet in bar.
        surplus: A further drop in bar, which is negative for a pump's rise. The branch's free step takes it, or the
            inlet if the branch has no free step.
    """
    steps = circuit.steps
    gas = rates.gas + jnp.cumsum(jnp.pad(get_lift_gas_rates(circuit, steps.lift_gas_item), ((1, 0), (0, 0))), axis=0)
    temperatures = _traverse_temperatures(circuit, rates, gas, temperature)
    # The order is that of `StepKind.rule`. A rule that no step needs is not compiled.
    rules = [
        _cross_plain,
        _cross_pipe,
        _cross_plain if circuit.pumps is None and circuit.chokes is None else _cross_pump_or_choke,
        _cross_plain if circuit.tables is None else _cross_table,
    ]

    def cross_stage(carry: tuple[Array, Array], stage: tuple[Array, Steps, Array, Array]) -> tuple[tuple, Array]:
        outlet, last_gradient = carry
        rule, step, stage_gas, mean_temperature = stage
        inlet, last_gradient = lax.switch(
            rule, rules, circuit, step, rates._replace(gas=stage_gas), mean_temperature, outlet, last_gradient
        )
        inlet = jnp.where(step.kind == StepKind.PLAIN, outlet, inlet) + step.drop + step.free * surplus
        return (inlet, last_gradient), inlet

    stages = (circuit.stages, steps, gas[1:], (temperatures[:-1] + temperatures[1:]) / 2)
    _, pressures = lax.scan(cross_stage, (pressure, jnp.zeros_like(pressure)), stages, reverse=True)
    token_drop = _TOKEN_RESISTANCE * (rates.oil + rates.water + _TOKEN_GAS_WEIGHT * rates.gas)
    inlet_drop = token_drop + surplus * ~steps.free.any(0)
    return BranchProfiles(jnp.concatenate([pressures.at[0].add(inlet_drop), pressure[None]]), temperatures, gas)
