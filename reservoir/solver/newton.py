"""Newton's method for one time step."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from reservoir.arrays import add_up, divide_or_zero
from reservoir.linear import BlockVector, CoarseSolver, build_cpr_preconditioner, refresh_coarse_solver, solve_by_gcr
from reservoir.model import (
    ControlMode,
    DiscreteModel,
    NetworkResponse,
    compute_productivity_factor,
    find_dying_wells,
)
from reservoir.properties import ReservoirState
from reservoir.solver.convergence import Numerics, measure_tolerance_excess, sum_well_rates
from reservoir.solver.jacobian import CellTerms, differentiate_cells, linearise
from reservoir.solver.residual import Residual, StepSetup, compute_residual
from reservoir.vectorisation import keep_unless, max_over_members
from reservoir.wells import (
    choose_next_mode,
    compute_connection_phases,
    guess_bhp,
    select_by_mode,
    update_network_response,
)

_ROUGH_ITERATIONS = 3
"""The Newton iterations that use the plain linear tolerance. Most steps converge within them."""
_TIGHTENING = 0.3
"""The factor on the linear tolerance in later iterations, and again after each jump of the residual."""
_RESIDUAL_JUMP = 3.0
"""A residual that exceeds the reference norm by this factor shows that an update has turned the flow round."""
_HARMLESS_IMBALANCE = 0.01
"""The share of a mean cell's pore volume that counts as flow in every time step, for a field whose wells are shut."""
_MIN_LINEAR_TOLERANCE = 1e-7
"""The most that a linear solve in single precision can reduce a residual."""
_UNDAMPED_ITERATIONS = 10
"""The Newton iterations after which a step is taken to be cycling around a kink, which shorter updates break."""
_DAMPING = 0.5
"""The factor on the Newton updates of a cycling step."""
_FULL_UPDATE_INTERVAL = 3
"""One in this many updates of a cycling step stays undamped, so that the iteration can still finish quickly."""
_MAX_LINEAR_REDUCTION = 0.5
"""A linear solve that leaves more than this share of its residual fails the step, since a shorter one is cheaper."""


class NewtonUnknowns(NamedTuple):
    """The unknowns after some Newton updates, with all else that an update changes."""

    state: ReservoirState
    bhp: Float[Array, " wells"]
    network_response: NetworkResponse | None
    is_dying: Bool[Array, " wells"] | None
    """Whether the network's response to the last update shows that each well dies and restarts by turns."""
    reference_norm: Array
    """The norm of the residual, in reservoir m3/day, to which the last linear tolerance was relative."""
    has_linear_solve_failed: Array
    coarse_solver: CoarseSolver
    iterations: Array
    linear_iterations: Array


class NewtonIterate(NamedTuple):
    """The state of Newton's method. Once the method has finished, all fields belong to the same unknowns."""

    unknowns: NewtonUnknowns
    imbalance: BlockVector
    """The residual of each cell's equations, in reservoir m3/day."""
    well_residual: Float[Array, " wells"]
    """The residual of each well's equation, in bar."""
    outputs: Float[Array, "wells outputs"]
    """The wells' results, by `WellOutput`."""
    tightest_mode: Int[Array, " wells"]
    """The `ControlMode` of each well's tightest limit."""
    mode: Int[Array, " wells"]
    """The `ControlMode` that each well is held to in the update."""
    is_dead: Bool[Array, " wells"] | None
    """Whether each well has proved unable to lift in this time step."""
    error: Array
    """Zero if the iteration has converged, positive if it has not, and NaN if it has failed."""
    is_finished: Array


def _stop_dead_wells(
    previous: NewtonIterate, equations: Residual, mode: Array, error: Array
) -> tuple[Array, Array | None, Array]:
    """Stop, for the rest of a time step, the wells that the latest Newton update shows to be unable to lift.

    Returns:
        The control modes, whether each well is dead, and the error, which is positive if a well has just died.
    """
    is_dead = previous.is_dead
    if is_dead is None:
        return mode, is_dead, error
    if equations.cannot_lift is not None:
        # A solution in which a well flows although it cannot lift shows that it does not flow in this step.
        flows_wrongly = equations.cannot_lift & (equations.mode != ControlMode.STOPPED)
        dies = flows_wrongly & ((error == 0) | (previous.unknowns.iterations > _UNDAMPED_ITERATIONS))
        mode = jnp.where(dies, int(ControlMode.STOPPED), mode)
        is_dead = is_dead | dies
        error = error + dies.any()
    if previous.unknowns.is_dying is not None:
        dies = previous.unknowns.is_dying & ~is_dead & (error > 0)
        mode = jnp.where(dies, int(ControlMode.STOPPED), mode)
        is_dead = is_dead | dies
    return mode, is_dead, error


def _choose_linear_tolerance(
    model: DiscreteModel, step: StepSetup, numerics: Numerics, point: NewtonIterate, b: BlockVector
) -> tuple[Array, Array]:
    """Return the factor by which a linear solve must reduce the residual `b`, and the new `reference_norm`.

    At a water contact a phase's potential is nearly level, while its mobility differs a thousandfold between two cells.
    When an update turns the flow round there, the residual grows as much, although the iterate is no worse. A solve
    that left a fixed share of so large a residual would wreck the saturations. The tolerance is therefore relative to
    the smallest residual of the time step, and at most to the flow through the field.
    """
    old = point.unknowns
    norm = jnp.sqrt(add_up(jnp.vdot(part, part) for part in b))
    has_jumped = norm > _RESIDUAL_JUMP * old.reference_norm
    reference_norm = jnp.where(has_jumped, _TIGHTENING * old.reference_norm, jnp.minimum(old.reference_norm, norm))
    throughput = sum_well_rates(point.outputs) + _HARMLESS_IMBALANCE * model.pore_volume.mean() / step.dt
    tightening = jnp.where(old.iterations < _ROUGH_ITERATIONS, 1.0, _TIGHTENING)
    tolerance = numerics.linear_tolerance * tightening * divide_or_zero(jnp.minimum(reference_norm, throughput), norm)
    return jnp.maximum(tolerance, _MIN_LINEAR_TOLERANCE), reference_norm


def _update_unknowns(
    model: DiscreteModel,
    step: StepSetup,
    numerics: Numerics,
    point: NewtonIterate,
    margins: Array,
    terms: CellTerms,
) -> NewtonUnknowns:
    """Linearise at an iterate, solve for the Newton update, and apply it."""
    old = point.unknowns
    is_active = ~point.is_finished
    step = step.with_dead_wells(point.is_dead)
    jacobian = linearise(model, step, old.state, terms, old.bhp, point.mode)
    coarse_solver = refresh_coarse_solver(model.multigrid_levels, jacobian.matrix, old.coarse_solver, is_active)
    well_residual = select_by_mode(margins, point.mode)
    b = jacobian.eliminate_wells(point.imbalance, well_residual)
    precondition = build_cpr_preconditioner(model.multigrid_levels, jacobian.matrix, coarse_solver)
    tolerance, reference_norm = _choose_linear_tolerance(model, step, numerics, point, b)
    tolerance = keep_unless(is_active, tolerance, jnp.full((), jnp.inf))
    solution = solve_by_gcr(precondition, b, tolerance, iterations_per_test=model.iterations_per_test)

    is_damped = (old.iterations >= _UNDAMPED_ITERATIONS) & (old.iterations % _FULL_UPDATE_INTERVAL != 0)
    damping = jnp.where(is_damped, _DAMPING, 1.0)
    state, change = model.fluid.apply_newton_update(old.state, solution.x, damping, step.max_solution_gas)
    bhp = old.bhp - jacobian.solve_for_wells(change, damping * well_residual)

    response = old.network_response
    is_dying = None
    if old.network_response is not None:
        phases = compute_connection_phases(model, state)
        productivity_factor = compute_productivity_factor(old.iterations)
        response = update_network_response(model, step.wells, phases, bhp, productivity_factor).network_response
        assert response is not None
        is_dying = find_dying_wells(old.network_response, response, old.iterations)
    updated = NewtonUnknowns(
        state=state,
        bhp=bhp,
        network_response=response,
        is_dying=is_dying,
        reference_norm=reference_norm,
        # With stale coarse matrices, the next iteration rebuilds them and tries again.
        has_linear_solve_failed=(solution.reduction > _MAX_LINEAR_REDUCTION) & (coarse_solver.age == 0),
        coarse_solver=coarse_solver.record_solve(solution.iterations),
        iterations=old.iterations + 1,
        linear_iterations=old.linear_iterations + solution.iterations,
    )
    # The coarse solver of a member that waits has not changed, and is too large to copy.
    return keep_unless(is_active, updated, old._replace(coarse_solver=updated.coarse_solver))


def _run_newton_iteration(
    model: DiscreteModel, step: StepSetup, numerics: Numerics, previous: NewtonIterate
) -> NewtonIterate:
    """Evaluate the equations at the latest unknowns, and unless the method has finished, update the unknowns."""
    unknowns = previous.unknowns
    step = step.with_dead_wells(previous.is_dead).with_network_response(unknowns.network_response)
    terms = differentiate_cells(model, step, unknowns.state, jnp.float32)
    equations = compute_residual(model, step, unknowns.state, terms.properties, terms.outflow.total, unknowns.bhp)

    is_first = unknowns.iterations == 0
    next_mode = choose_next_mode(equations.margins, previous.tightest_mode, equations.mode, previous.mode, step.wells)
    error = jnp.where(is_first, jnp.inf, measure_tolerance_excess(model, step, equations, numerics))
    error = jnp.where(unknowns.has_linear_solve_failed, jnp.nan, error)
    mode, is_dead, error = _stop_dead_wells(previous, equations, jnp.where(is_first, equations.mode, next_mode), error)
    goes_on = (error > 0) & (unknowns.iterations < numerics.max_iterations)
    point = NewtonIterate(
        unknowns, equations.cells, equations.wells, equations.outputs, equations.mode, mode, is_dead, error, ~goes_on
    )
    point = keep_unless(~previous.is_finished, point, previous)
    update = partial(_update_unknowns, model, step, numerics, point, equations.margins, terms)
    return point._replace(unknowns=lax.cond(max_over_members(~point.is_finished), update, lambda: unknowns))


def solve_time_step(
    model: DiscreteModel,
    step: StepSetup,
    guess: ReservoirState,
    coarse_solver: CoarseSolver,
    numerics: Numerics,
    is_active: Array | bool = True,
) -> NewtonIterate:
    """Run Newton's method from `guess`, with at least one update, until convergence, failure or the iteration limit.

    The result has converged if its `error` is zero. A member of a batch that is not active takes no iteration.
    """
    bhp, wells = guess_bhp(model, compute_connection_phases(model, guess), step.wells)
    is_dying = None if wells.network_response is None else jnp.zeros(len(bhp), bool)
    zero = jnp.int32(0)
    no_mode = jnp.zeros(len(bhp), jnp.int32)
    initial = NewtonIterate(
        unknowns=NewtonUnknowns(
            guess,
            bhp,
            wells.network_response,
            is_dying,
            jnp.float64(jnp.inf),
            jnp.bool_(False),
            coarse_solver,
            zero,
            zero,
        ),
        imbalance=jax.tree.map(jnp.zeros_like, step.accumulation),
        well_residual=jnp.zeros_like(bhp),
        outputs=jnp.zeros((len(bhp), wells.output_count)),
        tightest_mode=no_mode,
        mode=no_mode,
        is_dead=wells.is_dead,
        error=jnp.full((), jnp.inf),
        is_finished=~jnp.bool_(is_active),
    )
    iterate = partial(_run_newton_iteration, model, step, numerics)
    return lax.while_loop(lambda point: max_over_members(~point.is_finished), iterate, initial)
