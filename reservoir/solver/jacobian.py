"""The Jacobian of a time step's equations, by forward differentiation of their parts, with the wells eliminated."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from reservoir.linear import (
    Block,
    BlockVector,
    StencilMatrix,
    WellCoupling,
    add_scaled,
    add_up,
    build_well_coupling,
    cast_floats,
    find_opposite_blocks,
    gather,
    scatter_add,
    shift_to_neighbours,
    transpose_block,
)
from reservoir.model import ControlMode, DiscreteModel, Faces
from reservoir.properties import ReservoirState
from reservoir.solver.residual import (
    FlowProperties,
    StepSetup,
    compute_accumulation,
    compute_aquifer_rates,
    compute_aquifer_sinks,
    compute_flow_properties,
    compute_flux,
    compute_well_sinks,
)
from reservoir.wells import (
    TINY,
    WellCapacity,
    WellEvaluation,
    WellSetup,
    allocate_group_targets,
    evaluate_wells,
    gather_connection_state,
    select_by_mode,
)


class ReducedJacobian(NamedTuple):
    """The Jacobian [[A, B], [C, D]] over cells and wells, in the form that eliminates the wells' BHPs.

    In the transposed system, which the adjoint solves, B and C change places.
    """

    matrix: StencilMatrix
    """The Schur complement A - B D^-1 C, in the cells' unknowns alone."""
    cells_by_bhp: BlockVector
    """B: the derivatives of the equations of each connection's cell by the well's BHP."""
    wells_by_cell: BlockVector
    """C: the derivatives of each well's equation by the unknowns of its connections' cells."""
    wells_by_bhp: Float[Array, " wells"]
    """The diagonal of D: the derivative of each well's equation by its own BHP."""
    coupling: WellCoupling | None
    """The dependence between different wells, in double precision."""
    opposite_blocks: dict[int, Block]
    """The result of `find_opposite_blocks`, kept for the transpose because XLA would compute it a second time."""

    def transpose(self) -> "ReducedJacobian":
        """Return the transposed Jacobian, which is the matrix of the adjoint equations."""
        return ReducedJacobian(
            matrix=self.matrix.transpose(self.opposite_blocks),
            cells_by_bhp=self.wells_by_cell,
            wells_by_cell=self.cells_by_bhp,
            wells_by_bhp=self.wells_by_bhp,
            coupling=None if self.coupling is None else self.coupling.transpose(),
            opposite_blocks={offset: transpose_block(block) for offset, block in self.matrix.neighbours.items()},
        )

    def eliminate_wells(self, cell_part: BlockVector, well_part: Array) -> BlockVector:
        """Return the right-hand side for `matrix`, given the right-hand sides of the cells' and wells' equations."""
        coupling = self.coupling
        if coupling is not None and not coupling.is_transposed:
            well_part = coupling.decoupling @ well_part
        bhp_part = well_part / self.wells_by_bhp
        change = tuple(-slope * bhp_part[:, None] for slope in self.cells_by_bhp)
        if coupling is not None and coupling.is_transposed:
            change = add_scaled(change, coupling.map_from_wells(bhp_part), -1)
        return scatter_add(cell_part, self.matrix.well_cells, change)

    def solve_for_wells(self, cell_solution: BlockVector, well_part: Array) -> Array:
        """Return the wells' unknowns by back-substitution, given the cells' solution and the wells' right-hand side."""
        coupling = self.coupling
        at_connections = gather(cell_solution, self.matrix.well_cells)
        if coupling is not None and not coupling.is_transposed:
            well_part = coupling.decoupling @ well_part - coupling.map_to_wells(at_connections)
        from_cells = add_up(slope * x for slope, x in zip(self.wells_by_cell, at_connections, strict=True)).sum(-1)
        unknowns = (well_part - from_cells) / self.wells_by_bhp
        if coupling is not None and coupling.is_transposed:
            return unknowns @ coupling.decoupling
        return unknowns


class _WellJacobian(NamedTuple):
    """The wells' contributions to the Jacobian. All fields but the first are as in `ReducedJacobian`."""

    blocks: Float[Array, "equations unknowns wells connections connections"]
    """The derivatives of the connections' sink terms by the unknowns of the same well's cells, with the BHP solved."""
    cells_by_bhp: BlockVector
    wells_by_cell: BlockVector
    wells_by_bhp: Array
    coupling: WellCoupling | None


def _differentiate_cell_properties(
    model: DiscreteModel, state: ReservoirState
) -> tuple[FlowProperties, list[FlowProperties], Block]:
    """Differentiate the flow properties and the accumulation of every cell by each of the cell's primary variables.

    These quantities depend on their own cell alone, so a tangent of ones gives the derivatives of all cells at once.

    Returns:
        The flow properties, their derivatives by each field of the state, and the block of the accumulation term.
    """
    ones = jnp.ones_like(state.pressure)

    def evaluate(index: int, values: Array) -> tuple[FlowProperties, BlockVector]:
        varied = ReservoirState._make((*state[:index], values, *state[index + 1 :]))
        return compute_flow_properties(model, varied), compute_accumulation(model, varied)

    primals = []
    property_slopes = []
    accumulation_slopes = []
    for index, values in enumerate(state):
        (properties, _), (property_slope, accumulation_slope) = jax.jvp(partial(evaluate, index), (values,), (ones,))
        primals.append(properties)
        property_slopes.append(property_slope)
        accumulation_slopes.append(accumulation_slope)
    return primals[0], property_slopes, transpose_block(tuple(accumulation_slopes))


def _differentiate_flux(
    model: DiscreteModel, faces: Faces, own: FlowProperties, neighbour: tuple[FlowProperties, ...]
) -> Block:
    """Return the block of derivatives of the flux out of each cell by the unknowns of the neighbour.

    `neighbour` holds the neighbour's flow properties, followed by their derivatives by each of its unknowns.
    """
    values, *slopes = neighbour
    flux = partial(compute_flux, model, faces, own)
    return transpose_block(tuple(jax.jvp(flux, (values,), (slope,))[1] for slope in slopes))


def _differentiate_by_coupling_variables(
    setup: WellSetup, wells: WellEvaluation, mode: Array
) -> Float[Array, "wells wells variables"]:
    """Return the derivatives of each well's equation by every well's linear IPR, or under group control capacity."""
    response = setup.network_response
    if response is not None:
        sign = setup.controls.flow_sign * (response.is_network_controlled & (mode == ControlMode.THP))
        return -sign[:, None, None] * response.by_other_iprs
    assert setup.controls.groups is not None
    assert setup.default_guides is not None
    assert wells.coupling_variables is not None
    allocate = partial(
        allocate_group_targets,
        setup.controls.groups,
        default_guides=setup.default_guides,
        formation_volume_factors=setup.formation_volume_factors,
    )
    scale = jnp.where(mode == ControlMode.GROUP, 1 / (wells.inflow.productivity[:, ControlMode.LIQUID] + TINY), 0.0)[
        :, None, None
    ]
    slopes = jax.jacfwd(allocate)(WellCapacity.from_columns(wells.coupling_variables))
    return scale * jnp.stack(jax.tree.leaves(slopes), axis=-1)


def _differentiate_wells(
    model: DiscreteModel, setup: WellSetup, cells: ReservoirState, bhp: Array, mode: Array
) -> _WellJacobian:
    """Compute every well's dense Jacobian in its cells' unknowns and its BHP, and eliminate the BHP.

    With the effect of the other wells held fixed, the wells are independent, so one tangent serves all of them.
    """
    connection_count = model.well_cells.shape[1]
    # A well's unknowns are its cells' first primary variable, then their second, and so on, and last its BHP.
    unknown_slices = [slice(index * connection_count, (index + 1) * connection_count) for index in range(len(cells))]
    present = evaluate_wells(model, setup, cells, bhp)

    def evaluate(change: Array) -> tuple[Array, Array, Array | None]:
        changed = ReservoirState(*(values + change[part] for values, part in zip(cells, unknown_slices, strict=True)))
        wells = evaluate_wells(model, setup, changed, bhp + change[-1], present.effect_of_others)
        sinks = compute_well_sinks(model, wells.inflow, setup.controls)
        return jnp.stack(sinks), select_by_mode(wells.margins, mode), wells.coupling_variables

    sink_slopes, equation_slopes, variable_slopes = jax.jacfwd(evaluate)(jnp.zeros(len(cells) * connection_count + 1))
    cells_by_bhp = sink_slopes[..., -1]
    wells_by_cell = equation_slopes[:, :-1]
    wells_by_bhp = equation_slopes[:, -1]
    schur = sink_slopes[..., :-1] - cells_by_bhp[..., None] * (wells_by_cell / wells_by_bhp[:, None])[:, None, :]
    blocks = jnp.stack([schur[..., part] for part in unknown_slices], axis=1)
    coupling = None
    if variable_slopes is not None:
        by_variable = _differentiate_by_coupling_variables(setup, present, mode)
        coupling = build_well_coupling(by_variable, variable_slopes, cells_by_bhp, wells_by_cell, wells_by_bhp)
    return _WellJacobian(
        blocks=blocks,
        cells_by_bhp=tuple(cells_by_bhp[equation] for equation in range(len(cells))),
        wells_by_cell=tuple(wells_by_cell[:, part] for part in unknown_slices),
        wells_by_bhp=wells_by_bhp,
        coupling=coupling,
    )


def _differentiate_aquifers(model: DiscreteModel, step: StepSetup, state: ReservoirState) -> Block:
    """Return the block of derivatives of each aquifer face's term by the unknowns of the face's cell."""
    assert model.aquifers is not None
    influx, pull_back = jax.vjp(partial(compute_aquifer_rates, model, step), gather(state, model.aquifers.cell))
    (slopes,) = pull_back(jnp.ones_like(influx))
    return transpose_block(tuple(compute_aquifer_sinks(model, slope) for slope in slopes))


def linearise(
    model: DiscreteModel, step: StepSetup, state: ReservoirState, bhp: Array, mode: Array, dtype: type
) -> ReducedJacobian:
    """Compute the Jacobian of a time step's residual in the cells' state and the BHPs, for fixed control modes.

    The cells' matrix has the precision `dtype`. Single precision is enough for Newton's method.
    """
    values, slopes, accumulation_block = _differentiate_cell_properties(model, state)
    # Fluxes see only differences of pressure, which keep more digits when measured from a common level.
    values = tuple(phase._replace(pressure=phase.pressure - state.pressure[0]) for phase in values)
    properties = cast_floats((values, *slopes), dtype)
    rounded = cast_floats(model, dtype)
    diagonal = cast_floats(jax.tree.map(lambda entry: entry * (1 / step.dt), accumulation_block), dtype)

    by_offset = shift_to_neighbours(properties, [0, *model.faces])
    properties = by_offset[0]
    own = properties[0]
    neighbours = {
        offset: _differentiate_flux(rounded, faces, own, by_offset[offset]) for offset, faces in rounded.faces.items()
    }
    # What leaves one cell enters another, so the flux terms add up to zero in every column of the matrix.
    opposite_blocks = find_opposite_blocks(neighbours)
    for block in opposite_blocks.values():
        diagonal = add_scaled(diagonal, block, -1)
    nnc_cells = model.nnc_cells
    nnc_blocks = _differentiate_flux(
        rounded, rounded.nnc_faces, gather(own, nnc_cells), gather(properties, nnc_cells[::-1])
    )
    if nnc_cells.size:
        diagonal = scatter_add(diagonal, nnc_cells[::-1], jax.tree.map(jnp.negative, nnc_blocks))
    if model.aquifers is not None:
        aquifer_blocks = cast_floats(_differentiate_aquifers(model, step, state), dtype)
        diagonal = scatter_add(diagonal, model.aquifers.cell, aquifer_blocks)

    wells = _differentiate_wells(model, step.wells, gather_connection_state(model, state), bhp, mode)
    well_blocks = wells.blocks.astype(dtype)
    identity = jnp.eye(well_blocks.shape[-1], dtype=dtype)
    on_own_cell = (well_blocks * identity).sum(-1)
    diagonal = scatter_add(diagonal, model.well_cells, tuple(tuple(row) for row in on_own_cell))
    matrix = StencilMatrix(
        shape=model.shape,
        diagonal=diagonal,
        neighbours=neighbours,
        nnc_cells=nnc_cells,
        nnc_blocks=nnc_blocks,
        well_cells=model.well_cells,
        well_blocks=well_blocks * (1 - identity),
        coupling=cast_floats(wells.coupling, dtype),
    )
    return ReducedJacobian(
        matrix, wells.cells_by_bhp, wells.wells_by_cell, wells.wells_by_bhp, wells.coupling, opposite_blocks
    )
