"""A damped limited-memory BFGS approximation of the Lagrangian's Hessian.

A *pair* is a step s with the gradient's change y along it. The BFGS update for a pair is

    B  <-  B - (B s)(B s)' / (s' B s) + y y' / (s' y).
"""

from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve

MAX_BFGS_PAIRS = 40
"""The number of steps whose curvature is remembered. More would keep curvature from plans that lie far behind."""
_MIN_CURVATURE_SHARE = 0.2
"""Powell's damping keeps this share of the curvature that the model had along a step. It is the customary value."""
_MAX_RESET_FACTOR = 100
"""A reset may exceed the greatest scale by this factor, so that a step that failed is not tried again."""
_CANCELLATION_SHARE = 1e-10
"""A pair is skipped if earlier pairs have left less than this share of the initial curvature along its step.

Its update would then divide by rounding errors.
"""
_REGULARISATION = 1e-6
"""This share of the initial matrix is added, so that rounding cannot make the result indefinite."""
_MAX_SCALE_CHANGE = 3
"""One step changes the scale by at most this factor, since a single step may have met a kink."""
_MIN_SCALE = 1e-7
"""The scale stays above this, so that the matrix remains positive definite where the objective is linear."""


def apply_powell_damping(step: NDArray, change: NDArray, predicted: NDArray) -> NDArray:
    """Return the gradient's `change` y along `step` s, moved towards the `predicted` B s until it shows curvature.

    The result is `theta y + (1 - theta) B s`, with the largest theta up to 1 for which its product with s is at least
    `0.2 s' B s`. That keeps a BFGS update positive definite.
    """
    measured = step @ change
    expected = step @ predicted
    if measured >= _MIN_CURVATURE_SHARE * expected:
        return change
    weight = (1 - _MIN_CURVATURE_SHARE) * expected / (expected - measured)
    return weight * change + (1 - weight) * predicted


def build_bfgs_matrix(initial: NDArray, pairs: Sequence[tuple[NDArray, NDArray]]) -> NDArray:
    """Return the dense matrix that results from a BFGS update for each pair in turn.

    Args:
        initial: The positive definite matrix to start from, or its diagonal as a vector.
        pairs: Each step with the gradient's change along it, oldest first. Those without curvature are skipped.
    """
    is_diagonal = initial.ndim == 1
    # The matrix so far is initial + added' added - removed' removed.
    added, removed = np.zeros((2, len(pairs), len(initial)))
    for index, (step, change) in enumerate(pairs):
        initial_product = initial * step if is_diagonal else initial @ step
        product = initial_product + (added @ step) @ added - (removed @ step) @ removed
        if step @ product > _CANCELLATION_SHARE * (step @ initial_product) and step @ change > 0:
            added[index] = change / np.sqrt(step @ change)
            removed[index] = product / np.sqrt(step @ product)
    matrix = added.T @ added - removed.T @ removed
    if is_diagonal:
        matrix[np.diag_indices(len(initial))] += initial * (1 + _REGULARISATION)
    else:
        matrix += initial * (1 + _REGULARISATION)
    return matrix


class LbfgsHessian:
    """A limited-memory BFGS Hessian, kept positive definite by Powell's damping and rescaled to recent curvature.

    Args:
        size: The number of variables.
        scale: The first guess at the curvature in directions that no step has explored.
    """

    def __init__(self, size: int, scale: float) -> None:
        self.size = size
        self.scale = scale
        self.pairs: deque[tuple[NDArray, NDArray]] = deque(maxlen=MAX_BFGS_PAIRS)
        self.max_scale = np.inf
        """A bound on `scale`. The gradient jumps at a kink, so a short step across one shows any curvature at all."""
        self.metric: NDArray | None = None
        """The BFGS updates start from `scale` times this matrix, or times the identity if there is none."""

    def use_metric(self, metric: NDArray) -> None:
        """Measure the length of a step by a positive definite matrix. The pairs learnt so far are kept."""
        self.metric = metric
        self._metric_factor = cho_factor(metric)

    def reset(self, scale: float) -> None:
        """Drop the pairs learnt so far, and start again from the curvature `scale`."""
        self.pairs.clear()
        self.scale = min(scale, _MAX_RESET_FACTOR * self.max_scale)

    def update(self, step: NDArray, change: NDArray, predicted: NDArray) -> None:
        """Add the pair of `step` and the gradient's `change` along it, where the model had `predicted` another change.

        The scale moves to the geometric mean of its old value and the curvature that the step has met.
        """
        if not step @ predicted > 0:
            return
        change = apply_powell_damping(step, change, predicted)
        self.pairs.append((step, change))
        mean = np.sqrt(self.scale * self._estimate_curvature(step, change))
        lowest = max(self.scale / _MAX_SCALE_CHANGE, _MIN_SCALE)
        self.scale = min(float(np.clip(mean, lowest, self.scale * _MAX_SCALE_CHANGE)), self.max_scale)

    def to_dense(self) -> NDArray:
        """Return the approximate Hessian as a dense matrix."""
        initial = np.ones(self.size) if self.metric is None else self.metric
        return build_bfgs_matrix(self.scale * initial, self.pairs)

    def _estimate_curvature(self, step: NDArray, change: NDArray) -> float:
        """Return the curvature that one pair suggests for unexplored directions, relative to the metric."""
        if self.metric is None:
            return float(np.linalg.norm(change) / np.linalg.norm(step))
        # The curvature along the step is too small a guess for other directions, and the ratio of the norms too large.
        squared_length = step @ self.metric @ step
        norm_ratio = np.sqrt(change @ cho_solve(self._metric_factor, change) / squared_length)
        return float(np.sqrt(norm_ratio * (step @ change) / squared_length))
