"""The meeting point at which simulations on separate threads share one vectorised call of a program."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import cache, partial
from typing import Any, NamedTuple

import jax

from reservoir.solver import ProgramCall, choose_cpu_options
from reservoir.transfers import send
from reservoir.vectorisation import BatchArray, MemberView, get_shape_and_type, join_members, vectorise


class _CallSignature(NamedTuple):
    """What calls of a program must have in common to be batched: the function, and the arguments' shapes and types."""

    function: Callable
    static: tuple
    structure: Any
    shapes: tuple


class _WaitingCall(NamedTuple):
    """One member's call, taken apart, with the future that receives its result."""

    signature: _CallSignature
    leaves: list
    result: Future


_batched_leaves: dict[_CallSignature, tuple[bool, ...]] = {}
"""For every program so far, in the order of first use: the leaves of its arguments that have differed between members.

A leaf stays batched once it has differed, so that a batch of like members does not compile another program.
"""


@cache
def compile_batch(signature: _CallSignature, is_batched: tuple[bool, ...], width: int, platform: str) -> tuple:
    """Return the jitted program of a batch, and the shapes of one member's results."""
    one_member = jax.tree.unflatten(signature.structure, [jax.ShapeDtypeStruct(*each) for each in signature.shapes])
    run_batch, result_shapes = vectorise(
        partial(signature.function, **dict(signature.static)), one_member, is_batched, width
    )
    options = choose_cpu_options(one_member[0].active.size, one_thread=True) if platform == "cpu" else None
    return jax.jit(run_batch, compiler_options=options), result_shapes


class CallBatcher:
    """A barrier for the members of one batch. Once all wait in `call`, the calls of the same program run as one.

    The results stay on the device, and each member gets views of its own part.

    Args:
        device: The JAX device that runs the batch.
        width: The number of places in the batch. Copies fill the spare ones, so that one program serves all batches.
        member_count: The number of members, each of which must call `leave` in the end.
        is_accelerator: Whether to use the form of the programs that suits a GPU.
    """

    def __init__(self, device: Any, width: int, member_count: int, *, is_accelerator: bool) -> None:
        self._device = device
        self._width = width
        self._running_count = member_count
        self._is_accelerator = is_accelerator
        self._lock = threading.Lock()
        self._waiting: dict[int, _WaitingCall] = {}
        self._joined: dict[int, tuple[Sequence, jax.Array]] = {}
        """By the position of a leaf among the arguments: the members' own arrays in the last call, and their batch."""

    def call(self, member: int, call: ProgramCall) -> Any:
        """Queue a member's call, wait until a batch has included it, and return its result."""
        call = call.for_accelerator() if self._is_accelerator else call
        leaves, structure = jax.tree.flatten(call.arguments)
        shapes = tuple(map(get_shape_and_type, leaves))
        waiting = _WaitingCall(
            _CallSignature(call.function, tuple(call.static.items()), structure, shapes), leaves, Future()
        )
        with self._lock:
            self._waiting[member] = waiting
            self._run_batch_if_ready()
        return waiting.result.result()

    def leave(self) -> None:
        """Note that a member has ended, so that the others no longer wait for it."""
        with self._lock:
            self._running_count -= 1
            self._run_batch_if_ready()

    def _run_batch_if_ready(self) -> None:
        """Run the calls of one program if every unfinished member is waiting. The lock must be held."""
        if not self._waiting or len(self._waiting) < self._running_count:
            return
        members_by_signature: dict[_CallSignature, list[int]] = {}
        for member, call in sorted(self._waiting.items()):
            members_by_signature.setdefault(call.signature, []).append(member)
        # A run uses its programs in a fixed order, so this lets the members that are behind catch up with the others.
        known = (signature for signature in list(_batched_leaves) if signature in members_by_signature)
        signature = next(known, next(iter(members_by_signature)))
        calls = [self._waiting.pop(member) for member in members_by_signature[signature]]
        try:
            results = self._run_batch(signature, calls)
        except Exception as error:
            for call in calls:
                call.result.set_exception(error)
        else:
            for place, call in enumerate(calls):
                call.result.set_result(jax.tree.map(partial(MemberView, place=place), results))

    def _run_batch(self, signature: _CallSignature, calls: list[_WaitingCall]) -> Any:
        """Run some calls of one program as a batch, and return its results as a pytree of `BatchArray`."""
        places = tuple(place % len(calls) for place in range(self._width))
        by_leaf = list(zip(*(calls[place].leaves for place in places), strict=True))
        was_batched = _batched_leaves.get(signature, (False,) * len(by_leaf))
        is_batched = _batched_leaves[signature] = tuple(
            flag or not all(leaf is leaves[0] and isinstance(leaf, jax.Array) for leaf in leaves)
            for flag, leaves in zip(was_batched, by_leaf, strict=True)
        )
        arguments = [
            self._join(position, leaves) if is_batched[position] else self._move_to_device(leaves[0])
            for position, leaves in enumerate(by_leaf)
        ]
        program, result_shapes = compile_batch(signature, is_batched, self._width, self._device.platform)
        # Waiting here lets a lack of memory be reported for this batch, and not at some later use of its results.
        results = jax.block_until_ready(program(*arguments))
        return jax.tree.map(partial(BatchArray, places=places), results, result_shapes)

    def _move_to_device(self, values: jax.Array) -> jax.Array:
        """Return an array that all members share, on the batch's device."""
        return values if values.devices() == {self._device} else send(values, self._device)

    def _join(self, position: int, leaves: Sequence) -> jax.Array:
        """Return one leaf of the arguments for the whole batch. The members' models are joined only once."""
        if not all(isinstance(leaf, jax.Array) for leaf in leaves):
            return join_members(leaves, self._device)
        earlier, _ = self._joined.get(position, ((), None))
        if list(map(id, earlier)) != list(map(id, leaves)):
            self._joined[position] = (leaves, join_members(leaves, self._device))
        return self._joined[position][1]
