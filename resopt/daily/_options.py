"""A study's wishes for a search with discrete choices."""

import numpy as np

from resopt.daily._piecewise import FORMULATIONS
from resopt.daily._program import require_scip
from resopt.daily._search import Clock, Options
from resopt.io.study._place import Place
from resopt.io.study._schema import MilpSolver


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
