"""A study: a model with what to optimise on it."""

import datetime
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Array

from resopt._display import Shown
from resopt._errors import InputError, suggestion
from resopt._model import Model
from resopt.control._measure import Measure
from resopt.control._outcome import Constraint, Outcome
from resopt.control._problem import Problem
from resopt.control._solve import SOLVERS
from resopt.io.network._elements import Bounds
from resopt.io.network._entries import SETTINGS
from resopt.io.study._controls import SAME_TIME, read_controls, split_deck
from resopt.io.study._ensemble import Ensemble, read_ensemble
from resopt.io.study._limits import read_limits, scope_of
from resopt.io.study._network import read_network
from resopt.io.study._place import Place
from resopt.io.study._remarks import history_remarks
from resopt.io.study._schema import Settings
from resopt.io.study._section import validate
from resopt.io.study._sweep import cases_of, described, tables_of
from resopt.io.study._time import read_day, read_economics, read_time


class Study(Shown):
    """A validated, immutable study. The keyword arguments are the tables of a study file.

    `objective`, a JAX function of an `Outcome`, is maximised in place of the NPV, and `constraints`
    hold beside the limits. `realisations` is an ensemble: a list, or a dictionary by name, of models or of arrays
    like `{"permeability": values}` to put in `model`. Raises `InputError` for anything that is wrong.
    """

    def __init__(
        self,
        model: Model,
        *,
        objective: Callable[[Outcome], Array] | None = None,
        constraints: Sequence[Constraint] = (),
        realisations: Sequence[Any] | Mapping[str, Any] | None = None,
        **settings: Any,
    ) -> None:
        self._build(model, settings, objective, constraints, None)._add_members(realisations, None)

    def _build(
        self, model: Model, given: dict[str, Any], objective: Any, constraints: Any, path: Path | None
    ) -> "Study":
        if not isinstance(model, Model):
            raise InputError(f"a study needs a Model, not {type(model).__name__}; get one from read_deck or box_model")
        self._model, self._path, self._source = model, path, str(path or "study")
        self._settings = settings = validate(Settings, given, self._source)
        place = Place(self._source, settings.units or model.units, path.parent if path else Path())
        if settings.solver.name not in SOLVERS:
            raise place.error(
                f'there is no solver "{settings.solver.name}"; {suggestion(settings.solver.name, SOLVERS)}'
            )
        deck = split_deck(
            place.at("time"), model, read_day(place.at("time"), "start", settings.time.start, model.start)
        )
        deck_steps = deck.schedule.lengths
        lengths, period = read_time(place.at("time"), settings.time, deck_steps[deck_steps > SAME_TIME])
        plan = read_controls(place, settings.controls, model, deck, lengths, period)
        names, serves = {"well": model.wells}, {"well": np.eye(len(model.wells), dtype=bool)}
        facilities, has_gas, equipment, self._files = None, False, list[Bounds](), set[Path]()
        if settings.network is not None:
            gathering = read_network(place, settings.network, model, plan, settings.controls)
            facilities, plan, own_names, served, equipment, has_gas, self._files = gathering
            names, serves = names | own_names, serves | served
        elif unserved := [entry.quantity for entry in settings.controls if entry.quantity in SETTINGS]:
            raise place.error(f"controls: {unserved[0]} needs a network; add one, or control the wells")
        names["control"] = plan.names
        economics = read_economics(place.at("economics"), settings.economics, lengths)
        if economics.power.any() and not names.get("pump"):
            raise place.error("economics: electricity_price has no pump to apply to; add a network, or remove it")
        if economics.lift_gas.any() and not names.get("gas_lift"):
            raise place.error("economics: lift_gas_cost has no lift_gas to apply to; add some to a pipe, or remove it")
        self._plan = plan
        self._warnings = history_remarks(model, plan, settings.controls)
        self._problem = Problem(
            reservoir=replace(model._reservoir, surface=facilities) if plan.driven else model._reservoir,  # type: ignore[arg-type]
            schedule=plan.schedule,
            period=period,
            controls=plan.controls,
            acts=plan.acts,
            start=plan.start,
            limits=read_limits(place, settings.limits, scope_of(plan, names, serves, has_gas=has_gas), equipment),
            facilities=facilities,
            economics=economics,
            names=tuple(names.items()),
            system=model.units,
            objective=objective,
            constraints=tuple(constraints),
        )
        _check_functions(place, self._problem)
        return self

    def _add_members(self, realisations: Any, earlier: Ensemble | None) -> "Study":
        """Read and check the realisations and the cases."""
        place = Place(self._source, self._settings.units or self.model.units)
        self._ensemble = read_ensemble(place.at("ensemble"), self._settings.ensemble, self.model, realisations, earlier)
        self._cases = cases_of(place.at("sweep"), self._settings.sweep)
        if self._ensemble is not None:
            plain = self._plain()
            for name, model in zip(self._ensemble.names, self._ensemble.models, strict=True):
                with _within(f'realisation "{name}"'):
                    if not np.array_equal(plain.replace(model=model)._problem.time, self._problem.time):
                        raise place.error("its deck has other steps than the first; give the study steps of its own")
        for index in range(len(self._cases)):
            self._case(index)
        return self

    def _plain(self) -> "Study":
        """Of its model alone."""
        return self.replace(ensemble=None, realisations=None, sweep=None)

    def _case(self, index: int) -> "Study":
        """One case of the sweep."""
        tables = tables_of(Place(self._source, self.model.units).at("sweep"), self.settings, self._cases[index])
        with _within(f"with {described(self._cases[index])}"):
            validate(Settings, {key: value for key, value in tables.items() if value is not None}, self._source)
            return self.replace(**tables)

    @property
    def _models(self) -> tuple[Model, ...]:
        return (self.model, *(self._ensemble.models if self._ensemble else ()))

    @property
    def _inputs(self) -> set[Path]:
        return (
            {file for model in self._models for file in model._files}
            | self._files
            | ({self._path} if self._path else set())
        )

    @property
    def _start(self) -> datetime.datetime:
        days = 0.0 if self._plan.history is None else self._plan.history.lengths.sum()
        return self.model.start + datetime.timedelta(seconds=round(days * 86400))

    @property
    def model(self) -> Model:
        """The reservoir and its wells."""
        return self._model

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of the tables that were given."""
        return self._settings.model_dump(exclude_unset=True)

    def replace(self, **changes: Any) -> "Study":
        """A study with other values for some arguments. Each table is replaced whole; None removes it."""
        problem = self._problem
        given: dict[str, Any] = {
            "model": self.model,
            "objective": problem.objective,
            "constraints": problem.constraints,
            "realisations": self._ensemble and self._ensemble.origin[2],
        }
        given = {key: value for key, value in (given | self.settings | changes).items() if value is not None}
        arguments = (given.pop("objective", None), given.pop("constraints", ()), self._path)
        model, realisations = given.pop("model", None), given.pop("realisations", None)
        return object.__new__(Study)._build(model, given, *arguments)._add_members(realisations, self._ensemble)

    def __repr__(self) -> str:
        problem = self._problem
        periods, controls = problem.start.shape
        members = f", {len(self._ensemble.names)} realisations" if self._ensemble else ""
        members += f", {len(self._cases)} cases" * bool(self._cases)
        return (
            f"<Study {self._settings.title or self._source!r}: {len(problem.time)} steps, "
            f"{controls} controls in {periods} periods, {len(problem.limits)} limits{members}>"
        )


@contextmanager
def _within(member: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{member}: {error}") from None


def _check_functions(place: Place, problem: Problem) -> None:
    """Trace the user's functions, so that they fail before any long work."""
    for constraint in problem.constraints:
        if not isinstance(constraint, Constraint):
            raise place.error(f"constraints holds a {type(constraint).__name__}; wrap each function in a Constraint")
        given = [bound for bound in (constraint.min, constraint.max) if bound is not None]
        if not (given and np.isfinite(given).all() and given[0] <= given[-1] and constraint.scale > 0):
            raise place.error(
                f'constraint "{constraint.name}": give a finite min or max, in order, and a scale above zero'
            )

    if problem.objective is not None or problem.constraints:
        measure = Measure(problem)
        if measure.objective_shape != ():
            raise place.error("the objective must return one number; sum what it returns")
        if 0 in measure.layout.own_sizes:
            raise place.error("a constraint's function returns an empty array; remove that constraint")
