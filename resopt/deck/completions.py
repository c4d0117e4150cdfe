"""Builds the simulator's arrays of well connections from every COMPDAT entry in the schedule.

Each distinct entry has one slot on its well's connection axis for the whole run. A connection that COMPDAT redefines
therefore has two slots, of which the schedule opens one at a time.
"""

import math

import jax
import numpy as np
from numpy.typing import NDArray

import reservoir
from reservoir import Completions, ReservoirGrid
from resopt.core.errors import InputError
from resopt.deck.geometry import DeckGrid
from resopt.deck.parser_state import DeckState
from resopt.deck.schedule_state import CompdatEntry, DeckWellPath

ConnectionSlots = list[dict[str, int]]
"""For each well, the slot of each COMPDAT entry that can flow. The key is the entry's `repr`, since it may hold NaN."""

_MIN_CONNECTION_FACTOR = 1e-10
"""A connection whose factor is no larger, in cP m3/day/bar, counts as never open, as in a cell without permeability."""

_PADDING = CompdatEntry(cell=-1, axis=2, radius=0.1, skin=0.0, connection_factor=0.0, kh=1.0, drainage_radius=1.0)
"""Fills a well's unused slots. Its factor is zero, and its other values only keep Peaceman's formula finite."""


def _order_along_track(grid: ReservoirGrid, entries: list[CompdatEntry], head: tuple[int, int]) -> list[CompdatEntry]:
    """Return connections in COMPORD's TRACK order.

    The track goes from the wellhead to the nearest remaining connection in i and j. Ties go to the nearest in depth.
    """
    ni, nj, _ = grid.shape
    cells = np.array([entry.cell for entry in entries], int)
    depths = grid.depth[cells]
    positions = np.stack([cells % ni + 1, cells // ni % nj + 1, depths])
    position = np.array([*head, min([0, *depths])])
    is_unvisited = np.ones(len(entries), bool)
    track = []
    for _ in entries:
        i_offset, j_offset, depth_offset = positions - position[:, None]
        lateral_distance = np.where(is_unvisited, i_offset**2 + j_offset**2, np.inf)
        nearest = np.lexsort((np.abs(depth_offset), lateral_distance))[0]
        position = positions[:, nearest]
        is_unvisited[nearest] = False
        track.append(entries[nearest])
    return track


def _order_active_connections(
    grid: ReservoirGrid, entries: list[CompdatEntry], head: tuple[int, int], order: str
) -> list[CompdatEntry]:
    """Return a well's connections in COMPORD's order. Those in inactive cells are left out, as in other simulators."""
    entries = [entry for entry in entries if grid.active[entry.cell]]
    if order == "INPUT":
        return entries
    if order == "DEPTH":
        return sorted(entries, key=lambda entry: grid.depth[entry.cell])
    return _order_along_track(grid, entries, head)


def _find_reference_depth(
    grid: ReservoirGrid, path: DeckWellPath, head: tuple[int, int], ordered: list[CompdatEntry]
) -> float:
    """Return a well's BHP reference depth in m: that of WELSPECS, or else the centre of its first connection's cell."""
    if not math.isnan(path.reference_depth):
        return path.reference_depth
    entries = _order_active_connections(grid, list(path.first_entries), head, path.order) or ordered
    return grid.depth[entries[0].cell if entries else np.argmax(grid.active)]


def _refuse_foreign_tables(
    deck: DeckState, path: DeckWellPath, active: NDArray, saturation_region: NDArray, pvt_region: int
) -> None:
    """Refuse each saturation table of a well that is not its cell's, and a PVT table other than `pvt_region`'s."""
    for request in path.table_requests:
        if request.cell is not None and not active[request.cell]:
            continue
        expected = 1 + (pvt_region if request.cell is None else saturation_region[request.cell])
        if request.record.number(request.item, "table", expected) != expected:
            deck.refuse(request.keyword, request.record, request.item, "a table that is not that of the well's cell")


def _stack_connections(
    deck_grid: DeckGrid, wells: list[list[CompdatEntry]], reference_depths: list[float]
) -> Completions:
    """Pad each well's ordered connections to one length, and gather them into the simulator's arrays."""
    slot_count = max(1, *map(len, wells))
    padded = []
    for entries in wells:
        last_cell = entries[-1].cell if entries else int(np.argmax(deck_grid.grid.active))
        padded.append(entries + [_PADDING._replace(cell=last_cell)] * (slot_count - len(entries)))
    cell, axis, radius, skin, factor, kh, drainage_radius = np.array(padded).transpose(2, 0, 1)
    cell = cell.astype(np.int32)
    size = deck_grid.net_size[:, cell]
    return Completions(
        cell, axis.astype(np.int32), size, radius, skin, factor, kh, drainage_radius, np.array(reference_depths)
    )


def _assign_slots(path: DeckWellPath, entries: list[CompdatEntry], factors: NDArray) -> dict[str, int]:
    """Return the slot of each of a well's connections that can flow, after checking the connection factors."""
    slots = {}
    for slot, (entry, factor) in enumerate(zip(entries, factors, strict=False)):
        if not 0 <= factor < math.inf:
            raise InputError(
                f"{path.entries[entry]}: the connection factor comes out negative; "
                "use a smaller diameter, a less negative skin or a larger cell"
            )
        if factor > _MIN_CONNECTION_FACTOR:
            slots[repr(entry)] = slot
    return slots


def build_completions(
    deck: DeckState, deck_grid: DeckGrid, saturation_region: NDArray, pvt_region: NDArray
) -> tuple[Completions, ConnectionSlots]:
    """Build the simulator's well connections, and the map from COMPDAT entries to their slots.

    The two arrays hold each cell's SATNUM and PVTNUM, counted from 0. A well that names other tables is refused.
    """
    grid = deck_grid.grid
    paths = deck.schedule.paths
    wells = []
    reference_depths = []
    for name, path in paths.items():
        head = deck.schedule.wells[name].head
        entries = _order_active_connections(grid, list(path.entries), head, path.order)
        wells.append(entries)
        reference_depths.append(_find_reference_depth(grid, path, head, entries))
        if entries:
            _refuse_foreign_tables(deck, path, grid.active, saturation_region, pvt_region[entries[-1].cell])
        elif path.entries:
            place = next(iter(path.entries.values()))
            deck.warnings.append(f"{place}: all cells of {name} are inactive, so it stays shut")
    completions = _stack_connections(deck_grid, wells, reference_depths)
    factors = np.asarray(jax.jit(reservoir.compute_connection_factors)(completions, deck_grid.permeability))
    return completions, [_assign_slots(*well) for well in zip(paths.values(), wells, factors, strict=True)]
