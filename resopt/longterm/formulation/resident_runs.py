"""What a process keeps of each realisation between tasks: its reduced problems, and if there is room its last run.

Models thus go to the device once, and a gradient seldom needs a second simulation. All of this is a cache. A task that
finds nothing, as on another worker, builds and simulates again, and gets the same numbers.
"""

import threading
from collections.abc import Callable, Hashable
from weakref import WeakKeyDictionary

import jax
import numpy as np
from numpy.typing import NDArray

from resopt.longterm.formulation.multiple_shooting import Shooting
from resopt.longterm.formulation.reduced_problem import ShootingPoint
from resopt.problem import ControlProblem

_KEPT_RUN_BYTES = 2**27
"""The memory for the kept runs of all realisations together. It holds about a hundred runs of coarse models."""
_KEPT_PROBLEMS = 3
"""The reduced problems that are kept for each realisation: the full one, a coarse one, and one that restores limits."""


class ResidentRealisation:
    """The reduced problems and the last run of one realisation.

    Attributes:
        simulation_count: The number of simulations so far.
        linear_iterations: The linear iterations of the latest simulation, which show how hard the realisation is.
    """

    def __init__(self) -> None:
        self._problems: dict[Hashable, Shooting] = {}
        self._last_run: tuple[Shooting, ShootingPoint] | None = None
        self.kept_bytes = 0
        self.simulation_count = 0
        self.linear_iterations = 0

    def get_problem(self, key: Hashable, build: Callable[[], Shooting]) -> Shooting:
        """Return the reduced problem with this key, and build it if it is not among those that were last used."""
        problem = self._problems.pop(key) if key in self._problems else build()
        self._problems[key] = problem
        if len(self._problems) > _KEPT_PROBLEMS:
            del self._problems[next(iter(self._problems))]
        return problem

    def evaluate(self, problem: Shooting, variables: NDArray) -> ShootingPoint:
        """Return the point of a reduced problem at some scaled controls: the kept run, or else a new simulation."""
        if self._last_run is not None:
            kept_problem, point = self._last_run
            if kept_problem is problem and np.array_equal(point.variables, variables):
                return point
            del point
        self._last_run = None
        self.kept_bytes = 0
        self.simulation_count += 1
        point = problem.evaluate(variables.copy())
        self.linear_iterations = sum(tape.linear_iterations for tape in point.trajectory.tapes)
        size = sum(values.nbytes for values in jax.tree.leaves((point.constraints, point.results)))
        size += sum(tape.stored_bytes for tape in point.trajectory.tapes)
        with _lock:
            if size + sum(other.kept_bytes for other in _residents.values()) <= _KEPT_RUN_BYTES:
                self._last_run = (problem, point)
                self.kept_bytes = size
        return point


_residents: WeakKeyDictionary[ControlProblem, ResidentRealisation] = WeakKeyDictionary()
_lock = threading.Lock()


def get_resident(problem: ControlProblem) -> ResidentRealisation:
    """Return what this process keeps of the realisation with this problem. It lasts as long as the problem does."""
    with _lock:
        return _residents.setdefault(problem, ResidentRealisation())
