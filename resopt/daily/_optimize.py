"""Optimising a daily study: sample its physics, search, polish, and check in the network solver."""

import os
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from resopt._errors import InputError, Interrupted, SimulationError, suggestion
from resopt.daily import _result
from resopt.daily._model import Point
from resopt.daily._options import options_of
from resopt.daily._plan import changes_of, settings_of
from resopt.daily._polish import Polished, polish
from resopt.daily._result import Plan, Searched
from resopt.daily._search import Clock, Options
from resopt.daily._steady import steady_state
from resopt.daily.solvers._conflict import conflict_of
from resopt.daily.solvers._routings import best_routing
from resopt.daily.solvers._solvers import SOLVERS
from resopt.daily.surrogate._physics import Physics
from resopt.daily.surrogate._routing import routing_of
from resopt.daily.surrogate._statement import Statement
from resopt.daily.surrogate._surrogate import Fit, Surrogate
from resopt.io.network._study import NetworkStudy
from resopt.io.study._schema import DailySettings

_POLISHED, _NEARLY, _SIDE_BY_SIDE = 3, 0.01, 40
"""So many routings are polished, if they are within this share of the best; and so many pieces are worth processes."""


class Method(NamedTuple):
    """How a study is to be solved."""

    name: str
    fit: Fit
    options: Options


def method_of(study: NetworkStudy, name: str | None) -> Method:
    """Raises `InputError` if the study cannot be optimised so."""
    settings, place = study._settings, study._place.at("solver")
    if not isinstance(settings, DailySettings) or not settings.controls:
        raise InputError(
            f"{study._source}: has no controls, so it is simulated, not optimised; add [[controls]], or simulate it"
        )
    solver, name = settings.solver, name or settings.solver.name
    stated = bool(solver.formulation or solver.cells or solver.milp_solver)
    if name not in SOLVERS:
        raise place.error(f'there is no solver "{name}" for a daily study; {suggestion(name, SOLVERS)}')
    name = "milp" if name == "auto" and stated else name
    linear = stated if SOLVERS[name].linear is None else SOLVERS[name].linear
    if not (error := place.fraction(solver, "error", 0.03 if linear else 0.005)):
        raise place.error('error is 0; give a share above zero, like "0.5 %"')
    needed = any(limit.quantity == "node_temperature" for limit in study._limits)
    if needed and solver.temperatures is False:
        raise place.error("a limit on node_temperature needs temperatures; remove one of the two")
    options = options_of(place, solver, solver.cells)._replace(starts=solver.starts)
    options = options._replace(formulation=(solver.formulation or "log") if linear else None)
    most = 20_000 if solver.error is not None else 600 if linear else 3000
    routing_of(study, splitting=settings.routing.splitting)
    return Method(name, Fit(1 if linear else 3, error, most, needed or bool(solver.temperatures)), options)


def _todays_point(statement: Statement, today: xr.Dataset | None) -> list[Point]:
    """The routing that is nearest to today's, as a start."""
    surrogate, model = statement.surrogate, statement.model
    routes = [surrogate.physics.routes[each.route] for each in surrogate.sampled]
    flows = (
        [well.open for well in surrogate.physics.study._wells]
        if today is None
        else today["well_state"].values == "flowing"
    )
    weights = [
        (1.0 if route.well is not None else 0.1)
        if route.open_today and (route.well is None or flows[route.well])
        else -1.0
        for route in routes
    ]
    if (routing := best_routing(model, np.array(weights))) is None:
        return []
    x = np.r_[np.zeros(model.edges[-1]), model.potentials.mean(0)]
    x[model.switches] = routing
    return [Point(x, [np.full(len(piece.knots), 0.4) for piece in model.pieces])]


def state(study: NetworkStudy, fit: Fit, today: xr.Dataset | None, *, splitting: bool) -> Statement:
    """A well that is open, and has no control on that, has to go on flowing if it does today."""
    states = (
        ["flowing" if well.open else "shut" for well in study._wells] if today is None else today["well_state"].values
    )
    flowing = {index for index, own in enumerate(states) if own == "flowing"} - study._choices.wells
    return Statement(Surrogate(Physics(study, routing_of(study, splitting=splitting)), fit), flowing)


def _search(
    statement: Statement, method: Method, today: xr.Dataset | None, options: Options
) -> tuple[Searched, list[Polished]]:
    model, started, start = statement.model, time.monotonic(), _todays_point(statement, today)
    options = options._replace(
        workers=options.workers
        or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
        * (len(model.pieces) > _SIDE_BY_SIDE)
    )
    answer = SOLVERS[method.name].solve(model, options, start)
    seconds, values = time.monotonic() - started, [float(model.objective @ point.x) for point in answer.points]
    if options.show is not None:
        options.show("polishing")
    found: list[Polished] = []
    for point, value in zip(answer.points[: 3 * _POLISHED], values, strict=False):
        if len(found) >= _POLISHED or (
            found and (value < values[0] - _NEARLY * abs(values[0]) or options.clock.interrupts)
        ):
            break
        found += filter(None, [polish(statement, point)])
    if not found or not any(
        np.array_equal(model.routing(start[0]), model.routing(point)) for point in answer.points[:_POLISHED] if start
    ):
        found = [*filter(None, (polish(statement, point) for point in start)), *found]
    return Searched(statement, answer, seconds), found


def _checked(study: NetworkStudy, candidates: list[tuple[Physics, Polished]], today: xr.Dataset | None) -> Plan | None:
    """The best that keeps the limits in the network solver. Today's own settings are a plan too."""
    best = Plan(today, [], {}) if today is not None and _result.is_allowed(study, today) else None
    top = max((polished.objective for _, polished in candidates), default=0.0)

    def rank(pair: tuple[Physics, Polished]) -> float:
        """Opening a route is not worth a gain too small to tell."""
        opened = sum(not pair[0].routes[index].open_today for index in pair[1].routes)
        return pair[1].objective - 1e-5 * abs(top) * opened

    for physics, polished in sorted(candidates, key=rank, reverse=True):
        if best is not None and polished.objective < best.state.attrs["objective"] + (
            2e-4 if best.settings else -1e-4
        ) * abs(top):
            break
        settings = settings_of(physics, polished)
        try:
            found = steady_state(study._changed(changes_of(study, settings)))
        except SimulationError:
            continue
        if found.attrs["status"] == "feasible" and (
            best is None or found.attrs["objective"] > best.state.attrs["objective"] - 1e-7 * abs(top)
        ):
            best = Plan(found, settings, polished.worth, physics, polished)
    return best


def optimize_daily(
    study: NetworkStudy, solver: str | None, workers: int | None, show: Callable[[str], None]
) -> xr.Dataset:
    """Raises `Interrupted`, with the best plan so far, after Ctrl-C."""
    started, method, remarks = time.monotonic(), method_of(study, solver), []
    settings = study._settings
    assert isinstance(settings, DailySettings)
    show("solving today's network")
    try:
        today = steady_state(study)
    except SimulationError as error:
        today = None
        remarks.append(f"today's settings have no steady state, so there is no gain to give: {error}")
    candidates: list[tuple[Physics, Polished]] = []
    interrupts: list[int] = []
    left, routings = (
        settings.solver.max_seconds,
        [routing_of(study, splitting=each) for each in (False, settings.routing.splitting)],
    )
    # The plans without splitting are found first, so that allowing it can never give a worse one.
    for splitting in (False, True)[: 1 + (routings[0] != routings[1])]:
        show("sampling the wells and pipes")
        statement = state(study, method.fit, today, splitting=splitting)
        if not statement.model.pieces:
            raise SimulationError(
                f"{study._source}: no well can flow to a separator; check the pressures, and what is open"
            )
        clock = Clock(time.time() + left / (1 + (routings[splitting] != routings[1])), interrupts)
        with clock.listening():
            searched, found = _search(
                statement, method, today, method.options._replace(clock=clock, workers=workers or 0, show=show)
            )
        candidates += [(statement.surrogate.physics, polished) for polished in found]
        left = max(left - searched.seconds, left / 2)
        if interrupts:
            searched = (
                searched
                if routings[splitting] == routings[1]
                else searched._replace(answer=searched.answer._replace(bound=None))
            )
            break
    show("checking the plan in the network solver")
    plan, conflict = _checked(study, candidates, today), None
    if plan is None and not searched.answer.points and not interrupts:
        show("looking for the limits that conflict")
        labels = conflict_of(statement.model, Clock(time.time() + max(settings.solver.max_seconds, 30)))
        conflict = None if labels is None else [list(statement.labels)[label] for label in labels]
    result = _result.result_of(study, plan, today, searched, conflict, remarks)
    result.attrs |= {"solver": method.name, "seconds": time.monotonic() - started}
    if interrupts:
        raise Interrupted(result)
    return result
