"""The order in which the simulator stores the active cells, their faces and the wells' connections. It uses NumPy.

The grid's vertical columns are coloured red and black like a chessboard, so that a cell's horizontal neighbours have
the other colour. The columns of one colour are packed end to end into lines of equal height, without their inactive
cells. The cost of a simulation therefore follows the number of active cells, and not the size of the grid's box.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from numpy.typing import NDArray

from reservoir.grid.completions import Completions
from reservoir.grid.grid import ReservoirGrid, compute_strides

FACE_COUNT = 6
"""The faces of a cell, in the order: previous i, next i, previous j, next j, above and below."""
HORIZONTAL_FACES = range(4)
"""The faces that lead to cells of the other colour."""
ABOVE = 4
"""The face that leads to the previous cell of the same line."""
BELOW = 5
"""The face that leads to the next cell of the same line."""

_LINE_COUNTS_PER_DOUBLING = 8
"""The number of lines is rounded up to one of this many sizes per doubling, which adds about 4 % of padding."""
_VECTOR_LENGTH = 8
"""Unless there are fewer, lines come in multiples of this number, which a processor handles in one instruction."""
_MIN_LIST_LENGTH = 64
"""A list that is not empty is padded to at least this length, below which its cost does not show."""
_ACCEPTED_PADDING = 1.15
"""Lines as high as the highest column are kept if they need no more than this many places for each active cell."""
_MAX_HEIGHT_RATIO = 3
"""Otherwise lines up to this many times as high are tried, which the columns fill more evenly."""


class CellLayout(NamedTuple):
    """Where the simulator stores each active cell, and how the stored cells are connected.

    A face is identified by its index in the box's faces along i, j and k, followed by the non-neighbour connections
    (NNCs), followed by one closed face. The lengths of all arrays are rounded up, so that grids of like size share
    their compiled programs.
    """

    box_cell: Int[Any, "2 height lines"]
    """The box's index of the cell at each place, by colour, height and line. Padding repeats an active cell."""
    is_active: Bool[Any, " places"]
    """False for the places that are padding."""
    place: Int[Any, " cells"]
    """The place of each cell of the box, as a flat index. It is zero for an inactive cell."""
    neighbours: Int[Any, "6 places"]
    """The place behind each face. Behind a closed face is the place itself."""
    faces: Int[Any, "6 places"]
    """The grid's face that each face of a place stands for."""
    links: Int[Any, "2 links"]
    """The two places of each connection that is not among those faces, as across a fault."""
    link_faces: Int[Any, " links"]
    """The grid's face that each link stands for."""
    slots: Int[Any, " connections"]
    """The flat index in the wells' `Completions` of each well connection, by well and along the well's path."""
    is_connection: Bool[Any, " connections"]
    """False for the entries of `slots` that are padding."""


def _round_up(count: int, sizes_per_doubling: int) -> int:
    """Round a positive count up to the next member of a geometric sequence with so many members per doubling."""
    return max(count, int(2 ** (math.ceil(sizes_per_doubling * math.log2(count)) / sizes_per_doubling)))


def choose_list_length(count: int) -> int:
    """Return the length to which a list of links or of aquifer faces is padded. Such lists cost little."""
    return _round_up(max(count, _MIN_LIST_LENGTH), 1) if count else 0


def _plan_lines(column_heights: NDArray, height: int) -> list[tuple[list[int], int]]:
    """Pack columns into lines of one height, with the highest columns first.

    Returns:
        Pairs of the heights of the columns that share a line, and the number of lines that are filled in that way.
    """
    left = np.bincount(column_heights, minlength=height + 1)
    plan = []
    while left[1:].any():
        pattern: list[int] = []
        for size in np.flatnonzero(left[1:])[::-1] + 1:
            pattern += [int(size)] * min(left[size], (height - sum(pattern)) // size)
        uses = np.bincount(pattern, minlength=height + 1)
        repeats = int((left[uses > 0] // uses[uses > 0]).min())
        left -= repeats * uses
        plan.append((pattern, repeats))
    return plan


def _choose_line_shape(heights_by_colour: list[NDArray]) -> tuple[int, int]:
    """Return the height of the lines and their number in each colour, given the heights of each colour's columns."""
    all_heights = np.concatenate(heights_by_colour)
    highest = int(all_heights.max())
    shapes = []
    for height in range(highest, _MAX_HEIGHT_RATIO * highest + 1, max(highest // 8, 1)):
        count = max(sum(repeats for _, repeats in _plan_lines(heights, height)) for heights in heights_by_colour)
        shapes.append((height, count))
        if 2 * height * count <= _ACCEPTED_PADDING * all_heights.sum():
            break
    height, count = min(shapes, key=math.prod)
    unit = _VECTOR_LENGTH if count > _VECTOR_LENGTH else 1
    return height, unit * _round_up(-(-count // unit), _LINE_COUNTS_PER_DOUBLING)


def _place_columns(column_heights: NDArray, height: int, line_count: int) -> NDArray:
    """Return the place of each column's top cell within its colour. Columns of one height keep their order."""
    waiting = {size: np.flatnonzero(column_heights == size) for size in np.unique(column_heights)}
    tops = np.zeros(len(column_heights), int)
    first_line = 0
    for pattern, repeats in _plan_lines(column_heights, height):
        for size, row in zip(pattern, np.cumsum(pattern) - pattern, strict=True):
            columns, waiting[size] = np.split(waiting[size], [repeats])
            tops[columns] = row * line_count + first_line + np.arange(repeats)
        first_line += repeats
    return tops


def _place_cells(grid: ReservoirGrid) -> tuple[NDArray, tuple[int, int, int]]:
    """Return the place of each cell of the box, and the shape of the places by colour, height and line."""
    ni, nj, nk = grid.shape
    is_active = grid.active.reshape(nk, -1)
    column_heights = is_active.sum(0)
    colour = np.add.outer(np.arange(nj), np.arange(ni)).ravel() % 2
    columns_by_colour = [np.flatnonzero((colour == each) & (column_heights > 0)) for each in range(2)]
    height, line_count = _choose_line_shape([column_heights[columns] for columns in columns_by_colour])
    tops = np.zeros(ni * nj, int)
    for each, columns in enumerate(columns_by_colour):
        tops[columns] = each * height * line_count + _place_columns(column_heights[columns], height, line_count)
    place = np.where(is_active, tops + (is_active.cumsum(0) - 1) * line_count, 0)
    return place.ravel().astype(np.int32), (2, height, line_count)


def _list_faces(grid: ReservoirGrid) -> tuple[NDArray, NDArray]:
    """Return the index of every face between two active cells that may be open, and its cells with shape (2, faces)."""
    cell_count = len(grid.active)
    faces = []
    cells = []
    for axis, stride in compute_strides(grid.shape).items():
        owners = np.flatnonzero(grid.active[:-stride] & grid.active[stride:])
        is_open = grid.geometry[0, axis, owners] != 0
        if grid.fixed_transmissibility is not None:
            is_open |= grid.fixed_transmissibility[axis, owners] != 0
        faces.append(axis * cell_count + owners[is_open])
        cells.append(np.stack([owners[is_open], owners[is_open] + stride]))
    nncs = np.flatnonzero(grid.active[grid.nncs.cells].all(0))
    return np.concatenate([*faces, 3 * cell_count + nncs]), np.concatenate([*cells, grid.nncs.cells[:, nncs]], axis=1)


def _list_well_connections(completions: Completions) -> tuple[NDArray, NDArray]:
    """Return the `slots` and `is_connection` of a layout. Each well has a connection, even if that one is closed."""
    is_used = np.flip(np.logical_or.accumulate(np.flip(completions.factor != 0, 1), axis=1), 1)
    is_used[:, 0] = True
    slots = np.flatnonzero(is_used)
    length = min(is_used.size, _round_up(max(len(slots), _MIN_LIST_LENGTH), 2))
    return np.pad(slots, (0, length - len(slots)), "edge").astype(np.int32), np.arange(length) < len(slots)


def arrange_cells(grid: ReservoirGrid, completions: Completions) -> CellLayout:
    """Lay out the active cells of a grid and the connections of its wells, both of which hold NumPy arrays.

    The layout does not depend on the rock, so realisations of the same grid share it.
    """
    cell_count = len(grid.active)
    place, shape = _place_cells(grid)
    place_count = math.prod(shape)
    active_cells = np.flatnonzero(grid.active)
    box_cell = np.full(place_count, active_cells[0], np.int32)
    box_cell[place[active_cells]] = active_cells
    is_active = np.zeros(place_count, bool)
    is_active[place[active_cells]] = True

    face_indices, face_cells = _list_faces(grid)
    ends = place[face_cells]
    is_black = ends >= place_count // 2
    axis = face_indices // cell_count
    is_horizontal = (axis < 2) & (is_black[0] != is_black[1])
    # Cells that follow each other in a line take the vertical face, which includes those that meet across a pinch-out.
    in_line = np.flatnonzero((np.abs(ends[1] - ends[0]) == shape[2]) & (is_black[0] == is_black[1]))
    ends[:, in_line] = np.sort(ends[:, in_line], axis=0)
    _, first_of_each_pair = np.unique(ends[0, in_line], return_index=True)
    is_vertical = np.zeros(len(axis), bool)
    is_vertical[in_line[first_of_each_pair]] = True

    closed_face = 3 * cell_count + grid.nncs.cells.shape[1]
    neighbours = np.tile(np.arange(place_count, dtype=np.int32), (FACE_COUNT, 1))
    faces = np.full(neighbours.shape, closed_face, np.int32)
    is_link = ~(is_horizontal | is_vertical)
    backward_face = np.where(is_vertical, ABOVE, 2 * axis)[~is_link]
    first, second = ends[:, ~is_link]
    for face, own, other in ((backward_face + 1, first, second), (backward_face, second, first)):
        neighbours[face, own] = other
        faces[face, own] = face_indices[~is_link]

    link_count = int(is_link.sum())
    padding = choose_list_length(link_count) - link_count
    links = np.pad(ends[:, is_link], ((0, 0), (0, padding)))
    link_faces = np.pad(face_indices[is_link], (0, padding), constant_values=closed_face).astype(np.int32)
    return CellLayout(
        box_cell.reshape(shape),
        is_active,
        place,
        neighbours,
        faces,
        links,
        link_faces,
        *_list_well_connections(completions),
    )
