"""The estimate of what shorter time steps would change in a plan's objective and limits.

A plan is optimised on the study's own steps. The error of a backward Euler step is about proportional to its length,
so halving every step removes half of the error, and twice the change estimates the whole (Richardson extrapolation).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir import ConvergenceError, Numerics
from resopt.core.formatting import format_amount
from resopt.longterm.final_simulation import simulate_plan
from resopt.problem import SolverResult
from resopt.study import LongTermStudyData

_HALVED_STEP_NUMERICS = Numerics(tolerance=5e-3, max_step_fraction=0.5)
"""The simulator's settings for halved steps. An estimate needs no tighter tolerance than a search has."""
_WARNING_THRESHOLD = 0.01
"""The relative change of the objective, or the rise in the largest violation, above which the user is warned."""
_REMEDY = "shorten the study's steps, or check the plan with `resopt verify`"


class TimeStepCheck(NamedTuple):
    """The attributes and warnings in which a result states its time step error."""

    attributes: dict[str, float | str]
    warnings: list[str]


class HalvedStepFigures(NamedTuple):
    """A plan's objective and largest violation with every time step halved. Both are NaN if that simulation failed."""

    objective: float
    violation: float
    """The largest relative violation of any limit."""
    description: str
    """A sentence on the largest violation, or on the cause of the failure."""

    def estimate_error(self, objective: float) -> float:
        """Return the relative change that very short steps would make in `objective`, that of the study's own steps."""
        return 2 * (self.objective - objective) / max(abs(objective), np.finfo(float).tiny)

    def compare(self, objective: float, violation: float, realisation: str | None = None) -> TimeStepCheck:
        """Compare these figures with those on the study's own steps, and return what the result says about them.

        Args:
            objective: The objective on the study's own steps.
            violation: The largest relative violation on the study's own steps.
            realisation: For an ensemble, the name of the one realisation that both sets of figures belong to.
        """
        attributes: dict[str, float | str] = {
            "finer_steps_objective": self.objective,
            "finer_steps_violation": self.violation,
            "time_step_error": self.estimate_error(objective),
        }
        warnings = self._list_warnings(objective, violation)
        if realisation is not None:
            attributes["finer_steps_realisation"] = realisation
            warnings = [f'in realisation "{realisation}", {text}' for text in warnings]
        return TimeStepCheck(attributes, warnings)

    def _list_warnings(self, objective: float, violation: float) -> list[str]:
        """Return a warning for each figure that differs noticeably from its value on the study's own steps."""
        if np.isnan(self.violation):
            return [f"the plan could not be simulated with finer time steps ({self.description}); {_REMEDY}"]
        warnings = []
        error = self.estimate_error(objective)
        if abs(error) > _WARNING_THRESHOLD:
            warnings.append(
                f"finer time steps would change the objective by about {error:+.1%}: halving them takes it from "
                f"{format_amount(objective)} to {format_amount(self.objective)}; {_REMEDY}"
            )
        if self.violation > violation + _WARNING_THRESHOLD:
            warnings.append(
                f"with finer time steps, a limit is broken by {self.violation:.1%}: {self.description}; {_REMEDY}"
            )
        return warnings


def simulate_with_halved_steps(study: LongTermStudyData, plan: NDArray) -> HalvedStepFigures:
    """Simulate a plan with every time step halved. Limits and discounting stay on the study's own report steps."""
    try:
        simulation = simulate_plan(study, SolverResult.from_plan(plan), _HALVED_STEP_NUMERICS, max_states=1)
    except ConvergenceError as error:
        return HalvedStepFigures(np.nan, np.nan, str(error))
    return HalvedStepFigures(
        simulation.objective, simulation.worst_violation.fraction, simulation.worst_violation.description
    )
