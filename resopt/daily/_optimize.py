"""Optimising a daily study: sample its physics, search, polish, and check in the network solver."""

import time
from typing import NamedTuple

import loky
import numpy as np
import xarray as xr

from resopt._errors import InputError, Interrupted, SimulationError, suggestion
from resopt._progress import Show
from resopt.daily._candidates import Candidate, candidates_of, checked
from resopt.daily._model import Point
from resopt.daily._options import options_of
from resopt.daily._result import Searched, result_of
from resopt.daily._search import Options
from resopt.daily._steady import steady_state
from resopt.daily.solvers._conflict import conflict_of
from resopt.daily.solvers._routings import best_routing
from resopt.daily.solvers._solvers import SOLVERS
from resopt.daily.surrogate._physics import Physics
from resopt.daily.surrogate._routing import Route, Routing, routing_of
from resopt.daily.surrogate._statement import Statement
from resopt.daily.surrogate._surrogate import Fit, Surrogate
from resopt.io.network._study import NetworkStudy
from resopt.io.study._schema import DailySettings

_SIDE_BY_SIDE = 40
"""So many pieces are worth starting processes for."""
_SECONDS_FOR_A_CONFLICT = 60.0


class Method(NamedTuple):
    """How a study is to be solved."""

    name: str
    fit: Fit
    options: Options
    seconds: float
    routings: list[Routing]
    """That without splitting comes first, so that allowing it can never give a worse plan."""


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
    fit = Fit(1 if linear else 3, error, most, needed or bool(solver.temperatures))
    routings = [routing_of(study, splitting=False)]
    if settings.routing.splitting and (split := routing_of(study, splitting=True)) != routings[0]:
        routings.append(split)
    return Method(name, fit, options, solver.max_seconds, routings)


def _flowing(study: NetworkStudy, today: xr.Dataset | None) -> set[int]:
    """The wells that do today; without a steady state, those that are open."""
    flows = [well.open for well in study._wells] if today is None else today["well_state"].values == "flowing"
    return set(np.flatnonzero(flows).tolist())


def _todays_point(statement: Statement, today: xr.Dataset | None) -> list[Point]:
    """The routing that is nearest to today's, as a start."""
    physics = statement.surrogate.physics
    flowing = _flowing(physics.study, today)

    def weight(route: Route) -> float:
        if route.well is None:
            return 0.1 if route.open_today else -1.0
        return 1.0 if route.open_today and route.well in flowing else -1.0

    weights = np.array([weight(physics.routes[each.route]) for each in statement.surrogate.sampled])
    routing = best_routing(statement.model, weights)
    return [] if routing is None else [statement.model.middle(routing)]


def state(study: NetworkStudy, fit: Fit, routing: Routing, today: xr.Dataset | None) -> Statement:
    """A well that is open, and has no control on that, has to go on flowing if it does today."""
    return Statement(Surrogate(Physics(study, routing), fit), _flowing(study, today) - study._choices.wells)


def _search(
    statement: Statement, name: str, today: xr.Dataset | None, options: Options
) -> tuple[Searched, list[Candidate]]:
    model, started, start = statement.model, time.monotonic(), _todays_point(statement, today)
    if not options.workers and len(model.pieces) > _SIDE_BY_SIDE:
        options = options._replace(workers=loky.cpu_count())
    with options.clock.listening():
        answer = SOLVERS[name].solve(model, options, start)
        searched = Searched(statement, answer, time.monotonic() - started)
        return searched, candidates_of(statement, answer.points, start, options.clock)


def _searches(
    study: NetworkStudy, method: Method, today: xr.Dataset | None, options: Options
) -> tuple[Searched, list[Candidate]]:
    assert options.show is not None
    candidates, seconds, spent = list[Candidate](), method.seconds, 0.0
    for routing in method.routings:
        options.show("sampling the wells and pipes")
        statement, last = state(study, method.fit, routing, today), routing is method.routings[-1]
        if not statement.model.pieces:
            raise SimulationError(f"{study._source}: no well can flow to a separator; check the pressures and valves")
        clock = options.clock.within(max(seconds - spent, seconds / 2) if last else seconds / 2)
        searched, found = _search(statement, method.name, today, options._replace(clock=clock))
        candidates, spent = candidates + found, spent + searched.seconds
        if clock.interrupts:
            break
    # A bound without splitting is none on a study with it.
    answer = searched.answer if last else searched.answer._replace(bound=None, finished=False)
    return Searched(statement, answer, spent), candidates


def optimize_daily(study: NetworkStudy, solver: str | None, workers: int | None, show: Show) -> xr.Dataset:
    """Raises `Interrupted`, with the best plan so far, after Ctrl-C."""
    started, method, remarks = time.monotonic(), method_of(study, solver), []
    show("solving today's network")
    try:
        today = steady_state(study)
    except SimulationError as error:
        today = None
        remarks.append(f"today's settings have no steady state, so there is no gain to give: {error}")
    options = method.options._replace(workers=workers or 0, show=show)
    searched, candidates = _searches(study, method, today, options)
    show("checking the plan in the network solver")
    plan, conflict, statement = checked(study, candidates, today), None, searched.statement
    if plan is None and not searched.answer.points and not options.clock.interrupts:
        show("looking for the limits that conflict")
        labels = conflict_of(statement.model, options.clock.within(_SECONDS_FOR_A_CONFLICT))
        conflict = None if labels is None else [list(statement.labels)[label] for label in labels]
    result = result_of(study, plan, today, searched, conflict, remarks)
    result.attrs |= {"solver": method.name, "seconds": time.monotonic() - started}
    if options.clock.interrupts:
        raise Interrupted(result)
    return result
