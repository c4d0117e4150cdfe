"""The wells' part of the Jacobian, by automatic differentiation at a cost that is linear in their connections.

A connection's rates depend on its own cell, and on its well's BHP and mixture. One tangent for each of those serves all
connections. A well's equation, mixture and coupling variables depend on all its cells. One cotangent for each of those
serves all wells, since the wells are independent while their effect on each other is held.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from reservoir.arrays import add_up
from reservoir.linear import Block, BlockVector, WellCoupling, WellInteraction
from reservoir.model import ControlMode, DiscreteModel
from reservoir.solver.residual import compute_well_sinks
from reservoir.wells import (
    TINY,
    ConnectionPhases,
    WellCapacity,
    WellEvaluation,
    WellSetup,
    allocate_group_targets,
    compute_connection_rates,
    evaluate_wells,
    select_by_mode,
)


class WellJacobian(NamedTuple):
    """The wells' contributions to the Jacobian, in the form that eliminates their BHPs."""

    own_blocks: Block
    """The derivatives of each connection's terms by its own cell's unknowns, at a fixed BHP and mixture."""
    coupling: WellCoupling
    equation_by_bhp: Float[Array, " wells"]
    """The derivative of each well's equation by its own BHP, with the effect of the other wells held."""
    decoupling: Float[Array, "wells wells"] | None
    """The matrix that combines the wells' equations into ones with a single BHP each, or None for independent wells."""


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
        voidage_factors=setup.voidage_factors,
    )
    scale = jnp.where(mode == ControlMode.GROUP, 1 / (wells.inflow.productivity.total + TINY), 0.0)
    slopes = jax.jacfwd(allocate)(WellCapacity.from_columns(wells.coupling_variables))
    return scale[:, None, None] * jnp.stack(jax.tree.leaves(slopes), axis=-1)


def differentiate_wells(
    model: DiscreteModel,
    setup: WellSetup,
    phases: ConnectionPhases,
    slopes: list[ConnectionPhases],
    bhp: Array,
    mode: Array,
) -> WellJacobian:
    """Linearise the wells for fixed control modes. `slopes` has the derivatives of `phases` by each cell unknown."""
    connections = model.connections
    unknown_count = len(slopes)
    # A well's own variables are its BHP and its mixture, which together are as many as the unknowns of a cell.
    own_count = unknown_count
    mixture_columns = slice(1, own_count)

    def move_cells(changes: BlockVector) -> ConnectionPhases:
        """Return the phases' properties, to first order, after a change of the cells' unknowns."""
        return jax.tree.map(
            lambda value, *by_unknown: value + add_up(map(jnp.multiply, by_unknown, changes)), phases, *slopes
        )

    def evaluate_by_well(changes: BlockVector, bhp: Array) -> tuple[Array, WellEvaluation]:
        wells = evaluate_wells(model, setup, move_cells(changes), bhp, holds_other_wells=True)
        columns = [select_by_mode(wells.margins, mode), *wells.inflow.mixture]
        return jnp.column_stack(
            columns + ([] if wells.coupling_variables is None else [wells.coupling_variables])
        ), wells

    no_change = (jnp.zeros(len(connections.cell)),) * unknown_count
    values, pull_back, wells = jax.vjp(evaluate_by_well, no_change, bhp, has_aux=True)
    seeds = jnp.eye(values.shape[1])
    by_cell, by_bhp = jax.vmap(lambda seed: pull_back(jnp.broadcast_to(seed, values.shape)), out_axes=-1)(seeds)
    equation_by_bhp = by_bhp[:, 0]

    def evaluate_sinks(change: Array) -> BlockVector:
        cells = move_cells(tuple(change[:unknown_count]))
        moved_bhp, *mixture = map(jnp.add, (bhp, *wells.inflow.mixture), change[unknown_count:])
        rates = compute_connection_rates(model, cells, moved_bhp, tuple(mixture), setup.wellbores, setup.controls)
        return compute_well_sinks(model, rates, setup.controls)

    sink_slopes = jax.jacfwd(evaluate_sinks)(jnp.zeros(unknown_count + own_count))
    by_bhp_at_cells = connections.spread(by_bhp)
    bhp_by_cell = [-slope[:, 0] / by_bhp_at_cells[:, 0] for slope in by_cell]
    decoupling = None
    interaction = None
    if wells.coupling_variables is not None:
        by_variable = _differentiate_by_coupling_variables(setup, wells, mode)
        variables_by_equation = by_bhp[:, own_count:] / equation_by_bhp[:, None]
        decoupling = jnp.linalg.inv(jnp.eye(len(bhp)) + (by_variable * variables_by_equation).sum(-1))
        interaction = WellInteraction(
            variables_by_cell=tuple(
                slope[:, own_count:] + by_bhp_at_cells[:, own_count:] * through_bhp[:, None]
                for slope, through_bhp in zip(by_cell, bhp_by_cell, strict=True)
            ),
            bhp_by_variable=-jnp.tensordot(decoupling, by_variable, 1) / equation_by_bhp[:, None, None],
        )

    def differentiate_by_well_variables(slope: Array) -> Array:
        """Return the derivatives of one equation's sinks by the BHP, with the mixture following, and by the mixture."""
        by_mixture = slope[:, unknown_count + 1 :]
        through_mixture = (by_mixture * by_bhp_at_cells[:, mixture_columns]).sum(-1)
        return jnp.column_stack([slope[:, unknown_count] + through_mixture, by_mixture])

    coupling = WellCoupling(
        well=connections.well,
        cells_by_well=tuple(map(differentiate_by_well_variables, sink_slopes)),
        wells_by_cell=tuple(
            jnp.column_stack([through_bhp, slope[:, mixture_columns]])
            for slope, through_bhp in zip(by_cell, bhp_by_cell, strict=True)
        ),
        interaction=interaction,
        well_count=len(bhp),
    )
    own_blocks = tuple(tuple(slope[:, unknown] for unknown in range(unknown_count)) for slope in sink_slopes)
    return WellJacobian(own_blocks, coupling, equation_by_bhp, decoupling)
