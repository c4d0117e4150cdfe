"""The greatest pressure at the end of a well's route against which the well flows steadily at a given rate.

Below the peak of its lift curve, a well that speeds up delivers more pressure, and so runs away to a higher rate. A
choke that takes enough pressure prevents that, and so may the friction in the lines that the well shares with others.
A rate is stable if, with the choke as it is, every higher rate lacks pressure. The network solver settles there.
"""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from resopt.daily.surrogate.route_physics import Physics

_THROTTLING = np.array([0.0, 0.1, 0.35, 1.0])
"""The test is made with the choke taking these shares of the pressure that it can take."""
_BISECTIONS = 2
"""The interval in which the margin turns positive is then halved so often. The margin levels off as the choke's flow
becomes critical, so a straight line across a wide interval would rule out pressures at which the well is stable."""
_HIGHER_RATES = np.array([0.0, 0.06, 0.17, 0.35, 0.6])
_LEAST_STEP = 0.04
"""It tries rates at these shares of the way to the greatest rate, each at least this share above the well's own."""
_REACH = 15.0
"""A margin of more than this many bar is cut off, since it would only make the function harder to follow."""


def _margins(physics: "Physics", routes: NDArray, points: NDArray, pressure: NDArray, slopes: NDArray) -> NDArray:
    """Return by how many bar the choke's drop could fall before a higher rate would flow."""
    rate = points[:, 0]
    room = np.maximum(physics.greatest_rates[routes] - rate, 0)
    more = np.maximum(_HIGHER_RATES[:, None] * room, _LEAST_STEP * rate)
    faster = np.tile(points, (len(more), 1))
    faster[:, 0] += more.ravel()
    lack = physics.lack(np.tile(routes, len(more)), faster, (pressure + slopes * more).ravel(), np.zeros(more.size))
    # A choke's drop grows about with the square of the rate.
    return (lack.reshape(more.shape) / ((1 + more / rate) ** 2 - 1)).min(0)


def stable_pressures(
    physics: "Physics", routes: NDArray, points: NDArray, deliverable: NDArray, floor: NDArray, slopes: NDArray
) -> NDArray:
    """Return the greatest stable pressure in bar at each point of the wells' routes.

    `deliverable` is the pressure that the well gives with its choke open, and `floor` the least that is of interest.
    `slopes` is how fast the pressure at the route's end rises with the well's own rate, in bar for each m3/d. The
    result is above `deliverable` where the well is stable without a choke.
    """
    has_choke = np.array([physics.opening(route) is not None for route in range(len(physics.routes))])[routes]
    levels = np.maximum(deliverable, floor) - _THROTTLING[:, None] * has_choke * np.maximum(deliverable - floor, 0)

    def margins_at(which: NDArray, pressures: NDArray) -> NDArray:
        """Return the margins of the points with the indices `which`, each choked to deliver a pressure in bar."""
        choked = points[which]
        if (is_choked := pressures < deliverable[which]).any():
            choked[is_choked] = physics.choked_to(routes[which][is_choked], choked[is_choked], pressures[is_choked])
        return np.clip(_margins(physics, routes[which], choked, pressures, slopes[which]), -3 * _REACH, 3 * _REACH)

    margins = margins_at(np.tile(np.arange(len(points)), len(levels)), levels.ravel()).reshape(levels.shape)
    margins = np.maximum.accumulate(margins)
    found = np.where(margins[0] >= 0, levels[0], levels[-1])
    if len(crossing := np.flatnonzero((margins[0] < 0) & (margins[-1] > 0))):
        # The first row of each pair is the unstable end of the interval, and the second the stable one.
        ends = np.argmax(margins[:, crossing] > 0, axis=0) + np.array([[-1], [0]])
        end_levels = levels[ends, crossing]
        end_margins = margins[ends, crossing]
        for _ in range(_BISECTIONS):
            middle = end_levels.mean(0)
            margin = margins_at(crossing, middle)
            replaced = ((margin > 0).astype(int), np.arange(len(crossing)))
            end_levels[replaced] = middle
            end_margins[replaced] = margin
        share = end_margins[0] / (end_margins[0] - end_margins[1])
        found[crossing] = end_levels[0] + share * (end_levels[1] - end_levels[0])
    found += np.clip(margins[0], 0, _REACH) + np.clip(margins[-1], -_REACH, 0)
    return found + np.minimum(deliverable - floor, 0)
