"""Lagrangian and Dantzig-Wolfe decomposition over clusters (Gunnerud and Foss, section 4).

The prices are settled with quick, local solutions of the clusters. Only then is each solved to a proven gap, which is
what a tight bound needs. Any prices give a valid one.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog

from resopt.daily.problem import Answer, Model, Point, Pool
from resopt.daily.solvers.milp import solve_milp
from resopt.daily.solvers.nlp import Nlp
from resopt.daily.solvers.relaxation import best_of
from resopt.daily.solvers.subproblems import Clusters, side_by_side
from resopt.milp import Options, Program

_PENALTY, _QUICK_ROUNDS, _THOROUGH_ROUNDS = 100.0, 40, 8


def _master(clusters: Clusters) -> tuple[float, NDArray]:
    """The best mixture of each cluster's points, and its prices. A shared limit may be broken at a penalty."""
    values, uses = zip(*map(clusters.columns, range(len(clusters.parts))), strict=True)
    shared, count = clusters.shared, len(clusters.shared.low)
    signs = np.where(np.isfinite(shared.high), 1.0, -1.0)
    ones = sparse.block_diag([np.ones((1, len(own))) for own in values])
    found = linprog(
        np.r_[-np.concatenate(values), np.full(count, _PENALTY)],
        np.hstack([signs[:, None] * np.hstack(uses), -np.eye(count)]),
        np.where(signs > 0, shared.high, -shared.low),
        sparse.hstack([ones, sparse.coo_array((len(values), count))]),
        np.ones(len(values)),
    )
    return -found.fun, -signs * found.ineqlin.marginals


def _one_routing_each(clusters: Clusters, options: Options) -> Point | None:
    """The master's answer if each cluster mixes only points of one routing."""
    program, shared, weights, objective, terms = Program(), clusters.shared, [], [], []
    for number, (part, points) in enumerate(zip(clusters.parts, clusters.points, strict=True)):
        routing = np.unique([part.routing(point) for point in points], axis=0, return_inverse=True)[1].ravel()
        weights.append(own := program.variables(len(points)))
        chosen, (values, uses) = program.binaries(routing.max() + 1), clusters.columns(number)
        program.equal((np.eye(len(chosen))[:, routing], own), (-np.eye(len(chosen)), chosen))
        program.equal((np.ones(len(chosen)), chosen), to=1)
        objective.append(values)
        terms.append((uses, own))
    excess, signs = program.variables(len(shared.low)), np.where(np.isfinite(shared.high), -1.0, 1.0)
    program.rows(*terms, (np.diag(signs), excess), low=shared.low, high=shared.high)
    wanted = np.concatenate([*objective, np.full(len(excess), -_PENALTY)]), np.concatenate([*weights, excess])
    if not (found := program.maximise(wanted, options.clock.within(5), options.gap / 20).points):
        return None
    return clusters.joined(
        [points[found[0][own].argmax()] for points, own in zip(clusters.points, weights, strict=True)]
    )


class _Subgradient:
    """Steps that would close the gap if the bound were linear in the prices, shortened whenever they fail to."""

    def __init__(self, clusters: Clusters) -> None:
        self._clusters, self._length, self._least = clusters, 1.0, np.inf

    def __call__(self, prices: NDArray, value: float, known: float) -> NDArray:
        clusters, shared = self._clusters, self._clusters.shared
        upper = np.isfinite(shared.high)
        slope = shared.matrix @ clusters.joined(clusters.best(prices)).x - np.where(upper, shared.high, shared.low)
        slope *= (prices != 0) | (np.where(upper, slope, -slope) > 0)
        self._length, self._least = self._length / (2 if value >= self._least else 1), min(value, self._least)
        gap = value - known if np.isfinite(known) else 0.1 * abs(value) + 1
        moved = prices + self._length * gap * slope / max(slope @ slope, 1e-12)
        return np.where(upper, np.maximum(moved, 0), np.minimum(moved, 0))


class _Search:
    def __init__(self, clusters: Clusters, options: Options, known: Sequence[Point]) -> None:
        self.clusters, self.options, self.model = clusters, options, clusters.model
        self.linear = options.formulation is not None
        self.pool, self.bound, self.rounds = Pool(self.model), np.inf, 0
        self.prices, self._tried = np.zeros(len(clusters.shared.low)), set[bytes]()
        for point in () if self.linear else known:
            self.settle(point, priced=True)

    def settle(self, point: Point | None, *, priced: bool = False) -> None:
        """Give its routing the best settings of the whole field. If `priced`, take the prices from there."""
        model = self.model
        if point is None or (routing := model.routing(point)).tobytes() in self._tried or not routing.any():
            return
        self._tried.add(routing.tobytes())
        part, start, *_ = routed = model.routed(point)
        ones, found = np.ones(len(part.pieces)), list[Point]()
        if self.linear:
            ranges = part.ranges()
            ranges[0, part.switches] = 1
            found = solve_milp(part, self.options._replace(gap=self.options.gap / 5, show=None), (), ranges).points
        elif solved := Nlp(part).solve(start, ones, ones):
            found = [solved.point]
            if priced:
                worth, upper = solved.row_worth[model.clusters[1] < 0], np.isfinite(self.clusters.shared.high)
                self.prices = np.where(upper, np.maximum(worth, 0), np.minimum(worth, 0))
        if found:
            self.pool.add(whole := model.widened(routed, found[0]))
            self.clusters.add(whole)

    def round(self, prices: NDArray, *, thorough: bool) -> float:
        """The Lagrangian's value by the clusters' best points, or infinity if one has none."""
        clusters, shared, self.rounds = self.clusters, self.clusters.shared, self.rounds + 1
        known, level = self.pool.objective, best_of(prices, shared.low, shared.high)
        slack = self.options.slack(next(x for x in (known, self.bound, len(clusters.parts)) if np.isfinite(x)))
        # What the prices themselves leave of the gap is not there to be spent on the clusters, unless it is all.
        left = max(self.value(prices) - known, 0) if all(clusters.points) and np.isfinite(known) else 0.0
        spare = max(slack - left, slack / 3) if left < slack else left
        self.bound = min(self.bound, level + clusters.solve(prices, 0.95 * spare, thorough=thorough))
        self.pool.progress(self.options, f"{self.rounds} rounds over {len(clusters.parts)} clusters", self.bound)
        return self.value(prices) if all(clusters.points) else np.inf

    def value(self, prices: NDArray) -> float:
        """See `round`."""
        shared, x = self.clusters.shared, self.clusters.joined(self.clusters.best(prices)).x
        return float(self.model.objective @ x - prices @ (shared.matrix @ x)) + best_of(prices, shared.low, shared.high)

    def recover(self, prices: NDArray) -> None:
        """Plans of the whole field from the clusters' points: by the master, and at and near these prices."""
        if not all(self.clusters.points):
            return
        self.settle(_one_routing_each(self.clusters, self.options))
        for factor in (1, 0.9, 1.1):
            if not self.is_over:
                self.settle(self.clusters.joined(self.clusters.best(factor * prices)))

    @property
    def is_over(self) -> bool:
        """Whether the gap is closed, or the time is up."""
        return self.options.is_closed(self.bound, self.pool.objective) or not self.options.clock.left


def _priced(search: _Search, prices: NDArray, step: _Subgradient | None) -> NDArray:
    """The best prices that quick rounds find."""
    clusters, least, best, stalled = search.clusters, np.inf, prices, 0
    for _ in range(_QUICK_ROUNDS):
        if (value := search.round(prices, thorough=False)) == np.inf:
            break
        close = search.options.slack(value) / 10
        stalled = (stalled + 1) * (value > least - close)
        least, best = (value, prices) if value < least else (least, best)
        if step is None:
            mixed, prices = _master(clusters)
        else:
            search.settle(clusters.joined(clusters.best(prices)))
            mixed, prices = search.pool.objective, step(prices, value, search.pool.objective)
        if least - mixed < close or stalled > (3 if step else 8) or search.is_over:
            break
    return best


def solve_decomposed(model: Model, options: Options, known: Sequence[Point] = (), *, by_master: bool) -> Answer:
    """The prices come from a master program, or else from subgradient steps."""
    with side_by_side(min(options.workers, model.clusters[0].max() + 1)) as executor:
        search = _Search(clusters := Clusters(model, options, executor), options, known)
        step, prices = None if by_master else _Subgradient(clusters), search.prices
        for _ in range(_THOROUGH_ROUNDS):
            before, prices = search.bound, _priced(search, prices, step)
            search.recover(prices)
            if not search.is_over:
                search.round(prices, thorough=True)
                search.recover(prices)
            if search.is_over or not search.bound < before - options.slack(search.bound) / 2:
                break
    bound = None if search.bound == np.inf else max(search.bound, search.pool.objective)
    return Answer(search.pool.points, bound, options.is_closed(search.bound, search.pool.objective), search.rounds)


solve_lagrangian = partial(solve_decomposed, by_master=False)
solve_dantzig_wolfe = partial(solve_decomposed, by_master=True)
