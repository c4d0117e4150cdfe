"""The fully implicit balances of one step.

Each cell has two equations in reservoir m3/day: total volume, then water. Putting the total
first makes the top left entry of every block the pressure equation that the preconditioner needs.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from reservoir.linear import Pair, gather, neighbours_of, plus, scatter
from reservoir.model import (
    Coefficients,
    Controls,
    Demand,
    Faces,
    Memory,
    Reservoir,
    State,
    aquifers,
    discretise,
    unpacked,
)
from reservoir.properties import expansion, phases, surface_density
from reservoir.wells import Inflow, at_connections, inflow
from reservoir.wells import economic_limits as economic
from reservoir.wells import equations as wells


class Mover(NamedTuple):
    """What a flux needs to know of one phase in a set of cells."""

    pressure: Array
    density: Array
    mobility: Array


Movers = tuple[Mover, ...]


class Step(NamedTuple):
    """What is known when a step starts."""

    content: Pair
    wells: wells.Setup
    length: Array
    memory: Memory | None
    influx: aquifers.Influx | None

    def with_dead(self, dead: Array | None) -> "Step":
        """The step with some wells known not to lift."""
        return self._replace(wells=self.wells._replace(dead=dead))

    def with_demand(self, demand: Demand | None) -> "Step":
        """The step with what the network needs about some point."""
        return self._replace(wells=self.wells._replace(demand=demand))


class Residual(NamedTuple):
    """The equations at a point, and what the wells do there."""

    cells: Pair
    margins: Float[Array, "wells modes"]
    mode: Int[Array, " wells"]
    outputs: Float[Array, "wells 5"]
    stalls: Bool[Array, " wells"] | None

    @property
    def wells(self) -> Float[Array, " wells"]:
        """Each well's equation in its mode."""
        return wells.in_mode(self.margins, self.mode)


def balances(model: Coefficients, water: Array, oil: Array) -> Pair:
    """Surface volumes in the units of a cell's two equations."""
    water = water * model.volume_factors[0]
    return water + oil * model.volume_factors[1], water


def pore_volume(model: Coefficients, pressure: Array) -> Array:
    """Pore volume at a pressure, m3."""
    if model.fluid.compaction is not None:
        return model.pore_volume * model.fluid.compaction.at(pressure)[0]
    return model.pore_volume * expansion(model.rock_compressibility * (pressure - model.rock_pressure))


def mean_pressure(model: Coefficients, state: State) -> Array:
    """The field's pressure, weighted by the pore volume that oil fills."""
    weights = pore_volume(model, state.pressure) * model.active * (1 + 1e-12 - state.saturation)
    return (weights * state.pressure).sum(-1) / weights.sum(-1)


def in_place(model: Coefficients, state: State) -> tuple[Array, Array]:
    """Surface volumes of water and of oil in each cell."""
    water, oil = phases(model.fluid, *state)
    pores = pore_volume(model, state.pressure)
    return pores * water.shrinkage * state.saturation, pores * oil.shrinkage * (1 - state.saturation)


@jax.jit
def oil_in_place(reservoir: Reservoir) -> Array:
    """Each cell's oil at the start, surface m3."""
    return in_place(discretise(reservoir), reservoir.initial)[1]


def content(model: Coefficients, state: State) -> Pair:
    """What each cell holds, in the units of its two equations."""
    return balances(model, *in_place(model, state))


def begin(model: Coefficients, state: State, memory: Array, controls: Controls, length: Array) -> Step:
    """The step that starts from `state`."""
    past, influx = unpacked(model, memory) if memory.size else None, None
    if past is not None and controls.economic is not None:
        controls = economic.in_force(controls, past.closed)
    if past is not None and model.aquifers is not None:
        influx = aquifers.influx(model.aquifers, past.depletion, lax.stop_gradient(past.time), length)
    setup = wells.prepare(model, at_connections(model, state), mean_pressure(model, state), controls)
    return Step(content(model, state), setup, length, past, influx)


def influx_at(model: Coefficients, step: Step, cells: State) -> Array:
    """The rate through each face of an aquifer, given the state of its cell."""
    assert model.aquifers is not None and step.influx is not None
    return step.influx.at(phases(model.fluid.in_cells(model.aquifers.cell), *cells)[0].pressure, cells.saturation)


def remember(model: Coefficients, step: Step, state: State, bhp: Array) -> Float[Array, " memory"]:
    """The memory after a step that ends in `state`."""
    if step.memory is None:
        return jnp.zeros(0)
    time, depletion, closed = step.memory
    if model.aquifers is not None:
        volumes = step.length * influx_at(model, step, gather(state, model.aquifers.cell))
        depletion = aquifers.depleted(model.aquifers, depletion, volumes)
    setup, cells = step.wells, at_connections(model, state)
    if setup.controls.economic is not None:
        flow, potential = inflow(model, cells, bhp, setup.head, setup.controls), wells.potential(model, cells, setup)
        closed = jnp.where(
            economic.closures(setup.controls, flow, potential, setup.swelling), time + step.length, closed
        )
    return Memory(lax.stop_gradient(time) + step.length, depletion, lax.stop_gradient(closed)).packed()


def movers(model: Coefficients, state: State) -> Movers:
    """Water and oil in every cell."""
    liquids = (model.fluid.water, model.fluid.oil)
    return tuple(
        Mover(phase.pressure, phase.shrinkage * surface_density(liquid), phase.mobility)
        for liquid, phase in zip(liquids, phases(model.fluid, *state), strict=True)
    )


def flux(model: Coefficients, faces: Faces, here: Movers, there: Movers) -> Pair:
    """Upwind flow from `here` to `there`."""
    rates = []
    for a, b in zip(here, there, strict=True):
        potential = a.pressure - b.pressure - (a.density + b.density) / 2 * faces.head
        # At zero potential both cells must see one mobility, or the Jacobian would not conserve mass.
        mobility = jnp.where(potential > 0, a.mobility, b.mobility)
        mobility = jnp.where(potential == 0, (a.mobility + b.mobility) / 2, mobility)
        rates.append(faces.transmissibility * mobility * potential)
    return balances(model, *rates)


def well_sinks(model: Coefficients, flow: Inflow, controls: Controls) -> Pair:
    """What the connections take from their cells, on average over the step."""
    uptime = 1.0 if controls.efficiency is None else controls.efficiency[:, None]
    return balances(model, uptime * flow.water, uptime * flow.oil)


def residual(model: Coefficients, step: Step, state: State, bhp: Array, mode: Array | None = None) -> Residual:
    """The equations at the end of the step. Without `mode`, each well takes its tightest limit."""
    fluids = movers(model, state)
    cells = jax.tree.map(lambda new, old: (new - old) * (1 / step.length), content(model, state), step.content)
    faces = model.faces
    around = neighbours_of(fluids, [0, *faces])
    for distance in faces:
        cells = plus(cells, flux(model, faces[distance], around[0], around[distance]))
    if model.link_cells.size:
        here, there = gather(around[0], model.link_cells), gather(around[0], model.link_cells[::-1])
        cells = scatter(cells, model.link_cells, flux(model, model.links, here, there))
    if model.aquifers is not None:
        influx = influx_at(model, step, gather(state, model.aquifers.cell))
        cells = scatter(cells, model.aquifers.cell, balances(model, -influx, jnp.zeros_like(influx)))
    status, controls = wells.status(model, step.wells, at_connections(model, state), bhp), step.wells.controls
    if mode is None:
        mode = wells.tightest(status.margins, step.wells)
    cells = scatter(cells, model.well_cells, well_sinks(model, status.flow, controls))
    return Residual(cells, status.margins, mode, wells.outputs(status, bhp, mode, step.wells), status.stalls)
