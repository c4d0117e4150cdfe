"""The sparse block Jacobian of the cells' equations, with an array for each entry of each block.

The cells are in the order of a `CellLayout`: red lines, then black lines, each colour from the top row down.
"""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from reservoir.arrays import add_scaled, add_up, gather, materialise_each, scatter_add, take_span
from reservoir.grid import FACE_COUNT
from reservoir.linear.blocks import Block, BlockVector, multiply_vector, transpose_block
from reservoir.linear.well_coupling import WellCoupling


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

    A cell's first unknown is its pressure, and the sum of its equations is a pressure equation.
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

    @classmethod
    def from_columns(
        cls, pattern: SparsityPattern, diagonal: Block, by_column: Block, links: Block, wells: WellCoupling
    ) -> "BlockMatrix":
        """Return the matrix whose blocks for the faces are given by column."""
        by_row = materialise_each(gather(by_column, pattern.opposite_faces.ravel()))
        return cls(pattern, diagonal, by_row, by_column, links, wells)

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

        def extract(block: Block) -> Array:
            rows = block if self.is_transposed else transpose_block(block)
            return add_up(entry.astype(float) for entry in rows[0]).ravel()

        return extract(self.diagonal), -extract(self.by_row), -extract(self.links)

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
