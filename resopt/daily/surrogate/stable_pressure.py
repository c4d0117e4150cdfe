"""The greatest pressure at the end of a well's route against which the well flows steadily at a given rate.

Below the peak of its lift curve, a well that speeds up delivers more pressure, and so runs away to a higher rate. A
choke that takes enough pressure prevents that, and so may the friction in the lines that the well shares with others.
A rate is stable if, with the choke as it is, every higher rate lacks pressure. The network solver settles there.
"""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from resopt.daily.surrogate.route_layout import RouteColumn

_THROTTLE_SHARES = np.array([0.0, 0.1, 0.35, 1.0])
"""The test is made with the choke taking these shares of the pressure that it can take."""
_BISECTIONS = 2
"""The interval in which the margin turns positive is then halved so often. The margin levels off as the choke's flow
becomes critical, so a straight line across a wide interval would rule out pressures at which the well is stable."""
_HIGHER_RATE_SHARES = np.array([0.0, 0.06, 0.17, 0.35, 0.6])
"""The test tries higher rates at these shares of the way to the well's greatest rate, most of them near its own."""
_MIN_RATE_STEP = 0.04
"""Each rate that is tried is at least this share above the well's own, since the margin divides by the step."""
_MAX_MARGIN = 15.0
"""A margin of more than this many bar is cut off, since it would only make the function harder to interpolate."""
_MAX_INTERPOLATED_MARGIN = 3 * _MAX_MARGIN
"""While the crossing is sought, margins are cut off at so many bar, so that a huge one does not dominate."""


class WellHydraulics(Protocol):
    """The evaluations of wells' routes that the stability test needs. `RoutePhysics` provides them."""

    def pressure_deficit(
        self, routes: NDArray, points: NDArray, outlet_pressure: NDArray, throttle_drop: NDArray
    ) -> NDArray:
        """Return the bar that each well lacks to flow against an outlet pressure, with an extra drop in its choke."""
        ...

    def choke_to_pressure(self, routes: NDArray, points: NDArray, outlet_pressure: NDArray) -> NDArray:
        """Return the operating points with each throttle's opening reduced so as to deliver an outlet pressure."""
        ...


def _compute_margins(
    wells: WellHydraulics, routes: NDArray, points: NDArray, pressure: NDArray, max_rates: NDArray, slopes: NDArray
) -> NDArray:
    """Return by how many bar each choke's drop could fall before a higher rate would flow. Negative means unstable.

    A choke's drop grows about with the square of the rate, so the margin at a rate q is the minimum over the higher
    rates q' of deficit(q') / ((q' / q)^2 - 1).
    """
    rate = points[:, RouteColumn.RATE]
    headroom = np.maximum(max_rates - rate, 0)
    steps = np.maximum(_HIGHER_RATE_SHARES[:, None] * headroom, _MIN_RATE_STEP * rate)
    faster = np.tile(points, (len(steps), 1))
    faster[:, RouteColumn.RATE] += steps.ravel()
    back_pressure = (pressure + slopes * steps).ravel()
    deficit = wells.pressure_deficit(np.tile(routes, len(steps)), faster, back_pressure, np.zeros(steps.size))
    return (deficit.reshape(steps.shape) / ((1 + steps / rate) ** 2 - 1)).min(0)


def find_max_stable_pressures(
    wells: WellHydraulics,
    routes: NDArray,
    points: NDArray,
    deliverable: NDArray,
    has_throttle: NDArray,
    max_rates: NDArray,
    slopes: NDArray,
) -> NDArray:
    """Return the greatest stable outlet pressure in bar at each operating point of wells' routes.

    The result is above `deliverable` where the well is stable without a choke. It is below the point's least pressure
    of interest, `RouteColumn.OUTLET`, where no choking makes the well stable.

    Args:
        wells: The physics of the wells' routes.
        routes: The route of each point.
        points: The operating points.
        deliverable: The pressure in bar that the well gives at each point with its choke open.
        has_throttle: Whether each point's route has a choke whose opening can be reduced.
        max_rates: The greatest liquid rate of each point's route, in m3/d.
        slopes: How fast the pressure at the route's end rises with the well's own rate, in bar per m3/d.
    """
    floor = points[:, RouteColumn.OUTLET]
    max_drop = np.where(has_throttle, np.maximum(deliverable - floor, 0), 0.0)
    pressures = np.maximum(deliverable, floor) - _THROTTLE_SHARES[:, None] * max_drop

    def margins_at(which: NDArray, pressure: NDArray) -> NDArray:
        """Return the margins of the points with the indices `which`, each choked to deliver a pressure in bar."""
        choked = points[which]
        is_choked = pressure < deliverable[which]
        if is_choked.any():
            choked[is_choked] = wells.choke_to_pressure(
                routes[which][is_choked], choked[is_choked], pressure[is_choked]
            )
        margins = _compute_margins(wells, routes[which], choked, pressure, max_rates[which], slopes[which])
        return np.clip(margins, -_MAX_INTERPOLATED_MARGIN, _MAX_INTERPOLATED_MARGIN)

    margins = margins_at(np.tile(np.arange(len(points)), len(pressures)), pressures.ravel()).reshape(pressures.shape)
    margins = np.maximum.accumulate(margins)
    found = np.where(margins[0] >= 0, pressures[0], pressures[-1])
    crossing = np.flatnonzero((margins[0] < 0) & (margins[-1] > 0))
    if len(crossing):
        # The first row of each pair is the unstable end of the interval, and the second the stable one.
        ends = np.argmax(margins[:, crossing] > 0, axis=0) + np.array([[-1], [0]])
        end_pressures = pressures[ends, crossing]
        end_margins = margins[ends, crossing]
        for _ in range(_BISECTIONS):
            middle = end_pressures.mean(0)
            margin = margins_at(crossing, middle)
            replaced = ((margin > 0).astype(int), np.arange(len(crossing)))
            end_pressures[replaced] = middle
            end_margins[replaced] = margin
        share = end_margins[0] / (end_margins[0] - end_margins[1])
        found[crossing] = end_pressures[0] + share * (end_pressures[1] - end_pressures[0])
    # Beyond the choke's reach the margin itself continues the function, which a spline then follows more easily.
    found += np.clip(margins[0], 0, _MAX_MARGIN) + np.clip(margins[-1], -_MAX_MARGIN, 0)
    return found + np.minimum(deliverable - floor, 0)
