"""The solution of a circuit, the state of the Newton iteration that finds it, and what its steps share."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from network.solver.equations import BranchTerms, NetworkUnknowns
from network.solver.linearisation import TangentPlanes
from network.topology import Circuit

PRESSURE_TOLERANCE = 1e-7
"""The largest pressure residual in bar that a branch of a converged solution may have."""
MIN_THROUGHPUT = 1e-6
"""The inflow in m3/day below which a junction counts as still, so that no rate changes its composition."""
SMALL_RATE_SHARE = 0.02
"""Below this share of its top rate, a well may stop in one Newton step, and is a candidate for a restart."""
_TOP_RATE_FACTOR = 2
"""A well's top rate is at most this multiple of the typical rate of its equipment."""


class NetworkSolution(NamedTuple):
    """The steady state of a circuit. Only `unknowns` and `pressure_residual` have derivatives."""

    unknowns: NetworkUnknowns
    """The branches' rates and the junctions' conditions."""
    pressure_residual: Float[Array, " branches"]
    """The further pressure in bar that each branch would need at its inlet. It is zero for a branch that flows freely,
    positive for one that cannot flow, and negative for a well at its rate limit."""
    active: Bool[Array, " branches"]
    """The active set: the branches whose pressure equation applies."""
    converged: Array
    """Whether the equations are met to their tolerances."""
    stable: Array
    """Whether the flows would return to this state after a small disturbance, as far as the Jacobian's pivots tell."""
    iterations: Array
    """The number of Newton iterations."""
    linearisation: tuple[BranchTerms, BranchTerms]
    """The branch terms and their derivatives at the solution, from `linearise_terms`."""


class NetworkIterate(NamedTuple):
    """The state that the Newton iteration on a circuit carries from one iteration to the next."""

    unknowns: NetworkUnknowns
    planes: TangentPlanes
    """The last traverse of each branch."""
    largest_residual: Array
    """The largest pressure residual in bar of an active branch before the last step."""
    last_change: Float[Array, " branches"]
    """The change of each branch's unknown in the last step."""
    damping: Float[Array, " branches"]
    """An addition to the slope of each branch that oscillates, in bar per m3/day."""
    small_rate: Float[Array, " branches"]
    """The rate in m3/day from which each well may stop in one step."""
    restart_counts: Float[Array, " branches"]
    """How often each well has been restarted after it died."""
    restart_rounds: Array
    """How often the dead wells have been tried again."""
    best: NetworkSolution
    """The last converged solution, or the present iterate if none has converged yet. It counts all iterations."""
    is_done: Array


def mark_free_producers(circuit: Circuit) -> Bool[Array, " branches"]:
    """Mark the branches of the producers whose rate follows from their IPR, because they are not rate-controlled."""
    branches = circuit.branches
    return (branches.inlet < 0) & (branches.start.resistance > 0) & ~branches.rate_controlled


def compute_top_rates(circuit: Circuit) -> Float[Array, " branches"]:
    """Return the highest rate in m3/day at which each well is tried, within its open flow and its rate limit."""
    branches = circuit.branches
    return jnp.clip(
        jnp.minimum(_TOP_RATE_FACTOR * branches.typical_rate, branches.start.open_flow), 0, branches.max_rate
    )
