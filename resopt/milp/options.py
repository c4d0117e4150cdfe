"""Reading the options of a mixed-integer search from the `[solver]` table of a daily or plant study."""

import numpy as np

from resopt.core.deadline import Deadline
from resopt.milp.backends import require_scip
from resopt.milp.piecewise import PIECEWISE_ENCODINGS
from resopt.milp.search_options import SearchOptions
from resopt.schema import InputContext, MilpSolverTable


def read_search_options(context: InputContext, solver: MilpSolverTable, cells: str | None = None) -> SearchOptions:
    """Return the validated search options that a study's `[solver]` table states, with no deadline yet.

    Args:
        context: The location of the table, for error messages.
        solver: The table.
        cells: "simplices" or "hypercubes", if the study chooses the cells of its piecewise-linear functions.

    Raises:
        InputError: The piecewise-linear formulation does not suit the MILP solver or the cells, or SCIP is missing.
    """
    formulation = solver.formulation
    backend = solver.milp_solver or ("scip" if formulation == "sos2" else "highs")
    if formulation == "sos2" and backend == "highs":
        raise context.error('HiGHS has no SOS2 constraints; write milp_solver = "scip", or choose another formulation')
    allowed_cells = PIECEWISE_ENCODINGS[formulation or "log"].cells
    if cells and cells not in allowed_cells:
        raise context.error(
            f"the formulation {formulation} works on {allowed_cells[0]} only; "
            "remove the key cells, or choose another formulation"
        )
    if backend == "scip":
        require_scip()
    return SearchOptions(
        deadline=Deadline(np.inf),
        gap=context.read_fraction(solver, "gap"),
        formulation=formulation,
        cells=cells,
        milp_solver=backend,
    )
