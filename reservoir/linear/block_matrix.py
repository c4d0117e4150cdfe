"""The sparse block Jacobian of the cells' equations, with an array for each entry of each block.

The cells are in the order of a `CellLayout`: red lines, then black lines, each colour from the top row down.
"""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from reservoir.arrays import (
    add_scaled,
    add_up,
    cast_floats,
    divide_or_zero,
    gather,
    materialise_each,
    scatter_add,
    take_span,
)
from reservoir.grid import FACE_COUNT
from reservoir.linear.blocks import Block, BlockVector, compute_cofactors, multiply_vector, transpose_block
from reservoir.linear.well_coupling import BHP_COLUMN, WellCoupling


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SparsityPattern:
    """Which cells' equations depend on which cells: through faces, through links, and through wells."""

    line_count: int = field(metadata={"static": True})
    """The number of lines of each colour, which is also the difference in index between a cell and the one below."""
    neighbours: Int[Array, "6 cells"]
    """The cell behind each face. Behind a closed face is the cell itself."""
    opposite_faces: Int[Array, "6 cells"]
    """The flat index of each face as the neighbour sees it. A closed face is its own opposite."""
    links: Int[Array, "2 links"]
    """The two cells of each connection that is not among the faces."""
    well_cells: Int[Array, " connections"]
    """The cell of every well connection."""

    @classmethod
    def build(cls, line_count: int, neighbours: Array, links: Array, well_cells: Array) -> "SparsityPattern":
        """Return the pattern with these connections, and with the opposite faces that follow from them."""
        cell_count = neighbours.shape[1]
        face = jnp.arange(FACE_COUNT, dtype=jnp.int32)[:, None]
        # Faces come in pairs, such as above and below, whose numbers differ in the lowest bit.
        opposite = jnp.where(neighbours == jnp.arange(cell_count), face, face ^ 1)
        return cls(line_count, neighbours, opposite * cell_count + neighbours, links, well_cells)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BlockMatrix:
    """The Jacobian of the cells' equations after the wells' equations have been eliminated, or its transpose.

    A cell's first unknown is its pressure, and a weighted sum of its equations is a pressure equation.
    """

    pattern: SparsityPattern
    diagonal: Block
    """How each cell's equations depend on its own unknowns, apart from `wells`. It is always in double precision."""
    by_row: Block
    """Minus the derivatives of a cell's equations by its neighbours' unknowns, flat and in the order of the faces."""
    by_column: Block
    """The same blocks in another order: minus the derivatives of the neighbours' equations by the cell's unknowns."""
    links: Block
    """Minus the blocks in the rows `pattern.links` and the columns `pattern.links[::-1]`."""
    wells: WellCoupling
    pressure_weights: BlockVector | None = None
    """The weight of each of a cell's equations in its pressure equation, or None if all weights are one."""

    @classmethod
    def from_columns(
        cls, pattern: SparsityPattern, diagonal: Block, by_column: Block, links: Block, wells: WellCoupling
    ) -> "BlockMatrix":
        """Return the matrix whose blocks for the faces are given by column."""
        by_row = materialise_each(gather(by_column, pattern.opposite_faces.ravel()))
        return cls(pattern, diagonal, by_row, by_column, links, wells)

    def with_pressure_weights(self, accumulation: Block) -> "BlockMatrix":
        """Return the matrix with the weights under which the accumulation depends on pressure alone (true IMPES).

        The equations of two liquids are in reservoir volumes already, and need no weights. Those of three phases do,
        since the volume of gas depends on the pressure and on whether the gas is dissolved.
        """
        if len(accumulation) == 2:
            return self
        first, *others = compute_cofactors(accumulation, column=0)
        weights = (jnp.ones_like(first), *(divide_or_zero(cofactor, first) for cofactor in others))
        return replace(self, pressure_weights=materialise_each(cast_floats(weights, jnp.float32)))

    def apply_pressure_weights(self, by_equation: BlockVector, cells: Array | None = None) -> BlockVector:
        """Multiply a value for each equation of some cells, by default of all, by that equation's weight."""
        if self.pressure_weights is None:
            return by_equation
        weights = self.pressure_weights if cells is None else gather(self.pressure_weights, cells)
        return tuple(map(jnp.multiply, weights, by_equation))

    @property
    def is_transposed(self) -> bool:
        """Whether this is the transposed Jacobian, whose first equation belongs to the pressure."""
        return self.wells.is_transposed

    def transpose(self) -> "BlockMatrix":
        """Return the transposed matrix, which takes no arithmetic."""
        return replace(
            self,
            diagonal=transpose_block(self.diagonal),
            by_row=transpose_block(self.by_column),
            by_column=transpose_block(self.by_row),
            links=transpose_block(jax.tree.map(lambda entry: entry[::-1], self.links)),
            wells=self.wells.transpose(),
        )

    def extract_pressure_entries(self) -> tuple[Array, ...]:
        """Return the pressure matrix without `wells`, in double precision: its diagonal, its faces and its links."""
        pattern = self.pattern

        def extract(block: Block, row_cells: Array, column_cells: Array) -> Array:
            entries = cast_floats((block if self.is_transposed else transpose_block(block))[0], float)
            return add_up(
                self.apply_pressure_weights(entries, column_cells if self.is_transposed else row_cells)
            ).ravel()

        cells = jnp.arange(pattern.neighbours.shape[1])
        return (
            extract(self.diagonal, cells, cells),
            -extract(self.by_row, jnp.tile(cells, FACE_COUNT), pattern.neighbours.ravel()),
            -extract(self.links, pattern.links, pattern.links[::-1]),
        )

    def extract_well_pressure_factors(self) -> Float[Array, "2 connections"]:
        """Return the left and the right factor of the term of rank one that each well adds to the pressure matrix.

        The mixture is left out, since it does not change the total volume that a connection exchanges with its cell.
        """
        by_bhp = tuple(slopes[:, BHP_COLUMN] for slopes in self.wells.cells_by_well)
        left = add_up(self.apply_pressure_weights(by_bhp, self.pattern.well_cells))
        factors = [left, self.wells.wells_by_cell[0][:, BHP_COLUMN]]
        return jnp.stack(factors[::-1] if self.is_transposed else factors)

    def multiply_links(self, x: BlockVector) -> BlockVector:
        """Return what the links subtract from the rows `pattern.links` of the product with `x`."""
        return multiply_vector(self.links, gather(x, self.pattern.links[::-1]))

    def __matmul__(self, x: BlockVector) -> BlockVector:
        """Multiply the matrix by a vector."""
        pattern = self.pattern
        y = multiply_vector(self.diagonal, x)
        for face in range(FACE_COUNT):
            block = take_span(self.by_row, face * len(x[0]), len(x[0]))
            y = add_scaled(y, multiply_vector(block, gather(x, pattern.neighbours[face])), -1)
        y = scatter_add(y, pattern.links, jax.tree.map(jnp.negative, self.multiply_links(x)))
        through_wells = self.wells.map_from_wells(self.wells.map_to_wells(gather(x, pattern.well_cells)))
        return scatter_add(y, pattern.well_cells, through_wells)
