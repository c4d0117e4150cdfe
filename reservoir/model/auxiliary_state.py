"""What a run carries from step to step beside the state of its cells, as one vector. For most decks it is empty."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from reservoir.model.reservoir import Coefficients
from reservoir.model.well_controls import Controls


class Memory(NamedTuple):
    """The vector's parts."""

    time: Float[Any, ""]
    depletion: Float[Any, " aquifers"]
    closed: Float[Any, "wells connections+1"]
    """Empty without economic limits."""

    def packed(self) -> Float[Array, " memory"]:
        """The vector."""
        return jnp.concatenate([jnp.ravel(part) for part in self])


def _aquifer_count(model: Coefficients) -> int:
    return 0 if model.aquifers is None else len(model.aquifers.capacity)


def first_memory(model: Coefficients, controls: Controls, given: Any) -> Float[Any, " memory"]:
    """That which is given, or for None that of a deck's start, which is all zeros."""
    wells, connections = model.well_cells.shape
    size = _aquifer_count(model) + (0 if controls.economic is None else wells * (connections + 1))
    return np.zeros(size + 1 if size else 0) if given is None else given


def unpacked(model: Coefficients, memory: Float[Any, " memory"]) -> Memory:
    """The parts of a vector that is not empty."""
    count = _aquifer_count(model)
    return Memory(memory[0], memory[1 : 1 + count], memory[1 + count :].reshape(len(model.well_cells), -1))
