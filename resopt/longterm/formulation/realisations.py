"""The realisations of an ensemble, and what is done about those that fail."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from reservoir import ConvergenceError
from resopt.parallel import Pool, WorkerLostError
from resopt.problem import Risk

Result = TypeVar("Result")


class MemberError(ConvergenceError):
    """Some realisations could not be simulated."""

    def __init__(self, causes: dict[str, str]) -> None:
        super().__init__("; ".join(f'realisation "{name}": {cause}' for name, cause in causes.items()))
        self.causes = causes


class MembersLostError(Exception):
    """Realisations have been dropped in the middle of a search, which must start again without them."""


def _guarded(task: Callable[[Any, Any], Result], studies: Callable, model: Any, job: Any) -> Result | ConvergenceError:
    try:
        return task(studies(model), job)
    except ConvergenceError as error:
        return ConvergenceError(str(error))


@dataclass
class Members:
    """An ensemble at work."""

    pool: Pool
    studies: Callable[[Any], Any]
    """Makes of a model what its tasks are given, where they run. That has the realisation's `problem`."""
    names: Sequence[str]
    models: Sequence[Any]
    risk: Risk
    """Over all realisations."""
    held_out: NDArray
    may_drop: bool
    dropped: dict[str, str] = field(default_factory=dict)
    """Each with its cause."""
    setbacks: dict[str, int] = field(default_factory=dict)
    """How often each failed in the search, which then avoided that plan."""
    simulations: int = 0

    @property
    def counted(self) -> NDArray:
        """The realisations that the plan is made for."""
        return np.flatnonzero(~self.held_out & np.array([name not in self.dropped for name in self.names]))

    def each(
        self, task: Callable[[Any, Any], Result], members: Sequence[int] | NDArray, jobs: Sequence
    ) -> Iterator[Result | ConvergenceError | WorkerLostError]:
        """`task(realisation, job)` for some realisations, or else why it failed."""
        return self.pool.map(partial(_guarded, task), self.studies, [self.models[index] for index in members], jobs)

    def all(self, task: Callable[[Any, Any], Result], members: Sequence[int] | NDArray, jobs: Sequence) -> list[Result]:
        """The same, but it raises `MemberError`."""
        results: list[Any] = list(self.each(task, members, jobs))
        pairs = zip(members, results, strict=True)
        if causes := {self.names[index]: str(result) for index, result in pairs if isinstance(result, Exception)}:
            raise MemberError(causes)
        return results

    def drop(self, error: MemberError) -> None:
        """Go on without the realisations that failed, if the user allows it and any are left. Else raise the error."""
        if not self.may_drop or all(self.names[index] in error.causes for index in self.counted):
            raise error
        self.dropped |= error.causes
