"""The hydrostatic head in the wellbores, which a time step takes from the state at its start."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from reservoir.constants import GRAVITY
from reservoir.model import DiscreteModel, WellControls
from reservoir.properties import GAS, OIL, WATER, ComponentRates, PhaseProperties

TINY = 1e-30
"""A number that is added to denominators which may be zero. It is too small to change any other result."""
_WHOLE_WELL_WEIGHT = 1e-9
"""The small weight of the whole well in the mixture at a connection, which decides below the last open connection."""
_MIN_DRAWDOWN = 0.1
"""The drawdown, in bar, that is added to each connection's, so that the mixture changes smoothly as a well stops."""

ConnectionPhases = tuple[PhaseProperties, ...]
"""The properties of each phase in the cell of every well connection."""


class Wellbores(NamedTuple):
    """What a time step takes as given in every wellbore."""

    well_index: Float[Array, " connections"]
    """The well index times its multiplier, or zero for a connection that is closed."""
    head: Float[Array, " connections"]
    """The wellbore pressure at the connection less the BHP, in bar."""
    top_density: Float[Array, " wells"]
    """The density of the mixture above each well's first connection, in kg/m3."""
    last_drawdown: Float[Array, " connections"] | None
    """With a gas phase, the drawdown of the last time step in bar, raised to be above zero. Otherwise None."""


def compute_component_mobilities(phases: ConnectionPhases) -> tuple[Array, ...]:
    """Return the mobility of each component in 1/cP. That of gas includes the gas that the oil carries."""
    water, oil, *gas = phases
    if oil.solution_gas is None:
        return water.mobility, oil.mobility
    return water.mobility, oil.mobility, gas[0].mobility + oil.solution_gas * oil.mobility


def _compute_column_density(
    model: DiscreteModel, phases: ConnectionPhases, controls: WellControls, weight: Array, pressure: Array
) -> Float[Array, "wells slots"]:
    """Compute the density above each connection in kg/m3, at a wellbore pressure in bar.

    A producer holds what its connections from there down give in proportion to `weight` times their mobilities. An
    injector holds its own fluid.
    """
    connections = model.connections
    is_injector, injects_gas = connections.spread((controls.is_injector, controls.injects_gas))
    is_injected = {WATER: is_injector & ~injects_gas, OIL: False, GAS: injects_gas}

    def sum_from_below(values: Array) -> Array:
        sums = lax.cumsum(connections.fill_slots(values), axis=1, reverse=True)
        return connections.take_slots(sums + _WHOLE_WELL_WEIGHT * sums[:, :1])

    stream = ComponentRates(
        *(
            jnp.where(is_injector, is_injected[component] * 1.0, sum_from_below(weight * mobility))
            for component, mobility in enumerate(compute_component_mobilities(phases))
        )
    )
    density = connections.fluid.compute_stream_density(stream._replace(oil=stream.oil + TINY), phases, pressure)
    # Padding repeats the last connection, and must not count twice.
    is_first_in_slot = jnp.diff(connections.slot, prepend=-1) > 0
    return connections.fill_slots(density * is_first_in_slot)


def prepare_wellbores(
    model: DiscreteModel, phases: ConnectionPhases, controls: WellControls, last_bhp: Array | None = None
) -> Wellbores:
    """Compute the open well indices and the hydrostatic heads, given the connections' cells at a time step's start.

    Liquids are taken at the pressure of the cells, and mixed as the connections would give them at equal drawdown. With
    free gas the density depends too much on both for that. A second pass then takes the pressures and the drawdowns
    from `last_bhp`, which is each well's BHP in the last time step in bar, or zero if the well was shut.
    """
    connections = model.connections
    opening = controls.is_connected if controls.multiplier is None else controls.is_connected * controls.multiplier
    well_index = connections.well_index * connections.take_slots(opening)
    cell_pressure = phases[OIL].pressure

    def compute_rises(density: Array) -> tuple[Array, Array]:
        """Return the rise in pressure from the previous connection, and that from the reference depth."""
        rise = GRAVITY * density * connections.depth_increments
        return rise, lax.cumsum(rise, axis=1)

    drawdown = None
    if last_bhp is None:
        density = _compute_column_density(model, phases, controls, well_index, cell_pressure)
    else:
        bhp = connections.spread(last_bhp)

        def improve(density: Array, is_second_pass: Array) -> tuple[Array, Array]:
            rise, head = jax.tree.map(connections.take_slots, compute_rises(density))
            drawdown = jnp.where(is_second_pass & (bhp > 0), jnp.maximum(cell_pressure - bhp - head, 0), 0.0)
            pressure = jnp.where(bhp > 0, bhp + head - rise / 2, cell_pressure)
            drawdown += _MIN_DRAWDOWN
            return _compute_column_density(model, phases, controls, well_index * drawdown, pressure), drawdown

        density, drawdowns = lax.scan(improve, jnp.zeros_like(connections.depth_increments), jnp.array([False, True]))
        drawdown = drawdowns[-1]
    _, head = compute_rises(density)
    if controls.pressure_offset is not None:
        head += controls.pressure_offset[:, None]
    return Wellbores(well_index, connections.take_slots(head), density[:, 0], drawdown)
