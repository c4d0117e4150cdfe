"""Spatial branch-and-bound on the splines' control points (Grimstad et al., section 6).

It branches on switches, potentials and the pieces' boxes. Each candidate's promise is the error of the relaxation
that it would remove, at the relaxation's prices, times what such promises have turned out to be worth.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from resopt.daily.problem import Answer, Model, Point
from resopt.daily.solvers.bound_tightening import probed, tightened
from resopt.daily.solvers.convex_hull import hull_of
from resopt.daily.solvers.nlp import Nlp
from resopt.daily.solvers.relaxation import Region, Relaxation, Relaxed
from resopt.daily.solvers.routing_heuristics import Tries
from resopt.milp import Options

_TRIALS, _RELIABLE = 5, 3
"""So many splits are tried at a node, but for those that have been tried so often."""
_NARROWEST = 1e-5
_PLUNGE_EVERY, _DEEPEST_PLUNGE, _ROUND_EVERY, _IMPROVE_AFTER = 25, 40, 8, 30
"""In nodes."""
_MOST_SHAKES = 8
"""A search that lasts is unlikely to close its gap, so it tries more and more random routings at each node."""


class Node(NamedTuple):
    """A region, and its relaxation."""

    region: Region
    relaxed: Relaxed
    depth: int


class Split(NamedTuple):
    """At a value of a variable, or along an axis of a piece's box."""

    promise: float
    variable: int
    axis: int | None
    value: float


def _splits(model: Model, node: Node) -> Iterator[Split]:
    (ranges, boxes), relaxed, (potential, variable, equal, _) = node.region, node.relaxed, model.ports
    x, switch = relaxed.point.x, model.switches[model.owner[variable]]
    broken = x[switch] * x[potential] - x[variable]
    errors = (relaxed.port_prices + 1e-3) * np.where(equal, np.abs(broken), np.maximum(broken, 0))
    promises = np.bincount(potential, errors / 2, len(x)) + np.bincount(switch, errors, len(x))
    for index in model.switches[np.abs(x[model.switches] - 0.5) < 0.5 - 1e-6]:
        yield Split(promises[index] + 0.02 * min(x[index], 1 - x[index]), index, None, 0.5)
    for index in range(model.edges[-1], len(x)):
        if np.ptp(ranges[:, index]) > _NARROWEST:
            yield Split(promises[index], index, None, (x[index] + ranges[:, index].mean()) / 2)
    for index, (places, shares) in relaxed.used.items():
        (first, last), piece, place = model.edges[index : index + 2], model.pieces[index], relaxed.point.places[index]
        error = x[first + 1 : last] - x[first] * piece.spline(place)
        promise = abs(relaxed.worth[first + 1 : last] @ error) + 1e-3 * np.abs(error).max()
        widths = np.diff(boxes[index]).ravel()
        # The axis along which it helps most to stand between the control points.
        spread = np.sqrt(shares @ (places - place) ** 2) + 0.05 * widths
        ends = np.clip(place + np.array([-1, 1])[:, None, None] * np.diag(spread), 0, 1)
        effect = np.abs(piece.spline(ends[1]) - piece.spline(ends[0])) @ (
            np.abs(relaxed.worth[first + 1 : last]) + 1e-3
        )
        if widths[axis := int(np.argmax(effect * (widths > _NARROWEST)))] > _NARROWEST:
            (low, high), breaks = boxes[index][axis], hull_of(piece, boxes[index]).breaks[axis]
            choices = np.r_[breaks[1:-1], low + (high - low) * np.array([0.25, 0.5, 0.75])]
            yield Split(
                promise, first, axis, float(choices[np.abs(choices - 0.7 * place[axis] - 0.15 * (low + high)).argmin()])
            )


def _halves(model: Model, region: Region, split: Split) -> Iterator[Region]:
    for side in (0, 1):
        ranges, boxes = region.ranges.copy(), list(region.boxes)
        if split.axis is None:
            ranges[side, split.variable] = 1 - side if split.variable < model.edges[-1] else split.value
        else:
            box = list(boxes[index := model.owner[split.variable]])
            box[split.axis] = (box[split.axis][0], split.value) if side else (split.value, box[split.axis][1])
            boxes[index] = tuple(box)
            # The piece's being off belongs to one half only.
            ranges[0, split.variable] = max(ranges[0, split.variable], not side)
        yield Region(ranges, tuple(boxes))


class _Tree:
    def __init__(self, model: Model, options: Options, tries: Tries) -> None:
        self._model, self._options, self._pool = model, options, tries.pool
        self.floor = -np.inf
        """No point that has been cut off has a greater objective."""
        self._gains: dict[object, list[float]] = defaultdict(lambda: [0.0, 0.0, 0.0])

    @property
    def target(self) -> float:
        """What a region has to promise to be kept."""
        if np.isfinite(best := self._pool.objective):
            self.floor = max(self.floor, best + 0.999 * self._options.slack(best))
        return self.floor

    def node(self, region: Region | None, parent: Node | None, depth: int) -> Node | None:
        """None if there is nothing to gain in the region."""
        if region is None or (region := tightened(self._model, region)) is None:
            return None
        known = parent is not None and np.isfinite(self.target)
        tolerance = 0.03 * (parent.relaxed.bound - self.target) if parent and known else 1e-3
        relaxed = Relaxation(self._model, region).solve(
            self._model.objective, parent and parent.relaxed, self.target if parent else -np.inf, tolerance
        )
        return Node(region, relaxed, depth) if relaxed.bound > (self.target if parent else -np.inf) else None

    def narrowed(self, node: Node) -> Node | None:
        """Probing costs two programs for each potential, and is repeated while it pays."""
        model, first = self._model, self._model.edges[-1]
        while self._options.clock.left:
            region = tightened(model, node.region, node.relaxed, self.target)
            region = region and probed(model, region, node.relaxed, self.target, self._options.clock)
            if (after := self.node(region, node, node.depth)) is None:
                return None
            widths, node = [np.ptp(each.region.ranges[:, first:], axis=0) for each in (node, after)], after
            if not (widths[1] < 0.7 * widths[0]).any():
                break
        return node

    def _keys(self, split: Split) -> tuple[object, object]:
        return (split.variable, split.axis), (split.variable < self._model.edges[-1], split.axis is None)

    def _expected(self, split: Split) -> float:
        own, kind = (self._gains[key] for key in self._keys(split))
        usual = (kind[0] + 1e-9) / (kind[1] + 1e-9)
        return split.promise * (own[0] + usual * split.promise) / (own[1] + split.promise)

    def children(self, node: Node) -> list[Node]:
        """By the best of a few splits, while there is little experience of them."""
        model, bound = self._model, node.relaxed.bound
        splits = sorted(
            (each for each in _splits(model, node) if each.promise > 1e-10), key=self._expected, reverse=True
        )
        if (region := tightened(model, node.region, node.relaxed, self.target)) is None:
            return []
        if not splits:
            self.floor = max(self.floor, bound)
        best: tuple[float, list[Node]] = (-1.0, [])
        for rank, split in enumerate(splits[:_TRIALS]):
            if rank and self._gains[self._keys(split)[0]][2] >= _RELIABLE:
                continue
            halves = [
                self.node(half, node, node.depth + 1) for half in _halves(model, region, _within(model, region, split))
            ]
            room = min(bound - self.target, 1 + 0.1 * abs(bound))
            drops = np.clip([room if each is None else bound - each.relaxed.bound for each in halves], 0, room)
            gain = float(0.7 * drops.min() + 0.3 * drops.max())
            for key in self._keys(split):
                self._gains[key] = [
                    0.9 * old + new
                    for old, new in zip(self._gains[key], (gain, min(split.promise, 3 * room), 1), strict=True)
                ]
            best = max(best, (gain, [each for each in halves if each is not None]), key=lambda pair: pair[0])
            if len(best[1]) < 2:
                break
        return best[1]


def _within(model: Model, region: Region, split: Split) -> Split:
    """The split, moved into a region that has been tightened since."""
    if split.axis is None and split.variable < model.edges[-1]:
        return split
    low, high = (
        region.ranges[:, split.variable]
        if split.axis is None
        else region.boxes[model.owner[split.variable]][split.axis]
    )
    return split if low < split.value < high else split._replace(value=float(low + high) / 2)


def solve_spatial(
    model: Model, options: Options, known: Sequence[Point] = (), nlp: Nlp | None = None, *, most_nodes: float = np.inf
) -> Answer:
    """Best bound first, with now and then a plunge to a leaf in search of better points."""
    tries, order = Tries(nlp or Nlp(model), model, options.clock, known), count()
    tree, pool, heap = _Tree(model, options, tries), tries.pool, list[tuple[float, int, Node]]()
    if root := tree.node(
        Region(model.ranges(), tuple(((0.0, 1.0),) * len(each.knots) for each in model.pieces)), None, 0
    ):
        heap.append((-root.relaxed.bound, next(order), root))
        tries.round(root.relaxed.point, times=2)
    visits, improved, ahead = 0, -np.inf, None
    while heap and -heap[0][0] > tree.target and options.clock.left and visits < most_nodes:
        pool.progress(options, f"{visits:,} nodes", -heap[0][0])
        heap.remove(entry := ahead or heap[0])
        heapq.heapify(heap)
        node, plunging, visits = entry[2], ahead is not None or visits % _PLUNGE_EVERY == 0, visits + 1
        narrowed = tree.narrowed(node) if node.depth % (2 + model.potentials.shape[1]) == 0 else node
        entries = [
            (max(-child.relaxed.bound, entry[0]), next(order), child)
            for child in (tree.children(narrowed) if narrowed else ())
        ]
        for each in entries:
            heapq.heappush(heap, each)
        if (plunging and (not entries or node.depth % 3 == 2)) or visits % _ROUND_EVERY == 0:
            tries.round(node.relaxed.point, times=1 + visits.bit_length() // 3)
        ahead = min(entries) if entries and plunging and node.depth < _DEEPEST_PLUNGE else None
        if not ahead and visits > _IMPROVE_AFTER and pool.objective > improved + options.slack(pool.objective) / 2:
            tries.improve()
            improved = pool.objective
        for _ in range(min(visits // _IMPROVE_AFTER, _MOST_SHAKES)):
            tries.shake()
        ahead = ahead if ahead and -ahead[0] > tree.target else None
    bound = min(
        max(tree.target, -heap[0][0] if heap else -np.inf), max(root.relaxed.bound, pool.objective) if root else np.inf
    )
    return Answer(pool.points, bound, options.is_closed(bound, pool.objective), visits)
