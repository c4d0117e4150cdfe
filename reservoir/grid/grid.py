"""The grid: a logical i-j-k box in natural order (i fastest), plus a list of further connections."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from reservoir.constants import DARCY

Shape = tuple[int, int, int]


class Links(NamedTuple):
    """Connections between cells that are not neighbours in the box, as across a fault."""

    cells: Int[Any, "2 links"]
    axis: Int[Any, " links"]
    """Which permeability each uses."""
    geometry: Float[Any, "2 links"]
    """Area over distance from each cell's centre to the shared face, m."""
    stated: Float[Any, " links"] | None = None
    """Transmissibility that the rock has no part in."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Grid:
    """Geometry alone. A cell owns the faces towards its next neighbour in i, j and k."""

    shape: Shape = field(metadata={"static": True})
    active: Bool[Any, " cells"]
    net_volume: Float[Any, " cells"]
    """Bulk volume times net-to-gross, m3."""
    depth: Float[Any, " cells"]
    geometry: Float[Any, "2 3 cells"]
    """Area over distance to each face, from its owner and from the neighbour, m; zero if closed."""
    links: Links
    stated: Float[Any, "3 cells"] | None = None
    """Transmissibility of each face that the rock has no part in."""


class Rock(NamedTuple):
    """Porosity at the reference pressure (bar), permeability in mD, compressibility in 1/bar."""

    porosity: Float[Any, " cells"]
    permeability: Float[Any, "3 cells"]
    compressibility: Float[Any, "*cells"]
    reference_pressure: Float[Any, "*cells"]


def strides(shape: Shape) -> dict[int, int]:
    """Index distance to the next cell along each axis that has more than one."""
    distances = (1, shape[0], shape[0] * shape[1])
    return {axis: distances[axis] for axis in range(3) if shape[axis] > 1}


def shifted(values: Array, distance: int) -> Array:
    """`values[i + distance]` at every i, zero beyond the ends."""
    return lax.pad(values, jnp.zeros((), values.dtype), [(-distance, distance, 0)])


def in_series(first: Any, second: Any) -> Any:
    """The transmissibility of two halves, each a permeability times an area over a distance; NumPy or JAX."""
    total = first + second
    return DARCY * first * second / (total + (total == 0))


def face_transmissibility(grid: Grid, rock: Rock, axis: int) -> Float[Array, " cells"]:
    """Two-point transmissibility of each cell's face along `axis`."""
    permeability = rock.permeability[axis]
    beyond = shifted(permeability, strides(grid.shape)[axis])
    computed = in_series(grid.geometry[0, axis] * permeability, grid.geometry[1, axis] * beyond)
    return computed if grid.stated is None else computed + grid.stated[axis]


def link_transmissibility(links: Links, rock: Rock) -> Float[Array, " links"]:
    """Two-point transmissibility of each link."""
    computed = in_series(*(links.geometry * rock.permeability[links.axis, links.cells]))
    return computed if links.stated is None else computed + links.stated
