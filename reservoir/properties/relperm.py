"""Relative permeability and capillary pressure, with each cell's own end points."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from reservoir.properties.interpolation import interpolate


class Tail(NamedTuple):
    """What sets a curve's height beyond the other phase's residual saturation apart from the rest of it."""

    knee: Float[Any, " cells"]
    gain: Float[Any, " cells"]
    """Extra weight on what the table gives above `knee`."""
    ramp: Float[Any, " cells"]
    """For a table that is flat there: a rise that is linear in saturation, from `start` over `span`."""
    start: Float[Any, " cells"]
    span: Float[Any, " cells"]


class Stretch(NamedTuple):
    """How one curve is fitted to each cell: three of its saturations, and the table's that they stand for."""

    cell: tuple[Any, Any, Any]
    table: tuple[Any, Any, Any]
    factor: Float[Any, " cells"]
    tail: Tail | None = None

    def in_table(self, saturation: Array) -> Array:
        """The table's saturation for the cell's."""
        mapped = self.table[2]
        for i in (1, 0):
            width = self.cell[i + 1] - self.cell[i]
            slope = (self.table[i + 1] - self.table[i]) / jnp.where(width > 0, width, 1.0)
            mapped = jnp.where(
                saturation < self.cell[i + 1], self.table[i] + slope * (saturation - self.cell[i]), mapped
            )
        return jnp.where(saturation < self.cell[0], self.table[0], mapped)

    def height(self, value: Array, saturation: Array) -> Array:
        """The cell's value for the table's."""
        if self.tail is None:
            return self.factor * value
        knee, gain, ramp, start, span = self.tail
        return (
            self.factor * value
            + gain * jnp.maximum(value - knee, 0)
            + ramp * jnp.clip((saturation - start) / span, 0, 1)
        )


class Scaling(NamedTuple):
    """End-point scaling of each curve."""

    water: Stretch
    oil: Stretch
    capillary_pressure: Stretch


class SaturationTable(NamedTuple):
    """Relative permeabilities and capillary pressure (oil less water, bar) by water saturation."""

    saturation: Float[Any, "*regions rows"]
    water: Float[Any, "*regions rows"]
    oil: Float[Any, "*regions rows"]
    capillary_pressure: Float[Any, "*regions rows"] | None
    region: Int[Any, " cells"] | None = None
    scaling: Scaling | None = None

    def at(self, saturation: Array) -> tuple[Array, Array, Array]:
        """Water and oil relative permeability, and capillary pressure."""
        columns = (self.water, self.oil, *(() if self.capillary_pressure is None else (self.capillary_pressure,)))

        def look_up(x: Array, *columns: Array) -> tuple[Array, ...]:
            return interpolate(x, self.saturation, columns, self.region, extrapolate=False)

        if self.scaling is None:
            values = look_up(saturation, *columns)
        else:
            values = tuple(
                stretch.height(look_up(stretch.in_table(saturation), column)[0], saturation)
                for stretch, column in zip(self.scaling, columns, strict=False)
            )
        return values[0], values[1], values[2] if len(values) > 2 else jnp.zeros(())

    def ends(self) -> tuple[Any, Any]:
        """The least and the greatest water saturation."""
        if self.scaling is not None:
            return self.scaling.capillary_pressure.cell[0], self.scaling.capillary_pressure.cell[2]
        knots = self.saturation if self.region is None else self.saturation[:, jnp.array([0, -1])][self.region]
        return knots[..., 0], knots[..., -1]

    def in_cells(self, cells: Array) -> "SaturationTable":
        """The table for some cells alone."""
        region, scaling = jax.tree.map(lambda values: values[cells], (self.region, self.scaling))
        return self._replace(region=region, scaling=scaling)
