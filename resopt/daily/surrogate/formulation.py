"""The MINLP formulation of a daily study: the balances, routing logic and limits that join its routes' surrogates.

With y for a route's binary, q for a rate and p for a pressure, each junction has:

    sum of y over an exit's routes <= 1                                  (one route by each exit)
    sum of y over an exit's routes <= sum of y over the inflows          (nothing leaves unless something arrives)
    sum of y over the routes out >= sum of y over exclusive inflows      (what arrives has to leave)
    sum of q in = sum of q out                                           (for liquid, gas, water and heat)
    sum of q p_outlet in >= sum of q p_inlet out                         (a valid inequality, for liquid and gas)

Junction links tie the junction's pressure to the ends of its routes. In this module, a route is given by its index in
the route graph, which also counts the routes that cannot flow.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from resopt.daily.problem import NO_LABEL, DailyProblem, JunctionLinks, LinearConstraints, OutputBounds
from resopt.daily.surrogate.fit import PRESSURE_SCALE, STREAM_PROPERTIES, NetworkSurrogate
from resopt.daily.surrogate.route_constraints import describe_limit
from resopt.daily.surrogate.route_layout import RouteColumn
from resopt.daily.surrogate.route_quantities import RouteQuantityKey
from resopt.daily.surrogate.routes import RouteJunction
from resopt.problem import QUANTITIES, Limit

_Terms = list[tuple[int, float]]
"""A linear expression, as pairs of a variable's index and its coefficient."""

_PHASES_AT_OUTLET: dict[str, dict[str, float]] = {
    "oil": {"liquid": 1.0, "water": -1.0},
    "water": {"water": 1.0},
    "liquid": {"liquid": 1.0},
    "gas": {"gas": 1.0, "lift": 1.0},
}
"""The rate of each phase that leaves a route, as weights of the route's outputs."""
_BALANCES = {
    "gas_share": (_PHASES_AT_OUTLET["gas"], "gas"),
    "water_cut": (_PHASES_AT_OUTLET["water"], "water"),
    "temperature": ({"heat_out": 1.0}, "heat_in"),
}
"""The balance that sets each property of a stream: the outputs that arrive at a junction, and the one that leaves."""
_VALID_INEQUALITY_FACTOR = 0.995
"""The leaving side of the valid inequality counts only this much, so that interpolation error cuts off no plan."""


class _LinearConstraint(NamedTuple):
    """One scaled linear constraint, `low <= sum of terms <= high`, with its label's number."""

    terms: _Terms
    low: float
    high: float
    label: int


def _to_columns(rows: list[tuple], *types: type) -> list[NDArray]:
    """Return one array for each position in a list of tuples, with the given types. The list may be empty."""
    return [np.array([row[position] for row in rows], dtype) for position, dtype in enumerate(types)]


class Formulation:
    """A daily study stated as a MINLP, with what is needed to read the solution in physical terms.

    Attributes:
        surrogate: The surrogate functions of the routes.
        problem: The MINLP. Its routes are those of `surrogate.fitted`, in that order.
        objective_scale: The value of one unit of the problem's objective, in the unit of the study's objective.
        pressure_variables: The index in x of each junction's pressure, by node name.
        labels: The number by which the problem labels each limit, by the limit's description.
        limit_scales: The value in internal units of one unit of each limit's scaled bound, by its description. It is
            NaN for a limit whose multiplier is no shadow price.
    """

    def __init__(self, surrogate: NetworkSurrogate, required_wells: Collection[int]) -> None:
        """State the problem, in which the wells with the indices `required_wells` have to flow."""
        self.surrogate = surrogate
        self._physics = surrogate.physics
        self._routes = surrogate.physics.routes
        self._fitted = {fitted.route: fitted for fitted in surrogate.fitted}
        offsets = np.cumsum([0, *(1 + len(fitted.keys) for fitted in surrogate.fitted)]).tolist()
        self._binaries = dict(zip(self._fitted, offsets[:-1], strict=True))
        self._junction_offset = offsets[-1]
        self._constraints: list[_LinearConstraint] = []
        self._bounds: list[tuple] = []
        self._links: list[tuple] = []
        self._junction_ranges: list[NDArray] = []
        self.pressure_variables: dict[str, int] = {}
        self.labels: dict[str, int] = {}
        self.limit_scales: dict[str, float] = {}

        for node, junction in self._physics.junctions.items():
            self._add_junction_logic(junction)
            self._add_junction_balances(node, junction)
        for route, fitted in self._fitted.items():
            self._add_outlet_conditions(route)
            for constraint in fitted.constraints:
                self._add_bound(route, constraint.key, constraint.sign, constraint.bound, constraint.label)
        self._add_well_logic(required_wells)
        self._add_max_changes()
        for limit in self._physics.study.limits:
            self._add_shared_limit(limit)

        objective = self._build_objective()
        self.objective_scale = float(np.abs(objective).max(initial=0.0)) or 1.0
        self.problem: DailyProblem = self._build_problem(objective / self.objective_scale)

    def _build_objective(self) -> NDArray:
        """Return the coefficient of each variable in the study's objective, before scaling."""
        objective = np.zeros(self._junction_offset + len(self._junction_ranges))
        for quantity, price in self._physics.study.prices.items():
            for variable, coefficient in self._field_terms(quantity):
                objective[variable] += price * coefficient
        return objective

    def _build_problem(self, objective: NDArray) -> DailyProblem:
        """Assemble all that has been added into a daily problem with this scaled objective."""
        entries = [(row, *term) for row, constraint in enumerate(self._constraints) for term in constraint.terms]
        rows, variables, coefficients = _to_columns(entries, int, int, float)
        constraints = LinearConstraints(
            matrix=sparse.csr_array((coefficients, (rows, variables)), (len(self._constraints), len(objective))),
            low=np.array([constraint.low for constraint in self._constraints], float),
            high=np.array([constraint.high for constraint in self._constraints], float),
            label=np.array([constraint.label for constraint in self._constraints], int),
        )
        return DailyProblem(
            surrogates=[fitted.function for fitted in self.surrogate.fitted],
            junction_ranges=np.array(self._junction_ranges).reshape(-1, 2).T,
            constraints=constraints,
            bounds=OutputBounds(*_to_columns(self._bounds, int, int, float, int)),
            links=JunctionLinks(*_to_columns(self._links, int, int, bool, bool)),
            objective=objective,
            pressure_outputs=np.array([self._find_pressure_output(route) for route in self._fitted], int).reshape(
                -1, 2
            ),
        )

    def _register_label(self, description: str | None, scale: float) -> int:
        """Record a limit's description and scale, and return the number of its label, or `NO_LABEL` for None."""
        if description is None:
            return NO_LABEL
        self.limit_scales[description] = scale
        return self.labels.setdefault(description, len(self.labels))

    def _find_output(self, route: int, key: RouteQuantityKey) -> tuple[int, float]:
        """Return the index in x of one output of a route, and the output's scale."""
        output = self._fitted[route].keys.index(key)
        return self._binaries[route] + 1 + output, self._fitted[route].scales[output]

    def _find_pressure_output(self, route: int) -> tuple[int, int]:
        """Return the number of a route's pressure output, and 1 if more pressure is better or -1 if less is.

        A well has to deliver at least some outlet pressure, and any other route may need at most some inlet pressure.
        """
        keys = self._fitted[route].keys
        if self._routes[route].well is None:
            return keys.index("inlet"), -1
        return keys.index("outlet"), 1

    def _binary_terms(self, routes: Iterable[int], coefficient: float = 1.0) -> _Terms:
        """Return the sum of the binaries of these routes, times a coefficient. Routes that cannot flow are left out."""
        return [(self._binaries[route], coefficient) for route in routes if route in self._fitted]

    def _output_terms(self, routes: Iterable[int], weights: Mapping[str, float]) -> _Terms:
        """Return a weighted sum of these routes' outputs in internal units. An output that is absent counts as zero."""
        terms = []
        for route in routes:
            for key, weight in weights.items():
                if route in self._fitted and key in self._fitted[route].keys:
                    variable, scale = self._find_output(route, key)
                    terms.append((variable, weight * scale))
        return terms

    def _field_terms(self, quantity: str) -> _Terms:
        """Return the expression of a field total, such as "field_oil_rate", in internal units."""
        if quantity == "field_handled_gas_rate":
            return self._field_terms("field_gas_rate") + self._field_terms("field_lift_gas_rate")
        if quantity == "field_lift_gas_rate":
            return self._output_terms(self._fitted, {"lift": 1})
        if quantity == "field_power":
            return self._output_terms(self._fitted, {"power": 1})
        from_wells = [route for route in self._fitted if self._routes[route].well is not None]
        phase = quantity.removeprefix("field_").removesuffix("_rate")
        return self._output_terms(from_wells, {"gas": 1} if phase == "gas" else _PHASES_AT_OUTLET[phase])

    def _add_constraint(
        self, terms: _Terms, low: float = -np.inf, high: float = np.inf, label: str | None = None
    ) -> None:
        """Add `low <= terms <= high`, scaled so that the greatest coefficient is 1, unless it is empty and holds."""
        if not terms and low <= 0 <= high:
            return
        scale = max((abs(coefficient) for _, coefficient in terms), default=1.0)
        scaled = [(variable, coefficient / scale) for variable, coefficient in terms]
        self._constraints.append(
            _LinearConstraint(scaled, low / scale, high / scale, self._register_label(label, scale))
        )

    def _add_bound(self, route: int, key: RouteQuantityKey, sign: int, value: float, label: str | None = None) -> None:
        """Add an upper (sign 1) or lower (sign -1) bound, in internal units, on an output of a route that flows."""
        variable, scale = self._find_output(route, key)
        self._bounds.append((variable, sign, value / scale, self._register_label(label, scale)))

    def _add_link(self, junction_variable: int, route: int, key: str, *, is_equality: bool, is_outflow: bool) -> None:
        """Tie a junction variable to an output of a route: it equals the output, or else is at most the output."""
        output, _ = self._find_output(route, key)
        self._links.append((junction_variable, output, is_equality, is_outflow))

    def _add_junction_variable(self, scaled_range: NDArray, outflows: list[int], key: str) -> int:
        """Add a junction variable that equals one output of every route that leaves, and return its index in x."""
        variable = self._junction_offset + len(self._junction_ranges)
        self._junction_ranges.append(scaled_range)
        for route in outflows:
            self._add_link(variable, route, key, is_equality=True, is_outflow=True)
        return variable

    def _add_outlet_conditions(self, index: int) -> None:
        """Tie a route's outlet pressure, and its greatest stable one, to the junction or separator at its end."""
        route = self._routes[index]
        fitted = self._fitted[index]
        # A well's throttle that is no input of the surrogate takes up any surplus, so the well may deliver more.
        has_implicit_throttle = (
            self._physics.throttles[index] is not None and RouteColumn.THROTTLE not in fitted.columns
        )
        for key, is_equality in (("outlet", route.well is None or not has_implicit_throttle), ("stable", False)):
            if key not in fitted.keys:
                continue
            if route.end in self.pressure_variables:
                self._add_link(
                    self.pressure_variables[route.end], index, key, is_equality=is_equality, is_outflow=False
                )
            elif route.well is not None:
                end_pressure = self.surrogate.ranges.pressures[route.end][0]
                self._add_bound(index, key, -1, end_pressure)
                if is_equality:
                    self._add_bound(index, key, 1, end_pressure)

    def _add_junction_logic(self, junction: RouteJunction) -> None:
        """Add the constraints on binaries by which a junction has outflow exactly when it has inflow."""
        outflows = [route for route in junction.outflows if route in self._fitted]
        # The inflows of one group exclude each other, so their binaries may be added up, which is tighter.
        exclusive_inflows: dict[int | str, list[int]] = defaultdict(list)
        for index in junction.inflows:
            route = self._routes[index]
            is_by_first_run = route.well is not None or self._physics.junctions[route.origin].splits
            exclusive_inflows[route.first_run if is_by_first_run else route.origin].append(index)
        exits = junction.exits if junction.splits else [outflows]
        for routes in exits:
            self._add_constraint(self._binary_terms(routes), high=1)
            self._add_constraint(self._binary_terms(routes) + self._binary_terms(junction.inflows, -1), high=0)
        # An exit that no valve can close flows whenever anything arrives.
        always_open = [routes for routes in exits if not all(self._routes[index].valves for index in routes)]
        for routes in always_open or [outflows]:
            for group in exclusive_inflows.values():
                self._add_constraint(self._binary_terms(routes) + self._binary_terms(group, -1), low=0)

    def _add_junction_balances(self, node: str, junction: RouteJunction) -> None:
        """Add a junction's variables, its balances of mass and heat, and the valid inequalities on its pressure."""
        outflows = [route for route in junction.outflows if route in self._fitted]
        if not outflows:
            return

        def net_inflow(arriving: Mapping[str, float], leaving: str, factor: float = 1.0) -> _Terms:
            """Return the weighted outputs that arrive, less `factor` times one output of the routes that leave."""
            return self._output_terms(junction.inflows, arriving) + self._output_terms(outflows, {leaving: -factor})

        pressure_range = self.surrogate.ranges.pressures[node] / PRESSURE_SCALE
        self.pressure_variables[node] = self._add_junction_variable(pressure_range, outflows, "inlet")
        self._add_constraint(net_inflow({"liquid": 1}, "liquid"), low=0, high=0)
        # The pressure that the streams bring, weighted by their rates, is at least that at which they leave. The links
        # imply this, but not while binaries are fractional, so it tightens the relaxations greatly.
        for phase in ("liquid", "gas"):
            terms = net_inflow({f"{phase}_times_outlet": 1}, f"{phase}_times_inlet", _VALID_INEQUALITY_FACTOR)
            self._add_constraint(terms, low=0)
        # A property that is the same in every stream needs no balance beyond that of the liquid.
        low = self._physics.low[outflows[0]]
        high = self._physics.high[outflows[0]]
        for key, column in STREAM_PROPERTIES.items():
            if high[column] > low[column]:
                self._add_constraint(net_inflow(*_BALANCES[key]), low=0, high=0)
                if junction.splits:
                    scaled_range = np.array([low[column], high[column]]) / self.surrogate.scales[key]
                    self._add_junction_variable(scaled_range, outflows, key)

    def _add_well_logic(self, required_wells: Collection[int]) -> None:
        """Let each well take at most one of its routes, and each required well exactly one."""
        routes_by_well = defaultdict(list)
        for index in self._fitted:
            well = self._routes[index].well
            if well is not None:
                routes_by_well[well].append(index)
        for well, routes in routes_by_well.items():
            self._add_constraint(self._binary_terms(routes), high=1)
            if well in required_wells:
                label = f'that well "{self._physics.study.wells[well].name}" stays open'
                self._add_constraint(self._binary_terms(routes), low=1, label=label)

    def _add_max_changes(self) -> None:
        """Limit the number of flowing routes that are closed today, if the study states `max_changes`."""
        max_changes = self._physics.study.daily_settings.routing.max_changes
        if max_changes is not None:
            closed_today = [index for index in self._fitted if not self._routes[index].is_open_today]
            label = f"the max_changes of the routing ({max_changes})"
            self._add_constraint(self._binary_terms(closed_today), high=max_changes, label=label)

    def _express_shared_limit(self, limit: Limit) -> tuple[_Terms, float] | None:
        """Return the expression and the bound of a limit on the field or at a separator, or None for any other."""
        names = self._physics.study.names
        axis = QUANTITIES[limit.quantity].axis
        if axis is None:
            return (
                None if limit.quantity == "field_injection_rate" else (self._field_terms(limit.quantity), limit.bound)
            )
        name = names[axis][limit.element]
        if name not in names["separator"]:
            return None
        arriving = [index for index in self._fitted if self._routes[index].end == name]
        if axis == "separator":
            phase = limit.quantity.split("_")[1]
            return self._output_terms(arriving, _PHASES_AT_OUTLET[phase]), limit.bound
        if limit.quantity == "node_pressure" and arriving:
            # A separator's pressure is fixed, so nothing may flow to one that breaks the limit.
            is_broken = limit.sign * (self.surrogate.ranges.pressures[name][0] - limit.bound) > 0
            return (self._binary_terms(arriving, limit.sign) if is_broken else []), 0
        if limit.quantity == "node_temperature" and arriving:
            # The mixed temperature is heat over heat capacity, so heat less the bound times the capacity is linear.
            oil, water, gas = -limit.bound * self._physics.heat_capacities
            weights = {"heat_out": 1, "liquid": oil, "water": water - oil, "gas": gas, "lift": gas}
            return self._output_terms(arriving, weights), 0
        return None

    def _add_shared_limit(self, limit: Limit) -> None:
        """Add a limit that is on the field or at a separator. Any other is a bound of its routes, and is skipped."""
        expression = self._express_shared_limit(limit)
        if expression is None:
            return
        terms, bound = expression
        label = describe_limit(self._physics, limit)
        if limit.sign < 0:
            self._add_constraint(terms, low=bound, label=label)
        else:
            self._add_constraint(terms, high=bound, label=label)
        if limit.quantity == "node_temperature":
            self.limit_scales[label] = np.nan
