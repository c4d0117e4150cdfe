"""What shorter time steps would change in a plan's objective and limits.

A plan is optimised on the study's own steps. The error of a backward Euler step is about proportional to its length,
so halving every step removes half of it, and twice the change estimates the whole (Richardson extrapolation).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir import ConvergenceError, Numerics
from resopt.core.formatting import amount
from resopt.longterm.final_simulation import replay
from resopt.problem import Answer
from resopt.study import LongTermStudyData

_HALVED = Numerics(tolerance=5e-3, longest_share=0.5)
"""An estimate needs no tighter tolerance than a search has."""
_NOTICEABLE = 0.01
"""A greater change of the objective, or a greater violation of a limit, brings a warning."""
_REMEDY = "shorten the study's steps, or check the plan with `resopt verify`"


class FinerSteps(NamedTuple):
    """A plan's figures with every time step halved. They are NaN if that simulation failed."""

    objective: float
    violation: float
    worst: str
    """A sentence on the worst violation, or on the failure."""

    def error(self, objective: float) -> float:
        """Return what very short steps would change in the objective of the study's own steps, as a share of it."""
        return 2 * (self.objective - objective) / max(abs(objective), np.finfo(float).tiny)

    def attributes(self, objective: float) -> dict[str, float]:
        """Return the figures as a result has them."""
        return {
            "finer_steps_objective": self.objective,
            "finer_steps_violation": self.violation,
            "time_step_error": self.error(objective),
        }

    def warnings(self, objective: float, violation: float) -> list[str]:
        """Return a warning for each figure that changes noticeably from those on the study's own steps."""
        if np.isnan(self.violation):
            return [f"the plan could not be simulated with finer time steps ({self.worst}); {_REMEDY}"]
        found = []
        if abs(error := self.error(objective)) > _NOTICEABLE:
            found.append(
                f"finer time steps would change the objective by about {error:+.1%}: halving them takes it from "
                f"{amount(objective)} to {amount(self.objective)}; {_REMEDY}"
            )
        if self.violation > violation + _NOTICEABLE:
            found.append(f"with finer time steps, a limit is broken by {self.violation:.1%}: {self.worst}; {_REMEDY}")
        return found


def with_finer_steps(study: LongTermStudyData, plan: NDArray) -> FinerSteps:
    """Simulate a plan with every time step halved. Limits and discounting stay on the study's own steps."""
    try:
        replayed = replay(study, Answer(plan, False, ""), _HALVED, most_states=1)
    except ConvergenceError as error:
        return FinerSteps(np.nan, np.nan, str(error))
    return FinerSteps(replayed.objective, *replayed.worst)
