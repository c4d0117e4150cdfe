"""JAX's array operations, rewritten for operands whose last axis is the members of a batch.

An operation that has no rule here goes through `jax.vmap`, which is as correct but may have to transpose its operands.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import JaxprEqn
from jaxtyping import Array

from reservoir.arrays import gather, scatter_add
from reservoir.vectorisation.member_axis import find_member_axis, repeat_for_members

_ELEMENTWISE = (
    "abs add add_any and clamp convert_element_type div eq exp ge gt integer_pow is_finite le log lt max min mul ne "
    "neg not or pow rem select_n sign sqrt stop_gradient sub xor"
)


class Operation(NamedTuple):
    """One operation of a member's program, with the operands that it has in the batch."""

    equation: JaxprEqn
    operands: list[Any]
    is_batched: list[bool]
    """Whether each operand has an axis of members. Otherwise all members share the operand."""
    member_count: int

    @property
    def result_shape(self) -> tuple[int, ...]:
        """The shape of the first result for the whole batch."""
        return (*self.equation.outvars[0].aval.shape, self.member_count)  # type: ignore[attr-defined]

    def batch(self, index: int) -> Array:
        """Return an operand with an axis of members, even if all members share it."""
        operand = self.operands[index]
        return operand if self.is_batched[index] else repeat_for_members(operand, self.member_count)


def bind(equation: JaxprEqn, *operands: Any) -> list[Array]:
    """Apply an equation's operation to some operands, and return the list of its results."""
    results = equation.primitive.bind(*operands, **equation.primitive.get_bind_params(equation.params))
    return results if equation.primitive.multiple_results else [results]


def _apply_by_vmap(operation: Operation) -> list[Array]:
    """Apply any operation through `jax.vmap`."""
    equation = operation.equation
    pairs = zip(equation.invars, operation.is_batched, strict=True)
    in_axes = [find_member_axis(variable.aval) if is_batched else None for variable, is_batched in pairs]
    out_axes = [find_member_axis(variable.aval) for variable in equation.outvars]
    return jax.vmap(lambda *operands: bind(equation, *operands), in_axes, out_axes)(*operation.operands)


def _apply_elementwise(operation: Operation) -> Array:
    """Broadcast all operands to the shape of the result, which costs nothing once XLA has fused the operation."""

    def broadcast(operand: Any, is_batched: bool) -> Any:
        if not is_batched and not jnp.ndim(operand):
            return operand if operation.equation.primitive.name != "select_n" else lax.broadcast(operand, shape)
        if jnp.shape(operand) == shape and is_batched:
            return operand
        member_axes = (len(shape) - 1,) if is_batched else ()
        return lax.broadcast_in_dim(operand, shape, (*range(jnp.ndim(operand) - is_batched), *member_axes))

    shape = operation.result_shape
    return bind(operation.equation, *map(broadcast, operation.operands, operation.is_batched))[0]


def _broadcast(operation: Operation) -> Array:
    """Broadcast an array to a larger shape."""
    shape = operation.result_shape
    dimensions = (*operation.equation.params["broadcast_dimensions"], len(shape) - 1)
    return lax.broadcast_in_dim(operation.operands[0], shape, dimensions)


def _reshape(operation: Operation) -> Array | None:
    """Reshape an array, unless its axes are permuted first."""
    if operation.equation.params["dimensions"] is not None:
        return None
    return lax.reshape(operation.operands[0], operation.result_shape)


def _transpose(operation: Operation) -> Array:
    """Permute the axes of an array."""
    permutation = operation.equation.params["permutation"]
    return lax.transpose(operation.operands[0], (*permutation, len(permutation)))


def _concatenate(operation: Operation) -> Array:
    """Join arrays along an axis."""
    operands = [operation.batch(index) for index in range(len(operation.operands))]
    return lax.concatenate(operands, operation.equation.params["dimension"])


def _multiply_vectors(operation: Operation) -> Array | None:
    """Compute an inner product as a matrix-vector product, since XLA does not vectorise a sum over a leading axis."""
    (contracted, _), _ = operation.equation.params["dimension_numbers"]
    first, second = map(operation.batch, (0, 1))
    if not (first.ndim == second.ndim == 2 and contracted and jnp.issubdtype(first.dtype, jnp.floating)):
        return None
    dtype = operation.equation.outvars[0].aval.dtype  # type: ignore[attr-defined]
    products = first.astype(dtype) * second.astype(dtype)
    return jnp.dot(jnp.ones(len(products), dtype), products, precision=lax.Precision.HIGHEST)


def _to_flat_indices(rows: Array, batch: Array) -> Array:
    """Return the indices into a flattened batch, given each member's indices into its own flattened array."""
    dtype = jnp.int32 if batch.size <= jnp.iinfo(jnp.int32).max else jnp.int64
    count = batch.shape[-1]
    return rows.astype(dtype) * count + jnp.arange(count, dtype=dtype)


def _index_window(operation: Operation, window: tuple[int, ...]) -> Array:
    """Return the flat indices, by member, of a window into the first operand that starts at the last operands."""
    batch = operation.batch(0)
    shape = batch.shape[:-1]
    rows = jnp.zeros((*window, operation.member_count), int)
    for axis, start in enumerate(operation.operands[-len(shape) :]):
        position = jnp.clip(start, 0, shape[axis] - window[axis]) + lax.broadcasted_iota(int, rows.shape, axis)
        rows += position * math.prod(shape[axis + 1 :])
    return _to_flat_indices(rows, batch)


def _slice_dynamically(operation: Operation) -> Array:
    """Read a window from an array, whose start may differ between the members."""
    _, *starts = operation.operands
    if any(operation.is_batched[1:]):
        return gather(operation.batch(0).ravel(), _index_window(operation, operation.result_shape[:-1]))
    starts.append(jnp.zeros_like(starts[0]))
    return lax.dynamic_slice(operation.batch(0), starts, operation.result_shape, allow_negative_indices=False)


def _update_dynamically(operation: Operation) -> Array:
    """Write a window into an array, whose start may differ between the members."""
    batch, update = map(operation.batch, (0, 1))
    _, _, *starts = operation.operands
    if any(operation.is_batched[2:]):
        window = batch.ravel().at[_index_window(operation, update.shape[:-1]).ravel()]
        updated = window.set(update.ravel(), mode="promise_in_bounds", unique_indices=True, wrap_negative_indices=False)
        return updated.reshape(batch.shape)
    if not starts:
        return update
    return lax.dynamic_update_slice(batch, update, [*starts, jnp.zeros_like(starts[0])], allow_negative_indices=False)


def _gather(operation: Operation) -> Array | None:
    """Fetch entries by index. Where all members have the same indices, each index fetches the entries of all."""
    settings = operation.equation.params
    axes = settings["dimension_numbers"]
    source, indices = operation.operands
    shape = operation.result_shape
    options = {"mode": settings["mode"], "fill_value": settings["fill_value"]}
    if not operation.is_batched[1]:
        axes = axes._replace(offset_dims=(*axes.offset_dims, len(shape) - 1))
        return lax.gather(source, indices, axes, (*settings["slice_sizes"], operation.member_count), **options)
    if not operation.is_batched[0]:
        return lax.gather(source, jnp.swapaxes(indices, -1, -2), axes, settings["slice_sizes"], **options)
    if source.ndim == 2 and not axes.offset_dims and settings["mode"] == lax.GatherScatterMode.PROMISE_IN_BOUNDS:
        # As in a single run, an index beyond the end reads the member's own last entry.
        rows = jnp.clip(indices.reshape(shape), 0, len(source) - 1)
        return gather(source.ravel(), _to_flat_indices(rows, source))
    return None


def _scatter_add(operation: Operation) -> Array | None:
    """Add values to entries by index."""
    settings = operation.equation.params
    axes = settings["dimension_numbers"]
    target, values = map(operation.batch, (0, 2))
    indices = operation.operands[1]
    if not operation.is_batched[1]:
        axes = axes._replace(update_window_dims=(*axes.update_window_dims, values.ndim - 1))
        return lax.scatter_add(target, indices, values, axes, mode=settings["mode"])
    if target.ndim == 2 and not axes.update_window_dims and settings["mode"] == lax.GatherScatterMode.PROMISE_IN_BOUNDS:
        flat_indices = _to_flat_indices(indices.reshape(values.shape), target)
        return scatter_add(target.ravel(), flat_indices.ravel(), values.ravel()).reshape(target.shape)
    return None


_RULES: dict[str, Callable[[Operation], Array | None]] = {
    **dict.fromkeys(_ELEMENTWISE.split(), _apply_elementwise),
    "broadcast_in_dim": _broadcast,
    "concatenate": _concatenate,
    "dot_general": _multiply_vectors,
    "dynamic_slice": _slice_dynamically,
    "dynamic_update_slice": _update_dynamically,
    "gather": _gather,
    "reshape": _reshape,
    "scatter-add": _scatter_add,
    "transpose": _transpose,
}
"""The rule for each operation, by JAX's name for it. A rule returns None for a case that it leaves to `jax.vmap`."""


def apply_to_batch(operation: Operation) -> list[Array]:
    """Apply an operation of which some operand has an axis of members, and return results that all have one."""
    equation = operation.equation
    rule = _RULES.get(equation.primitive.name)
    has_members_last = all(find_member_axis(variable.aval) == -1 for variable in (*equation.invars, *equation.outvars))
    result = rule(operation) if rule is not None and has_members_last else None
    return _apply_by_vmap(operation) if result is None else [result]
