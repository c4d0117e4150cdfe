"""What a checkpoint knows its study by. Neither digest may change between releases."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from resopt.problem import ModelData
from resopt.study import LongTermStudyData


class Fingerprint(NamedTuple):
    """Digests of what the user stated, but for the solver's settings."""

    outline: str
    details: str
    """What format 1 left out: geometry, completions, and every realisation."""


def _digest(numbers: Iterable[Any], words: Any) -> str:
    digest = hashlib.sha256()
    for values in numbers:
        digest.update(np.ascontiguousarray(values, "<f4").tobytes())
    digest.update(json.dumps(words, sort_keys=True, default=float).encode())
    return digest.hexdigest()


def _outline(study: LongTermStudyData, solver: str) -> str:
    problem = study.problem
    data, schedule = problem.reservoir, problem.schedule
    numbers = [
        data.rock.porosity,
        data.rock.permeability,
        *study.model.at_centres,
        *jax.tree.leaves(data.fluid),
        schedule.lengths,
        schedule.controls.limits[..., :4],
        problem.period,
    ]
    # What format 1 first had no word for is left out where a deck has none of it.
    stated = (data.grid.stated, data.grid.links.stated)
    controls = schedule.controls._replace(groups=study.model.schedule.at(study.plan.deck_steps).controls.groups)
    numbers += jax.tree.leaves((controls[3:], stated, data.aquifers, data.lift, study.plan.history))
    tables = {key: value for key, value in study.tables.items() if key not in ("solver", "title", "ensemble", "sweep")}
    own = [problem.objective is not None, *((c.name, c.min, c.max) for c in problem.constraints)]
    kinds = [name for name, given in (("ensemble", study.ensemble), ("sweep", study.cases)) if given]
    return _digest(numbers, [tables, own, study.model.wells, solver == "greedy", *kinds])


def _of_model(model: ModelData) -> str:
    data = model.reservoir
    parts = (data.grid, data.rock, data.fluid, data.completions, model.at_centres, data.aquifers, data.lift)
    return _digest(jax.tree.leaves((*parts, model.schedule)), None)


def fingerprint(study: LongTermStudyData, solver: str) -> Fingerprint:
    """A batch may gain and lose cases, and an ensemble may change what a failure leads to."""
    files = sorted(hashlib.sha256(path.read_bytes()).hexdigest() for path in study.files)
    if (ensemble := study.ensemble) is None:
        return Fingerprint(_outline(study, solver), "".join([_of_model(study.model), *files]))
    numbers = (*ensemble.risk, ensemble.held_out)
    return Fingerprint(
        _outline(study, solver), _digest(numbers, [ensemble.names, *map(_of_model, ensemble.models), *files])
    )
