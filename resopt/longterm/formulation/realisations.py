"""Running tasks on the realisations of an ensemble, and dealing with the realisations that fail."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from reservoir import ConvergenceError
from resopt.parallel import Executor, SimulationSize, WorkerLostError
from resopt.problem import RiskMeasure

Result = TypeVar("Result")


class RealisationError(ConvergenceError):
    """The error raised when some realisations of an ensemble could not be simulated."""

    def __init__(self, causes: dict[str, str]) -> None:
        super().__init__("; ".join(f'realisation "{name}": {cause}' for name, cause in causes.items()))
        self.causes = causes
        """The cause of each failure, by the realisation's name."""


class RealisationsDroppedError(Exception):
    """The signal that realisations were dropped in the middle of a search, which must start again without them."""


def _run_guarded(
    task: Callable[[Any, Any], Result], build_realisation: Callable, model: Any, job: Any
) -> Result | ConvergenceError:
    """Run a task on one model's realisation, and return a `ConvergenceError` in place of raising it."""
    try:
        return task(build_realisation(model), job)
    except ConvergenceError as error:
        return ConvergenceError(str(error))


@dataclass
class EnsembleRunner:
    """Runs tasks on an ensemble's realisations through an executor, and records which realisations have failed."""

    executor: Executor
    """The executor on which the tasks run."""
    build_realisation: Callable[[Any], Any]
    """Builds a model's realisation in the process that runs the task. A realisation has the attribute `problem`."""
    names: Sequence[str]
    """The name of each realisation."""
    models: Sequence[Any]
    """The reservoir model of each realisation."""
    risk: RiskMeasure
    """The risk measure, with a weight for every realisation, held out or not."""
    is_held_out: NDArray
    """By realisation: whether it only validates the plan, and takes no part in the optimisation."""
    may_drop: bool
    """Whether the user allows the run to go on without realisations that fail."""
    dropped: dict[str, str] = field(default_factory=dict)
    """The cause of each dropped realisation's failure, by name."""
    failure_counts: dict[str, int] = field(default_factory=dict)
    """By name: at how many trial plans the realisation failed. The search then avoided those plans."""
    simulation_count: int = 0
    """The number of simulations of full models so far, over all realisations."""

    @property
    def optimised_indices(self) -> NDArray:
        """The indices of the realisations that the plan is optimised for: those neither held out nor dropped."""
        return np.flatnonzero(~self.is_held_out & np.array([name not in self.dropped for name in self.names]))

    def for_coarse_models(self, size: SimulationSize) -> "EnsembleRunner":
        """Return a runner for smaller models, of which more fit in one batch. Its simulations are counted apart."""
        return replace(self, executor=self.executor.resize(size, len(self.names)))

    def run_each(
        self, task: Callable[[Any, Any], Result], indices: Sequence[int] | NDArray, jobs: Sequence
    ) -> Iterator[Result | ConvergenceError | WorkerLostError]:
        """Yield `task(realisation, job)` for the realisations `indices` in order, or the error of each that fails."""
        models = [self.models[index] for index in indices]
        return self.executor.map(partial(_run_guarded, task), self.build_realisation, models, jobs)

    def run_all(
        self, task: Callable[[Any, Any], Result], indices: Sequence[int] | NDArray, jobs: Sequence
    ) -> list[Result]:
        """Return `task(realisation, job)` for the realisations `indices`, each with its entry of `jobs`.

        Raises:
            RealisationError: Some of the realisations failed. The error names them all.
        """
        results: list[Any] = list(self.run_each(task, indices, jobs))
        by_index = dict(zip(indices, results, strict=True))
        causes = {
            self.names[index]: str(by_index[index])
            for index in sorted(by_index)
            if isinstance(by_index[index], Exception)
        }
        if causes:
            raise RealisationError(causes)
        return results

    def drop(self, error: RealisationError) -> None:
        """Drop the realisations that `error` names, or raise it if the user forbids that or none would be left."""
        if not self.may_drop or all(self.names[index] in error.causes for index in self.optimised_indices):
            raise error
        self.dropped |= error.causes
