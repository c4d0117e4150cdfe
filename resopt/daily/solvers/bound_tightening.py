"""Making a region smaller without losing any point whose objective is above a floor."""

from functools import lru_cache

import numpy as np

from resopt.core.deadline import Clock
from resopt.daily.problem import Model, Piece
from resopt.daily.solvers.convex_hull import Box, hull_of, trimmed
from resopt.daily.solvers.relaxation import Region, Relaxation, Relaxed
from resopt.daily.solvers.routing_heuristics import implied

_ROOM = 1e-8


@lru_cache(5000)
def _within(piece: Piece, box: Box, ranges: bytes) -> Box | None:
    hull, (low, high) = hull_of(piece, box), np.frombuffer(ranges).reshape(2, -1) + np.array([[-_ROOM], [_ROOM]])
    under, over = hull.extremes[0] < low, hull.extremes[1] > high
    margins = np.hstack([hull.points[:, under] - low[under], high[over] - hull.points[:, over]]).T
    return trimmed(hull, margins) if len(margins) else box


def tightened(model: Model, region: Region, relaxed: Relaxed | None = None, floor: float = -np.inf) -> Region | None:
    """By feasibility, or by the prices of a relaxation of this very region. None if nothing is left."""
    ranges, boxes, own = region.ranges.copy(), list(region.boxes), model.with_ports(region.ranges)
    slack = np.inf if relaxed is None else relaxed.bound - floor
    extremes = np.tile([[np.inf], [-np.inf]], len(model.objective))
    for index in np.flatnonzero(ranges[1, model.switches]).tolist():
        first, last = model.edges[index : index + 2]
        piece, before = model.pieces[index], boxes[index]
        box: Box | None = before
        if relaxed is None:
            box = _within(piece, before, own[:, first:last].tobytes())
        elif np.isfinite(slack):
            values = (hull := hull_of(piece, before)).points @ relaxed.worth[first:last]
            greatest = relaxed.greatest[index]
            least = (greatest if ranges[0, first] else max(greatest, 0)) - slack - _ROOM
            ranges[0, first] = max(ranges[0, first], least > 0)
            box = trimmed(hull, values[None] - least) if values.min() < least else box
        ranges[1, first], boxes[index] = box is not None, box or before
        extremes[:, first:last] = hull_of(piece, boxes[index]).extremes
    if (switches := implied(model, *ranges[:, model.switches])) is None:
        return None
    ranges[:, model.switches] = switches

    potential, variable, equal, leaving = model.ports
    surely, possibly = (side[model.owner[variable]] > 0 for side in switches)
    np.maximum.at(ranges[0], potential[surely & equal], extremes[0, variable[surely & equal]] - _ROOM)
    np.minimum.at(ranges[1], potential[surely], extremes[1, variable[surely]] + _ROOM)
    # Where nothing flows, any potential will do: so it may as well be one that a way out could have.
    reach, ways = np.tile([[np.inf], [-np.inf]], len(model.objective)), leaving & possibly
    np.minimum.at(reach[0], potential[ways], extremes[0, variable[ways]] - _ROOM)
    np.maximum.at(reach[1], potential[ways], extremes[1, variable[ways]] + _ROOM)
    common = np.array([np.maximum(ranges[0], reach[0]), np.minimum(ranges[1], reach[1])])
    ranges = np.where(common[0] <= common[1], common, ranges)
    return None if (ranges[0] > ranges[1])[model.edges[-1] :].any() else Region(ranges, tuple(boxes))


def probed(model: Model, region: Region, like: Relaxed, floor: float, clock: Clock) -> Region | None:
    """With each potential between the least and the most that the relaxation allows it (Grimstad, section 6.2.1)."""
    relaxation, ranges = Relaxation(model, region, floor), region.ranges.copy()
    for variable in range(model.edges[-1], len(model.objective)):
        for side, sign in ((1, 1), (0, -1)):
            if clock.left:
                objective = sign * np.eye(1, len(model.objective), variable)[0]
                tolerance = 0.02 * np.ptp(region.ranges[:, variable])
                found = relaxation.solve(objective, like, sign * ranges[1 - side, variable] - _ROOM, tolerance).bound
                ranges[side, variable] = sign * min(found + _ROOM, sign * ranges[side, variable])
                if ranges[0, variable] > ranges[1, variable]:
                    return None
    return region._replace(ranges=ranges)
