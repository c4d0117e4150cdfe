"""The SHA-256 digests by which a checkpoint recognises its study.

Checkpoints store both digests, so neither may change between releases. What is hashed here, and the order of the fields
of every hashed pytree, are therefore part of the stored format. The names of the fields are not.
"""

import hashlib
import json
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from resopt.problem import SOLVER_SPECS, ModelData
from resopt.study import LongTermStudyData

_HASHED_LIMIT_COLUMNS = 4
"""The columns of the well limits in the outline digest: BHP, and the rates of oil, water and liquid."""
_UNHASHED_TABLES = ("solver", "title", "ensemble", "sweep")
"""The study's tables that the outline digest leaves out. The details digest covers the ensemble's contents."""


class Fingerprint(NamedTuple):
    """Two digests that together identify all that the user has stated in a study, except the solver's settings."""

    outline: str
    """The digest of the study's tables, rock, fluids, initial state and schedule. Format 1 stored only this one."""
    details: str
    """The digest of what the outline leaves out: geometry, completions, the study's data files and each realisation."""


def _hash_values(arrays: Iterable[Any], description: Any) -> str:
    """Return the hexadecimal SHA-256 of some arrays, rounded to single precision, and of a description as JSON."""
    digest = hashlib.sha256()
    for values in arrays:
        digest.update(np.ascontiguousarray(values, "<f4").tobytes())
    digest.update(json.dumps(description, sort_keys=True, default=float).encode())
    return digest.hexdigest()


def _list_optional_arrays(study: LongTermStudyData) -> list[NDArray]:
    """Return the arrays of the deck's optional features, for the outline digest.

    A feature that a deck does not use is None and adds no array. So a deck has the same digest as it had in releases
    that did not know the feature.
    """
    reservoir = study.problem.reservoir
    controls = study.problem.schedule.controls
    # The deck's own group targets are hashed, not the targets as the study's controls have changed them.
    deck_groups = study.model.schedule.at(study.study_schedule.deck_steps).controls.groups
    parts = (
        controls.multiplier,
        controls.efficiency,
        controls.crossflow,
        controls.voidage,
        controls.tubing,
        deck_groups,
        controls.economic,
        controls.pressure_offset,
        reservoir.grid.fixed_transmissibility,
        reservoir.grid.nncs.fixed_transmissibility,
        reservoir.aquifers,
        reservoir.vfp_tables,
        study.study_schedule.history,
        controls.gas,
        controls.dissolution,
        controls.retests,
    )
    return jax.tree.leaves(parts)


def _hash_outline(study: LongTermStudyData, solver: str) -> str:
    """Return the outline digest of a study: its tables, rock, fluids, initial state, schedule and kind of solver."""
    problem = study.problem
    model = study.model.two_phase_model or study.model
    arrays = [
        problem.reservoir.rock.porosity,
        problem.reservoir.rock.permeability,
        *model.initial_at_centres,
        *jax.tree.leaves(model.reservoir.fluid),
        problem.schedule.lengths,
        problem.schedule.controls.limits[..., :_HASHED_LIMIT_COLUMNS],
        problem.period,
        *_list_optional_arrays(study),
    ]
    tables = {key: value for key, value in study.tables.items() if key not in _UNHASHED_TABLES}
    user_functions = [
        problem.objective is not None,
        *((constraint.name, constraint.min, constraint.max) for constraint in problem.constraints),
    ]
    is_period_by_period = solver in SOLVER_SPECS and SOLVER_SPECS[solver].is_period_by_period
    description: list[Any] = [tables, user_functions, study.model.wells, is_period_by_period]
    if study.ensemble:
        description.append("ensemble")
    if study.sweep_cases:
        description.append("sweep")
    return _hash_values(arrays, description)


def _hash_model(model: ModelData) -> str:
    """Return the digest of all arrays of one reservoir model and its schedule."""
    reservoir = model.reservoir
    as_read = model.two_phase_model or model
    parts = (
        reservoir.grid,
        reservoir.rock,
        as_read.reservoir.fluid,
        reservoir.completions,
        as_read.initial_at_centres,
        reservoir.aquifers,
        reservoir.vfp_tables,
        model.schedule,
        as_read.three_phase_fluid,
        reservoir.threshold_pressures,
        reservoir.transmissibility_multipliers,
    )
    return _hash_values(jax.tree.leaves(parts), None)


def compute_fingerprint(study: LongTermStudyData, solver: str) -> Fingerprint:
    """Compute the digests that a checkpoint must have for this study to resume from it.

    The digests stay the same when the solver's settings change, when a sweep gains or loses cases, and when an ensemble
    changes its `on_failure`.

    Args:
        study: The long-term study.
        solver: The solver's name, or "" for the checkpoint of a whole sweep. All that counts is whether the solver
            works period by period, so the other solvers can resume from each other's checkpoints.
    """
    file_digests = sorted(hashlib.sha256(path.read_bytes()).hexdigest() for path in study.network_files)
    ensemble = study.ensemble
    if ensemble is None:
        details = "".join([_hash_model(study.model), *file_digests])
    else:
        arrays = (ensemble.risk.weights, ensemble.risk.deviations, ensemble.risk.tail, ensemble.is_held_out)
        details = _hash_values(arrays, [ensemble.names, *map(_hash_model, ensemble.models), *file_digests])
    return Fingerprint(outline=_hash_outline(study, solver), details=details)
