"""MILP encodings of piecewise-linear functions on a rectangular grid of any dimension (Silva, section 2.5).

Each encoding writes a point of the function as a convex combination of the grid's vertices, and uses binary variables
to keep the vertex weights within one cell. A cell is a simplex of the J1 ("Union Jack") triangulation, or a hypercube,
in which the value may be any convex combination of the corners. The weights add up to a binary variable `switch` and
not to one, so the function's outputs are zero when the switch is off.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from resopt.milp.model import MilpModel

VertexWeights = list[tuple[sparse.csr_array, NDArray]]
"""Pairs of a matrix and its variables. The sum of their products is the weight of each vertex of the grid."""


def list_cells(shape: tuple[int, ...], kind: str) -> NDArray:
    """Return the flat vertex numbers of every cell of a grid, with one row for each cell.

    `shape` counts the vertices along each axis, and `kind` is "hypercubes" or "simplices". A simplex starts at its
    vertex whose indices are all even, and ends at its vertex whose indices are all odd.
    """
    dimension = len(shape)
    corners = np.array(list(np.ndindex(*(count - 1 for count in shape))))
    if kind == "hypercubes":
        vertices = corners[:, None] + np.array(list(product((0, 1), repeat=dimension)))
    else:
        staircase = np.tri(dimension + 1, dimension, -1, int)
        paths = np.array([staircase[:, order] for order in permutations(range(dimension))])
        is_odd = corners[:, None, None] % 2
        vertices = (corners[:, None, None] + is_odd + (1 - 2 * is_odd) * paths).reshape(-1, dimension + 1, dimension)
    return np.ravel_multi_index(tuple(np.moveaxis(vertices, -1, 0)), shape)


def _build_scatter_matrix(vertices: NDArray, vertex_count: int) -> sparse.csr_array:
    """Return the 0/1 matrix that sums variables by grid vertex, where `vertices` gives each variable's vertex."""
    entries = (vertices.ravel(), np.arange(vertices.size))
    return sparse.csr_array((np.ones(vertices.size), entries), (vertex_count, vertices.size))


def _build_block_sum_matrix(block_count: int, block_size: int) -> sparse.csr_array:
    """Return the 0/1 matrix that sums consecutive blocks of `block_size` variables. Blocks of one give the identity."""
    return _build_scatter_matrix(np.repeat(np.arange(block_count), block_size), block_count)


def _add_convex_weights(
    program: MilpModel, shape: int | tuple[int, ...], switch: int, *, integer: bool = False
) -> NDArray:
    """Add variables between 0 and 1 that sum to the binary variable `switch`, and return their column numbers."""
    weights = program.add_variables(shape, 0, 1, integer=integer)
    program.add_equations((np.ones(weights.size), weights), (-1, switch))
    return weights


def _add_disjunctions(program: MilpModel, weights: NDArray, left: NDArray, right: NDArray, switch: int) -> None:
    """Add one binary variable for each row of two masks, which forces the weights in `left` or in `right` to zero."""
    count = len(left)
    bits = program.add_binaries(count)
    program.add_constraints((left * 1.0, weights), (-np.eye(count), bits), high=0)
    program.add_constraints((right * 1.0, weights), (np.eye(count), bits), (-np.ones((count, 1)), switch), high=0)


def _split_into_bits(codes: NDArray, code_count: int) -> NDArray:
    """Return the binary digits of integers below `code_count`, with a row for each digit, the lowest first."""
    digits = np.arange((code_count - 1).bit_length())[:, None]
    return (codes >> digits) & 1 > 0


def _encode_convex_combination(
    program: MilpModel, shape: tuple[int, ...], cells: NDArray, switch: int
) -> VertexWeights:
    """Add the convex-combination model (CC), with a weight for each vertex and a binary variable for each cell."""
    vertex_count = int(np.prod(shape))
    weights = _add_convex_weights(program, vertex_count, switch)
    is_chosen = _add_convex_weights(program, len(cells), switch, integer=True)
    identity = _build_block_sum_matrix(vertex_count, 1)
    cells_at_vertex = _build_scatter_matrix(cells, vertex_count) @ _build_block_sum_matrix(*cells.shape).T
    program.add_constraints((identity, weights), (-cells_at_vertex, is_chosen), high=0)
    return [(identity, weights)]


def _encode_disaggregated(program: MilpModel, shape: tuple[int, ...], cells: NDArray, switch: int) -> VertexWeights:
    """Add the disaggregated convex-combination model (DCC), in which each cell has its own weights and binary."""
    weights = program.add_variables(cells.shape, 0, 1)
    is_chosen = _add_convex_weights(program, len(cells), switch, integer=True)
    sum_by_cell = _build_block_sum_matrix(*cells.shape)
    program.add_equations((sum_by_cell, weights), (-_build_block_sum_matrix(len(cells), 1), is_chosen))
    return [(_build_scatter_matrix(cells, int(np.prod(shape))), weights)]


def _encode_disaggregated_logarithmic(
    program: MilpModel, shape: tuple[int, ...], cells: NDArray, switch: int
) -> VertexWeights:
    """Add the logarithmic DCC model (DLog), in which log2(cells) binary variables spell the chosen cell's number."""
    weights = _add_convex_weights(program, cells.shape, switch)
    bits = _split_into_bits(np.repeat(np.arange(len(cells)), cells.shape[1]), len(cells))
    _add_disjunctions(program, weights, bits, ~bits, switch)
    return [(_build_scatter_matrix(cells, int(np.prod(shape))), weights)]


def _compute_gray_code(numbers: NDArray) -> NDArray:
    """Return the reflected Gray code of integers, in which consecutive integers differ in one binary digit."""
    return numbers ^ (numbers >> 1)


def _encode_logarithmic(program: MilpModel, shape: tuple[int, ...], cells: NDArray, switch: int) -> VertexWeights:
    """Add the logarithmic convex-combination model (Log), with a weight for each vertex and few binary variables.

    A Gray code chooses the interval along each axis. One more binary for each pair of axes chooses the simplex.
    """
    indices = np.indices(shape).reshape(len(shape), -1)
    weights = _add_convex_weights(program, indices.shape[1], switch)
    for index, count in zip(indices, shape, strict=True):
        interval_before = _split_into_bits(_compute_gray_code(np.maximum(index - 1, 0)), count - 1)
        interval_after = _split_into_bits(_compute_gray_code(np.minimum(index, count - 2)), count - 1)
        _add_disjunctions(
            program, weights, interval_before & interval_after, ~interval_before & ~interval_after, switch
        )
    has_simplices = cells.shape[1] < 2 ** len(shape)
    if has_simplices:
        for first, second in combinations(indices % 2 > 0, 2):
            _add_disjunctions(program, weights, (first & ~second)[None], (~first & second)[None], switch)
    return [(_build_block_sum_matrix(len(weights), 1), weights)]


def _encode_multiple_choice(program: MilpModel, shape: tuple[int, ...], cells: NDArray, switch: int) -> VertexWeights:
    """Add the multiple-choice model (MC), in which each simplex has a binary variable and its own copy of the point.

    A copy's coordinates along the edges of its simplex satisfy binary >= x1 >= x2 >= ... >= 0.
    """
    vertex_count = int(np.prod(shape))
    dimension = len(shape)
    copies = program.add_variables((len(cells), dimension), 0, 1)
    is_chosen = _add_convex_weights(program, len(cells), switch, integer=True)
    differences = np.eye(dimension) - np.eye(dimension, k=-1)
    by_cell = sparse.eye_array(len(cells))
    program.add_constraints(
        (sparse.kron(by_cell, differences), copies), (-sparse.kron(by_cell, np.eye(dimension, 1)), is_chosen), high=0
    )
    along_edges = _build_scatter_matrix(cells[:, 1:], vertex_count) - _build_scatter_matrix(cells[:, :-1], vertex_count)
    return [(_build_scatter_matrix(cells[:, 0], vertex_count), is_chosen), (along_edges, copies)]


def chain_simplices(cells: NDArray) -> NDArray:
    """Order and orient simplices so that each simplex starts at the vertex where the previous simplex ends.

    The incremental model needs this order, which is an Euler trail along the simplices' diagonals (Hierholzer's
    algorithm).
    """
    unused_at_vertex = defaultdict(set)
    for index, (first, last) in enumerate(cells[:, [0, -1]].tolist()):
        unused_at_vertex[first].add(index)
        unused_at_vertex[last].add(index)
    trail = []
    stack = [cells[0, :1]]
    while stack:
        vertex = stack[-1][-1]
        if not unused_at_vertex[vertex]:
            trail.append(stack.pop())
            continue
        index = unused_at_vertex[vertex].pop()
        cell = cells[index] if cells[index, 0] == vertex else cells[index, ::-1]
        stack.append(cell)
        unused_at_vertex[cell[-1]].remove(index)
    # The trail is in reverse, and its last entry is the starting vertex alone.
    return np.array(trail[-2::-1])


def _encode_incremental(program: MilpModel, shape: tuple[int, ...], cells: NDArray, switch: int) -> VertexWeights:
    """Add the incremental (delta) model, in which a simplex is entered only once the previous simplex is crossed."""
    cells = chain_simplices(cells)
    vertex_count = int(np.prod(shape))
    increments = program.add_variables((len(cells), len(shape)), 0, 1)
    is_crossed = program.add_binaries(len(cells) - 1)
    may_enter = np.r_[switch, is_crossed]
    sum_by_cell = _build_block_sum_matrix(*increments.shape)
    program.add_constraints((sum_by_cell, increments), (-_build_block_sum_matrix(len(cells), 1), may_enter), high=0)
    identity = _build_block_sum_matrix(len(is_crossed), 1)
    program.add_constraints((identity, is_crossed), (-identity, increments[:-1, -1]), high=0)
    # An increment moves weight from the first vertex of its simplex to one of the other vertices.
    to_other_vertices = _build_scatter_matrix(cells[:, 1:], vertex_count)
    from_first_vertex = _build_scatter_matrix(np.repeat(cells[:, :1], cells.shape[1] - 1), vertex_count)
    return [
        (_build_scatter_matrix(cells[0, :1], vertex_count), np.array([switch])),
        (to_other_vertices - from_first_vertex, increments),
    ]


def _encode_sos2(program: MilpModel, shape: tuple[int, ...], cells: NDArray, switch: int) -> VertexWeights:
    """Add the SOS2 model, in which the weights summed onto each axis form a special ordered set of type 2."""
    weights = _add_convex_weights(program, int(np.prod(shape)), switch)
    for index, count in zip(np.indices(shape), shape, strict=True):
        axis_weights = program.add_variables(count, 0, 1)
        program.sos2_sets.append(axis_weights)
        program.add_equations((_build_scatter_matrix(index, count), weights), (-np.eye(count), axis_weights))
    return [(_build_block_sum_matrix(len(weights), 1), weights)]


class PiecewiseEncoding(NamedTuple):
    """One way to write a piecewise-linear function as the variables and constraints of a MILP."""

    encode: Callable[[MilpModel, tuple[int, ...], NDArray, int], VertexWeights]
    """Takes the MILP, the grid's shape, the cells and the switch, and returns the weights of the grid's vertices."""
    cells: tuple[str, ...] = ("simplices", "hypercubes")
    """The kinds of cell that the encoding allows, the default first."""


PIECEWISE_ENCODINGS = {
    "cc": PiecewiseEncoding(_encode_convex_combination),
    "dcc": PiecewiseEncoding(_encode_disaggregated),
    "dlog": PiecewiseEncoding(_encode_disaggregated_logarithmic),
    "log": PiecewiseEncoding(_encode_logarithmic),
    "mc": PiecewiseEncoding(_encode_multiple_choice, ("simplices",)),
    "incremental": PiecewiseEncoding(_encode_incremental, ("simplices",)),
    "sos2": PiecewiseEncoding(_encode_sos2, ("hypercubes",)),
}
"""The encodings, by the value of the study key `solver.formulation`."""


def add_piecewise_function(
    program: MilpModel, values: NDArray, switch: int, outputs: NDArray, formulation: str, cells: str | None = None
) -> None:
    """Constrain variables of a MILP to lie on the piecewise-linear interpolant of tabulated values.

    Args:
        program: The MILP.
        values: The function on a grid, with an axis for each axis of the grid and a last axis for the outputs. To
            constrain the function's arguments as well, list the arguments among the outputs.
        switch: The column number of a binary variable. The outputs are zero when that variable is zero.
        outputs: The column numbers of the output variables.
        formulation: The name of the encoding, such as "log".
        cells: "simplices" or "hypercubes", or None for the encoding's default.
    """
    encoding = PIECEWISE_ENCODINGS[formulation]
    shape = values.shape[:-1]
    by_vertex = values.reshape(-1, values.shape[-1])
    weights = encoding.encode(program, shape, list_cells(shape, cells or encoding.cells[0]), switch)
    terms = [((matrix.T @ by_vertex).T, variables) for matrix, variables in weights]
    program.add_equations((-np.eye(len(outputs)), outputs), *terms)


def list_grid_points(knots: Sequence[NDArray]) -> NDArray:
    """Return every point of a rectangular grid as a row, given the knots of each axis. The last axis runs fastest."""
    return np.stack(np.meshgrid(*knots, indexing="ij"), axis=-1).reshape(-1, len(knots))
