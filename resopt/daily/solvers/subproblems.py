"""The clusters of a model, each solved alone with prices on the limits that they share."""

import signal
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import loky
import numpy as np
from numpy.typing import NDArray

from resopt.daily.problem import Answer, Model, Point
from resopt.daily.solvers.milp import solve_milp
from resopt.daily.solvers.nlp import Nlp
from resopt.daily.solvers.spatial_branch_and_bound import solve_spatial
from resopt.milp import Options

_KEPT, _MOST_NODES = 3, 5000
_NLPS: dict[tuple[str, int], Nlp] = {}
"""Those that this process has built for the present search."""


class Task(NamedTuple):
    """One cluster at some prices."""

    name: tuple[str, int]
    model: Model
    options: Options
    known: list[Point]
    most_nodes: int


def _solve(task: Task) -> Answer:
    if task.options.formulation is not None:
        return solve_milp(task.model, task.options)
    if task.name not in _NLPS:
        for name in [name for name in _NLPS if name[0] != task.name[0]]:
            del _NLPS[name]
        _NLPS[task.name] = Nlp(task.model)
    model = replace(_NLPS[task.name].model, objective=task.model.objective)
    return solve_spatial(model, task.options, task.known, _NLPS[task.name], most_nodes=task.most_nodes)


def _deaf() -> None:
    """Ctrl-C reaches every process of the terminal."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def side_by_side(workers: int) -> Iterator[Any]:
    """Something with a `map`, or None for this process alone."""
    try:
        if workers < 2:
            yield None
        else:
            executor = loky.ProcessPoolExecutor(
                workers, initializer=_deaf, env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
            )
            try:
                yield executor
            finally:
                executor.shutdown(kill_workers=True)
    finally:
        _NLPS.clear()


class Clusters:
    """With the points that each has proposed."""

    def __init__(self, model: Model, options: Options, executor: Any) -> None:
        self.model = model
        self._options = options._replace(show=None)
        self._executor = executor
        self._name = uuid.uuid4().hex
        cluster, of_rows = model.clusters
        self.shared = model.rows.only(np.flatnonzero(of_rows < 0))
        self._pieces = [np.flatnonzero(cluster == number) for number in range(cluster.max() + 1)]
        self.parts, self._variables = zip(
            *(model.part(own, np.flatnonzero(of_rows == i)) for i, own in enumerate(self._pieces)), strict=True
        )
        self._uses = [self.shared.matrix[:, own].toarray() for own in self._variables]
        self.points: list[list[Point]] = [[] for _ in self.parts]

    def add(self, point: Point) -> None:
        """One of the whole model."""
        for points, variables, pieces in zip(self.points, self._variables, self._pieces, strict=True):
            points.append(Point(point.x[variables], [point.places[index] for index in pieces]))

    def joined(self, points: Sequence[Point]) -> Point:
        """From one of each cluster."""
        x, places = np.zeros(len(self.model.objective)), dict[int, NDArray]()
        for point, variables, pieces in zip(points, self._variables, self._pieces, strict=True):
            x[variables] = point.x
            places |= dict(zip(pieces.tolist(), point.places, strict=True))
        return Point(x, [places[index] for index in range(len(places))])

    def columns(self, cluster: int) -> tuple[NDArray, NDArray]:
        """By point: its objective, and what it takes of each shared limit."""
        x = np.reshape([point.x for point in self.points[cluster]], (-1, len(self._variables[cluster]))).T
        return self.parts[cluster].objective @ x, self._uses[cluster] @ x

    def best(self, prices: NDArray) -> list[Point]:
        """Each cluster's best point so far at these prices."""
        columns = map(self.columns, range(len(self.parts)))
        return [
            points[np.argmax(value - prices @ use)] for points, (value, use) in zip(self.points, columns, strict=True)
        ]

    def _task(self, number: int, prices: NDArray, options: Options, most_nodes: int) -> Task:
        model = replace(self.parts[number], objective=self.parts[number].objective - prices @ self._uses[number])
        ranked = sorted(self.points[number], key=lambda point: -model.objective @ point.x)
        return Task((self._name, number), model, options, ranked[:1], most_nodes)

    def solve(self, prices: NDArray, slack: float, *, thorough: bool) -> float:
        """Add each cluster's best points at these prices, and give the sum of their bounds.

        Those that have no point get ever more nodes. If `thorough`, so do those with the widest gaps, until the gaps
        add up to `slack`.
        """
        count, nodes = len(self.parts), 0
        options = self._options._replace(gap=0.0, least_gap=slack / count / (1 if self._options.formulation else 2))
        bounds, gaps, ahead = np.full(count, np.inf), np.full(count, np.inf), np.arange(count)
        while len(ahead):
            tasks = [self._task(number, prices, options, nodes) for number in ahead.tolist()]
            answers = (self._executor.map if self._executor else map)(_solve, tasks)
            for number, task, answer in zip(ahead, tasks, answers, strict=True):
                self.points[number] += answer.points[:_KEPT]
                bounds[number] = min(bounds[number], np.inf if answer.bound is None else answer.bound)
                if bounds[number] == -np.inf:
                    return -np.inf
                values = [task.model.objective @ point.x for point in self.points[number]]
                gaps[number] = bounds[number] - max(values, default=-np.inf)
            if not options.clock.left or options.formulation or gaps.sum() <= slack or nodes > _MOST_NODES:
                break
            ahead, nodes = np.flatnonzero(gaps > slack / count if thorough else np.isinf(gaps)), max(4 * nodes, 8)
        return float(bounds.sum())
