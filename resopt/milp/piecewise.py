"""Piecewise-linear functions on a grid, in any dimension, as parts of a program (Silva, section 2.5).

Simplices are those of the J1 triangulation. On hypercubes, a value may be any mean of its cell's corners. Every
formulation makes the outputs zero where the switch is.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from resopt.milp.model import Program

Weights = list[tuple[sparse.csr_array, NDArray]]
"""Terms whose sum is the weight of each vertex of the grid."""


def cells_of(shape: tuple[int, ...], kind: str) -> NDArray:
    """The vertices of each. A simplex has first its vertex of even indices, and last that of odd ones."""
    corners, count = np.array(list(np.ndindex(*(n - 1 for n in shape)))), len(shape)
    if kind == "hypercubes":
        vertices = corners[:, None] + np.array(list(product((0, 1), repeat=count)))
    else:
        paths = np.array([np.tri(count + 1, count, -1, int)[:, order] for order in permutations(range(count))])
        odd = corners[:, None, None] % 2
        vertices = (corners[:, None, None] + odd + (1 - 2 * odd) * paths).reshape(-1, count + 1, count)
    return np.ravel_multi_index(tuple(np.moveaxis(vertices, -1, 0)), shape)


def _spread(vertices: NDArray, size: int) -> sparse.csr_array:
    """From variables that each belong to a vertex, to the sums by vertex."""
    return sparse.csr_array(
        (np.ones(vertices.size), (vertices.ravel(), np.arange(vertices.size))), (size, vertices.size)
    )


def _sums(count: int, each: int) -> sparse.csr_array:
    return _spread(np.repeat(np.arange(count), each), count)


def _shares(program: Program, shape: int | tuple[int, ...], switch: int, *, whole: bool = False) -> NDArray:
    shares = program.variables(shape, 0, 1, whole=whole)
    program.equal((np.ones(shares.size), shares), (-1, switch))
    return shares


def _either(program: Program, shares: NDArray, one: NDArray, other: NDArray, switch: int) -> None:
    """For each row of two masks, the shares in one of them are all zero."""
    bits = program.binaries(len(one))
    program.rows((one * 1.0, shares), (-np.eye(len(one)), bits), high=0)
    program.rows((other * 1.0, shares), (np.eye(len(one)), bits), (-np.ones((len(one), 1)), switch), high=0)


def _bits(codes: NDArray, count: int) -> NDArray:
    return codes >> np.arange((count - 1).bit_length())[:, None] & 1 > 0


def _cc(program: Program, shape: tuple[int, ...], cells: NDArray, switch: int) -> Weights:
    size = int(np.prod(shape))
    shares = _shares(program, size, switch)
    chosen = _shares(program, len(cells), switch, whole=True)
    identity = _sums(size, 1)
    program.rows((identity, shares), (-_spread(cells, size) @ _sums(*cells.shape).T, chosen), high=0)
    return [(identity, shares)]


def _dcc(program: Program, shape: tuple[int, ...], cells: NDArray, switch: int) -> Weights:
    shares, chosen = program.variables(cells.shape, 0, 1), _shares(program, len(cells), switch, whole=True)
    program.equal((_sums(*cells.shape), shares), (-_sums(len(cells), 1), chosen))
    return [(_spread(cells, int(np.prod(shape))), shares)]


def _dlog(program: Program, shape: tuple[int, ...], cells: NDArray, switch: int) -> Weights:
    shares = _shares(program, cells.shape, switch)
    bits = _bits(np.repeat(np.arange(len(cells)), cells.shape[1]), len(cells))
    _either(program, shares, bits, ~bits, switch)
    return [(_spread(cells, int(np.prod(shape))), shares)]


def _log(program: Program, shape: tuple[int, ...], cells: NDArray, switch: int) -> Weights:
    """A Gray code chooses the interval along each axis, and a bit for each pair of axes the simplex."""
    indices = np.indices(shape).reshape(len(shape), -1)
    shares = _shares(program, indices.shape[1], switch)
    for index, count in zip(indices, shape, strict=True):
        before, after = (_bits(i ^ i >> 1, count - 1) for i in (np.maximum(index - 1, 0), np.minimum(index, count - 2)))
        _either(program, shares, before & after, ~before & ~after, switch)
    if cells.shape[1] < 2 ** len(shape):
        for first, second in combinations(indices % 2 > 0, 2):
            _either(program, shares, (first & ~second)[None], (~first & second)[None], switch)
    return [(_sums(len(shares), 1), shares)]


def _along_edges(cells: NDArray, size: int) -> sparse.csr_array:
    """How steps from each simplex's first vertex to its others move the weights."""
    return _spread(cells[:, 1:], size) - _spread(np.repeat(cells[:, :1], cells.shape[1] - 1), size)


def _mc(program: Program, shape: tuple[int, ...], cells: NDArray, switch: int) -> Weights:
    """Each simplex has its own copy of the point, in which 1 >= x1 >= x2 >= ... >= 0 along its edges."""
    size, count = int(np.prod(shape)), len(shape)
    copies, chosen = program.variables((len(cells), count), 0, 1), _shares(program, len(cells), switch, whole=True)
    falling, each = np.eye(count) - np.eye(count, k=-1), sparse.eye_array(len(cells))
    program.rows((sparse.kron(each, falling), copies), (-sparse.kron(each, np.eye(count, 1)), chosen), high=0)
    return [(_spread(cells[:, 0], size), chosen), (_spread(cells[:, 1:], size) - _spread(cells[:, :-1], size), copies)]


def in_a_chain(cells: NDArray) -> NDArray:
    """The simplices, each starting at the vertex where the last one ended: an Euler trail along their diagonals."""
    unused, trail = defaultdict(set), []
    for index, (first, last) in enumerate(cells[:, [0, -1]].tolist()):
        unused[first].add(index)
        unused[last].add(index)
    stack = [cells[0, :1]]
    while stack:
        if own := unused[stack[-1][-1]]:
            cell = cells[index := own.pop()]
            stack.append(cell if cell[0] == stack[-1][-1] else cell[::-1])
            unused[stack[-1][-1]].remove(index)
        else:
            trail.append(stack.pop())
    return np.array(trail[-2::-1])


def _incremental(program: Program, shape: tuple[int, ...], cells: NDArray, switch: int) -> Weights:
    cells, size = in_a_chain(cells), int(np.prod(shape))
    steps, passed = program.variables((len(cells), len(shape)), 0, 1), program.binaries(len(cells) - 1)
    program.rows((_sums(*steps.shape), steps), (-_sums(len(cells), 1), np.r_[switch, passed]), high=0)
    program.rows((_sums(len(passed), 1), passed), (-_sums(len(passed), 1), steps[:-1, -1]), high=0)
    return [(_spread(cells[0, :1], size), np.array([switch])), (_along_edges(cells, size), steps)]


def _sos2(program: Program, shape: tuple[int, ...], cells: NDArray, switch: int) -> Weights:
    shares = _shares(program, int(np.prod(shape)), switch)
    for index, count in zip(np.indices(shape), shape, strict=True):
        program.ordered_sets.append(sums := program.variables(count, 0, 1))
        program.equal((_spread(index, count), shares), (-np.eye(count), sums))
    return [(_sums(len(shares), 1), shares)]


class Formulation(NamedTuple):
    """With the cells that it allows, its usual ones first."""

    weights: Callable[[Program, tuple[int, ...], NDArray, int], Weights]
    cells: tuple[str, ...] = ("simplices", "hypercubes")


FORMULATIONS = {
    "cc": Formulation(_cc),
    "dcc": Formulation(_dcc),
    "dlog": Formulation(_dlog),
    "log": Formulation(_log),
    "mc": Formulation(_mc, ("simplices",)),
    "incremental": Formulation(_incremental, ("simplices",)),
    "sos2": Formulation(_sos2, ("hypercubes",)),
}


def add_function(
    program: Program, values: NDArray, switch: int, outputs: NDArray, formulation: str, cells: str | None = None
) -> None:
    """Make the `outputs` those of a point on the grid of `values`, whose last axis is theirs."""
    (weights, allowed), shape, flat = FORMULATIONS[formulation], values.shape[:-1], values.reshape(-1, values.shape[-1])
    terms = weights(program, shape, cells_of(shape, cells or allowed[0]), switch)
    program.equal((-np.eye(len(outputs)), outputs), *(((matrix.T @ flat).T, own) for matrix, own in terms))


def lattice(knots: Sequence[NDArray]) -> NDArray:
    """All points, the last axis running fastest."""
    return np.stack(np.meshgrid(*knots, indexing="ij"), axis=-1).reshape(-1, len(knots))
