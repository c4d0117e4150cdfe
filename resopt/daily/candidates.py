"""From a solver's points to the one plan that is reported: which to polish, and their check in the network solver."""

from collections.abc import Collection
from itertools import islice
from typing import NamedTuple

import numpy as np
import xarray as xr

from resopt.core.deadline import Deadline
from resopt.core.errors import SimulationError
from resopt.daily.direct_search import DirectSearchTrial
from resopt.daily.polish import PolishedPlan, polish_point, read_end_pressure
from resopt.daily.problem import DailyPoint
from resopt.daily.result import DailyPlan
from resopt.daily.settings import DailySetting, convert_to_changes, derive_plan_settings, read_stated_settings
from resopt.daily.solvers import find_best_routing
from resopt.daily.surrogate import Formulation, RoutePhysics
from resopt.steady_state import EXTRAPOLATION_WARNING_SUFFIX, simulate_steady_state
from resopt.study import NetworkStudyData

_MAX_POLISHED = 3
"""So many of a solver's best routings are polished, since the surrogate's error may have put them out of order."""
_MAX_POLISH_ATTEMPTS = 3 * _MAX_POLISHED
"""So many of its points are looked at for that, since some fail in the real physics or repeat a routing."""
_MAX_SHORTFALL = 0.01
"""A point that is more than this share below the solver's best is polished only while no better one has held."""
_NOISE = 1e-4
"""A share of the objective that is too small to tell plans apart by."""
_OPENING_PENALTY = _NOISE / 10
"""A plan's rank loses this share for each route that it opens, so that a tie goes to the plan with fewer changes."""
_REPLAY_TOLERANCE = 1e-7
"""A plan may replace one that is better by this share, which is within the network solver's own tolerance."""
_IDLE_RATE = 5e-4
"""A well is idle if its rate is within this share of its range from its least rate."""
_MAX_IDLE_LOSS = 5e-4
"""Idle wells are shut if that loses less than this share of the objective."""
_STABILITY_SAMPLES = 20
_MIN_RUNAWAY_SURPLUS = 0.05
"""A well looks unstable if at any of `_STABILITY_SAMPLES` higher rates it has more than so many bar to spare."""
_MIN_DIRECT_SEARCH_GAIN = 1e-3
"""A direct search's plan has no shadow prices, so it must gain this share to replace a polished one."""
_ROUND_OFF = 1e-9
"""The allowance for round-off in comparing a setting with its range, or two objectives near zero."""


class CandidatePlan(NamedTuple):
    """A polished plan that has yet to be checked in the network solver, with the physics that numbers its routes."""

    physics: RoutePhysics
    polished: PolishedPlan

    @property
    def merit(self) -> float:
        """The plan's objective, less a tiny penalty for each route that it opens."""
        opened = sum(not self.physics.routes[route].is_open_today for route in self.polished.points)
        return self.polished.objective - _OPENING_PENALTY * abs(self.polished.objective) * opened


class SearchCandidates(NamedTuple):
    """The polished plans that come from one search of a surrogate."""

    plans: list[CandidatePlan]
    """All of the plans, which are to be checked in the network solver."""
    solver_best: list[PolishedPlan]
    """The plans from the solver's own best points, the best first. The surrogate's error is measured at these."""
    direct_search_start: PolishedPlan | None
    """The best of the plans that are likely to be stable, from which a direct search starts."""


def _shut_idle_wells(formulation: Formulation, point: DailyPoint) -> DailyPoint:
    """Return a point with the wells shut that it leaves at their least rate, or the same object if none can be shut."""
    problem = formulation.problem
    windows = formulation.surrogate.physics.rate_windows
    routing = problem.routing(point)
    pairs = zip(formulation.surrogate.fitted, point.inputs, strict=True)
    is_idle = routing & np.array([fitted.route in windows and inputs[0] < _IDLE_RATE for fitted, inputs in pairs])
    if not is_idle.any():
        return point
    reduced = find_best_routing(problem, routing.astype(float), high=(routing & ~is_idle).astype(float))
    if reduced is None:
        return point
    x = point.x.copy()
    x[problem.binaries] = reduced
    return point._replace(x=x)


def _looks_stable(formulation: Formulation, point: DailyPoint) -> bool:
    """Return whether no well could run away to a higher rate, by its spline and a choke's square law."""
    physics = formulation.surrogate.physics
    for number in np.flatnonzero(formulation.problem.routing(point)):
        fitted = formulation.surrogate.fitted[number]
        inputs = point.inputs[number]
        is_free_flowing_well = fitted.route in physics.rate_windows and not physics.is_rate_controlled(fitted.route)
        if not (is_free_flowing_well and _IDLE_RATE < inputs[0] < 1):
            continue
        faster = np.tile(inputs, (_STABILITY_SAMPLES, 1))
        faster[:, 0] = np.linspace(inputs[0], 1, _STABILITY_SAMPLES)
        values = fitted.function.spline(faster) * fitted.scales
        rate = values[:, fitted.keys.index("liquid")]
        outlet = values[:, fitted.keys.index("outlet")]
        end_pressure = read_end_pressure(formulation, fitted.route, point.x)
        choke_drop = (outlet[0] - end_pressure) * (rate / rate[0]) ** 2
        if (outlet - choke_drop > end_pressure + _MIN_RUNAWAY_SURPLUS).any():
            return False
    return True


def _polish_preferring_fewer_wells(
    formulation: Formulation, point: DailyPoint, without_idle: DailyPoint
) -> PolishedPlan | None:
    """Polish a point without its idle wells, or with them if they turn out to matter."""
    reduced = polish_point(formulation, without_idle)
    if without_idle is point or (reduced and reduced.gain_over_surrogate > -_MAX_IDLE_LOSS * abs(reduced.objective)):
        return reduced
    full = polish_point(formulation, point)
    if reduced and full and reduced.objective > full.objective - _MAX_IDLE_LOSS * abs(full.objective):
        return reduced._replace(gain_over_surrogate=full.gain_over_surrogate)
    return full or reduced


def _polish_best_points(
    formulation: Formulation, points: list[DailyPoint], deadline: Deadline
) -> tuple[list[PolishedPlan], dict[bytes, DailyPoint]]:
    """Polish the best few of a solver's points, and return the plans that hold and the points tried, by routing."""
    problem = formulation.problem
    plans: list[PolishedPlan] = []
    tried = {}
    values = [float(problem.objective @ point.x) for point in points]
    for point, value in zip(points[:_MAX_POLISH_ATTEMPTS], values, strict=False):
        is_far_behind = value < values[0] - _MAX_SHORTFALL * abs(values[0])
        if len(plans) >= _MAX_POLISHED or (plans and (is_far_behind or deadline.interrupts)):
            break
        without_idle = _shut_idle_wells(formulation, point)
        key = problem.routing(without_idle).tobytes()
        if key not in tried:
            tried[key] = without_idle
            if plan := _polish_preferring_fewer_wells(formulation, point, without_idle):
                plans.append(plan)
    return plans, tried


def _polish_all(formulation: Formulation, points: list[DailyPoint], *, is_cautious: bool) -> list[PolishedPlan]:
    """Polish each of some points, and return the plans of those that hold in the real physics."""
    plans = (polish_point(formulation, point, is_cautious=is_cautious) for point in points)
    return [plan for plan in plans if plan is not None]


def collect_candidates(
    formulation: Formulation, points: list[DailyPoint], starts: list[DailyPoint], deadline: Deadline
) -> SearchCandidates:
    """Polish the best few of a solver's points, and the routings of its `starts` that are not among them.

    If some wells are kept to stable rates, every routing is polished once more at rates that are surely stable.
    """
    solver_best, tried = _polish_best_points(formulation, points, deadline)
    # The best points may rest on a well that is unstable, so the best that do not are polished as well.
    stable = (_shut_idle_wells(formulation, point) for point in points if _looks_stable(formulation, point))
    further = [*islice(stable, 0 if deadline.interrupts else _MAX_POLISHED - 1), *starts]
    untried = [point for point in further if formulation.problem.routing(point).tobytes() not in tried]
    others = _polish_all(formulation, untried, is_cautious=False)
    cautious = []
    if formulation.surrogate.options.unstable_wells:
        cautious = _polish_all(formulation, [*tried.values(), *untried], is_cautious=True)
    return SearchCandidates(
        plans=[CandidatePlan(formulation.surrogate.physics, plan) for plan in (*solver_best, *others, *cautious)],
        solver_best=solver_best,
        direct_search_start=next(iter(cautious or solver_best), None),
    )


def _keeps_limits_and_tables(state: xr.Dataset) -> bool:
    """Return whether a steady state keeps the study's limits, and extrapolates no table."""
    return state.attrs["status"] == "feasible" and EXTRAPOLATION_WARNING_SUFFIX not in state.attrs.get("warnings", "")


def make_todays_plan(study: NetworkStudyData, today: xr.Dataset | None) -> DailyPlan | None:
    """Return today's own settings as a plan, or None if they break a limit, a control's range or a table's range."""
    if today is None or not _keeps_limits_and_tables(today):
        return None
    stated = read_stated_settings(study)
    for (quantity, element), (low, high) in study.daily_controls.setting_ranges.items():
        entry = study.layout.parts.entries[element]
        value = stated[entry.kind, entry.keys.name, quantity]
        if value < low - _ROUND_OFF or value > high + _ROUND_OFF:
            return None
    return DailyPlan(today, settings=[], shadow_prices={})


def _simulate_if_feasible(
    study: NetworkStudyData, settings: list[DailySetting], required_wells: Collection[int]
) -> xr.Dataset | None:
    """Return the steady state under some settings, if it keeps the limits and tables and the required wells flow."""
    try:
        state = simulate_steady_state(study.with_changes(convert_to_changes(study, settings)))
    except SimulationError:
        return None
    if _keeps_limits_and_tables(state) and (state["well_state"].values[sorted(required_wells)] == "flowing").all():
        return state
    return None


def check_trials(
    study: NetworkStudyData, trials: list[DirectSearchTrial], best: DailyPlan | None, required_wells: Collection[int]
) -> DailyPlan | None:
    """Return the first trial of a direct search that is feasible and clearly better than `best`, or else `best`."""
    for trial in trials:
        if best is not None:
            needed = best.objective + _MIN_DIRECT_SEARCH_GAIN * abs(best.objective) + _ROUND_OFF
            if trial.objective < needed:
                break
        state = _simulate_if_feasible(study, trial.settings, required_wells)
        if state is not None:
            return DailyPlan(state, trial.settings, shadow_prices={})
    return best


def check_candidates(
    study: NetworkStudyData, candidates: list[CandidatePlan], best: DailyPlan | None, required_wells: Collection[int]
) -> DailyPlan | None:
    """Return the best candidate that keeps the limits in the network solver, unless the plan `best` is better."""
    for physics, polished in sorted(candidates, key=lambda candidate: -candidate.merit):
        incumbent = -np.inf if best is None else best.objective
        noise = _NOISE * abs(polished.objective)
        # A candidate that only matches an unpolished plan, such as today's, is worth having for its shadow prices.
        margin = 2 * noise if best and best.polished else -noise
        if polished.objective < incumbent + margin:
            break
        settings = derive_plan_settings(physics, polished)
        state = _simulate_if_feasible(study, settings, required_wells)
        if state is not None and state.attrs["objective"] > incumbent - _REPLAY_TOLERANCE * abs(polished.objective):
            best = DailyPlan(state, settings, polished.shadow_prices, physics, polished)
    return best
