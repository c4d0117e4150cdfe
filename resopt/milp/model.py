"""A mixed-integer linear program (MILP) that is built from blocks of variables and constraints, and then maximised."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from resopt.core.deadline import Deadline
from resopt.milp.backends import MilpArrays, MilpSolution, solve_with_highs, solve_with_scip

_INTEGRALITY_TOLERANCE = 1e-3
"""A solution is discarded if its integer variables are, in total, further than this from whole numbers."""


class MilpModel:
    """A mixed-integer linear program (MILP) under construction. A variable is known by its column number."""

    def __init__(self) -> None:
        self.variable_count = 0
        """The number of variables."""
        self.sos2_sets: list[NDArray] = []
        """The special ordered sets of type 2: lists of variables in which at most two neighbours are not zero."""
        self._row_count = 0
        self._columns: list[NDArray] = [np.zeros((3, 0))]
        """For each block of variables: the lower bounds, the upper bounds and the integrality flags."""
        self._entries: list[NDArray] = [np.zeros((3, 0))]
        """For each block of the constraint matrix: the rows, the columns and the coefficients."""
        self._row_bounds: list[NDArray] = [np.zeros((2, 0))]
        """For each block of constraints: the lower bounds and the upper bounds."""

    def add_variables(
        self,
        shape: int | tuple[int, ...],
        low: ArrayLike = 0.0,
        high: ArrayLike = np.inf,
        *,
        integer: ArrayLike = False,
    ) -> NDArray:
        """Add an array of bounded variables, continuous or integer, and return their column numbers in that shape."""
        numbers = self.variable_count + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        properties = [np.broadcast_to(values, numbers.shape).ravel() for values in (low, high, integer)]
        self._columns.append(np.array(properties, float))
        self.variable_count += numbers.size
        return numbers

    def add_binaries(self, shape: int | tuple[int, ...]) -> NDArray:
        """Add an array of binary variables, and return their column numbers in that shape."""
        return self.add_variables(shape, 0, 1, integer=True)

    def add_constraints(
        self, *terms: tuple[Any, ArrayLike], low: ArrayLike = -np.inf, high: ArrayLike = np.inf
    ) -> None:
        """Add the linear constraints low <= sum of (matrix @ variables) <= high.

        Args:
            *terms: Pairs of a dense or sparse matrix and the column numbers of the variables that the matrix
                multiplies. Every matrix has one row for each new constraint.
            low: The lower bound of each constraint.
            high: The upper bound of each constraint.
        """
        matrices = [
            sparse.coo_array(matrix if sparse.issparse(matrix) else np.atleast_2d(matrix)) for matrix, _ in terms
        ]
        for matrix, (_, variables) in zip(matrices, terms, strict=True):
            rows = self._row_count + matrix.row
            self._entries.append(np.array([rows, np.ravel(variables)[matrix.col], matrix.data]))
        count = matrices[0].shape[0]
        self._row_count += count
        self._row_bounds.append(np.array([np.broadcast_to(bound, count) for bound in (low, high)], float))

    def add_equations(self, *terms: tuple[Any, ArrayLike], to: ArrayLike = 0.0) -> None:
        """Add the linear equations sum of (matrix @ variables) = `to`, for terms that are (matrix, variables)."""
        self.add_constraints(*terms, low=to, high=to)

    def maximise(
        self,
        objective: tuple[ArrayLike, ArrayLike],
        deadline: Deadline,
        gap: float = 0.0,
        solver: str = "highs",
        absolute_gap: float = 1e-7,
    ) -> MilpSolution:
        """Maximise a linear objective, and return the solutions found with an upper bound on the optimum.

        Args:
            objective: The objective's coefficients, and the column numbers of their variables.
            deadline: The deadline at which the solver returns what it has.
            gap: The relative optimality gap at which the solver may stop.
            solver: "highs" or "scip".
            absolute_gap: The absolute optimality gap at which the solver may stop.
        """
        arrays = self._assemble(*objective)
        solve = solve_with_scip if solver == "scip" else solve_with_highs
        solution = solve(arrays, deadline, gap, absolute_gap)
        is_integral = [np.abs(x - x.round()) @ arrays.is_integer < _INTEGRALITY_TOLERANCE for x in solution.points]
        points = [x for x, is_kept in zip(solution.points, is_integral, strict=True) if is_kept]
        # Optimality is not proven if the solver's best solution had to be discarded.
        return solution._replace(points=points, finished=solution.finished and all(is_integral[:1]))

    def _assemble(self, coefficients: ArrayLike, variables: ArrayLike) -> MilpArrays:
        """Join the blocks into one MILP in matrix form, whose objective has `coefficients` on `variables`."""
        objective = np.zeros(self.variable_count)
        np.add.at(objective, np.ravel(variables), np.ravel(coefficients))
        rows, columns, values = np.hstack(self._entries)
        low, high, is_integer = np.hstack(self._columns)
        row_low, row_high = np.hstack(self._row_bounds)
        return MilpArrays(
            objective=objective,
            low=low,
            high=high,
            is_integer=is_integer,
            matrix=sparse.csr_array(
                (values, (rows.astype(int), columns.astype(int))), (self._row_count, self.variable_count)
            ),
            row_low=row_low,
            row_high=row_high,
            sos2_sets=self.sos2_sets,
        )
