"""The daily mixed-integer nonlinear program (MINLP), in the form that every daily solver takes.

Route r has a binary variable y_r, which is 1 if the route flows, and a surrogate function f_r from inputs u_r in the
unit box to outputs such as rates and pressures. The junction variables p are the pressures at the junctions, and the
composition and temperature of a stream that splits. With x = (y_1, y_1 f_1(u_1), y_2, y_2 f_2(u_2), ..., p):

    maximise    c x
    subject to  low <= A x <= high                          (balances, routing logic and shared limits)
                y_r = 1  implies  bounds on f_r(u_r)        (output bounds)
                y_r = 1  implies  p_j = or <= f_rk(u_r)     (junction links)

Only the functions f_r are nonlinear. An array of "ranges" has the shape (2, variables): lower bounds, then upper ones.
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

NO_LABEL = -1
"""The label of a constraint that states physics or routing logic. Any other label is the number of a limit."""
SHARED_BY_CLUSTERS = -1
"""The cluster number of a constraint that belongs to no single cluster."""
_START_RATE = 0.6
"""A search starts this far along the axis of rates, which is above the peak of most lift curves."""
_START_INPUT = 0.4
"""A search starts this far along every other axis, well away from both ends."""


@dataclass(frozen=True, eq=False)
class RouteSurrogate:
    """A tabulated stand-in for the hydraulics of one route, which is a flow path between wells, junctions and vessels.

    The inputs, such as rates, pressures and equipment settings, are scaled to the range 0 to 1. The outputs are the
    route's scaled rates, pressures and limited quantities, interpolated on a rectangular grid.
    """

    knots: Sequence[NDArray]
    """The grid's coordinates along each input axis, rising from 0 to 1."""
    values: NDArray
    """The scaled outputs at the grid's points, with one axis for each input and the outputs in the last axis."""

    @property
    def output_count(self) -> int:
        """The number of the function's outputs."""
        return self.values.shape[-1]

    @cached_property
    def spline(self) -> NdBSpline:
        """The tensor-product B-spline through the values, cubic along each axis that has at least four knots."""
        coefficients = self.values
        knot_vectors = []
        degrees = []
        for axis, points in enumerate(self.knots):
            curve = make_interp_spline(points, coefficients, min(3, len(points) - 1), axis=axis)
            coefficients = np.moveaxis(curve.c, 0, axis)
            knot_vectors.append(curve.t)
            degrees.append(curve.k)
        return NdBSpline(tuple(knot_vectors), np.ascontiguousarray(coefficients), tuple(degrees))


class LinearConstraints(NamedTuple):
    """The linear constraints `low <= matrix @ x <= high`."""

    matrix: sparse.csr_array
    low: NDArray
    high: NDArray
    label: NDArray
    """The number of the limit that each constraint states, or `NO_LABEL`."""

    def select(self, indices: NDArray) -> "LinearConstraints":
        """Return the constraints with the given indices."""
        return LinearConstraints(*(array[indices] for array in self))


class OutputBounds(NamedTuple):
    """Bounds on the outputs of routes, each of which applies only while its route flows."""

    variable: NDArray
    """The index in x of the bounded output."""
    sign: NDArray
    """1 for an upper bound, and -1 for a lower one."""
    value: NDArray
    label: NDArray
    """The number of the limit that each bound states, or `NO_LABEL`."""

    def select(self, mask: NDArray) -> "OutputBounds":
        """Return the bounds at which a Boolean mask is true."""
        return OutputBounds(*(array[mask] for array in self))


class JunctionLinks(NamedTuple):
    """Indicator constraints, each of which ties a junction variable to an output of a route while that route flows."""

    junction_variable: NDArray
    """The index in x of the junction variable."""
    output: NDArray
    """The index in x of the route's output."""
    is_equality: NDArray
    """True if the two are equal. Otherwise the junction variable is at most the output, as behind a choke."""
    is_outflow: NDArray
    """True if the route leaves the junction. Whenever anything flows at a junction, one such route flows."""

    def select(self, mask: NDArray) -> "JunctionLinks":
        """Return the links at which a Boolean mask is true."""
        return JunctionLinks(*(array[mask] for array in self))


class DailyPoint(NamedTuple):
    """A point of the daily problem, which need not be feasible."""

    x: NDArray
    """Each route's binary and its outputs times that binary, and then the junction variables."""
    inputs: list[NDArray]
    """The coordinates of each route in the unit box of its surrogate function."""


class FixedRouting(NamedTuple):
    """The subproblem that holds only the routes that flow at some point."""

    problem: "DailyProblem"
    point: DailyPoint
    """That point, in the variables of the subproblem."""
    routes: NDArray
    """The indices of the subproblem's routes in the whole problem."""
    variables: NDArray
    """The indices of the subproblem's variables in the whole problem."""


class Clustering(NamedTuple):
    """A division of the routes into clusters that share only limits, such as a gas handling capacity."""

    by_route: NDArray
    """The number of each route's cluster, from 0."""
    by_constraint: NDArray
    """The number of each linear constraint's cluster, or `SHARED_BY_CLUSTERS`."""


@dataclass(frozen=True, eq=False)
class DailyProblem:
    """The MINLP of a daily study: maximise `objective @ x`, with variables that are scaled to be of order one."""

    surrogates: Sequence[RouteSurrogate]
    """The surrogate function of each route."""
    junction_ranges: NDArray
    """The lower and upper bounds of the junction variables, with the shape (2, junction variables)."""
    constraints: LinearConstraints
    bounds: OutputBounds
    links: JunctionLinks
    objective: NDArray
    pressure_outputs: NDArray
    """A row for each route: the number of its pressure output, and 1 if more pressure is better (a well) or else -1."""

    @cached_property
    def offsets(self) -> NDArray:
        """The index in x at which each route's variables start, and last that of the first junction variable."""
        return np.cumsum([0, *(1 + surrogate.output_count for surrogate in self.surrogates)])

    @property
    def binaries(self) -> NDArray:
        """The index in x of each route's binary variable."""
        return self.offsets[:-1]

    @property
    def junction_offset(self) -> int:
        """The index in x of the first junction variable, which is also the number of the routes' variables."""
        return self.offsets[-1]

    @property
    def junction_variable_count(self) -> int:
        """The number of junction variables."""
        return self.junction_ranges.shape[1]

    @cached_property
    def owners(self) -> NDArray:
        """The route that each variable belongs to, for all variables before the junction variables."""
        return np.repeat(np.arange(len(self.surrogates)), np.diff(self.offsets))

    def variable_ranges(self) -> NDArray:
        """Return the lower and upper bounds of all variables. Those of an output apply while its route flows."""
        ranges = np.hstack([np.tile([[-np.inf], [np.inf]], self.junction_offset), self.junction_ranges])
        ranges[:, self.binaries] = [[0], [1]]
        lower = self.bounds.select(self.bounds.sign < 0)
        upper = self.bounds.select(self.bounds.sign > 0)
        np.maximum.at(ranges[0], lower.variable, lower.value)
        np.minimum.at(ranges[1], upper.variable, upper.value)
        return ranges

    def propagate_links(self, ranges: NDArray) -> NDArray:
        """Return a copy of the ranges in which each linked output is narrowed to what its junction variable allows."""
        ranges = ranges.copy()
        output = self.links.output
        junction = self.links.junction_variable
        ranges[0, output] = np.maximum(ranges[0, output], ranges[0, junction])
        ranges[1, output] = np.minimum(ranges[1, output], np.where(self.links.is_equality, ranges[1, junction], np.inf))
        return ranges

    def big_m_constraints(self, ranges: NDArray) -> LinearConstraints:
        """Return the linear constraints, followed by the output ranges and the junction links in big-M form.

        With a binary y, an output z (which is 0 when y is) in [z_lo, z_hi], and a junction variable p in [p_lo, p_hi],
        the added constraints are, in this order:

            z_lo y <= z,  z <= z_hi y       for each finite bound of an output
            p - z <= p_hi (1 - y)           for each link
            p - z >= p_lo (1 - y)           for each link that is an equality

        They are exact wherever the binaries are 0 or 1.
        """
        links = self.links
        output_ranges = self.propagate_links(ranges)
        output_ranges[:, self.binaries] = np.inf
        side, bounded = np.nonzero(np.isfinite(output_ranges[:, : self.junction_offset]))
        link = np.r_[np.arange(len(links.output)), np.flatnonzero(links.is_equality)]
        uses_upper_bound = np.arange(len(link)) < len(links.output)
        junctions = links.junction_variable[link]
        big_m = ranges[uses_upper_bound.astype(int), junctions]

        outputs = np.r_[bounded, links.output[link]]
        added = np.arange(len(outputs))
        entries = np.r_[np.ones(len(added)), -output_ranges[side, bounded], -big_m, -np.ones(len(link))]
        rows = np.r_[added, added, added[len(bounded) :]]
        columns = np.r_[outputs, self.binaries[self.owners[outputs]], junctions]
        matrix = sparse.csr_array((entries, (rows, columns)), (len(added), len(self.objective)))
        right_side = np.r_[np.zeros(len(bounded)), -big_m]
        is_lower = np.r_[side == 0, uses_upper_bound]
        return LinearConstraints(
            matrix=sparse.vstack([self.constraints.matrix, matrix], format="csr"),
            low=np.r_[self.constraints.low, np.where(is_lower, right_side, -np.inf)],
            high=np.r_[self.constraints.high, np.where(is_lower, np.inf, right_side)],
            label=np.r_[self.constraints.label, np.full(len(added), NO_LABEL)],
        )

    @cached_property
    def routing_logic(self) -> LinearConstraints:
        """The constraints that involve only binaries, with one column for each route."""
        is_continuous = np.ones(len(self.objective))
        is_continuous[self.binaries] = 0
        logic = self.constraints.select(np.flatnonzero(abs(self.constraints.matrix) @ is_continuous == 0))
        return logic._replace(matrix=logic.matrix[:, self.binaries])

    def routing(self, point: DailyPoint) -> NDArray:
        """Return a Boolean for each route that is true if the route flows at the point."""
        return point.x[self.binaries] > 0.5

    def interior_point(self, binaries: NDArray | float = 0.5) -> DailyPoint:
        """Return a starting point with the given binaries that is well inside every range. It need not be feasible."""
        x = np.r_[np.zeros(self.junction_offset), self.junction_ranges.mean(0)]
        x[self.binaries] = binaries
        inputs = [np.r_[_START_RATE, np.full(len(each.knots) - 1, _START_INPUT)] for each in self.surrogates]
        return DailyPoint(x, inputs)

    def fix_routing(self, point: DailyPoint) -> FixedRouting:
        """Return the subproblem of the routes that flow at a point, of which there must be at least one."""
        routes = np.flatnonzero(self.routing(point))
        problem, variables = self.subproblem(routes)
        inputs = [point.inputs[route].clip(0, 1) for route in routes]
        return FixedRouting(problem, DailyPoint(point.x[variables], inputs), routes, variables)

    def expand_point(self, fixed: FixedRouting, point: DailyPoint) -> DailyPoint:
        """Return a point of a fixed routing's subproblem as a point of this problem, with all other routes off."""
        expanded = self.interior_point(0.0)
        expanded.x[fixed.variables] = point.x
        for route, inputs in zip(fixed.routes, point.inputs, strict=True):
            expanded.inputs[route] = inputs
        return expanded

    def without_limits(self, labels: Collection[int]) -> "DailyProblem":
        """Return the problem without the constraints and output bounds that have any of these labels."""
        constraints = self.constraints.select(np.flatnonzero(~np.isin(self.constraints.label, list(labels))))
        bounds = self.bounds.select(~np.isin(self.bounds.label, list(labels)))
        return replace(self, constraints=constraints, bounds=bounds)

    def with_wider_limits(self, share: float) -> "DailyProblem":
        """Return the problem with every limit relaxed by this share of its bound. Physics and logic stay exact."""
        constraints = self.constraints
        bounds = self.bounds
        shares = np.where(constraints.label != NO_LABEL, share, 0.0)
        constraints = constraints._replace(
            low=constraints.low - np.nan_to_num(np.abs(constraints.low), posinf=0) * shares,
            high=constraints.high + np.nan_to_num(np.abs(constraints.high), posinf=0) * shares,
        )
        widening = bounds.sign * np.abs(bounds.value) * np.where(bounds.label != NO_LABEL, share, 0.0)
        return replace(self, constraints=constraints, bounds=bounds._replace(value=bounds.value + widening))

    def subproblem(self, routes: NDArray, constraints: NDArray | None = None) -> tuple["DailyProblem", NDArray]:
        """Return the problem of some routes, as if the others were off, and the indices of the variables that it keeps.

        Args:
            routes: The indices of the routes to keep, in rising order.
            constraints: The indices of the linear constraints to keep; by default all.
        """
        is_kept = np.r_[np.isin(self.owners, routes), np.zeros(self.junction_variable_count, bool)]
        links = self.links.select(is_kept[self.links.output])
        bounds = self.bounds.select(is_kept[self.bounds.variable])
        is_kept[links.junction_variable] = True
        new_index = np.cumsum(is_kept) - 1
        chosen = self.constraints if constraints is None else self.constraints.select(constraints)
        problem = DailyProblem(
            surrogates=[self.surrogates[route] for route in routes],
            junction_ranges=self.junction_ranges[:, is_kept[self.junction_offset :]],
            constraints=chosen._replace(matrix=chosen.matrix[:, is_kept]),
            bounds=bounds._replace(variable=new_index[bounds.variable]),
            links=links._replace(junction_variable=new_index[links.junction_variable], output=new_index[links.output]),
            objective=self.objective[is_kept],
            pressure_outputs=self.pressure_outputs[routes],
        )
        return problem, np.flatnonzero(is_kept)

    @cached_property
    def clustering(self) -> Clustering:
        """The clusters: the connected components of routes that are joined by physics, logic or a junction variable."""
        shape = (len(self.objective), len(self.surrogates))
        owners = self.owners
        ownership = sparse.csr_array((np.ones(len(owners)), (np.arange(len(owners)), owners)), shape)
        linked = (self.links.junction_variable, owners[self.links.output])
        routes_at_junctions = sparse.csr_array((np.ones(len(self.links.output)), linked), shape)
        routes_in_constraints = (abs(self.constraints.matrix) @ ownership).tocsr()
        structural = np.flatnonzero(self.constraints.label == NO_LABEL)
        incidence = sparse.vstack([routes_in_constraints[structural], routes_at_junctions])
        _, by_route = connected_components(incidence.T @ incidence, directed=False)
        by_constraint = []
        for routes in np.split(routes_in_constraints.indices, routes_in_constraints.indptr[1:-1]):
            clusters = set(by_route[routes].tolist())
            by_constraint.append(clusters.pop() if len(clusters) == 1 else SHARED_BY_CLUSTERS)
        return Clustering(by_route, np.array(by_constraint))
