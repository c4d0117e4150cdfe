"""A limited-memory BFGS model of the Lagrangian's Hessian."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

_MEMORY = 40


class Hessian:
    """Positive definite by Powell's damping, and rescaled to the curvature that recent steps met."""

    def __init__(self, size: int, scale: float, *, is_bold: bool = False) -> None:
        """`scale` is the curvature in directions that no step has explored.

        It follows the size of the gradient's change, or with `is_bold` only the part of that along the step. Bold steps
        are longer and more often cut back, which pays where simulations are cheap.
        """
        self.size = size
        self.scale = scale
        self.is_bold = is_bold
        self.pairs: deque[tuple[NDArray, NDArray]] = deque(maxlen=_MEMORY)

    def learn(self, step: NDArray, change: NDArray, predicted: NDArray) -> None:
        """Take in the gradient's `change` along `step`, where the model had `predicted`."""
        seen, expected = step @ change, step @ predicted
        if not expected > 0:
            return
        if seen < 0.2 * expected:
            weight = 0.8 * expected / (expected - seen)
            change = weight * change + (1 - weight) * predicted
        self.pairs.append((step, change))
        curvature = step @ change / (step @ step) if self.is_bold else np.linalg.norm(change) / np.linalg.norm(step)
        self.scale = float(np.clip(np.sqrt(self.scale * curvature), max(self.scale / 3, 1e-7), self.scale * 3))

    def dense(self) -> NDArray:
        """The matrix."""
        added, removed = np.zeros((2, len(self.pairs), self.size))
        for index, (step, change) in enumerate(self.pairs):
            image = self.scale * step + (added @ step) @ added - (removed @ step) @ removed
            if step @ image > 1e-10 * self.scale * (step @ step):
                added[index], removed[index] = change / np.sqrt(step @ change), image / np.sqrt(step @ image)
        matrix = added.T @ added - removed.T @ removed
        matrix[np.diag_indices(self.size)] += self.scale * (1 + 1e-6)
        return matrix
