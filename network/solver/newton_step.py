"""One safeguarded Newton step on a circuit: step limiting, a retry where the flow is unstable, and damping.

The safeguards change only the path of the iteration, and never the equations. Each constant trades the number of
iterations on easy networks against convergence on hard ones; `studies/benchmarks/random_networks.py` measures both.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from network.solver.equations import (
    BY_OWN_UNKNOWN,
    PRESSURE,
    TEMPERATURE,
    WATER_BALANCE,
    BranchTerms,
    NetworkUnknowns,
    compute_branch_rates,
    sum_at_own_outlet,
)
from network.solver.iteration_state import MIN_THROUGHPUT, PRESSURE_TOLERANCE, NetworkIterate, mark_free_producers
from network.solver.linear_system import factorise_jacobian
from network.solver.pressure_traverse import get_lift_gas_rates
from network.topology import Circuit

_SMALL_RATE_SHRINK = 0.03
"""The factor on a well's small rate when the well has just stopped and would start again by itself."""
_MAX_FALL_SHARE = 0.6
"""By its own equation, a well loses at most this share of its rate in a step, lest it pass its highest crossing."""
_STOPPING_STEP = 2
"""A well at or below its small rate may fall by this multiple of that rate, which stops it."""
_MAX_RISE_FACTOR = 2
_STARTING_STEP = 5
"""A well gains at most the first multiple of its rate, plus the second of its small rate, so that it can start."""
_MIN_KEPT_SHARE = 0.3
"""Whatever its neighbours do, a well above its small rate keeps this share of its rate in a step."""
_TYPICAL_DROP = 3.0
"""A branch at rest is taken to lose so many bar more at its typical rate. With less, it starts with a longer step."""
_ZERO_RATE = 1e-12
"""A rate in m3/day below which a branch is stopped, so that rounding error does not keep it in the active set."""
_TINY = 1e-30
"""An addition to denominators that may be zero."""

_MAX_PRESSURE_FALL_SHARE = 0.7
_PRESSURE_FALL_ALLOWANCE = 5
"""A junction's pressure p falls by at most this share of p, or by this many bar less p, so it may pass through zero."""
_PRESSURE_RISE_ALLOWANCE = 100
"""A junction's pressure rises by at most its own size and this many bar."""
_MAX_TEMPERATURE_STEP = 100
_TEMPERATURE_RANGE = (-100, 400)
"""The largest step of a junction's temperature in kelvin, and a range in Celsius that no real stream leaves."""

_OPENING_ITERATIONS = 15
_NEARBY_RESIDUAL = 0.1
"""After so many iterations, or with all residuals below this in bar, a step avoids every unstable mode. Before that,
most modes come and go as the wells settle, and avoiding them all would only lead to another of the stable states."""

_PATIENCE = 50
"""After so many iterations the search is taken to be in a long cycle, and every reversal counts as an oscillation."""
_EARLY_DAMPING_KEPT = 1 / 3
"""Until then, a branch that does not oscillate keeps this share of its damping in each step."""
_LATE_DAMPING_LOSS = 0.3
"""From then on it loses this share, and ever less as the iterations go on."""
_SETTLED_RESIDUAL = 1e-2
_SETTLED_DAMPING_KEPT = 0.03
"""Once all residuals are below this, in bar, damping only slows convergence, and so little of it is kept."""
_OSCILLATION_RATIO = 0.6
"""A reversal is an oscillation if the step is more than this share of the last one, so that it dies out slowly."""
_OSCILLATION_RESIDUAL = 1e3 * PRESSURE_TOLERANCE
"""A branch with a smaller residual, in bar, is about to converge, and is not damped."""
_DAMPING_GROWTH = 2
"""The factor on a branch's damping at each oscillation."""
_MAX_SECANT_SLOPE = 1.0
"""A cap in bar per m3/day on the secant slope that is added to the damping, since a tiny step makes it huge."""


class _StabilityRetry(NamedTuple):
    """The state of the loop that solves for a step at most twice. A loop lets both attempts share their code."""

    attempts: Any
    is_stable: Array
    """By branch, false once the first attempt has found the branch's connected component unstable."""
    change: NetworkUnknowns


def _replace_slopes_at_rest(circuit: Circuit, slope: Array, rate: Array) -> Array:
    """Return the branches' own slopes, with a typical one in bar per m3/day for each branch that does not flow.

    At rest the derivative is mostly rounding error, since the composition is a ratio of traces. A step by that slope
    would have a random length, and so would lead to a random one of the network's steady states.
    """
    branches = circuit.branches
    typical = branches.start.resistance + branches.end.resistance + _TYPICAL_DROP / branches.typical_rate
    return jnp.where((rate > 0) | branches.rate_controlled, slope, typical)


def _limit_slopes(slope: Array, residual: Array, rate: Array, small_rate: Array, is_producer: Array) -> Array:
    """Return the branches' own slopes, raised so that no producer's own Newton step is too long or goes uphill.

    A step of residual / slope is bounded by a floor on the slope. A producer's slope is thereby positive even on the
    unstable side of its lift curve. Any other branch that is not flowing takes the absolute value of its slope.
    """
    size = jnp.abs(residual)
    must_fall = residual > 0
    max_fall = jnp.where(rate > small_rate, _MAX_FALL_SHARE * rate, _STOPPING_STEP * small_rate)
    max_rise = _MAX_RISE_FACTOR * rate + _STARTING_STEP * small_rate
    min_slope = size / jnp.where(must_fall, max_fall, max_rise)
    of_producers = jnp.maximum(slope, jnp.nan_to_num(min_slope, posinf=0.0))
    return jnp.where(is_producer, of_producers, jnp.where(rate > 0, slope, jnp.abs(slope)))


def _limit_mixing(
    circuit: Circuit, terms: BranchTerms, is_active: Array, slope: Array, rate: Array, small_rate: Array
) -> Array:
    """Return a factor from 0 to 1 on the linearised effect of each branch's rate on its outlet's composition.

    A junction's composition cannot move further than to that of what comes in, though its linearisation can. The factor
    is the junction's present inflow over the inflow that is expected after the step.
    """
    residual = terms.pressure_residual
    inflow = sum_at_own_outlet(circuit, terms.weights[:, WATER_BALANCE])
    has_free_rate = is_active & ~circuit.branches.rate_controlled
    own_step = jnp.minimum(jnp.abs(residual / (slope + _TINY)), rate + _STARTING_STEP * small_rate)
    expected_rise = jnp.where(has_free_rate, own_step, 0.0) * (residual < 0)
    mixing = inflow / (inflow + sum_at_own_outlet(circuit, expected_rise) + MIN_THROUGHPUT)
    return mixing * (inflow > MIN_THROUGHPUT)


def _solve_with_stability_retry(
    circuit: Circuit,
    terms: BranchTerms,
    derivatives: BranchTerms,
    is_active: Array,
    residual: NetworkUnknowns,
    *,
    unknowns: NetworkUnknowns,
    slope: Array,
    damping: Array,
    mixing: Array,
    is_closing_in: Array,
) -> tuple[NetworkUnknowns, Array]:
    """Solve for the Newton step, and solve again with cautious slopes where the first Jacobian is unstable.

    Newton's method would converge to an unstable state as readily as to a stable one. So in an unstable connected
    component, the second attempt makes all slopes positive and leaves the compositions as they are. Until
    the iteration `is_closing_in`, only an odd number of unstable modes counts, which reverses the determinant.

    Returns:
        The step, and for each branch whether the first attempt found its component stable.
    """

    def attempt(retry: _StabilityRetry) -> _StabilityRetry:
        damped_slope = jnp.where(retry.is_stable, slope, jnp.abs(slope)) + damping
        jacobian = factorise_jacobian(circuit, terms, derivatives, is_active, damped_slope, mixing * retry.is_stable)
        modes = jacobian.count_unstable_modes(circuit)
        is_stable = jnp.where(is_closing_in, modes, modes % 2) == 0
        return _StabilityRetry(
            attempts=retry.attempts + 1,
            is_stable=retry.is_stable & (is_stable | (retry.attempts > 0)),
            change=jacobian.solve(circuit, residual),
        )

    def needs_attempt(retry: _StabilityRetry) -> Array:
        return (retry.attempts == 0) | ((retry.attempts == 1) & ~retry.is_stable.all())

    # The first attempt overwrites `change`, which only has to have the right shape.
    start = _StabilityRetry(attempts=0, is_stable=jnp.ones(len(slope), bool), change=unknowns)
    last = lax.while_loop(needs_attempt, attempt, start)
    return last.change, last.is_stable


def _is_fed(circuit: Circuit, unknown: Array) -> Array:
    """Return for each branch whether any well, source or lift gas puts flow into its connected component."""
    branches = circuit.branches
    from_terminals = compute_branch_rates(circuit, unknown) * (branches.inlet < 0)
    inflow = from_terminals + get_lift_gas_rates(circuit, circuit.steps.lift_gas_item).sum(0)
    return jax.ops.segment_sum(inflow, branches.group, len(unknown))[branches.group] > 0


def _move_branches(
    circuit: Circuit,
    unknown: Array,
    change: Array,
    is_active: Array,
    rate: Array,
    small_rate: Array,
    is_producer: Array,
) -> Array:
    """Apply a step to the branches' unknowns, and keep each rate between a share of its old value and its limit."""
    branches = circuit.branches
    moved = jnp.where(is_active, unknown + change, unknown)
    min_rate = jnp.where(is_producer & (rate > small_rate), _MIN_KEPT_SHARE * rate, 0.0)
    bounded = jnp.clip(jnp.where(moved < _ZERO_RATE, 0.0, moved), min_rate, branches.max_rate)
    moved = jnp.where(branches.rate_controlled, moved, bounded)
    # In a component that nothing feeds, the smallest leftover rate would decide what its pipes hold.
    return jnp.where(branches.rate_controlled | _is_fed(circuit, moved), moved, 0.0)


def _move_junctions(junctions: Array, change: Array) -> Array:
    """Apply a limited step to the junctions' pressures and temperatures. `update_shares` sets their compositions."""
    pressure = junctions[:, PRESSURE]
    temperature = junctions[:, TEMPERATURE]
    pressure += jnp.clip(
        change[:, PRESSURE],
        -jnp.maximum(_MAX_PRESSURE_FALL_SHARE * pressure, _PRESSURE_FALL_ALLOWANCE - pressure),
        jnp.abs(pressure) + _PRESSURE_RISE_ALLOWANCE,
    )
    temperature += jnp.clip(change[:, TEMPERATURE], -_MAX_TEMPERATURE_STEP, _MAX_TEMPERATURE_STEP)
    return junctions.at[:, PRESSURE].set(pressure).at[:, TEMPERATURE].set(jnp.clip(temperature, *_TEMPERATURE_RANGE))


def _update_damping(
    circuit: Circuit, iterate: NetworkIterate, change: Array, residual: Array, slope: Array, is_producer: Array
) -> Array:
    """Raise the damping of each producer or looped branch whose step has reversed, and let that of others decay."""
    iterations = iterate.best.iterations
    # A search that lasts is in a cycle of many steps, which only a longer memory of its oscillations breaks.
    is_late = iterations > _PATIENCE
    early_share = jnp.where(iterate.largest_residual < _SETTLED_RESIDUAL, _SETTLED_DAMPING_KEPT, _EARLY_DAMPING_KEPT)
    kept_share = jnp.where(is_late, 1 - _LATE_DAMPING_LOSS * _PATIENCE / (iterations + 1), early_share)
    oscillates = change * iterate.last_change < 0
    oscillates &= is_late | (jnp.abs(change) > _OSCILLATION_RATIO * jnp.abs(iterate.last_change))
    oscillates &= is_producer | circuit.branches.looped
    oscillates &= jnp.abs(residual) > _OSCILLATION_RESIDUAL
    secant_slope = jnp.abs(residual) / (jnp.abs(change) + _TINY)
    raised = _DAMPING_GROWTH * iterate.damping + jnp.maximum(
        jnp.abs(slope), jnp.minimum(secant_slope, _MAX_SECANT_SLOPE)
    )
    return jnp.where(oscillates, raised, kept_share * iterate.damping)


def take_newton_step(
    circuit: Circuit,
    iterate: NetworkIterate,
    terms: BranchTerms,
    derivatives: BranchTerms,
    is_active: Array,
    residual: NetworkUnknowns,
) -> tuple[NetworkIterate, Array]:
    """Take one safeguarded Newton step from `iterate`, at which the other arguments were evaluated.

    Returns:
        The next iterate, and whether the flow at the present iterate is stable in the whole circuit.
    """
    unknowns = iterate.unknowns
    is_producer = mark_free_producers(circuit)
    rate = compute_branch_rates(circuit, unknowns.branches)
    slope = _replace_slopes_at_rest(circuit, derivatives.pressure_residual[:, BY_OWN_UNKNOWN], rate)

    # A well that starts by itself once it has stopped, as one with lift gas does, has its rate somewhere in between.
    has_overshot = is_producer & is_active & (rate == 0) & (iterate.last_change < 0)
    small_rate = iterate.small_rate * jnp.where(has_overshot, _SMALL_RATE_SHRINK, 1.0)
    slope = _limit_slopes(slope, terms.pressure_residual, rate, small_rate, is_producer)
    mixing = _limit_mixing(circuit, terms, is_active, slope, rate, small_rate)

    damping = iterate.damping * ~circuit.branches.rate_controlled
    is_closing_in = (iterate.best.iterations >= _OPENING_ITERATIONS) | (iterate.largest_residual < _NEARBY_RESIDUAL)
    step, is_stable = _solve_with_stability_retry(
        circuit,
        terms,
        derivatives,
        is_active,
        residual,
        unknowns=unknowns,
        slope=slope,
        damping=damping,
        mixing=mixing,
        is_closing_in=is_closing_in,
    )
    branches = _move_branches(circuit, unknowns.branches, step.branches, is_active, rate, small_rate, is_producer)
    junctions = _move_junctions(unknowns.junctions, step.junctions)

    change = branches - unknowns.branches
    next_iterate = iterate._replace(
        unknowns=NetworkUnknowns(branches, junctions),
        last_change=change,
        damping=_update_damping(circuit, iterate, change, terms.pressure_residual, slope, is_producer),
        small_rate=small_rate,
    )
    return next_iterate, is_stable.all()
