"""The flow between cells and wells through their connections. Rates are in surface m3/day, positive into the well."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from reservoir.arrays import gather
from reservoir.constants import GRAVITY
from reservoir.model import ControlMode, DiscreteModel, WellControls
from reservoir.properties import OIL, WATER, ComponentFractions, PhaseProperties, ReservoirState

TINY = 1e-30
"""A number that is added to denominators which may be zero. It is too small to change any other result."""
_TRICKLE_DRAWDOWN = 1e-9
"""A drawdown, in bar, too small to matter, which defines the composition of a well that has no inflow."""
_WHOLE_WELL_WEIGHT = 1e-9
"""The small weight of the whole well in the mixture at a connection, which decides below the last open connection."""

ConnectionPhases = tuple[PhaseProperties, ...]
"""The properties of water and of oil in the cell of every well connection."""


class Wellbores(NamedTuple):
    """What a time step takes as given at every well connection."""

    well_index: Float[Array, " connections"]
    """The well index times its multiplier, or zero for a connection that is closed."""
    head: Float[Array, " connections"]
    """The wellbore pressure at the connection less the BHP, in bar."""


class WellInflow(NamedTuple):
    """The rates through every connection, with each well's productivity and the composition of its stream."""

    by_connection: tuple[Float[Array, " connections"], ...]
    """The rates of water and of oil."""
    water: Float[Array, " wells"]
    oil: Float[Array, " wells"]
    productivity: Float[Array, "wells 4"]
    """The rate per bar of drawdown, in the columns `ControlMode.OIL`, `WATER` and `LIQUID`."""
    fractions: ComponentFractions
    """The composition of what flows into the well, or would flow in. An injector has a water cut of one."""
    mixture: Float[Array, " wells"]
    """The oil in what leaves a well: its share of the surface liquid, or for an injector per reservoir m3."""

    @property
    def liquid(self) -> Float[Array, " wells"]:
        """The net rate of oil and water into each well, which is negative for an injector."""
        return self.water + self.oil


class ConnectionConductances(NamedTuple):
    """The rates that each connection gives per bar of drawdown: its well index times a mobility."""

    water: Float[Array, " connections"]
    """Water, in surface m3/day/bar."""
    oil: Float[Array, " connections"]
    """Oil, in surface m3/day/bar."""
    total: Float[Array, " connections"]
    """Both phases together, in reservoir m3/day/bar."""


def compute_connection_phases(model: DiscreteModel, state: ReservoirState) -> ConnectionPhases:
    """Compute the properties of the phases in the cell of every well connection, given the state of all cells."""
    return model.connections.fluid.compute_phases(gather(state, model.connections.cell))


def prepare_wellbores(
    model: DiscreteModel, phases: ConnectionPhases, controls: WellControls
) -> tuple[Wellbores, Float[Array, " wells"]]:
    """Compute the open well indices and the hydrostatic heads, given the connections' cells at a time step's start.

    The column above a connection holds the mixture that all connections from there down give at equal drawdown. An
    injector's column holds water.

    Returns:
        The wellbores, and the density of the mixture above each well's first connection, in kg/m3.
    """
    connections = model.connections
    water, oil = phases
    opening = controls.is_connected if controls.multiplier is None else controls.is_connected * controls.multiplier
    well_index = connections.well_index * connections.take_slots(opening)
    is_injector = connections.spread(controls.is_injector)

    def sum_from_below(values: Array) -> Array:
        sums = lax.cumsum(connections.fill_slots(values), axis=1, reverse=True)
        return connections.take_slots(sums + _WHOLE_WELL_WEIGHT * sums[:, :1])

    water_share = jnp.where(is_injector, 1.0, sum_from_below(well_index * water.mobility))
    oil_share = jnp.where(is_injector, 0.0, sum_from_below(well_index * oil.mobility)) + TINY
    mass = water_share * connections.fluid.surface_density(WATER) + oil_share * connections.fluid.surface_density(OIL)
    density = mass / (water_share / water.inverse_volume_factor + oil_share / oil.inverse_volume_factor)
    # Padding repeats the last connection, and must not count twice.
    is_first_in_slot = jnp.diff(connections.slot, prepend=-1) > 0
    density = connections.fill_slots(density * is_first_in_slot)
    head = GRAVITY * lax.cumsum(density * connections.depth_increments, axis=1)
    if controls.pressure_offset is not None:
        head += controls.pressure_offset[:, None]
    return Wellbores(well_index, connections.take_slots(head)), density[:, 0]


def compute_conductances(phases: ConnectionPhases, well_index: Array) -> ConnectionConductances:
    """Compute the rates of water, of oil and of reservoir volume that each connection gives per bar of drawdown."""
    water, oil = phases
    total_mobility = water.mobility / water.inverse_volume_factor + oil.mobility / oil.inverse_volume_factor
    return ConnectionConductances(well_index * water.mobility, well_index * oil.mobility, well_index * total_mobility)


def compute_forward_conductances(
    model: DiscreteModel, phases: ConnectionPhases, well_index: Array, controls: WellControls
) -> tuple[Array, Array]:
    """Return each connection's conductances for oil and for water in its well's own direction, in m3/day/bar.

    An injector's water enters with the total mobility of the cell.
    """
    conductances = compute_conductances(phases, well_index)
    is_injector = model.connections.spread(controls.is_injector)
    for_water = jnp.where(is_injector, conductances.total * phases[WATER].inverse_volume_factor, conductances.water)
    return jnp.where(is_injector, 0.0, conductances.oil), for_water


def stack_by_mode(oil: Array, water: Array) -> Float[Array, "wells 4"]:
    """Stack the wells' oil, water and liquid in the columns of their control modes, after ones for the BHP mode."""
    return jnp.stack([jnp.ones_like(oil), oil, water, oil + water], axis=1)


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


def compute_connection_rates(
    model: DiscreteModel,
    phases: ConnectionPhases,
    bhp: Array,
    mixture: Array,
    wellbores: Wellbores,
    controls: WellControls,
) -> tuple[Array, ...]:
    """Compute the rates of water and of oil through every connection, given each well's BHP and `mixture`."""
    water, oil = phases
    conductances = compute_conductances(phases, wellbores.well_index)
    drawdown = _compute_drawdown(model, phases, bhp, wellbores, controls)
    inflow_drawdown = jnp.where(drawdown > 0, drawdown, 0.0)
    # The reservoir volume that leaves the well through each connection.
    outflow = conductances.total * (inflow_drawdown - drawdown)
    is_injector, oil_share = model.connections.spread((controls.is_injector, mixture))
    # A producer's mixture is measured at the pressure where it leaves, so its net oil and water vanish together.
    volume_factor = oil_share / oil.inverse_volume_factor + (1 - oil_share) / water.inverse_volume_factor
    oil_out = oil_share / jnp.where(is_injector, 1.0, volume_factor) * outflow
    water_out = water.inverse_volume_factor * (outflow - oil_out / oil.inverse_volume_factor)
    return conductances.water * inflow_drawdown - water_out, conductances.oil * inflow_drawdown - oil_out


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
    volume_in, volume_out, oil_in, water_in, *by_phase = model.connections.sum_by_well(
        conductances.total * inflow_drawdown,
        conductances.total * (inflow_drawdown - drawdown),
        conductances.oil * inflow_drawdown,
        conductances.water * inflow_drawdown,
        *forward_conductances,
    )
    productivity = stack_by_mode(*by_phase)
    trickle = _TRICKLE_DRAWDOWN * productivity
    oil_in = oil_in + trickle[:, ControlMode.OIL]
    water_in = water_in + trickle[:, ControlMode.WATER]
    # A producer holds what flows in, or what would. All the oil that enters an injector leaves again with its water.
    # The kink lies away from any solution.
    injected_volume = jnp.maximum(volume_out, volume_in / 2) + trickle[:, ControlMode.LIQUID]
    mixture = oil_in / (jnp.where(controls.is_injector, injected_volume, water_in + oil_in) + TINY)
    by_connection = compute_connection_rates(model, phases, bhp, mixture, wellbores, controls)
    water, oil = model.connections.sum_by_well(*by_connection)
    water_cut = jnp.where(controls.is_injector, 1.0, water_in / (water_in + oil_in + TINY))
    return WellInflow(by_connection, water, oil, productivity, ComponentFractions(water_cut), mixture)
