"""The test of optimality for a plan that lies at a kink, where no single gradient vanishes.

A well that just stops, or just reaches a pressure limit, gives the objective different slopes on the two sides of the
plan. The plan is then optimal if every small move loses by at least one of the gradients met nearby. That is the
stopping test of bundle methods, and Clarke's condition in the limit of small moves.
"""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resopt.longterm.formulation import ReducedPoint, ReducedProblem
from resopt.longterm.solvers import OPTIMALITY_TEST_MOVE
from resopt.problem import FEASIBILITY_TOLERANCE

_MAX_GRADIENTS = 12
"""The bundle keeps this many gradients. Older ones are seldom near enough to the present plan to count."""
_TEST_RATE_CHANGE = 0.025
"""A small move changes no well's rate by more than this share of that rate, or of the wells' mean rate if that is more.

That is a hundredth of a rate control's usual range. A hundredth of a BHP's range may double a well's rate.
"""
_MIN_MEAN_RATE = 1e-9
"""The wells' mean rate counts as at least this, in m3/d, which avoids a division by zero if every well is dead."""
_NEARBY_MOVES = 4
"""A gradient counts if its plan's rates differ by no more than this many small moves, in the root mean square."""


class _CuttingPlane(NamedTuple):
    """The Lagrangian's tangent plane at one plan, for the negated objective in its own unit."""

    variables: NDArray
    well_volumes: NDArray
    active: NDArray
    """The indices of the constraints that have a multiplier."""
    multipliers: NDArray
    """The multipliers of those constraints."""
    value: float
    """The Lagrangian at the plan."""
    gradient: NDArray

    def compute_error(self, point: ReducedPoint) -> float:
        """Return the plane's linearisation error at another point, plus the price of the active constraints' slack."""
        values = point.constraints[self.active]
        predicted = self.value + self.gradient @ (point.variables - self.variables)
        complementarity = self.multipliers @ np.maximum(-values - FEASIBILITY_TOLERANCE, 0)
        return float(abs(self.multipliers @ values - point.objective - predicted) + complementarity)


class GradientBundle:
    """The last few gradients of one problem's Lagrangian, each at its own plan and multipliers."""

    def __init__(self, reduced: ReducedProblem, planes: Iterable[_CuttingPlane] = ()) -> None:
        self._reduced = reduced
        self._planes = deque(planes, maxlen=_MAX_GRADIENTS)

    def add(self, point: ReducedPoint, multipliers: NDArray, gradient: NDArray) -> None:
        """Keep the gradient at a point of `-objective + multipliers . constraints`, in the objective's own unit."""
        active = np.flatnonzero(multipliers)
        plane = _CuttingPlane(
            variables=point.variables,
            well_volumes=point.well_volumes,
            active=active,
            multipliers=multipliers[active],
            value=float(multipliers @ point.constraints) - point.objective,
            gradient=gradient,
        )
        self._planes.append(plane)

    def copy_with_gradient(self, point: ReducedPoint, multipliers: NDArray, gradient: NDArray) -> "GradientBundle":
        """Return a copy of the bundle with one more gradient, so that a mere estimate does not stay in the original."""
        bundle = GradientBundle(self._reduced, self._planes)
        bundle.add(point, multipliers, gradient)
        return bundle

    def compute_first_order_gain(self, point: ReducedPoint, volume_derivatives: NDArray, scale: float) -> float:
        """Return the most that a small move could gain by all nearby gradients at once, as a share of `scale`.

        A linear programme maximises the gain z over the small moves d, subject to `z <= error - gradient . d` for each
        nearby cutting plane. The result is infinite if no plane is near, or if that programme fails.

        Args:
            point: The point to test.
            volume_derivatives: By period, well and variable: the derivatives of the wells' volumes in m3. They only
                bound the move, so they may be approximate.
            scale: The size of the objective, in its own unit.
        """
        from scipy.optimize import linprog  # This module is slow to import.

        planes = [plane for plane in self._planes if self._is_near(plane, point)]
        if not planes:
            return np.inf
        # The unknowns are each control's move, as a share of the largest, and then the gain in units of `gain_unit`.
        upper_bounds = self._reduced.upper_bounds
        gain_unit = FEASIBILITY_TOLERANCE * scale
        max_move = np.where(upper_bounds > 0, OPTIMALITY_TEST_MOVE * upper_bounds, 1.0)
        plane_rows = np.array([[*(plane.gradient * max_move / gain_unit), 1.0] for plane in planes])
        plane_errors = [plane.compute_error(point) / gain_unit for plane in planes]

        volume_rows = volume_derivatives * max_move / self._compute_max_volume_change(point)[..., None]
        volume_rows = volume_rows.reshape(-1, len(max_move))
        can_bind = np.abs(volume_rows).sum(1) > 1
        volume_rows = np.pad(volume_rows[can_bind], ((0, 0), (0, 1)))

        distances_to_bounds = np.column_stack([-point.variables, upper_bounds - point.variables])
        move_bounds = np.clip(distances_to_bounds / max_move[:, None], -1, 1)
        solution = linprog(
            c=np.append(np.zeros(len(max_move)), -1.0),
            A_ub=np.vstack([plane_rows, volume_rows, -volume_rows]),
            b_ub=np.append(plane_errors, np.ones(2 * len(volume_rows))),
            bounds=[*move_bounds.tolist(), (None, None)],
        )
        return -solution.fun * FEASIBILITY_TOLERANCE if solution.success else np.inf

    def _compute_max_volume_change(self, point: ReducedPoint) -> NDArray:
        """Return the change of each well's volume in each period that a small move may bring, in m3."""
        days = self._reduced.problem.period_lengths[:, None]
        rates = np.abs(point.well_volumes) / days
        return _TEST_RATE_CHANGE * np.maximum(rates, max(rates.mean(), _MIN_MEAN_RATE)) * days

    def _is_near(self, plane: _CuttingPlane, point: ReducedPoint) -> bool:
        """Return whether a cutting plane's plan is near a point, both in the controls and in the wells' rates."""
        in_controls = np.linalg.norm(plane.variables - point.variables) / np.linalg.norm(self._reduced.upper_bounds)
        in_small_moves = (plane.well_volumes - point.well_volumes) / self._compute_max_volume_change(point)
        return bool(in_controls <= OPTIMALITY_TEST_MOVE and np.sqrt(np.mean(in_small_moves**2)) <= _NEARBY_MOVES)
