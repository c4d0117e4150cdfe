"""The linear relaxation of the daily problem on a region, solved by column generation.

Each route's variables are a combination of its hull's vertices v, with weights that add up to the route's binary.
Vertices enter the linear program (LP) when their reduced cost is positive. For multipliers m on the constraints
low <= A x <= high, and reduced costs d = c - m A, the bound is the Lagrangian

    max(m b for b in [low, high]) + max(d p over the junction variables' ranges) + sum over routes of max(d v),

where a route that may be off adds at least 0. It is taken over all vertices, so it is valid for any multipliers,
whatever the LP solver's tolerances.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from resopt.daily.problem import DailyPoint, DailyProblem
from resopt.daily.solvers.convex_hull import HullVertices, InputBox, compute_hull_vertices
from resopt.milp import create_highs

_FIRST_PENALTY = 1e3
"""The cost of a unit of an artificial variable, far above the scaled objective, which is of order one."""
_PENALTY_GROWTH = 100
_MAX_PENALTY = 1e6
"""While artificial variables stay in use, their cost grows by `_PENALTY_GROWTH` until it has passed this value."""
_MAX_ROUNDS = 60
"""The most rounds of column generation. Stopping early only leaves the bound looser."""
_COLUMNS_PER_ROUND = 3
"""The most vertices of one route that enter in a round, which trades the number of rounds against the LP's size."""
_ROUND_OFF = 1e-9
"""A weight, reduced cost or violation below this counts as zero."""
_PRIMAL_SIMPLEX = 4
"""HiGHS's number for the primal simplex method, whose basis stays feasible when columns are added."""


class SearchRegion(NamedTuple):
    """The part of the problem's domain that a node of the spatial branch-and-bound covers."""

    ranges: NDArray
    """The lower and upper bounds of the variables, as from `DailyProblem.variable_ranges`."""
    boxes: tuple[InputBox, ...]
    """The box of each route's inputs."""


class RelaxedSolution(NamedTuple):
    """The solution of the linear relaxation on a region."""

    bound: float
    """An upper bound on the objective in the region, or minus infinity if the region is proven infeasible."""
    point: DailyPoint
    reduced_costs: NDArray
    """The coefficient of each variable in the Lagrangian, c - m A."""
    link_multipliers: NDArray
    """The size of the multipliers on each junction link."""
    mixtures: dict[int, tuple[NDArray, NDArray]]
    """For each route in use: the inputs of the vertices that it combines, and their weights, which add up to 1."""
    route_values: dict[int, float]
    """For each route that may flow: the most that it adds to the Lagrangian while it flows, max(d v)."""


class _DualBound(NamedTuple):
    """A Lagrangian bound, with the multipliers and the reduced costs that give it."""

    value: float
    reduced_costs: NDArray
    multipliers: NDArray


def maximise_over_box(coefficients: NDArray, low: NDArray, high: NDArray) -> float:
    """Return the maximum of `coefficients @ x` for `low <= x <= high`. A zero coefficient ignores an infinite bound."""
    is_used = coefficients != 0
    return float(coefficients[is_used] @ np.where(coefficients > 0, high, low)[is_used])


def _find_best_vertices(values: NDArray) -> NDArray:
    """Return the indices of the `_COLUMNS_PER_ROUND` greatest values, in no particular order."""
    if len(values) <= _COLUMNS_PER_ROUND:
        return np.arange(len(values))
    return values.argpartition(-_COLUMNS_PER_ROUND)[-_COLUMNS_PER_ROUND:]


class LinearRelaxation:
    """The restricted master LP of a region, which keeps its columns and its basis from one objective to the next.

    The rows are the problem's big-M constraints, the objective cutoff, and a convexity constraint for each route. The
    columns are the junction variables, the artificial variables, and the vertices that have entered.
    """

    def __init__(self, problem: DailyProblem, region: SearchRegion, cutoff: float = -np.inf) -> None:
        """Set up the LP without any vertices. Points whose objective is below `cutoff` are excluded."""
        self._problem = problem
        self._junction_ranges = region.ranges[:, problem.junction_offset :]
        min_binaries, max_binaries = region.ranges[:, problem.binaries]
        self._must_flow = min_binaries > 0
        outputs, signs = problem.pressure_outputs.T
        pressure_side = np.where(signs < 0, 1, 0)
        minima = signs * problem.propagate_links(region.ranges)[pressure_side, problem.binaries + 1 + outputs]
        self._hulls: dict[int, HullVertices] = {}
        for route in np.flatnonzero(max_binaries).tolist():
            self._hulls[route] = compute_hull_vertices(
                problem.surrogates[route], region.boxes[route], outputs[route], signs[route], minima[route]
            )
        self._slices = {route: slice(problem.offsets[route], problem.offsets[route + 1]) for route in self._hulls}

        constraints = problem.big_m_constraints(region.ranges)
        identity = sparse.eye_array(len(problem.objective), format="csr")
        self._constraint_count = len(constraints.low)
        self._matrix = sparse.vstack(
            [constraints.matrix, sparse.csr_array(problem.objective[None]), identity[problem.binaries]], format="csc"
        )
        self._low = np.r_[constraints.low, cutoff, np.where(self._must_flow, 1, -np.inf)]
        self._high = np.r_[constraints.high, np.inf, np.ones(len(problem.surrogates))]
        self._highs = create_highs(presolve="off", simplex_strategy=_PRIMAL_SIMPLEX, simplex_scale_strategy=0)
        no_entries = np.zeros(0, np.int32)
        self._highs.addRows(len(self._low), self._low, self._high, 0, no_entries, no_entries, np.zeros(0))

        # Each block holds, for some of the LP's columns, the x that a unit of each column stands for.
        self._column_blocks = [identity[problem.junction_offset :].T.tocsc()]
        junction_columns = self._matrix[:, problem.junction_offset :]
        self._add_columns(junction_columns, low=self._junction_ranges[0], high=self._junction_ranges[1])
        self._artificials = self._add_artificials(junction_columns @ self._junction_ranges[0])
        self._entered: list[tuple[int, int]] = []
        """The route and the vertex of each column after the artificial variables."""

    def _add_columns(
        self,
        columns: sparse.csc_array,
        low: NDArray | None = None,
        high: NDArray | None = None,
        cost: NDArray | None = None,
    ) -> None:
        """Add columns to the LP. By default they cost nothing, and range from zero to infinity."""
        count = columns.shape[1]
        self._highs.addCols(
            count,
            np.zeros(count) if cost is None else cost,
            np.zeros(count) if low is None else low,
            np.full(count, np.inf) if high is None else high,
            columns.nnz,
            columns.indptr[:-1],
            columns.indices,
            columns.data,
        )

    def _add_artificials(self, idle_activity: NDArray) -> NDArray:
        """Add an artificial variable for each row that is broken with every route off, and return their columns.

        The LP is then feasible from the start. `idle_activity` is the value of each row with every route off.
        """
        is_below = self._low > idle_activity + _ROUND_OFF
        is_above = self._high < idle_activity - _ROUND_OFF
        signs = is_below.astype(float) - is_above
        broken = np.flatnonzero(signs)
        count = len(broken)
        self._add_columns(sparse.csc_array((signs[broken], broken, np.arange(count + 1)), (len(signs), count)))
        self._column_blocks.append(sparse.csc_array((len(self._problem.objective), count)))
        return self._problem.junction_variable_count + np.arange(count, dtype=np.int32)

    def _add_vertices(self, vertices: dict[int, NDArray], objective: NDArray) -> bool:
        """Add a column for each of these vertices, given by route, and return whether any of them was new."""
        entered = set(self._entered)
        new = [
            (route, vertex)
            for route, indices in vertices.items()
            for vertex in set(indices.tolist())
            if (route, vertex) not in entered
        ]
        if not new:
            return False
        self._entered += new
        routes = np.array(new)[:, 0]
        offsets = self._problem.offsets
        starts = np.cumsum(np.r_[0, np.diff(offsets)[routes]])
        rows = np.arange(starts[-1]) + np.repeat(offsets[routes] - starts[:-1], np.diff(starts))
        values = np.concatenate([self._hulls[route].points[vertex] for route, vertex in new])
        block = sparse.csc_array((values, rows, starts), (len(objective), len(new)))
        self._column_blocks.append(block)
        self._add_columns(self._matrix @ block, cost=objective @ block)
        return True

    def _price_vertices(self, reduced_costs: NDArray) -> dict[int, NDArray]:
        """Return, for each route that may flow, what each of its vertices adds to the Lagrangian."""
        return {route: hull.points @ reduced_costs[self._slices[route]] for route, hull in self._hulls.items()}

    def _evaluate_lagrangian(self, objective: NDArray, multipliers: NDArray) -> tuple[_DualBound, dict[int, NDArray]]:
        """Return the Lagrangian bound at some multipliers, and the value of every vertex at them."""
        reduced_costs = objective - multipliers @ self._matrix
        vertex_values = self._price_vertices(reduced_costs)
        from_routes = sum(
            values.max() if self._must_flow[route] else max(values.max(), 0) for route, values in vertex_values.items()
        )
        from_constraints = maximise_over_box(multipliers, self._low, self._high)
        from_junctions = maximise_over_box(reduced_costs[self._problem.junction_offset :], *self._junction_ranges)
        return _DualBound(from_constraints + from_junctions + from_routes, reduced_costs, multipliers), vertex_values

    def _choose_first_vertices(self, objective: NDArray, warm_start: RelaxedSolution | None) -> dict[int, NDArray]:
        """Return the vertices to start with: the most valuable ones, and the nearest to those of a warm start."""
        reduced_costs = objective if warm_start is None else warm_start.reduced_costs
        vertices = {route: _find_best_vertices(values) for route, values in self._price_vertices(reduced_costs).items()}
        if warm_start is not None:
            for route, (inputs, _) in warm_start.mixtures.items():
                if route in self._hulls:
                    nearest = np.abs(self._hulls[route].inputs - inputs[:, None]).sum(-1).argmin(1)
                    vertices[route] = np.r_[vertices[route], nearest]
        return vertices

    def solve(
        self, objective: NDArray, warm_start: RelaxedSolution | None, cutoff: float, tolerance: float
    ) -> RelaxedSolution:
        """Maximise an objective over the relaxation by column generation.

        Args:
            objective: The coefficient of each of the problem's variables.
            warm_start: The solution of a similar relaxation, such as the parent node's, which suggests first columns.
            cutoff: The generation stops as soon as the bound is no greater than this.
            tolerance: It also stops once the LP is feasible and the bound is within this distance of the LP's value.
        """
        highs = self._highs
        first_convexity_row = self._constraint_count + 1
        penalty = _FIRST_PENALTY
        costs = np.concatenate([objective @ block for block in self._column_blocks])
        costs[self._artificials] = -penalty
        highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        self._add_vertices(self._choose_first_vertices(objective, warm_start), objective)
        first_costs = objective if warm_start is None else warm_start.reduced_costs
        best = _DualBound(np.inf, first_costs, np.zeros(len(self._low)))
        for _ in range(_MAX_ROUNDS):
            highs.run()
            solution = highs.getSolution()
            weights = np.array(solution.col_value)
            multipliers = np.array(solution.row_dual)
            # Round-off may leave a multiplier on a side that has no bound, which would make the Lagrangian infinite.
            multipliers *= np.isfinite(np.where(multipliers > 0, self._high, self._low))
            convexity_multipliers = multipliers[first_convexity_row:].copy()
            multipliers[first_convexity_row:] = 0
            dual, vertex_values = self._evaluate_lagrangian(objective, multipliers)
            if dual.value < best.value:
                best = dual
            uses_artificials = weights[self._artificials].sum() > _ROUND_OFF
            if uses_artificials:
                # A negative bound on a zero objective is a Farkas certificate of infeasibility.
                certificate, _values = self._evaluate_lagrangian(0 * objective, multipliers)
                if certificate.value < -_ROUND_OFF * penalty:
                    best = dual._replace(value=-np.inf)
            has_converged = best.value - highs.getObjectiveValue() < tolerance and not uses_artificials
            if best.value <= cutoff or has_converged:
                break
            improving = {}
            for route, values in vertex_values.items():
                top = _find_best_vertices(values)
                improving[route] = top[values[top] > convexity_multipliers[route] + _ROUND_OFF]
            if not self._add_vertices(improving, objective):
                if not uses_artificials or penalty > _MAX_PENALTY:
                    break
                penalty *= _PENALTY_GROWTH
                count = len(self._artificials)
                highs.changeColsCost(count, self._artificials, np.full(count, -penalty))
        return self._build_solution(best, weights)

    def _sum_link_multipliers(self, multipliers: NDArray) -> NDArray:
        """Return the size of the multipliers on each junction link, adding both rows of an equality."""
        is_equality = self._problem.links.is_equality
        count = len(is_equality)
        sizes = np.abs(multipliers[self._constraint_count - count - is_equality.sum() : self._constraint_count])
        sizes[np.flatnonzero(is_equality)] += sizes[count:]
        return sizes[:count]

    def _build_solution(self, best: _DualBound, weights: NDArray) -> RelaxedSolution:
        """Return the relaxation's solution from its best bound and the last values of the LP's columns."""
        problem = self._problem
        vertex_weights = weights[problem.junction_variable_count + len(self._artificials) :]
        x = np.r_[np.zeros(problem.junction_offset), weights[: problem.junction_variable_count]]
        used: dict[int, list[tuple[int, float]]] = {}
        for column in np.flatnonzero(vertex_weights > _ROUND_OFF):
            route, vertex = self._entered[column]
            x[self._slices[route]] += vertex_weights[column] * self._hulls[route].points[vertex]
            used.setdefault(route, []).append((vertex, vertex_weights[column]))
        mixtures = {}
        inputs = problem.interior_point().inputs
        for route, pairs in used.items():
            vertices, shares = map(np.array, zip(*pairs, strict=True))
            vertex_inputs = self._hulls[route].inputs[vertices]
            shares = shares / shares.sum()
            mixtures[route] = (vertex_inputs, shares)
            inputs[route] = np.clip(shares @ vertex_inputs, 0, 1)
        vertex_values = self._price_vertices(best.reduced_costs)
        return RelaxedSolution(
            bound=best.value,
            point=DailyPoint(x, inputs),
            reduced_costs=best.reduced_costs,
            link_multipliers=self._sum_link_multipliers(best.multipliers),
            mixtures=mixtures,
            route_values={route: float(values.max()) for route, values in vertex_values.items()},
        )
