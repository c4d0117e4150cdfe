"""From the wells' connections to the simulator's arrays of them."""

import math

import jax
import numpy as np

import reservoir
from reservoir import Completions
from resopt.core.errors import InputError
from resopt.deck.geometry import Geometry
from resopt.deck.parser_state import Draft
from resopt.deck.schedule_state import Connection

Slots = list[dict[str, int]]
"""By well, the slot of each connection that conducts, by its `repr`. A connection may hold NaN, so it is no key."""


def _along_path(
    geometry: Geometry, connections: list[Connection], head: tuple[int, int], order: str
) -> list[Connection]:
    """Connections in inactive cells are left out, as other simulators do."""
    left, depth = [c for c in connections if geometry.grid.active[c.cell]], geometry.grid.depth
    if order != "TRACK":
        return left if order == "INPUT" else sorted(left, key=lambda c: depth[c.cell])
    # The track goes from the head to the nearest connection in i and j, and of those to the nearest in depth.
    (ni, nj, _), cells = geometry.grid.shape, np.array([c.cell for c in left], int)
    places = np.stack([cells % ni + 1, cells // ni % nj + 1, depth[cells]])
    here, unvisited, path = np.array([*head, min([0, *places[2]])]), np.ones(len(left), bool), []
    for _ in left:
        apart = places - here[:, None]
        nearest = np.lexsort((np.abs(apart[2]), np.where(unvisited, (apart[:2] ** 2).sum(0), np.inf)))[0]
        here, unvisited[nearest] = places[:, nearest], False
        path.append(left[nearest])
    return path


def build_completions(
    draft: Draft, geometry: Geometry, saturation_region: np.ndarray, fluid_region: np.ndarray
) -> tuple[Completions, Slots]:
    """The regions, from 0, are those of the cells; a well that names other tables than its cells' is refused."""
    plan, active, depth = draft.plan, geometry.grid.active, geometry.grid.depth
    kept, reference = [], []
    for name, path in plan.paths.items():
        head = plan.wells[name].head
        kept.append(_along_path(geometry, list(path.connections), head, path.order))
        top = [*_along_path(geometry, list(path.first), head, path.order), *kept[-1]]
        default = depth[top[0].cell if top else np.argmax(active)]
        reference.append(default if math.isnan(path.reference_depth) else path.reference_depth)
        if path.connections and not top:
            draft.warnings.append(
                f"{path.connections[path.first[0]]}: all cells of {name} are inactive, so it stays shut"
            )
        for keyword, record, item, cell in path.tables if top else ():
            own = fluid_region[kept[-1][-1].cell] if cell is None else saturation_region[cell]
            if (cell is None or active[cell]) and record.number(item, "table", own + 1) != own + 1:
                draft.refuse(keyword, record, item, "a table that is not that of the well's cell")
    width = max(1, *map(len, kept))

    def padded(connections: list[Connection]) -> list[Connection]:
        cell = connections[-1].cell if connections else int(np.argmax(active))
        return connections + [Connection(cell, 2, 0.1, 0.0, 0.0, 1.0, 1.0)] * (width - len(connections))

    cell, axis, *details = np.array([padded(connections) for connections in kept]).transpose(2, 0, 1)
    cell = cell.astype(np.int32)
    completions = Completions(cell, axis.astype(np.int32), geometry.net_size[:, cell], *details, np.array(reference))  # type: ignore[call-arg]
    factors = np.asarray(jax.jit(reservoir.connection_factors)(completions, geometry.permeability))
    for path, connections, values in zip(plan.paths.values(), kept, factors, strict=True):
        for connection, factor in zip(connections, values, strict=False):
            if not 0 <= factor < math.inf:
                raise InputError(
                    f"{path.connections[connection]}: the connection factor comes out negative; "
                    "use a smaller diameter, a less negative skin or a larger cell"
                )
    return completions, [
        {repr(connection): slot for slot, connection in enumerate(connections) if values[slot] > 1e-10}
        for connections, values in zip(kept, factors, strict=True)
    ]
