"""The grid and the rock, and the two-point transmissibilities that follow from them.

The grid is a logical i-j-k box in natural order (i fastest), plus a list of non-neighbour connections (NNCs).
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from reservoir.constants import DARCY

GridShape = tuple[int, int, int]
"""The numbers of cells along i, j and k."""


class NonNeighbourConnections(NamedTuple):
    """Non-neighbour connections (NNCs): pairs of cells that touch but are not adjacent in the box, as at a fault."""

    cells: Int[Any, "2 nncs"]
    """The two cells of each connection."""
    axis: Int[Any, " nncs"]
    """The direction of the permeability that each connection uses: 0, 1 or 2 for i, j or k."""
    geometry: Float[Any, "2 nncs"]
    """The shared face's area over its distance from each cell's centre, in m."""
    fixed_transmissibility: Float[Any, " nncs"] | None = None
    """An added transmissibility that does not depend on permeability, in cP m3 / (day bar)."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ReservoirGrid:
    """The geometry of a reservoir, without rock properties. A cell owns the faces towards its next i, j and k."""

    shape: GridShape = field(metadata={"static": True})
    active: Bool[Any, " cells"]
    """Whether each cell of the box takes part in the flow."""
    net_volume: Float[Any, " cells"]
    """The bulk volume times the net-to-gross ratio, in m3."""
    depth: Float[Any, " cells"]
    """The depth of each cell's centre, in m."""
    geometry: Float[Any, "2 3 cells"]
    """Each face's area over its distance from its owner and from the neighbour, in m. It is zero for a closed face."""
    nncs: NonNeighbourConnections
    """The non-neighbour connections."""
    fixed_transmissibility: Float[Any, "3 cells"] | None = None
    """An added transmissibility of each face that does not depend on permeability, in cP m3 / (day bar)."""


class Rock(NamedTuple):
    """The porosity, permeability and compressibility of the rock in every cell."""

    porosity: Float[Any, " cells"]
    """The porosity at the reference pressure."""
    permeability: Float[Any, "3 cells"]
    """The permeability along i, j and k, in mD."""
    compressibility: Float[Any, "*cells"]
    """The relative change of pore volume with pressure, in 1/bar."""
    reference_pressure: Float[Any, "*cells"]
    """The pressure at which the porosity is stated, in bar."""


def compute_strides(shape: GridShape) -> dict[int, int]:
    """Return, by axis, the difference in cell index between neighbours. Axes with a single cell are left out."""
    strides = (1, shape[0], shape[0] * shape[1])
    return {axis: strides[axis] for axis in range(3) if shape[axis] > 1}


def shift(values: Array, offset: int) -> Array:
    """Return the array whose entry i is `values[i + offset]`, or zero where that index lies beyond the ends."""
    return lax.pad(values, jnp.zeros((), values.dtype), [(-offset, offset, 0)])


def combine_in_series(first: Any, second: Any) -> Any:
    """Combine two half-transmissibilities in series into a transmissibility in cP m3 / (day bar).

    Each half is a permeability times an area over a distance, in mD m, as a NumPy or a JAX array. The result is
    DARCY * first * second / (first + second), and zero if both halves are zero.
    """
    total = first + second
    # Adding the comparison avoids 0 / 0 without a `where`, which would have to be either NumPy's or JAX's.
    return DARCY * first * second / (total + (total == 0))


def compute_face_transmissibility(grid: ReservoirGrid, rock: Rock, axis: int) -> Float[Array, " cells"]:
    """Compute the two-point transmissibility between each cell and the next along `axis`, in cP m3 / (day bar)."""
    permeability = rock.permeability[axis]
    neighbour_permeability = shift(permeability, compute_strides(grid.shape)[axis])
    computed = combine_in_series(grid.geometry[0, axis] * permeability, grid.geometry[1, axis] * neighbour_permeability)
    return computed if grid.fixed_transmissibility is None else computed + grid.fixed_transmissibility[axis]


def compute_nnc_transmissibility(nncs: NonNeighbourConnections, rock: Rock) -> Float[Array, " nncs"]:
    """Compute the two-point transmissibility of each non-neighbour connection, in cP m3 / (day bar)."""
    computed = combine_in_series(*(nncs.geometry * rock.permeability[nncs.axis, nncs.cells]))
    return computed if nncs.fixed_transmissibility is None else computed + nncs.fixed_transmissibility
