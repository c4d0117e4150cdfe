"""Builds the simulator's grid from a deck's arrays: pore volumes, active cells and transmissibilities.

The simulator multiplies geometric factors by permeability itself, so that results can be differentiated with respect to
the rock. Multipliers are therefore folded into the geometric factors. Only a value that the deck gives outright is
stored as a fixed transmissibility.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir import NonNeighbourConnections, ReservoirGrid, combine_in_series
from resopt.core.deck_records import Keyword
from resopt.core.errors import InputError
from resopt.core.units import LENGTH, TRANSMISSIBILITY, VOLUME
from resopt.deck.cell_geometry import CellGeometry, SharedFaces, concatenate_connections, list_neighbour_pairs
from resopt.deck.cells import TRANSMISSIBILITIES, get_array, make_multiplier_key, read_region_array, require_values
from resopt.deck.connections import (
    are_neighbours,
    compute_multipliers,
    compute_region_multipliers,
    find_vertical_connections,
    read_nnc_records,
)
from resopt.deck.grid import get_cell_geometry
from resopt.deck.parser_state import DEFAULT_MIN_PORE_VOLUME, DeckState
from resopt.deck.registry import KeywordLayout, reads


class DeckGrid(NamedTuple):
    """The simulator's grid, with the cell shapes and rock properties that wells, aquifers and equilibration need."""

    grid: ReservoirGrid
    cell_geometry: CellGeometry
    net_size: NDArray
    """DX, DY and the net thickness DZ x NTG in m, with shape (3, cells)."""
    porosity: NDArray
    permeability: NDArray
    """PERMX, PERMY and PERMZ in mD, with shape (3, cells)."""


@reads("MINPV MINPORV", KeywordLayout.RECORD, "GRID")
def _read_min_pore_volume(deck: DeckState, keyword: Keyword) -> None:
    """Read the minimum pore volume. A cell with less, after all edits, is inactive."""
    volume = keyword.record.number(1, "pore volume", DEFAULT_MIN_PORE_VOLUME, minimum=0)
    deck.min_pore_volume = volume * deck.unit_size(VOLUME)


@reads("MULTREGP", KeywordLayout.LIST, "GRID")
def _accept_region_pore_volume_multipliers(deck: DeckState, keyword: Keyword) -> None:
    """Accept multipliers on the pore volume of regions. The last multiplier for each region counts."""


def _find_candidate_cells(deck: DeckState) -> NDArray:
    """Return the mask of the cells that may be active: those that ACTNUM allows and that have a bulk volume."""
    return (require_values(deck, "ACTNUM", maximum=1) > 0) & (get_cell_geometry(deck).volume > 0)


def _compute_net_volume(deck: DeckState, candidates: NDArray) -> NDArray:
    """Return the bulk volume times NTG and the GRID section's MULTPV in m3, with zeros outside `candidates`."""
    bulk_volume = get_cell_geometry(deck).volume
    return bulk_volume * require_values(deck, "NTG", candidates) * require_values(deck, "MULTPV", candidates)


def _compute_edited_volume_and_porosity(deck: DeckState, candidates: NDArray) -> tuple[NDArray, NDArray]:
    """Return each cell's net volume in m3 and its porosity, whose product is the pore volume after all edits.

    A given PORV changes the net volume, so the pore volume stays proportional to the porosity. Where such a cell has no
    porosity, PORV over the bulk volume takes its place.
    """
    given_pore_volume = get_array(deck, "PORV").ravel() * deck.unit_size(VOLUME)
    has_porv = candidates & ~np.isnan(given_pore_volume)
    volume = _compute_net_volume(deck, candidates)
    has_only_porv = has_porv & np.isnan(get_array(deck, "PORO").ravel())
    porosity = require_values(deck, "PORO", candidates & ~has_only_porv, maximum=1)
    if has_porv.any():
        require_values(deck, "PORV", has_porv)
        bulk_volume = np.where(has_porv, get_cell_geometry(deck).volume, 1.0)
        porosity = np.where(has_porv & (porosity == 0), np.minimum(given_pore_volume / bulk_volume, 1), porosity)
        volume = np.where(has_porv, given_pore_volume / np.where(porosity > 0, porosity, np.inf), volume)
    region_factor = np.ones(len(volume))
    for record in deck.all_records("MULTREGP"):
        factor = record.number(2, "multiplier", minimum=0)
        region_factor[read_region_array(deck, record, 3) == record.number(1, "region")] = factor
    edit_factor = require_values(deck, make_multiplier_key("MULTPV", in_edit=True), candidates)
    return volume * region_factor * edit_factor, porosity


def _require_permeability(deck: DeckState, active: NDArray) -> NDArray:
    """Return PERMX, PERMY and PERMZ in mD, with shape (3, cells).

    An array may be absent, and is then zero, if the deck gives that axis's transmissibilities. So may PERMZ in a grid
    of one layer.
    """
    values = []
    for axis, count in zip("XYZ", deck.dimensions, strict=True):
        is_optional = f"TRAN{axis}" in deck.keywords or (axis == "Z" and count == 1)
        if is_optional and f"PERM{axis}" not in deck.arrays:
            values.append(np.zeros(len(active)))
        else:
            values.append(require_values(deck, f"PERM{axis}", active))
    return np.stack(values)


def _find_geometric_connections(deck: DeckState, active: NDArray, below_minpv: NDArray) -> SharedFaces:
    """Return the connections that the geometry gives between active cells, with NTG and GRID's multipliers applied."""
    geometry = get_cell_geometry(deck)
    lateral = geometry.lateral_connections
    lateral = lateral.select(active[lateral.cells].all(0))
    lateral = lateral._replace(half_factors=lateral.half_factors * require_values(deck, "NTG", active)[lateral.cells])
    connections = concatenate_connections([lateral, find_vertical_connections(deck, geometry, active, below_minpv)])
    multipliers = compute_multipliers(deck, connections, in_edit=False)
    return connections._replace(half_factors=connections.half_factors * multipliers)


def compute_derived_array(deck: DeckState, name: str) -> NDArray:
    """Return PORV, DEPTH, TRANX, TRANY or TRANZ as the GRID section leaves it, flat and in the deck's units."""
    candidates = _find_candidate_cells(deck)
    if name == "DEPTH":
        return get_cell_geometry(deck).depth / deck.unit_size(LENGTH)
    if name == "PORV":
        return _compute_net_volume(deck, candidates) * get_array(deck, "PORO").ravel() / deck.unit_size(VOLUME)
    connections = _find_geometric_connections(deck, candidates, np.zeros_like(candidates))
    is_on_axis = connections.axis == TRANSMISSIBILITIES.index(name)
    connections = connections.select(are_neighbours(deck, connections) & is_on_axis)
    permeability = np.nan_to_num(get_array(deck, name.replace("TRAN", "PERM"))).ravel()
    transmissibility = np.zeros(len(candidates))
    transmissibility[connections.cells[0]] = combine_in_series(
        *(connections.half_factors * permeability[connections.cells])
    )
    return transmissibility / deck.unit_size(TRANSMISSIBILITY)


def _build_neighbour_faces(
    deck: DeckState, connections: SharedFaces, active: NDArray
) -> tuple[NDArray, NDArray | None]:
    """Apply the EDIT section to the connections between next neighbours, and lay them out by axis and first cell.

    Returns:
        The half factors in m, with shape (2, 3, cells), and the fixed transmissibilities that edits have put in their
        place, with shape (3, cells). The latter is None if there are none.
    """
    half_factors = np.zeros((2, 3, len(active)))
    fixed = np.zeros((3, len(active)))
    multipliers = compute_multipliers(deck, connections, in_edit=True)
    half_factors[:, connections.axis, connections.cells[0]] = connections.half_factors * multipliers
    index = np.arange(len(active)).reshape(deck.array_shape)
    for axis, name in enumerate(TRANSMISSIBILITIES):
        if name not in deck.unedited_transmissibilities:
            continue
        # An edit may open a face that the geometry left closed, so every pair of active neighbours counts.
        first, second = list_neighbour_pairs(index, axis)
        faces = SharedFaces(np.stack([first, second]), np.full(len(first), axis), np.zeros((2, len(first))))
        faces = faces.select(active[first] & active[second])
        owners = faces.cells[0]
        edited = require_values(deck, name, np.isin(index.ravel(), owners))
        unedited = deck.unedited_transmissibilities[name].ravel()
        # The half factors are scaled like the transmissibility, and become zero where it was replaced (NaN).
        scale = np.where(unedited > 0, edited / np.where(unedited > 0, unedited, 1.0), unedited == 0)
        half_factors[:, axis] *= scale
        replaced = np.where(np.isnan(unedited), edited, 0.0) * deck.unit_size(TRANSMISSIBILITY)
        fixed[axis, owners] = replaced[owners] * compute_multipliers(deck, faces, in_edit=True)
    return half_factors, fixed if fixed.any() else None


def _collect_explicit_nncs(deck: DeckState) -> tuple[SharedFaces, NDArray, set[tuple[int, int]]]:
    """Collect the non-neighbour connections whose transmissibilities NNC and EDITNNCR give.

    Returns:
        The connections, with half factors of zero; their transmissibilities after MULTREGT; and the pairs of cells
        whose other connections EDITNNCR replaces.
    """
    added = list(read_nnc_records(deck, "NNC"))
    replaced = dict(read_nnc_records(deck, "EDITNNCR"))
    entries = [(pair, value) for pair, value in added if pair not in replaced] + list(replaced.items())
    pairs = np.array([pair for pair, _ in entries], np.int32).reshape(-1, 2).T
    transmissibility = np.array([value for _, value in entries])
    is_nnc = np.ones(len(entries), bool)
    for in_edit in (False, True):
        transmissibility = transmissibility * compute_region_multipliers(deck, pairs, None, is_nnc, in_edit=in_edit)
    connections = SharedFaces(pairs, np.zeros(len(entries), np.int8), np.zeros(pairs.shape))
    return connections, transmissibility, set(replaced)


def _build_nncs(deck: DeckState, geometric: SharedFaces, active: NDArray) -> NonNeighbourConnections:
    """Return the open non-neighbour connections after all edits: those of the geometry, then the explicit ones."""
    explicit, explicit_transmissibility, replaced_pairs = _collect_explicit_nncs(deck)
    multipliers = compute_multipliers(deck, geometric, in_edit=True)
    nncs = concatenate_connections([geometric._replace(half_factors=geometric.half_factors * multipliers), explicit])
    fixed = np.r_[np.zeros(len(geometric.axis)), explicit_transmissibility]

    factors: dict[tuple[int, int], float] = {}
    for pair, factor in read_nnc_records(deck, "EDITNNC"):
        factors[pair] = factors.get(pair, 1.0) * factor
    if factors or replaced_pairs:
        for index, (first, second) in enumerate(np.sort(nncs.cells, axis=0).T.tolist()):
            if (first, second) in replaced_pairs:
                nncs.half_factors[:, index] = 0
            elif (first, second) in factors:
                nncs.half_factors[:, index] *= factors[first, second]
                fixed[index] *= factors[first, second]

    is_open = active[nncs.cells].all(0) & (nncs.half_factors.all(0) | (fixed > 0))
    if "NONNC" in deck.places:
        is_open[:] = False
    nncs = nncs.select(is_open)
    fixed = fixed[is_open]
    return NonNeighbourConnections(
        nncs.cells, nncs.axis.astype(np.int32), nncs.half_factors, fixed if fixed.any() else None
    )


def _compute_depths(deck: DeckState, active: NDArray) -> NDArray:
    """Return the depths of the cell centres in m, from DEPTH if the deck edits it, and else from the geometry."""
    depth = get_cell_geometry(deck).depth
    if "DEPTH" in deck.arrays:
        depth = require_values(deck, "DEPTH", active, minimum=-np.inf) * deck.unit_size(LENGTH)
    # The depths of inactive cells may be rubbish, and single precision would lose the others beside them.
    return np.where(active, depth, np.clip(depth, depth[active].min(), depth[active].max()))


def build_grid(deck: DeckState) -> DeckGrid:
    """Build the simulator's grid and the rock arrays. Cells with no pore volume, or less than MINPV, are inactive."""
    geometry = get_cell_geometry(deck)
    candidates = _find_candidate_cells(deck)
    net_volume, porosity = _compute_edited_volume_and_porosity(deck, candidates)
    pore_volume = net_volume * porosity
    min_pore_volume = get_array(deck, "MINPVV").ravel() * deck.unit_size(VOLUME)
    min_pore_volume = np.where(np.isnan(min_pore_volume), deck.min_pore_volume, min_pore_volume)
    has_pores = candidates & (pore_volume > 0)
    active = has_pores & (pore_volume >= min_pore_volume)
    if not active.any():
        raise InputError(f"{deck.source}: no cell is active; check ACTNUM, PORO, MINPV and the cell sizes")

    connections = _find_geometric_connections(deck, active, below_minpv=has_pores & ~active)
    is_neighbour = are_neighbours(deck, connections)
    half_factors, fixed_transmissibility = _build_neighbour_faces(deck, connections.select(is_neighbour), active)
    depth = _compute_depths(deck, active)
    nncs = _build_nncs(deck, connections.select(~is_neighbour), active)
    dx, dy, dz = geometry.size
    return DeckGrid(
        grid=ReservoirGrid(deck.dimensions, active, net_volume, depth, half_factors, nncs, fixed_transmissibility),
        cell_geometry=geometry,
        net_size=np.stack([dx, dy, dz * require_values(deck, "NTG", candidates)]),
        porosity=porosity,
        permeability=_require_permeability(deck, active),
    )
