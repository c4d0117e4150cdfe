"""From a solver's bound on the surrogate to a bound on the real network."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from resopt.daily.polish import Polished
from resopt.daily.surrogate import Statement, label_of
from resopt.problem import TOLERANCE

_ERROR_FACTOR = 1.5
"""The error is measured at a few plans only, so another may have this multiple of the greatest, of either sign."""
_NEGLIGIBLE = 1e-5
"""A difference of this much in the scaled objective, whose unit is about one well's worth, counts as none."""


class Bound(NamedTuple):
    """The parts of a bound, in the objective's own unit."""

    on_surrogate: float
    error: float
    """What the network may give beyond the surrogate, by the differences between the two at the best plans."""
    tolerance: float
    """What a plan could gain by breaking its limits as far as a feasible one may."""
    negligible: float

    @property
    def value(self) -> float:
        """No feasible plan has a greater objective."""
        return self.on_surrogate + self.error + self.tolerance

    def is_within(self, gap: float, objective: float) -> bool:
        """Return whether no plan that keeps its limits exactly beats an objective by more than this share of it."""
        return self.on_surrogate + self.error <= objective + gap * abs(objective) + self.negligible

    def is_refuted_by(self, objective: float) -> bool:
        """Return whether a feasible plan with this objective shows the bound to be wrong."""
        return objective > self.value + self.negligible


def bound_of(statement: Statement, on_model: float | None, plans: Sequence[Polished]) -> Bound | None:
    """Return the bound that follows from a solver's, or None if there is none that can be stood behind.

    `plans` are the solver's best points after polishing, the best first. Without one, no error has been measured.
    """
    physics = statement.surrogate.physics
    if on_model is None or not np.isfinite(on_model) or not plans or statement.surrogate.omission:
        return None
    scales = {label_of(physics, limit): limit.scale for limit in physics.study.limits}
    worths = (
        sum(scale * np.nan_to_num(plan.worth.get(label, 0.0)) for label, scale in scales.items()) for plan in plans
    )
    error = _ERROR_FACTOR * max(abs(plan.excess) for plan in plans)
    tolerance = TOLERANCE * max(worths)
    return Bound(on_model * statement.worth, error, tolerance, _NEGLIGIBLE * statement.worth)
