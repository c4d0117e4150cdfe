"""The checkpoint file of a long-term search: a NumPy .npz archive of plain arrays, with nothing pickled.

The names of the arrays are a stored format that every later release must read. They are written out here as strings,
so that they do not depend on the names of any fields.
"""

import itertools
import json
import os
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from resopt.core.errors import InputError
from resopt.longterm.fingerprints import Fingerprint
from resopt.problem import Checkpoint, Iteration, SolverResult

FORMAT_VERSION = 3
"""The format that is written.

Format 1 had only the plan, the multipliers, the history and the outline digest. Format 2 had no starts.
"""
_START_PREFIX = re.compile(r"start(\d+)_")
"""The prefix of the arrays that hold the checkpoint of one start of a multi-start, with the start's index."""
_SOLVER_STATE_PREFIX = "memory_"
"""The prefix of the arrays that hold the solver's restart state, each under the solver's own key."""


def _to_arrays(checkpoint: Checkpoint) -> dict[str, Any]:
    """Return a checkpoint as the arrays of the file, by their stored names. Parts that are None are left out."""
    # Most constraints are inactive, so only the multipliers that are not zero are stored.
    nonzero = np.flatnonzero(checkpoint.multipliers)
    history = [(each.objective, each.violation, each.periods, each.seconds) for each in checkpoint.history]
    arrays = {
        "stage": checkpoint.stage,
        "plan": checkpoint.plan,
        "row_count": len(checkpoint.multipliers),
        "rows": nonzero,
        "multipliers": checkpoint.multipliers[nonzero],
        "history": np.array(history, float),
        "best": checkpoint.best_plan,
        "dropped": json.dumps(checkpoint.dropped or {}),
        "solver": checkpoint.solver_signature,
    }
    arrays |= {_SOLVER_STATE_PREFIX + name: values for name, values in (checkpoint.solver_state or {}).items()}
    for start, own in (checkpoint.starts or {}).items():
        arrays |= {f"start{start}_{name}": values for name, values in _to_arrays(own).items()}
    solver_result = checkpoint.solver_result
    if solver_result is not None:
        arrays |= {
            "answer_plan": solver_result.plan,
            "answer_converged": solver_result.converged,
            "answer_reason": solver_result.reason,
            "answer_multipliers": solver_result.multipliers,
            "answer_slopes": solver_result.reduced_gradient,
        }
    return {name: values for name, values in arrays.items() if values is not None}


def _read_solver_result(stored: dict[str, Any]) -> SolverResult | None:
    """Return the solver's result from the arrays of a checkpoint file, or None if the search had not converged."""
    if "answer_plan" not in stored:
        return None
    return SolverResult(
        plan=stored["answer_plan"],
        converged=stored["answer_converged"].item(),
        reason=stored["answer_reason"].item(),
        multipliers=stored.get("answer_multipliers"),
        reduced_gradient=stored.get("answer_slopes"),
    )


def _from_arrays(stored: dict[str, Any]) -> Checkpoint:
    """Return the checkpoint that the arrays of a file hold. The parts that older formats lack are left empty."""
    multipliers = np.zeros(stored["row_count"])
    multipliers[stored["rows"]] = stored["multipliers"]
    history = [
        Iteration(objective=objective, violation=violation, periods=int(periods), seconds=seconds)
        for objective, violation, periods, seconds in stored["history"]
    ]
    solver_state = {
        name.removeprefix(_SOLVER_STATE_PREFIX): values
        for name, values in stored.items()
        if name.startswith(_SOLVER_STATE_PREFIX)
    }
    by_start: dict[int, dict[str, Any]] = {}
    for name, values in stored.items():
        if prefix := _START_PREFIX.match(name):
            by_start.setdefault(int(prefix[1]), {})[name[prefix.end() :]] = values
    return Checkpoint(
        stage=int(stored["stage"]),
        plan=stored["plan"],
        multipliers=multipliers,
        history=history,
        solver_state=solver_state,
        best_plan=stored.get("best"),
        dropped=json.loads(str(stored.get("dropped", "{}"))),
        solver_result=_read_solver_result(stored),
        solver_signature=str(stored.get("solver", "")),
        starts={start: _from_arrays(own) for start, own in by_start.items()} or None,
    )


class CheckpointFile:
    """The checkpoint file of one search, which is replaced atomically at every iteration.

    Args:
        path: The place of the file.
        study_fingerprint: The study's digests. They are stored with each checkpoint, and checked when one is read.
    """

    def __init__(self, path: Path, study_fingerprint: Fingerprint) -> None:
        self._path = path
        self._fingerprint = study_fingerprint
        self._is_own_file = False
        self._has_written = False
        self._has_warned = False

    def read(self) -> Checkpoint:
        """Read the checkpoint in the file, to resume from it.

        Raises:
            InputError: The file is missing or damaged, has a newer format, or belongs to another study.
        """
        path = self._path
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                stored = dict(arrays)
            version = int(stored["format_version"])
            if version > FORMAT_VERSION:
                checkpoint = None
            else:
                checkpoint = _from_arrays(stored)
                outline = stored["fingerprint"]
                # Format 1 has no digest of the details.
                details = stored["details"] if version > 1 else self._fingerprint.details
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
            raise InputError(f"{path}: is missing or is not a checkpoint; start afresh, without resuming") from None
        if checkpoint is None:
            raise InputError(
                f"{path}: has format {version}, but this resopt reads up to {FORMAT_VERSION}; upgrade resopt"
            )
        if outline != self._fingerprint.outline or details != self._fingerprint.details:
            raise InputError(
                f"{path}: belongs to a different study or deck; restore the study and deck that it was made with,"
                " or start afresh without resuming"
            )
        self._is_own_file = True
        return checkpoint

    def write(self, checkpoint: Checkpoint) -> None:
        """Replace the file with a checkpoint in one atomic step. A file from another run is kept under a new name.

        Once one checkpoint has been written, a failure to write is no reason to give up the search, so it only warns.

        Raises:
            InputError: The first checkpoint cannot be written.
        """
        temporary = self._path.with_name(f".{self._path.name}.{os.getpid()}")
        header: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "fingerprint": self._fingerprint.outline,
            "details": self._fingerprint.details,
        }
        try:
            with temporary.open("wb") as file:
                np.savez(file, **header, **_to_arrays(checkpoint))
                file.flush()
                os.fsync(file.fileno())
            if not self._is_own_file:
                self._set_aside_earlier_file()
            temporary.replace(self._path)
            self._is_own_file = True
            self._has_written = True
        except OSError as error:
            cause = f"{self._path}: cannot be written ({error.strerror})"
            if not self._has_written:
                raise InputError(f"{cause}; free space, or choose another place") from None
            if not self._has_warned:
                warnings.warn(f"{cause}; the search goes on, so free some space before it ends", stacklevel=1)
            self._has_warned = True
        finally:
            if temporary.exists():
                temporary.unlink()

    def _set_aside_earlier_file(self) -> None:
        """Rename a file that another run has left at the path to the first free "<stem>-previous-<number>"."""
        path = self._path
        if path.is_file() and path.stat().st_size:
            candidates = (path.with_stem(f"{path.stem}-previous-{number}") for number in itertools.count(1))
            path.replace(next(candidate for candidate in candidates if not candidate.exists()))
