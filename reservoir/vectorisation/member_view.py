"""One member's part of a batch's result, which stays on the device until the host asks for its values."""

import threading
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from reservoir.transfers import fetch, send, send_and_call
from reservoir.vectorisation.member_axis import find_member_axis


class BatchArray:
    """An array on a device that holds one result for all members of a batch.

    Args:
        values: The array, with an axis of members.
        one_member: The shape and type of one member's part.
        places: For each place on that axis, the first place with the same values. Spare places hold copies.
    """

    def __init__(self, values: Array, one_member: jax.ShapeDtypeStruct, places: tuple[int, ...]) -> None:
        self.values = values
        self.one_member = one_member
        self.places = places
        self.axis = find_member_axis(one_member)
        self._on_host: NDArray | None = None
        self._lock = threading.Lock()

    def fetch_member(self, place: int) -> NDArray:
        """Return one member's values in NumPy. The first member that asks fetches the values of all."""
        with self._lock:
            if self._on_host is None:
                self._on_host = fetch(self.values)
        return np.array(self._on_host[place] if self.axis == 0 else self._on_host[..., place])


class MemberView:
    """A stand-in for one member's array. NumPy can read it, and a program can take it as an argument."""

    def __init__(self, batch: BatchArray, place: int) -> None:
        self.batch = batch
        self.place = place
        self.shape: tuple[int, ...] = batch.one_member.shape
        self.dtype: np.dtype = batch.one_member.dtype
        self.ndim = len(self.shape)

    @property
    def nbytes(self) -> int:
        """The member's share of the batch's memory, in bytes."""
        return self.batch.one_member.size * self.dtype.itemsize

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray:
        return np.asarray(self.batch.fetch_member(self.place), dtype)


_take = jax.jit(partial(jnp.take, mode="clip"), static_argnums=2)
_stack = jax.jit(jnp.stack, static_argnums=1)


def get_shape_and_type(leaf: Any) -> tuple[tuple[int, ...], np.dtype]:
    """Return the shape and the data type of an array, a `MemberView` or a number, without fetching anything."""
    return (leaf.shape, leaf.dtype) if hasattr(leaf, "dtype") else ((), np.result_type(leaf))


def separate(leaf: Any) -> Any:
    """Return a `MemberView` as an array of its own on the device, and anything else as it is."""
    if not isinstance(leaf, MemberView):
        return leaf
    return send_and_call(lambda *arguments: _take(*arguments, leaf.batch.axis), leaf.batch.values, np.int32(leaf.place))


def join_members(leaves: Sequence, device: Any) -> Array:
    """Return the members' arrays as one array on a device. Nothing is copied if they are a whole batch's result."""
    first = leaves[0]
    if all(isinstance(leaf, MemberView) and leaf.batch is first.batch for leaf in leaves):
        places = tuple(leaf.place for leaf in leaves)
        values = first.batch.values if first.batch.values.devices() == {device} else send(first.batch.values, device)
        return values if places == first.batch.places else _take(values, send(np.array(places)), first.batch.axis)
    axis = find_member_axis(jax.ShapeDtypeStruct(*get_shape_and_type(first)))
    if any(isinstance(leaf, jax.Array | MemberView) for leaf in leaves):
        return _stack(send([separate(leaf) for leaf in leaves], device), axis)
    return send(np.stack(leaves, axis), device)
