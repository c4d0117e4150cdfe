"""The axis on which the members of a batch lie in an array."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

_MIN_DENSE_SIZE = 32
"""A square matrix in single precision counts as a dense matrix from this size on."""


def find_member_axis(one_member: Any) -> int:
    """Return the axis of the members in a batch of arrays with the shape and type of `one_member`.

    That is the last axis, -1. Only dense matrices have the members first, since a matrix-vector product is ten times as
    fast on a matrix that lies in one piece.
    """
    shape = one_member.shape
    is_dense = len(shape) == 2 and shape[0] == shape[1] >= _MIN_DENSE_SIZE and one_member.dtype == jnp.float32
    return 0 if is_dense else -1


def repeat_for_members(values: Any, count: int) -> Array:
    """Return a batch of `count` members that all have these values."""
    values = jnp.asarray(values)
    if find_member_axis(values) == 0:
        return jnp.broadcast_to(values, (count, *values.shape))
    return jnp.broadcast_to(values[..., None], (*values.shape, count))
