"""NLP-based branch-and-bound on Ipopt's local optima (Shamlou and Ursin-Holm, section 6.3), and Bonmin's version of it.

The problem is not convex, so a node's local optimum is no bound. Both solvers are therefore heuristics.
"""

import heapq
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resopt.core.deadline import Deadline
from resopt.daily.problem import DailyPoint, DailyProblem, DailySolverResult
from resopt.daily.solvers.feasibility_pump import run_feasibility_pump
from resopt.daily.solvers.nlp import DailyNlp
from resopt.daily.solvers.routing_heuristics import RoutingSearch, find_best_routing, propagate_binaries
from resopt.milp import SearchOptions

_NEGATIVE_GAP = 0.02
"""A node that falls short of the incumbent by less than this share is still branched on, as its optimum is local."""
_MAX_LEVELS_SHORT = 1
"""The number of times in a row that nodes which fall short of the incumbent are branched on."""
_GAP_DIVISOR = 5
"""A node falls short unless it beats the incumbent by the allowed gap divided by this."""
_ROUNDING_INTERVAL = 10
"""The binaries are rounded at one node in so many, since each rounding costs an NLP."""
_RANDOM_MOVES_PER_NODE = 5
"""The number of random moves from the incumbent after each node, which trades branching against local search."""
_INTEGER_TOLERANCE = 1e-4
"""A binary this close to 0 or 1 counts as integer, since an interior-point method does not quite reach its bounds."""
_DRAWS_PER_START = 3
"""So many random starts are drawn for each further root that is wanted, since many lead to the same optimum."""
_ROOT_TIME_SHARE = 0.25
"""The search for roots has at most this share of the time."""
_DISTINCT_DISTANCE = 0.1
_DISTINCT_SHARE = 0.2
"""Two roots are distinct if over this share of their binaries and inputs differ by over `_DISTINCT_DISTANCE`."""
_BONMIN_RUNS = 3
"""Bonmin's random restarts now and then end in an error of its own, and the next run draws others."""


class _NlpNode(NamedTuple):
    """A node of the tree: bounds on the binaries, and a local optimum of the NLP relaxation within them."""

    low: NDArray
    high: NDArray
    point: DailyPoint
    objective: float
    levels_short: int = 0
    """The number of ancestors in a row, from the parent up, that fell short of the incumbent."""


def _solve_node(
    nlp: DailyNlp, start: DailyPoint, low: NDArray, high: NDArray, levels_short: int = 0
) -> _NlpNode | None:
    """Return the node with these bounds on the binaries, or None if no feasible point is found within them."""
    bounds = propagate_binaries(nlp.problem, low, high)
    if bounds is None:
        return None
    low, high = bounds
    solution = nlp.solve(start, low, high)
    if solution is None:
        return None
    return _NlpNode(low, high, solution.point, float(nlp.problem.objective @ solution.point.x), levels_short)


def _solve_child(nlp: DailyNlp, parent: _NlpNode, route: int, *, flows: bool, levels_short: int = 0) -> _NlpNode | None:
    """Return the child of a node that has one route's binary fixed, or None if no feasible point is found in it."""
    low = parent.low.copy()
    high = parent.high.copy()
    low[route] = flows
    high[route] = flows
    return _solve_node(nlp, parent.point, low, high, levels_short)


def _fractionality(problem: DailyProblem, node: _NlpNode) -> NDArray:
    """Return the distance of each binary at a node from the nearer of 0 and 1."""
    return 0.5 - np.abs(node.point.x[problem.binaries] - 0.5)


def _find_roots(nlp: DailyNlp, max_roots: int, deadline: Deadline) -> list[_NlpNode]:
    """Solve the relaxation from an interior point and from random starts, and return the best distinct optima."""
    problem = nlp.problem
    random = np.random.default_rng(0)
    optima = []
    for draw in range(1 + _DRAWS_PER_START * (max_roots - 1)):
        start = problem.interior_point()
        if draw:
            start.x[problem.binaries] = random.random(len(problem.surrogates))
            start = start._replace(inputs=[random.random(len(inputs)) for inputs in start.inputs])
        if deadline.seconds_left or not draw:
            low, high = problem.variable_ranges()[:, problem.binaries]
            if root := _solve_node(nlp, start, low, high):
                optima.append(root)
    roots = []
    signatures: list[NDArray] = []
    for root in sorted(optima, key=lambda root: -root.objective):
        binaries = root.point.x[problem.binaries]
        signature = np.concatenate([binaries, *map(np.multiply, binaries, root.point.inputs)])
        if all((np.abs(signature - other) > _DISTINCT_DISTANCE).mean() > _DISTINCT_SHARE for other in signatures):
            roots.append(root)
            signatures.append(signature)
    return roots[:max_roots]


def _dive(search: RoutingSearch, node: _NlpNode, deadline: Deadline) -> None:
    """Fix the most valuable fractional binary and solve again, until none is left, and then try that routing.

    This is Shamlou and Ursin-Holm's second diving heuristic. A binary is fixed to 1 if that is feasible, or else to 0.
    """
    problem = search.problem
    while deadline.seconds_left:
        is_fractional = _fractionality(problem, node) > _INTEGER_TOLERANCE
        if not is_fractional.any():
            break
        values = np.bincount(problem.owners, (problem.objective * node.point.x)[: problem.junction_offset])
        route = int(np.argmax(np.where(is_fractional, values + node.point.x[problem.binaries], -np.inf)))
        child = _solve_child(search.nlp, node, route, flows=True) or _solve_child(search.nlp, node, route, flows=False)
        if child is None:
            return
        node = child
    search.try_rounding(node.point)


def _visit_node(search: RoutingSearch, node: _NlpNode, options: SearchOptions, node_count: int) -> list[_NlpNode]:
    """Round a node if that is due, and return its children on the most fractional binary, or none if it is pruned."""
    pool = search.pool
    fractionality = _fractionality(search.problem, node)
    is_integer = fractionality.max() < _INTEGER_TOLERANCE
    falls_short = node.objective < pool.objective + options.compute_allowed_gap(pool.objective) / _GAP_DIVISOR
    if is_integer or node_count % _ROUNDING_INTERVAL == 0:
        search.try_rounding(node.point, max_attempts=2)
    is_far_behind = node.objective < pool.objective - _NEGATIVE_GAP * abs(pool.objective)
    if is_integer or (falls_short and (node.levels_short >= _MAX_LEVELS_SHORT or is_far_behind)):
        return []
    route = int(fractionality.argmax())
    levels_short = node.levels_short + 1 if falls_short else 0
    children = (
        _solve_child(search.nlp, node, route, flows=flows, levels_short=levels_short) for flows in (True, False)
    )
    return [child for child in children if child is not None]


def solve_nlp_branch_and_bound(
    problem: DailyProblem, options: SearchOptions, starts: Sequence[DailyPoint] = ()
) -> DailySolverResult:
    """Search best first on local optima of the NLP relaxation, with one tree for each distinct root.

    A feasibility pump, rounding and diving give the first incumbent, and local search improves each new one. The result
    has no bound.
    """
    deadline = options.deadline
    nlp = DailyNlp(problem, has_relaxed_binaries=True)
    search = RoutingSearch(nlp, problem, deadline, starts)
    pool = search.pool
    roots = _find_roots(nlp, options.starts, deadline.limit_to(_ROOT_TIME_SHARE * deadline.seconds_left))
    tie_breaker = count()
    heap = [(-root.objective, next(tie_breaker), root) for root in roots]
    if roots:
        run_feasibility_pump(search, roots[0].point, deadline)
    for root in roots:
        search.try_rounding(root.point)
        _dive(search, root, deadline)
    node_count = 0
    after_local_search = -np.inf
    while deadline.seconds_left:
        if pool.objective > after_local_search:
            search.search_locally()
            after_local_search = pool.objective
        if not heap:
            break
        *_, node = heapq.heappop(heap)
        node_count += 1
        for child in _visit_node(search, node, options, node_count):
            heapq.heappush(heap, (-child.objective, next(tie_breaker), child))
        for _move in range(_RANDOM_MOVES_PER_NODE):
            search.try_random_move()
        pool.show_progress(options, f"{node_count:,} nodes")
    return DailySolverResult(pool.points, bound=None, is_finished=bool(deadline.seconds_left), iterations=node_count)


def solve_bonmin(problem: DailyProblem, options: SearchOptions, starts: Sequence[DailyPoint] = ()) -> DailySolverResult:
    """Solve with Bonmin's branch-and-bound from an interior point, and check its routing with Ipopt.

    `starts` is ignored, and the result has no bound.
    """
    search = RoutingSearch(DailyNlp(problem), problem, options.deadline)
    for _ in range(_BONMIN_RUNS):
        point, is_finished = search.nlp.solve_with_bonmin(
            problem.interior_point(), max(options.deadline.seconds_left, 1)
        )
        if point is not None or is_finished or not options.deadline.seconds_left:
            break
    if point is not None:
        search.try_routing(point, find_best_routing(problem, point.x[problem.binaries] - 0.5))
    return DailySolverResult(search.pool.points, bound=None, is_finished=is_finished, iterations=0)
