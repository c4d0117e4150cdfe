"""The feasibility pump, a heuristic for a first feasible routing (Shamlou and Ursin-Holm, section 6.3.2).

This variant suits a problem that is not convex. It has nothing to do with the pumps in the network.
"""

import numpy as np
from numpy.typing import NDArray

from resopt.core.deadline import Deadline
from resopt.daily.problem import DailyPoint, DailyProblem, RouteSurrogate
from resopt.daily.solvers.convex_hull import compute_control_net, unit_box
from resopt.daily.solvers.milp import build_linear_part
from resopt.daily.solvers.routing_heuristics import RoutingSearch
from resopt.milp import MilpModel

_MAX_ROUNDS = 4
"""Each round costs a MILP and two NLPs, so few are made before the branching starts."""
_OBJECTIVE_DECAY = 0.5
"""The weight of the true objective falls by this factor each round, in favour of agreement on the binaries."""
_DISTANCE_DIVISOR = 10
"""The distance between binaries is divided by this, so that one binary counts for less than one well's production."""
_MILP_TIME_SHARE = 0.2
_MILP_GAP = 0.01
"""The MILP only proposes a routing, so it is solved to this gap, in at most that share of the remaining time."""
_AGREEMENT = 1e-4
"""The heuristic has converged when the binaries of the MILP and of the NLP differ by less than this."""
_RANK_TOLERANCE = 1e-4
"""A singular value of a spline's Jacobian below this counts as zero."""


def _tangent_normals(surrogate: RouteSurrogate, inputs: NDArray) -> NDArray:
    """Return a row for each output: the normal, in the space of outputs, of a tangent plane of a spline at some inputs.

    The plane gives the output as a linear function of earlier outputs. An output that is independent of the earlier
    ones gets its unit vector.
    """
    jacobian = np.column_stack([surrogate.spline(inputs, nu=order) for order in np.eye(len(inputs), dtype=int)])
    normals = np.eye(len(jacobian))
    independent: list[int] = []
    for output in range(len(jacobian)):
        if np.linalg.matrix_rank(jacobian[[*independent, output]], _RANK_TOLERANCE) > len(independent):
            independent.append(output)
        elif independent:
            normals[output, independent] = -np.linalg.lstsq(jacobian[independent].T, jacobian[output])[0]
    return normals


def _add_outer_approximation(milp: MilpModel, x: NDArray, problem: DailyProblem, point: DailyPoint) -> None:
    """Add the tangent planes at a point to the MILP, each moved outwards until it cuts off no control point."""
    for route, (surrogate, inputs) in enumerate(zip(problem.surrogates, point.inputs, strict=True)):
        variables = x[problem.offsets[route] : problem.offsets[route + 1]]
        normals = np.vstack([np.eye(surrogate.output_count), _tangent_normals(surrogate, inputs)])
        heights = compute_control_net(surrogate, unit_box(surrogate)).points[:, 1:] @ normals.T
        milp.add_constraints((np.column_stack([-heights.min(0), normals]), variables), low=0)
        milp.add_constraints((np.column_stack([-heights.max(0), normals]), variables), high=0)


def _blend_objective(problem: DailyProblem, target: DailyPoint, weight: float) -> NDArray:
    """Return `weight` times the objective, plus `1 - weight` times a reward for binaries near those of `target`."""
    objective = weight * problem.objective
    objective[problem.binaries] += (1 - weight) * (2 * target.x[problem.binaries] - 1) / _DISTANCE_DIVISOR
    return objective


def run_feasibility_pump(search: RoutingSearch, relaxed: DailyPoint, deadline: Deadline) -> None:
    """Add feasible points to the search's pool, starting from a point with fractional binaries.

    A MILP on an outer approximation alternates with the NLP relaxation, and each aims at the binaries of the other.
    Every routing that the MILP proposes is tried.
    """
    problem = search.problem
    milp, x = build_linear_part(problem, problem.variable_ranges())
    low = np.zeros(len(problem.surrogates))
    high = np.ones(len(problem.surrogates))
    weight = 1.0
    for _ in range(_MAX_ROUNDS):
        _add_outer_approximation(milp, x, problem, relaxed)
        weight *= _OBJECTIVE_DECAY
        if not deadline.seconds_left:
            return
        objective = _blend_objective(problem, relaxed, weight)
        milp_deadline = deadline.limit_to(_MILP_TIME_SHARE * deadline.seconds_left)
        proposals = milp.maximise((objective, x), milp_deadline, _MILP_GAP).points
        if not proposals:
            return
        integer = DailyPoint(proposals[0], relaxed.inputs)
        search.try_routing(integer, problem.routing(integer))
        solution = search.nlp.solve(integer, low, high, _blend_objective(problem, integer, weight))
        if solution is None:
            return
        relaxed = solution.point
        if np.abs(relaxed.x - integer.x)[problem.binaries].max() < _AGREEMENT:
            return
