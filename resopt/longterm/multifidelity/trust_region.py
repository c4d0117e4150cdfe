"""The trust region of the multi-fidelity search: a quadratic penalty that follows the coarse model's error.

The error is far from even. An injector near the rate at which its cross-flow ends, or a producer at water
breakthrough, may be misjudged a hundred times as badly as the other wells. One radius for all would hold every well to
the short steps that such a well needs, so the penalty is learnt by well and period.
"""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from resopt.longterm.formulation import ReducedPoint
from resopt.longterm.multifidelity.corrected_problem import RateCoordinates
from resopt.longterm.multifidelity.restart_keys import ERROR_PAIRS_KEY, PERIOD_FACTORS_KEY
from resopt.longterm.solvers import MAX_BFGS_PAIRS, apply_powell_damping, build_bfgs_matrix
from resopt.problem import SolverState

_FORGETTING_FACTOR = 0.5
"""In the fit of the diagonal, each step counts this much beside the step after it."""
_SHORT_STEP = 0.03
"""Shorter steps count for little, since the gradient's change along them is mostly the jump at some small kink."""
_PRIOR_WEIGHT = 0.2
"""A coordinate keeps the typical penalty until its squared steps exceed this share of the mean over all."""
_REACH_IN_OWN_RATES = 3.0
_MIN_REACH = 0.02
"""A well's correction is believed for a change of so many times its own rate, plus this share of a typical rate."""
_MIN_PERIOD_FACTOR = 0.25
"""While the full model confirms the steps, the penalty falls to this share of the error's measured curvature."""
_MAX_PERIOD_FACTOR = 1000.0
"""The penalty rises to at most this multiple, which is enough to hold a period still."""
_MAX_MEDIAN_CURVATURE = 0.03
"""The typical measured curvature stays well below the objective's own.

A higher one would inflate the multipliers, whose changes would in turn be learnt as errors. Along a step that has been
refused, the BFGS update may still raise the penalty without bound.
"""


class TrustRegion:
    """The penalty `s . M . s / 2`, as a share of the objective, on a step s in the rate coordinates.

    The matrix M approximates the Hessian of the coarse model's error. It is a diagonal that is fitted to the errors in
    the gradient, with a BFGS update for each of those errors.

    Args:
        coordinates: The rate coordinates.
        first_curvature: The diagonal before any error has been seen.
    """

    def __init__(self, coordinates: RateCoordinates, first_curvature: float) -> None:
        self._coordinates = coordinates
        self._first_curvature = first_curvature
        self._period_factors = np.ones(coordinates.period_count)
        """By period: a factor on the diagonal, which the outcome of each step raises or lowers."""
        self._min_curvature = np.zeros(coordinates.size)
        self._error_pairs: deque[tuple[NDArray, NDArray]] = deque(maxlen=MAX_BFGS_PAIRS)
        """Each recent step, with the error of the coarse model's gradient at its end."""

    @property
    def restart_state(self) -> SolverState:
        """The periods' factors and the learnt errors, as the named arrays that a checkpoint stores."""
        return {PERIOD_FACTORS_KEY: self._period_factors.copy(), ERROR_PAIRS_KEY: np.array(self._error_pairs)}

    def resume(self, restart_state: SolverState) -> None:
        """Take over the restart state of another run on the same coordinates."""
        self._period_factors = restart_state[PERIOD_FACTORS_KEY].copy()
        self._error_pairs.extend(restart_state[ERROR_PAIRS_KEY])

    def limit_correction(self, centre: ReducedPoint, correction: NDArray) -> None:
        """Set a floor on the diagonal, so that the linear `correction` cannot move a well's rate far from `centre`.

        The gradient of a well that hardly flows is ruled by its cross-flow, and says nothing about a higher rate.
        """
        rates, typical_rates = self._coordinates.measure_rates(centre)
        reach = _REACH_IN_OWN_RATES * rates + _MIN_REACH * typical_rates
        self._min_curvature = np.pad(np.abs(correction[: len(rates)]) / reach, (0, len(correction) - len(rates)))

    def compute_diagonal(self) -> NDArray:
        """Return the diagonal Hessian of the trust region's penalty on the step length, before the BFGS updates."""
        curvature = self._fit_error_curvature()
        curvature *= min(1.0, _MAX_MEDIAN_CURVATURE / np.median(curvature))
        return np.maximum(curvature, self._min_curvature) * self._period_factors[self._coordinates.period]

    def compute_matrix(self) -> NDArray:
        """Return the penalty's dense matrix, in the rate coordinates."""
        return build_bfgs_matrix(self.compute_diagonal(), self._error_pairs)

    def learn_error(self, step: NDArray, error: NDArray, min_penalty: float = 0.0) -> None:
        """Add the gradient's `error` at the end of a step as a BFGS pair, scaled up if that step must cost more.

        Afterwards the penalty on the same step is at least `min_penalty`.
        """
        predicted = self.compute_matrix() @ step
        if not step @ predicted > 0:
            return
        change = apply_powell_damping(step, error, predicted)
        self._error_pairs.append((step, change * max(1.0, 2 * min_penalty / (step @ change))))

    def halve_errors(self) -> None:
        """Halve every learnt error, and with it the penalty's curvature along each of those steps."""
        self._error_pairs = deque(((step, change / 2) for step, change in self._error_pairs), MAX_BFGS_PAIRS)

    def resize(self, factor: NDArray | float) -> None:
        """Allow steps that are `factor` times as long, in all periods or in each, by dividing the diagonal."""
        self._period_factors = np.clip(self._period_factors / factor, _MIN_PERIOD_FACTOR, _MAX_PERIOD_FACTOR)

    def _fit_error_curvature(self) -> NDArray:
        """Return, for each coordinate, how fast the gradient's error has grown with that coordinate's own step.

        The fit is `sum(|step * error|) / sum(step^2)` over the learnt steps, with more weight on recent ones. A
        coordinate that has hardly moved takes the geometric mean over all coordinates instead.
        """
        size = self._coordinates.size
        products = np.full(size, self._first_curvature / size)
        squares = np.full(size, 1 / size)
        for step, error in self._error_pairs:
            squared_length = step @ step + _SHORT_STEP**2
            kept_share = 1 - (1 - _FORGETTING_FACTOR) * (step @ step) / squared_length
            products = kept_share * products + np.abs(step * error) / squared_length
            squares = kept_share * squares + step**2 / squared_length
        # A well's periods are alike enough to pool their evidence.
        products = products + self._coordinates.average_over_periods(products)
        squares = squares + self._coordinates.average_over_periods(squares)
        typical = np.exp(np.average(np.log(products / squares), weights=squares))
        prior = _PRIOR_WEIGHT * squares.mean()
        return (products + prior * typical) / (squares + prior)
