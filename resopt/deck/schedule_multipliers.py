"""Transmissibility multipliers in the SCHEDULE section, each of which multiplies what is in force at its time."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

import reservoir
from reservoir import ReservoirGrid
from resopt.deck.cell_geometry import SharedFaces
from resopt.deck.cells import FACE_MULTIPLIERS, make_multiplier_key
from resopt.deck.connections import compute_multipliers, compute_region_multipliers
from resopt.deck.parser_state import DeckState
from resopt.deck.registry import KEYWORDS

SCHEDULE_MULTIPLIERS = (*FACE_MULTIPLIERS, "MULTFLT", "MULTREGT")
"""The keywords by which a schedule may change transmissibilities."""


def _list_faces(grid: ReservoirGrid) -> SharedFaces:
    """Return all connections in the order of the simulator's multipliers. A face at the grid's end is never read."""
    count = len(grid.active)
    cells = np.arange(count)
    strides = reservoir.compute_strides(grid.shape)
    pairs = [np.stack([cells, np.minimum(cells + strides.get(axis, 0), count - 1)]) for axis in range(3)]
    axis = np.r_[np.repeat(np.arange(3), count), grid.nncs.axis]
    return SharedFaces(np.hstack([*pairs, grid.nncs.cells]), axis, np.zeros((2, len(axis))))


def build_schedule_multipliers(deck: DeckState, grid: ReservoirGrid, change_counts: NDArray) -> NDArray | None:
    """Return the factor on every transmissibility after each of some rising numbers of the schedule's changes.

    Each change is read as if it were the only multiplier of an EDIT section. The result is None without any change.
    """
    if not change_counts.any():
        return None
    faces = _list_faces(grid)
    # A connection that the keyword NNC gives belongs to no face of a cell, so only MULTREGT acts on it.
    explicit = 3 * len(grid.active) + np.flatnonzero(~grid.nncs.geometry.any(0))
    edit_keys = {make_multiplier_key(name, in_edit=True) for name in FACE_MULTIPLIERS}
    arrays = {name: values for name, values in deck.arrays.items() if name not in edit_keys}
    factors = np.ones(len(faces.axis))
    versions = [factors] if change_counts[0] == 0 else []
    for count, (keyword, box) in enumerate(deck.schedule.transmissibility_changes[: change_counts[-1]], 1):
        edit = replace(deck, section="EDIT", box=box, arrays=arrays.copy(), multiplier_records={})
        handler = KEYWORDS[keyword.name].handler
        assert handler is not None
        handler(edit, keyword)
        change = compute_multipliers(edit, faces, in_edit=True)
        is_nnc = np.ones(len(explicit), bool)
        change[explicit] = compute_region_multipliers(edit, faces.cells[:, explicit], None, is_nnc, in_edit=True)
        factors = factors * change
        if count in change_counts:
            versions.append(factors)
    return np.array(versions)
