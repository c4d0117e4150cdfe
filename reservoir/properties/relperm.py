"""Relative permeability and capillary pressure of oil and one other phase, with end-point scaling by cell.

The other phase is water or gas, and "saturation" always means that phase's saturation.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from reservoir.properties.interpolation import interpolate


class RelpermTailScaling(NamedTuple):
    """Three-point vertical scaling of a relative permeability curve (such as KRWR or KRORW), by cell.

    The tail is the part of the curve beyond the other phase's residual saturation. These terms let the tail reach the
    cell's maximum relative permeability, while the rest of the curve is scaled by another factor.
    """

    knee: Float[Any, " cells"]
    """The table's relative permeability at the other phase's residual saturation, where the tail starts."""
    gain: Float[Any, " cells"]
    """The extra factor on the part of the table's value that exceeds `knee`."""
    ramp: Float[Any, " cells"]
    """For a table with a flat tail, the height of an added rise that is linear in saturation."""
    start: Float[Any, " cells"]
    """The saturation at which the linear rise starts."""
    span: Float[Any, " cells"]
    """The change in saturation over which the linear rise is completed."""


class CurveScaling(NamedTuple):
    """The end-point scaling of one saturation function, which fits the table's curve to each cell."""

    cell_points: tuple[Any, Any, Any]
    """Three rising saturations of each cell: the lower end point, a middle point and the upper end point."""
    table_points: tuple[Any, Any, Any]
    """The saturations in the table to which the cell's three points correspond."""
    factor: Float[Any, " cells"]
    """The vertical scaling: a factor on the table's values."""
    tail: RelpermTailScaling | None = None
    """A separate vertical scaling beyond the other phase's residual saturation, if there is one."""

    def to_table_saturation(self, saturation: Array) -> Array:
        """Map each cell's saturation, piecewise linearly, to the saturation at which the table is read."""
        cell = self.cell_points
        table = self.table_points
        mapped = table[2]
        for i in (1, 0):
            width = cell[i + 1] - cell[i]
            slope = (table[i + 1] - table[i]) / jnp.where(width > 0, width, 1.0)
            mapped = jnp.where(saturation < cell[i + 1], table[i] + slope * (saturation - cell[i]), mapped)
        return jnp.where(saturation < cell[0], table[0], mapped)

    def scale_value(self, value: Array, saturation: Array) -> Array:
        """Apply the vertical scaling to a value read from the table, given the cell's own saturation."""
        tail = self.tail
        if tail is None:
            return self.factor * value
        return (
            self.factor * value
            + tail.gain * jnp.maximum(value - tail.knee, 0)
            + tail.ramp * jnp.clip((saturation - tail.start) / tail.span, 0, 1)
        )


class EndPointScaling(NamedTuple):
    """The end-point scaling (ENDSCALE) of the two relative permeability curves and of the capillary pressure."""

    own: CurveScaling
    """The scaling of the relative permeability of water or of gas."""
    oil: CurveScaling
    capillary_pressure: CurveScaling


class SaturationFunctions(NamedTuple):
    """The relative permeabilities and the capillary pressure of some cells at their saturations."""

    relperm: Array
    """The relative permeability of water or of gas."""
    oil_relperm: Array
    capillary_pressure: Array
    """The oil pressure less the water pressure, or the gas pressure less the oil pressure, in bar."""


class SaturationTable(NamedTuple):
    """A table of relative permeabilities and capillary pressure by saturation, as in SWOF or SGOF."""

    saturation: Float[Any, "*regions rows"]
    """The rising saturations of water or of gas."""
    relperm: Float[Any, "*regions rows"]
    """The relative permeability of that phase."""
    oil_relperm: Float[Any, "*regions rows"]
    capillary_pressure: Float[Any, "*regions rows"] | None
    """The capillary pressure in bar, or None if it is zero throughout."""
    region: Int[Any, " cells"] | None = None
    """The saturation region of each cell, or None if there is a single region."""
    scaling: EndPointScaling | None = None
    """Each cell's end points, or None if the table applies unscaled."""

    def at(self, saturation: Any, for_oil: Array | None = None) -> SaturationFunctions:
        """Return the relative permeabilities and the capillary pressure at the saturation of each cell.

        The oil's curve is read at the saturation `for_oil`, if that is given.
        """
        columns = [self.relperm, self.oil_relperm]
        if self.capillary_pressure is not None:
            columns.append(self.capillary_pressure)

        def look_up(x: Array, *columns: Array) -> tuple[Array, ...]:
            return interpolate(x, self.saturation, columns, self.region, extrapolate=False)

        if self.scaling is None:
            values = list(look_up(saturation, *columns))
            if for_oil is not None:
                (values[1],) = look_up(for_oil, self.oil_relperm)
        else:
            values = []
            points = (saturation, saturation if for_oil is None else for_oil, saturation)
            for curve, column, x in zip(self.scaling, columns, points, strict=False):
                (unscaled,) = look_up(curve.to_table_saturation(x), column)
                values.append(curve.scale_value(unscaled, x))
        if self.capillary_pressure is None:
            values.append(jnp.zeros(()))
        return SaturationFunctions(*values)

    @property
    def connate_saturation(self) -> Any:
        """The saturation at which the oil's curve begins, by cell if cells differ in it."""
        return self.saturation_range()[0] if self.scaling is None else self.scaling.oil.cell_points[0]

    def saturation_range(self) -> tuple[Any, Any]:
        """Return the minimum and the maximum saturation, by cell if cells differ in them."""
        if self.scaling is not None:
            lowest, _, highest = self.scaling.capillary_pressure.cell_points
            return lowest, highest
        knots = self.saturation if self.region is None else self.saturation[:, jnp.array([0, -1])][self.region]
        return knots[..., 0], knots[..., -1]

    def scale_capillary_pressure(self, factor: Any) -> "SaturationTable":
        """Return the table, which must have end-point scaling, with a factor on each cell's capillary pressure."""
        assert self.scaling is not None
        curve = self.scaling.capillary_pressure
        scaled_curve = curve._replace(factor=curve.factor * factor)
        return self._replace(scaling=self.scaling._replace(capillary_pressure=scaled_curve))

    def select_cells(self, cells: Array) -> "SaturationTable":
        """Return the table with the regions and end points of the given cells only, in the order of `cells`."""
        region, scaling = jax.tree.map(lambda values: values[cells], (self.region, self.scaling))
        return self._replace(region=region, scaling=scaling)
