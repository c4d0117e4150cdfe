"""From a deck's arrays to the simulator's grid: pore volumes, active cells and transmissibilities."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reservoir import Grid, Links, in_series
from resopt.core.deck_records import Keyword
from resopt.core.errors import InputError
from resopt.core.units import LENGTH, TRANSMISSIBILITY, VOLUME
from resopt.deck import connections
from resopt.deck.cell_geometry import Connections, Shapes, joined
from resopt.deck.cells import TRANSMISSIBILITIES, cell_values, in_edit, region_set, stored
from resopt.deck.grid import shapes_of
from resopt.deck.parser_state import Draft
from resopt.deck.registry import Layout, reads


class Geometry(NamedTuple):
    """The grid with what its cells are made of. `net_size` is their extent along i, j and k, less what is not rock."""

    grid: Grid
    shapes: Shapes
    net_size: NDArray
    porosity: NDArray
    permeability: NDArray


@reads("MINPV MINPORV", Layout.RECORD, "GRID")
def _least_pore_volume(draft: Draft, keyword: Keyword) -> None:
    """Cells with less pore volume, after all edits, are inactive."""
    draft.tables["least pore volume"] = [keyword.record.number(1, "pore volume", 1e-6, least=0) * draft.size(VOLUME)]


@reads("MULTREGP", Layout.LIST, "GRID")
def _region_volumes(draft: Draft, keyword: Keyword) -> None:
    """Multipliers on the pore volume of regions. The last for each counts."""


def _listed(draft: Draft) -> NDArray:
    return (cell_values(draft, "ACTNUM", True, 0, 1) > 0) & (shapes_of(draft).volume > 0)


def _net_volume(draft: Draft, listed: NDArray) -> NDArray:
    return shapes_of(draft).volume * cell_values(draft, "NTG", listed) * cell_values(draft, "MULTPV", listed)


def _pores(draft: Draft) -> tuple[NDArray, NDArray]:
    """The net volume and the porosity, whose product is the pore volume after all edits."""
    listed, edited = _listed(draft), stored(draft, "PORV").ravel() * draft.size(VOLUME)
    volume, given = _net_volume(draft, listed), listed & ~np.isnan(edited)
    porosity = cell_values(draft, "PORO", listed & ~(given & np.isnan(stored(draft, "PORO").ravel())), 0, 1)
    if given.any():
        cell_values(draft, "PORV", given)
        bulk = np.where(given, shapes_of(draft).volume, 1.0)
        porosity = np.where(given & (porosity == 0), np.minimum(edited / bulk, 1), porosity)
        volume = np.where(given, edited / np.where(porosity > 0, porosity, np.inf), volume)
    factor = np.ones(len(volume))
    for record in draft.records("MULTREGP"):
        factor[region_set(draft, record, 3) == record.number(1, "region")] = record.number(2, "multiplier", least=0)
    return volume * factor * cell_values(draft, in_edit("MULTPV"), listed), porosity


def _permeability(draft: Draft, active: NDArray) -> NDArray:
    """An axis along which nothing flows, or whose transmissibilities are all stated, needs none."""
    assert draft.shape is not None
    values = []
    for axis, count in zip("XYZ", draft.shape, strict=True):
        spared = f"PERM{axis}" not in draft.arrays and (f"TRAN{axis}" in draft.keywords or (axis == "Z" and count == 1))
        values.append(cell_values(draft, f"PERM{axis}", active & (not spared)))
    return np.stack(values)


def _computed(draft: Draft, active: NDArray, removed: NDArray) -> Connections:
    """The connections of the GRID section, with its multipliers."""
    shapes = shapes_of(draft)
    lateral = shapes.lateral.where(active[shapes.lateral.cells].all(0))
    lateral = lateral._replace(halves=lateral.halves * cell_values(draft, "NTG", active)[lateral.cells])
    found = joined([lateral, connections.vertical_connections(draft, shapes, active, removed)])
    return found._replace(halves=found.halves * connections.multipliers(draft, found, late=False))


def derived_array(draft: Draft, name: str) -> NDArray:
    """PORV, DEPTH or a transmissibility as the GRID section leaves it, in the deck's units."""
    listed = _listed(draft)
    if name == "DEPTH":
        return shapes_of(draft).depth / draft.size(LENGTH)
    if name == "PORV":
        return _net_volume(draft, listed) * stored(draft, "PORO").ravel() / draft.size(VOLUME)
    found, axis = _computed(draft, listed, np.zeros_like(listed)), TRANSMISSIBILITIES.index(name)
    found = found.where(connections.are_neighbours(draft, found) & (found.axis == axis))
    halves = found.halves * np.nan_to_num(stored(draft, f"PERM{name[-1]}")).ravel()[found.cells]
    values = np.zeros(len(listed))
    values[found.cells[0]] = in_series(*halves)
    return values / draft.size(TRANSMISSIBILITY)


def _faces(draft: Draft, found: Connections, active: NDArray) -> tuple[NDArray, NDArray | None]:
    """The geometry of the faces between neighbours, and the transmissibilities that edits have put in its place."""
    assert draft.shape is not None
    geometry, stated = np.zeros((2, 3, len(active))), np.zeros((3, len(active)))
    geometry[:, found.axis, found.cells[0]] = found.halves * connections.multipliers(draft, found, late=True)
    index = np.arange(len(active)).reshape(draft.shape[::-1])
    for axis, name in enumerate(TRANSMISSIBILITIES):
        if name in draft.unedited:
            first, second = (np.delete(index, end, 2 - axis).ravel() for end in (-1, 0))
            faces = Connections(np.stack([first, second]), np.full(len(first), axis), np.zeros((2, len(first))))
            faces = faces.where(active[first] & active[second])
            edited = cell_values(draft, name, np.isin(index.ravel(), faces.cells[0]))
            before = draft.unedited[name].ravel()
            geometry[:, axis] *= np.where(before > 0, edited / np.where(before > 0, before, 1.0), before == 0)
            replaced = np.where(np.isnan(before), edited, 0.0) * draft.size(TRANSMISSIBILITY)
            stated[axis, faces.cells[0]] = replaced[faces.cells[0]] * connections.multipliers(draft, faces, late=True)
    return geometry, stated if stated.any() else None


def _links(draft: Draft, found: Connections, active: NDArray) -> Links:
    """The connections between cells that are not neighbours: computed, then stated."""
    added = [(pair, value) for name in ("NNC", "EDITNNCR") for pair, value in connections.stated_pairs(draft, name)]
    replaced = dict(connections.stated_pairs(draft, "EDITNNCR"))
    added = [entry for entry in added if entry[0] not in replaced] + list(replaced.items())
    pairs = np.array([pair for pair, _ in added], np.int32).reshape(-1, 2).T
    stated = np.array([value for _, value in added])
    for late in (False, True):
        stated = stated * connections.region_multipliers(draft, pairs, None, np.ones(len(stated), bool), late=late)
    halves = found.halves * connections.multipliers(draft, found, late=True)
    links = joined([found._replace(halves=halves), Connections(pairs, np.zeros(len(stated), np.int8), 0.0 * pairs)])
    stated = np.r_[np.zeros(len(found.axis)), stated]

    factors: dict[tuple[int, int], float] = {}
    for pair, factor in connections.stated_pairs(draft, "EDITNNC"):
        factors[pair] = factors.get(pair, 1.0) * factor
    if factors or replaced:
        for link, (first, second) in enumerate(np.sort(links.cells, axis=0).T.tolist()):
            is_new = (first, second) in replaced
            links.halves[:, link] *= 0 if is_new else factors.get((first, second), 1)
            stated[link] *= 1 if is_new else factors.get((first, second), 1)
    kept = active[links.cells].all(0) & (links.halves.all(0) | (stated > 0)) & ("NONNC" not in draft.places)
    cells, axis, halves = links.where(kept)
    return Links(cells, axis.astype(np.int32), halves, stated[kept] if stated[kept].any() else None)


def build_geometry(draft: Draft) -> Geometry:
    """Cells with no pore volume, or less than MINPV, become inactive."""
    shapes, listed = shapes_of(draft), _listed(draft)
    assert draft.shape is not None
    volume, porosity = _pores(draft)
    least = stored(draft, "MINPVV").ravel() * draft.size(VOLUME)
    least = np.where(np.isnan(least), draft.tables.get("least pore volume", [1e-6])[0], least)
    active = listed & (volume * porosity > 0) & (volume * porosity >= least)
    if not active.any():
        raise InputError(f"{draft.source}: no cell is active; check ACTNUM, PORO, MINPV and the cell sizes")
    found = _computed(draft, active, listed & ~active & (volume * porosity > 0))
    neighbours = connections.are_neighbours(draft, found)
    geometry, stated = _faces(draft, found.where(neighbours), active)
    depth = shapes.depth
    if "DEPTH" in draft.arrays:
        depth = cell_values(draft, "DEPTH", active, -np.inf) * draft.size(LENGTH)
    # The depths of inactive cells may be rubbish, and single precision would lose the others beside them.
    depth = np.where(active, depth, np.clip(depth, depth[active].min(), depth[active].max()))
    grid = Grid(draft.shape, active, volume, depth, geometry, _links(draft, found.where(~neighbours), active), stated)
    net_size = np.stack([*shapes.size[:2], shapes.size[2] * cell_values(draft, "NTG", listed)])
    return Geometry(grid, shapes, net_size, porosity, _permeability(draft, active))
