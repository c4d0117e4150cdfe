"""Where each of a problem's rows stands, apart from the data that give it a value.

A row is a relative violation: at most zero where its limit holds. The rows are, in order, the limits on
wells and equipment by step, those on cells by step, the user's constraints, and the limits on change.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_CELLS_PER_STEP = 8
"""For each limit on cells, how many of the cells nearest to it get a derivative."""


class RowLayout(NamedTuple):
    """The shapes of the four blocks of rows, and what their weights and the last block's derivatives follow from."""

    shapes: tuple[tuple[int, ...], ...]
    own_sizes: tuple[int, ...]
    """Of each side of the user's constraints."""
    step_shares: NDArray
    """Of the horizon."""
    changing: NDArray
    """The controls whose change is limited."""
    change_scale: NDArray

    @property
    def edges(self) -> NDArray:
        """Where each block starts, and the last ends."""
        return np.cumsum([0, *(np.prod(shape, dtype=int) for shape in self.shapes)])

    def split(self, rows: NDArray) -> list[NDArray]:
        """Views of the four blocks."""
        return [part.reshape(shape) for part, shape in zip(np.split(rows, self.edges[1:-1]), self.shapes, strict=True)]

    def by_side(self, own: NDArray) -> list[NDArray]:
        """The user's rows, split by the sides of the constraints."""
        return np.split(own, np.cumsum(self.own_sizes, dtype=int))[:-1]

    def weights(self) -> NDArray:
        """Each row's share of its limit: its step's part of the horizon, and no less than a mean step's."""
        weights = np.empty(self.edges[-1])
        by_step, by_cell, own, change = self.split(weights)
        share = np.maximum(self.step_shares, 1 / len(by_step))
        by_step[:], by_cell[:], change[:] = share[:, None], share[:, None, None], 1 / (len(change) + 1)
        for part in self.by_side(own):
            part[:] = 1 / len(part)
        return weights

    def periods(self, period: NDArray) -> NDArray:
        """Return the last period that each row depends on. `period` holds each step's."""
        periods = np.full(self.edges[-1], period[-1], np.int32)
        by_step, by_cell, *_ = self.split(periods)
        by_step[:], by_cell[:] = period[:, None], period[:, None, None]
        return periods

    def covered(self, closeness: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The rows that get a derivative: of the cells', only those with the highest `closeness` in each step.

        Returns all of them (step by step, then those that belong to no step), those of each step, and each step's
        places among the active cells.
        """
        by_cell = self.split(closeness)[1]
        count = min(_CELLS_PER_STEP, by_cell.shape[-1])
        nearest = np.argpartition(-by_cell, count - 1, axis=-1)[..., :count]
        nearest = np.take_along_axis(nearest, np.argsort(-np.take_along_axis(by_cell, nearest, -1), -1), -1)
        index = self.split(np.arange(self.edges[-1]))
        by_step = np.hstack([index[0], np.take_along_axis(index[1], nearest, -1).reshape(len(by_cell), -1)])
        covered = np.concatenate([by_step.ravel(), index[2], index[3].ravel()])
        return covered, by_step, nearest.reshape(len(by_cell), -1)
