"""The subproblems of a decomposition: each cluster is solved alone, with multipliers on the limits that clusters share.

With multipliers m on the shared constraints A x <= b, cluster k maximises (c_k - m A_k) x_k within its own constraints.
The clusters may be solved in worker processes.
"""

import signal
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import loky
import numpy as np
from numpy.typing import NDArray

from resopt.daily.problem import SHARED_BY_CLUSTERS, DailyPoint, DailyProblem, DailySolverResult
from resopt.daily.solvers.milp import solve_milp
from resopt.daily.solvers.nlp import DailyNlp
from resopt.daily.solvers.spatial_branch_and_bound import solve_spatial
from resopt.milp import SearchOptions

_PROPOSALS_PER_SOLVE = 3
"""So many of a cluster's best routings are kept from each solve, which gives the master problem some choice."""
_FIRST_NODE_LIMIT = 8
_NODE_LIMIT_GROWTH = 4
_MAX_NODE_LIMIT = 5000
"""A cluster is first solved at its root alone. If it needs more, its node limit starts at `_FIRST_NODE_LIMIT`, and
grows by `_NODE_LIMIT_GROWTH` until it has passed this value. So no hard cluster takes the time of the others."""
_NLP_CACHE: dict[tuple[str, int], DailyNlp] = {}
"""The NLPs that this process has built for the present decomposition, by the decomposition's id and the cluster."""


class _ClusterTask(NamedTuple):
    """A request to solve one cluster at some multipliers, which can be sent to a worker process."""

    decomposition_id: str
    cluster: int
    problem: DailyProblem
    """The cluster's problem, with the multipliers in its objective."""
    options: SearchOptions
    starts: list[DailyPoint]
    max_nodes: int


def _solve_cluster(task: _ClusterTask) -> DailySolverResult:
    """Solve one cluster: as a MILP if its surrogates are piecewise linear, or else by spatial branch-and-bound."""
    if task.options.formulation is not None:
        return solve_milp(task.problem, task.options)
    key = (task.decomposition_id, task.cluster)
    if key not in _NLP_CACHE:
        for decomposition_id, cluster in list(_NLP_CACHE):
            if decomposition_id != task.decomposition_id:
                del _NLP_CACHE[decomposition_id, cluster]
        _NLP_CACHE[key] = DailyNlp(task.problem)
    nlp = _NLP_CACHE[key]
    # Hulls are cached by the identity of a surrogate, so the surrogates that this process received first are reused.
    problem = replace(nlp.problem, objective=task.problem.objective)
    return solve_spatial(problem, task.options, task.starts, nlp, max_nodes=task.max_nodes)


def _ignore_interrupts() -> None:
    """Make a worker process ignore Ctrl-C, which reaches every process of the terminal."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def start_cluster_workers(workers: int) -> Iterator[Executor | None]:
    """Yield an executor with so many processes, or None for fewer than two. On exit, end them and drop cached NLPs."""
    try:
        if workers < 2:
            yield None
        else:
            single_threaded = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
            executor = loky.ProcessPoolExecutor(workers, initializer=_ignore_interrupts, env=single_threaded)
            try:
                yield executor
            finally:
                executor.shutdown(kill_workers=True)
    finally:
        _NLP_CACHE.clear()


class ClusterSubproblems:
    """The subproblems of all clusters, with the solutions that each has proposed so far.

    Attributes:
        problem: The whole problem.
        shared: The constraints that couple the clusters, in the variables of the whole problem.
        subproblems: Each cluster's problem, without the shared constraints.
        proposals: Each cluster's feasible points, which are the columns of the master problem.
    """

    def __init__(self, problem: DailyProblem, options: SearchOptions, executor: Executor | None) -> None:
        self.problem = problem
        self._options = options._replace(show=None)
        self._executor = executor
        self._id = uuid.uuid4().hex
        clustering = problem.clustering
        self.shared = problem.constraints.select(np.flatnonzero(clustering.by_constraint == SHARED_BY_CLUSTERS))
        self.subproblems: list[DailyProblem] = []
        self._routes: list[NDArray] = []
        self._variables: list[NDArray] = []
        for cluster in range(clustering.by_route.max() + 1):
            routes = np.flatnonzero(clustering.by_route == cluster)
            subproblem, variables = problem.subproblem(routes, np.flatnonzero(clustering.by_constraint == cluster))
            self.subproblems.append(subproblem)
            self._routes.append(routes)
            self._variables.append(variables)
        self._shared_matrices = [self.shared.matrix[:, variables].toarray() for variables in self._variables]
        self.proposals: list[list[DailyPoint]] = [[] for _ in self.subproblems]

    def add_proposals(self, point: DailyPoint) -> None:
        """Split a point of the whole problem, and add each cluster's part to that cluster's proposals."""
        for proposals, variables, routes in zip(self.proposals, self._variables, self._routes, strict=True):
            proposals.append(DailyPoint(point.x[variables], [point.inputs[route] for route in routes]))

    def join_points(self, points: Sequence[DailyPoint]) -> DailyPoint:
        """Return the point of the whole problem that is made of one point of each cluster."""
        x = np.zeros(len(self.problem.objective))
        inputs: dict[int, NDArray] = {}
        for point, variables, routes in zip(points, self._variables, self._routes, strict=True):
            x[variables] = point.x
            inputs |= dict(zip(routes.tolist(), point.inputs, strict=True))
        return DailyPoint(x, [inputs[route] for route in range(len(inputs))])

    def master_columns(self, cluster: int) -> tuple[NDArray, NDArray]:
        """Return the objective of each proposal of a cluster, and a matrix of what each uses of each shared limit."""
        x = np.reshape([point.x for point in self.proposals[cluster]], (-1, len(self._variables[cluster]))).T
        return self.subproblems[cluster].objective @ x, self._shared_matrices[cluster] @ x

    def join_best_proposals(self, multipliers: NDArray) -> DailyPoint:
        """Return the point made of each cluster's best proposal at some multipliers. It may break the shared limits."""
        best = []
        for cluster, proposals in enumerate(self.proposals):
            values, usage = self.master_columns(cluster)
            best.append(proposals[np.argmax(values - multipliers @ usage)])
        return self.join_points(best)

    def _make_task(self, cluster: int, multipliers: NDArray, options: SearchOptions, max_nodes: int) -> _ClusterTask:
        """Return the task of solving a cluster at some multipliers, starting from its best proposal at them."""
        subproblem = self.subproblems[cluster]
        priced = replace(subproblem, objective=subproblem.objective - multipliers @ self._shared_matrices[cluster])
        ranked = sorted(self.proposals[cluster], key=lambda point: -priced.objective @ point.x)
        return _ClusterTask(self._id, cluster, priced, options, starts=ranked[:1], max_nodes=max_nodes)

    def solve(self, multipliers: NDArray, allowed_gap: float, *, close_gaps: bool) -> float:
        """Solve every cluster at some multipliers, add its best points to its proposals, and return the sum of bounds.

        A cluster without any feasible point is solved again with ever more nodes. With `close_gaps`, so are those with
        the widest gaps, until the absolute gaps add up to at most `allowed_gap`. The sum is minus infinity if a cluster
        is infeasible.
        """
        count = len(self.subproblems)
        is_milp = self._options.formulation is not None
        gap_each = allowed_gap / count
        options = self._options._replace(gap=0.0, absolute_gap=gap_each if is_milp else gap_each / 2)
        bounds = np.full(count, np.inf)
        gaps = np.full(count, np.inf)
        pending = np.arange(count)
        max_nodes = 0
        while len(pending):
            tasks = [self._make_task(cluster, multipliers, options, max_nodes) for cluster in pending.tolist()]
            results = self._executor.map(_solve_cluster, tasks) if self._executor else map(_solve_cluster, tasks)
            for task, result in zip(tasks, results, strict=True):
                cluster = task.cluster
                self.proposals[cluster] += result.points[:_PROPOSALS_PER_SOLVE]
                if result.bound is not None:
                    bounds[cluster] = min(bounds[cluster], result.bound)
                if bounds[cluster] == -np.inf:
                    return -np.inf
                values = [task.problem.objective @ point.x for point in self.proposals[cluster]]
                gaps[cluster] = bounds[cluster] - max(values, default=-np.inf)
            if not options.deadline.seconds_left or is_milp or gaps.sum() <= allowed_gap or max_nodes > _MAX_NODE_LIMIT:
                break
            pending = np.flatnonzero(gaps > gap_each if close_gaps else np.isinf(gaps))
            max_nodes = max(_NODE_LIMIT_GROWTH * max_nodes, _FIRST_NODE_LIMIT)
        return float(bounds.sum())
