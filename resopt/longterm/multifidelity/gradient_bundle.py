"""The test of optimality for a plan that lies at a kink, where no single gradient vanishes.

A well that just stops, or just reaches a pressure limit, gives the objective different slopes on the two sides of the
plan. The plan is then optimal if every small move goes uphill by at least one of the gradients met nearby. That is the
stopping test of bundle methods, and Clarke's condition in the limit of small moves.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resopt.longterm.formulation import Point, Reduced
from resopt.longterm.solvers import TEST_MOVE
from resopt.problem import TOLERANCE

_GRADIENTS_KEPT = 12
_TEST_RATE_CHANGE = 0.025
"""A small move changes no well's rate by more than this share of that rate, or of the wells' mean rate if that is more.

That is a hundredth of a rate control's usual range. A hundredth of a BHP's range may double a well's rate.
"""
_NEARBY_MOVES = 4
"""A gradient counts if its plan's rates differ by no more than this many small moves, in the root mean square."""


class _Tangent(NamedTuple):
    """The Lagrangian's tangent plane at one plan, for the negated objective in its own unit."""

    variables: NDArray
    well_volumes: NDArray
    binding: NDArray
    """The rows that have a multiplier."""
    multipliers: NDArray
    value: float
    gradient: NDArray

    def error_at(self, point: Point) -> float:
        """Return how far the plane lies from the objective at another point, in the objective's unit."""
        rows = point.rows[self.binding]
        plane = self.value + self.gradient @ (point.variables - self.variables)
        slack = self.multipliers @ np.maximum(-rows - TOLERANCE, 0)
        return float(abs(self.multipliers @ rows - point.objective - plane) + slack)


class GradientBundle:
    """The last few gradients of one problem's Lagrangian, each at its own plan and multipliers."""

    def __init__(self, reduced: Reduced) -> None:
        self._reduced = reduced
        self._tangents: deque[_Tangent] = deque(maxlen=_GRADIENTS_KEPT)

    def add(self, point: Point, multipliers: NDArray, gradient: NDArray) -> None:
        """Keep a gradient of the negated objective plus the rows times `multipliers`, in the objective's own unit."""
        binding = np.flatnonzero(multipliers)
        value = float(multipliers @ point.rows) - point.objective
        self._tangents.append(
            _Tangent(point.variables, point.well_volumes, binding, multipliers[binding], value, gradient)
        )

    def with_gradient(self, point: Point, multipliers: NDArray, gradient: NDArray) -> "GradientBundle":
        """Return a copy that also holds one more gradient, which may be only an estimate. See `add`."""
        other = GradientBundle(self._reduced)
        other._tangents.extend(self._tangents)
        other.add(point, multipliers, gradient)
        return other

    def _volume_room(self, point: Point) -> NDArray:
        """Return the change of each well's volume in each period that a small move may bring, in m3."""
        days = self._reduced.problem.period_lengths[:, None]
        rates = np.abs(point.well_volumes) / days
        return _TEST_RATE_CHANGE * np.maximum(rates, max(rates.mean(), 1e-9)) * days

    def _is_near(self, tangent: _Tangent, point: Point) -> bool:
        """Return whether a tangent's plan is near a point, both in the controls and in the wells' rates."""
        in_controls = np.linalg.norm(tangent.variables - point.variables) / np.linalg.norm(self._reduced.upper)
        in_volumes = np.sqrt(np.mean(((tangent.well_volumes - point.well_volumes) / self._volume_room(point)) ** 2))
        return bool(in_controls <= TEST_MOVE and in_volumes <= _NEARBY_MOVES)

    def first_order_gain(self, point: Point, volume_derivatives: NDArray, scale: float) -> float:
        """Return the most that a small move could gain by all gradients nearby at once, as a share of `scale`.

        `volume_derivatives` is by period, well and variable. They only bound the move, so they may be approximate.
        """
        from scipy.optimize import linprog  # It is slow to import.

        tangents = [tangent for tangent in self._tangents if self._is_near(tangent, point)]
        if not tangents:
            return np.inf
        # The unknowns are each control's move, as a share of the largest, and the gain, in units of the tolerance.
        upper, unit = self._reduced.upper, TOLERANCE * scale
        reach = np.where(upper > 0, TEST_MOVE * upper, 1.0)
        planes = np.array([[*(tangent.gradient * reach / unit), 1.0] for tangent in tangents])
        volumes = (volume_derivatives * reach / self._volume_room(point)[..., None]).reshape(-1, len(reach))
        volumes = np.pad(volumes[np.abs(volumes).sum(1) > 1], ((0, 0), (0, 1)))
        moves = np.clip(np.column_stack([-point.variables, upper - point.variables]) / reach[:, None], -1, 1)
        solution = linprog(
            np.append(np.zeros(len(reach)), -1.0),
            np.vstack([planes, volumes, -volumes]),
            np.append([tangent.error_at(point) / unit for tangent in tangents], np.ones(2 * len(volumes))),
            bounds=[*moves.tolist(), (None, None)],
        )
        return -solution.fun * TOLERANCE if solution.success else np.inf
