"""A study's wishes for a search with discrete choices."""

import numpy as np

from resopt.core.deadline import Clock
from resopt.milp.model import require_scip
from resopt.milp.piecewise import FORMULATIONS
from resopt.milp.search_options import Options
from resopt.schema import MilpSolver, Place


def options_of(place: Place, solver: MilpSolver, cells: str | None = None) -> Options:
    """With a clock that has yet to be set."""
    formulation = solver.formulation
    backend = solver.milp_solver or ("scip" if solver.formulation == "sos2" else "highs")
    if formulation == "sos2" and backend == "highs":
        raise place.error('HiGHS has no SOS2; write milp_solver = "scip", or choose another formulation')
    if cells and cells not in (allowed := FORMULATIONS[formulation or "log"].cells):
        raise place.error(f"the formulation {formulation} is on {allowed[0]} only; remove cells, or choose another")
    if backend == "scip":
        require_scip()
    return Options(Clock(np.inf), place.fraction(solver, "gap"), formulation, cells, backend)
