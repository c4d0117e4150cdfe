"""The daily problem with piecewise-linear surrogates, solved as one mixed-integer linear program (Silva, 2017)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from resopt.daily.problem import DailyPoint, DailyProblem, DailySolverResult, SolutionPool
from resopt.milp import MilpModel, SearchOptions, add_piecewise_function, list_grid_points


def build_linear_part(problem: DailyProblem, ranges: NDArray) -> tuple[MilpModel, NDArray]:
    """Return a MILP with all of the problem but the surrogate functions, and the indices of x in that MILP."""
    is_binary = np.isin(np.arange(ranges.shape[1]), problem.binaries)
    # An output's range applies only while its route flows, so it enters through the big-M constraints instead.
    column_ranges = ranges.copy()
    column_ranges[:, np.flatnonzero(~is_binary[: problem.junction_offset])] = [[-np.inf], [np.inf]]
    milp = MilpModel()
    x = milp.add_variables(len(is_binary), column_ranges[0], column_ranges[1], integer=is_binary)
    constraints = problem.big_m_constraints(ranges)
    milp.add_constraints((constraints.matrix, x), low=constraints.low, high=constraints.high)
    return milp, x


def solve_milp(
    problem: DailyProblem, options: SearchOptions, starts: Sequence[DailyPoint] = (), ranges: NDArray | None = None
) -> DailySolverResult:
    """Solve the problem as one MILP, in which each surrogate is interpolated linearly between its grid points.

    `starts` is ignored, since those points lie on the splines. `ranges` replaces the problem's own variable ranges, for
    instance to fix the routing.
    """
    milp, x = build_linear_part(problem, problem.variable_ranges() if ranges is None else ranges)
    input_variables = []
    for surrogate, binary, end in zip(problem.surrogates, problem.binaries, problem.offsets[1:], strict=True):
        # The inputs are interpolated as further outputs, so that a solution says where in its box each route lies.
        inputs = milp.add_variables(len(surrogate.knots), 0, 1)
        input_variables.append(inputs)
        coordinates = list_grid_points(surrogate.knots).reshape(*surrogate.values.shape[:-1], -1)
        values = np.concatenate([surrogate.values, coordinates], axis=-1)
        outputs = np.r_[x[binary + 1 : end], inputs]
        add_piecewise_function(milp, values, binary, outputs, options.formulation or "log", options.cells)
    if options.show is not None:
        options.show(f"searching: a program of {milp.variable_count:,} variables")
    solution = milp.maximise(
        (problem.objective, x), options.deadline, options.gap, options.milp_solver, options.absolute_gap
    )
    pool = SolutionPool(problem)
    for values in solution.points:
        pool.add(DailyPoint(values[x], [values[inputs] for inputs in input_variables]))
    bound = None if solution.bound == np.inf else max(solution.bound, pool.objective)
    return DailySolverResult(pool.points, bound, solution.finished, solution.nodes)
