"""Newton's method for one step."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from reservoir.linear import CoarseSolver, bicgstab, preconditioner, refreshed
from reservoir.model import Coefficients, Demand, Mode, Output, State, dying, steepening
from reservoir.solver.jacobian import linearise
from reservoir.solver.residual import Residual, Step, residual
from reservoir.wells import at_connections
from reservoir.wells import equations as wells

_MAX_SATURATION_CHANGE = 0.2
_MAX_RELATIVE_PRESSURE_CHANGE = 0.3
_ROUGH_ITERATIONS, _UNDAMPED_ITERATIONS = 3, 10
_SCATTER, _DRIFT = 3.0, 0.3
"""Times the tolerance and the wells' rates: bounds on the norm and on the sum of the cells' imbalances of volume."""
_STILL = 1e-9
_HOPELESS = 0.5


class Numerics(NamedTuple):
    """Solver settings. They are data: changing one compiles nothing."""

    tolerance: float = 1e-2
    """Largest imbalance of a cell, in pore volumes. A well's must be 10 times smaller, in bar."""
    field_share: float = 1e-4
    """Each phase's imbalance over the field, as a share of all liquid, must be below this times the tolerance."""
    linear_tolerance: float = 3e-2
    sensitivity_tolerance: float = 1e-3
    max_iterations: int = 25
    first_step: float = float("inf")
    """Days. If finite, steps start this short and are then chosen by `_pace`; else they are the report steps."""
    max_step: float = float("inf")
    longest_share: float = 1.0
    """No time step is longer than this share of its report step."""


class Iterate(NamedTuple):
    """A point of the iteration. It has converged when `error` is zero."""

    state: State
    bhp: Array
    residual: Residual
    mode: Array
    """What each well is held to in the next iteration."""
    dead: Array | None
    """The wells that have proved unable to lift."""
    demand: Demand | None
    error: Array
    coarse: CoarseSolver
    iterations: Array
    linear_iterations: Array


def _error(model: Coefficients, step: Step, r: Residual, numerics: Numerics) -> Array:
    """Zero within the tolerances. Written with inner products, which are fast and keep a NaN."""
    allowed = numerics.tolerance / step.length
    total, water = r.cells
    cells = jnp.maximum(jnp.maximum(jnp.abs(water), jnp.abs(total - water)) - allowed * model.pore_volume, 0)
    active = model.active.astype(float)
    scatter = jnp.sqrt(jnp.vdot(total, total))
    total, water, pores = (jnp.vdot(values, active) for values in (total, water, model.pore_volume))
    # At the surface, the pores' liquid is no less than if the phase that shrinks most filled them.
    of_water, of_oil = model.volume_factors
    field = jnp.maximum(jnp.abs(water) / of_water, jnp.abs(total - water) / of_oil) * jnp.maximum(of_water, of_oil)
    field -= numerics.field_share * allowed * pores
    # In a short step of a large field, what is small beside the pores may be large beside the wells' rates.
    flow = numerics.tolerance * r.outputs[:, : Output.BHP].sum() + _STILL * pores / step.length
    field = jnp.maximum(field, jnp.maximum(scatter - _SCATTER * flow, jnp.abs(total) - _DRIFT * flow))
    # A stopped well reports no flow, so what it still has is lost from the balance. One that a rate limit all but
    # stops would report its error as its rate, perhaps backwards.
    idle = wells.by_rate(r.mode) & (r.margins[:, Mode.STOPPED] > -numerics.tolerance)
    margin = numerics.tolerance / jnp.where((r.mode == Mode.STOPPED) | idle, 1000, 10)
    unmet = jnp.maximum(jnp.abs(r.wells) - margin, 0)
    return jnp.vdot(cells, cells) + jnp.maximum(field, 0) + jnp.vdot(unmet, unmet) + 0 * total


def solve_step(model: Coefficients, step: Step, guess: State, coarse: CoarseSolver, numerics: Numerics) -> Iterate:
    """Iterate from `guess`, at least once, until convergence, a NaN or the iteration limit."""

    def update(point: Iterate) -> Iterate:
        known = step.with_dead(point.dead).with_demand(point.demand)
        system = linearise(model, known, point.state, point.bhp, point.mode, jnp.float32)
        matrix = system.matrix
        coarse = refreshed(model.hierarchy.levels, matrix, point.coarse)
        margin = wells.in_mode(point.residual.margins, point.mode)
        b = system.reduce(point.residual.cells, margin)
        precondition = preconditioner(model.hierarchy, matrix, coarse, transposed=False)
        # Where capillary pressure is steep, the error of rough solves alone can keep the iteration going.
        tolerance = numerics.linear_tolerance * jnp.where(point.iterations < _ROUGH_ITERATIONS, 1.0, 0.3)
        change, reduction, count = bicgstab(matrix, precondition, b, tolerance)

        # An iteration that lasts is usually cycling around a kink; shorter steps break the cycle.
        damping = jnp.where((point.iterations >= _UNDAMPED_ITERATIONS) & (point.iterations % 3 != 0), 0.5, 1.0)
        pressure, saturation = point.state
        room = _MAX_RELATIVE_PRESSURE_CHANGE * jnp.maximum(jnp.abs(pressure), 10.0)
        pressure_change = damping * jnp.clip(change[0], -room, room)
        saturation_change = damping * jnp.clip(change[1], -_MAX_SATURATION_CHANGE, _MAX_SATURATION_CHANGE)
        state = State(pressure - pressure_change, jnp.clip(saturation - saturation_change, 0, 1))
        bhp = point.bhp - system.recover((pressure_change, saturation_change), damping * margin)
        factor = steepening(point.iterations)
        known = known._replace(wells=wells.with_demand(model, known.wells, at_connections(model, state), bhp, factor))
        r, demand = residual(model, known, state, bhp), known.wells.demand
        coarse = coarse.served(count)
        mode, dead = wells.next_mode(r.margins, (point.residual.mode, r.mode), point.mode, known.wells), point.dead
        # Where the linear solver gets nowhere, the iterate has left what is physical, and a shorter step is cheaper.
        error = jnp.where(reduction < _HOPELESS, _error(model, step, r, numerics), jnp.nan)
        if dead is not None and r.stalls is not None:
            # A solution in which a well flows although it cannot lift shows that it does not flow in this step.
            dies = r.stalls & (r.mode != Mode.STOPPED) & ((error == 0) | (point.iterations >= _UNDAMPED_ITERATIONS))
            mode, dead, error = jnp.where(dies, int(Mode.STOPPED), mode), dead | dies, error + dies.any()
        if dead is not None and demand is not None and point.demand is not None:
            dies = dying(point.demand, demand, point.iterations) & ~dead & (error > 0)
            mode, dead = jnp.where(dies, int(Mode.STOPPED), mode), dead | dies
        return Iterate(
            state, bhp, r, mode, dead, demand, error, coarse, point.iterations + 1, point.linear_iterations + count
        )

    bhp, setup = wells.first_guess(model, at_connections(model, guess), step.wells)
    first, none = residual(model, step.with_demand(setup.demand), guess, bhp), jnp.int32(0)
    return lax.while_loop(
        lambda point: (point.error > 0) & (point.iterations < numerics.max_iterations),
        update,
        Iterate(guess, bhp, first, first.mode, setup.dead, setup.demand, jnp.full((), jnp.inf), coarse, none, none),
    )
