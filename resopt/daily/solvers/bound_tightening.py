"""Bound tightening: shrinking a search region without losing any feasible point whose objective is above a cutoff."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from resopt.core.deadline import Deadline
from resopt.daily.problem import DailyProblem, RouteSurrogate
from resopt.daily.solvers.convex_hull import InputBox, compute_control_net, trim_box
from resopt.daily.solvers.relaxation import LinearRelaxation, RelaxedSolution, SearchRegion
from resopt.daily.solvers.routing_heuristics import propagate_binaries

_SAFETY_MARGIN = 1e-8
"""Every new bound is moved outwards by this much, so that round-off cuts off no feasible point."""
_OPTIMISATION_TOLERANCE = 0.02
"""A junction variable's extreme is found to this share of its range, which trades tightness against LP rounds."""


@lru_cache(5000)
def _trim_to_ranges(surrogate: RouteSurrogate, box: InputBox, ranges: bytes) -> InputBox | None:
    """Return the part of a box in which a route's outputs may lie within their ranges, or None if there is none.

    `ranges` holds the bounds of the route's variables, as bytes so that the result can be cached.
    """
    net = compute_control_net(surrogate, box)
    low, high = np.frombuffer(ranges).reshape(2, -1) + np.array([[-_SAFETY_MARGIN], [_SAFETY_MARGIN]])
    goes_under = net.extremes[0] < low
    goes_over = net.extremes[1] > high
    margins = np.hstack([net.points[:, goes_under] - low[goes_under], high[goes_over] - net.points[:, goes_over]]).T
    return trim_box(net, margins) if len(margins) else box


def _empty_ranges(problem: DailyProblem) -> NDArray:
    """Return ranges from plus to minus infinity for all variables, from which minima and maxima can be accumulated."""
    return np.tile([[np.inf], [-np.inf]], len(problem.objective))


def _tighten_junction_variables(problem: DailyProblem, ranges: NDArray, extremes: NDArray) -> NDArray:
    """Return the ranges with each junction variable narrowed to the `extremes` of the outputs that it is linked to."""
    ranges = ranges.copy()
    links = problem.links
    junction = links.junction_variable
    min_output = extremes[0, links.output] - _SAFETY_MARGIN
    max_output = extremes[1, links.output] + _SAFETY_MARGIN
    must_flow, may_flow = ranges[:, problem.binaries[problem.owners[links.output]]] > 0
    must_equal = must_flow & links.is_equality
    np.maximum.at(ranges[0], junction[must_equal], min_output[must_equal])
    np.minimum.at(ranges[1], junction[must_flow], max_output[must_flow])
    # Where nothing flows any value will do, so it may as well be one that a route out of the junction could have.
    is_way_out = links.is_outflow & may_flow
    reachable = _empty_ranges(problem)
    np.minimum.at(reachable[0], junction[is_way_out], min_output[is_way_out])
    np.maximum.at(reachable[1], junction[is_way_out], max_output[is_way_out])
    common = np.array([np.maximum(ranges[0], reachable[0]), np.minimum(ranges[1], reachable[1])])
    return np.where(common[0] <= common[1], common, ranges)


def _propagate_boxes(
    problem: DailyProblem, region: SearchRegion, boxes: dict[int, InputBox | None]
) -> SearchRegion | None:
    """Return a region with new boxes for the routes that may flow, and with all that follows from those boxes.

    A route whose box is None is turned off. The binaries and the junction variables are then tightened in turn. The
    result is None if the region proves to be empty.
    """
    ranges = region.ranges.copy()
    all_boxes = list(region.boxes)
    extremes = _empty_ranges(problem)
    for route, box in boxes.items():
        binary, end = problem.offsets[route : route + 2]
        ranges[1, binary] = box is not None
        all_boxes[route] = box or all_boxes[route]
        extremes[:, binary:end] = compute_control_net(problem.surrogates[route], all_boxes[route]).extremes
    binary_ranges = propagate_binaries(problem, *ranges[:, problem.binaries])
    if binary_ranges is None:
        return None
    ranges[:, problem.binaries] = binary_ranges
    ranges = _tighten_junction_variables(problem, ranges, extremes)
    if (ranges[0] > ranges[1])[problem.junction_offset :].any():
        return None
    return SearchRegion(ranges, tuple(all_boxes))


def tighten_by_feasibility(problem: DailyProblem, region: SearchRegion) -> SearchRegion | None:
    """Apply feasibility-based bound tightening (FBBT), and return the smaller region, or None if it is empty.

    Each route's box loses the parts in which an output is outside its range.
    """
    output_ranges = problem.propagate_links(region.ranges)
    boxes = {}
    for route in np.flatnonzero(region.ranges[1, problem.binaries]).tolist():
        binary, end = problem.offsets[route : route + 2]
        route_ranges = output_ranges[:, binary:end].tobytes()
        boxes[route] = _trim_to_ranges(problem.surrogates[route], region.boxes[route], route_ranges)
    return _propagate_boxes(problem, region, boxes)


def tighten_by_reduced_costs(
    problem: DailyProblem, region: SearchRegion, relaxed: RelaxedSolution, cutoff: float
) -> SearchRegion | None:
    """Apply reduced-cost bound tightening, and return the smaller region, or None if it is empty.

    `relaxed` must solve the relaxation of this very region. A route's box loses the parts in which the route adds so
    little to the Lagrangian that the bound would fall below `cutoff`. A route must flow if turning it off would do so.
    """
    ranges = region.ranges.copy()
    allowed_loss = relaxed.bound - cutoff
    boxes: dict[int, InputBox | None] = {}
    for route in np.flatnonzero(ranges[1, problem.binaries]).tolist():
        boxes[route] = region.boxes[route]
        if not np.isfinite(allowed_loss):
            continue
        binary, end = problem.offsets[route : route + 2]
        net = compute_control_net(problem.surrogates[route], region.boxes[route])
        values = net.points @ relaxed.reduced_costs[binary:end]
        best_value = relaxed.route_values[route] if ranges[0, binary] else max(relaxed.route_values[route], 0)
        min_value = best_value - allowed_loss - _SAFETY_MARGIN
        if min_value > 0:
            ranges[0, binary] = 1
        if values.min() < min_value:
            boxes[route] = trim_box(net, values[None] - min_value)
    return _propagate_boxes(problem, region._replace(ranges=ranges), boxes)


def tighten_by_optimisation(
    problem: DailyProblem, region: SearchRegion, warm_start: RelaxedSolution, cutoff: float, deadline: Deadline
) -> SearchRegion | None:
    """Apply optimisation-based bound tightening (OBBT), and return the smaller region, or None if it is empty.

    Each junction variable is maximised and minimised over the relaxation, with the objective kept above `cutoff`
    (Grimstad et al., section 6.2.1). The variables that are left when the deadline passes keep their ranges.
    """
    relaxation = LinearRelaxation(problem, region, cutoff)
    ranges = region.ranges.copy()
    for variable in range(problem.junction_offset, len(problem.objective)):
        for side, sign in ((1, 1), (0, -1)):
            if not deadline.seconds_left:
                continue
            objective = sign * np.eye(1, len(problem.objective), variable)[0]
            tolerance = _OPTIMISATION_TOLERANCE * np.ptp(region.ranges[:, variable])
            beyond_other_side = sign * ranges[1 - side, variable] - _SAFETY_MARGIN
            extreme = relaxation.solve(objective, warm_start, beyond_other_side, tolerance).bound
            ranges[side, variable] = sign * min(extreme + _SAFETY_MARGIN, sign * ranges[side, variable])
            if ranges[0, variable] > ranges[1, variable]:
                return None
    return region._replace(ranges=ranges)
