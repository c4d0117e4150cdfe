"""From a solver's upper bound on the surrogate to an upper bound on the objective in the real network.

    bound = the solver's bound + 1.5 max |real objective - surrogate's objective| + tolerance * sum of |limit| * price

The maximum is over the polished plans, and the last term is what a plan could gain, at the shadow prices, from the
tolerance within which it may break its limits. The error is measured and not proven, so the bound is strong evidence
and no mathematical proof.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from resopt.daily.polish import PolishedPlan
from resopt.daily.surrogate import Formulation, describe_limit
from resopt.problem import FEASIBILITY_TOLERANCE

_ERROR_FACTOR = 1.5
"""The error is measured at a few plans only, so another may have this multiple of the greatest, of either sign."""
_NEGLIGIBLE = 1e-5
"""A difference of this much in the scaled objective, whose unit is about one well's value, counts as none."""


class NetworkBound(NamedTuple):
    """The parts of an upper bound on the objective in the real network, each in the objective's own unit."""

    on_surrogate: float
    """The bound that the solver has proven on the surrogate."""
    surrogate_error: float
    """What the network may give beyond the surrogate, by the differences between the two at the best plans."""
    tolerance_gain: float
    """What a plan could gain by breaking its limits as far as a feasible one may."""
    negligible: float
    """A difference in the objective that counts as none."""

    @property
    def value(self) -> float:
        """The bound itself: no feasible plan has a greater objective."""
        return self.on_surrogate + self.surrogate_error + self.tolerance_gain

    def is_within(self, gap: float, objective: float) -> bool:
        """Return whether no plan that keeps its limits exactly beats an objective by more than the share `gap`."""
        return self.on_surrogate + self.surrogate_error <= objective + gap * abs(objective) + self.negligible

    def is_refuted_by(self, objective: float) -> bool:
        """Return whether a feasible plan with this objective shows the bound to be wrong."""
        return objective > self.value + self.negligible


def compute_network_bound(
    formulation: Formulation, solver_bound: float | None, plans: Sequence[PolishedPlan]
) -> NetworkBound | None:
    """Return the bound on the real network that follows from a solver's, or None if none can be stood behind.

    Args:
        formulation: The problem that was solved.
        solver_bound: The solver's bound on the scaled objective, if it has proven one.
        plans: The solver's best points after polishing. Without one, no error has been measured.
    """
    if solver_bound is None or not np.isfinite(solver_bound) or not plans or formulation.surrogate.omission:
        return None
    physics = formulation.surrogate.physics
    scales = {describe_limit(physics, limit): limit.scale for limit in physics.study.limits}
    value_of_limits = max(
        sum(scale * np.nan_to_num(plan.shadow_prices.get(label, 0.0)) for label, scale in scales.items())
        for plan in plans
    )
    return NetworkBound(
        on_surrogate=solver_bound * formulation.objective_scale,
        surrogate_error=_ERROR_FACTOR * max(abs(plan.gain_over_surrogate) for plan in plans),
        tolerance_gain=FEASIBILITY_TOLERANCE * value_of_limits,
        negligible=_NEGLIGIBLE * formulation.objective_scale,
    )
