"""The linear relaxation of the spline model on part of its domain, with each piece anywhere in its hull.

Control points come into the program as its prices call for them. The bound is computed from those prices as a
Lagrangian one over all control points, so it holds whatever the program's solver has done.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from resopt.daily.problem import Model, Point
from resopt.daily.solvers.convex_hull import Box, Vertices, vertices_of
from resopt.milp import quiet_highs

_PENALTY, _ROUNDS, _NEW = 1e3, 60, 3


class Region(NamedTuple):
    """Part of the domain."""

    ranges: NDArray
    """See `Model.ranges`."""
    boxes: tuple[Box, ...]


class Relaxed(NamedTuple):
    """The relaxation's answer. Its bound is minus infinity if the region is proven empty."""

    bound: float
    point: Point
    worth: NDArray
    """Of a unit of each variable at the prices."""
    port_prices: NDArray
    used: dict[int, tuple[NDArray, NDArray]]
    """By piece: the places of the control points that it mixes, and their weights."""
    greatest: dict[int, float]
    """By piece: the most that it is worth at the prices while it is on, which is its part of the bound."""


def best_of(worth: NDArray, low: NDArray, high: NDArray) -> float:
    """The greatest sum of `worth` times values between `low` and `high`."""
    own = worth != 0
    return float(worth[own] @ np.where(worth > 0, high, low)[own])


class Relaxation:
    """Of a region; with a `floor`, of its points whose objective is at least that."""

    def __init__(self, model: Model, region: Region, floor: float = -np.inf) -> None:
        self._model, self._ranges, rows = model, region.ranges, model.linear_rows(region.ranges)
        self._switches = region.ranges[:, model.switches]
        outputs, signs = model.pressure_outputs.T
        least = signs * model.with_ports(region.ranges)[(signs < 0) * 1, model.switches + 1 + outputs]
        self.hulls: dict[int, Vertices] = {
            i: vertices_of(model.pieces[i], region.boxes[i], outputs[i], signs[i], least[i])
            for i in np.flatnonzero(self._switches[1]).tolist()
        }
        identity, self._count = sparse.eye_array(len(model.objective), format="csr"), len(rows.low)
        self._matrix = sparse.vstack(
            [rows.matrix, sparse.csr_array(model.objective[None]), identity[model.switches]], format="csc"
        )
        self._low = np.r_[rows.low, floor, np.where(self._switches[0] > 0, 1, -np.inf)]
        self._high = np.r_[rows.high, np.inf, np.ones(len(model.pieces))]
        self._highs = highs = quiet_highs(presolve="off", simplex_strategy=4, simplex_scale_strategy=0)
        none = np.zeros(0, np.int32)
        highs.addRows(len(self._low), self._low, self._high, 0, none, none, np.zeros(0))
        self._variables = [identity[model.edges[-1] :].T.tocsc()]
        self._add(self._matrix[:, model.edges[-1] :], *region.ranges[:, model.edges[-1] :])
        # With every piece off, only these rows are broken.
        idle = self._matrix[:, model.edges[-1] :] @ region.ranges[0, model.edges[-1] :]
        sign = (self._low > idle + 1e-9) * 1.0 - (self._high < idle - 1e-9)
        broken = np.flatnonzero(sign)
        self._add(sparse.csc_array((sign[broken], broken, np.arange(len(broken) + 1)), (len(sign), len(broken))))
        self._variables.append(sparse.csc_array((len(model.objective), len(broken))))
        self._slacks = model.potentials.shape[1] + np.arange(len(broken), dtype=np.int32)
        self._columns: list[tuple[int, int]] = []
        self._blocks = {i: slice(model.edges[i], model.edges[i + 1]) for i in self.hulls}

    def _add(
        self,
        columns: sparse.csc_array,
        low: NDArray | None = None,
        high: NDArray | None = None,
        cost: NDArray | None = None,
    ) -> None:
        count = columns.shape[1]
        cost, low, high = (
            np.full(count, usual) if own is None else own for own, usual in ((cost, 0.0), (low, 0.0), (high, np.inf))
        )
        self._highs.addCols(count, cost, low, high, columns.nnz, columns.indptr[:-1], columns.indices, columns.data)

    def _enter(self, chosen: dict[int, NDArray], objective: NDArray) -> bool:
        """Whether any of these control points is new."""
        known = set(self._columns)
        if not (new := [(i, j) for i, own in chosen.items() for j in set(own.tolist()) if (i, j) not in known]):
            return False
        self._columns += new
        pieces, edges = np.array(new)[:, 0], self._model.edges
        starts = np.cumsum(np.r_[0, np.diff(edges)[pieces]])
        places = np.arange(starts[-1]) + np.repeat(edges[pieces] - starts[:-1], np.diff(starts))
        values = np.concatenate([self.hulls[i].points[j] for i, j in new])
        self._variables.append(variables := sparse.csc_array((values, places, starts), (len(objective), len(new))))
        self._add(self._matrix @ variables, cost=objective @ variables)
        return True

    def _bound(self, objective: NDArray, prices: NDArray) -> tuple[float, NDArray, dict[int, NDArray]]:
        worth, first = objective - prices @ self._matrix, self._model.edges[-1]
        values = {i: hull.points @ worth[self._blocks[i]] for i, hull in self.hulls.items()}
        pieces = sum(own.max() if self._switches[0, i] else max(own.max(), 0) for i, own in values.items())
        return (
            best_of(prices, self._low, self._high) + best_of(worth[first:], *self._ranges[:, first:]) + pieces,
            worth,
            values,
        )

    def solve(self, objective: NDArray, like: Relaxed | None, enough: float, tolerance: float) -> Relaxed:
        """It starts from what was used in one `like` it, and stops once the bound is below `enough`."""
        model, highs, hulls, last = self._model, self._highs, self.hulls, self._count + 1
        costs = np.concatenate([objective @ each for each in self._variables])
        costs[self._slacks] = -(penalty := _PENALTY)
        highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        worth = objective if like is None else like.worth
        seeds = {i: _top(hull.points @ worth[self._blocks[i]]) for i, hull in hulls.items()}
        for i, (places, _) in like.used.items() if like else ():
            if i in hulls:
                seeds[i] = np.r_[seeds[i], np.abs(hulls[i].places - places[:, None]).sum(-1).argmin(1)]
        self._enter(seeds, objective)
        best: tuple = (np.inf, worth, np.zeros(len(self._low)))
        for _ in range(_ROUNDS):
            highs.run()
            solution = highs.getSolution()
            prices, weights = np.array(solution.row_dual), np.array(solution.col_value)
            prices *= np.isfinite(np.where(prices > 0, self._high, self._low))
            shares, prices[last:] = prices[last:].copy(), 0
            bound, worth, values = self._bound(objective, prices)
            best = min(best, (bound, worth, prices), key=lambda each: each[0])
            broken = weights[self._slacks].sum() > 1e-9
            if broken and self._bound(0 * objective, prices)[0] < -1e-9 * penalty:
                best = (-np.inf, worth, prices)
            left = best[0] - highs.getObjectiveValue()
            if best[0] <= enough or (left < tolerance and not broken):
                break
            if not self._enter(
                {i: top[own[top] > shares[i] + 1e-9] for i, own in values.items() for top in [_top(own)]}, objective
            ):
                if not broken or penalty > 1e6:
                    break
                penalty *= 100
                highs.changeColsCost(len(self._slacks), self._slacks, np.full(len(self._slacks), -penalty))
        count = len(model.ports.equal)
        port_prices = np.abs(best[2][self._count - count - model.ports.equal.sum() : self._count])
        port_prices[np.flatnonzero(model.ports.equal)] += port_prices[count:]
        return self._answer(best, weights, port_prices[:count])

    def _answer(self, best: tuple, weights: NDArray, port_prices: NDArray) -> Relaxed:
        model, first = self._model, self._model.potentials.shape[1] + len(self._slacks)
        x, mixed = np.r_[np.zeros(model.edges[-1]), weights[: model.potentials.shape[1]]], dict[int, list]()
        for column in np.flatnonzero(weights[first:] > 1e-9):
            (i, j), weight = self._columns[column], weights[first + column]
            x[self._blocks[i]] += weight * self.hulls[i].points[j]
            mixed.setdefault(i, []).append((j, weight))
        used, places = {}, model.middle().places
        for i, pairs in mixed.items():
            points, shares = map(np.array, zip(*pairs, strict=True))
            used[i] = (self.hulls[i].places[points], shares / shares.sum())
            places[i] = np.clip(used[i][1] @ used[i][0], 0, 1)
        greatest = {i: float((hull.points @ best[1][self._blocks[i]]).max()) for i, hull in self.hulls.items()}
        return Relaxed(best[0], Point(x, places), best[1], port_prices, used, greatest)


def _top(values: NDArray) -> NDArray:
    return values.argpartition(-_NEW)[-_NEW:] if len(values) > _NEW else np.arange(len(values))
