"""The Jacobian of a step's equations, by forward differentiation of their parts, with the wells eliminated."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from reservoir.linear import (
    Block,
    Coupling,
    Matrix,
    Pair,
    cast,
    couple,
    facing,
    flipped,
    gather,
    neighbours_of,
    plus,
    scatter,
)
from reservoir.model import Coefficients, Faces, Mode, State
from reservoir.solver.residual import Movers, Step, balances, content, flux, influx_at, movers, well_sinks
from reservoir.wells import TINY, at_connections
from reservoir.wells import equations as wells
from reservoir.wells import group_control as groups


class Linearisation(NamedTuple):
    """[[A, B], [C, D]] over cells and wells; `matrix` is the Schur complement A - B C / D."""

    matrix: Matrix
    column: Pair
    row: Pair
    pivot: Float[Array, " wells"]
    coupling: Coupling | None
    faced: dict[int, Block]
    """The `facing` of the neighbours, which the transpose needs. XLA would not see that it has made it before."""

    def transposed(self) -> "Linearisation":
        """The system of the adjoint."""
        coupling = self.coupling and self.coupling.transposed()
        faced = {distance: flipped(block) for distance, block in self.matrix.neighbours.items()}
        return Linearisation(self.matrix.transposed(self.faced), self.row, self.column, self.pivot, coupling, faced)

    def reduce(self, cells: Pair, well_part: Array) -> Pair:
        """A right-hand side with the wells eliminated."""
        coupling = self.coupling
        share = (well_part if coupling is None or coupling.flipped else coupling.mixing @ well_part) / self.pivot
        change = (-self.column[0] * share[:, None], -self.column[1] * share[:, None])
        if coupling is not None and coupling.flipped:
            change = plus(change, coupling.from_wells(share), -1)
        return scatter(cells, self.matrix.well_cells, change)

    def recover(self, solution: Pair, well_part: Array) -> Array:
        """The wells' unknowns, given the cells'."""
        coupling, local = self.coupling, gather(solution, self.matrix.well_cells)
        if coupling is not None and not coupling.flipped:
            well_part = coupling.mixing @ well_part - coupling.to_wells(local)
        unknowns = (well_part - (self.row[0] * local[0] + self.row[1] * local[1]).sum(-1)) / self.pivot
        return unknowns @ coupling.mixing if coupling is not None and coupling.flipped else unknowns


def _flux_block(model: Coefficients, faces: Faces, here: Movers, there: tuple[Movers, Movers, Movers]) -> Block:
    """A flux's derivatives for the cell beyond, which is given as values, then slopes in its two unknowns."""
    beyond = partial(flux, model, faces, here)
    by_pressure, by_saturation = (jax.jvp(beyond, (there[0],), (slopes,))[1] for slopes in there[1:])
    return flipped((by_pressure, by_saturation))


def _by_offer(setup: wells.Setup, status: wells.Status, mode: Array) -> Float[Array, "wells wells parts"]:
    """How each well's equation depends on every well's offer."""
    if (demand := setup.demand) is not None:
        return -(setup.controls.direction * (demand.driven & (mode == Mode.THP)))[:, None, None] * demand.by_others
    assert setup.controls.groups is not None and setup.guides is not None and status.offer is not None
    allocate = partial(groups.allocate, setup.controls.groups, potential=setup.guides, swelling=setup.swelling)
    scale = jnp.where(mode == Mode.GROUP, 1 / (status.flow.productivity[:, Mode.LIQUID] + TINY), 0.0)
    return scale[:, None, None] * jnp.stack(jax.jacfwd(allocate)(groups.Offer(*status.offer.T)), axis=-1)


def _well_blocks(
    model: Coefficients, setup: wells.Setup, cells: State, bhp: Array, mode: Array
) -> tuple[Array, Pair, Pair, Array, Coupling | None]:
    """Every well's dense Jacobian. With what each sees of the others held, one tangent serves all wells."""
    count, present = model.well_cells.shape[1], wells.status(model, setup, cells, bhp)

    def terms(nudge: Array) -> tuple[Array, Array, Array | None]:
        moved = State(cells.pressure + nudge[:count], cells.saturation + nudge[count:-1])
        status = wells.status(model, setup, moved, bhp + nudge[-1], present.allowed)
        sinks = well_sinks(model, status.flow, setup.controls)
        return jnp.stack(sinks), wells.in_mode(status.margins, mode), status.offer

    sinks, balance, offers = jax.jacfwd(terms)(jnp.zeros(2 * count + 1))
    column, row, pivot = sinks[..., -1], balance[:, :-1], balance[:, -1]
    schur = sinks[..., :-1] - column[..., None] * (row / pivot[:, None])[:, None, :]
    blocks = jnp.stack([schur[..., :count], schur[..., count:]], axis=1)
    coupling = None if offers is None else couple(_by_offer(setup, present, mode), offers, column, row, pivot)
    return blocks, (column[0], column[1]), (row[:, :count], row[:, count:]), pivot, coupling


def linearise(model: Coefficients, step: Step, state: State, bhp: Array, mode: Array, dtype: type) -> Linearisation:
    """The Jacobian of `residual` in the state and the BHPs.

    The matrix has the precision `dtype`. Single precision is enough for Newton's method.
    """
    pressure, saturation = state
    one = jnp.ones_like(pressure)

    def local(pressure: Array, saturation: Array) -> tuple[Movers, Pair]:
        return movers(model, State(pressure, saturation)), content(model, State(pressure, saturation))

    (values, _), by_pressure = jax.jvp(lambda p: local(p, saturation), (pressure,), (one,))
    _, by_saturation = jax.jvp(lambda s: local(pressure, s), (saturation,), (one,))
    # Fluxes see only differences of pressure, which keep more digits from a common level.
    values = tuple(phase._replace(pressure=phase.pressure - pressure[0]) for phase in values)
    fluids = cast((values, by_pressure[0], by_saturation[0]), dtype)
    rounded = cast(model, dtype)
    storage = flipped((by_pressure[1], by_saturation[1]))
    diagonal = cast(jax.tree.map(lambda entry: entry * (1 / step.length), storage), dtype)

    # What leaves one cell enters another, so the fluxes add up to zero in every column of the matrix.
    around = neighbours_of(fluids, [0, *model.faces])
    fluids = around[0]
    neighbours = {d: _flux_block(rounded, faces, fluids[0], around[d]) for d, faces in rounded.faces.items()}
    for block in (faced := facing(neighbours)).values():
        diagonal = plus(diagonal, block, -1)
    links = _flux_block(
        rounded, rounded.links, gather(fluids[0], model.link_cells), gather(fluids, model.link_cells[::-1])
    )
    if model.link_cells.size:
        diagonal = scatter(diagonal, model.link_cells[::-1], jax.tree.map(jnp.negative, links))
    if model.aquifers is not None:
        influx, pull = jax.vjp(partial(influx_at, model, step), gather(state, model.aquifers.cell))
        first, second = (balances(model, -slope, jnp.zeros_like(slope)) for slope in pull(jnp.ones_like(influx))[0])
        diagonal = scatter(diagonal, model.aquifers.cell, cast(flipped((first, second)), dtype))

    blocks, column, row, pivot, coupling = _well_blocks(model, step.wells, at_connections(model, state), bhp, mode)
    blocks = blocks.astype(dtype)
    identity = jnp.eye(blocks.shape[-1], dtype=dtype)
    own_cell = (blocks * identity).sum(-1)
    diagonal = scatter(diagonal, model.well_cells, tuple(tuple(entries) for entries in own_cell))
    rest = blocks * (1 - identity)
    matrix = Matrix(
        model.shape, diagonal, neighbours, model.link_cells, links, model.well_cells, rest, cast(coupling, dtype)
    )
    return Linearisation(matrix, column, row, pivot, coupling, faced)
