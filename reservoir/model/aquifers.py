"""Fetkovich's and Carter and Tracy's aquifers.

An aquifer's depletion is the water that it has given over its capacity, in bar. In both models the influx
through a face is linear in the water pressure that its cell has at the end of the step.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from reservoir.properties import bracket

_LAST_WATER = 0.01


class Aquifers(NamedTuple):
    """Analytic aquifers and the faces through which they meet cells."""

    transient: Bool[Any, " aquifers"]
    """Carter-Tracy, or else Fetkovich."""
    capacity: Float[Any, " aquifers"]
    """m3 per bar."""
    time_constant: Float[Any, " aquifers"]
    influence_time: Float[Any, "aquifers rows"]
    influence_pressure: Float[Any, "aquifers rows"]
    """Both without dimension; for a transient aquifer only."""
    aquifer: Int[Any, " faces"]
    cell: Int[Any, " faces"]
    share: Float[Any, " faces"]
    pressure: Float[Any, " faces"]
    """The aquifer's initial pressure at the cell's depth."""


class Influx(NamedTuple):
    """In one step, each face gives `conductance * (pressure - the cell's water pressure)`, in m3/day."""

    conductance: Float[Array, " faces"]
    pressure: Float[Array, " faces"]

    def at(self, water_pressure: Array, saturation: Array) -> Array:
        """Each face's rate. What flows back fades as the cell's last water goes."""
        rate = self.conductance * (self.pressure - water_pressure)
        return jnp.where(rate < 0, rate * jnp.minimum(saturation / _LAST_WATER, 1), rate)


def influx(aquifers: Aquifers, depletion: Array, time: Array, length: Array) -> Influx:
    """The influx in the step that starts at `time`."""
    start, duration = time / aquifers.time_constant, length / aquifers.time_constant
    row, along = bracket(aquifers.influence_time, start + duration)
    each = jnp.arange(len(row))
    times, pressures = (
        [column[each, row + side] for side in (0, 1)]
        for column in (aquifers.influence_time, aquifers.influence_pressure)
    )
    slope = (pressures[1] - pressures[0]) / (times[1] - times[0])
    influence = pressures[0] + along * (pressures[1] - pressures[0])
    rate = jnp.where(aquifers.transient, 1 / (influence - start * slope), -jnp.expm1(-duration) / duration)
    conductance = rate * aquifers.capacity / aquifers.time_constant
    loss = jnp.where(aquifers.transient, slope, 1.0) * depletion
    return Influx(aquifers.share * conductance[aquifers.aquifer], aquifers.pressure - loss[aquifers.aquifer])


def depleted(aquifers: Aquifers, depletion: Array, volumes: Float[Array, " faces"]) -> Array:
    """The depletion after the faces have given these volumes."""
    return depletion + jax.ops.segment_sum(volumes, aquifers.aquifer, len(depletion)) / aquifers.capacity
