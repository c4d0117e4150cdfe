"""The solver's settings, and the test of whether Newton's method has converged."""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from reservoir.arrays import add_up
from reservoir.linear import BlockVector
from reservoir.model import RATE_COLUMNS, TOTAL_RATE_WEIGHTS, ControlMode, DiscreteModel
from reservoir.solver.residual import Residual, StepSetup
from reservoir.wells import is_rate_controlled

_IMBALANCE_NORM_FACTOR = 3.0
"""The bound on the 2-norm of the cells' volume imbalances, in units of the tolerance times the wells' total rate."""
_IMBALANCE_SUM_FACTOR = 0.3
"""The bound on the sum of the cells' volume imbalances, in units of the tolerance times the wells' total rate."""
_MIN_THROUGHPUT = 1e-9
"""Pore volumes per time step that are added to those bounds, so that a field without flowing wells can converge."""
_WELL_TOLERANCE_DIVISOR = 10
"""The tolerance over this number bounds the residual of a flowing well's equation, in bar."""
_IDLE_WELL_TOLERANCE_DIVISOR = 1000
"""The same for a well that is stopped or nearly so, whose error would otherwise be lost or reported as its rate."""


class Numerics(NamedTuple):
    """The simulator's tolerances and time-step settings. They are traced data, so changing one compiles nothing."""

    tolerance: float = 1e-2
    """The largest imbalance of a cell over a time step, in pore volumes. A well's must be 10 times smaller, in bar."""
    field_tolerance_factor: float = 1e-4
    """Each component's imbalance over the field, as a share of all fluid, must be below this times the tolerance."""
    linear_tolerance: float = 3e-2
    """The factor by which a linear solve within Newton's method reduces its residual."""
    sensitivity_tolerance: float = 3e-4
    """The factor by which a tangent or adjoint solve reduces its residual."""
    max_iterations: int = 25
    """The Newton iterations after which a time step is cut."""
    first_step: float = float("inf")
    """The first time step in days, after which steps are adaptive. If infinite, time steps are the report steps."""
    max_step: float = float("inf")
    """The longest time step, in days."""
    max_step_fraction: float = 1.0
    """The longest time step, as a share of its report step."""


def sum_well_rates(outputs: Array) -> Array:
    """Return the sum of all wells' total rates of production and injection, in m3/day, given their results."""
    return (outputs[:, RATE_COLUMNS] * TOTAL_RATE_WEIGHTS).sum()


def measure_tolerance_excess(model: DiscreteModel, step: StepSetup, equations: Residual, numerics: Numerics) -> Array:
    """Return zero if a residual meets all convergence criteria, a positive number if not, and NaN if it holds a NaN.

    The criteria bound each component's imbalance in every cell and over the field, the volume imbalance relative to the
    wells' rates, and each well's equation. They are written with inner products, which are fast and keep a NaN.
    """
    allowed_per_day = numerics.tolerance / step.dt
    total = add_up(equations.cells)
    cell_imbalance = reduce(jnp.maximum, map(jnp.abs, equations.cells))
    cell_excess = jnp.maximum(cell_imbalance - allowed_per_day * model.pore_volume, 0)

    active = model.active.astype(float)
    total_norm = jnp.sqrt(jnp.vdot(total, total))
    pore_volume, *by_component = (jnp.vdot(values, active) for values in (model.pore_volume, *equations.cells))
    field_total = add_up(by_component)
    water, oil, *gas = map(jnp.abs, by_component)
    # At the surface, the liquid in the pores is no less than if the phase that shrinks most filled them.
    water_factor, oil_factor, *_ = model.reference_volume_factors
    liquid_imbalance = jnp.maximum(water / water_factor, oil / oil_factor) * jnp.maximum(water_factor, oil_factor)
    field_excess = reduce(jnp.maximum, gas, liquid_imbalance)
    field_excess -= numerics.field_tolerance_factor * allowed_per_day * pore_volume

    # In a short step of a large field, what is small beside the pore volume may be large beside the wells' rates.
    rate_scale = numerics.tolerance * sum_well_rates(equations.outputs) + _MIN_THROUGHPUT * pore_volume / step.dt
    norm_excess = total_norm - _IMBALANCE_NORM_FACTOR * rate_scale
    sum_excess = jnp.abs(field_total) - _IMBALANCE_SUM_FACTOR * rate_scale
    field_excess = jnp.maximum(field_excess, jnp.maximum(norm_excess, sum_excess))

    # A stopped well reports no flow, so any flow that it still has is lost from the balance. A well that a rate limit
    # all but stops would report its error as its rate, perhaps backwards.
    is_idle = is_rate_controlled(equations.mode) & (equations.margins[:, ControlMode.STOPPED] > -numerics.tolerance)
    divisor = jnp.where(
        (equations.mode == ControlMode.STOPPED) | is_idle, _IDLE_WELL_TOLERANCE_DIVISOR, _WELL_TOLERANCE_DIVISOR
    )
    well_tolerance = numerics.tolerance / divisor
    well_excess = jnp.maximum(jnp.abs(equations.wells) - well_tolerance, 0)
    excess = jnp.vdot(cell_excess, cell_excess) + jnp.maximum(field_excess, 0) + jnp.vdot(well_excess, well_excess)
    # The last term is zero, or NaN if any cell's residual is not finite.
    return excess + 0 * field_total


def find_worst_cell_and_well(
    model: DiscreteModel, imbalance: BlockVector, well_residual: Array, numerics: Numerics
) -> Int[Array, " 2"]:
    """Return the cell with the largest imbalance for its pore volume, and the well whose equation is furthest off.

    The cell is -1 if no imbalance is finite, and the well is -1 if every well is within its tolerance.
    """
    by_cell = jnp.nan_to_num(add_up(map(jnp.abs, imbalance)) / model.pore_volume, nan=-1.0)
    by_well = jnp.nan_to_num(jnp.abs(well_residual), nan=-1.0)
    cell = jnp.argmax(by_cell)
    well = jnp.argmax(by_well)
    is_named = jnp.stack([by_cell[cell] > 0, by_well[well] > numerics.tolerance / _WELL_TOLERANCE_DIVISOR])
    return jnp.where(is_named, jnp.stack([cell, well]), -1).astype(jnp.int32)
