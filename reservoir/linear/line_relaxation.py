"""Red-black line Gauss-Seidel relaxation, which is the second stage of the CPR preconditioner.

A pass solves exactly along all vertical lines of one colour, with the other colour's unknowns held. Thin layers,
gravity and capillary pressure couple the cells of a line most strongly, and so cannot slow it down. The passes keep the
right-hand sides that they solved for, from which the new residual follows without a product with the matrix.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from reservoir.arrays import (
    PyTree,
    add_scaled,
    add_up,
    cast_floats,
    gather,
    materialise,
    scatter_add,
    set_span,
    take_span,
)
from reservoir.grid import ABOVE, BELOW, HORIZONTAL_FACES
from reservoir.linear.block_matrix import BlockMatrix
from reservoir.linear.blocks import Block, BlockVector, invert_block, multiply_blocks, multiply_vector

_PRESSURE_REGULARISATION = 1e-12
"""The share of a cell's saturation entry that is added to its pressure entry, for sealed incompressible cells."""
_TRAFFIC_PER_ROW = 5
"""A step along the lines reads and writes at least this many times as many bytes as its result has."""


class RelaxationState(NamedTuple):
    """An approximate solution of A x = b, with the parts of its residual. A = lines + horizontal faces + the rest."""

    x: BlockVector
    along_lines: BlockVector
    """The lines' part of A x, which is the right-hand side that each line was last solved for."""
    horizontal: BlockVector
    """Minus the horizontal faces' part of A x."""
    remainder: BlockVector
    """The right-hand side b, less the links' and wells' part of A x."""
    from_links: BlockVector
    """What `remainder` holds of the links, by link."""
    from_wells: BlockVector
    """What `remainder` holds of the wells, by connection."""

    @property
    def residual(self) -> BlockVector:
        """The residual b - A x, which is valid before any pass and after a black pass."""
        return add_scaled(add_scaled(self.remainder, self.horizontal), self.along_lines, -1)


class _LineFactors(NamedTuple):
    """The block LU factors of the tridiagonal matrices of all lines, in single precision."""

    inverse_pivots: Block
    lower: Block
    """Minus the inverse pivot times the block for the cell above."""
    upper: Block
    """Minus the inverse pivot times the block for the cell below."""


def _regularise(diagonal: Block, *, transposed: bool) -> Block:
    """Return diagonal blocks with a slightly larger pressure entry, so that none of them is singular."""
    first_row, *other_rows = diagonal
    saturation_entry = diagonal[1][0] if transposed else diagonal[0][1]
    return (first_row[0] + _PRESSURE_REGULARISATION * jnp.abs(saturation_entry), *first_row[1:]), *other_rows


def _go_through_rows(
    first: Any, count: int, stride: int, update: Callable[[Array, PyTree], PyTree], x: PyTree
) -> PyTree:
    """Apply `update` to the index of the first cell of `count` rows, from `first` in steps of `stride`."""
    return lax.fori_loop(np.int32(0), np.int32(count), lambda row, x: update(first + row * stride, x), x)


def _factorise_lines(matrix: BlockMatrix, diagonal: Block) -> _LineFactors:
    """Factorise all lines at once by the Thomas algorithm, row by row.

    The arithmetic is in double precision. Between thin layers, the last pivot is a small difference of large numbers,
    and it alone holds the compressibility and the horizontal flow that decide the line's pressure.
    """
    width = matrix.pattern.line_count
    cell_count = matrix.pattern.neighbours.shape[1]

    def take_face(face: int, start: Any, size: int) -> Block:
        return cast_floats(take_span(matrix.by_row, face * cell_count + start, size), float)

    def eliminate(start: Array, inverse_pivots: Block) -> Block:
        # The top cell of a line has a closed face above it, so whatever is read from the row before does not count.
        above = jnp.maximum(start - width, 0)
        upper = multiply_blocks(take_span(inverse_pivots, above, width), take_face(BELOW, above, width))
        fill = multiply_blocks(take_face(ABOVE, start, width), upper)
        pivot = materialise(add_scaled(take_span(diagonal, start, width), fill, -1), _TRAFFIC_PER_ROW)
        return set_span(inverse_pivots, start, invert_block(pivot))

    inverse_pivots = _go_through_rows(0, cell_count // width, width, eliminate, jax.tree.map(jnp.zeros_like, diagonal))
    lower, upper = (multiply_blocks(inverse_pivots, take_face(face, 0, cell_count)) for face in (ABOVE, BELOW))
    return materialise(cast_floats(_LineFactors(inverse_pivots, lower, upper), jnp.float32))


class LineRelaxation:
    """Red-black line Gauss-Seidel for one matrix, in single precision. Links lag by a pass, and wells by a sweep."""

    def __init__(self, matrix: BlockMatrix) -> None:
        """Factorise the lines of a matrix, with the part of the wells' coupling that stays within a cell."""
        own_blocks = matrix.wells.compute_own_blocks()
        diagonal = scatter_add(matrix.diagonal, matrix.pattern.well_cells, own_blocks)
        self._factors = _factorise_lines(matrix, _regularise(diagonal, transposed=matrix.is_transposed))
        self._own_well_blocks = cast_floats(own_blocks, jnp.float32)
        self._matrix = cast_floats(matrix, jnp.float32)
        self._cells_per_colour = matrix.pattern.neighbours.shape[1] // 2

    def start(self, b: BlockVector) -> RelaxationState:
        """Return the state in which the approximate solution is zero."""
        zero = jax.tree.map(jnp.zeros_like, b)
        pattern = self._matrix.pattern
        from_links, from_wells = (
            tuple(jnp.zeros(cells.shape, part.dtype) for part in b) for cells in (pattern.links, pattern.well_cells)
        )
        return RelaxationState(zero, zero, zero, b, from_links, from_wells)

    def restart(self, state: RelaxationState, x: BlockVector) -> RelaxationState:
        """Make ready for a red pass from another approximate solution, whose missing last unknowns count as zero."""
        state = self._update_wells(self._update_faces(state, x, 0), x)
        return state._replace(x=(*x, *state.x[len(x) :]))

    def sweep(self, state: RelaxationState, count: Any) -> RelaxationState:
        """Run `count` sweeps, each of a red pass and a black pass."""

        def run_pass(colour: Array, state: RelaxationState) -> RelaxationState:
            start = colour * self._cells_per_colour
            remainder, horizontal = take_span((state.remainder, state.horizontal), start, self._cells_per_colour)
            along_lines = set_span(state.along_lines, start, add_scaled(remainder, horizontal))
            x = self._solve_lines(along_lines, state.x, start)
            return self._update_faces(state._replace(x=x, along_lines=along_lines), x, 1 - colour)

        def run_sweep(_: Array, state: RelaxationState) -> RelaxationState:
            state = lax.fori_loop(np.int32(0), np.int32(2), run_pass, state)
            return self._update_wells(state, state.x)

        return lax.fori_loop(0, count, run_sweep, state)

    def _solve_lines(self, right_side: BlockVector, x: BlockVector, first_cell: Array) -> BlockVector:
        """Return `x` with the lines of the colour that starts at `first_cell` replaced by their exact solution."""
        width = self._matrix.pattern.line_count
        row_count = self._cells_per_colour // width
        inverse_pivots, lower, upper = self._factors

        # One barrier around all unknowns tells XLA that a row has been read before it is written, so `x` is not copied.
        def go_down(start: Array, x: BlockVector) -> BlockVector:
            y = multiply_vector(*take_span((inverse_pivots, right_side), start, width))
            from_above = multiply_vector(take_span(lower, start, width), take_span(x, start - width, width))
            return set_span(x, start, materialise(add_scaled(y, from_above), _TRAFFIC_PER_ROW))

        def go_up(start: Array, x: BlockVector) -> BlockVector:
            from_below = multiply_vector(take_span(upper, start, width), take_span(x, start + width, width))
            return set_span(x, start, materialise(add_scaled(take_span(x, start, width), from_below), _TRAFFIC_PER_ROW))

        x = _go_through_rows(first_cell, row_count, width, go_down, x)
        return _go_through_rows(first_cell + (row_count - 2) * width, row_count - 1, -width, go_up, x)

    def _update_faces(self, state: RelaxationState, x: BlockVector, colour: Any) -> RelaxationState:
        """Bring the products with `x` up to date for the links, and for the horizontal faces of one colour's cells."""
        matrix = self._matrix
        pattern = matrix.pattern
        size = self._cells_per_colour
        start = jnp.int32(colour * size)
        flat = (matrix.by_row, pattern.neighbours.ravel())
        by_face = [take_span(flat, face * 2 * size + start, size) for face in HORIZONTAL_FACES]
        products = [multiply_vector(block, gather(x, neighbours)) for block, neighbours in by_face]
        horizontal = materialise(jax.tree.map(lambda *terms: add_up(terms), *products))
        from_links = matrix.multiply_links(x)
        return state._replace(
            horizontal=set_span(state.horizontal, start, horizontal),
            remainder=scatter_add(state.remainder, pattern.links, add_scaled(from_links, state.from_links, -1)),
            from_links=from_links,
        )

    def _update_wells(self, state: RelaxationState, x: BlockVector) -> RelaxationState:
        """Bring the product with `x` up to date for the part of the wells' coupling that is not in the lines."""
        wells = self._matrix.wells
        cells = self._matrix.pattern.well_cells
        at_wells = gather(x, cells)
        through_wells = wells.map_from_wells(wells.map_to_wells(at_wells))
        from_wells = add_scaled(multiply_vector(self._own_well_blocks, at_wells), through_wells, -1)
        remainder = scatter_add(state.remainder, cells, add_scaled(from_wells, state.from_wells, -1))
        return state._replace(remainder=remainder, from_wells=from_wells)
