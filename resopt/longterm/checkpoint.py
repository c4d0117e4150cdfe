"""A solve's progress on disk, as plain arrays."""

import itertools
import json
import os
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from resopt.core.errors import InputError
from resopt.longterm.fingerprints import Fingerprint
from resopt.problem import Answer, Checkpoint, Iteration

FORMAT_VERSION = 2
"""Format 1 had the plan, the multipliers, the history and the first part of the fingerprint."""


def _arrays(checkpoint: Checkpoint) -> dict[str, Any]:
    rows, answer = np.flatnonzero(checkpoint.multipliers), checkpoint.answer
    arrays = {
        "stage": checkpoint.stage,
        "plan": checkpoint.plan,
        "row_count": len(checkpoint.multipliers),
        "rows": rows,
        "multipliers": checkpoint.multipliers[rows],
        "history": np.array(checkpoint.history, float),
        "best": checkpoint.best,
        "dropped": json.dumps(checkpoint.dropped or {}),
        "solver": checkpoint.solver,
    }
    arrays |= {f"memory_{name}": values for name, values in (checkpoint.memory or {}).items()}
    arrays |= {f"answer_{name}": values for name, values in (answer._asdict() if answer else {}).items()}
    return {name: values for name, values in arrays.items() if values is not None}


def _checkpoint(stored: dict[str, Any]) -> Checkpoint:
    def part(prefix: str) -> dict[str, Any]:
        return {name.removeprefix(prefix): values for name, values in stored.items() if name.startswith(prefix)}

    multipliers = np.zeros(stored["row_count"])
    multipliers[stored["rows"]] = stored["multipliers"]
    history = [Iteration(value, violation, int(periods), time) for value, violation, periods, time in stored["history"]]
    answer = {name: values if values.ndim else values.item() for name, values in part("answer_").items()}
    return Checkpoint(
        int(stored["stage"]),
        stored["plan"],
        multipliers,
        history,
        part("memory_"),
        stored.get("best"),
        json.loads(str(stored.get("dropped", "{}"))),
        Answer(**answer) if answer else None,
        str(stored.get("solver", "")),
    )


class Journal:
    """The checkpoint file of one search."""

    def __init__(self, path: Path, fingerprint: Fingerprint) -> None:
        self._path, self._fingerprint = path, fingerprint
        self._ours = self._written = self._warned = False

    def read(self) -> Checkpoint:
        """The checkpoint, if it is of this study."""
        path = self._path
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                stored = dict(arrays)
            if (version := int(stored["format_version"])) <= FORMAT_VERSION:
                checkpoint, outline = _checkpoint(stored), stored["fingerprint"]
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
            raise InputError(f"{path}: is missing or is not a checkpoint; start afresh, without resuming") from None
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path}: has format {version}, but this resopt reads up to {FORMAT_VERSION}; upgrade resopt"
            )
        if outline != self._fingerprint.outline or (version > 1 and stored["details"] != self._fingerprint.details):
            raise InputError(
                f"{path}: belongs to a different study or deck; restore those, or start afresh without resuming"
            )
        self._ours = True
        return checkpoint

    def write(self, checkpoint: Checkpoint) -> None:
        """Replace the file in one step. Once it has been written, a failure to is no reason to give up the search."""
        path, scratch = self._path, self._path.with_name(f".{self._path.name}.{os.getpid()}")
        outline, details = self._fingerprint
        try:
            with scratch.open("wb") as file:
                np.savez(
                    file, format_version=FORMAT_VERSION, fingerprint=outline, details=details, **_arrays(checkpoint)
                )
                file.flush()
                os.fsync(file.fileno())
            if not self._ours and path.is_file() and path.stat().st_size:
                names = (path.with_stem(f"{path.stem}-previous-{number}") for number in itertools.count(1))
                path.replace(next(name for name in names if not name.exists()))
            scratch.replace(path)
            self._ours = self._written = True
        except OSError as error:
            cause = f"{path}: cannot be written ({error.strerror})"
            if not self._written:
                raise InputError(f"{cause}; free space, or choose another place") from None
            if not self._warned:
                warnings.warn(f"{cause}; the search goes on, so free some space before it ends", stacklevel=1)
            self._warned = True
        finally:
            if scratch.exists():
                scratch.unlink()
