"""Branch-and-bound on local optima of the smooth model (Shamlou and Ursin-Holm, section 6.3), and Bonmin's.

The model is not convex, so neither proves a bound.
"""

import heapq
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resopt.core.deadline import Clock
from resopt.daily.problem import Answer, Model, Point
from resopt.daily.solvers.feasibility_pump import pump
from resopt.daily.solvers.nlp import Nlp
from resopt.daily.solvers.routing_heuristics import Tries, best_routing, implied
from resopt.milp import Options

_NEGATIVE_GAP, _LEVELS = 0.02, 1
"""A node that falls short of the best plan by less than this share is branched on, so many times in a row."""
_ROUNDING_EVERY, _SHAKES, _DRAWS, _WHOLE = 10, 5, 3, 1e-4
_BONMIN_RUNS = 3


class Node(NamedTuple):
    """Ranges of the switches, and a local optimum within them."""

    low: NDArray
    high: NDArray
    point: Point
    value: float
    level: int = 0


def _solved(nlp: Nlp, start: Point, low: NDArray, high: NDArray, level: int = 0) -> Node | None:
    if (ranges := implied(nlp.model, low, high)) is None or (found := nlp.solve(start, *ranges)) is None:
        return None
    return Node(*ranges, found.point, float(nlp.model.objective @ found.point.x), level)


def _fixed(nlp: Nlp, node: Node, piece: int, value: bool, level: int = 0) -> Node | None:
    low, high = node.low.copy(), node.high.copy()
    low[piece] = high[piece] = value
    return _solved(nlp, node.point, low, high, level)


def _fractions(model: Model, node: Node) -> NDArray:
    return 0.5 - np.abs(node.point.x[model.switches] - 0.5)


def _roots(nlp: Nlp, starts: int, clock: Clock) -> list[Node]:
    """The best optima from random starts that are not alike: they differ in a fifth of their switches and places."""
    model, random, found = nlp.model, np.random.default_rng(0), list[Node]()
    for draw in range(1 + _DRAWS * (starts - 1)):
        start = model.middle()
        if draw:
            start.x[model.switches] = random.random(len(model.pieces))
            start = start._replace(places=[random.random(len(place)) for place in start.places])
        if (clock.left or not draw) and (root := _solved(nlp, start, *model.ranges()[:, model.switches])):
            found.append(root)
    kept: list[tuple[Node, NDArray]] = []
    for root in sorted(found, key=lambda root: -root.value):
        marks = np.concatenate([(switch := root.point.x[model.switches]), *map(np.multiply, switch, root.point.places)])
        if all((np.abs(marks - other) > 0.1).mean() > 0.2 for _, other in kept):
            kept.append((root, marks))
    return [root for root, _ in kept[:starts]]


def dive(tries: Tries, node: Node | None, clock: Clock) -> None:
    """The second diving heuristic: fix the part-open piece that is worth most, solve again, and so on."""
    model = tries.model
    while node is not None and clock.left and (partial := _fractions(model, node) > _WHOLE).any():
        worth = np.bincount(model.owner, (model.objective * node.point.x)[: model.edges[-1]])
        piece = int(np.argmax(np.where(partial, worth + node.point.x[model.switches], -np.inf)))
        node = _fixed(tries.nlp, node, piece, True) or _fixed(tries.nlp, node, piece, False)
    if node is not None:
        tries.round(node.point)


def solve_local(model: Model, options: Options, known: Sequence[Point] = ()) -> Answer:
    """Best first, on the most fractional switch, with one tree for each start."""
    nlp, clock, order, visits = Nlp(model, has_free_switches=True), options.clock, count(), 0
    tries, roots = Tries(nlp, model, clock, known), _roots(nlp, options.starts, clock.within(clock.left / 4))
    pool, heap, improved = tries.pool, [(-root.value, next(order), root) for root in roots], -np.inf
    for root in roots[:1]:
        pump(tries, root.point, clock)
    for root in roots:
        tries.round(root.point)
        dive(tries, root, clock)
    while clock.left:
        if pool.objective > improved:
            tries.improve()
            improved = pool.objective
        if not heap:
            break
        node, visits = heapq.heappop(heap)[2], visits + 1
        fractions, short = _fractions(model, node), node.value < pool.objective + options.slack(pool.objective) / 5
        if fractions.max() < _WHOLE or visits % _ROUNDING_EVERY == 0:
            tries.round(node.point, times=2)
        hopeless = short and (
            node.level >= _LEVELS or node.value < pool.objective - _NEGATIVE_GAP * abs(pool.objective)
        )
        for value in () if fractions.max() < _WHOLE or hopeless else (True, False):
            if child := _fixed(nlp, node, int(fractions.argmax()), value, (node.level + 1) * short):
                heapq.heappush(heap, (-child.value, next(order), child))
        for _ in range(_SHAKES):
            tries.shake()
        pool.progress(options, f"{visits:,} nodes")
    return Answer(pool.points, None, bool(clock.left), visits)


def solve_bonmin(model: Model, options: Options, known: Sequence[Point] = ()) -> Answer:
    """From the middle of all ranges. It has no use for `known` points."""
    tries = Tries(Nlp(model), model, options.clock)
    # Its random restarts now and then end in an error of its own, and the next run draws others.
    for _ in range(_BONMIN_RUNS):
        point, finished = tries.nlp.by_bonmin(model.middle(), max(options.clock.left, 1))
        if point is not None or finished or not options.clock.left:
            break
    if point is not None:
        tries.settle(point, best_routing(model, point.x[model.switches] - 0.5))
    return Answer(tries.pool.points, None, finished, 0)
