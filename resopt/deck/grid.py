"""Handlers for the keywords that shape the grid, and the choice between block-centred and corner-point geometry."""

import numpy as np
from numpy.typing import NDArray

from resopt.core.deck_records import Keyword
from resopt.core.errors import InputError
from resopt.core.units import LENGTH
from resopt.deck.cell_geometry import CellGeometry, compute_block_geometry
from resopt.deck.cells import describe_cell, require_values
from resopt.deck.corner_point import (
    MAX_CONTACTS,
    TangledGridError,
    compute_corner_point_geometry,
    compute_mean_thickness,
)
from resopt.deck.parser_state import DeckState
from resopt.deck.registry import KeywordLayout, reads

_LENGTH_UNITS = {"METRES": "m", "METERS": "m", "FEET": "ft", "CM": "cm"}

_THICKNESS_ROUNDING = 1e-3
"""A negative thickness up to this size, in the grid's unit, is taken for the rounding of a collapsed cell's depths."""

_LEVEL_TOLERANCE = 1e-9
"""A layer counts as level if its tops and thicknesses vary by less than this, which allows for rounding only."""


@reads("COORD ZCORN", KeywordLayout.RECORD, "GRID")
def _accept_corner_points(deck: DeckState, keyword: Keyword) -> None:
    """Accept the pillars and corner depths of a corner-point grid. Cells connect wherever their faces overlap."""


@reads("DEPTHZ", KeywordLayout.RECORD, "GRID")
def _accept_top_corner_depths(deck: DeckState, keyword: Keyword) -> None:
    """Accept the depths of the top layer's corners, in place of TOPS."""


@reads("GRIDUNIT", KeywordLayout.RECORD, "GRID")
def _accept_grid_unit(deck: DeckState, keyword: Keyword) -> None:
    """Accept the unit of the grid's lengths (METRES, FEET or CM), where it differs from the deck's."""


@reads("COORDSYS", KeywordLayout.TABLES, "GRID")
def _check_coordinate_system(deck: DeckState, keyword: Keyword) -> None:
    """Check the coordinate system of the one reservoir. A grid that closes a circle is refused."""
    deck.refuse_unless(keyword, keyword.record, 3, "a grid that closes a circle", ("INCOMP",))


@reads("NEWTRAN OLDTRAN", KeywordLayout.NOTHING, "GRID")
def _accept_transmissibility_method(deck: DeckState, keyword: Keyword) -> None:
    """Accept the choice of how blocks at different depths connect.

    With NEWTRAN, the default, they connect where their faces overlap. With OLDTRAN, each connects to its next
    neighbour.
    """


def _read_length_unit(deck: DeckState) -> float:
    """Return the size in metres of the grid's unit of length, which is GRIDUNIT's or else the deck's."""
    record = deck.last_record_or_defaults("GRIDUNIT")
    if not record.is_given(1):
        return deck.unit_size(LENGTH)
    return LENGTH.sizes[_LENGTH_UNITS[record.choice(1, "length unit", tuple(_LENGTH_UNITS))]]


def _convert_corner_points(deck: DeckState, coordinates: NDArray, depths: NDArray, active: NDArray) -> CellGeometry:
    """Compute the cell geometry from pillars and corner depths in the grid's unit, and report a tangled grid."""
    unit = _read_length_unit(deck)
    try:
        return compute_corner_point_geometry(coordinates * unit, depths * unit, active)
    except TangledGridError:
        raise InputError(
            f"{deck.source}: over {MAX_CONTACTS:,} pairs of cells face each other; check the order of ZCORN"
        ) from None


def _build_from_corner_points(deck: DeckState, active: NDArray) -> CellGeometry:
    """Check COORD and ZCORN, and compute the cell geometry from them."""
    nk, nj, ni = active.shape
    pillars = deck.last_record("COORD")
    corners = deck.last_record("ZCORN")
    if pillars is None or corners is None:
        raise InputError(f"{deck.source}: {'ZCORN' if pillars else 'COORD'} is missing; add it")
    coordinates = pillars.required_numbers(6 * (ni + 1) * (nj + 1), "the pillars need").reshape(nj + 1, ni + 1, 2, 3)
    depths = corners.required_numbers(8 * active.size, "the corners need").reshape(2 * nk, 2 * nj, 2 * ni)
    is_inverted = active & (compute_mean_thickness(depths) < -_THICKNESS_ROUNDING)
    if is_inverted.any():
        raise corners.error(
            f"{describe_cell(deck, int(np.argmax(is_inverted)))} has its bottom above its top; "
            "give depths that grow downwards, or make the cell inactive"
        )
    return _convert_corner_points(deck, coordinates, depths, active)


def _fill_lower_layers(deck: DeckState, name: str, thickness: NDArray | None = None) -> NDArray:
    """Return DX, DY, DZ or TOPS with each missing value copied from the cell above, plus any `thickness` there."""
    values = deck.arrays.get(name, np.zeros(0))
    for k in range(1, len(values)):
        increment = 0 if thickness is None else thickness[k - 1]
        np.copyto(values[k], values[k - 1] + increment, where=np.isnan(values[k]))
    minimum = 0 if thickness is None else -np.inf
    return require_values(deck, name, minimum=minimum).reshape(deck.array_shape)


def _repeat_for_corners(values: NDArray) -> NDArray:
    """Repeat each cell's value for its four pillars, from shape (nk, nj, ni) to (nk, 2 nj, 2 ni)."""
    return values.repeat(2, 1).repeat(2, 2)


def _convert_blocks_to_corner_points(
    deck: DeckState, size: NDArray, corner_tops: NDArray, active: NDArray
) -> CellGeometry:
    """Compute the geometry of blocks on a lattice as a corner-point grid, so that they connect where they overlap.

    `size` is DX, DY and DZ, and `corner_tops` the depths of the cells' top corners, all in the grid's unit.
    """
    nk, nj, ni = active.shape
    dx, dy, dz = size
    depths = np.stack([corner_tops, corner_tops + _repeat_for_corners(dz)], axis=1).reshape(2 * nk, 2 * nj, 2 * ni)
    coordinates = np.zeros((nj + 1, ni + 1, 2, 3))
    coordinates[..., 0] = np.r_[0, np.cumsum(dx[0, 0])][:, None]
    coordinates[..., 1] = np.r_[0, np.cumsum(dy[0, :, 0])][:, None, None]
    geometry = _convert_corner_points(deck, coordinates, depths, active)
    # Blocks connect vertically whatever space TOPS leaves between them.
    return geometry._replace(gap_below=np.zeros(active.size))


def _build_from_blocks(deck: DeckState, active: NDArray) -> CellGeometry:
    """Compute the cell geometry from DX, DY and DZ with TOPS or DEPTHZ."""
    size = np.stack([_fill_lower_layers(deck, name) for name in ("DX", "DY", "DZ")])
    dx, dy, dz = size
    _, nj, ni = active.shape
    is_on_lattice = (dx == dx[0, 0]).all() and (dy == dy[0, :, :1]).all()
    if depthz := deck.last_record("DEPTHZ"):
        if not is_on_lattice:
            raise depthz.error("needs cells whose DX depends only on i, and DY on j; give DXV and DYV")
        surface = depthz.required_numbers((ni + 1) * (nj + 1), "the corners need").reshape(nj + 1, ni + 1)
        corner_tops = surface.repeat(2, 0).repeat(2, 1)[1:-1, 1:-1] + _repeat_for_corners(np.cumsum(dz, 0) - dz)
        return _convert_blocks_to_corner_points(deck, size, corner_tops, active)

    tops = _fill_lower_layers(deck, "TOPS", dz)
    is_level = np.ptp([tops, dz], axis=(2, 3)).max() < _LEVEL_TOLERANCE
    if is_level or not is_on_lattice or "OLDTRAN" in deck.places:
        unit = _read_length_unit(deck)
        return compute_block_geometry(size * unit, (tops + dz / 2) * unit, active)
    if "NEWTRAN" not in deck.places:
        deck.warnings.append(
            f"{deck.places['TOPS']}: blocks at different depths connect where they overlap, as in OPM Flow; "
            "add OLDTRAN to connect each to its next neighbour as Eclipse does, or NEWTRAN to confirm"
        )
    return _convert_blocks_to_corner_points(deck, size, _repeat_for_corners(tops), active)


def get_cell_geometry(deck: DeckState) -> CellGeometry:
    """Return the cells' volumes, depths and faces. The first call, after the GRID section, computes and stores them."""
    if deck.shape is None:
        raise InputError(f"{deck.source}: DIMENS is missing; is this an Eclipse deck?")
    if deck.cell_geometry is None:
        active = require_values(deck, "ACTNUM", maximum=1).reshape(deck.array_shape) > 0
        if "COORD" in deck.keywords or "ZCORN" in deck.keywords:
            deck.cell_geometry = _build_from_corner_points(deck, active)
        else:
            deck.cell_geometry = _build_from_blocks(deck, active)
    return deck.cell_geometry
