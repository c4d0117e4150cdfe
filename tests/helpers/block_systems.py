"""Small grids, and random block matrices on them with the dense matrices that they stand for."""

import numpy as np

import reservoir
from reservoir.linear import BlockMatrix, SparsityPattern, WellCoupling, WellInteraction


def make_box(shape, is_active=None, nnc_cells=((), ()), open_axes=(0, 1, 2)):
    """Return a grid of unit cells, whose faces between active cells are open along some axes."""
    count = int(np.prod(shape))
    is_active = np.ones(count, bool) if is_active is None else is_active
    k, j, i = np.unravel_index(np.arange(count), shape[::-1])
    is_open = np.zeros((3, count))
    for axis in open_axes:
        stride = int(np.prod(shape[:axis]))
        is_open[axis] = ((i, j, k)[axis] < shape[axis] - 1) & is_active & np.roll(is_active, -stride)
    cells = np.array(nnc_cells, np.int32)
    nncs = reservoir.NonNeighbourConnections(cells, np.zeros(cells.shape[1], int), np.ones(cells.shape))
    return reservoir.ReservoirGrid(shape, is_active, np.ones(count), np.zeros(count), np.stack([is_open] * 2), nncs)


def make_completions(cells, factor=1.0):
    """Return completions of which only the cells and the connection factors mean anything."""
    cells = np.array(cells, np.int32)
    ones = np.ones(cells.shape)
    return reservoir.Completions(
        cells, 0 * cells, np.stack([ones] * 3), ones, ones, factor * ones, ones, ones, ones[:, 0]
    )


GRID = make_box((3, 2, 3), np.arange(18) != 7, nnc_cells=((0, 0, 1), (17, 14, 13)))
"""A grid with a pinched-out cell, and with a link between lines of one colour and another between the two colours."""
COMPLETIONS = make_completions([[0, 6, 2], [5, 11, 16]])
LAYOUT = reservoir.arrange_cells(GRID, COMPLETIONS)
CELLS = len(LAYOUT.is_active)


def _to_block(array):
    return tuple(tuple(row) for row in array)


def make_block_system(size):
    """Return a diagonally dominant matrix of `size` x `size` blocks with every kind of term, and its dense form.

    The dense matrix is ordered by unknown, then by cell.
    """
    random = np.random.default_rng(size)
    dense = np.zeros((size, CELLS, size, CELLS))

    def draw(*shape):
        return random.uniform(-0.5, 0.5, shape)

    diagonal = draw(size, size, CELLS) + 8 * np.eye(size)[..., None]
    by_column = draw(size, size, 6, CELLS) * (LAYOUT.neighbours != np.arange(CELLS))
    for cell in range(CELLS):
        dense[:, cell, :, cell] += diagonal[..., cell]
        for face, neighbour in enumerate(LAYOUT.neighbours[:, cell]):
            dense[:, neighbour, :, cell] -= by_column[..., face, cell]
    links = draw(size, size, *LAYOUT.links.shape) * (LAYOUT.links[0] != LAYOUT.links[1])
    for (side, link), row in np.ndenumerate(LAYOUT.links):
        dense[:, row, :, LAYOUT.links[1 - side, link]] -= links[..., side, link]

    well = LAYOUT.slots // 3
    well_cells = LAYOUT.place[COMPLETIONS.cell.ravel()]
    left, right, variables = draw(3, size, 6, 2)
    bhp_by_variable = draw(2, 2, 2)
    within_wells = np.einsum("icr,jdr,cd->icjd", left, right, well[:, None] == well)
    between_wells = np.einsum("ic,cdv,jdv->icjd", left[..., 0], bhp_by_variable[np.ix_(well, well)], variables)
    dense[np.ix_(range(size), well_cells, range(size), well_cells)] += within_wells + between_wells
    wells = WellCoupling(well, tuple(left), tuple(right), WellInteraction(tuple(variables), bhp_by_variable), 2)
    pattern = SparsityPattern.build(LAYOUT.box_cell.shape[2], LAYOUT.neighbours, LAYOUT.links, well_cells)
    by_row = by_column.reshape(size, size, -1)[..., np.ravel(pattern.opposite_faces)]
    blocks = (diagonal, by_row, by_column.reshape(size, size, -1), links)
    return BlockMatrix(pattern, *map(_to_block, blocks), wells), dense.reshape(size * CELLS, -1)
