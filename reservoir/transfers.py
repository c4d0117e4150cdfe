"""The declared transfers of data between the host and a device, and their count.

An optimisation moves data only through the functions here. It therefore runs under `jax.transfer_guard`, which refuses
any other transfer.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import numpy as np

Result = TypeVar("Result")


@dataclass
class TransferCount:
    """The transfers of all threads of this process over some time."""

    sent_bytes: int = 0
    fetched_bytes: int = 0
    fetches: int = 0
    """The number of times that the host waited for a device's data."""


_open_counts: list[TransferCount] = []
_lock = threading.Lock()


@contextmanager
def count_transfers() -> Iterator[TransferCount]:
    """Count the declared transfers within a `with` block."""
    count = TransferCount()
    _open_counts.append(count)
    try:
        yield count
    finally:
        _open_counts[:] = [other for other in _open_counts if other is not count]


def _count_sent(tree: Any) -> None:
    """Add the leaves of a pytree that are on the host to the bytes sent."""
    for count in _open_counts:
        size = sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(tree) if not isinstance(leaf, jax.Array))
        with _lock:
            count.sent_bytes += size


def send(tree: Any, device: Any = None) -> Any:
    """Return a pytree with all its leaves on a device, by default JAX's own choice."""
    _count_sent(tree)
    with jax.transfer_guard("allow"):
        return jax.device_put(tree, device)


def fetch(tree: Any) -> Any:
    """Return a pytree with all its leaves in NumPy, after waiting for the device to compute them."""
    for count in _open_counts:
        sizes = [leaf.nbytes for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.Array)]
        with _lock:
            count.fetched_bytes += sum(sizes)
            count.fetches += bool(sizes)
    with jax.transfer_guard("allow"):
        return jax.device_get(tree)


def send_and_call(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a compiled function, which sends those of its arguments that are still on the host."""
    _count_sent(arguments)
    with jax.transfer_guard("allow"):
        return function(*arguments)
