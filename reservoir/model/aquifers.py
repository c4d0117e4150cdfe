"""Analytic aquifers, by the models of Fetkovich and of Carter and Tracy.

An aquifer's depletion is its cumulative water influx over its capacity, in bar. In both models, the influx through a
face is linear in the water pressure that the face's cell has at the end of the time step.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from reservoir.properties import find_interval

_BACKFLOW_FADE_SATURATION = 0.01
"""Below this water saturation, flow back into an aquifer fades to zero, so that a cell cannot give water it lacks."""


class Aquifers(NamedTuple):
    """The analytic aquifers of a reservoir, and the cell faces through which they are connected to the grid."""

    is_carter_tracy: Bool[Any, " aquifers"]
    """True for a Carter-Tracy aquifer, and False for a Fetkovich aquifer."""
    capacity: Float[Any, " aquifers"]
    """The water that an aquifer gives for each bar that its pressure falls, in m3/bar."""
    time_constant: Float[Any, " aquifers"]
    """The time by which the aquifer's response is made dimensionless, in days."""
    influence_time: Float[Any, "aquifers rows"]
    """The dimensionless times of the Carter-Tracy influence function."""
    influence_pressure: Float[Any, "aquifers rows"]
    """The dimensionless pressures of the Carter-Tracy influence function."""
    aquifer: Int[Any, " faces"]
    """The aquifer that each face belongs to."""
    cell: Int[Any, " faces"]
    """The cell that each face belongs to."""
    share: Float[Any, " faces"]
    """Each face's share of its aquifer's conductance."""
    pressure: Float[Any, " faces"]
    """The aquifer's initial pressure at the depth of the face's cell, in bar."""


class AquiferInflux(NamedTuple):
    """The linear influx relation of every aquifer face during one time step."""

    conductance: Float[Array, " faces"]
    """The influx per bar of pressure difference, in m3/day/bar."""
    pressure: Float[Array, " faces"]
    """The cell's water pressure at which the influx is zero, in bar."""

    def compute_rate(self, water_pressure: Array, saturation: Array) -> Array:
        """Compute the water rate into each face's cell, in m3/day. Backflow fades as the cell's last water goes."""
        rate = self.conductance * (self.pressure - water_pressure)
        return jnp.where(rate < 0, rate * jnp.minimum(saturation / _BACKFLOW_FADE_SATURATION, 1), rate)


def linearise_influx(aquifers: Aquifers, depletion: Array, time: Array, dt: Array) -> AquiferInflux:
    """Return the influx relation of each aquifer face for a time step of `dt` days that starts on day `time`."""
    # The times below are dimensionless.
    start = time / aquifers.time_constant
    duration = dt / aquifers.time_constant
    row, position = find_interval(aquifers.influence_time, start + duration)
    each = jnp.arange(len(row))
    low_time, high_time = (aquifers.influence_time[each, row + side] for side in (0, 1))
    low_pressure, high_pressure = (aquifers.influence_pressure[each, row + side] for side in (0, 1))
    slope = (high_pressure - low_pressure) / (high_time - low_time)
    influence = low_pressure + position * (high_pressure - low_pressure)
    carter_tracy_rate = 1 / (influence - start * slope)
    fetkovich_rate = -jnp.expm1(-duration) / duration
    rate = jnp.where(aquifers.is_carter_tracy, carter_tracy_rate, fetkovich_rate)
    conductance = rate * aquifers.capacity / aquifers.time_constant
    pressure_loss = jnp.where(aquifers.is_carter_tracy, slope, 1.0) * depletion
    return AquiferInflux(
        conductance=aquifers.share * conductance[aquifers.aquifer],
        pressure=aquifers.pressure - pressure_loss[aquifers.aquifer],
    )


def update_depletion(aquifers: Aquifers, depletion: Array, volumes: Float[Array, " faces"]) -> Array:
    """Return each aquifer's depletion, in bar, after its faces have given further volumes of water, in m3."""
    return depletion + jax.ops.segment_sum(volumes, aquifers.aquifer, len(depletion)) / aquifers.capacity
