"""Mixed-integer linear programs, for HiGHS or SCIP."""

import time
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from resopt.core.deadline import Clock
from resopt.core.errors import InputError

_BRISK = {"mip_pscost_minreliable": 1, "mip_allow_restart": False}
"""These halve the time that the plants' programs take."""


class Solution(NamedTuple):
    """Of a maximisation. The points have the best first, and the bound is minus infinity if there can be none."""

    points: list[NDArray]
    bound: float
    finished: bool
    nodes: int


class Program:
    """One that is built up, and then maximised."""

    def __init__(self) -> None:
        self.size, self._count = 0, 0
        self._columns: list[NDArray] = [np.zeros((3, 0))]
        self._entries: list[NDArray] = [np.zeros((3, 0))]
        self._sides: list[NDArray] = [np.zeros((2, 0))]
        self.ordered_sets: list[NDArray] = []
        """Of variables, of which only two neighbours may be other than zero."""

    def variables(
        self, shape: int | tuple[int, ...], low: ArrayLike = 0.0, high: ArrayLike = np.inf, *, whole: ArrayLike = False
    ) -> NDArray:
        """New ones, as an array of their numbers."""
        numbers = self.size + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self._columns.append(
            np.array([np.broadcast_to(each, numbers.shape).ravel() for each in (low, high, whole)], float)
        )
        self.size += numbers.size
        return numbers

    def binaries(self, shape: int | tuple[int, ...]) -> NDArray:
        """New ones."""
        return self.variables(shape, 0, 1, whole=True)

    def rows(self, *terms: tuple[Any, ArrayLike], low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> None:
        """Each term is a matrix, dense or sparse, and the variables that it multiplies."""
        matrices = [
            sparse.coo_array(matrix if sparse.issparse(matrix) else np.atleast_2d(matrix)) for matrix, _ in terms
        ]
        for matrix, (_, variables) in zip(matrices, terms, strict=True):
            self._entries.append(np.array([self._count + matrix.row, np.ravel(variables)[matrix.col], matrix.data]))
        self._count += (count := matrices[0].shape[0])
        self._sides.append(np.array([np.broadcast_to(side, count) for side in (low, high)], float))

    def equal(self, *terms: tuple[Any, ArrayLike], to: ArrayLike = 0.0) -> None:
        """See `rows`."""
        self.rows(*terms, low=to, high=to)

    def maximise(
        self,
        objective: tuple[ArrayLike, ArrayLike],
        clock: Clock,
        gap: float = 0.0,
        solver: str = "highs",
        least_gap: float = 1e-7,
    ) -> Solution:
        """`objective` has weights, and their variables."""
        weights, (row, column, value) = np.zeros(self.size), np.hstack(self._entries)
        np.add.at(weights, np.ravel(objective[1]), np.ravel(objective[0]))
        matrix = sparse.csr_array((value, (row.astype(int), column.astype(int))), (self._count, self.size))
        (low, high, whole), sides = np.hstack(self._columns), np.hstack(self._sides)
        arrays = _Arrays(weights, low, high, whole, matrix, sides[0], sides[1])
        found = (_by_scip if solver == "scip" else _by_highs)(arrays, self.ordered_sets, clock, (gap, least_gap))
        sound = [np.abs(x - x.round()) @ whole < 1e-3 for x in found.points]
        points = [x for x, kept in zip(found.points, sound, strict=True) if kept]
        return found._replace(points=points, finished=found.finished and all(sound[:1]))


class _Arrays(NamedTuple):
    objective: NDArray
    low: NDArray
    high: NDArray
    whole: NDArray
    matrix: sparse.csr_array
    row_low: NDArray
    row_high: NDArray


def quiet_highs(**options: Any) -> highspy.Highs:
    """Set to maximise, and to print nothing."""
    highs = highspy.Highs()
    for name, value in ({"output_flag": False} | options).items():
        highs.setOptionValue(name, value)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    return highs


def _by_highs(arrays: _Arrays, ordered_sets: list[NDArray], clock: Clock, gaps: tuple[float, float]) -> Solution:
    assert not ordered_sets
    highs = quiet_highs(
        mip_rel_gap=gaps[0],
        mip_abs_gap=gaps[1],
        time_limit=max(clock.left, 0.2),
        mip_improving_solution_save=True,
        **_BRISK,
    )
    every, matrix = np.arange(len(arrays.low), dtype=np.int32), arrays.matrix
    highs.addVars(len(every), arrays.low, arrays.high)
    highs.changeColsCost(len(every), every, arrays.objective)
    highs.changeColsIntegrality(len(every), every, arrays.whole.astype(np.uint8))
    highs.addRows(
        matrix.shape[0], arrays.row_low, arrays.row_high, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    )
    started = time.time()
    highs.cbMipInterrupt.subscribe(
        lambda event: event.interrupt(bool(clock.interrupts) and time.time() > started + 0.2)
    )
    highs.run()
    status, info, known = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
    if status in (known.kInfeasible, known.kUnboundedOrInfeasible):
        return Solution([], -np.inf, True, max(info.mip_node_count, 0))
    points = [np.array(highs.getSolution().col_value)] * (info.primal_solution_status == 2)
    points += [np.array(each.col_value) for each in highs.getSavedMipSolutions()[::-1]] * bool(points)
    solved = status == known.kOptimal
    bound = info.mip_dual_bound if arrays.whole.any() else info.objective_function_value if solved else np.inf
    return Solution(
        points,
        bound if solved or status in (known.kTimeLimit, known.kInterrupt) else np.inf,
        solved,
        max(info.mip_node_count, 0),
    )


def require_scip() -> Any:
    """The module."""
    try:
        import pyscipopt
    except ImportError:
        raise InputError('SCIP is not installed; in a clone of resopt, run: pip install ".[scip]"') from None
    return pyscipopt


def _by_scip(arrays: _Arrays, ordered_sets: list[NDArray], clock: Clock, gaps: tuple[float, float]) -> Solution:
    scip = require_scip()
    model, matrix = scip.Model(), arrays.matrix
    model.hideOutput()

    def finite(value: float) -> float | None:
        return value if np.isfinite(value) else None

    variables = [
        model.addVar(vtype="I" if whole else "C", obj=weight, lb=finite(low), ub=finite(high))
        for weight, low, high, whole in zip(*arrays[:4], strict=True)
    ]
    for first, last, low, high in zip(matrix.indptr[:-1], matrix.indptr[1:], *arrays[-2:], strict=True):
        total = scip.quicksum(
            value * variables[i]
            for i, value in zip(matrix.indices[first:last], matrix.data[first:last].tolist(), strict=True)
        )
        model.addCons(scip.ExprCons(total, finite(low), finite(high)))
    for members in ordered_sets:
        model.addConsSOS2([variables[index] for index in members], list(range(len(members))))
    model.setMaximize()
    model.setParams({"limits/gap": gaps[0], "limits/absgap": gaps[1], "limits/time": min(max(clock.left, 0.2), 1e9)})
    # With ordered sets, SCIP 10 loses the integrality of variables that it has multi-aggregated.
    model.setParam("presolving/donotmultaggr", bool(ordered_sets))
    model.optimize()
    if (status := model.getStatus()) == "userinterrupt":
        clock.interrupts.append(0)
    if status in ("infeasible", "inforunbd"):
        return Solution([], -np.inf, True, model.getNNodes())
    points = [np.array([model.getSolVal(each, variable) for variable in variables]) for each in model.getSols()[:10]]
    bound = np.inf if model.isInfinity(abs(model.getDualbound())) else model.getDualbound()
    return Solution(points, bound, status in ("optimal", "gaplimit"), model.getNNodes())
