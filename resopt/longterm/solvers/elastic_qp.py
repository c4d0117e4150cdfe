"""The solver of the elastic quadratic programme (QP) that gives each step of the SQP.

The programme is

    minimise  g.d + d.B.d / 2 + sum(penalty * max(0, offset + A d)^2) / 2   subject to  lower <= d <= upper,

with a further convex term if the objective is a risk measure. "Elastic" means that the linearised constraints may be
broken at a quadratic price, so the programme always has a solution.

The method is a semismooth Newton iteration on the active constraints, with an exact line search. It asks A only for the
rows of those constraints. General QP solvers need a slack variable for every candidate row instead;
`studies/benchmarks/qp.py` measures what that costs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve

from resopt.longterm.formulation import ImplicitMatrix
from resopt.problem import LinearisedRisk

_MAX_NEWTON_STEPS = 40
"""This bounds the time for one QP. Every Newton step descends, so an unfinished solution is still a usable step."""
_MAX_PIVOTS = 6
"""The block pivots in one Newton step. Each takes a Cholesky factorisation, and the next step carries on from them."""
_MAX_ACTIVE_SET_STEPS = 50
"""The bounds that the active-set method may add or release in one Newton step. Each takes a dense linear solve."""
_MAX_UNFINISHED_PIVOTINGS = 3
"""In so many Newton steps in a row the pivots may run out, before the slower active-set method is tried."""
_BISECTIONS = 40
"""The line search halves its interval this often, which finds the step length to about 1e-12."""
_SHORT_STEP_LENGTH = 0.1
"""A Newton step that the line search cuts below this length has crossed a kink of the risk measure."""


class ElasticQP(NamedTuple):
    """The data of a QP with bounds on the step d and a quadratic penalty on broken linear constraints.

    The objective is `gradient.d + d.hessian.d / 2 + sum(penalty * max(0, offset + matrix d)^2) / 2`.
    """

    gradient: NDArray
    hessian: NDArray
    """A dense positive definite matrix."""
    matrix: ImplicitMatrix
    """The constraints' Jacobian."""
    offset: NDArray
    """By constraint: its value at a step of zero. A constraint is active where its value is positive."""
    penalty: NDArray
    """By constraint: the factor on its squared violation."""
    lower: NDArray
    """The step's lower bounds, which must be at most zero."""
    upper: NDArray
    """The step's upper bounds, which must be at least zero."""
    risk: LinearisedRisk | None = None
    """A model of an ensemble's risk measure, whose negated value is added to the objective."""


class _BoxQP(NamedTuple):
    """The subproblem of one Newton step: minimise `gradient.x + x.hessian.x / 2` for `lower <= x <= upper`."""

    hessian: NDArray
    gradient: NDArray
    lower: NDArray
    upper: NDArray

    def evaluate(self, x: NDArray) -> float:
        """Return the value of the quadratic at x."""
        return x @ (self.gradient + self.hessian @ x / 2)

    def compute_gradient(self, x: NDArray) -> NDArray:
        """Return the gradient of the quadratic at x."""
        return self.gradient + self.hessian @ x

    def guess_active_bounds(self) -> NDArray:
        """Return -1 or 1 where the gradient at zero pushes a variable against its lower or upper bound, else 0."""
        is_at_upper = (self.upper <= 0) & (self.gradient < 0)
        is_at_lower = (self.lower >= 0) & (self.gradient >= 0)
        return np.where(is_at_upper, 1.0, np.where(is_at_lower, -1.0, 0.0))


def _minimise_by_pivoting(box: _BoxQP, active_bounds: NDArray) -> tuple[NDArray, NDArray, bool]:
    """Lower a quadratic from zero within its bounds, by block principal pivoting on the active bounds.

    Args:
        box: The quadratic and its bounds.
        active_bounds: The first guess: -1 or 1 for a variable that is held at its lower or upper bound, else 0.

    Returns:
        The best point found, the last guess at the active bounds, and whether the point is the minimum. It may not be
        the minimum if the pivots ran out.
    """
    hessian = box.hessian
    # A scaled projected gradient step always descends, whatever the pivoting does.
    direction = np.clip(-box.gradient / np.diag(hessian), box.lower, box.upper)
    slope = box.gradient @ direction
    curvature = direction @ hessian @ direction
    length = min(1.0, -slope / curvature) if curvature > 0 else 0.0
    best = length * direction
    best_value = length * slope + length**2 * curvature / 2
    for _ in range(_MAX_PIVOTS):
        free = np.flatnonzero(active_bounds == 0)
        x = np.where(active_bounds < 0, box.lower, np.where(active_bounds > 0, box.upper, 0.0))
        if len(free):
            factor = cho_factor(hessian[free][:, free].T, overwrite_a=True, check_finite=False)
            x[free] = -cho_solve(factor, box.compute_gradient(x)[free], check_finite=False)
        clipped = np.clip(x, box.lower, box.upper)
        value = box.evaluate(clipped)
        if value < best_value:
            best = clipped
            best_value = value
        # A free variable that has left the box is held next, and a held one is released if its multiplier is negative.
        stays_held = (active_bounds * box.compute_gradient(x) <= 0) | (box.lower == box.upper)
        next_bounds = np.where(active_bounds == 0, np.sign(x - clipped), np.where(stays_held, active_bounds, 0.0))
        if (next_bounds == active_bounds).all():
            return best, active_bounds, True
        active_bounds = next_bounds
    return best, active_bounds, False


def _minimise_by_active_set(box: _BoxQP) -> NDArray:
    """Lower a quadratic from zero within its bounds, by the primal active-set method, which changes a bound at a time.

    This is slower than block pivoting, but an ill-conditioned Hessian cannot make it cycle.
    """
    x = np.zeros_like(box.gradient)
    is_held = ((box.lower >= 0) & (box.gradient >= 0)) | ((box.upper <= 0) & (box.gradient <= 0))
    for _ in range(_MAX_ACTIVE_SET_STEPS):
        free = np.flatnonzero(~is_held)
        move = np.zeros_like(x)
        if len(free):
            move[free] = -np.linalg.solve(box.hessian[np.ix_(free, free)], box.compute_gradient(x)[free])
        distance = np.where(move > 0, box.upper, box.lower) - x
        length_to_bound = np.divide(distance, move, out=np.full_like(x, np.inf), where=move != 0)
        max_length = length_to_bound.min()
        x = np.clip(x + min(max_length, 1) * move, box.lower, box.upper)
        if max_length < 1:
            is_held |= length_to_bound <= max_length
            continue
        side = np.where(box.upper - x < x - box.lower, 1, -1)
        release_gain = np.where(is_held & (box.lower < box.upper), side * box.compute_gradient(x), 0)
        if release_gain.max() <= 0:
            break
        is_held[np.argmax(release_gain)] = False
    return x


def _find_step_length(qp: ElasticQP, step: NDArray, move: NDArray, values: NDArray, changes: NDArray) -> float:
    """Return the length in [0, 1] that minimises the QP from `step` along `move`, by bisection on the derivative.

    `values` holds the linearised constraints at `step`, and `changes` their changes along the whole move.
    """
    hessian_move = qp.hessian @ move
    slope = qp.gradient @ move + step @ hessian_move
    curvature = move @ hessian_move
    is_ever_active = np.maximum(values, values + changes) > 0
    values = values[is_ever_active]
    changes = changes[is_ever_active]
    penalty = qp.penalty[is_ever_active]
    length = 1.0
    low = 0.0
    high = 1.0
    for _ in range(_BISECTIONS):
        derivative = slope + length * curvature + (penalty * changes) @ np.maximum(values + length * changes, 0)
        if qp.risk is not None:
            derivative += qp.risk.gradient(step + length * move) @ move
        if derivative <= 0:
            low = length
        else:
            high = length
        if low == 1.0:
            break
        length = (low + high) / 2
    return length


class _ActiveConstraints:
    """The active constraints' part of the QP's derivatives, updated only for the constraints that enter or leave."""

    def __init__(self, qp: ElasticQP) -> None:
        self._qp = qp
        self._is_active = np.zeros(len(qp.offset), bool)
        self.hessian = qp.hessian.copy()
        """The QP's own Hessian plus that of the penalty on the active constraints."""
        self.penalty_gradient = np.zeros_like(qp.gradient)
        """The gradient of the penalty on the active constraints, at the present step."""

    def update(self, values: NDArray) -> None:
        """Make those constraints active whose linearised `values` are positive, and the others inactive."""
        is_active = values > 0
        entering = np.flatnonzero(is_active & ~self._is_active)
        leaving = np.flatnonzero(self._is_active & ~is_active)
        for sign, indices in ((1, entering), (-1, leaving)):
            if len(indices):
                root_penalty = np.sqrt(self._qp.penalty[indices])
                scaled_rows = self._qp.matrix.rows(indices) * root_penalty[:, None]
                self.hessian += sign * (scaled_rows.T @ scaled_rows)
                self.penalty_gradient += sign * (root_penalty * values[indices]) @ scaled_rows
        self._is_active = is_active

    def advance(self, move: NDArray, length: float) -> None:
        """Carry the penalty's gradient along `length` times `move`, with the same constraints active."""
        self.penalty_gradient += length * (self.hessian @ move - self._qp.hessian @ move)


def solve_elastic_qp(qp: ElasticQP, start: NDArray | None = None, tolerance: float = 1e-3) -> NDArray:
    """Return the step that minimises an elastic QP, by Newton's method on its active constraints.

    Args:
        qp: The programme.
        start: A first guess within the bounds, by default zero.
        tolerance: The iteration stops once a Newton step promises less than this share of all that has been gained.
    """
    step = np.zeros_like(qp.gradient) if start is None else start.copy()
    values = qp.offset + qp.matrix.times(step)
    active = _ActiveConstraints(qp)
    active_bounds = None
    risk_hessian: NDArray | float = 0.0
    gained = 0.0
    length = 1.0
    unfinished_pivotings = 0
    for _ in range(_MAX_NEWTON_STEPS):
        active.update(values)
        gradient = qp.gradient + qp.hessian @ step
        hessian = active.hessian
        has_crossed_kink = qp.risk is not None and length < _SHORT_STEP_LENGTH
        if qp.risk is not None:
            gradient = gradient + qp.risk.gradient(step)
            # Forgetting the curvature of the kink that has just been left would zigzag between the two kinks.
            risk_hessian = qp.risk.hessian(step) + (risk_hessian if has_crossed_kink else 0.0)
            hessian = hessian + risk_hessian
        box = _BoxQP(hessian, gradient + active.penalty_gradient, qp.lower - step, qp.upper - step)

        if active_bounds is None:
            active_bounds = box.guess_active_bounds()
        move, active_bounds, is_minimum = _minimise_by_pivoting(box, active_bounds)
        if is_minimum:
            unfinished_pivotings = 0
        else:
            unfinished_pivotings += 1
            # Pivots that cycle gain next to nothing, which must not pass for convergence.
            gains_little = -(box.gradient @ move) <= tolerance * gained
            if gains_little or unfinished_pivotings > _MAX_UNFINISHED_PIVOTINGS or qp.risk is not None:
                move = min(move, _minimise_by_active_set(box), key=box.evaluate)

        changes = qp.matrix.times(move)
        length = _find_step_length(qp, step, move, values, changes)
        step = np.clip(step + length * move, qp.lower, qp.upper)
        values = values + length * changes
        active.advance(move, length)
        promised = -(box.gradient @ move)
        gained += length * promised
        if promised <= tolerance * gained:
            if not has_crossed_kink:
                break
            # The old kink's curvature may have kept the step short, so one more step goes without it.
            length = 1.0
    return step
