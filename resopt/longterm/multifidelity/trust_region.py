"""The trust region of the multi-fidelity search: a quadratic penalty that follows the coarse model's error.

The error is far from even. An injector near the rate at which its cross-flow ends, or a producer at water
breakthrough, may be misjudged a hundred times as badly as the other wells. One radius for all would hold every well to
the short steps that such a well needs, so the penalty is learnt by well and period.
"""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from resopt.longterm.formulation import Point
from resopt.longterm.multifidelity.corrected_problem import Coordinates
from resopt.longterm.solvers import MEMORY, bfgs_matrix, damped
from resopt.problem import Memory

_FADING = 0.5
"""Each step counts this much beside the step after it."""
_SHORT_STEP = 0.03
"""Shorter steps count for little, since the gradient's change along them is mostly the jump at some small kink."""
_LEAST_EVIDENCE = 0.2
"""A coordinate keeps the typical penalty until its squared steps exceed this share of the mean over all."""
_REACH_IN_OWN_RATES = 3.0
_LEAST_REACH = 0.02
"""A well's correction is believed for a change of so many times its own rate, plus this share of a typical rate."""
_LEAST_CAUTION = 0.25
"""While the full model confirms the steps, the penalty falls to this share of the error's measured curvature."""
_MOST_CAUTION = 1000.0
"""This is enough to hold a period still."""
_GREATEST_MEDIAN = 0.03
"""The typical measured curvature stays well below the objective's own.

A higher one would inflate the multipliers, whose changes would in turn be learnt as errors. Along a step that has been
refused, the BFGS update may still raise the penalty without bound.
"""


class TrustRegion:
    """The penalty on a step s in the coordinates is `s . matrix . s / 2`, as a share of the objective."""

    def __init__(self, coordinates: Coordinates, curvature: float) -> None:
        """`curvature` is the penalty's first diagonal."""
        self._coordinates = coordinates
        self._first_curvature = curvature
        self._caution = np.ones(coordinates.periods)
        """By period: a factor on the diagonal, which the outcome of each step raises or lowers."""
        self._least_curvature = np.zeros(coordinates.size)
        self._pairs: deque[tuple[NDArray, NDArray]] = deque(maxlen=MEMORY)

    @property
    def memory(self) -> Memory:
        """What has been learnt, for a checkpoint."""
        return {"trust_region_caution": self._caution.copy(), "trust_region_pairs": np.array(self._pairs)}

    def recall(self, memory: Memory) -> None:
        """Go on from the `memory` of another run on the same coordinates."""
        self._caution = memory["trust_region_caution"].copy()
        self._pairs.extend(memory["trust_region_pairs"])

    def _measured_curvature(self) -> NDArray:
        """Return how fast the gradient's error has grown with each coordinate's own step."""
        size = self._coordinates.size
        growth, squares = np.full(size, self._first_curvature / size), np.full(size, 1 / size)
        for step, change in self._pairs:
            square = step @ step + _SHORT_STEP**2
            fading = 1 - (1 - _FADING) * (step @ step) / square
            growth = fading * growth + np.abs(step * change) / square
            squares = fading * squares + step**2 / square
        # A well's periods are alike enough to pool their evidence.
        growth, squares = (values + self._coordinates.mean_over_periods(values) for values in (growth, squares))
        typical = np.exp(np.average(np.log(growth / squares), weights=squares))
        prior = _LEAST_EVIDENCE * squares.mean()
        return (growth + prior * typical) / (squares + prior)

    def limit_correction(self, centre: Point, slope: NDArray) -> None:
        """Keep the correction `slope` from acting far beyond the plan `centre`, at which it was measured.

        The gradient of a well that hardly flows is ruled by its cross-flow, and says nothing about a higher rate.
        """
        rates, typical = self._coordinates.rates(centre)
        by_rate = np.abs(slope[: len(rates)]) / (_REACH_IN_OWN_RATES * rates + _LEAST_REACH * typical)
        self._least_curvature = np.pad(by_rate, (0, len(slope) - len(rates)))

    def diagonal(self) -> NDArray:
        """Return the penalty's diagonal before the BFGS updates."""
        measured = self._measured_curvature()
        measured *= min(1.0, _GREATEST_MEDIAN / np.median(measured))
        return np.maximum(measured, self._least_curvature) * self._caution[self._coordinates.period]

    def matrix(self) -> NDArray:
        """Return the penalty's matrix."""
        return bfgs_matrix(self.diagonal(), self._pairs)

    def learn(self, step: NDArray, error: NDArray, least_penalty: float = 0.0) -> None:
        """Take in the gradient's `error` at the end of a step, which is to have at least this penalty from now on."""
        predicted = self.matrix() @ step
        if not step @ predicted > 0:
            return
        change = damped(step, error, predicted)
        self._pairs.append((step, change * max(1.0, 2 * least_penalty / (step @ change))))

    def halve_errors(self) -> None:
        """Halve the curvature of every step that has been learnt."""
        self._pairs = deque(((step, change / 2) for step, change in self._pairs), MEMORY)

    def resize(self, factor: NDArray | float) -> None:
        """Allow steps that are `factor` times as long, in all periods or in each."""
        self._caution = np.clip(self._caution / factor, _LEAST_CAUTION, _MOST_CAUTION)
