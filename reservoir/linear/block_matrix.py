"""The Jacobian in stencil storage: a flat array for each entry of each 2 x 2 block."""

from dataclasses import dataclass, field
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from reservoir.grid import Shape, strides
from reservoir.linear.well_coupling import Coupling

Pair = tuple[Array, Array]
"""A vector: the pressure (or total-volume) and saturation (or water) entry of every cell."""
Block = tuple[Pair, Pair]
"""Rows of a 2 x 2 block for every cell."""
Tree = TypeVar("Tree")


def plus(a: Tree, b: Tree, weight: Any = 1) -> Tree:
    """a + weight * b, leaf by leaf."""
    return jax.tree.map(lambda x, y: x + weight * y, a, b)


def cast(tree: Tree, dtype: Any) -> Tree:
    """The same tree with its floating-point leaves in another precision."""
    return jax.tree.map(lambda x: x.astype(dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x, tree)


def times(block: Block, x: Pair) -> Pair:
    """Block times vector, cell by cell."""
    return block[0][0] * x[0] + block[0][1] * x[1], block[1][0] * x[0] + block[1][1] * x[1]


def _by(block: Any, x: tuple[Array, ...]) -> Pair:
    """The same for a vector that may leave out its second entries."""
    return times(block, (x[0], x[1])) if len(x) == 2 else (block[0][0] * x[0], block[1][0] * x[0])


def flipped(block: Block) -> Block:
    """Each block transposed."""
    return (block[0][0], block[1][0]), (block[0][1], block[1][1])


def product(a: Block, b: Block) -> Block:
    """Block times block."""
    return times(flipped(b), a[0]), times(flipped(b), a[1])


def inverse(block: Block) -> Block:
    """Each block inverted."""
    scale = 1 / (block[0][0] * block[1][1] - block[0][1] * block[1][0])
    return (block[1][1] * scale, -block[0][1] * scale), (-block[1][0] * scale, block[0][0] * scale)


def facing(neighbours: dict[int, Block]) -> dict[int, Block]:
    """By distance, how the equations of the cell that far on depend on each cell."""
    if not neighbours:
        return {}
    beyond = neighbours_of(neighbours, list(neighbours))
    size = len(next(iter(neighbours.values()))[0][0])
    cell = jnp.arange(size, dtype=jnp.int32)
    return {
        d: jax.tree.map(lambda entry, d=d: jnp.where((cell >= -d) & (cell < size - d), entry, 0), beyond[d][-d])
        for d in neighbours
    }


def gather(tree: Tree, cells: Array) -> Tree:
    """Every leaf at `cells`."""
    return jax.tree.map(lambda x: x.at[cells].get(mode="promise_in_bounds", wrap_negative_indices=False), tree)


def scatter(tree: Tree, cells: Array, values: Any) -> Tree:
    """Every leaf with `values` added at `cells`."""
    return jax.tree.map(
        lambda x, v: x.at[cells].add(v, mode="promise_in_bounds", wrap_negative_indices=False), tree, values
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Matrix:
    """The cells' equations after the wells' have been eliminated.

    `diagonal` includes each well connection's effect on its own cell; `wells` holds the rest.
    """

    shape: Shape = field(metadata={"static": True})
    diagonal: Block
    neighbours: dict[int, Block]
    """By index distance: how each cell's equations depend on the cell that far on."""
    link_cells: Int[Array, "2 links"]
    links: Block
    """Row `link_cells`, column `link_cells[::-1]`."""
    well_cells: Int[Array, "wells connections"]
    wells: Float[Array, "2 2 wells connections connections"]
    coupling: Coupling | None

    @property
    def layer(self) -> int | None:
        """The distance to the cell below, if there are layers."""
        return strides(self.shape).get(2)

    def transposed(self, faced: dict[int, Block]) -> "Matrix":
        """The transpose, in the same storage, given the `facing` of its neighbours."""
        return Matrix(
            self.shape,
            flipped(self.diagonal),
            {distance: flipped(block) for distance, block in faced.items()},
            self.link_cells,
            flipped(jax.tree.map(lambda entry: entry[::-1], self.links)),
            self.well_cells,
            self.wells.transpose(1, 0, 2, 4, 3),
            self.coupling and self.coupling.transposed(),
        )

    def pressure_entries(self) -> Array:
        """The top left entry of every block: the diagonal, the neighbours by rising distance, links, and wells."""
        blocks: Any = (self.diagonal, *(self.neighbours[d] for d in sorted(self.neighbours)), self.links, self.wells)
        return jnp.concatenate([block[0][0].ravel() for block in blocks])

    def plus_links(self, y: Pair, x: tuple[Array, ...]) -> Pair:
        """`y` plus the links' part of the product with `x`."""
        if not self.link_cells.size:
            return y
        return scatter(y, self.link_cells, _by(self.links, gather(x, self.link_cells[::-1])))

    def __matmul__(self, x: Pair) -> Pair:
        return self.apply(x)

    def apply(self, x: tuple[Array, ...]) -> Pair:
        """The product with a vector, which may leave out its second entries if they are zero."""
        y = _by(self.diagonal, x)
        for distance, beyond in neighbours_of(x, list(self.neighbours)).items():
            y = plus(y, _by(self.neighbours[distance], beyond))
        y = self.plus_links(y, x)
        at_wells = gather(x, self.well_cells)
        first, second = (part.sum(-1) for part in _by(self.wells, tuple(entry[:, None, :] for entry in at_wells)))
        wells = (first, second) if self.coupling is None else plus((first, second), self.coupling.apply(at_wells))
        return scatter(y, self.well_cells, wells)


def neighbours_of(tree: Tree, distances: list[int]) -> dict[int, Tree]:
    """The tree shifted by each distance, with finite but meaningless values beyond the ends.

    The results are slices of one joined copy. XLA would rather recompute every leaf for every
    distance, which measures several times slower; it fuses across a barrier, but not across a branch.
    """
    leaves, structure = jax.tree.flatten(tree)
    margin, size = max(map(abs, distances), default=0), len(leaves[0])
    joined = lax.cond(
        lax.optimization_barrier(True),
        lambda: jnp.concatenate([leaves[0][:margin], *leaves, leaves[0][:margin]]),
        lambda: jnp.zeros(size * len(leaves) + 2 * margin, leaves[0].dtype),
    )
    starts = range(margin, margin + size * len(leaves), size)
    return {d: jax.tree.unflatten(structure, [joined[at + d : at + d + size] for at in starts]) for d in distances}
