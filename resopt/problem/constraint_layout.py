"""The position of each constraint of a long-term problem in the one vector of all constraints.

A constraint's value is a relative violation, which is at most zero where the limit holds. The vector has four blocks:

1. The limits on wells, equipment and field totals, by report step and limit.
2. The limits on cells, by report step, limit and active cell.
3. The user's own constraints, one bound after another.
4. The `max_change` limits, by boundary between control periods, direction (down, up) and control.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_CELLS_PER_STEP = 8
"""For each limit on cells and each report step, the number of cells nearest to the bound that get a derivative.

More cells make the Jacobian larger. With fewer, a step is more likely to violate the limit in a cell that was left out.
"""


class ConstraintBlocks(NamedTuple):
    """Views of the four blocks of a vector that has one entry for each constraint."""

    step: NDArray
    """The limits on wells, equipment and field totals, by report step and limit."""
    cell: NDArray
    """The limits on cells, by report step, limit and active cell."""
    user: NDArray
    """The user's own constraints, as a flat array."""
    change: NDArray
    """The `max_change` limits, by boundary between control periods, direction (down, up) and control."""


class ConstraintLayout(NamedTuple):
    """The layout of the constraint vector: the shapes of its four blocks, without any simulated values.

    The layout is small, so a worker can send it to the main process for each realisation.
    """

    shapes: tuple[tuple[int, ...], ...]
    """The shape of each block, in the order of `ConstraintBlocks`."""
    user_sizes: tuple[int, ...]
    """The number of entries for each bound (min or max) of each of the user's constraints."""
    step_shares: NDArray
    """Each report step's length as a fraction of the horizon."""
    change_limited_controls: NDArray
    """The indices of the controls that have a `max_change`."""
    change_scale: NDArray
    """For each of those controls, the change, in internal units, of which a violation is a fraction."""

    @property
    def block_edges(self) -> NDArray:
        """The index at which each of the four blocks starts, followed by the number of constraints."""
        return np.cumsum([0, *(np.prod(shape, dtype=int) for shape in self.shapes)])

    @property
    def user_start(self) -> int:
        """The index of the first user's constraint, which is the number of constraints that belong to report steps."""
        _, _, user_start, _, _ = self.block_edges
        return int(user_start)

    @property
    def change_start(self) -> int:
        """The index of the first `max_change` constraint. Only the constraints before it depend on the simulation."""
        _, _, _, change_start, _ = self.block_edges
        return int(change_start)

    @property
    def change_shape(self) -> tuple[int, ...]:
        """The shape of the block of `max_change` constraints: boundaries between periods, directions and controls."""
        _, _, _, shape = self.shapes
        return shape

    @property
    def size(self) -> int:
        """The number of constraints in all four blocks."""
        return int(self.block_edges[-1])

    def split(self, constraints: NDArray) -> ConstraintBlocks:
        """Return writable views of the four blocks of a vector with one entry for each constraint."""
        parts = np.split(constraints, self.block_edges[1:-1])
        return ConstraintBlocks(*(part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=True)))

    def split_user_block(self, user_block: NDArray) -> list[NDArray]:
        """Return views of the block of the user's constraints, one for each bound (min or max) of each constraint."""
        return np.split(user_block, np.cumsum(self.user_sizes, dtype=int))[:-1]

    def compute_weights(self) -> NDArray:
        """Return each constraint's share of the limit that it comes from, for weighting a penalty.

        A constraint of a report step has that step's fraction of the horizon, but no less than a step of mean length
        has. A `max_change` constraint has one over the number of control periods. The entries of a user's constraint
        have equal shares.
        """
        weights = np.empty(self.size)
        blocks = self.split(weights)
        share = np.maximum(self.step_shares, 1 / len(blocks.step))
        blocks.step[:] = share[:, None]
        blocks.cell[:] = share[:, None, None]
        blocks.change[:] = 1 / (len(blocks.change) + 1)
        for part in self.split_user_block(blocks.user):
            part[:] = 1 / len(part)
        return weights

    def find_last_periods(self, period: NDArray) -> NDArray:
        """Return the last control period that each constraint can depend on, given each report step's `period`.

        The user's constraints and the `max_change` limits are all given the final period.
        """
        periods = np.full(self.size, period[-1], np.int32)
        blocks = self.split(periods)
        blocks.step[:] = period[:, None]
        blocks.cell[:] = period[:, None, None]
        return periods

    def select_jacobian_rows(self, closeness: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Select the constraints that get a row in the Jacobian: all but those of cells that are far from their bound.

        Args:
            closeness: A score for each constraint, such as its value. For each limit on cells and each report step,
                the cells with the highest scores are selected.

        Returns:
            The indices of all selected constraints: step by step, and then those that belong to no report step. The
            indices of the selected constraints of each report step, with a row for each step. The positions of each
            step's selected cells among the active cells, likewise with a row for each step.
        """
        cell_scores = self.split(closeness).cell
        steps = len(cell_scores)
        count = min(_CELLS_PER_STEP, cell_scores.shape[-1])
        nearest = np.argpartition(-cell_scores, count - 1, axis=-1)[..., :count]
        order = np.argsort(-np.take_along_axis(cell_scores, nearest, -1), -1)
        nearest = np.take_along_axis(nearest, order, -1)
        indices = self.split(np.arange(self.size))
        by_step = np.hstack([indices.step, np.take_along_axis(indices.cell, nearest, -1).reshape(steps, -1)])
        selected = np.concatenate([by_step.ravel(), indices.user, indices.change.ravel()])
        return selected, by_step, nearest.reshape(steps, -1)
