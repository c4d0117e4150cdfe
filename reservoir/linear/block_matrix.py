"""The Jacobian of the cells' equations in stencil storage, with a flat array for each entry of each block.

An offset is the difference in cell index between a neighbour and a cell, such as 1 for the next cell along i.
"""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from reservoir.grid import GridShape, compute_strides
from reservoir.linear.blocks import (
    Block,
    BlockVector,
    PyTree,
    add_scaled,
    gather,
    multiply_vector,
    scatter_add,
    transpose_block,
)
from reservoir.linear.well_coupling import WellCoupling


def shift_to_neighbours(tree: PyTree, offsets: list[int]) -> dict[int, PyTree]:
    """Return, for each offset, a pytree of cell arrays whose entry i is the given tree's entry i + offset.

    Entries beyond the ends of the grid are finite but meaningless.

    The results are slices of one joined copy. XLA would rather recompute every leaf for every offset, which measures
    several times slower. It fuses across an optimisation barrier but not across a branch, hence the `cond`.
    """
    leaves, structure = jax.tree.flatten(tree)
    margin = max(map(abs, offsets), default=0)
    size = len(leaves[0])
    joined = lax.cond(
        lax.optimization_barrier(True),
        lambda: jnp.concatenate([leaves[0][:margin], *leaves, leaves[0][:margin]]),
        lambda: jnp.zeros(size * len(leaves) + 2 * margin, leaves[0].dtype),
    )
    starts = range(margin, margin + size * len(leaves), size)
    return {
        offset: jax.tree.unflatten(structure, [joined[start + offset : start + offset + size] for start in starts])
        for offset in offsets
    }


def find_opposite_blocks(neighbours: dict[int, Block]) -> dict[int, Block]:
    """Return the off-diagonal blocks by matrix column, given them by matrix row.

    For cell i, `neighbours[offset]` holds the block in row i and column i + offset. The result holds the block in row
    i + offset and column i, which says how the neighbour's equations depend on cell i, or zero beyond the grid.
    """
    if not neighbours:
        return {}
    shifted = shift_to_neighbours(neighbours, list(neighbours))
    size = len(jax.tree.leaves(neighbours)[0])
    cell = jnp.arange(size, dtype=jnp.int32)

    def zero_beyond_grid(block: Block, offset: int) -> Block:
        return jax.tree.map(lambda entry: jnp.where((cell >= -offset) & (cell < size - offset), entry, 0), block)

    return {offset: zero_beyond_grid(shifted[offset][-offset], offset) for offset in neighbours}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StencilMatrix:
    """The sparse block Jacobian of the cells' equations, after the wells' equations have been eliminated."""

    shape: GridShape = field(metadata={"static": True})
    diagonal: Block
    """How each cell's equations depend on its own unknowns, including the effect through its well connections."""
    neighbours: dict[int, Block]
    """By offset, how each cell's equations depend on the unknowns of the cell at that offset."""
    nnc_cells: Int[Array, "2 nncs"]
    """The two cells of each non-neighbour connection."""
    nnc_blocks: Block
    """The blocks in the rows `nnc_cells` and the columns `nnc_cells[::-1]`."""
    well_cells: Int[Array, "wells connections"]
    well_blocks: Float[Array, "equations unknowns wells connections connections"]
    """How the cell of each connection depends, through the wellbore, on the cells of the well's other connections."""
    coupling: WellCoupling | None
    """The dependence between different wells, through group control or a surface network."""

    @property
    def layer_stride(self) -> int | None:
        """The offset of the cell below, or None if the grid has a single layer."""
        return compute_strides(self.shape).get(2)

    def transpose(self, opposite_blocks: dict[int, Block]) -> "StencilMatrix":
        """Return the transposed matrix in the same storage, given `find_opposite_blocks` of its neighbours."""
        return StencilMatrix(
            shape=self.shape,
            diagonal=transpose_block(self.diagonal),
            neighbours={offset: transpose_block(block) for offset, block in opposite_blocks.items()},
            nnc_cells=self.nnc_cells,
            nnc_blocks=transpose_block(jax.tree.map(lambda entry: entry[::-1], self.nnc_blocks)),
            well_cells=self.well_cells,
            well_blocks=self.well_blocks.transpose(1, 0, 2, 4, 3),
            coupling=None if self.coupling is None else self.coupling.transpose(),
        )

    def extract_pressure_entries(self) -> Array:
        """Return the pressure matrix, which is the top left entry of every block, as one flat array.

        The order is the diagonal, the neighbours by rising offset, the non-neighbour connections, and the wells.
        """
        neighbours = (self.neighbours[offset] for offset in sorted(self.neighbours))
        blocks: Any = (self.diagonal, *neighbours, self.nnc_blocks, self.well_blocks)
        return jnp.concatenate([block[0][0].ravel() for block in blocks])

    def add_nnc_product(self, y: BlockVector, x: BlockVector) -> BlockVector:
        """Return `y` plus the product of the blocks of the non-neighbour connections with `x`."""
        if not self.nnc_cells.size:
            return y
        return scatter_add(y, self.nnc_cells, multiply_vector(self.nnc_blocks, gather(x, self.nnc_cells[::-1])))

    def __matmul__(self, x: BlockVector) -> BlockVector:
        """Multiply the matrix by a vector. Unknowns that the vector leaves out at its end count as zero."""
        y = multiply_vector(self.diagonal, x)
        for offset, at_neighbour in shift_to_neighbours(x, list(self.neighbours)).items():
            y = add_scaled(y, multiply_vector(self.neighbours[offset], at_neighbour))
        y = self.add_nnc_product(y, x)
        at_wells = gather(x, self.well_cells)
        by_connection = multiply_vector(self.well_blocks, tuple(entry[:, None, :] for entry in at_wells))
        through_wells = tuple(part.sum(-1) for part in by_connection)
        if self.coupling is not None:
            through_wells = add_scaled(through_wells, self.coupling.multiply(at_wells))
        return scatter_add(y, self.well_cells, through_wells)
