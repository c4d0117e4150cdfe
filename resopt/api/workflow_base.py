"""The interface through which the public functions and the commands run any kind of model or study."""

import os
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Generic, TypeVar

import xarray as xr
from jax.typing import ArrayLike

from resopt.core.errors import InputError
from resopt.core.progress import ShowProgress
from resopt.problem import Outcome
from resopt.study import LongTermStudyData, StudyData

GivenControls = ArrayLike | Mapping[str, ArrayLike] | None
"""The controls that `evaluate` takes: an array for a long-term study, or arrays by quantity for a network."""


@dataclass(frozen=True)
class RunOptions:
    """The arguments of `simulate` and `optimize` that say how and where to run. `optimize` describes each."""

    workers: int | None = None
    scheduler: str | None = None
    solver: str | None = None
    start: xr.Dataset | str | os.PathLike[str] | None = None
    checkpoint: str | os.PathLike[str] | None = None
    resume: bool = False

    @property
    def is_distributed(self) -> bool:
        """Whether the user asked for worker processes or for a Dask cluster."""
        return self.workers is not None or self.scheduler is not None

    def check_worker_count(self) -> None:
        """Raise `InputError` unless `workers` is None or an integer of at least 1."""
        workers = self.workers
        if workers is not None and (isinstance(workers, bool) or not hasattr(workers, "__index__") or workers < 1):
            raise InputError(f"workers is {workers!r}; give a whole number from 1")


class Workflow(ABC):
    """The operations on one model or study: simulating, optimising, evaluating and checking.

    There is a subclass for each kind of study, which is constructed from the study's internal data. An operation that a
    kind does not override raises `InputError`.
    """

    public_name: ClassVar[str]
    """The name of the public class of this kind, for error messages."""
    is_resumable: ClassVar[bool] = False
    """Whether an optimisation of this kind writes a checkpoint, from which the search can be resumed."""

    @property
    @abstractmethod
    def source(self) -> str:
        """The path of the deck or the study file, or a word in its place, for error messages."""

    @property
    @abstractmethod
    def input_files(self) -> Collection[Path]:
        """Every file that was read for the model or the study, none of which an output may replace."""

    @property
    def deck_warnings(self) -> Sequence[str]:
        """The warnings that were issued while the decks were read, and that a result repeats."""
        return ()

    @property
    def study_warnings(self) -> Sequence[str]:
        """The warnings about the study that a user should see before a long run, and that a result repeats."""
        return ()

    @abstractmethod
    def simulate(self, options: RunOptions, show: ShowProgress) -> xr.Dataset:
        """Simulate the model or the study as it stands, without optimising, and return the result."""

    def check_optimizable(self, options: RunOptions) -> None:
        """Raise `InputError` if the study cannot be optimised with these options. Nothing is run or written."""
        raise make_wrong_type_error("optimize", self.public_name)

    def optimize(self, options: RunOptions, show: ShowProgress) -> xr.Dataset:
        """Find the study's best plan, and return the result."""
        raise make_wrong_type_error("optimize", self.public_name)

    def evaluate(self, controls: GivenControls, porosity: ArrayLike | None, permeability: ArrayLike | None) -> Outcome:
        """Return the outcome of a plan, as a JAX function of the arguments. `resopt.evaluate` describes each."""
        raise make_wrong_type_error("evaluate", self.public_name)

    def require_longterm_study(self) -> LongTermStudyData:
        """Return the data of a long-term study for a verification, or raise `InputError` for any other kind."""
        raise InputError(f"{self.source}: is not a long-term study; give the study that the result came from")


_ACCEPTED_TYPES = {
    "simulate": "a Model or a study",
    "optimize": "a Study, a NetworkStudy or a PlantStudy",
    "evaluate": "a Study or a NetworkStudy",
}
"""Words for what each public function takes as its first argument."""


def make_wrong_type_error(function_name: str, type_name: str) -> InputError:
    """Return the error for a first argument of `simulate`, `optimize` or `evaluate` that has the wrong type."""
    return InputError(
        f"{function_name} needs {_ACCEPTED_TYPES[function_name]}, not {type_name}; build one, or use load_study"
    )


StudyContents = TypeVar("StudyContents", bound=StudyData)


class StudyWorkflow(Workflow, Generic[StudyContents]):
    """The base of the workflows of all kinds of study, which holds the study's internal data."""

    def __init__(self, study: StudyContents) -> None:
        self._study = study

    @property
    def source(self) -> str:
        """The path of the study file, or "study" for a study that was built in Python."""
        return self._study.source

    @property
    def input_files(self) -> Collection[Path]:
        """The study file and the files that it names, which include the deck files of every realisation."""
        return self._study.input_files
