"""Least-squares Lagrange multipliers at a point, and the first-order test of optimality that follows from them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resopt.longterm.formulation import ConstraintJacobian, ReducedPoint, ReducedProblem, multiply_transposed
from resopt.longterm.solvers.elastic_qp import ElasticQP, solve_elastic_qp
from resopt.problem import FEASIBILITY_TOLERANCE, SolverResult

OPTIMALITY_TEST_MOVE = 0.01
"""The test of optimality asks what moving every control by this share of its range could gain."""
_MAX_TEST_GAIN = 5e-4
"""That gain must be below this share of the objective. Small kinks keep the gradient from vanishing further."""
_MAX_TEST_GAIN_IN_TOLERANCES = 5
"""The test is also passed below this multiple of the solver's tolerance, so that a loose tolerance loosens it."""
_FITTING_PENALTY = 1e4
"""The fit stays near the estimate only in directions that the gradient does not determine."""
_FITTING_TOLERANCE = 1e-6
"""The fit's QP is solved more tightly than a step's, because its multipliers are reported as shadow prices."""
_UNBOUNDED = 1e9
"""A finite stand-in for infinity, for the bounds and the inactive constraints of the fit's QP."""


class Stationarity(NamedTuple):
    """How nearly a point meets the first-order optimality (KKT) conditions, for the negated and scaled objective."""

    multipliers: NDArray
    """The least-squares multiplier of each constraint."""
    gradient: NDArray
    """The gradient of the Lagrangian at these multipliers."""
    first_order_gain: float
    """What a small move of every control could gain, including the slack of constraints that have a multiplier."""

    def is_within(self, tolerance: float, share: float = 1.0) -> bool:
        """Return whether the point is stationary within a share of what the solver's relative tolerance allows."""
        return self.first_order_gain < share * max(_MAX_TEST_GAIN_IN_TOLERANCES * tolerance, _MAX_TEST_GAIN)

    def build_converged_result(
        self, reduced: ReducedProblem, point: ReducedPoint, scale: float, reason: str
    ) -> SolverResult:
        """Return the point as a converged result, with its shadow prices multiplied by the objective's `scale`."""
        reduced_gradient = -scale * self.gradient.reshape(point.plan.shape) / reduced.control_scale
        return SolverResult(
            plan=point.plan,
            converged=True,
            reason=reason,
            multipliers=self.multipliers * scale,
            reduced_gradient=reduced_gradient,
        )


def fit_multipliers(
    reduced: ReducedProblem,
    point: ReducedPoint,
    jacobian: ConstraintJacobian,
    scale: float,
    estimate: NDArray,
    gradient: NDArray,
    *,
    refine: bool = True,
) -> Stationarity:
    """Find the non-negative multipliers of the active constraints that best balance the objective's gradient.

    They minimise the norm of the Lagrangian's gradient, projected on the bounds. That least-squares problem is the dual
    of an elastic QP with the identity as its Hessian, which is what is solved.

    Args:
        reduced: The problem.
        point: The point at which to fit.
        jacobian: The constraints' Jacobian at or near the point. It may be approximate.
        scale: The size by which the objective is divided.
        estimate: The multipliers to start from. Those of a penalty method magnify the constraints' last digits, so they
            are no shadow prices yet.
        gradient: The exact gradient of the Lagrangian at the multipliers `estimate`.
        refine: Whether one more adjoint run removes the error that an approximate Jacobian leaves in the fit.
    """
    covered = jacobian.covered
    variables = point.variables
    upper_bounds = reduced.upper_bounds
    is_active = (point.constraints[covered] > -FEASIBILITY_TOLERANCE) | (estimate[covered] > 0)
    penalty = _FITTING_PENALTY * reduced.penalty_weights[covered]
    risk = reduced.build_risk_model(point, scale)
    risk_gradient = 0.0 if risk is None else risk.gradient(0 * gradient)
    # A control at a kink has a one-sided gradient, which no multiplier has to balance.
    max_move = np.where(reduced.find_smooth_controls(point).ravel(), _UNBOUNDED, 0.0)
    multipliers = estimate.copy()
    fit_count = 2 if refine and is_active.any() else 1
    for fit in range(fit_count):
        if fit > 0:
            gradient = reduced.gradient(point, -1 / scale, multipliers)
        qp = ElasticQP(
            gradient=gradient - multiply_transposed(jacobian, multipliers[covered]) - risk_gradient,
            hessian=np.eye(len(variables)),
            matrix=jacobian,
            offset=np.where(is_active, multipliers[covered] / penalty, -_UNBOUNDED),
            penalty=penalty,
            lower=np.where(variables < FEASIBILITY_TOLERANCE * upper_bounds, 0, -max_move),
            upper=np.where(variables >= (1 - FEASIBILITY_TOLERANCE) * upper_bounds, 0, max_move),
            risk=risk,
        )
        step = solve_elastic_qp(qp, tolerance=_FITTING_TOLERANCE)
        multipliers[covered] = penalty * np.maximum(qp.offset + jacobian.times(step), 0)

    residual = qp.gradient + multiply_transposed(jacobian, multipliers[covered])
    if risk is not None:
        residual += risk.gradient(step)
    distance_to_bound = np.where(residual > 0, variables, upper_bounds - variables)
    test_move = np.minimum(distance_to_bound, OPTIMALITY_TEST_MOVE * upper_bounds)
    complementarity = multipliers @ np.maximum(-point.constraints - FEASIBILITY_TOLERANCE, 0)
    return Stationarity(multipliers, residual, float(np.abs(residual) @ test_move + complementarity))
