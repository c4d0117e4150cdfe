"""A search for better settings in the network solver itself, without the surrogate.

It is far too short to find an optimum. It is there to refute a bound, or a verdict of infeasibility, that rests on
something which the surrogate has missed, and to finish a plan near which the network behaves otherwise.
"""

import warnings
from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

import network
from resopt.core.deadline import Clock
from resopt.core.errors import SimulationError
from resopt.daily.settings import Setting, changes_of, routing_settings
from resopt.daily.surrogate import Physics
from resopt.problem import TOLERANCE
from resopt.steady_state import quick_figures
from resopt.study.network import SETTINGS

_LEAST_OPENING = 1e-4
"""Openings are searched on a logarithmic scale from this one, since a choke that holds a low rate is nearly shut."""
_ROUTINGS = 8
_SAMPLES_OF_ROUTING = 6
_DESCENTS = 3
"""So many routings are drawn, with so many random settings each. The best few are then improved by SLSQP."""
_DESCENT_ITERATIONS = 10
_DIFFERENCE_STEP = 1e-4
"""The finite differences move a control by this share of its range."""
_STRICT = 0.02 * TOLERANCE
"""A trial that breaks no limit by more than this gains nothing from the tolerance on limits."""
_KEPT = 4
"""So many of the best trials are returned, since the full check may refuse some."""


class Trial(NamedTuple):
    """Settings with their objective, and their worst violation as a share of its limit."""

    objective: float
    violation: float
    settings: list[Setting]


class _OutOfTimeError(Exception):
    """The search has had its time."""


class _Control(NamedTuple):
    """A continuous control, and its place among the network's settings or, for a rate, among the branches."""

    setting: Setting
    item: int
    low: float
    high: float

    @property
    def _ends(self) -> NDArray:
        is_opening = self.setting.quantity == "choke_opening"
        return np.log([max(self.low, _LEAST_OPENING), self.high]) if is_opening else np.array([self.low, self.high])

    def value(self, share: float) -> float:
        """Return the value at a share of the range."""
        value = np.interp(share, (0, 1), self._ends)
        return float(np.clip(np.exp(value), self.low, self.high) if self.setting.quantity == "choke_opening" else value)

    def share(self, value: float) -> float:
        """Return the share of the range at which a value lies."""
        is_opening = self.setting.quantity == "choke_opening"
        return float(np.interp(np.log(max(value, _LEAST_OPENING)) if is_opening else value, self._ends, (0, 1)))


def _controls_on(physics: Physics, used: Collection[int]) -> list[_Control]:
    """Return the continuous controls that some routes pass."""
    study, parts = physics.study, physics.parts
    elements = {element for index in used for element in physics.routes[index].elements}
    controls = []
    for (quantity, element), (low, high) in sorted(study.choices.ranges.items()):
        if element in elements:
            entry, item = parts.entries[element], parts.members[SETTINGS[quantity]].tolist().index(element)
            controls.append(_Control(Setting(entry.kind, entry.keys.name, quantity, high), item, low, high))
    ranges = {each.element: (each.low, each.high) for each in study.choices.bounds if each.quantity == "liquid_rate"}
    for index in used:
        if (number := physics.routes[index].well) in study.choices.rates:
            well, (low, high) = study.wells[number], ranges[number]
            high = min(high, float(well.terminal.open_flow))
            setting = Setting("well", well.name, "liquid_rate", high)
            controls.append(_Control(setting, study.mesh.well_branches[number], max(low, 1e-6 * high), high))
    return controls


class _Routed:
    """The network with one routing, as a function of the shares of its continuous controls' ranges."""

    def __init__(self, physics: Physics, used: frozenset[int], flowing: Collection[int], clock: Clock) -> None:
        """The wells in `flowing` have to flow."""
        self.controls = _controls_on(physics, used)
        self.trials: list[Trial] = []
        self._flowing, self._clock = sorted(flowing), clock
        own = {control.setting[:3] for control in self.controls}
        self._fixed = [setting for setting in routing_settings(physics, used) if setting[:3] not in own]
        settings = self._fixed + [control.setting for control in self.controls]
        self._study = physics.study.with_changes(changes_of(physics.study, settings))
        self._known: dict[bytes, tuple[float, NDArray]] = {}

    def figures(self, shares: NDArray) -> tuple[float, NDArray]:
        """Return the objective and every violation. Settings that have no steady state break every limit."""
        if (key := shares.tobytes()) in self._known:
            return self._known[key]
        if not self._clock.left:
            raise _OutOfTimeError
        mesh = self._study.mesh
        arrays = dict(zip(SETTINGS, map(np.copy, mesh.circuit.settings), strict=True))
        arrays["liquid_rate"] = mesh.circuit.branches.most.copy()
        settings = []
        for control, share in zip(self.controls, shares, strict=True):
            settings.append(control.setting._replace(value=control.value(share)))
            arrays[control.setting.quantity][control.item] = settings[-1].value
        branches = mesh.circuit.branches._replace(most=arrays.pop("liquid_rate"))
        circuit = mesh.circuit._replace(branches=branches, settings=network.Settings(*arrays.values()))
        try:
            objective, violations, flows = quick_figures(self._study, mesh._replace(circuit=circuit))
            violations = np.append(violations, -1.0 if flows[self._flowing].all() else 1.0)
            self.trials.append(Trial(objective, float(violations.max()), self._fixed + settings))
        except SimulationError:
            objective, violations = 0.0, np.ones(len(self._study.limits) + 1)
        self._known[key] = objective, violations
        return objective, violations

    def descend(self, shares: NDArray, scale: float) -> None:
        """Improve some settings by sequential quadratic programming. `scale` is the objective's size."""
        with warnings.catch_warnings(action="ignore"):
            minimize(
                lambda x: -self.figures(x)[0] / scale,
                shares,
                method="SLSQP",
                bounds=[(0, 1)] * len(shares),
                constraints={"type": "ineq", "fun": lambda x: -self.figures(x)[1]},
                options={"maxiter": _DESCENT_ITERATIONS, "eps": _DIFFERENCE_STEP, "ftol": 1e-5},
            )


def _random_routing(
    physics: Physics, random: np.random.Generator, near: Collection[int], flowing: Collection[int]
) -> frozenset[int]:
    """Draw the routes that flow. Most wells and junctions keep those that they have in `near`."""
    routes = physics.routes
    by_well: dict[int, list[int]] = {}
    for index, route in enumerate(routes):
        if route.well is not None:
            by_well.setdefault(route.well, []).append(index)
    change = 1.5 / (len(by_well) + len(physics.junctions)) if near else 1.0
    used: set[int] = set()
    for well, own in by_well.items():
        if random.random() > change:
            used.update(index for index in own if index in near)
        elif well in flowing or well not in physics.study.choices.wells or random.random() < 0.75:
            used.add(random.choice(own).item())
    for junction in physics.junctions.values():
        if not used.intersection(junction.inflows):
            continue
        if (kept := [index for index in junction.outflows if index in near]) and random.random() > change:
            used.update(kept)
            continue
        ways = junction.ways if junction.splits else [junction.outflows]
        sure = random.integers(len(ways))
        for number, way in enumerate(ways):
            if number == sure or not all(routes[index].valves for index in way) or random.random() < 0.5:
                used.add(random.choice(way).item())
    return frozenset(used)


def search_directly(
    physics: Physics, flowing: Collection[int], used: Collection[int], start: list[Setting], clock: Clock, effort: int
) -> list[Trial]:
    """Return the best settings found that keep the limits, the best first.

    The search begins with the routes `used` and the settings `start`, if there are any. The wells in `flowing` have to
    flow. Only the routes and the controls' ranges are taken from `physics`. `effort` multiplies the number of random
    settings and of descents.
    """
    random, most_changes = np.random.default_rng(0), physics.study.daily.routing.max_changes
    drawn = [frozenset(used), *(_random_routing(physics, random, used, flowing) for _ in range(3 * _ROUTINGS))]
    routings = [
        routing
        for routing in dict.fromkeys(drawn)
        if routing and (most_changes is None or sum(not physics.routes[i].open_today for i in routing) <= most_changes)
    ]
    values = {setting[:3]: setting.value for setting in start}
    networks, starts = list[_Routed](), list[tuple[_Routed, NDArray]]()
    with suppress(_OutOfTimeError):
        for routing in routings[:_ROUTINGS]:
            networks.append(routed := _Routed(physics, routing, flowing, clock))
            first = np.array([each.share(values.get(each.setting[:3], each.high)) for each in routed.controls])
            # A choke is wide open in most plans, so random settings lean to the top of their ranges.
            samples = np.minimum(1.3 * random.random((effort * _SAMPLES_OF_ROUTING, len(first))), 1)
            starts += [(routed, shares) for shares in (first, *samples)]
            for _, shares in starts[-1 - len(samples) :]:
                routed.figures(shares)

        def promise(start: tuple[_Routed, NDArray]) -> float:
            objective, violations = start[0].figures(start[1])
            return objective - abs(objective) * min(max(violations.max(), 0), 1) - 1e-6 * violations.max()

        scale = max((abs(routed.figures(shares)[0]) for routed, shares in starts), default=0.0) or 1.0
        best = sorted(starts[1:], key=promise, reverse=True)
        for routed, shares in [*starts[:1], *best][: effort * _DESCENTS]:
            if len(shares):
                routed.descend(shares, scale)
    trials = [trial for routed in networks for trial in routed.trials if trial.violation <= TOLERANCE]
    return sorted(trials, key=lambda trial: (trial.violation > _STRICT, -trial.objective))[:_KEPT]
