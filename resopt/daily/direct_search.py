"""A search for better settings in the network solver itself, without the surrogate: random sampling, then SLSQP.

It is far too short to find an optimum. It is there to refute a bound, or a verdict of infeasibility, that rests on
something which the surrogate has missed, and to finish a plan near which the network behaves otherwise.
"""

import math
import warnings
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

import network
from resopt.core.deadline import Deadline
from resopt.core.errors import SimulationError
from resopt.daily.settings import DailySetting, convert_to_changes, derive_routing_settings, make_element_setting
from resopt.daily.surrogate import RouteJunction, RoutePhysics
from resopt.problem import FEASIBILITY_TOLERANCE
from resopt.steady_state import evaluate_settings
from resopt.study.network import SETTING_AXES

_BRANCH_SOLVES = 4000
"""The work of a search, in network solves times the branches of each. A small field needs less, and in a large one more
would find nothing more. Work is counted, and not timed, so that the plan does not depend on the machine's speed."""
_OVERHEAD_BRANCHES = 5
"""The part of a solve's work that does not grow with the network is about that of so many branches."""
_MIN_OPENING = 1e-4
"""Openings are searched on a logarithmic scale from this one, since a choke that holds a low rate is nearly shut."""
_MIN_RATE_SHARE = 1e-6
"""A well's target rate is at least this share of its greatest, so that the well stays open."""
_MAX_ROUTINGS = 8
_SAMPLES_PER_ROUTING = 6
_DESCENTS = 3
"""So many routings are tried, with so many random settings each. The best few are then improved by SLSQP."""
_ROUTING_DRAWS = 3 * _MAX_ROUTINGS
"""So many routings are drawn, since some are repeats or open too many routes."""
_CHANGES_PER_DRAW = 1.5
"""On average so many wells and junctions are drawn afresh, which keeps a routing near the one that it starts from."""
_WELL_OPEN_PROBABILITY = 0.75
"""A well that may be shut is drawn open with this probability, since most wells flow in most plans."""
_EXIT_OPEN_PROBABILITY = 0.5
"""Where a stream may split, each further exit is as likely to be open as closed."""
_SAMPLE_STRETCH = 1.3
"""A choke is wide open in most plans, so random shares run up to this and are cut off at 1."""
_DESCENT_ITERATIONS = 10
_DESCENT_TOLERANCE = 1e-5
"""SLSQP stops after `_DESCENT_ITERATIONS`, or at this relative change in the objective, to keep the search short."""
_DIFFERENCE_STEP = 1e-4
"""The finite differences move a control by this share of its range."""
_TIE_BREAK_WEIGHT = 1e-6
"""Starts that are otherwise equal, such as those in which nothing flows, are ranked by their violation."""
_STRICT_TOLERANCE = 0.02 * FEASIBILITY_TOLERANCE
"""A trial that breaks no limit by more than this gains nothing from the tolerance on limits."""
_MAX_RETURNED = 4
"""So many of the best trials are returned, since the full check may refuse some."""


class DirectSearchTrial(NamedTuple):
    """Settings that the direct search has simulated, with their objective and their worst violation."""

    objective: float
    violation: float
    """The greatest violation of any limit, as a share of that limit. It is negative if all hold with room to spare."""
    settings: list[DailySetting]


class _BudgetSpentError(Exception):
    """The direct search has used all its network solves, or the user has pressed Ctrl-C."""


@dataclass
class _SolveBudget:
    """The network solves that a direct search may still make."""

    solves_left: int
    deadline: Deadline

    def spend_solve(self) -> None:
        """Count one solve, or raise `_BudgetSpentError` if none is left or the deadline has passed."""
        if self.solves_left <= 0 or not self.deadline.seconds_left:
            raise _BudgetSpentError
        self.solves_left -= 1


class _ContinuousControl(NamedTuple):
    """A continuous control, which the search moves as a share of its range from 0 to 1."""

    setting: DailySetting
    """The control, set to the top of its range."""
    item: int
    """The control's index in the network's array of such settings or, for a well's rate, among the branches."""
    low: float
    high: float

    @property
    def _is_logarithmic(self) -> bool:
        """Whether the control is a choke opening, which is searched on a logarithmic scale."""
        return self.setting.quantity == "choke_opening"

    @property
    def _search_range(self) -> NDArray:
        """The two ends of the range, on the scale on which the control is searched."""
        if self._is_logarithmic:
            return np.log([max(self.low, _MIN_OPENING), self.high])
        return np.array([self.low, self.high])

    def to_value(self, share: float) -> float:
        """Return the control's value at a share of its range."""
        value = np.interp(share, (0, 1), self._search_range)
        return float(np.clip(np.exp(value), self.low, self.high) if self._is_logarithmic else value)

    def to_share(self, value: float) -> float:
        """Return the share of the control's range at which a value lies."""
        on_scale = np.log(max(value, _MIN_OPENING)) if self._is_logarithmic else value
        return float(np.interp(on_scale, self._search_range, (0, 1)))


def _find_controls(physics: RoutePhysics, routing: Collection[int]) -> list[_ContinuousControl]:
    """Return the continuous controls on some routes: the settings of their equipment, and their wells' target rates."""
    study = physics.study
    elements = {element for route in routing for element in physics.routes[route].elements}
    controls = []
    for (quantity, element), (low, high) in sorted(study.daily_controls.setting_ranges.items()):
        if element in elements:
            item = physics.parts.members[SETTING_AXES[quantity]].tolist().index(element)
            controls.append(_ContinuousControl(make_element_setting(physics, element, quantity, high), item, low, high))
    rate_bounds = {bounds.element: bounds for bounds in study.daily_controls.bounds if bounds.quantity == "liquid_rate"}
    for route in routing:
        index = physics.routes[route].well
        if index in study.daily_controls.rate_controlled_wells:
            well = study.wells[index]
            high = min(rate_bounds[index].high, float(well.terminal.open_flow))
            low = max(rate_bounds[index].low, _MIN_RATE_SHARE * high)
            setting = DailySetting("well", well.name, "liquid_rate", high)
            controls.append(_ContinuousControl(setting, study.general_network.well_branches[index], low, high))
    return controls


class _RoutedNetwork:
    """The real network with one routing, as a function of the shares of its continuous controls' ranges.

    Attributes:
        controls: The continuous controls on the routes that flow.
        trials: Every evaluation so far that had a steady state.
    """

    def __init__(
        self, physics: RoutePhysics, routing: frozenset[int], required_wells: Collection[int], budget: _SolveBudget
    ) -> None:
        self.controls = _find_controls(physics, routing)
        self.trials: list[DirectSearchTrial] = []
        self._required_wells = sorted(required_wells)
        self._budget = budget
        varied = {control.setting.key for control in self.controls}
        self._fixed_settings = [each for each in derive_routing_settings(physics, routing) if each.key not in varied]
        settings = self._fixed_settings + [control.setting for control in self.controls]
        self._study = physics.study.with_changes(convert_to_changes(physics.study, settings))
        self._cache: dict[bytes, tuple[float, NDArray]] = {}

    def _simulate(self, settings: list[DailySetting]) -> tuple[float, NDArray, NDArray]:
        """Solve the network with a setting for each control: the objective, the violations, and which wells flow."""
        surface = self._study.general_network
        circuit = surface.circuit
        arrays = dict(zip(SETTING_AXES, map(np.copy, circuit.settings), strict=True))
        arrays["liquid_rate"] = circuit.branches.max_rate.copy()
        for control, setting in zip(self.controls, settings, strict=True):
            arrays[setting.quantity][control.item] = setting.value
        branches = circuit.branches._replace(max_rate=arrays.pop("liquid_rate"))
        circuit = circuit._replace(branches=branches, settings=network.EquipmentSettings(*arrays.values()))
        return evaluate_settings(self._study, surface._replace(circuit=circuit))

    def evaluate(self, shares: NDArray) -> tuple[float, NDArray]:
        """Return the objective, and the violation of each limit and last of the rule that the required wells flow.

        Settings that have no steady state break every limit. Raises `_BudgetSpentError` once the budget is spent.
        """
        key = shares.tobytes()
        if key in self._cache:
            return self._cache[key]
        self._budget.spend_solve()
        settings = [
            control.setting._replace(value=control.to_value(share))
            for control, share in zip(self.controls, shares, strict=True)
        ]
        try:
            objective, violations, is_flowing = self._simulate(settings)
        except SimulationError:
            objective = 0.0
            violations = np.ones(len(self._study.limits) + 1)
        else:
            violations = np.append(violations, -1.0 if is_flowing[self._required_wells].all() else 1.0)
            self.trials.append(DirectSearchTrial(objective, float(violations.max()), self._fixed_settings + settings))
        self._cache[key] = (objective, violations)
        return objective, violations

    def descend(self, shares: NDArray, objective_scale: float) -> None:
        """Improve some settings by sequential quadratic programming (SLSQP). The results are left in `trials`."""
        with warnings.catch_warnings(action="ignore"):
            minimize(
                lambda x: -self.evaluate(x)[0] / objective_scale,
                shares,
                method="SLSQP",
                bounds=[(0, 1)] * len(shares),
                constraints={"type": "ineq", "fun": lambda x: -self.evaluate(x)[1]},
                options={"maxiter": _DESCENT_ITERATIONS, "eps": _DIFFERENCE_STEP, "ftol": _DESCENT_TOLERANCE},
            )


class _DescentStart(NamedTuple):
    """Settings of one routing, which have been evaluated and from which SLSQP may start."""

    routed: _RoutedNetwork
    shares: NDArray
    objective: float
    violation: float

    @property
    def merit(self) -> float:
        """The objective, reduced by the share by which the worst limit is broken."""
        penalty = abs(self.objective) * min(max(self.violation, 0), 1)
        return self.objective - penalty - _TIE_BREAK_WEIGHT * self.violation


def _draw_outflows(physics: RoutePhysics, junction: RouteJunction, random: np.random.Generator) -> list[int]:
    """Draw the routes by which a stream leaves a junction: at least one, and one by every exit that has no valve."""
    exits = junction.exits if junction.splits else [junction.outflows]
    surely_open = random.integers(len(exits))
    outflows = []
    for number, routes in enumerate(exits):
        can_close = all(physics.routes[route].valves for route in routes)
        if number == surely_open or not can_close or random.random() < _EXIT_OPEN_PROBABILITY:
            outflows.append(random.choice(routes).item())
    return outflows


def _draw_routing(
    physics: RoutePhysics, random: np.random.Generator, near: Collection[int], required_wells: Collection[int]
) -> frozenset[int]:
    """Draw the routes that flow. Most wells and junctions keep the routes that they have in the routing `near`."""
    routes_by_well: dict[int, list[int]] = {}
    for index, route in enumerate(physics.routes):
        if route.well is not None:
            routes_by_well.setdefault(route.well, []).append(index)
    change_probability = _CHANGES_PER_DRAW / (len(routes_by_well) + len(physics.junctions)) if near else 1.0
    routing: set[int] = set()
    for well, routes in routes_by_well.items():
        must_stay_open = well in required_wells or well not in physics.study.daily_controls.switchable_wells
        if random.random() > change_probability:
            routing.update(index for index in routes if index in near)
        elif must_stay_open or random.random() < _WELL_OPEN_PROBABILITY:
            routing.add(random.choice(routes).item())
    for junction in physics.junctions.values():
        if routing.intersection(junction.inflows):
            kept = [index for index in junction.outflows if index in near]
            keeps_routes = bool(kept) and random.random() > change_probability
            routing.update(kept if keeps_routes else _draw_outflows(physics, junction, random))
    return frozenset(routing)


def _choose_routings(
    physics: RoutePhysics, random: np.random.Generator, first: Collection[int], required_wells: Collection[int]
) -> list[frozenset[int]]:
    """Return the routing `first` and random ones near it, without those that are empty or exceed `max_changes`."""
    max_changes = physics.study.daily_settings.routing.max_changes
    drawn = [frozenset(first), *(_draw_routing(physics, random, first, required_wells) for _ in range(_ROUTING_DRAWS))]
    routings = []
    for routing in dict.fromkeys(drawn):
        opened = sum(not physics.routes[route].is_open_today for route in routing)
        if routing and (max_changes is None or opened <= max_changes):
            routings.append(routing)
    return routings[:_MAX_ROUTINGS]


def search_directly(
    physics: RoutePhysics,
    required_wells: Collection[int],
    start_routing: Collection[int],
    start_settings: list[DailySetting],
    deadline: Deadline,
    effort: int,
) -> list[DirectSearchTrial]:
    """Search the real network, and return the best settings found that keep the limits.

    Args:
        physics: The routes. Only they and the controls' ranges are used, and no surrogate.
        required_wells: The indices of the wells that have to flow.
        start_routing: The routes that flow in the plan to start from. It may be empty.
        start_settings: The settings of that plan. A control without one starts at the top of its range.
        deadline: The deadline that Ctrl-C brings forward. The search then returns what it has found.
        effort: A multiplier on the numbers of random settings, of descents and of network solves.

    Returns:
        A few trials, the best first. Those that keep the limits strictly come before those that need the tolerance.
    """
    random = np.random.default_rng(0)
    start_values = {setting.key: setting.value for setting in start_settings}
    networks = []
    starts = []
    work_per_solve = len(physics.study.general_network.circuit.branches.inlet) + _OVERHEAD_BRANCHES
    budget = _SolveBudget(math.ceil(effort * _BRANCH_SOLVES / work_per_solve), deadline)
    with suppress(_BudgetSpentError):
        for routing in _choose_routings(physics, random, start_routing, required_wells):
            routed = _RoutedNetwork(physics, routing, required_wells, budget)
            networks.append(routed)
            first = np.array([each.to_share(start_values.get(each.setting.key, each.high)) for each in routed.controls])
            samples = np.minimum(_SAMPLE_STRETCH * random.random((effort * _SAMPLES_PER_ROUTING, len(first))), 1)
            for shares in (first, *samples):
                objective, violations = routed.evaluate(shares)
                starts.append(_DescentStart(routed, shares, objective, violations.max()))
        objective_scale = max((abs(start.objective) for start in starts), default=0.0) or 1.0
        # The plan that the search starts from always gets a descent.
        ranked = starts[:1] + sorted(starts[1:], key=lambda start: start.merit, reverse=True)
        for start in ranked[: effort * _DESCENTS]:
            if len(start.shares):
                start.routed.descend(start.shares, objective_scale)
    trials = [trial for routed in networks for trial in routed.trials if trial.violation <= FEASIBILITY_TOLERANCE]
    return sorted(trials, key=lambda trial: (trial.violation > _STRICT_TOLERANCE, -trial.objective))[:_MAX_RETURNED]
