"""A solve's progress on disk, as plain arrays."""

import hashlib
import json
import os
import zipfile
from pathlib import Path

import jax
import numpy as np

from resopt._errors import InputError
from resopt.control._monitor import Checkpoint, Iteration
from resopt.io.study._study import Study

FORMAT_VERSION = 1


def fingerprint(study: Study, solver: str) -> str:
    """A digest of what the user stated, but for the solver's settings. It must not change between releases."""
    problem = study._problem
    rock, schedule = problem.reservoir.rock, problem.schedule
    numbers = [
        rock.porosity,
        rock.permeability,
        *study.model._at_centres,
        *jax.tree.leaves(problem.reservoir.fluid),
        schedule.lengths,
        schedule.controls.limits[..., :4],
        problem.period,
    ]
    # What format 1 first had no word for is left out where a deck has none of it.
    data = problem.reservoir
    stated = (data.grid.stated, data.grid.links.stated)
    numbers += jax.tree.leaves((schedule.controls[3:], stated, data.aquifers, data.lift, study._plan.history))
    digest = hashlib.sha256()
    for values in numbers:
        digest.update(np.ascontiguousarray(values, "<f4").tobytes())
    tables = {key: value for key, value in study.settings.items() if key not in ("solver", "title")}
    own = [problem.objective is not None, *((c.name, c.min, c.max) for c in problem.constraints)]
    digest.update(
        json.dumps([tables, own, study.model.wells, solver == "greedy"], sort_keys=True, default=float).encode()
    )
    return digest.hexdigest()


def write_checkpoint(path: Path, checkpoint: Checkpoint, digest: str) -> None:
    """Replace the file in one step."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}")
    rows = np.flatnonzero(checkpoint.multipliers)
    try:
        with scratch.open("wb") as file:
            np.savez(
                file,
                format_version=FORMAT_VERSION,
                fingerprint=digest,
                stage=checkpoint.stage,
                plan=checkpoint.plan,
                row_count=len(checkpoint.multipliers),
                rows=rows,
                multipliers=checkpoint.multipliers[rows],
                history=np.array(checkpoint.history, float),
            )
        scratch.replace(path)
    except OSError as error:
        scratch.unlink(missing_ok=True)
        raise InputError(f"{path}: cannot be written ({error.strerror}); free space, or choose another place") from None


def read_checkpoint(path: Path, digest: str) -> Checkpoint:
    """The checkpoint, if it is of the study with this fingerprint."""
    try:
        with np.load(path, allow_pickle=False) as file:
            stored = dict(file)
        version, theirs = stored["format_version"], stored["fingerprint"]
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
        raise InputError(f"{path}: is missing or is not a checkpoint; start afresh, without resuming") from None
    if version != FORMAT_VERSION:
        raise InputError(f"{path}: has format {version}, but this resopt reads format {FORMAT_VERSION}; upgrade resopt")
    if theirs != digest:
        raise InputError(
            f"{path}: belongs to a different study or deck; restore those, or start afresh without resuming"
        )
    multipliers = np.zeros(stored["row_count"])
    multipliers[stored["rows"]] = stored["multipliers"]
    history = [
        Iteration(objective, violation, int(periods), seconds)
        for objective, violation, periods, seconds in stored["history"]
    ]
    return Checkpoint(int(stored["stage"]), stored["plan"], multipliers, history)
