"""The flow between cells and wells through their connections. Rates are in surface m3/day, positive into the well."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from reservoir.constants import GRAVITY
from reservoir.model import ControlMode, DiscreteModel, WellControls
from reservoir.properties import OIL, WATER, ComponentFractions, PhaseProperties, ReservoirState

TINY = 1e-30
"""A number that is added to denominators which may be zero. It is too small to change any other result."""
_TRICKLE_DRAWDOWN = 1e-9
"""A drawdown, in bar, too small to matter, which defines the composition of a well that has no inflow."""
_WHOLE_WELL_WEIGHT = 1e-9
"""The small weight of the whole well in the mixture at a connection, which decides below the last open connection."""


class WellInflow(NamedTuple):
    """The rates through every connection, with each well's productivity and the composition of its stream."""

    water: Float[Array, "wells connections"]
    oil: Float[Array, "wells connections"]
    productivity: Float[Array, "wells 4"]
    """The rate per bar of drawdown, in the columns `ControlMode.OIL`, `WATER` and `LIQUID`."""
    fractions: ComponentFractions
    """The composition of what flows into the well, or would flow in. An injector has a water cut of one."""

    @property
    def liquid(self) -> Float[Array, " wells"]:
        """The net rate of oil and water into each well, which is negative for an injector."""
        return (self.water + self.oil).sum(-1)


class ConnectionConductances(NamedTuple):
    """The rates that each connection gives per bar of drawdown: its well index times a mobility."""

    water: Float[Array, "wells connections"]
    """Water, in surface m3/day/bar."""
    oil: Float[Array, "wells connections"]
    """Oil, in surface m3/day/bar."""
    total: Float[Array, "wells connections"]
    """Both phases together, in reservoir m3/day/bar."""


def gather_connection_state(model: DiscreteModel, state: ReservoirState) -> ReservoirState:
    """Return the state of the cell of every well connection, in arrays of shape (wells, connections)."""
    return ReservoirState(*(values.at[model.well_cells].get(mode="promise_in_bounds") for values in state))


def _compute_open_well_index(model: DiscreteModel, controls: WellControls) -> Array:
    """Return each connection's well index times its multiplier, or zero for a connection that is closed."""
    well_index = jnp.where(controls.is_connected, model.well_index, 0.0)
    return well_index if controls.multiplier is None else well_index * controls.multiplier


def compute_wellbore_head(model: DiscreteModel, cells: ReservoirState, controls: WellControls) -> tuple[Array, Array]:
    """Compute the hydrostatic head in each wellbore, given the connections' cells at the start of a time step.

    The column above a connection holds the mixture that all connections from there down give at equal drawdown. An
    injector's column holds water.

    Returns:
        The wellbore pressure at each connection less the BHP, in bar, and the density of the mixture above each
        well's first connection, in kg/m3.
    """
    fluid = model.well_fluid
    water, oil = fluid.compute_phases(cells)
    well_index = _compute_open_well_index(model, controls)
    is_injector = controls.is_injector[:, None]
    at_or_below = jnp.triu(jnp.ones((well_index.shape[1],) * 2))

    def sum_from_below(values: Array) -> Array:
        return (at_or_below * values[:, None, :]).sum(-1) + _WHOLE_WELL_WEIGHT * values.sum(-1, keepdims=True)

    water_share = jnp.where(is_injector, 1.0, sum_from_below(well_index * water.mobility))
    oil_share = jnp.where(is_injector, 0.0, sum_from_below(well_index * oil.mobility)) + TINY
    mass = water_share * fluid.surface_density(WATER) + oil_share * fluid.surface_density(OIL)
    density = mass / (water_share / water.inverse_volume_factor + oil_share / oil.inverse_volume_factor)
    head = GRAVITY * (at_or_below.T * (density * model.well_depth_increments)[:, None, :]).sum(-1)
    if controls.pressure_offset is not None:
        head += controls.pressure_offset[:, None]
    return head, density[:, 0]


def compute_conductances(
    model: DiscreteModel, water: PhaseProperties, oil: PhaseProperties, controls: WellControls
) -> ConnectionConductances:
    """Compute the rates of water, of oil and of reservoir volume that each connection gives per bar of drawdown."""
    well_index = _compute_open_well_index(model, controls)
    total_mobility = water.mobility / water.inverse_volume_factor + oil.mobility / oil.inverse_volume_factor
    return ConnectionConductances(well_index * water.mobility, well_index * oil.mobility, well_index * total_mobility)


def stack_conductances_by_mode(
    conductances: ConnectionConductances, water: PhaseProperties, controls: WellControls
) -> Float[Array, "wells 4 connections"]:
    """Return each connection's conductance for the rate that each of the first four control modes limits.

    An injector's water enters with the total mobility of the cell. The entries for the BHP mode are ones.
    """
    is_injector = controls.is_injector[:, None]
    for_water = jnp.where(is_injector, conductances.total * water.inverse_volume_factor, conductances.water)
    for_oil = jnp.where(is_injector, 0.0, conductances.oil)
    return jnp.stack([jnp.ones_like(conductances.total), for_oil, for_water, for_oil + for_water], axis=1)


def _suppress_crossflow(drawdown: Array, total_conductance: Array, controls: WellControls) -> Array:
    """Set the drawdown to zero at connections that would flow backwards in wells that allow no crossflow.

    The connection that would flow first stays open both ways, so that the well's rate keeps depending on its BHP.
    """
    assert controls.crossflow is not None
    forward_drawdown = controls.flow_sign[:, None] * drawdown
    first = jnp.argmax(jnp.where(total_conductance > 0, forward_drawdown, -jnp.inf), axis=1, keepdims=True)
    may_flow = controls.crossflow[:, None] | (forward_drawdown > 0) | (jnp.arange(drawdown.shape[1]) == first)
    return jnp.where(may_flow, drawdown, 0.0)


def compute_inflow(
    model: DiscreteModel, cells: ReservoirState, bhp: Array, head: Array, controls: WellControls
) -> WellInflow:
    """Compute the rates through all connections, with crossflow: what leaves a well is the mixture in its wellbore.

    Args:
        model: The discrete model.
        cells: The state of each connection's cell.
        bhp: Each well's bottom-hole pressure, in bar.
        head: The wellbore pressure at each connection less the BHP, in bar.
        controls: The wells' controls in this time step.
    """
    water, oil = model.well_fluid.compute_phases(cells)
    conductances = compute_conductances(model, water, oil, controls)
    drawdown = cells.pressure - bhp[:, None] - head
    if controls.crossflow is not None:
        drawdown = _suppress_crossflow(drawdown, conductances.total, controls)
    inflow_drawdown = jnp.where(drawdown > 0, drawdown, 0.0)
    # The reservoir volume that leaves the well through each connection.
    outflow = conductances.total * (inflow_drawdown - drawdown)
    by_connection = [
        conductances.total * inflow_drawdown,
        outflow,
        conductances.oil * inflow_drawdown,
        conductances.water * inflow_drawdown,
    ]
    volume_in, volume_out, oil_in, water_in = jnp.stack(by_connection).sum(-1)
    productivity = stack_conductances_by_mode(conductances, water, controls).sum(-1)
    if controls.groups is None:
        # The productivity only scales a well's own equation, unless a group derives its wells' capacities from it.
        productivity = lax.stop_gradient(productivity)
    trickle = _TRICKLE_DRAWDOWN * productivity
    oil_in = oil_in + trickle[:, ControlMode.OIL]
    water_in = water_in + trickle[:, ControlMode.WATER]
    # The reservoir volume in which the entering oil is carried. A producer holds what flows in, or what would,
    # measured at the pressure where it leaves, so its net oil and water vanish together. All the oil that enters an
    # injector leaves again with its water. The kinks lie away from any solution.
    carrier_volume = jnp.where(
        controls.is_injector[:, None],
        (jnp.maximum(volume_out, volume_in / 2) + trickle[:, ControlMode.LIQUID])[:, None],
        oil_in[:, None] / oil.inverse_volume_factor + water_in[:, None] / water.inverse_volume_factor,
    )
    oil_out = oil_in[:, None] / (carrier_volume + TINY) * outflow
    water_out = water.inverse_volume_factor * (outflow - oil_out / oil.inverse_volume_factor)
    return WellInflow(
        water=conductances.water * inflow_drawdown - water_out,
        oil=conductances.oil * inflow_drawdown - oil_out,
        productivity=productivity,
        fractions=ComponentFractions(water=jnp.where(controls.is_injector, 1.0, water_in / (water_in + oil_in + TINY))),
    )
