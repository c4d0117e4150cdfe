"""One number from the objectives of all realisations."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_ROUNDING = 5e-5
"""The width over which the solvers see a measure's kinks rounded, as a fraction of the largest objective."""


class Rounded(NamedTuple):
    """A measure with its derivatives in the realisations' objectives."""

    value: float
    shares: NDArray
    """The gradient."""
    bend: NDArray
    """The negated Hessian is this times its transpose."""


class Risk(NamedTuple):
    """The weighted mean less `deviations` standard deviations, or else the mean of the worst `tail` of the weight."""

    weights: NDArray
    deviations: float = 0.0
    tail: float = 1.0
    """Zero for the worst case."""

    @property
    def is_mean(self) -> bool:
        """Whether each realisation's share is its weight, whatever the plan."""
        return len(self.weights) == 1 or (self.deviations == 0 and self.tail == 1)

    @property
    def caps(self) -> NDArray:
        """The greatest share of the tail that each realisation can have."""
        return self.weights / np.maximum(self.tail, self.weights)

    def among(self, members: NDArray) -> "Risk":
        """The measure of some realisations alone."""
        return self._replace(weights=self.weights[members] / self.weights[members].sum())

    def exact(self, values: NDArray) -> float:
        """The measure."""
        mean, order = self.weights @ values, np.argsort(values)
        if self.tail == 1:
            return float(mean - self.deviations * np.sqrt(self.weights @ (values - mean) ** 2))
        return float(np.diff(np.minimum(np.cumsum(self.caps[order]), 1), prepend=0) @ values[order])

    def rounded(self, values: NDArray, size: float) -> Rounded:
        """Smooth and concave. It differs from the measure by at most `_ROUNDING` times `size`."""
        mean, width = self.weights @ values, _ROUNDING * size + 1e-100
        if self.is_mean:
            return Rounded(float(mean), self.weights, np.zeros((len(values), 0)))
        if self.tail == 1:
            root = np.sqrt(self.weights)
            spread = np.hypot(np.linalg.norm(root * (values - mean)), width / self.deviations)
            unit = root * (values - mean) / spread
            # The square root of the identity less the outer product of `unit`.
            across = np.eye(len(values)) - np.outer(unit, unit) / (1 + width / self.deviations / spread)
            bend = np.sqrt(self.deviations / spread) * (np.diag(root) - np.outer(self.weights, root)) @ across
            return Rounded(float(mean - self.deviations * spread), self.weights - self.deviations * root * unit, bend)
        # The shares that minimise their mean of the values, with a small price on their squares.
        levels, caps = (values - values.min()) / width, self.caps
        knots = np.sort(np.r_[levels, levels + caps])
        level = np.interp(1.0, np.clip(knots[:, None] - levels, 0, caps).sum(1), knots)
        shares = np.clip(level - levels, 0, caps)
        shares /= shares.sum()
        free = (level > levels) & (level < levels + caps)
        bend = (np.diag(free * 1.0) - np.outer(free, free) / max(free.sum(), 1))[:, free] / np.sqrt(width)
        return Rounded(float(shares @ values + width * shares @ shares / 2), shares, bend)


class RiskModel(NamedTuple):
    """The negated measure along a step, with each realisation's objective taken as linear.

    Unlike a gradient, it knows which realisation will become the worst next.
    """

    risk: Risk
    values: NDArray
    slopes: NDArray
    """By realisation and variable."""

    def at(self, step: NDArray) -> Rounded:
        """The measure after a step."""
        return self.risk.rounded(self.values + self.slopes @ step, np.abs(self.values).max())

    def gradient(self, step: NDArray) -> NDArray:
        """In the variables."""
        return -self.at(step).shares @ self.slopes

    def hessian(self, step: NDArray) -> NDArray:
        """In the variables."""
        factor = self.slopes.T @ self.at(step).bend
        return factor @ factor.T
