"""Lagrangian and Dantzig-Wolfe decomposition over the clusters of wells (Gunnerud and Foss, section 4).

The limits that clusters share, A x <= b, are relaxed with multipliers m >= 0 (a lower limit has m <= 0). The Lagrangian

    L(m) = m b + sum over clusters k of max (c_k - m A_k) x_k

is an upper bound for any such m. The two methods differ in how they minimise it: by subgradient steps, or with the
duals of a master linear program. The multipliers are first found with quick, local solutions of the clusters. Only then
is each cluster solved to a proven gap, which a tight bound needs.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog

from resopt.daily.problem import (
    SHARED_BY_CLUSTERS,
    DailyPoint,
    DailyProblem,
    DailySolverResult,
    LinearConstraints,
    SolutionPool,
)
from resopt.daily.solvers.milp import solve_milp
from resopt.daily.solvers.nlp import DailyNlp
from resopt.daily.solvers.relaxation import maximise_over_box
from resopt.daily.solvers.subproblems import ClusterSubproblems, start_cluster_workers
from resopt.milp import MilpModel, SearchOptions

_VIOLATION_PENALTY = 100.0
"""A master problem may break a shared limit at this cost, which keeps it feasible and caps the multipliers."""
_MAX_QUICK_ROUNDS = 40
"""The most updates of the multipliers before the clusters are solved to a proven gap."""
_MAX_PROVING_ROUNDS = 8
"""The most times that the multipliers are found afresh and the clusters solved to a proven gap."""
_MAX_STALLED_SUBGRADIENT_ROUNDS = 3
_MAX_STALLED_MASTER_ROUNDS = 8
"""The updates end after more than so many in a row without progress. A master problem gains columns even then."""
_CONVERGENCE_DIVISOR = 10
"""A change in the Lagrangian counts as progress if it exceeds the allowed gap divided by this."""
_INTEGER_MASTER_TIME_SHARE = 0.2
"""The MILP that picks a proposal for each cluster leaves most of the remaining time for improving the proposals."""
_INTEGER_MASTER_GAP_DIVISOR = 20
_FIXED_ROUTING_GAP_DIVISOR = 5
"""The MILPs that recover plans are solved to the allowed gap divided by these, so that they use up little of it."""
_RECOVERY_FACTORS = (1, 0.9, 1.1)
"""Plans are tried at these multiples of the multipliers, since clusters switch routings near the optimal ones."""
_GUESSED_GAP = 0.1
"""Without an incumbent, a subgradient step aims to lower the Lagrangian by this share of it, plus 1."""
_MIN_CLUSTER_GAP_DIVISOR = 3
"""The clusters may together leave at least the allowed gap divided by this, since tighter solves cost too much."""
_CLUSTER_GAP_SAFETY = 0.95
"""The clusters are given a little less than the gap that is left for them, so that the total is surely closed."""


def _project_multipliers(multipliers: NDArray, shared: LinearConstraints) -> NDArray:
    """Return the nearest multipliers with valid signs: not negative on an upper limit, not positive on a lower one."""
    return np.where(np.isfinite(shared.high), np.maximum(multipliers, 0), np.minimum(multipliers, 0))


def _solve_master(clusters: ClusterSubproblems) -> tuple[float, NDArray]:
    """Solve the Dantzig-Wolfe master LP, and return its value and its multipliers on the shared limits.

    The master chooses the best convex combination of each cluster's proposals.
    """
    values, usages = zip(*map(clusters.master_columns, range(len(clusters.subproblems))), strict=True)
    shared = clusters.shared
    limit_count = len(shared.low)
    signs = np.where(np.isfinite(shared.high), 1.0, -1.0)
    convexity = sparse.block_diag([np.ones((1, len(each))) for each in values])
    result = linprog(
        c=np.r_[-np.concatenate(values), np.full(limit_count, _VIOLATION_PENALTY)],
        A_ub=np.hstack([signs[:, None] * np.hstack(usages), -np.eye(limit_count)]),
        b_ub=np.where(signs > 0, shared.high, -shared.low),
        A_eq=sparse.hstack([convexity, sparse.coo_array((len(values), limit_count))]),
        b_eq=np.ones(len(values)),
    )
    return -result.fun, -signs * result.ineqlin.marginals


def _solve_integer_master(clusters: ClusterSubproblems, options: SearchOptions) -> DailyPoint | None:
    """Solve the master problem as a MILP in which each cluster may combine only proposals of one routing.

    Returns:
        The point made of each cluster's proposal with the greatest weight, or None if no solution was found in time.
    """
    milp = MilpModel()
    shared = clusters.shared
    weights = []
    objective = []
    usage_terms = []
    for cluster, (subproblem, proposals) in enumerate(zip(clusters.subproblems, clusters.proposals, strict=True)):
        _, routing_numbers = np.unique([subproblem.routing(point) for point in proposals], axis=0, return_inverse=True)
        routing_numbers = routing_numbers.ravel()
        cluster_weights = milp.add_variables(len(proposals))
        is_chosen = milp.add_binaries(routing_numbers.max() + 1)
        identity = np.eye(len(is_chosen))
        milp.add_equations((identity[:, routing_numbers], cluster_weights), (-identity, is_chosen))
        milp.add_equations((np.ones(len(is_chosen)), is_chosen), to=1)
        values, usage = clusters.master_columns(cluster)
        weights.append(cluster_weights)
        objective.append(values)
        usage_terms.append((usage, cluster_weights))
    violations = milp.add_variables(len(shared.low))
    signs = np.where(np.isfinite(shared.high), -1.0, 1.0)
    milp.add_constraints(*usage_terms, (np.diag(signs), violations), low=shared.low, high=shared.high)
    coefficients = np.concatenate([*objective, np.full(len(violations), -_VIOLATION_PENALTY)])
    variables = np.concatenate([*weights, violations])
    deadline = options.deadline.limit_to(_INTEGER_MASTER_TIME_SHARE * options.deadline.seconds_left)
    solutions = milp.maximise((coefficients, variables), deadline, options.gap / _INTEGER_MASTER_GAP_DIVISOR).points
    if not solutions:
        return None
    pairs = zip(clusters.proposals, weights, strict=True)
    return clusters.join_points([proposals[solutions[0][columns].argmax()] for proposals, columns in pairs])


class _SubgradientMethod:
    """The projected subgradient method with Polyak's step, m + t (L(m) - incumbent) g / |g|^2, where g = A x - b.

    The factor t starts at 1, and is halved whenever the Lagrangian fails to fall.
    """

    def __init__(self, clusters: ClusterSubproblems) -> None:
        self._clusters = clusters
        self._step_factor = 1.0
        self._min_lagrangian = np.inf

    def step(self, multipliers: NDArray, lagrangian: float, incumbent: float) -> NDArray:
        """Return the next multipliers, given the Lagrangian at the present ones and the best feasible objective."""
        shared = self._clusters.shared
        is_upper = np.isfinite(shared.high)
        usage = shared.matrix @ self._clusters.join_best_proposals(multipliers).x
        direction = usage - np.where(is_upper, shared.high, shared.low)
        # A limit that is kept and has no multiplier cannot move, so it must not shorten the step of the others.
        direction *= (multipliers != 0) | (np.where(is_upper, direction, -direction) > 0)
        if lagrangian >= self._min_lagrangian:
            self._step_factor /= 2
        self._min_lagrangian = min(lagrangian, self._min_lagrangian)
        gap = lagrangian - incumbent if np.isfinite(incumbent) else _GUESSED_GAP * abs(lagrangian) + 1
        moved = multipliers + self._step_factor * gap * direction / max(direction @ direction, 1e-12)
        return _project_multipliers(moved, shared)


class _DecompositionSearch:
    """One run of a decomposition: the least bound so far, and the pool of plans for the whole field."""

    def __init__(self, clusters: ClusterSubproblems, options: SearchOptions, *, uses_master: bool) -> None:
        self._clusters = clusters
        self._options = options
        self._problem = clusters.problem
        self._is_piecewise_linear = options.formulation is not None
        self._subgradient = None if uses_master else _SubgradientMethod(clusters)
        self._pool = SolutionPool(self._problem)
        self._bound = np.inf
        self._round_count = 0
        self._tried_routings: set[bytes] = set()

    @property
    def _is_over(self) -> bool:
        """Whether the gap is closed, or the time is up."""
        return self._options.is_gap_closed(self._bound, self._pool.objective) or not self._options.deadline.seconds_left

    def _try_routing(self, point: DailyPoint) -> NDArray | None:
        """Optimise the whole field with a point's routing fixed, and keep the solution as a plan and as proposals.

        Returns:
            The multipliers on the shared limits at that solution, if an NLP has been solved, and otherwise None.
        """
        problem = self._problem
        routing = problem.routing(point)
        if routing.tobytes() in self._tried_routings or not routing.any():
            return None
        self._tried_routings.add(routing.tobytes())
        fixed = problem.fix_routing(point)
        points = []
        multipliers = None
        if self._is_piecewise_linear:
            ranges = fixed.problem.variable_ranges()
            ranges[0, fixed.problem.binaries] = 1
            options = self._options._replace(gap=self._options.gap / _FIXED_ROUTING_GAP_DIVISOR, show=None)
            points = solve_milp(fixed.problem, options, ranges=ranges).points
        else:
            all_on = np.ones(len(fixed.routes))
            if solution := DailyNlp(fixed.problem).solve(fixed.point, all_on, all_on):
                points = [solution.point]
                is_shared = problem.clustering.by_constraint == SHARED_BY_CLUSTERS
                multipliers = _project_multipliers(solution.constraint_multipliers[is_shared], self._clusters.shared)
        if points:
            expanded = problem.expand_point(fixed, points[0])
            self._pool.add(expanded)
            self._clusters.add_proposals(expanded)
        return multipliers

    def _estimate_lagrangian(self, multipliers: NDArray) -> float:
        """Return the Lagrangian over the clusters' proposals alone, which is at most its true value."""
        shared = self._clusters.shared
        x = self._clusters.join_best_proposals(multipliers).x
        priced_objective = float(self._problem.objective @ x - multipliers @ (shared.matrix @ x))
        return priced_objective + maximise_over_box(multipliers, shared.low, shared.high)

    def _gap_for_clusters(self, multipliers: NDArray) -> float:
        """Return the absolute gap that the clusters may together leave at some multipliers.

        It is the allowed gap less the duality gap. If the duality gap alone is too wide, the clusters may leave as much
        again, since solving them more tightly could not close the gap.
        """
        incumbent = self._pool.objective
        # Before anything is known, each cluster is taken to be worth about 1.
        sizes = (incumbent, self._bound, len(self._clusters.subproblems))
        allowed = self._options.compute_allowed_gap(next(size for size in sizes if np.isfinite(size)))
        duality_gap = 0.0
        if all(self._clusters.proposals) and np.isfinite(incumbent):
            duality_gap = max(self._estimate_lagrangian(multipliers) - incumbent, 0)
        if duality_gap < allowed:
            return _CLUSTER_GAP_SAFETY * max(allowed - duality_gap, allowed / _MIN_CLUSTER_GAP_DIVISOR)
        return _CLUSTER_GAP_SAFETY * duality_gap

    def _solve_clusters(self, multipliers: NDArray, *, close_gaps: bool) -> float:
        """Solve all clusters at some multipliers, and update the bound.

        Returns:
            The Lagrangian over the clusters' proposals, or infinity if a cluster has no proposal.
        """
        clusters = self._clusters
        self._round_count += 1
        from_limits = maximise_over_box(multipliers, clusters.shared.low, clusters.shared.high)
        from_clusters = clusters.solve(multipliers, self._gap_for_clusters(multipliers), close_gaps=close_gaps)
        self._bound = min(self._bound, from_limits + from_clusters)
        work_done = f"{self._round_count} rounds over {len(clusters.subproblems)} clusters"
        self._pool.show_progress(self._options, work_done, self._bound)
        return self._estimate_lagrangian(multipliers) if all(clusters.proposals) else np.inf

    def _recover_plans(self, multipliers: NDArray) -> None:
        """Build feasible plans from the proposals: by the integer master, and by the best at and near multipliers."""
        if not all(self._clusters.proposals):
            return
        if point := _solve_integer_master(self._clusters, self._options):
            self._try_routing(point)
        for factor in _RECOVERY_FACTORS:
            if not self._is_over:
                self._try_routing(self._clusters.join_best_proposals(factor * multipliers))

    def _find_multipliers(self, multipliers: NDArray) -> NDArray:
        """Update the multipliers on quick solutions of the clusters, and return those with the least Lagrangian."""
        best = multipliers
        min_lagrangian = np.inf
        stalled_rounds = 0
        max_stalled = _MAX_STALLED_MASTER_ROUNDS if self._subgradient is None else _MAX_STALLED_SUBGRADIENT_ROUNDS
        for _ in range(_MAX_QUICK_ROUNDS):
            lagrangian = self._solve_clusters(multipliers, close_gaps=False)
            if lagrangian == np.inf:
                break
            tolerance = self._options.compute_allowed_gap(lagrangian) / _CONVERGENCE_DIVISOR
            stalled_rounds = stalled_rounds + 1 if lagrangian > min_lagrangian - tolerance else 0
            if lagrangian < min_lagrangian:
                min_lagrangian = lagrangian
                best = multipliers
            if self._subgradient is None:
                primal_value, multipliers = _solve_master(self._clusters)
            else:
                self._try_routing(self._clusters.join_best_proposals(multipliers))
                primal_value = self._pool.objective
                multipliers = self._subgradient.step(multipliers, lagrangian, primal_value)
            if min_lagrangian - primal_value < tolerance or stalled_rounds > max_stalled or self._is_over:
                break
        return best

    def run(self, starts: Sequence[DailyPoint]) -> DailySolverResult:
        """Alternate between finding multipliers and proving a bound, while the gap is open and the bound falls.

        On splines, the first multipliers are those of the last of `starts` whose routing is feasible.
        """
        multipliers = np.zeros(len(self._clusters.shared.low))
        if not self._is_piecewise_linear:
            for start in starts:
                at_start = self._try_routing(start)
                if at_start is not None:
                    multipliers = at_start
        for _ in range(_MAX_PROVING_ROUNDS):
            previous_bound = self._bound
            multipliers = self._find_multipliers(multipliers)
            self._recover_plans(multipliers)
            if not self._is_over:
                self._solve_clusters(multipliers, close_gaps=True)
                self._recover_plans(multipliers)
            has_fallen = self._bound < previous_bound - self._options.compute_allowed_gap(self._bound) / 2
            if self._is_over or not has_fallen:
                break
        return DailySolverResult(
            points=self._pool.points,
            bound=None if self._bound == np.inf else max(self._bound, self._pool.objective),
            is_finished=self._options.is_gap_closed(self._bound, self._pool.objective),
            iterations=self._round_count,
        )


def _solve_decomposed(
    problem: DailyProblem, options: SearchOptions, starts: Sequence[DailyPoint], *, uses_master: bool
) -> DailySolverResult:
    """Start the workers and run a decomposition, with multipliers from a master LP or else from subgradient steps."""
    cluster_count = problem.clustering.by_route.max() + 1
    with start_cluster_workers(min(options.workers, cluster_count)) as executor:
        clusters = ClusterSubproblems(problem, options, executor)
        return _DecompositionSearch(clusters, options, uses_master=uses_master).run(starts)


def solve_lagrangian(
    problem: DailyProblem, options: SearchOptions, starts: Sequence[DailyPoint] = ()
) -> DailySolverResult:
    """Solve by Lagrangian decomposition over the clusters, with subgradient steps for the multipliers."""
    return _solve_decomposed(problem, options, starts, uses_master=False)


def solve_dantzig_wolfe(
    problem: DailyProblem, options: SearchOptions, starts: Sequence[DailyPoint] = ()
) -> DailySolverResult:
    """Solve by Dantzig-Wolfe decomposition over the clusters, with the multipliers of a master linear program."""
    return _solve_decomposed(problem, options, starts, uses_master=True)
