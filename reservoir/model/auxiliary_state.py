"""The auxiliary state: what a run carries from one time step to the next beside the state of its cells.

It holds the time, the aquifers' depletion, the last BHPs and the wells' closures, packed into one vector. For a run
that has no aquifers and no gas phase, and that closes no wells, the vector is empty.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from reservoir.model.discretisation import DiscreteModel
from reservoir.model.well_controls import WellControls
from reservoir.properties import GAS

_SHUT_IN_ROWS = 3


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
    shut_ins: Float[Any, "3 wells"]
    """The last day on which each well was shut for want of flow, the day of its last test, and its number of tests.

    The array is empty unless such wells are shut.
    """

    def pack(self) -> Float[Array, " auxiliary"]:
        """Join the parts into one flat vector, in the order of the fields."""
        return jnp.concatenate([jnp.ravel(part) for part in self])


def _count_aquifers(model: DiscreteModel) -> int:
    """Return the number of analytic aquifers that a model has."""
    return 0 if model.aquifers is None else len(model.aquifers.capacity)


def _count_stored_bhps(model: DiscreteModel) -> int:
    """Return the number of BHPs that are kept, which only the density of a wellbore with gas in it depends on."""
    return model.connections.well_count if model.fluid.phase_count > GAS else 0


def _count_shut_in_values(controls: WellControls) -> int:
    """Return the number of values in the record of the wells that are shut for want of flow."""
    return 0 if controls.retests is None else _SHUT_IN_ROWS * controls.is_injector.shape[-1]


def count_closure_values(controls: WellControls) -> int:
    """Return the number of values at the end of the auxiliary state vector that record the closures of wells."""
    wells, connections = controls.is_connected.shape[-2:]
    return (0 if controls.economic is None else wells * (connections + 1)) + _count_shut_in_values(controls)


def make_initial_auxiliary_state(model: DiscreteModel, controls: WellControls, given: Any) -> Float[Any, " auxiliary"]:
    """Return the auxiliary state vector that a run starts from: `given`, or if that is None, the zeros of day 0."""
    if given is not None:
        return given
    size = _count_aquifers(model) + _count_stored_bhps(model) + count_closure_values(controls)
    # The time is stored only if something else needs it.
    return np.zeros(size + 1 if size else 0)


def unpack_auxiliary_state(
    model: DiscreteModel, controls: WellControls, vector: Float[Any, " auxiliary"]
) -> AuxiliaryState:
    """Split an auxiliary state vector, which must not be empty, into its named parts."""
    first_bhp = 1 + _count_aquifers(model)
    first_closure = first_bhp + _count_stored_bhps(model)
    first_shut_in = len(vector) - _count_shut_in_values(controls)
    return AuxiliaryState(
        time=vector[0],
        depletion=vector[1:first_bhp],
        last_bhp=vector[first_bhp:first_closure],
        closure_days=vector[first_closure:first_shut_in].reshape(model.connections.well_count, -1),
        shut_ins=vector[first_shut_in:].reshape(-1, model.connections.well_count),
    )
