"""The daily problem, as every solver takes it.

A piece is a function from a unit box to some outputs, with a switch. Its variables are the switch, and the outputs
times the switch. Further variables, the potentials, are the pressures at junctions, and where a stream splits its
composition too. Rows are linear in all of these. A port ties a potential to an output of a piece that is on.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.interpolate import NdBSpline, make_interp_spline
from scipy.sparse.csgraph import connected_components

UNNAMED = -1
"""The label of what is physics or logic, and no limit."""
_FIRST_RATE = 0.6
"""A search starts this far along the axis of rates, which is above the peak of most lift curves."""


@dataclass(frozen=True, eq=False)
class Piece:
    """A function by its values on a grid, with the outputs in the last axis."""

    knots: Sequence[NDArray]
    values: NDArray

    @cached_property
    def spline(self) -> NdBSpline:
        """Through the values, and cubic along the axes that have knots enough."""
        coefficients, knots, degrees = self.values, list[NDArray](), list[int]()
        for axis, points in enumerate(self.knots):
            line = make_interp_spline(points, coefficients, min(3, len(points) - 1), axis=axis)
            coefficients, knots, degrees = np.moveaxis(line.c, 0, axis), [*knots, line.t], [*degrees, line.k]
        return NdBSpline(tuple(knots), np.ascontiguousarray(coefficients), tuple(degrees))


class Rows(NamedTuple):
    """Linear constraints."""

    matrix: sparse.csr_array
    low: NDArray
    high: NDArray
    label: NDArray

    def only(self, chosen: NDArray) -> "Rows":
        """Some of them."""
        return Rows(*(each[chosen] for each in self))


class Bounds(NamedTuple):
    """On outputs of pieces that are on: the sign is 1 for an upper one."""

    variable: NDArray
    sign: NDArray
    value: NDArray
    label: NDArray


class Ports(NamedTuple):
    """A potential is equal to an output, or at most that."""

    potential: NDArray
    variable: NDArray
    equal: NDArray
    leaving: NDArray
    """If any piece at the potential is on, so is one of those with such a port."""


class Point(NamedTuple):
    """The variables, and each piece's place in its box."""

    x: NDArray
    places: list[NDArray]


class Routed(NamedTuple):
    """The part of a model that is on at a point, with that point in it, and the pieces and variables that it keeps."""

    model: "Model"
    point: Point
    pieces: NDArray
    variables: NDArray


@dataclass(frozen=True, eq=False)
class Model:
    """Maximise `objective` times the variables, which are scaled to be of order one."""

    pieces: Sequence[Piece]
    potentials: NDArray
    """By side, then by potential."""
    rows: Rows
    bounds: Bounds
    ports: Ports
    objective: NDArray
    pressure_outputs: NDArray
    """By piece: the output that is its pressure, and 1 if more of that is better, as of a well, or else -1."""

    @cached_property
    def edges(self) -> NDArray:
        """Where the variables of each piece start, and then the potentials."""
        return np.cumsum([0, *(1 + piece.values.shape[-1] for piece in self.pieces)])

    @property
    def switches(self) -> NDArray:
        """Their variables."""
        return self.edges[:-1]

    @cached_property
    def owner(self) -> NDArray:
        """The piece of each variable before the potentials."""
        return np.repeat(np.arange(len(self.pieces)), np.diff(self.edges))

    def ranges(self) -> NDArray:
        """By side and variable; for an output, when its piece is on."""
        ranges = np.hstack([np.tile([[-np.inf], [np.inf]], self.edges[-1]), self.potentials])
        ranges[:, self.switches] = [[0], [1]]
        variable, sign, value, _ = self.bounds
        np.maximum.at(ranges[0], variable[sign < 0], value[sign < 0])
        np.minimum.at(ranges[1], variable[sign > 0], value[sign > 0])
        return ranges

    def with_ports(self, ranges: NDArray) -> NDArray:
        """The ranges, with outputs kept to those of their potentials."""
        ranges, (potential, variable, equal, _) = ranges.copy(), self.ports
        ranges[0, variable] = np.maximum(ranges[0, variable], ranges[0, potential])
        ranges[1, variable] = np.minimum(ranges[1, variable], np.where(equal, ranges[1, potential], np.inf))
        return ranges

    def linear_rows(self, ranges: NDArray) -> Rows:
        """The rows, then the outputs' ranges and the ports as rows too. They are exact where switches are whole."""
        own, (potential, variable, equal, _) = self.with_ports(ranges), self.ports
        own[:, self.switches] = np.inf
        side, bounded = np.nonzero(np.isfinite(own[:, : self.edges[-1]]))
        port = np.r_[np.arange(len(equal)), np.flatnonzero(equal)]
        upper = np.arange(len(port)) < len(equal)
        slack, outputs = ranges[upper * 1, potential[port]], np.r_[bounded, variable[port]]
        each, lower = np.arange(len(outputs)), np.r_[side == 0, upper]
        entries = np.r_[np.ones(len(each)), -own[side, bounded], -slack, -np.ones(len(port))]
        places = (
            np.r_[each, each, each[len(bounded) :]],
            np.r_[outputs, self.switches[self.owner[outputs]], potential[port]],
        )
        more, level = sparse.csr_array((entries, places), (len(each), len(self.objective))), np.r_[0.0 * side, -slack]
        return Rows(
            sparse.vstack([self.rows.matrix, more], format="csr"),
            np.r_[self.rows.low, np.where(lower, level, -np.inf)],
            np.r_[self.rows.high, np.where(lower, np.inf, level)],
            np.r_[self.rows.label, np.full(len(each), UNNAMED)],
        )

    @cached_property
    def logic(self) -> Rows:
        """The rows that are of switches alone, by piece."""
        others = np.ones(len(self.objective))
        others[self.switches] = 0
        rows = self.rows.only(np.flatnonzero(abs(self.rows.matrix) @ others == 0))
        return rows._replace(matrix=rows.matrix[:, self.switches])

    def routing(self, point: Point) -> NDArray:
        """Which pieces are on."""
        return point.x[self.switches] > 0.5

    def middle(self, switches: NDArray | float = 0.5) -> Point:
        """A start that is well inside every range. It need not be feasible."""
        x = np.r_[np.zeros(self.edges[-1]), self.potentials.mean(0)]
        x[self.switches] = switches
        return Point(x, [np.r_[_FIRST_RATE, np.full(len(piece.knots) - 1, 0.4)] for piece in self.pieces])

    def routed(self, point: Point) -> Routed:
        """Some piece must be on."""
        part, variables = self.part(on := np.flatnonzero(self.routing(point)))
        return Routed(part, Point(point.x[variables], [point.places[index].clip(0, 1) for index in on]), on, variables)

    def widened(self, routed: Routed, point: Point) -> Point:
        """A point of that part, as one of the whole."""
        x, places = self.middle(0.0)
        x[routed.variables] = point.x
        for index, place in zip(routed.pieces, point.places, strict=True):
            places[index] = place
        return Point(x, places)

    def without(self, labels: Collection[int]) -> "Model":
        """With these limits lifted."""
        kept = ~np.isin(self.bounds.label, list(labels))
        rows = self.rows.only(np.flatnonzero(~np.isin(self.rows.label, list(labels))))
        return replace(self, rows=rows, bounds=Bounds(*(each[kept] for each in self.bounds)))

    def loosened(self, share: float) -> "Model":
        """Return the model with every limit wider by this share of its bound."""
        rows, bounds = self.rows, self.bounds
        low, high = (np.nan_to_num(np.abs(side), posinf=0) * share * (rows.label != UNNAMED) for side in rows[1:3])
        wider = bounds.sign * np.abs(bounds.value) * share * (bounds.label != UNNAMED)
        rows = rows._replace(low=rows.low - low, high=rows.high + high)
        return replace(self, rows=rows, bounds=bounds._replace(value=bounds.value + wider))

    def part(self, pieces: NDArray, rows: NDArray | None = None) -> tuple["Model", NDArray]:
        """Some pieces, in rising order, as if the others were off; and which variables it keeps."""
        own = np.r_[np.isin(self.owner, pieces), np.zeros(self.potentials.shape[1], bool)]
        ports = Ports(*(each[own[self.ports.variable]] for each in self.ports))
        bounds = Bounds(*(each[own[self.bounds.variable]] for each in self.bounds))
        own[ports.potential] = True
        number, chosen = np.cumsum(own) - 1, self.rows if rows is None else self.rows.only(rows)
        part = Model(
            [self.pieces[index] for index in pieces],
            self.potentials[:, own[self.edges[-1] :]],
            chosen._replace(matrix=chosen.matrix[:, own]),
            bounds._replace(variable=number[bounds.variable]),
            ports._replace(potential=number[ports.potential], variable=number[ports.variable]),
            self.objective[own],
            self.pressure_outputs[pieces],
        )
        return part, np.flatnonzero(own)

    @cached_property
    def clusters(self) -> tuple[NDArray, NDArray]:
        """The cluster of each piece, and of each row. Clusters share only limits, whose rows have -1."""
        count, size = len(self.pieces), len(self.objective)
        by_piece = sparse.csr_array((np.ones(len(self.owner)), (np.arange(len(self.owner)), self.owner)), (size, count))
        ports = sparse.csr_array(
            (np.ones(len(self.ports.equal)), (self.ports.potential, self.owner[self.ports.variable])), (size, count)
        )
        touched = (abs(self.rows.matrix) @ by_piece).tocsr()
        links = sparse.vstack([touched[np.flatnonzero(self.rows.label == UNNAMED)], ports])
        _, cluster = connected_components(links.T @ links, directed=False)
        of_rows = [set(cluster[own].tolist()) for own in np.split(touched.indices, touched.indptr[1:-1])]
        return cluster, np.array([own.pop() if len(own) == 1 else -1 for own in of_rows])
