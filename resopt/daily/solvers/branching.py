"""The branching rule of the spatial branch-and-bound: where a region may be split, and which split is likely to pay.

A region can be split on a binary, on a junction variable, or along one input of a route. A candidate's score is the
error of the relaxation that the split would remove, valued at the relaxation's multipliers. Pseudo-costs turn a score
into an expected fall of the bound.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from resopt.daily.problem import DailyProblem
from resopt.daily.solvers.convex_hull import compute_control_net
from resopt.daily.solvers.relaxation import RelaxedSolution, SearchRegion
from resopt.daily.solvers.routing_heuristics import INTEGER_TOLERANCE

_MIN_WIDTH = 1e-5
"""A range that is no wider than this is not split."""
_BASE_MULTIPLIER = 1e-3
"""Every error is valued at least this much, so that one whose multiplier is zero is still branched on in the end."""
_FRACTIONALITY_WEIGHT = 0.02
"""A binary scores this times its distance from 0 or 1, so that it is branched on even if it breaks no link."""
_MIN_SPREAD = 0.05
"""An input's effect is measured over at least this share of its range to each side."""
_POINT_WEIGHT = 0.7
_END_WEIGHT = 0.15
"""An input is split near `_POINT_WEIGHT` times its relaxed value plus this times each end of its range. That cuts off
the relaxed point without leaving a sliver."""
_PSEUDO_COST_DECAY = 0.9
"""Earlier observations fade by this factor with each new one, since gains change with the depth in the tree."""
_RELIABLE_COUNT = 3
"""A pseudo-cost that rests on so many (faded) observations is trusted without strong branching."""


class BranchingCandidate(NamedTuple):
    """A way to split a region in two: at a value of a variable, or at a value of one input of a route."""

    score: float
    """The error of the relaxation that the split addresses, in units of the scaled objective."""
    variable: int
    """The index in x of the variable. For a split of a route's box, it is that of the route's binary."""
    axis: int | None
    """The input along which the route's box is split, or None for a split on the variable itself."""
    value: float


def _propose_box_split(
    problem: DailyProblem, region: SearchRegion, relaxed: RelaxedSolution, route: int
) -> BranchingCandidate | None:
    """Return the best split of a route's box, scored by how far the relaxed outputs are from the spline.

    The result is None if the box is too narrow to split.
    """
    binary, end = problem.offsets[route : route + 2]
    surrogate = problem.surrogates[route]
    box = region.boxes[route]
    x = relaxed.point.x
    inputs = relaxed.point.inputs[route]
    reduced_costs = relaxed.reduced_costs[binary + 1 : end]
    error = x[binary + 1 : end] - x[binary] * surrogate.spline(inputs)
    score = abs(reduced_costs @ error) + _BASE_MULTIPLIER * np.abs(error).max()

    # The axis to split is that along which the relaxation gains most by mixing vertices that lie apart.
    vertex_inputs, weights = relaxed.mixtures[route]
    widths = np.diff(box).ravel()
    spread = np.sqrt(weights @ (vertex_inputs - inputs) ** 2) + _MIN_SPREAD * widths
    below, above = np.clip(inputs + np.array([-1, 1])[:, None, None] * np.diag(spread), 0, 1)
    effect = np.abs(surrogate.spline(above) - surrogate.spline(below)) @ (np.abs(reduced_costs) + _BASE_MULTIPLIER)
    axis = int(np.argmax(effect * (widths > _MIN_WIDTH)))
    if not widths[axis] > _MIN_WIDTH:
        return None

    # Splitting only at breakpoints and quarters lets the cached hulls be used again.
    low, high = box[axis]
    breakpoints = compute_control_net(surrogate, box).breakpoints[axis]
    choices = np.r_[breakpoints[1:-1], low + (high - low) * np.array([0.25, 0.5, 0.75])]
    nearest = np.abs(choices - _POINT_WEIGHT * inputs[axis] - _END_WEIGHT * (low + high)).argmin()
    return BranchingCandidate(score, binary, axis, float(choices[nearest]))


def propose_splits(
    problem: DailyProblem, region: SearchRegion, relaxed: RelaxedSolution
) -> Iterator[BranchingCandidate]:
    """Yield a candidate for each fractional binary, each junction variable, and each route that the relaxation uses."""
    links = problem.links
    x = relaxed.point.x
    link_binaries = problem.binaries[problem.owners[links.output]]
    residuals = x[link_binaries] * x[links.junction_variable] - x[links.output]
    violations = np.where(links.is_equality, np.abs(residuals), np.maximum(residuals, 0))
    errors = (relaxed.link_multipliers + _BASE_MULTIPLIER) * violations
    # Fixing a binary removes all of a link's error, and halving the junction variable's range about half of it.
    scores = np.bincount(links.junction_variable, errors / 2, len(x)) + np.bincount(link_binaries, errors, len(x))
    for binary in problem.binaries[np.abs(x[problem.binaries] - 0.5) < 0.5 - INTEGER_TOLERANCE]:
        score = scores[binary] + _FRACTIONALITY_WEIGHT * min(x[binary], 1 - x[binary])
        yield BranchingCandidate(score, binary, None, 0.5)
    for variable in range(problem.junction_offset, len(x)):
        bounds = region.ranges[:, variable]
        if np.ptp(bounds) > _MIN_WIDTH:
            yield BranchingCandidate(scores[variable], variable, None, (x[variable] + bounds.mean()) / 2)
    for route in relaxed.mixtures:
        if candidate := _propose_box_split(problem, region, relaxed, route):
            yield candidate


def _value_inside(value: float, low: float, high: float) -> float:
    """Return a value if it lies strictly inside an interval, and otherwise the interval's midpoint."""
    return value if low < value < high else float(low + high) / 2


def split_region(problem: DailyProblem, region: SearchRegion, candidate: BranchingCandidate) -> Iterator[SearchRegion]:
    """Yield the upper and then the lower half of a region.

    The region may have been tightened since the candidate was proposed. If the candidate's value is no longer inside
    its range, the range is split in the middle.
    """
    variable = candidate.variable
    for is_upper in (True, False):
        ranges = region.ranges.copy()
        boxes = list(region.boxes)
        side = 0 if is_upper else 1
        if candidate.axis is not None:
            route = problem.owners[variable]
            box = list(boxes[route])
            low, high = box[candidate.axis]
            value = _value_inside(candidate.value, low, high)
            box[candidate.axis] = (value, high) if is_upper else (low, value)
            boxes[route] = tuple(box)
            if is_upper:
                # The case in which the route is off belongs to the lower half only.
                ranges[0, variable] = 1
        elif variable < problem.junction_offset:
            ranges[side, variable] = is_upper
        else:
            ranges[side, variable] = _value_inside(candidate.value, *region.ranges[:, variable])
        yield SearchRegion(ranges, tuple(boxes))


@dataclass
class _BranchingHistory:
    """Fading sums over past splits: of the fall in the bound, of the score, and of the number of splits."""

    gain: float = 0.0
    score: float = 0.0
    observations: float = 0.0


class PseudoCosts:
    """The fall in the bound that past splits gave for a unit of score, by candidate and by kind of candidate."""

    def __init__(self, problem: DailyProblem) -> None:
        self._junction_offset = problem.junction_offset
        self._histories: dict[tuple[int, int | None], _BranchingHistory] = defaultdict(_BranchingHistory)

    def _find_histories(self, candidate: BranchingCandidate) -> tuple[_BranchingHistory, _BranchingHistory]:
        """Return the history of the candidate itself, and that of its kind: binary, junction variable or box."""
        kind = (candidate.variable < self._junction_offset, candidate.axis is None)
        # The kind (False, True) equals the key (0, 1), so input 1 of the first route shares the junctions' history.
        return self._histories[candidate.variable, candidate.axis], self._histories[kind]

    def estimate_gain(self, candidate: BranchingCandidate) -> float:
        """Return the expected fall in the bound: the score times the candidate's gain per score in the past.

        The usual ratio of the candidate's kind counts as one more observation, and so decides for an untried candidate.
        """
        own, kind = self._find_histories(candidate)
        usual_ratio = (kind.gain + 1e-9) / (kind.score + 1e-9)
        return candidate.score * (own.gain + usual_ratio * candidate.score) / (own.score + candidate.score)

    def is_reliable(self, candidate: BranchingCandidate) -> bool:
        """Return whether a candidate has been tried often enough for its estimate to be trusted."""
        own, _ = self._find_histories(candidate)
        return own.observations >= _RELIABLE_COUNT

    def record(self, candidate: BranchingCandidate, gain: float, score: float) -> None:
        """Record the fall in the bound that a split has given, and the score to set against it."""
        for history in self._find_histories(candidate):
            history.gain = _PSEUDO_COST_DECAY * history.gain + gain
            history.score = _PSEUDO_COST_DECAY * history.score + score
            history.observations = _PSEUDO_COST_DECAY * history.observations + 1
