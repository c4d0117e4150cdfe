"""Random block matrices in stencil storage, with the dense matrices that they stand for."""

import itertools

import numpy as np

from reservoir.linear.block_matrix import StencilMatrix
from reservoir.linear.well_coupling import WellCoupling

SHAPE = (3, 1, 2)
CELLS = 6
NNC_CELLS = np.array([[0], [5]], np.int32)
WELL_CELLS = np.array([[0, 3], [2, 5]], np.int32)


def _to_block(array):
    return tuple(tuple(row) for row in array)


def make_block_system(size):
    """Return a diagonally dominant matrix of `size` x `size` blocks with every kind of term, and its dense form.

    The dense matrix is ordered by unknown, then by cell.
    """
    random = np.random.default_rng(size)
    dense = np.zeros((size, CELLS, size, CELLS))

    def draw(*shape):
        return random.uniform(-1, 1, shape).astype(np.float32)

    stencil = {}
    for offset in (0, -3, -1, 1, 3):
        stencil[offset] = draw(size, size, CELLS)
        for cell in range(CELLS):
            if offset == 0:
                stencil[offset][..., cell] += 8 * np.eye(size)
            if 0 <= cell + offset < CELLS:
                dense[:, cell, :, cell + offset] += stencil[offset][..., cell]
            else:
                stencil[offset][..., cell] = 0
    nnc_blocks = draw(size, size, 2, 1)
    for side in range(2):
        dense[:, NNC_CELLS[side, 0], :, NNC_CELLS[1 - side, 0]] += nnc_blocks[..., side, 0]
    well_blocks = draw(size, size, 2, 2, 2)
    coupling = WellCoupling(draw(size, 2, 2, 2), draw(2, 2, 2), np.eye(2, dtype=np.float32), draw(size, 2, 2))
    factors = (coupling.cells_by_equation, coupling.equations_by_variable, coupling.variables_by_cell)
    between_wells = np.einsum("iwc,wvp,jvpd->iwcjvd", *factors)
    for well, row, column in itertools.product(range(2), repeat=3):
        dense[:, WELL_CELLS[well, row], :, WELL_CELLS[well, column]] += well_blocks[..., well, row, column]
        for other in range(2):
            block = between_wells[:, well, row, :, other, column]
            dense[:, WELL_CELLS[well, row], :, WELL_CELLS[other, column]] += block
    matrix = StencilMatrix(
        shape=SHAPE,
        diagonal=_to_block(stencil.pop(0)),
        neighbours={offset: _to_block(block) for offset, block in stencil.items()},
        nnc_cells=NNC_CELLS,
        nnc_blocks=_to_block(nnc_blocks),
        well_cells=WELL_CELLS,
        well_blocks=well_blocks,
        coupling=coupling,
    )
    return matrix, dense.reshape(size * CELLS, -1)
