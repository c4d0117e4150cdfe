"""The keywords that give a grid its shape, and the choice between blocks and corner points."""

import numpy as np
from numpy.typing import NDArray

from resopt.core.deck_records import Keyword
from resopt.core.errors import InputError
from resopt.core.units import LENGTH
from resopt.deck.cell_geometry import Shapes, block_shapes
from resopt.deck.cells import cell_name, cell_values
from resopt.deck.corner_point import MAX_CONTACTS, TangledGridError, corner_shapes
from resopt.deck.parser_state import Draft
from resopt.deck.registry import Layout, reads

_UNITS = {"METRES": "m", "METERS": "m", "FEET": "ft", "CM": "cm"}


@reads("COORD ZCORN", Layout.RECORD, "GRID")
def _corner_points(draft: Draft, keyword: Keyword) -> None:
    """A corner-point grid. Cells connect wherever their faces overlap."""


@reads("DEPTHZ", Layout.RECORD, "GRID")
def _node_depths(draft: Draft, keyword: Keyword) -> None:
    """In place of TOPS: the depths of the top layer's corners."""


@reads("GRIDUNIT", Layout.RECORD, "GRID")
def _grid_unit(draft: Draft, keyword: Keyword) -> None:
    """The unit of the grid's lengths, if it is not the deck's."""


@reads("COORDSYS", Layout.TABLES, "GRID")
def _systems(draft: Draft, keyword: Keyword) -> None:
    """For one reservoir that does not close a circle."""
    draft.refuse_unless(keyword, keyword.record, 3, "a grid that closes a circle", ("INCOMP",))


@reads("NEWTRAN OLDTRAN", Layout.NOTHING, "GRID")
def _method(draft: Draft, keyword: Keyword) -> None:
    """Whether blocks at different depths connect where they overlap, the default, or each to its next neighbour."""


def _unit(draft: Draft) -> float:
    record = draft.last("GRIDUNIT")
    if record is None or not record.given(1):
        return draft.size(LENGTH)
    return LENGTH.sizes[_UNITS[record.choice(1, "length unit", tuple(_UNITS))]]


def _from_corners(draft: Draft, coordinates: NDArray, depths: NDArray, active: NDArray) -> Shapes:
    try:
        return corner_shapes(coordinates, depths, active)
    except TangledGridError:
        raise InputError(
            f"{draft.source}: over {MAX_CONTACTS:,} pairs of cells face each other; check the order of ZCORN"
        ) from None


def _given_corners(draft: Draft, active: NDArray) -> Shapes:
    nk, nj, ni = active.shape
    pillars, corners = draft.last("COORD"), draft.last("ZCORN")
    if pillars is None or corners is None:
        raise InputError(f"{draft.source}: {'ZCORN' if pillars else 'COORD'} is missing; add it")
    coordinates = pillars.exactly(6 * (ni + 1) * (nj + 1), "the pillars need").reshape(nj + 1, ni + 1, 2, 3)
    depths = corners.exactly(8 * active.size, "the corners need").reshape(2 * nk, 2 * nj, 2 * ni)
    thickness = (depths[1::2] - depths[::2]).reshape(nk, nj, 2, ni, 2).mean((2, 4))
    if (upturned := active & (thickness < -1e-3)).any():
        raise corners.error(
            f"{cell_name(draft, int(np.argmax(upturned)))} has its bottom above its top; "
            "give depths that grow downwards, or make the cell inactive"
        )
    return _from_corners(draft, coordinates * _unit(draft), depths * _unit(draft), active)


def _block_values(draft: Draft, name: str, step: NDArray | None = None) -> NDArray:
    """An array whose missing layers repeat the one above, plus its `step`."""
    assert draft.shape is not None
    for k in range(1, len(values := draft.arrays.get(name, np.zeros(0)))):
        np.copyto(values[k], values[k - 1] + (0 if step is None else step[k - 1]), where=np.isnan(values[k]))
    return cell_values(draft, name, True, 0 if step is None else -np.inf).reshape(draft.shape[::-1])


def _blocks(draft: Draft, active: NDArray) -> Shapes:
    dx, dy, dz = size = np.stack([_block_values(draft, name) for name in ("DX", "DY", "DZ")])
    nk, nj, ni = active.shape
    nodes = draft.last("DEPTHZ")
    on_lattice = (dx == dx[0, 0]).all() and (dy == dy[0, :, :1]).all()
    if nodes is not None and not on_lattice:
        raise nodes.error("needs cells whose DX depends only on i, and DY on j; give DXV and DYV")
    if nodes is None:
        tops = _block_values(draft, "TOPS", dz)
        level = np.ptp([tops, dz], axis=(2, 3)).max() < 1e-9
        if level or not on_lattice or "OLDTRAN" in draft.places:
            return block_shapes(size * _unit(draft), (tops + dz / 2) * _unit(draft), active)
        if "NEWTRAN" not in draft.places:
            draft.warnings.append(
                f"{draft.places['TOPS']}: blocks at different depths connect where they overlap, as in OPM Flow; "
                "add OLDTRAN to connect each to its next neighbour as Eclipse does, or NEWTRAN to confirm"
            )
        tops = tops.repeat(2, 1).repeat(2, 2)
    else:
        top = nodes.exactly((ni + 1) * (nj + 1), "the corners need").reshape(nj + 1, ni + 1)
        tops = top.repeat(2, 0).repeat(2, 1)[1:-1, 1:-1] + (np.cumsum(dz, 0) - dz).repeat(2, 1).repeat(2, 2)
    depths = np.stack([tops, tops + dz.repeat(2, 1).repeat(2, 2)], axis=1).reshape(2 * nk, 2 * nj, 2 * ni)
    coordinates = np.zeros((nj + 1, ni + 1, 2, 3))
    coordinates[..., 0] = np.r_[0, np.cumsum(dx[0, 0])][:, None]
    coordinates[..., 1] = np.r_[0, np.cumsum(dy[0, :, 0])][:, None, None]
    shapes = _from_corners(draft, coordinates * _unit(draft), depths * _unit(draft), active)
    return shapes._replace(gap=np.zeros(active.size))


def shapes_of(draft: Draft) -> Shapes:
    """The cells' shapes. They are worked out once, when the GRID section has been read."""
    if draft.shape is None:
        raise InputError(f"{draft.source}: DIMENS is missing; is this an Eclipse deck?")
    if draft.cells is None:
        active = cell_values(draft, "ACTNUM", True, 0, 1).reshape(draft.shape[::-1]) > 0
        by_corners = "COORD" in draft.keywords or "ZCORN" in draft.keywords
        draft.cells = _given_corners(draft, active) if by_corners else _blocks(draft, active)
    return draft.cells
