"""The auxiliary state: what a run carries from one time step to the next beside the state of its cells.

It holds the time, the aquifers' depletion, the last BHPs and the economic closures, packed into one vector. For a deck
that has no aquifers, no gas phase and no economic limits, the vector is empty.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from reservoir.model.discretisation import DiscreteModel
from reservoir.model.well_controls import WellControls
from reservoir.properties import GAS


class AuxiliaryState(NamedTuple):
    """The parts of the auxiliary state vector."""

    time: Float[Any, ""]
    """The days since the deck's start."""
    depletion: Float[Any, " aquifers"]
    """Each aquifer's cumulative influx over its capacity, in bar."""
    last_bhp: Float[Any, " wells"]
    """With a gas phase, each well's BHP in the last time step in bar, or zero if it was shut. Otherwise empty."""
    closure_days: Float[Any, "wells connections+1"]
    """The day on which an economic limit closed each connection, and last the well. Empty without such limits."""

    def pack(self) -> Float[Array, " auxiliary"]:
        """Join the parts into one flat vector, in the order of the fields."""
        return jnp.concatenate([jnp.ravel(part) for part in self])


def _count_aquifers(model: DiscreteModel) -> int:
    """Return the number of analytic aquifers that a model has."""
    return 0 if model.aquifers is None else len(model.aquifers.capacity)


def _count_stored_bhps(model: DiscreteModel) -> int:
    """Return the number of BHPs that are kept, which only the density of a wellbore with gas in it depends on."""
    return model.connections.well_count if model.fluid.phase_count > GAS else 0


def make_initial_auxiliary_state(model: DiscreteModel, controls: WellControls, given: Any) -> Float[Any, " auxiliary"]:
    """Return the auxiliary state vector that a run starts from: `given`, or if that is None, the zeros of day 0."""
    if given is not None:
        return given
    size = _count_aquifers(model) + _count_stored_bhps(model)
    if controls.economic is not None:
        wells, connections = model.connections.depth_increments.shape
        size += wells * (connections + 1)
    # The time is stored only if something else needs it.
    return np.zeros(size + 1 if size else 0)


def unpack_auxiliary_state(model: DiscreteModel, vector: Float[Any, " auxiliary"]) -> AuxiliaryState:
    """Split an auxiliary state vector, which must not be empty, into its named parts."""
    first_bhp = 1 + _count_aquifers(model)
    first_closure = first_bhp + _count_stored_bhps(model)
    return AuxiliaryState(
        time=vector[0],
        depletion=vector[1:first_bhp],
        last_bhp=vector[first_bhp:first_closure],
        closure_days=vector[first_closure:].reshape(model.connections.well_count, -1),
    )
