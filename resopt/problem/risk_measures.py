"""Risk measures, which combine the objectives of an ensemble's realisations into the one number that is maximised."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_SMOOTHING = 5e-5
"""The width over which a measure's kinks are smoothed for the solvers, as a fraction of the largest objective.

A greater width gives the measure less curvature, but moves it further from the exact measure.
"""
_MIN_WIDTH = 1e-100
"""A term that keeps the smoothing width above zero when every objective is zero."""


class SmoothedRisk(NamedTuple):
    """The value of a smoothed risk measure, with its derivatives with respect to the realisations' objectives."""

    value: float
    shares: NDArray
    """The gradient: each realisation's share in the measure. The shares add up to one."""
    hessian_factor: NDArray
    """A matrix B, with a row for each realisation, such that the Hessian is -B B^T."""


class RiskMeasure(NamedTuple):
    """A risk measure: the weighted mean, the mean less some standard deviations, CVaR, or the worst case.

    If `tail` is 1, the measure is `mean - deviations * standard deviation`. Otherwise it is the conditional value at
    risk (CVaR): the weighted mean of the lowest objectives that make up the fraction `tail` of the weight.
    """

    weights: NDArray
    """The probability of each realisation. The weights must add up to one for the measure to be evaluated."""
    deviations: float = 0.0
    """The number of standard deviations that is subtracted from the mean."""
    tail: float = 1.0
    """The fraction of the weight that CVaR averages over. Zero gives the worst case."""

    @property
    def is_mean(self) -> bool:
        """Whether the measure is the plain weighted mean, so that it is linear in the realisations' objectives."""
        return len(self.weights) == 1 or (self.deviations == 0 and self.tail == 1)

    @property
    def max_shares(self) -> NDArray:
        """The greatest share that each realisation can have in CVaR: `weight / tail`, but at most one."""
        return self.weights / np.maximum(self.tail, self.weights)

    def restrict_to(self, realisations: NDArray) -> "RiskMeasure":
        """Return the same measure over the realisations with these indices, with their weights scaled to sum to one."""
        return self._replace(weights=self.weights[realisations] / self.weights[realisations].sum())

    def evaluate(self, values: NDArray) -> float:
        """Return the measure, without smoothing, of one objective value for each realisation."""
        if self.tail == 1:
            mean = self.weights @ values
            return float(mean - self.deviations * np.sqrt(self.weights @ (values - mean) ** 2))
        # From the worst upwards, each realisation takes its greatest share until the shares add up to one.
        order = np.argsort(values)
        shares = np.diff(np.minimum(np.cumsum(self.max_shares[order]), 1), prepend=0)
        return float(shares @ values[order])

    def evaluate_smoothed(self, values: NDArray, size: float) -> SmoothedRisk:
        """Return a smooth, concave approximation of the measure of the realisations' objectives, with its derivatives.

        `size` is the magnitude of the objectives. The approximation differs from the exact measure by at most
        `_SMOOTHING * size`.
        """
        if self.is_mean:
            return SmoothedRisk(float(self.weights @ values), self.weights, np.zeros((len(values), 0)))
        width = _SMOOTHING * size + _MIN_WIDTH
        if self.tail == 1:
            return self._smooth_mean_less_deviation(values, width)
        return self._smooth_cvar(values, width)

    def _smooth_mean_less_deviation(self, values: NDArray, width: float) -> SmoothedRisk:
        """Return `mean - sqrt((deviations * standard deviation)^2 + width^2)`, which is smooth at zero variance."""
        mean = self.weights @ values
        root_weights = np.sqrt(self.weights)
        deviation = np.hypot(np.linalg.norm(root_weights * (values - mean)), width / self.deviations)
        direction = root_weights * (values - mean) / deviation
        # The symmetric square root of the identity less the outer product of `direction` with itself.
        projection = np.eye(len(values)) - np.outer(direction, direction) / (1 + width / self.deviations / deviation)
        centring = np.diag(root_weights) - np.outer(self.weights, root_weights)
        return SmoothedRisk(
            value=float(mean - self.deviations * deviation),
            shares=self.weights - self.deviations * root_weights * direction,
            hessian_factor=np.sqrt(self.deviations / deviation) * centring @ projection,
        )

    def _smooth_cvar(self, values: NDArray, width: float) -> SmoothedRisk:
        """Return CVaR or the worst case, smoothed by a quadratic penalty on the realisations' shares.

        The value is the minimum of `shares @ values + width * shares @ shares / 2` over the shares that add up to one
        and lie between zero and `max_shares`. The minimiser is `clip(threshold - values / width, 0, max_shares)`. Its
        sum is piecewise linear in the threshold, so interpolation between the breakpoints finds the threshold exactly.
        """
        scaled = (values - values.min()) / width
        max_shares = self.max_shares
        breakpoints = np.sort(np.r_[scaled, scaled + max_shares])
        sums = np.clip(breakpoints[:, None] - scaled, 0, max_shares).sum(1)
        threshold = np.interp(1.0, sums, breakpoints)
        shares = np.clip(threshold - scaled, 0, max_shares)
        shares /= shares.sum()
        # Only the shares that are strictly between their bounds respond to the values.
        is_free = (threshold > scaled) & (threshold < scaled + max_shares)
        centring = np.diag(is_free.astype(float)) - np.outer(is_free, is_free) / max(is_free.sum(), 1)
        return SmoothedRisk(
            value=float(shares @ values + width * shares @ shares / 2),
            shares=shares,
            hessian_factor=centring[:, is_free] / np.sqrt(width),
        )


class LinearisedRisk(NamedTuple):
    """The smoothed risk measure as a function of an SQP step, with each realisation's objective linearised.

    Unlike the measure's gradient alone, this model predicts which realisation will become the worst next. Its gradient
    and Hessian are those of the negated measure, which is the convex function that the quadratic subproblem minimises.
    """

    risk: RiskMeasure
    values: NDArray
    """Each realisation's objective before the step."""
    gradients: NDArray
    """The gradient of each realisation's objective, by realisation and variable."""

    def evaluate_after(self, step: NDArray) -> SmoothedRisk:
        """Return the smoothed measure, not negated, that the linearised objectives have after a step."""
        return self.risk.evaluate_smoothed(self.values + self.gradients @ step, np.abs(self.values).max())

    def gradient(self, step: NDArray) -> NDArray:
        """Return the gradient of the negated measure with respect to the variables, after a step."""
        return -self.evaluate_after(step).shares @ self.gradients

    def hessian(self, step: NDArray) -> NDArray:
        """Return the Hessian of the negated measure with respect to the variables, after a step."""
        factor = self.gradients.T @ self.evaluate_after(step).hessian_factor
        return factor @ factor.T
