"""Arithmetic on small dense blocks, one for each cell.

A block is n x n nested tuples of arrays, where n is the number of unknowns in a cell. The loops over rows and columns
run while JAX traces, so the compiled code is the written-out formula on flat arrays.
"""

from jaxtyping import Array

from reservoir.arrays import add_up

BlockVector = tuple[Array, ...]
"""A vector with one array for each unknown or equation of a cell. The first unknown is the pressure."""
Block = tuple[BlockVector, ...]
"""The rows of an n x n block. Each entry is an array with a value for every cell."""


def multiply_vector(block: Block | Array, x: BlockVector) -> BlockVector:
    """Multiply each cell's block by that cell's part of a vector.

    The vector may be shorter than the block is wide. The entries that it leaves out at the end count as zero.
    """
    return tuple(add_up(block[row][column] * x[column] for column in range(len(x))) for row in range(len(block)))


def transpose_block(block: Block) -> Block:
    """Swap the rows and the columns of each cell's block."""
    return tuple(zip(*block, strict=True))


def multiply_blocks(a: Block, b: Block) -> Block:
    """Return the matrix product of two blocks, cell by cell."""
    return tuple(multiply_vector(transpose_block(b), row) for row in a)


def _remove_row_and_column(block: Block, row: int, column: int) -> Block:
    """Return the smaller block that is left when one row and one column are struck out."""
    return tuple(entries[:column] + entries[column + 1 :] for index, entries in enumerate(block) if index != row)


def _compute_determinant(block: Block) -> Array:
    """Compute the determinant of each cell's block, by Laplace expansion along the first row."""
    if len(block) == 1:
        return block[0][0]
    determinant = block[0][0] * _compute_determinant(_remove_row_and_column(block, 0, 0))
    for column in range(1, len(block)):
        term = block[0][column] * _compute_determinant(_remove_row_and_column(block, 0, column))
        determinant = determinant - term if column % 2 else determinant + term
    return determinant


def compute_cofactors(block: Block, column: int) -> BlockVector:
    """Compute the cofactors of one column of each cell's block, which as a vector are normal to the other columns."""
    minors = (_compute_determinant(_remove_row_and_column(block, row, column)) for row in range(len(block)))
    return tuple(-minor if (row + column) % 2 else minor for row, minor in enumerate(minors))


def invert_block(block: Block) -> Block:
    """Invert each cell's block by Cramer's rule, which needs no pivoting and suits blocks of two or three rows."""
    scale = 1 / _compute_determinant(block)
    return tuple(tuple(cofactor * scale for cofactor in compute_cofactors(block, row)) for row in range(len(block)))
