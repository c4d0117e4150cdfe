"""Operations on pytrees of arrays, in the forms that XLA compiles to the fastest kernels."""

import operator
from collections.abc import Iterable
from functools import reduce
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

PyTree = TypeVar("PyTree")

_SMALL_LOOP_BYTES = 1024
"""XLA makes one CPU kernel of a loop that touches no more bytes than this, and such a kernel cannot hold a barrier."""


def add_scaled(a: PyTree, b: PyTree, weight: Any = 1) -> PyTree:
    """Return a + weight * b, leaf by leaf, for two pytrees of the same structure."""
    return jax.tree.map(lambda x, y: x + weight * y, a, b)


def add_up(terms: Iterable[Array]) -> Array:
    """Add arrays from left to right. Unlike `sum`, this traces no addition of a leading zero."""
    return reduce(operator.add, terms)


def cast_floats(tree: PyTree, dtype: Any) -> PyTree:
    """Convert the floating-point leaves of a pytree to another precision, and leave the other leaves as they are."""
    return jax.tree.map(lambda x: x.astype(dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x, tree)


def divide_or_zero(numerator: Array, denominator: Array) -> Array:
    """Divide two arrays, and return zero wherever the denominator is zero."""
    return jnp.where(denominator == 0, 0, numerator / denominator)


def gather(tree: PyTree, indices: Array) -> PyTree:
    """Index the first axis of every leaf of a pytree. The indices must be within bounds and not negative."""
    return jax.tree.map(lambda x: x.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False), tree)


def scatter_add(tree: PyTree, indices: Array, values: Any) -> PyTree:
    """Add `values` to the entries `indices` of every leaf of a pytree. Values for a repeated index accumulate."""
    return jax.tree.map(
        lambda x, v: x.at[indices].add(v, mode="promise_in_bounds", wrap_negative_indices=False), tree, values
    )


def take_span(tree: PyTree, start: Any, size: int) -> PyTree:
    """Return `size` consecutive entries of every flat leaf of a pytree, from the index `start` on."""
    return jax.tree.map(lambda x: lax.dynamic_slice(x, (start,), (size,), allow_negative_indices=False), tree)


def set_span(tree: PyTree, start: Any, values: PyTree) -> PyTree:
    """Return a pytree in which `values` replace the entries of every flat leaf from the index `start` on."""
    return jax.tree.map(
        lambda x, v: lax.dynamic_update_slice(x, v, (start,), allow_negative_indices=False), tree, values
    )


def take_row(tree: PyTree, index: Any) -> PyTree:
    """Return the entry `index` along the leading axis of every leaf. An index beyond the end takes the last entry."""
    return jax.tree.map(
        lambda x: lax.dynamic_index_in_dim(x, index, keepdims=False, allow_negative_indices=False), tree
    )


def set_row(tree: PyTree, index: Any, values: PyTree) -> PyTree:
    """Return a pytree in which the entry `index` along the leading axis of every leaf is replaced by `values`."""
    return jax.tree.map(
        lambda x, v: lax.dynamic_update_index_in_dim(x, v, index, 0, allow_negative_indices=False), tree, values
    )


def materialise(tree: PyTree, traffic: int = 1) -> PyTree:
    """Return a pytree unchanged, but make XLA compute all its leaves and store them before it reads any.

    XLA would otherwise compute a leaf again within every kernel that reads it, and for every neighbour of every cell.
    A tree is left alone if the loop around it might be a small one. That loop is known to touch `traffic` times the
    tree's bytes.
    """
    is_large = traffic * sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree)) > _SMALL_LOOP_BYTES
    return lax.optimization_barrier(tree) if is_large else tree


def materialise_each(tree: PyTree) -> PyTree:
    """Apply `materialise` leaf by leaf, so that leaves which nothing reads are still left out."""
    return jax.tree.map(materialise, tree)
