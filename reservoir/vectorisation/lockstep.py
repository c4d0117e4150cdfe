"""The operations with which a loop is written once, for a single run and for a batch of runs in lockstep.

Such a loop goes on while `max_over_members` of its condition is true, and its body passes its results through
`keep_unless`, so that a member which has finished stays as it is. In a single run both compile to nothing. A member's
results never depend on the other members of its batch.
"""

import jax
import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array

from reservoir.arrays import PyTree

MAX_OVER_MEMBERS = "max over members"
"""The name of a value that `vectorise` replaces by its maximum over the batch."""
IS_IN_BATCH = "is in batch"
"""The name of a constant False that `vectorise` replaces by True."""


def max_over_members(value: Array) -> Array:
    """Return the largest value of any member of the batch, which for a condition says whether it holds in any."""
    return checkpoint_name(jnp.asarray(value), MAX_OVER_MEMBERS)


def keep_unless(is_active: Array, new: PyTree, old: PyTree) -> PyTree:
    """Return `new`, or `old` for a member that is not active and only waits for the rest of its batch."""
    is_waiting = checkpoint_name(jnp.bool_(False), IS_IN_BATCH) & ~is_active
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(is_waiting, b, a), new, old)
