"""The part of the Jacobian by which cells depend on each other through wells.

A connection feels the other connections of its well only through the well's BHP and the mixture in its wellbore. A well
feels another well only through a few coupling variables: the other well's capacity under group control, or its linear
IPR in a network. The term therefore has low rank. It is kept in factors, whose size is linear in the connections.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from reservoir.arrays import add_up, gather, scatter_add
from reservoir.linear.blocks import Block, BlockVector, transpose_block

BHP_COLUMN = 0
"""The position of the BHP among a well's variables. The composition of the mixture follows."""


class WellInteraction(NamedTuple):
    """How the BHPs of wells in a group or a network respond to the cells of the other wells."""

    variables_by_cell: tuple[Float[Array, "connections variables"], ...]
    """The derivatives of a well's coupling variables by each unknown of its cells, with its own equation held."""
    bhp_by_variable: Float[Array, "wells wells variables"]
    """The derivatives of each well's BHP by every well's coupling variables, with all wells' equations held."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class WellCoupling:
    """The low-rank term that eliminating the wells' variables adds to the cells' matrix.

    The vectors that it acts on hold, for each unknown, the values in the cell of every well connection.
    """

    well: Int[Array, " connections"]
    """The well that each connection belongs to."""
    cells_by_well: tuple[Float[Array, "connections columns"], ...]
    """The derivatives of each equation of a connection's cell by the well's variables."""
    wells_by_cell: tuple[Float[Array, "connections columns"], ...]
    """The derivatives of the well's variables by each unknown of a connection's cell, with the well's equation held."""
    interaction: WellInteraction | None
    well_count: int = field(metadata={"static": True})
    is_transposed: bool = field(default=False, metadata={"static": True})

    def transpose(self) -> "WellCoupling":
        """Return the corresponding term of the transposed matrix."""
        return replace(self, is_transposed=not self.is_transposed)

    def compute_own_blocks(self) -> Block:
        """Return the blocks by which each connection's cell depends on itself through its own well."""
        blocks = tuple(tuple((row * column).sum(-1) for column in self.wells_by_cell) for row in self.cells_by_well)
        return transpose_block(blocks) if self.is_transposed else blocks

    def _sum_by_well(self, factors: tuple[Array, ...], x: BlockVector) -> Float[Array, "wells columns"]:
        """Multiply each connection's factors by its entries of `x`, and sum the products over each well."""
        products = add_up(factor * part[:, None] for factor, part in zip(factors, x, strict=False))
        return scatter_add(jnp.zeros((self.well_count, products.shape[1]), products.dtype), self.well, products)

    def _spread(self, factors: tuple[Array, ...], by_well: Float[Array, "wells columns"]) -> BlockVector:
        """Apply the transpose of `_sum_by_well`, which gives a vector by connection."""
        values = gather(by_well, self.well)
        return tuple(add_up(factor[:, i] * values[:, i] for i in range(values.shape[1])) for factor in factors)

    def map_to_wells(self, x: BlockVector) -> Float[Array, "wells columns"]:
        """Apply the term's right factor. Untransposed, that is the change in the wells' variables that `x` causes."""
        if self.is_transposed:
            return self._sum_by_well(self.cells_by_well, x)
        changes = self._sum_by_well(self.wells_by_cell, x)
        if self.interaction is None:
            return changes
        variables = self._sum_by_well(self.interaction.variables_by_cell, x)
        return changes.at[:, BHP_COLUMN].add((self.interaction.bhp_by_variable * variables).sum((1, 2)))

    def map_from_wells(self, by_well: Float[Array, "wells columns"]) -> BlockVector:
        """Apply the term's left factor. Untransposed, that is the effect of the wells' variables on their cells."""
        if not self.is_transposed:
            return self._spread(self.cells_by_well, by_well)
        direct = self._spread(self.wells_by_cell, by_well)
        if self.interaction is None:
            return direct
        by_variable = (self.interaction.bhp_by_variable * by_well[:, BHP_COLUMN, None, None]).sum(0)
        return jax.tree.map(jnp.add, direct, self._spread(self.interaction.variables_by_cell, by_variable))
