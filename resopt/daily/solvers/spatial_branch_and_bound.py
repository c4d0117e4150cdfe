"""Spatial branch-and-bound on the splines' control points, a global method (Grimstad et al., section 6).

Upper bounds come from the linear relaxation in `relaxation`, and feasible points from `routing_heuristics`. Regions are
shrunk by `bound_tightening`, and split by reliability branching on the candidates of `branching`.
"""

import heapq
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from resopt.daily.problem import DailyPoint, DailyProblem, DailySolverResult
from resopt.daily.solvers.bound_tightening import (
    tighten_by_feasibility,
    tighten_by_optimisation,
    tighten_by_reduced_costs,
)
from resopt.daily.solvers.branching import PseudoCosts, propose_splits, split_region
from resopt.daily.solvers.convex_hull import unit_box
from resopt.daily.solvers.nlp import DailyNlp
from resopt.daily.solvers.relaxation import LinearRelaxation, RelaxedSolution, SearchRegion
from resopt.daily.solvers.routing_heuristics import RoutingSearch
from resopt.milp import SearchOptions

_CUTOFF_GAP_SHARE = 0.999
"""Regions are pruned at just under the allowed gap, so that round-off cannot leave the final gap open."""
_RELATIVE_LP_TOLERANCE = 0.03
"""A node's relaxation is solved to this share of its parent's distance from the cutoff. More would rarely prune it."""
_ABSOLUTE_LP_TOLERANCE = 1e-3
"""The tolerance in the scaled objective for the root's relaxation, and for all others while there is no cutoff."""
_WORTHWHILE_SHRINKAGE = 0.7
"""Bound tightening is repeated while it shrinks some junction variable's range to less than this share."""
_MIN_SCORE = 1e-10
"""A candidate with no more than this score has no error of the relaxation to remove."""
_MAX_STRONG_BRANCHINGS = 5
"""The most candidates that are tried at a node. Each costs two relaxations."""
_SMALLER_DROP_WEIGHT = 0.7
_LARGER_DROP_WEIGHT = 0.3
"""A split's gain weighs the falls of the bound in its two halves. The smaller fall decides the tree's bound."""
_MAX_DROP_SHARE = 0.1
"""A fall of the bound counts up to 1 plus this share of the bound, so that a pruned half has a finite gain."""
_MAX_SCORE_RATIO = 3
"""A score is recorded up to this multiple of the greatest possible fall, so that one outlier spoils no pseudo-cost."""
_PLUNGE_INTERVAL = 25
"""One node in so many starts a plunge, a depth-first descent that looks for a better incumbent."""
_MAX_PLUNGE_DEPTH = 40
"""A plunge ends at this depth, since spatial branching alone may never reach a leaf."""
_PLUNGE_ROUNDING_INTERVAL = 3
_ROUNDING_INTERVAL = 8
"""The binaries are rounded at one node in so many, and more often in a plunge. Each rounding costs an NLP."""
_NODES_BEFORE_LOCAL_SEARCH = 30
"""Local search starts after so many nodes, so that an easy problem does not pay for it."""
_MAX_RANDOM_MOVES = 8
"""A search that lasts is unlikely to close its gap, so it tries ever more random moves at each node, up to so many."""


class _SpatialNode(NamedTuple):
    """A node of the tree: a region, and the solution of its relaxation."""

    region: SearchRegion
    relaxed: RelaxedSolution
    depth: int


class _OpenNode(NamedTuple):
    """An entry of the heap of open nodes, which sorts by the greatest bound and then by age."""

    negated_bound: float
    age: int
    node: _SpatialNode


class _SpatialSearch:
    """One run of the spatial branch-and-bound: the open nodes, the incumbent and the pseudo-costs."""

    def __init__(self, problem: DailyProblem, options: SearchOptions, heuristics: RoutingSearch) -> None:
        self._problem = problem
        self._options = options
        self._heuristics = heuristics
        self._pool = heuristics.pool
        self._pseudo_costs = PseudoCosts(problem)
        self._heap: list[_OpenNode] = []
        self._ages = count()
        self._node_count = 0
        self._pruned_bound = -np.inf
        """No point that has been pruned has a greater objective."""
        self._after_local_search = -np.inf
        """The incumbent's objective when the last local search ended."""

    def _update_cutoff(self) -> float:
        """Return the value that a region's bound must exceed to be kept: the incumbent plus the allowed gap."""
        incumbent = self._pool.objective
        if np.isfinite(incumbent):
            self._pruned_bound = max(
                self._pruned_bound, incumbent + _CUTOFF_GAP_SHARE * self._options.compute_allowed_gap(incumbent)
            )
        return self._pruned_bound

    def _solve_node(self, region: SearchRegion | None, parent: _SpatialNode | None, depth: int) -> _SpatialNode | None:
        """Tighten a region and solve its relaxation. Return None if it is empty or cannot beat the cutoff."""
        if region is not None:
            region = tighten_by_feasibility(self._problem, region)
        if region is None:
            return None
        warm_start = None
        cutoff = -np.inf
        tolerance = _ABSOLUTE_LP_TOLERANCE
        if parent is not None:
            warm_start = parent.relaxed
            cutoff = self._update_cutoff()
            if np.isfinite(cutoff):
                tolerance = _RELATIVE_LP_TOLERANCE * (parent.relaxed.bound - cutoff)
        relaxed = LinearRelaxation(self._problem, region).solve(self._problem.objective, warm_start, cutoff, tolerance)
        return _SpatialNode(region, relaxed, depth) if relaxed.bound > cutoff else None

    def _tighten_node(self, node: _SpatialNode) -> _SpatialNode | None:
        """Repeat reduced-cost and optimisation-based bound tightening while that pays. None means the node is pruned.

        Each pass costs two linear programs for each junction variable.
        """
        problem = self._problem
        deadline = self._options.deadline
        while deadline.seconds_left:
            cutoff = self._update_cutoff()
            region = tighten_by_reduced_costs(problem, node.region, node.relaxed, cutoff)
            if region is not None:
                region = tighten_by_optimisation(problem, region, node.relaxed, cutoff, deadline)
            tighter = self._solve_node(region, node, node.depth)
            if tighter is None:
                return None
            old_widths = np.ptp(node.region.ranges[:, problem.junction_offset :], axis=0)
            new_widths = np.ptp(tighter.region.ranges[:, problem.junction_offset :], axis=0)
            node = tighter
            if not (new_widths < _WORTHWHILE_SHRINKAGE * old_widths).any():
                break
        return node

    def _branch(self, node: _SpatialNode) -> list[_SpatialNode]:
        """Split a node by reliability branching, and return the children that are not pruned.

        The candidate with the best estimate is tried, and so are the next few unless their pseudo-costs are reliable.
        The split that lowers the bound most is kept.
        """
        problem = self._problem
        bound = node.relaxed.bound
        candidates = [each for each in propose_splits(problem, node.region, node.relaxed) if each.score > _MIN_SCORE]
        candidates.sort(key=self._pseudo_costs.estimate_gain, reverse=True)
        region = tighten_by_reduced_costs(problem, node.region, node.relaxed, self._update_cutoff())
        if region is None:
            return []
        if not candidates:
            # The node is dropped unsolved, so its bound has to stay in the final one.
            self._pruned_bound = max(self._pruned_bound, bound)
        best_gain = -1.0
        children: list[_SpatialNode] = []
        for rank, candidate in enumerate(candidates[:_MAX_STRONG_BRANCHINGS]):
            if rank and self._pseudo_costs.is_reliable(candidate):
                continue
            halves = [self._solve_node(half, node, node.depth + 1) for half in split_region(problem, region, candidate)]
            max_drop = min(bound - self._update_cutoff(), 1 + _MAX_DROP_SHARE * abs(bound))
            drops = np.clip([max_drop if half is None else bound - half.relaxed.bound for half in halves], 0, max_drop)
            gain = float(_SMALLER_DROP_WEIGHT * drops.min() + _LARGER_DROP_WEIGHT * drops.max())
            self._pseudo_costs.record(candidate, gain, min(candidate.score, _MAX_SCORE_RATIO * max_drop))
            if gain > best_gain:
                best_gain = gain
                children = [half for half in halves if half is not None]
            if len(children) < 2:
                break
        return children

    def _expand(self, entry: _OpenNode) -> list[_OpenNode]:
        """Replace an open node in the heap by its children, and return their entries."""
        self._heap.remove(entry)
        heapq.heapify(self._heap)
        node: _SpatialNode | None = entry.node
        # Tightening costs more with more junction variables, so it is then done at fewer levels of the tree.
        if entry.node.depth % (2 + self._problem.junction_variable_count) == 0:
            node = self._tighten_node(entry.node)
        if node is None:
            return []
        entries = []
        for child in self._branch(node):
            entries.append(_OpenNode(max(-child.relaxed.bound, entry.negated_bound), next(self._ages), child))
            heapq.heappush(self._heap, entries[-1])
        return entries

    def _visit(self, entry: _OpenNode, *, is_plunging: bool) -> _OpenNode | None:
        """Expand a node and run the heuristics that are due. Return the child with which a plunge goes on, if any."""
        node = entry.node
        children = self._expand(entry)
        is_rounding_depth = (node.depth + 1) % _PLUNGE_ROUNDING_INTERVAL == 0
        if (is_plunging and (not children or is_rounding_depth)) or self._node_count % _ROUNDING_INTERVAL == 0:
            # A routing gets one more start each time that the tree grows eightfold.
            self._heuristics.try_rounding(node.relaxed.point, max_attempts=1 + self._node_count.bit_length() // 3)
        plunge = min(children) if children and is_plunging and node.depth < _MAX_PLUNGE_DEPTH else None
        incumbent = self._pool.objective
        has_improved = incumbent > self._after_local_search + self._options.compute_allowed_gap(incumbent) / 2
        if plunge is None and self._node_count > _NODES_BEFORE_LOCAL_SEARCH and has_improved:
            self._heuristics.search_locally()
            self._after_local_search = self._pool.objective
        for _ in range(min(self._node_count // _NODES_BEFORE_LOCAL_SEARCH, _MAX_RANDOM_MOVES)):
            self._heuristics.try_random_move()
        if plunge is not None and -plunge.negated_bound > self._update_cutoff():
            return plunge
        return None

    @property
    def _open_bound(self) -> float:
        """The greatest bound of any open node, or minus infinity if none is open."""
        return -self._heap[0].negated_bound if self._heap else -np.inf

    def run(self, max_nodes: float) -> DailySolverResult:
        """Search until the gap is closed, the time is up, or `max_nodes` nodes have been visited."""
        problem = self._problem
        options = self._options
        domain = SearchRegion(problem.variable_ranges(), tuple(map(unit_box, problem.surrogates)))
        root = self._solve_node(domain, parent=None, depth=0)
        if root is not None:
            self._heap.append(_OpenNode(-root.relaxed.bound, next(self._ages), root))
            self._heuristics.try_rounding(root.relaxed.point, max_attempts=2)
        plunge = None
        while (
            self._open_bound > self._update_cutoff() and options.deadline.seconds_left and self._node_count < max_nodes
        ):
            self._pool.show_progress(options, f"{self._node_count:,} nodes", self._open_bound)
            is_plunging = plunge is not None or self._node_count % _PLUNGE_INTERVAL == 0
            self._node_count += 1
            plunge = self._visit(plunge or self._heap[0], is_plunging=is_plunging)
        bound = max(self._update_cutoff(), self._open_bound)
        if root is not None:
            bound = min(bound, max(root.relaxed.bound, self._pool.objective))
        is_closed = options.is_gap_closed(bound, self._pool.objective)
        return DailySolverResult(self._pool.points, bound, is_closed, self._node_count)


def solve_spatial(
    problem: DailyProblem,
    options: SearchOptions,
    starts: Sequence[DailyPoint] = (),
    nlp: DailyNlp | None = None,
    *,
    max_nodes: float = np.inf,
) -> DailySolverResult:
    """Solve the problem to a proven gap by spatial branch-and-bound: best bound first, with occasional plunges.

    Args:
        problem: The daily problem, on its splines.
        options: The gap, the deadline and the progress display.
        starts: Points whose routings are tried first.
        nlp: The NLP of this problem, or of one that differs only in its objective, if it has been built already.
        max_nodes: The most nodes to visit. With 0, only the root's relaxation is solved and rounded.
    """
    heuristics = RoutingSearch(nlp or DailyNlp(problem), problem, options.deadline, starts)
    return _SpatialSearch(problem, options, heuristics).run(max_nodes)
