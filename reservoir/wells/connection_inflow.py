"""The flow between cells and wells through their connections. Rates are in surface m3/day, positive into the well."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from reservoir.arrays import add_up, gather
from reservoir.model import DiscreteModel, WellControls
from reservoir.properties import GAS, GAS_WEIGHT, OIL, WATER, ComponentFractions, ComponentRates, ReservoirState
from reservoir.wells.wellbore import TINY, ConnectionPhases, Wellbores, compute_component_mobilities

_TRICKLE_DRAWDOWN = 1e-9
"""A drawdown, in bar, too small to matter, which defines the composition of a well that has no inflow."""
_MAX_SHRINKAGE = 0.5
"""The most of its volume that a stream may lose by dissolving the gas of a cell that it enters."""

WellboreMixture = tuple[Array, ...]
"""The composition of what leaves each well through its connections, with one entry fewer than there are phases.

The first entry is oil. With a gas phase, the second is gas, or for a gas injector water. A producer's entries are
shares of its total rate. An injector's are total rates per reservoir m3, and its own fluid fills the remaining volume.
"""


class WellInflow(NamedTuple):
    """The rates through every connection, with each well's productivity and the composition of its stream."""

    by_connection: tuple[Float[Array, " connections"], ...]
    """The rate of each component that has an equation."""
    rates: ComponentRates
    """The net rates into each well, which are negative for an injector."""
    productivity: ComponentRates
    """The rates per bar of drawdown, in each well's own direction."""
    fractions: ComponentFractions
    """The composition of what flows into a producer, or would flow in, and of what an injector injects."""
    mixture: WellboreMixture
    lifted_fractions: ComponentFractions
    """The composition at which a lift curve is read. With a gas phase, it is that at the last step's drawdowns.

    A composition that followed the BHP could lighten the column as fast as the BHP falls, and leave no solution.
    """


class ConnectionConductances(NamedTuple):
    """The rates that each connection gives per bar of drawdown: its well index times a mobility."""

    by_component: tuple[Float[Array, " connections"], ...]
    """Each component that has an equation, in surface m3/day/bar."""
    total: Float[Array, " connections"]
    """All phases together, in reservoir m3/day/bar."""


def compute_connection_phases(model: DiscreteModel, state: ReservoirState) -> ConnectionPhases:
    """Compute the properties of the phases in the cell of every well connection, given the state of all cells."""
    return model.connections.fluid.compute_phases(gather(state, model.connections.cell))


def compute_conductances(phases: ConnectionPhases, well_index: Array) -> ConnectionConductances:
    """Compute the rates of each component and of reservoir volume that each connection gives per bar of drawdown."""
    total_mobility = add_up(phase.mobility / phase.inverse_volume_factor for phase in phases)
    by_component = tuple(well_index * mobility for mobility in compute_component_mobilities(phases))
    return ConnectionConductances(by_component, well_index * total_mobility)


def compute_forward_conductances(
    model: DiscreteModel, phases: ConnectionPhases, well_index: Array, controls: WellControls
) -> tuple[Array, ...]:
    """Return each connection's conductance for each component in its well's own direction, in m3/day/bar.

    An injector's fluid enters with the total mobility of the cell.
    """
    conductances = compute_conductances(phases, well_index)
    is_injector, injects_gas = model.connections.spread((controls.is_injector, controls.injects_gas))
    is_injected = {WATER: ~injects_gas, OIL: False, GAS: injects_gas}
    return tuple(
        jnp.where(is_injector, is_injected[index] * conductances.total * phase.inverse_volume_factor, produced)
        for index, (phase, produced) in enumerate(zip(phases, conductances.by_component, strict=True))
    )


def stack_by_mode(rates: ComponentRates, controls: WellControls) -> Float[Array, "wells 3"]:
    """Stack the rates that the oil, water and liquid limits of each well act on, or the productivities for those.

    An injector's net rates of other fluids are zero at a solution. Counting them keeps its rate monotone in the BHP on
    the way there.
    """
    injected = rates.total / jnp.where(controls.injects_gas, GAS_WEIGHT, 1.0)
    by_role = (jnp.where(controls.is_injector, injected, produced) for produced in (rates.water, rates.liquid))
    return jnp.stack([rates.oil, *by_role], axis=1)


def _compute_drawdown(
    model: DiscreteModel, phases: ConnectionPhases, bhp: Array, wellbores: Wellbores, controls: WellControls
) -> Array:
    """Compute each connection's drawdown in bar. It is zero where a well that allows no crossflow would flow backwards.

    The connection that would flow first stays open both ways, so that the well's rate keeps depending on its BHP.
    """
    connections = model.connections
    drawdown = phases[OIL].pressure - connections.spread(bhp) - wellbores.head
    if controls.crossflow is None:
        return drawdown
    can_flow = compute_conductances(phases, wellbores.well_index).total > 0
    forward = lax.stop_gradient(jnp.where(can_flow, connections.spread(controls.flow_sign) * drawdown, -jnp.inf))
    largest = jax.ops.segment_max(forward, connections.well, connections.well_count)
    is_first = forward >= connections.spread(largest) - _TRICKLE_DRAWDOWN
    return jnp.where(connections.spread(controls.crossflow) | (forward > 0) | is_first, drawdown, 0.0)


def _compute_outflow_per_volume(
    model: DiscreteModel, phases: ConnectionPhases, mixture: WellboreMixture, controls: WellControls
) -> tuple[Array, ...]:
    """Return the surface m3 of each component in one reservoir m3 that leaves a well through each connection.

    A producer's mixture is measured at the pressure where it leaves, so that all its net rates vanish together.
    """
    is_injector, injects_gas, (oil, *others) = model.connections.spread(
        (controls.is_injector, controls.injects_gas, mixture)
    )
    water_factor, oil_factor, *gas_factors = (1 / phase.inverse_volume_factor for phase in phases)
    if not others:
        oil = oil / jnp.where(is_injector, 1.0, oil * oil_factor + (1 - oil) * water_factor)
        return (1 - oil * oil_factor) / water_factor, oil
    (other,) = others
    (gas_factor,) = gas_factors
    water = jnp.where(is_injector, jnp.where(injects_gas, other, 0.0), 1 - oil - other)
    gas = jnp.where(injects_gas, 0.0, other / GAS_WEIGHT)
    liquid_volume = water * water_factor + oil * oil_factor
    volume = liquid_volume + (gas - phases[OIL].solution_gas * oil) * gas_factor
    scale = 1 / jnp.where(is_injector, 1.0, jnp.maximum(volume, (1 - _MAX_SHRINKAGE) * liquid_volume))
    unfilled = jnp.where(is_injector, 1 - volume, 0.0)
    return (
        scale * water + jnp.where(injects_gas, 0.0, unfilled / water_factor),
        scale * oil,
        scale * gas + jnp.where(injects_gas, unfilled / gas_factor, 0.0),
    )


def compute_connection_rates(
    model: DiscreteModel,
    phases: ConnectionPhases,
    bhp: Array,
    mixture: WellboreMixture,
    wellbores: Wellbores,
    controls: WellControls,
) -> tuple[Array, ...]:
    """Compute the rate of each component through every connection, given each well's BHP and mixture."""
    conductances = compute_conductances(phases, wellbores.well_index)
    drawdown = _compute_drawdown(model, phases, bhp, wellbores, controls)
    inflow_drawdown = jnp.where(drawdown > 0, drawdown, 0.0)
    # The reservoir volume that leaves the well through each connection.
    outflow = conductances.total * (inflow_drawdown - drawdown)
    pairs = zip(conductances.by_component, _compute_outflow_per_volume(model, phases, mixture, controls), strict=True)
    return tuple(conductance * inflow_drawdown - content * outflow for conductance, content in pairs)


def _find_mixture(entering: ComponentRates, injected_volume: Array, controls: WellControls) -> WellboreMixture:
    """Return the mixture in each wellbore, given the components with an equation that enter through its connections.

    A producer holds what flows in. All other fluids that enter an injector leave again within `injected_volume`.
    """
    per_total = 1 / (jnp.where(controls.is_injector, injected_volume, entering.total) + TINY)
    if entering.gas is None:
        return (entering.oil * per_total,)
    other = jnp.where(controls.injects_gas, entering.water, GAS_WEIGHT * entering.gas)
    return entering.oil * per_total, other * per_total


def _find_fractions(produced: ComponentRates, controls: WellControls) -> ComponentFractions:
    """Return the composition of each producer's stream, and for an injector that of the injector's own fluid."""
    injected = (jnp.where(controls.injects_gas, 0.0, 1.0), jnp.where(controls.injects_gas, 1.0, 0.0))
    pairs = zip(injected, ComponentFractions.from_rates(produced, produced.total + TINY).columns, strict=False)
    return ComponentFractions(*(jnp.where(controls.is_injector, *pair) for pair in pairs))


def compute_inflow(
    model: DiscreteModel, phases: ConnectionPhases, bhp: Array, wellbores: Wellbores, controls: WellControls
) -> WellInflow:
    """Compute the rates through all connections, with crossflow: what leaves a well is the mixture in its wellbore.

    Args:
        model: The discrete model.
        phases: The properties of the phases in each connection's cell.
        bhp: Each well's bottom-hole pressure, in bar.
        wellbores: The open well indices and the heads of this time step.
        controls: The wells' controls in this time step.
    """
    conductances = compute_conductances(phases, wellbores.well_index)
    drawdown = _compute_drawdown(model, phases, bhp, wellbores, controls)
    inflow_drawdown = jnp.where(drawdown > 0, drawdown, 0.0)
    forward_conductances = compute_forward_conductances(model, phases, wellbores.well_index, controls)
    if controls.groups is None:
        # The productivity only scales a well's own equation, unless a group derives its wells' capacities from it.
        forward_conductances = lax.stop_gradient(forward_conductances)
    volume_in, volume_out, *sums = model.connections.sum_by_well(
        conductances.total * inflow_drawdown,
        conductances.total * (inflow_drawdown - drawdown),
        *(conductance * inflow_drawdown for conductance in conductances.by_component),
        *forward_conductances,
    )
    forward = tuple(sums[len(phases) :])
    entering = tuple(rate + _TRICKLE_DRAWDOWN * slope for rate, slope in zip(sums, forward, strict=False))
    productivity = model.fluid.complete_stream(forward)
    # The kink lies away from any solution.
    injected_volume = jnp.maximum(volume_out, volume_in / 2) + _TRICKLE_DRAWDOWN * productivity.total
    mixture = _find_mixture(ComponentRates(*entering), injected_volume, controls)
    by_connection = compute_connection_rates(model, phases, bhp, mixture, wellbores, controls)
    rates = model.fluid.complete_stream(model.connections.sum_by_well(*by_connection))
    fractions = lifted_fractions = _find_fractions(model.fluid.complete_stream(entering), controls)
    if wellbores.last_drawdown is not None:
        last_rates = (conductance * wellbores.last_drawdown for conductance in conductances.by_component)
        lifted_fractions = _find_fractions(ComponentRates(*model.connections.sum_by_well(*last_rates)), controls)
    return WellInflow(by_connection, rates, productivity, fractions, mixture, lifted_fractions)
