"""Polishing: from a point of the surrogate problem to operating points that hold in the real physics.

With the routing fixed, Ipopt solves the problem on the splines again and again, each time with the splines corrected to
first order by the real physics at the last solution (modifier adaptation). The point at which this converges meets the
real equations, and its multipliers are the shadow prices of the limits.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from resopt.daily.problem import NO_LABEL, DailyPoint, DailyProblem
from resopt.daily.solvers import DailyNlp, NlpSolution, SplineCorrection
from resopt.daily.surrogate import (
    PRESSURE_SCALE,
    FittedRoute,
    Formulation,
    RouteColumn,
    RoutePhysics,
    RoutePoints,
    RouteQuantities,
    RouteQuantityKey,
)

_MAX_ROUNDS = 14
"""The most corrections for one point. By the last, the proximal term allows hardly any movement."""
_DIFFERENCE_STEP = 2e-3
"""The step in the unit box for the slopes of a spline's error, large enough to rise above the root finder's noise."""
_CONVERGED = 3e-5
"""Polishing ends when the corrected splines predicted every scaled output at the new point to within this."""
_NEARLY_CONVERGED = 10 * _CONVERGED
"""A solution that was predicted to within this is kept in case a later round fails."""
_FIRST_PROXIMAL_WEIGHT = 1e-3
_PROXIMAL_GROWTH = 3.0
"""The proximal weight starts small and grows by this factor each round, which damps oscillation about a kink."""
_TEMPERATURE_TOLERANCE = 1e-3
"""The junctions' temperatures have converged when none changes by so many degrees."""
_MIN_MULTIPLIER = 1e-5
"""An interior-point method leaves small multipliers on inactive constraints, so one up to this counts as zero."""


class PolishedPlan(NamedTuple):
    """A daily plan whose rates and pressures have been corrected from the surrogate to each route's exact hydraulics.

    The network solver has yet to confirm that the whole network settles in that state. Units are bar and m3/day.
    """

    objective: float
    points: dict[int, NDArray]
    """The operating point of each route that flows, by its index in the route graph."""
    openings: dict[int, float]
    """The opening of each throttle that has a Cv, by its element index."""
    shadow_prices: dict[str, float]
    """The gain in the objective for a unit relaxation of each limit, by the limit's description."""
    outlet_pressures: dict[int, float]
    """The pressure in bar at the end of each route that flows."""
    gain_over_surrogate: float = 0.0
    """How much more the real physics gives than the surrogate did with this routing. It may be negative."""


class _SplineErrors:
    """The errors of one routing's splines against the real physics, with the streams at their real temperatures."""

    def __init__(self, physics: RoutePhysics, fitted: list[FittedRoute], *, is_cautious: bool) -> None:
        """With `is_cautious`, the greatest stable pressure is corrected towards one that is surely stable."""
        self._physics = physics
        self._fitted = fitted
        self._substitutes: dict[RouteQuantityKey, RouteQuantityKey] = {"stable": "surely_stable"} if is_cautious else {}
        self._temperatures: dict[str, float] = {}

    def to_operating_points(self, fitted: FittedRoute, inputs: NDArray) -> NDArray:
        """Convert rows of a route's inputs to operating points. A temperature that is no input is the real one."""
        points = self._physics.to_operating_points(fitted.route, fitted.columns, inputs)
        route = self._physics.routes[fitted.route]
        if route.well is None and RouteColumn.TEMPERATURE not in fitted.columns and route.origin in self._temperatures:
            points[:, RouteColumn.TEMPERATURE] = self._temperatures[route.origin]
        return points

    def _mix_temperatures(self, results: list[RouteQuantities]) -> float:
        """Set each node's temperature to that of the mixed streams which arrive, and return the greatest change."""
        totals: dict[str, NDArray] = {}
        for quantities in results:
            end = self._physics.routes[quantities.route].end
            rates = (quantities("oil"), quantities("water"), quantities("gas") + quantities("lift"))
            heat_and_capacity = np.array([quantities("heat_out"), self._physics.heat_capacities @ rates])
            totals[end] = totals.get(end, 0) + heat_and_capacity[:, 0]
        previous = self._temperatures
        self._temperatures = {node: heat / capacity for node, (heat, capacity) in totals.items()}
        return max(abs(temperature - previous.get(node, np.inf)) for node, temperature in self._temperatures.items())

    def _evaluate_physics(self, inputs: list[NDArray]) -> list[RouteQuantities]:
        """Evaluate each route at rows of inputs, and repeat that downstream until the temperatures have converged.

        The temperatures follow from each route's first row.
        """
        physics = self._physics
        results: dict[int, RouteQuantities] = {}
        pending = dict(enumerate(self._fitted))
        for _ in range(len(physics.junctions) + 1):
            requests = [
                RoutePoints(fitted.route, self.to_operating_points(fitted, inputs[number]))
                for number, fitted in pending.items()
            ]
            results |= dict(zip(pending, physics.evaluate(requests), strict=True))
            pending = {number: each for number, each in pending.items() if physics.routes[each.route].well is None}
            if self._mix_temperatures(list(results.values())) < _TEMPERATURE_TOLERANCE:
                break
        return list(results.values())

    def linearise(self, centres: list[NDArray]) -> list[NDArray]:
        """Return each spline's error and its finite-difference slopes at some inputs, as `SplineCorrection.terms`."""
        steps = [np.where(centre > 0.5, -_DIFFERENCE_STEP, _DIFFERENCE_STEP) for centre in centres]
        stencils = [np.vstack([centre, centre + np.diag(step)]) for centre, step in zip(centres, steps, strict=True)]
        results = self._evaluate_physics(stencils)
        terms = []
        for fitted, stencil, step, quantities in zip(self._fitted, stencils, steps, results, strict=True):
            real = np.column_stack([quantities(self._substitutes.get(key, key)) for key in fitted.keys])
            error = real / fitted.scales - fitted.function.spline(stencil)
            terms.append(np.column_stack([error[0], (error[1:] - error[0]).T / step]))
        return terms


def _solve_with_corrections(problem: DailyProblem, start: DailyPoint, errors: _SplineErrors) -> NlpSolution | None:
    """Alternate between correcting the splines and solving, with all of the problem's routes flowing.

    Returns:
        The last solution that nearly met the real physics, or else the last round's, which is None if infeasible.
    """
    nlp = DailyNlp(problem, has_correction=True)
    all_on = np.ones(len(problem.surrogates))
    point = start
    solution = None
    converged = None
    predicted_errors: list[NDArray] = []
    for round_number in range(_MAX_ROUNDS):
        terms = errors.linearise(point.inputs)
        if solution is not None:
            pairs = zip(terms, predicted_errors, strict=True)
            mismatch = max(np.abs(route_terms[:, 0] - predicted).max() for route_terms, predicted in pairs)
            if mismatch < _NEARLY_CONVERGED:
                converged = solution
            if mismatch < _CONVERGED:
                break
        correction = SplineCorrection(point.inputs, terms, _FIRST_PROXIMAL_WEIGHT * _PROXIMAL_GROWTH**round_number)
        solution = nlp.solve(point, all_on, all_on, correction=correction)
        if solution is None:
            break
        moves = map(np.subtract, solution.point.inputs, point.inputs)
        predicted_errors = [route_terms @ np.r_[1, move] for route_terms, move in zip(terms, moves, strict=True)]
        point = solution.point
    return converged or solution


def _compute_shadow_prices(formulation: Formulation, problem: DailyProblem, solution: NlpSolution) -> dict[str, float]:
    """Return each limit's shadow price, in objective per internal unit, from the multipliers of a fixed routing."""
    bounds = problem.bounds
    # An output may have several bounds on one side, and its multiplier belongs to the tightest.
    is_tightest = bounds.value == problem.variable_ranges()[np.where(bounds.sign > 0, 1, 0), bounds.variable]
    on_bounds = np.where(is_tightest, np.maximum(bounds.sign * solution.output_multipliers[bounds.variable], 0), 0.0)
    multipliers = np.r_[np.abs(solution.constraint_multipliers), on_bounds]
    multipliers[multipliers <= _MIN_MULTIPLIER] = 0
    descriptions = list(formulation.labels)
    shadow_prices = dict.fromkeys(descriptions, 0.0)
    for label, multiplier in zip(np.r_[problem.constraints.label, bounds.label], multipliers, strict=True):
        if label != NO_LABEL:
            limit = descriptions[label]
            shadow_prices[limit] += multiplier * formulation.objective_scale / formulation.limit_scales[limit]
    return shadow_prices


def read_end_pressure(formulation: Formulation, route: int, x: NDArray) -> float:
    """Return the pressure in bar at the junction or separator where a route ends, given the problem's variables."""
    end = formulation.surrogate.physics.routes[route].end
    if end in formulation.pressure_variables:
        return float(x[formulation.pressure_variables[end]] * PRESSURE_SCALE)
    return float(formulation.surrogate.ranges.pressures[end][0])


def _compute_openings(
    physics: RoutePhysics, points: dict[int, NDArray], outlet_pressures: dict[int, float]
) -> dict[int, float]:
    """Return, by element, the opening at which each throttle takes the pressure that its route has to spare."""
    requests = []
    throttles = []
    for route, point in points.items():
        key = physics.throttle_opening_key(route)
        throttle = physics.throttles[route]
        if key is not None and throttle is not None:
            at_outlet_pressure = point.copy()
            at_outlet_pressure[RouteColumn.OUTLET] = outlet_pressures[route]
            requests.append(RoutePoints(route, at_outlet_pressure[None]))
            throttles.append((throttle, key))
    results = physics.evaluate(requests, choke_fully=True)
    return {throttle: quantities(key).item() for (throttle, key), quantities in zip(throttles, results, strict=True)}


def polish_point(formulation: Formulation, point: DailyPoint, *, is_cautious: bool = False) -> PolishedPlan | None:
    """Return the best plan near a point that meets the real physics, or None if its routing cannot keep the limits.

    With `is_cautious`, the wells that are kept to stable rates keep to rates that are surely stable.
    """
    problem = formulation.problem
    physics = formulation.surrogate.physics
    if not problem.routing(point).any():
        return PolishedPlan(objective=0.0, points={}, openings={}, shadow_prices={}, outlet_pressures={})
    fixed = problem.fix_routing(point)
    flowing = [formulation.surrogate.fitted[number] for number in fixed.routes]
    errors = _SplineErrors(physics, flowing, is_cautious=is_cautious)
    solution = _solve_with_corrections(fixed.problem, fixed.point, errors)
    if solution is None:
        return None
    x = problem.expand_point(fixed, solution.point).x
    points = {
        fitted.route: errors.to_operating_points(fitted, inputs[None])[0]
        for fitted, inputs in zip(flowing, solution.point.inputs, strict=True)
    }
    outlet_pressures = {route: read_end_pressure(formulation, route, x) for route in points}
    objective = float(problem.objective @ x) * formulation.objective_scale
    return PolishedPlan(
        objective=objective,
        points=points,
        openings=_compute_openings(physics, points, outlet_pressures),
        shadow_prices=_compute_shadow_prices(formulation, fixed.problem, solution),
        outlet_pressures=outlet_pressures,
        gain_over_surrogate=objective - float(problem.objective @ point.x) * formulation.objective_scale,
    )


def find_unstable_wells(physics: RoutePhysics, plan: PolishedPlan) -> set[int]:
    """Return the indices of the wells that are not sure to flow steadily at a plan's rates and pressures."""
    routes = [
        route
        for route in plan.points
        if physics.routes[route].well is not None and not physics.is_rate_controlled(route)
    ]
    if not routes:
        return set()
    points = np.array([plan.points[route] for route in routes])
    results = physics.evaluate([RoutePoints(route, point[None]) for route, point in zip(routes, points, strict=True)])
    deliverable = np.concatenate([quantities("deliverable") for quantities in results])
    max_pressures = physics.max_stable_pressures(np.array(routes), points, deliverable, is_cautious=True)
    # The first run of a well's route has the well's own index.
    return {
        physics.routes[route].first_run
        for route, max_pressure in zip(routes, max_pressures, strict=True)
        if max_pressure < plan.outlet_pressures[route]
    }
