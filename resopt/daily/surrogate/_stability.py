"""The greatest pressure at the end of a well's route against which the well flows steadily at a given rate.

Below the peak of its lift curve, a well that speeds up delivers more pressure, and so runs away to a higher rate. A
choke that takes enough pressure prevents that, and so may the friction in the lines that the well shares with others.
A rate is stable if, with the choke as it is, every higher rate lacks pressure. The network solver settles there.
"""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from resopt.daily.surrogate._physics import Physics

_THROTTLING = np.array([0.0, 0.1, 0.35, 1.0])
"""The test is made with the choke taking these shares of the pressure that it can take."""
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
    every, choked = np.tile(routes, len(levels)), np.tile(points, (len(levels), 1))
    if (is_choked := (levels < deliverable).ravel()).any():
        choked[is_choked] = physics.choked_to(every[is_choked], choked[is_choked], levels.ravel()[is_choked])
    margins = _margins(physics, every, choked, levels.ravel(), np.tile(slopes, len(levels))).reshape(levels.shape)
    margins = np.maximum.accumulate(np.clip(margins, -3 * _REACH, 3 * _REACH))
    found = np.array([np.interp(0, *own) for own in zip(margins.T, levels.T, strict=True)])
    found += np.clip(margins[0], 0, _REACH) + np.clip(margins[-1], -_REACH, 0)
    return found + np.minimum(deliverable - floor, 0)
