"""Discrete models that stay on the device for as long as their reservoirs exist."""

import hashlib
import threading
import weakref

import jax
from jaxtyping import Array

from reservoir.model.discretisation import DiscreteModel, discretise
from reservoir.model.reservoir import Reservoir
from reservoir.transfers import fetch, send_and_call

_models: dict[int, DiscreteModel] = {}
"""The discrete model of each living reservoir, by the reservoir's `id`."""
_arrays: weakref.WeakValueDictionary[tuple, Array] = weakref.WeakValueDictionary()
"""The arrays of those models, by their contents."""
_lock = threading.Lock()


def _share_array(values: Array) -> Array:
    """Return the array of an earlier model that has the same contents, or else this array."""
    digest = hashlib.sha256(fetch(values).tobytes()).digest()
    with _lock:
        return _arrays.setdefault((values.shape, values.dtype, values.weak_type, digest), values)


def get_resident_model(reservoir: Reservoir) -> DiscreteModel:
    """Return a reservoir's discrete model, which is computed and sent to the device only the first time.

    What several models have in common, such as the grid of an ensemble, is one array. That saves memory, and lets a
    batch of those models read the array once for all members.
    """
    key = id(reservoir)
    if key not in _models:
        _models.setdefault(key, jax.tree.map(_share_array, send_and_call(discretise, reservoir)))
        weakref.finalize(reservoir, _models.pop, key, None)
    return _models[key]
