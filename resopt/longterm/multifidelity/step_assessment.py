"""A step that the coarse model has proposed, and the change of the trust region that its outcome calls for."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resopt.longterm.formulation import ReducedPoint
from resopt.problem import SEARCH_FEASIBILITY_TOLERANCE

_POOR_AGREEMENT = 0.25
_GOOD_AGREEMENT = 0.75
"""The usual ratios of actual to predicted gain at which a trust region is halved and doubled."""
_VIOLATION_PER_GAIN = 2
"""The trust region also shrinks if a step breaks a limit unexpectedly by more than this multiple of its gain.

Such a step loses its gain again when the limit is restored. A step that has halved the violation is exempt.
"""
_MIN_RESIZE_FACTOR = 1 / 25
"""The trust region then shrinks in proportion to the violation, but to no less than this share of its size."""
_SHARE_OF_WORST = 0.6
"""That holds for the periods whose violation is at least this share of the worst, and less so for those before them."""


class ProposedStep(NamedTuple):
    """A step from the trust region's centre. Its gains are falls of the augmented Lagrangian, which is scaled."""

    proposal: ReducedPoint
    """The end of the step, as a point of the corrected coarse model."""
    multipliers: NDArray
    """The inner SQP's multipliers there, under which both gains are measured."""
    predicted_gain: float
    """The gain according to the corrected coarse model."""
    trial: ReducedPoint | None = None
    """The same plan as a point of the full model. It is None before the simulation, and if that has failed."""
    actual_gain: float = 0.0
    """The gain according to the full model."""


def choose_resize_factors(
    predicted_gain: float, actual_gain: float, unexpected_violations: NDArray, centre_violation: float
) -> NDArray:
    """Return, for each control period, the factor by which the next step may be longer than the last.

    The ratio of actual to predicted gain sets the factor, except in and before the periods whose limits the coarse
    model has misjudged.

    Args:
        predicted_gain: The step's gain in the coarse model, as a share of the objective.
        actual_gain: Its gain in the full model.
        unexpected_violations: By period: the most by which a violation in the full model exceeds the predicted one.
        centre_violation: The violation before the step.
    """
    if actual_gain <= _POOR_AGREEMENT * predicted_gain:
        usual_factor = 0.5
    elif actual_gain > _GOOD_AGREEMENT * predicted_gain:
        usual_factor = 2.0
    else:
        usual_factor = 1.0
    worst = unexpected_violations.max()
    allowed = max(SEARCH_FEASIBILITY_TOLERANCE, _VIOLATION_PER_GAIN * actual_gain, centre_violation / 2)
    shrinkage = np.clip(allowed / max(worst, allowed), _MIN_RESIZE_FACTOR, 1 / 2)
    is_misjudged = unexpected_violations > max(allowed, _SHARE_OF_WORST * worst)
    precedes_misjudged = np.logical_or.accumulate(is_misjudged[::-1])[::-1]
    factors = np.full(len(unexpected_violations), usual_factor)
    factors[precedes_misjudged] = np.sqrt(shrinkage)
    factors[is_misjudged] = shrinkage
    return factors
