"""Flow between cells and wells. Rates are surface m3/day, positive into the well."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from reservoir.constants import GRAVITY
from reservoir.model import Coefficients, Controls, Mode, State
from reservoir.properties import Phase, phases, surface_density

TINY = 1e-30
_TRICKLE = 1e-9
"""A drawdown, in bar, too small to matter."""


class Inflow(NamedTuple):
    """Each connection's rates, and what they make of each well."""

    water: Float[Array, "wells connections"]
    oil: Float[Array, "wells connections"]
    productivity: Float[Array, "wells 4"]
    """By `Mode`, rate per bar of drawdown."""
    cut: Float[Array, " wells"]
    """The water cut of what flows in, or would; 1 for an injector."""

    @property
    def liquid(self) -> Float[Array, " wells"]:
        """Net oil and water into the well."""
        return (self.water + self.oil).sum(-1)


def at_connections(model: Coefficients, state: State) -> State:
    """The state of each connection's cell."""
    return State(*(values.at[model.well_cells].get(mode="promise_in_bounds") for values in state))


def _open_index(model: Coefficients, controls: Controls) -> Array:
    index = jnp.where(controls.connected, model.well_index, 0.0)
    return index if controls.multiplier is None else index * controls.multiplier


def wellbore(model: Coefficients, cells: State, controls: Controls) -> tuple[Array, Array]:
    """Pressure at each connection less the BHP, and the density above the first connection.

    The column above a connection holds what all connections from there down give at equal
    drawdown; an injector's holds water. It is taken from the state that the step starts in.
    """
    fluid = model.well_fluid
    water, oil = phases(fluid, *cells)
    index, injector = _open_index(model, controls), controls.injector[:, None]
    below = jnp.triu(jnp.ones((index.shape[1],) * 2))

    def from_below(values: Array) -> Array:
        # Under the last open connection the column is that of the whole well.
        return (below * values[:, None, :]).sum(-1) + 1e-9 * values.sum(-1, keepdims=True)

    water_share = jnp.where(injector, 1.0, from_below(index * water.mobility))
    oil_share = jnp.where(injector, 0.0, from_below(index * oil.mobility)) + TINY
    mass = water_share * surface_density(fluid.water) + oil_share * surface_density(fluid.oil)
    density = mass / (water_share / water.shrinkage + oil_share / oil.shrinkage)
    head = GRAVITY * (below.T * (density * model.well_descent)[:, None, :]).sum(-1)
    if controls.pressure_offset is not None:
        head += controls.pressure_offset[:, None]
    return head, density[:, 0]


def conductances(model: Coefficients, water: Phase, oil: Phase, controls: Controls) -> tuple[Array, Array, Array]:
    """Water, oil and reservoir volume that a connection gives per bar of drawdown."""
    index = _open_index(model, controls)
    volume = water.mobility / water.shrinkage + oil.mobility / oil.shrinkage
    return index * water.mobility, index * oil.mobility, index * volume


def by_mode(parts: tuple[Array, Array, Array], water: Phase, controls: Controls) -> Array:
    """The conductance of each connection for the rate that each `Mode` holds."""
    water_part, oil_part, volume = parts
    injector = controls.injector[:, None]
    water_part = jnp.where(injector, volume * water.shrinkage, water_part)
    oil_part = jnp.where(injector, 0.0, oil_part)
    return jnp.stack([jnp.ones_like(volume), oil_part, water_part, oil_part + water_part], axis=1)


def _without_crossflow(drawdown: Array, volume: Array, controls: Controls) -> Array:
    """The connection that would flow first stays open both ways, so that the rate keeps falling with the BHP."""
    forward = controls.direction[:, None] * drawdown
    first = jnp.argmax(jnp.where(volume > 0, forward, -jnp.inf), axis=1, keepdims=True)
    assert controls.crossflow is not None
    allowed = controls.crossflow[:, None] | (forward > 0) | (jnp.arange(drawdown.shape[1]) == first)
    return jnp.where(allowed, drawdown, 0.0)


def inflow(model: Coefficients, cells: State, bhp: Array, head: Array, controls: Controls) -> Inflow:
    """Connection rates, with crossflow: what leaves the well is the mixture that is in it."""
    water, oil = phases(model.well_fluid, *cells)
    parts = water_part, oil_part, volume = conductances(model, water, oil, controls)
    drawdown = cells.pressure - bhp[:, None] - head
    if controls.crossflow is not None:
        drawdown = _without_crossflow(drawdown, volume, controls)
    entering = jnp.where(drawdown > 0, drawdown, 0.0)
    leaving = volume * (entering - drawdown)
    sums = jnp.stack([volume * entering, leaving, oil_part * entering, water_part * entering]).sum(-1)
    volume_in, volume_out, oil_in, water_in = sums
    productivity = by_mode(parts, water, controls).sum(-1)
    if controls.groups is None:
        # It only scales a well's own equation; but a group reads from it what its wells could give.
        productivity = lax.stop_gradient(productivity)
    trickle = _TRICKLE * productivity
    oil_in, water_in = oil_in + trickle[:, Mode.OIL], water_in + trickle[:, Mode.WATER]
    # Surface oil in a unit volume of the wellbore. A producer holds what flows in, or what would, measured at the
    # pressure where it leaves: so its net oil and water vanish together. All the oil that enters an injector
    # leaves again with its water. The kinks lie away from any solution.
    carrier = jnp.where(
        controls.injector[:, None],
        (jnp.maximum(volume_out, volume_in / 2) + trickle[:, Mode.LIQUID])[:, None],
        oil_in[:, None] / oil.shrinkage + water_in[:, None] / water.shrinkage,
    )
    oil_out = oil_in[:, None] / (carrier + TINY) * leaving
    water_out = water.shrinkage * (leaving - oil_out / oil.shrinkage)
    return Inflow(
        water=water_part * entering - water_out,
        oil=oil_part * entering - oil_out,
        productivity=productivity,
        cut=jnp.where(controls.injector, 1.0, water_in / (water_in + oil_in + TINY)),
    )
