"""A limited-memory BFGS model of the Lagrangian's Hessian."""

from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve

MEMORY = 40
"""The number of steps whose curvature is remembered."""
_LEAST_CURVATURE = 0.2
"""Powell's damping keeps this share of the curvature that the model had along a step."""
_SCALE_AFTER_FAILURE = 100
"""A fresh start may exceed the greatest scale by this factor, so that a step that failed is not tried again."""


def damped(step: NDArray, change: NDArray, predicted: NDArray) -> NDArray:
    """Return the gradient's `change` along `step`, moved towards the `predicted` one until it shows curvature."""
    seen, expected = step @ change, step @ predicted
    if seen >= _LEAST_CURVATURE * expected:
        return change
    weight = (1 - _LEAST_CURVATURE) * expected / (expected - seen)
    return weight * change + (1 - weight) * predicted


def bfgs_matrix(first: NDArray, pairs: Sequence[tuple[NDArray, NDArray]]) -> NDArray:
    """Return the matrix `first`, or the one with that diagonal, after a BFGS update for each step and its change."""
    added, removed = np.zeros((2, len(pairs), len(first)))
    for index, (step, change) in enumerate(pairs):
        first_image = first * step if first.ndim == 1 else first @ step
        image = first_image + (added @ step) @ added - (removed @ step) @ removed
        if step @ image > 1e-10 * (step @ first_image) and step @ change > 0:
            added[index], removed[index] = change / np.sqrt(step @ change), image / np.sqrt(step @ image)
    matrix = added.T @ added - removed.T @ removed
    matrix[np.diag_indices(len(first)) if first.ndim == 1 else ...] += first * (1 + 1e-6)
    return matrix


class Hessian:
    """Positive definite by Powell's damping, and rescaled to the curvature that recent steps met."""

    def __init__(self, size: int, scale: float) -> None:
        """`scale` is the curvature in directions that no step has explored."""
        self.size = size
        self.scale = scale
        self.pairs: deque[tuple[NDArray, NDArray]] = deque(maxlen=MEMORY)
        self.greatest_scale = np.inf
        """The gradient jumps at a kink, which makes the curvature of a short step across it look arbitrarily large."""
        self.metric: NDArray | None = None
        """The BFGS updates start from `scale` times this matrix, or times the identity if there is none."""

    def use_metric(self, metric: NDArray) -> None:
        """Measure the length of a step by a positive definite matrix. The pairs learnt so far are kept."""
        self.metric = metric
        self._metric_factor = cho_factor(metric)

    def forget(self, scale: float) -> None:
        """Drop the pairs learnt so far, and start again from this curvature."""
        self.pairs.clear()
        self.scale = min(scale, _SCALE_AFTER_FAILURE * self.greatest_scale)

    def learn(self, step: NDArray, change: NDArray, predicted: NDArray) -> None:
        """Take in the gradient's `change` along `step`, where the model had `predicted`."""
        if not step @ predicted > 0:
            return
        change = damped(step, change, predicted)
        self.pairs.append((step, change))
        if self.metric is None:
            curvature = np.linalg.norm(change) / np.linalg.norm(step)
        else:
            # The curvature along the step is too small a guess for other directions, and the whole change too large.
            square = step @ self.metric @ step
            whole = np.sqrt(change @ cho_solve(self._metric_factor, change) / square)
            curvature = np.sqrt(whole * (step @ change) / square)
        self.scale = float(np.clip(np.sqrt(self.scale * curvature), max(self.scale / 3, 1e-7), self.scale * 3))
        self.scale = min(self.scale, self.greatest_scale)

    def dense(self) -> NDArray:
        """Return the matrix."""
        return bfgs_matrix(self.scale * (np.ones(self.size) if self.metric is None else self.metric), self.pairs)
