"""The Jacobian of a time step's equations, assembled from the derivatives of their parts, with the wells eliminated."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from reservoir.arrays import add_up, cast_floats, gather, scatter_add
from reservoir.grid import FACE_COUNT
from reservoir.linear import BHP_COLUMN, Block, BlockMatrix, BlockVector, transpose_block
from reservoir.model import DiscreteModel
from reservoir.properties import FluidSystem, ReservoirState
from reservoir.solver.flux import Outflow, compute_outflow
from reservoir.solver.residual import (
    CellProperties,
    StepSetup,
    compute_aquifer_rates,
    compute_aquifer_sinks,
    compute_cell_properties,
)
from reservoir.solver.well_jacobian import differentiate_wells
from reservoir.wells import ConnectionPhases

Result = TypeVar("Result")


class ReducedJacobian(NamedTuple):
    """The Jacobian [[A, B], [C, D]] over cells and wells, or its transpose, in the form that eliminates the BHPs."""

    matrix: BlockMatrix
    """The Schur complement A - B D^-1 C, in the cells' unknowns alone."""
    equation_by_bhp: Float[Array, " wells"]
    decoupling: Float[Array, "wells wells"] | None
    """D^-1 is this matrix, or for None the identity, with each row divided by `equation_by_bhp`."""

    def transpose(self) -> "ReducedJacobian":
        """Return the transposed Jacobian, which is the matrix of the adjoint equations."""
        return self._replace(matrix=self.matrix.transpose())

    def _solve_well_equations(self, b: Array) -> Array:
        """Multiply a vector by D^-1, or by its transpose."""
        if self.decoupling is None:
            return b / self.equation_by_bhp
        if self.matrix.is_transposed:
            return (b / self.equation_by_bhp) @ self.decoupling
        return self.decoupling @ b / self.equation_by_bhp

    def eliminate_wells(self, cell_part: BlockVector, well_part: Array) -> BlockVector:
        """Return the right-hand side for `matrix`, given the right-hand sides of the cells' and wells' equations."""
        wells = self.matrix.wells
        by_bhp = well_part if wells.is_transposed else -self._solve_well_equations(well_part)
        by_well = by_bhp[:, None] * (jnp.arange(wells.cells_by_well[0].shape[1]) == BHP_COLUMN)
        return scatter_add(cell_part, self.matrix.pattern.well_cells, wells.map_from_wells(by_well))

    def solve_for_wells(self, cell_solution: BlockVector, well_part: Array) -> Array:
        """Return the wells' unknowns by back-substitution, given the cells' solution and the wells' right-hand side."""
        wells = self.matrix.wells
        from_cells = wells.map_to_wells(gather(cell_solution, self.matrix.pattern.well_cells))[:, BHP_COLUMN]
        if wells.is_transposed:
            return self._solve_well_equations(well_part - from_cells)
        return self._solve_well_equations(well_part) + from_cells


class CellTerms(NamedTuple):
    """The terms of the equations that depend on the cells' state alone, with their derivatives."""

    properties: CellProperties
    outflow: Outflow
    accumulation_block: Block
    """The derivatives of each cell's accumulation term by its own unknowns."""
    connection_phases: list[ConnectionPhases]
    """The phases' properties at the wells' connections, and then their derivatives by each unknown of the cell."""


def _differentiate_by_unknowns(
    fluid: FluidSystem,
    function: Callable[[ReservoirState], Result],
    state: ReservoirState,
    max_solution_gas: Array | None,
) -> tuple[Result, list[Result]]:
    """Evaluate a function of each cell's own state, and differentiate it by each of the cell's unknowns.

    The cells are independent, so a tangent of ones gives the derivatives of all cells at once.
    """
    is_saturated = fluid.find_saturated_cells(state, max_solution_gas)
    unknowns = fluid.select_unknowns(state, is_saturated)
    ones = jnp.ones_like(state.pressure)

    def evaluate(index: int, values: Array) -> Result:
        changed = (*unknowns[:index], values, *unknowns[index + 1 :])
        return function(fluid.assemble_state(changed, is_saturated, max_solution_gas))

    pairs = [jax.jvp(partial(evaluate, index), (values,), (ones,)) for index, values in enumerate(unknowns)]
    return pairs[0][0], [slope for _, slope in pairs]


def differentiate_cells(model: DiscreteModel, step: StepSetup, state: ReservoirState, dtype: type) -> CellTerms:
    """Evaluate and differentiate the cells' properties and fluxes. Single precision is enough for Newton's method."""
    model = model.apply_multipliers(step.wells.controls.transmissibility_version)
    evaluate = partial(compute_cell_properties, model)
    properties, slopes = _differentiate_by_unknowns(model.fluid, evaluate, state, step.max_solution_gas)
    phase_slopes = [slope.phases for slope in slopes]
    return CellTerms(
        properties=properties,
        outflow=compute_outflow(model, properties.phases, phase_slopes, dtype),
        accumulation_block=cast_floats(transpose_block(tuple(slope.accumulation for slope in slopes)), dtype),
        connection_phases=gather([properties.phases, *phase_slopes], model.connections.cell),
    )


def _differentiate_aquifers(model: DiscreteModel, step: StepSetup, state: ReservoirState) -> Block:
    """Return the block of derivatives of each aquifer face's term by the unknowns of the face's cell."""
    assert model.aquifers is not None
    cells = model.aquifers.cell
    evaluate = partial(compute_aquifer_rates, model, step)
    _, slopes = _differentiate_by_unknowns(
        model.fluid.select_cells(cells), evaluate, *gather((state, step.max_solution_gas), cells)
    )
    return transpose_block(tuple(compute_aquifer_sinks(model, slope) for slope in slopes))


def linearise(
    model: DiscreteModel, step: StepSetup, state: ReservoirState, terms: CellTerms, bhp: Array, mode: Array
) -> ReducedJacobian:
    """Compute the Jacobian of a time step's residual in the cells' state and the BHPs, for fixed control modes."""
    pattern = model.pattern
    _, by_face, by_link = terms.outflow

    # What leaves one cell enters another. Adding up the rounded derivatives in double precision keeps that exact, so
    # that rounding cannot swamp the compressibility of a thin, permeable cell.
    def add_faces(accumulation: Array, outflow: Array) -> Array:
        return accumulation.astype(float) * (1 / step.dt) + add_up(jnp.split(outflow.astype(float), FACE_COUNT))

    diagonal = jax.tree.map(add_faces, terms.accumulation_block, by_face)
    diagonal = scatter_add(diagonal, pattern.links, cast_floats(by_link, float))
    if model.aquifers is not None:
        diagonal = scatter_add(diagonal, model.aquifers.cell, _differentiate_aquifers(model, step, state))
    phases, *phase_slopes = terms.connection_phases
    wells = differentiate_wells(model, step.wells, phases, phase_slopes, bhp, mode)
    diagonal = scatter_add(diagonal, pattern.well_cells, wells.own_blocks)
    links = jax.tree.map(lambda entry: entry[::-1], by_link)
    matrix = BlockMatrix.from_columns(pattern, diagonal, by_face, links, wells.coupling)
    matrix = matrix.with_pressure_weights(terms.accumulation_block)
    return ReducedJacobian(matrix, wells.equation_by_bhp, wells.decoupling)
