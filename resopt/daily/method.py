"""How a daily study is to be solved, as its solver table says."""

from typing import NamedTuple

from resopt.core.errors import InputError, suggestion
from resopt.daily.solvers import SOLVERS
from resopt.daily.surrogate import Domain, Fit, Routing, routing_of
from resopt.milp import Options, options_of
from resopt.schema import DailySettings
from resopt.study import NetworkStudyData

_SPLINE_ERROR = 0.002
"""Grids are refined to this error, which leaves about a third of the usual gap as error in the objective."""


class Method(NamedTuple):
    """How a study is to be solved."""

    name: str
    fit: Fit
    options: Options
    seconds: float
    routings: list[Routing]
    """That without splitting comes first, so that allowing it can never give a worse plan."""


def method_of(study: NetworkStudyData, name: str | None) -> Method:
    """Raises `InputError` if the study cannot be optimised so."""
    settings, place = study.settings, study.place.at("solver")
    if not isinstance(settings, DailySettings) or not settings.controls:
        raise InputError(
            f"{study.source}: has no controls, so it is simulated, not optimised; add [[controls]], or simulate it"
        )
    solver, name = settings.solver, name or settings.solver.name
    stated = bool(solver.formulation or solver.cells or solver.milp_solver)
    if name not in SOLVERS:
        raise place.error(f'there is no solver "{name}" for a daily study; {suggestion(name, SOLVERS)}')
    name = "milp" if name == "auto" and stated else name
    linear = stated if SOLVERS[name].linear is None else SOLVERS[name].linear
    if not (error := place.fraction(solver, "error", 0.03 if linear else _SPLINE_ERROR)):
        raise place.error('error is 0; give a share above zero, like "0.5 %"')
    needed = any(limit.quantity == "node_temperature" for limit in study.limits)
    if needed and solver.temperatures is False:
        raise place.error("a limit on node_temperature needs temperatures; remove one of the two")
    options = options_of(place, solver, solver.cells)._replace(starts=solver.starts)
    options = options._replace(formulation=(solver.formulation or "log") if linear else None)
    most = 20_000 if solver.error is not None else 600 if linear else 3000
    fit = Fit(1 if linear else 3, error, most, Domain(has_temperatures=needed or bool(solver.temperatures)))
    routings = [routing_of(study, splitting=False)]
    if settings.routing.splitting and (split := routing_of(study, splitting=True)) != routings[0]:
        routings.append(split)
    return Method(name, fit, options, solver.max_seconds, routings)
