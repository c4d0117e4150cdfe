"""The interfaces to the two MILP solvers, HiGHS and SCIP. Both interfaces maximise."""

import time
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from resopt.core.deadline import Deadline
from resopt.core.errors import InputError

_FAST_BRANCHING = {"mip_pscost_minreliable": 1, "mip_allow_restart": False}
"""HiGHS trusts its pseudo-costs early and never restarts, which halves the time that plant loading takes."""
_MIN_SECONDS = 0.2
"""A solver gets this long even after the deadline, so that a small MILP still returns a solution."""
_MAX_SCIP_SECONDS = 1e9
"""SCIP refuses an infinite time limit, so this time stands for none."""
_MAX_SCIP_SOLUTIONS = 10
"""Only this many of SCIP's best solutions are copied out, since each value costs a call from Python."""
_HIGHS_FEASIBLE_SOLUTION = 2
"""The value of `primal_solution_status` when HiGHS holds a feasible solution."""


class MilpArrays(NamedTuple):
    """A MILP in matrix form: maximise objective @ x with row_low <= matrix @ x <= row_high and low <= x <= high."""

    objective: NDArray
    low: NDArray
    high: NDArray
    is_integer: NDArray
    """One for an integer variable, and zero for a continuous variable."""
    matrix: sparse.csr_array
    row_low: NDArray
    row_high: NDArray
    sos2_sets: list[NDArray]
    """The special ordered sets of type 2: lists of variables in which at most two neighbours are not zero."""


class MilpSolution(NamedTuple):
    """What a MILP solver found when maximising."""

    points: list[NDArray]
    """The feasible solutions, the best first."""
    bound: float
    """An upper bound on the objective, which is minus infinity if the MILP is infeasible."""
    finished: bool
    """Whether the solver closed the optimality gap or proved infeasibility before its deadline."""
    nodes: int
    """The number of branch-and-bound nodes that the solver explored."""


def create_highs(**options: Any) -> highspy.Highs:
    """Return a HiGHS instance that maximises, prints nothing and has the given HiGHS options."""
    highs = highspy.Highs()
    for name, value in ({"output_flag": False} | options).items():
        highs.setOptionValue(name, value)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    return highs


def solve_with_highs(arrays: MilpArrays, deadline: Deadline, relative_gap: float, absolute_gap: float) -> MilpSolution:
    """Maximise a MILP with HiGHS, until either optimality gap is closed or the deadline passes."""
    assert not arrays.sos2_sets, "HiGHS has no special ordered sets"
    highs = create_highs(
        mip_rel_gap=relative_gap,
        mip_abs_gap=absolute_gap,
        time_limit=max(deadline.seconds_left, _MIN_SECONDS),
        mip_improving_solution_save=True,
        **_FAST_BRANCHING,
    )
    columns = np.arange(len(arrays.low), dtype=np.int32)
    matrix = arrays.matrix
    highs.addVars(len(columns), arrays.low, arrays.high)
    highs.changeColsCost(len(columns), columns, arrays.objective)
    highs.changeColsIntegrality(len(columns), columns, arrays.is_integer.astype(np.uint8))
    highs.addRows(
        matrix.shape[0], arrays.row_low, arrays.row_high, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    )
    started = time.time()
    highs.cbMipInterrupt.subscribe(
        lambda event: event.interrupt(bool(deadline.interrupts) and time.time() > started + _MIN_SECONDS)
    )
    highs.run()
    return _read_highs_solution(highs, has_integers=bool(arrays.is_integer.any()))


def _read_highs_solution(highs: highspy.Highs, *, has_integers: bool) -> MilpSolution:
    """Return the feasible solutions and the proven bound of a HiGHS instance that has run."""
    status = highs.getModelStatus()
    info = highs.getInfo()
    statuses = highspy.HighsModelStatus
    nodes = max(info.mip_node_count, 0)
    if status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible):
        return MilpSolution(points=[], bound=-np.inf, finished=True, nodes=nodes)

    points = []
    if info.primal_solution_status == _HIGHS_FEASIBLE_SOLUTION:
        points.append(np.array(highs.getSolution().col_value))
        points += [np.array(saved.col_value) for saved in highs.getSavedMipSolutions()[::-1]]
    is_optimal = status == statuses.kOptimal
    bound = np.inf
    if has_integers and (is_optimal or status in (statuses.kTimeLimit, statuses.kInterrupt)):
        bound = info.mip_dual_bound
    elif is_optimal:
        bound = info.objective_function_value
    return MilpSolution(points=points, bound=bound, finished=is_optimal, nodes=nodes)


def require_scip() -> Any:
    """Import and return the optional module `pyscipopt`, or raise an `InputError` that says how to install it."""
    try:
        import pyscipopt
    except ImportError:
        raise InputError('SCIP is not installed; in a clone of resopt, run: pip install ".[scip]"') from None
    return pyscipopt


def _to_scip_bound(value: float) -> float | None:
    """Return a bound in SCIP's form, in which None stands for an infinite bound."""
    return value if np.isfinite(value) else None


def _build_scip_model(arrays: MilpArrays) -> tuple[Any, list[Any]]:
    """Return a MILP as a silent SCIP model, together with SCIP's variables in the order of the columns."""
    scip = require_scip()
    model = scip.Model()
    model.hideOutput()
    variables = [
        model.addVar(vtype="I" if is_integer else "C", obj=weight, lb=_to_scip_bound(low), ub=_to_scip_bound(high))
        for weight, low, high, is_integer in zip(
            arrays.objective, arrays.low, arrays.high, arrays.is_integer, strict=True
        )
    ]
    matrix = arrays.matrix
    for row, (low, high) in enumerate(zip(arrays.row_low, arrays.row_high, strict=True)):
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        terms = zip(matrix.indices[entries], matrix.data[entries].tolist(), strict=True)
        total = scip.quicksum(coefficient * variables[column] for column, coefficient in terms)
        model.addCons(scip.ExprCons(total, _to_scip_bound(low), _to_scip_bound(high)))
    for members in arrays.sos2_sets:
        model.addConsSOS2([variables[index] for index in members], list(range(len(members))))
    model.setMaximize()
    return model, variables


def solve_with_scip(arrays: MilpArrays, deadline: Deadline, relative_gap: float, absolute_gap: float) -> MilpSolution:
    """Maximise a MILP with SCIP, until either optimality gap is closed or the deadline passes."""
    model, variables = _build_scip_model(arrays)
    seconds = min(max(deadline.seconds_left, _MIN_SECONDS), _MAX_SCIP_SECONDS)
    model.setParams({"limits/gap": relative_gap, "limits/absgap": absolute_gap, "limits/time": seconds})
    # With special ordered sets, SCIP 10 loses the integrality of variables that it has multi-aggregated.
    model.setParam("presolving/donotmultaggr", bool(arrays.sos2_sets))
    model.optimize()
    status = model.getStatus()
    if status == "userinterrupt":
        deadline.interrupts.append(0)
    if status in ("infeasible", "inforunbd"):
        return MilpSolution(points=[], bound=-np.inf, finished=True, nodes=model.getNNodes())
    points = [
        np.array([model.getSolVal(solution, variable) for variable in variables])
        for solution in model.getSols()[:_MAX_SCIP_SOLUTIONS]
    ]
    bound = np.inf if model.isInfinity(abs(model.getDualbound())) else model.getDualbound()
    return MilpSolution(points=points, bound=bound, finished=status in ("optimal", "gaplimit"), nodes=model.getNNodes())
