"""Least-squares Lagrange multipliers at a point, and the first-order test of optimality that follows from them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resopt.longterm.formulation import Point, Reduced, RowDerivatives, transposed_times
from resopt.longterm.solvers import elastic_qp
from resopt.problem import TOLERANCE, Answer

_FITTING_PENALTY = 1e4
"""The fit stays near the estimate only in directions that the gradient does not determine."""
TEST_MOVE = 0.01
"""The test of optimality asks what moving every control by this share of its range could gain."""
_TEST_GAIN = 5e-4
"""That gain must be below this share of the objective, or below five times the solver's tolerance."""


class Stationarity(NamedTuple):
    """How nearly a point meets the optimality conditions, for the negated objective divided by its scale."""

    multipliers: NDArray
    gradient: NDArray
    """The gradient of the Lagrangian at these multipliers."""
    first_order_gain: float
    """What a small move of every control could gain, including the slack of limits that have a multiplier."""

    def holds(self, tolerance: float) -> bool:
        """Return whether the point is stationary within the solver's tolerance."""
        return self.first_order_gain < max(5 * tolerance, _TEST_GAIN)

    def answer(self, reduced: Reduced, point: Point, scale: float, reason: str) -> Answer:
        """Return the point as a converged answer, with its shadow prices in the objective's own unit."""
        slopes = -scale * self.gradient.reshape(point.plan.shape) / reduced.unit
        return Answer(point.plan, True, reason, self.multipliers * scale, slopes)


def fit_multipliers(
    reduced: Reduced,
    point: Point,
    jacobian: RowDerivatives,
    scale: float,
    estimate: NDArray,
    gradient: NDArray,
    *,
    refine: bool = True,
) -> Stationarity:
    """Find the multipliers of the active limits that best balance the objective's gradient.

    `gradient` is the Lagrangian's at the multipliers `estimate`. Those come from a penalty, which magnifies the limits'
    last digits, so they are no shadow prices yet. With `refine`, one more adjoint run removes the error that an
    approximate Jacobian leaves in the fit.
    """
    covered, variables, upper = jacobian.covered, point.variables, reduced.upper
    active = (point.rows[covered] > -TOLERANCE) | (estimate[covered] > 0)
    penalty = _FITTING_PENALTY * reduced.row_weights[covered]
    risk = reduced.risk_model(point, scale)
    risk_gradient = 0.0 if risk is None else risk.gradient(0 * gradient)
    # A control at a kink has a one-sided gradient, which no multiplier has to balance.
    reach = 1e9 * reduced.smooth(point).ravel()
    multipliers = estimate.copy()
    for is_refinement in (False, True)[: 1 + (refine and active.any())]:
        if is_refinement:
            gradient = reduced.gradient(point, -1 / scale, multipliers)
        qp = elastic_qp.ElasticQP(
            gradient - transposed_times(jacobian, multipliers[covered]) - risk_gradient,
            np.eye(len(variables)),
            jacobian,
            np.where(active, multipliers[covered] / penalty, -1e9),
            penalty,
            np.where(variables < TOLERANCE * upper, 0, -reach),
            np.where(variables >= (1 - TOLERANCE) * upper, 0, reach),
            risk,
        )
        step = elastic_qp.solve(qp, tolerance=1e-6)
        multipliers[covered] = penalty * np.maximum(qp.offset + jacobian.times(step), 0)
    residual = qp.gradient + transposed_times(jacobian, multipliers[covered])
    if risk is not None:
        residual += risk.gradient(step)
    room = np.minimum(np.where(residual > 0, variables, upper - variables), TEST_MOVE * upper)
    slack = multipliers @ np.maximum(-point.rows - TOLERANCE, 0)
    return Stationarity(multipliers, residual, float(np.abs(residual) @ room + slack))
