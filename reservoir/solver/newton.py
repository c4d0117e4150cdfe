"""Newton's method for one time step, with its convergence test and the solver's settings."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from reservoir.linear import CoarseSolver, bicgstab, build_cpr_preconditioner, refresh_coarse_solver
from reservoir.model import (
    RATE_COLUMNS,
    ControlMode,
    DiscreteModel,
    NetworkResponse,
    compute_productivity_factor,
    find_dying_wells,
)
from reservoir.properties import ReservoirState
from reservoir.solver.jacobian import linearise
from reservoir.solver.residual import Residual, StepSetup, compute_residual
from reservoir.wells import (
    choose_next_mode,
    gather_connection_state,
    guess_bhp,
    is_rate_controlled,
    select_by_mode,
    update_network_response,
)

_ROUGH_ITERATIONS = 3
"""The Newton iterations that use the plain linear tolerance. Most steps converge within them."""
_LINEAR_TOLERANCE_TIGHTENING = 0.3
"""The factor on later linear tolerances. Where capillary pressure is steep, rough solves alone prevent convergence."""
_UNDAMPED_ITERATIONS = 10
"""The Newton iterations after which a step is taken to be cycling around a kink, which shorter updates break."""
_DAMPING = 0.5
"""The factor on the Newton updates of a cycling step."""
_FULL_UPDATE_INTERVAL = 3
"""One in this many updates of a cycling step stays undamped, so that the iteration can still finish quickly."""
_MAX_LINEAR_REDUCTION = 0.5
"""A linear solve that leaves more than this share of its residual fails the step, since a shorter one is cheaper."""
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
    """Each phase's imbalance over the field, as a share of all liquid, must be below this times the tolerance."""
    linear_tolerance: float = 3e-2
    """The factor by which a linear solve within Newton's method reduces its residual."""
    sensitivity_tolerance: float = 1e-3
    """The factor by which a tangent or adjoint solve reduces its residual."""
    max_iterations: int = 25
    """The Newton iterations after which a time step is cut."""
    first_step: float = float("inf")
    """The first time step in days, after which steps are adaptive. If infinite, time steps are the report steps."""
    max_step: float = float("inf")
    """The longest time step, in days."""
    max_step_fraction: float = 1.0
    """The longest time step, as a share of its report step."""


class NewtonIterate(NamedTuple):
    """The unknowns after some Newton iterations, with all that the next iteration needs."""

    state: ReservoirState
    bhp: Array
    residual: Residual
    mode: Array
    """The `ControlMode` that each well is held to in the next iteration."""
    is_dead: Array | None
    """Whether each well has proved unable to lift in this time step."""
    network_response: NetworkResponse | None
    error: Array
    """Zero if the iteration has converged, positive if it has not, and NaN if it has failed."""
    coarse_solver: CoarseSolver
    iterations: Array
    linear_iterations: Array


def _measure_tolerance_excess(model: DiscreteModel, step: StepSetup, equations: Residual, numerics: Numerics) -> Array:
    """Return zero if a residual meets all convergence criteria, a positive number if not, and NaN if it holds a NaN.

    The criteria bound each phase's imbalance in every cell and over the field, the volume imbalance relative to the
    wells' rates, and each well's equation. They are written with inner products, which are fast and keep a NaN.
    """
    allowed_per_day = numerics.tolerance / step.dt
    total, water = equations.cells
    cell_imbalance = jnp.maximum(jnp.abs(water), jnp.abs(total - water))
    cell_excess = jnp.maximum(cell_imbalance - allowed_per_day * model.pore_volume, 0)

    active = model.active.astype(float)
    total_norm = jnp.sqrt(jnp.vdot(total, total))
    field_total, field_water, pore_volume = (jnp.vdot(values, active) for values in (total, water, model.pore_volume))
    # At the surface, the liquid in the pores is no less than if the phase that shrinks most filled them.
    water_factor, oil_factor = model.reference_volume_factors
    surface_imbalance = jnp.maximum(
        jnp.abs(field_water) / water_factor, jnp.abs(field_total - field_water) / oil_factor
    )
    field_excess = surface_imbalance * jnp.maximum(water_factor, oil_factor)
    field_excess -= numerics.field_tolerance_factor * allowed_per_day * pore_volume

    # In a short step of a large field, what is small beside the pore volume may be large beside the wells' rates.
    rate_scale = numerics.tolerance * equations.outputs[:, RATE_COLUMNS].sum() + _MIN_THROUGHPUT * pore_volume / step.dt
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


def _stop_dead_wells(
    previous: NewtonIterate, equations: Residual, response: NetworkResponse | None, mode: Array, error: Array
) -> tuple[Array, Array | None, Array]:
    """Stop, for the rest of a time step, the wells that the latest Newton iteration shows to be unable to lift.

    Returns:
        The control modes, whether each well is dead, and the error, which is positive if a well has just died.
    """
    is_dead = previous.is_dead
    if is_dead is None:
        return mode, is_dead, error
    if equations.cannot_lift is not None:
        # A solution in which a well flows although it cannot lift shows that it does not flow in this step.
        flows_wrongly = equations.cannot_lift & (equations.mode != ControlMode.STOPPED)
        dies = flows_wrongly & ((error == 0) | (previous.iterations >= _UNDAMPED_ITERATIONS))
        mode = jnp.where(dies, int(ControlMode.STOPPED), mode)
        is_dead = is_dead | dies
        error = error + dies.any()
    if response is not None and previous.network_response is not None:
        dies = find_dying_wells(previous.network_response, response, previous.iterations) & ~is_dead & (error > 0)
        mode = jnp.where(dies, int(ControlMode.STOPPED), mode)
        is_dead = is_dead | dies
    return mode, is_dead, error


def _run_newton_iteration(
    model: DiscreteModel, step: StepSetup, numerics: Numerics, point: NewtonIterate
) -> NewtonIterate:
    """Linearise at an iterate, solve for the update, apply it, and evaluate the equations at the new iterate."""
    step = step.with_dead_wells(point.is_dead).with_network_response(point.network_response)
    jacobian = linearise(model, step, point.state, point.bhp, point.mode, jnp.float32)
    coarse_solver = refresh_coarse_solver(model.hierarchy.levels, jacobian.matrix, point.coarse_solver)
    well_residual = select_by_mode(point.residual.margins, point.mode)
    b = jacobian.eliminate_wells(point.residual.cells, well_residual)
    precondition = build_cpr_preconditioner(model.hierarchy, jacobian.matrix, coarse_solver, transposed=False)
    tightening = jnp.where(point.iterations < _ROUGH_ITERATIONS, 1.0, _LINEAR_TOLERANCE_TIGHTENING)
    solution = bicgstab(jacobian.matrix, precondition, b, numerics.linear_tolerance * tightening)

    is_damped = (point.iterations >= _UNDAMPED_ITERATIONS) & (point.iterations % _FULL_UPDATE_INTERVAL != 0)
    damping = jnp.where(is_damped, _DAMPING, 1.0)
    state, change = model.fluid.apply_newton_update(point.state, solution.x, damping)
    bhp = point.bhp - jacobian.solve_for_wells(change, damping * well_residual)

    productivity_factor = compute_productivity_factor(point.iterations)
    wells = update_network_response(model, step.wells, gather_connection_state(model, state), bhp, productivity_factor)
    step = step._replace(wells=wells)
    equations = compute_residual(model, step, state, bhp)
    coarse_solver = coarse_solver.record_solve(solution.iterations)
    mode = choose_next_mode(equations.margins, point.residual.mode, equations.mode, point.mode, wells)
    # Where the linear solver gets nowhere, the iterate has left what is physical.
    is_solved = solution.reduction < _MAX_LINEAR_REDUCTION
    error = jnp.where(is_solved, _measure_tolerance_excess(model, step, equations, numerics), jnp.nan)
    mode, is_dead, error = _stop_dead_wells(point, equations, wells.network_response, mode, error)
    return NewtonIterate(
        state=state,
        bhp=bhp,
        residual=equations,
        mode=mode,
        is_dead=is_dead,
        network_response=wells.network_response,
        error=error,
        coarse_solver=coarse_solver,
        iterations=point.iterations + 1,
        linear_iterations=point.linear_iterations + solution.iterations,
    )


def solve_time_step(
    model: DiscreteModel, step: StepSetup, guess: ReservoirState, coarse_solver: CoarseSolver, numerics: Numerics
) -> NewtonIterate:
    """Run Newton's method from `guess`, at least once, until convergence, failure or the iteration limit.

    The result has converged if its `error` is zero.
    """
    bhp, wells = guess_bhp(model, gather_connection_state(model, guess), step.wells)
    equations = compute_residual(model, step.with_network_response(wells.network_response), guess, bhp)
    zero = jnp.int32(0)
    initial = NewtonIterate(
        state=guess,
        bhp=bhp,
        residual=equations,
        mode=equations.mode,
        is_dead=wells.is_dead,
        network_response=wells.network_response,
        error=jnp.full((), jnp.inf),
        coarse_solver=coarse_solver,
        iterations=zero,
        linear_iterations=zero,
    )
    return lax.while_loop(
        lambda point: (point.error > 0) & (point.iterations < numerics.max_iterations),
        lambda point: _run_newton_iteration(model, step, numerics, point),
        initial,
    )
