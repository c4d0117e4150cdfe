"""Restarting dead wells: once the iteration has converged, each is tried again against the pressures that remain.

A well may die on the way to the solution, while its neighbours' rates are still too high.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from network.solver.equations import compute_pressure_residual, gather_branch_ends, gather_or_zero
from network.solver.iteration_state import SMALL_RATE_SHARE, NetworkIterate, compute_top_rates, mark_free_producers
from network.topology import Circuit, select_branches

_TRIAL_SHARES = 0.7 ** np.arange(11)
"""The shares of its top rate at which a dead well is tried. They reach down to about `SMALL_RATE_SHARE`."""
_MAX_RESTARTS_PER_WELL = 2
_MAX_RESTART_ROUNDS = 8
"""Caps on restarts, since wells that kill each other could otherwise take turns for ever."""


def find_restart_candidates(circuit: Circuit, iterate: NetworkIterate) -> Bool[Array, " branches"]:
    """Mark the open producers that are dead or nearly so, and have not used up their restarts."""
    is_dead = mark_free_producers(circuit) & circuit.branches.live
    is_dead &= iterate.unknowns.branches < SMALL_RATE_SHARE * compute_top_rates(circuit)
    return is_dead & (
        (iterate.restart_counts < _MAX_RESTARTS_PER_WELL) & (iterate.restart_rounds < _MAX_RESTART_ROUNDS)
    )


def _try_dead_wells(circuit: Circuit, iterate: NetworkIterate, is_dead: Array) -> Float[Array, "trials branches"]:
    """Return each dead well's pressure residual in bar at each trial rate, against the converged junction pressures."""
    count = len(is_dead)
    ends = gather_branch_ends(circuit, iterate.best.unknowns)
    (dead_wells,) = jnp.nonzero(is_dead, size=count)
    top_rates = compute_top_rates(circuit)

    def try_batch(carry: tuple[Any, Array]) -> tuple[Any, Array]:
        """Traverse the next pairs of well and trial rate in the places of the branches, as many as there are."""
        done, residuals = carry
        position, trial = jnp.divmod(done + jnp.arange(count), len(_TRIAL_SHARES))
        well = dead_wells[position]
        rate = top_rates[well] * jnp.asarray(_TRIAL_SHARES)[trial]
        batch = select_branches(circuit, well)
        residual, _ = compute_pressure_residual(batch, rate, *(end[well] for end in ends))
        return done + count, residuals.at[trial, well].set(residual)

    def has_more(carry: tuple[Any, Array]) -> Array:
        done, _ = carry
        return done < len(_TRIAL_SHARES) * is_dead.sum()

    _, residuals = lax.while_loop(has_more, try_batch, (0, jnp.full((len(_TRIAL_SHARES), count), jnp.inf)))
    return residuals


def restart_dead_wells(circuit: Circuit, iterate: NetworkIterate, is_dead: Array) -> NetworkIterate:
    """Restart the dead wells that could flow, each at the highest trial rate for which it has pressure to spare.

    The first round restarts all such wells, and later rounds only the strongest at each junction. The iteration is
    done if no well can be restarted.
    """
    residuals = _try_dead_wells(circuit, iterate, is_dead)
    unknowns = iterate.best.unknowns
    outlet = circuit.branches.outlet
    trial_rates = _TRIAL_SHARES[:, None] * compute_top_rates(circuit)
    residual = jnp.where(is_dead, residuals.min(0), jnp.inf)
    ends_at_vessel = outlet < 0
    by_junction = jax.ops.segment_min(residual, outlet, len(circuit.has_way_out))
    strongest = jnp.where(ends_at_vessel, residual, gather_or_zero(by_junction, outlet))
    is_restarted = (residual < 0) & ((iterate.restart_rounds == 0) | (residual <= strongest))
    rates = jnp.where(is_restarted, jnp.where(residuals < 0, trial_rates, 0.0).max(0), unknowns.branches)
    return iterate._replace(
        unknowns=unknowns._replace(branches=rates),
        largest_residual=jnp.full_like(iterate.largest_residual, jnp.inf),
        damping=0 * iterate.damping,
        restart_counts=iterate.restart_counts + is_restarted,
        restart_rounds=iterate.restart_rounds + 1,
        is_done=~is_restarted.any(),
    )
