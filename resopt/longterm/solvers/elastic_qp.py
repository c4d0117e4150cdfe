"""The elastic quadratic programme of one SQP iteration:

    minimise  g.d + d.B.d / 2 + sum(penalty * max(0, offset + A d)^2) / 2   for  lower <= d <= upper,

with a further convex term if the objective is a measure of risk.
Its rows may be broken, at a price, so it always has a solution. It is solved by Newton's method on
the rows that press, and A is asked only for those. General QP solvers need a slack variable for every
candidate row instead; `studies/benchmarks/qp.py` measures what that costs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve

from resopt.longterm.formulation import Rows
from resopt.problem import RiskModel

_MAX_NEWTON_STEPS = 40
_MAX_PIVOTS, _MAX_WALK = 6, 50
_PATIENCE = 3
"""Newton steps in a row whose pivots may run out before the slower walk is tried."""


class ElasticQP(NamedTuple):
    """The programme above. Zero lies within its bounds."""

    gradient: NDArray
    hessian: NDArray
    matrix: Rows
    offset: NDArray
    penalty: NDArray
    lower: NDArray
    upper: NDArray
    risk: RiskModel | None = None


def _box_minimum(
    hessian: NDArray, gradient: NDArray, lower: NDArray, upper: NDArray, side: NDArray
) -> tuple[NDArray, NDArray, bool]:
    """A point that lowers a quadratic from zero within a box, by block pivoting on the bounds that hold.

    `side` is -1 or 1 for a variable that is held at a bound. The last result tells whether the point is the
    minimum, or the pivots ran out.
    """
    # A scaled projected gradient step always descends, whatever the pivoting does.
    best = np.clip(-gradient / np.diag(hessian), lower, upper)
    slope, curvature = gradient @ best, best @ hessian @ best
    length = min(1.0, -slope / curvature) if curvature > 0 else 0.0
    best, least = length * best, length * slope + length**2 * curvature / 2
    for _ in range(_MAX_PIVOTS):
        free = np.flatnonzero(side == 0)
        x = np.where(side < 0, lower, np.where(side > 0, upper, 0.0))
        if len(free):
            factor = cho_factor(hessian[free][:, free].T, overwrite_a=True, check_finite=False)
            x[free] = -cho_solve(factor, (gradient + hessian @ x)[free], check_finite=False)
        clipped = np.clip(x, lower, upper)
        if (value := clipped @ (gradient + hessian @ clipped / 2)) < least:
            best, least = clipped, value
        held = (side * (gradient + hessian @ x) <= 0) | (lower == upper)
        following = np.where(side == 0, np.sign(x - clipped), side * held)
        if (following == side).all():
            return best, side, True
        side = following
    return best, side, False


def _walk_in_box(hessian: NDArray, gradient: NDArray, lower: NDArray, upper: NDArray) -> NDArray:
    """The same from zero, a bound at a time. It is slower than pivoting, but a sharp ridge cannot make it cycle."""
    x = np.zeros_like(gradient)
    held = ((lower >= 0) & (gradient >= 0)) | ((upper <= 0) & (gradient <= 0))
    for _ in range(_MAX_WALK):
        free, move = np.flatnonzero(~held), np.zeros_like(x)
        if len(free):
            move[free] = -np.linalg.solve(hessian[np.ix_(free, free)], (gradient + hessian @ x)[free])
        room = np.divide(np.where(move > 0, upper, lower) - x, move, out=np.full_like(x, np.inf), where=move != 0)
        x = np.clip(x + min(room.min(), 1) * move, lower, upper)
        if room.min() < 1:
            held |= room <= room.min()
            continue
        pull = np.where(held & (lower < upper), np.where(upper - x < x - lower, 1, -1) * (gradient + hessian @ x), 0)
        if pull.max() <= 0:
            break
        held[np.argmax(pull)] = False
    return x


def _exact_length(qp: ElasticQP, step: NDArray, move: NDArray, offset: NDArray, change: NDArray) -> float:
    """The minimum in [0, 1] along a line, on which the derivative is rising."""
    curved, penalty = qp.hessian @ move, qp.penalty
    slope, curvature = qp.gradient @ move + step @ curved, move @ curved
    involved = np.maximum(offset, offset + change) > 0
    offset, change, penalty = offset[involved], change[involved], penalty[involved]
    length, low, high = 1.0, 0.0, 1.0
    for _ in range(40):
        derivative = slope + length * curvature + (penalty * change) @ np.maximum(offset + length * change, 0)
        derivative += 0 if qp.risk is None else qp.risk.gradient(step + length * move) @ move
        low, high = (length, high) if derivative <= 0 else (low, length)
        if low == 1.0:
            break
        length = (low + high) / 2
    return length


def solve(qp: ElasticQP, start: NDArray | None = None, tolerance: float = 1e-3) -> NDArray:
    """The step, once a Newton step gains less than `tolerance` of all that was gained before it."""
    step = np.zeros_like(qp.gradient) if start is None else start.copy()
    offset, gained = qp.offset + qp.matrix.times(step), 0.0
    hessian, counted, side = qp.hessian.copy(), np.zeros(len(offset), bool), None
    pressure = np.zeros_like(step)
    """The counted rows' part of the gradient."""
    ridges: NDArray | float = 0.0
    length, unsettled = 1.0, 0
    for _ in range(_MAX_NEWTON_STEPS):
        pressing = offset > 0
        for sign, which in ((1, np.flatnonzero(pressing & ~counted)), (-1, np.flatnonzero(counted & ~pressing))):
            if len(which):
                root = np.sqrt(qp.penalty[which])
                scaled = qp.matrix.rows(which) * root[:, None]
                hessian += sign * (scaled.T @ scaled)
                pressure += sign * (root * offset[which]) @ scaled
        counted = pressing
        smooth = qp.gradient + qp.hessian @ step + (0 if qp.risk is None else qp.risk.gradient(step))
        gradient, lower, upper = smooth + pressure, qp.lower - step, qp.upper - step
        if side is None:
            side = np.where((upper <= 0) & (gradient < 0), 1.0, -1.0 * ((lower >= 0) & (gradient >= 0)))
        # A short step has crossed a ridge of the risk. Forgetting the last one would zigzag between the two.
        stale = qp.risk is not None and length < 0.1
        ridges = 0.0 if qp.risk is None else qp.risk.hessian(step) + stale * ridges
        whole = hessian if qp.risk is None else hessian + ridges
        move, side, settled = _box_minimum(whole, gradient, lower, upper, side)
        unsettled = 0 if settled else unsettled + 1
        # Pivots that cycle gain next to nothing, which must not pass for having arrived.
        cycling = unsettled > _PATIENCE or -(gradient @ move) <= tolerance * gained
        if not settled and (cycling or qp.risk is not None):
            move = min(move, _walk_in_box(whole, gradient, lower, upper), key=lambda x: x @ (gradient + whole @ x / 2))
        change, curved = qp.matrix.times(move), qp.hessian @ move
        length = _exact_length(qp, step, move, offset, change)
        step, offset = np.clip(step + length * move, qp.lower, qp.upper), offset + length * change
        pressure += length * (hessian @ move - curved)
        gained -= length * (gradient @ move)
        if -(gradient @ move) <= tolerance * gained:
            if not stale:
                break
            length = 1.0
    return step
