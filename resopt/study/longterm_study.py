"""A study: a model with what to optimise on it."""

import datetime
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Array

from resopt.core.errors import InputError, suggestion
from resopt.problem import SOLVER_SPECS, Constraint, Measure, ModelData, Outcome, Problem
from resopt.schema import Place, Settings, read_day, validate
from resopt.study.ensemble import Ensemble, read_ensemble
from resopt.study.history_warnings import history_remarks
from resopt.study.limits import read_limits, scope_of
from resopt.study.network import SETTINGS, Bounds
from resopt.study.network_coupling import read_network
from resopt.study.sweep import cases_of, described, tables_of
from resopt.study.time_and_prices import read_economics, read_time
from resopt.study.well_controls import SAME_TIME, read_controls, split_deck


class LongTermStudyData:
    """A validated, immutable study. The keyword arguments are the tables of a study file.

    `objective`, a JAX function of an `Outcome`, is maximised in place of the NPV, and `constraints`
    hold beside the limits. `realisations` is an ensemble: a list, or a dictionary by name, of models or of arrays
    like `{"permeability": values}` to put in `model`. Raises `InputError` for anything that is wrong.
    """

    def _build(
        self, model: ModelData, given: dict[str, Any], objective: Any, constraints: Any, path: Path | None
    ) -> "LongTermStudyData":
        if not isinstance(model, ModelData):
            raise InputError(f"a study needs a Model, not {type(model).__name__}; get one from read_deck or box_model")
        self.model, self.path, self.source = model, path, str(path or "study")
        self.settings = settings = validate(Settings, given, self.source)
        place = Place(self.source, settings.units or model.units, path.parent if path else Path())
        if settings.solver.name not in SOLVER_SPECS:
            raise place.error(
                f'there is no solver "{settings.solver.name}"; {suggestion(settings.solver.name, SOLVER_SPECS)}'
            )
        deck = split_deck(
            place.at("time"), model, read_day(place.at("time"), "start", settings.time.start, model.start)
        )
        deck_steps = deck.schedule.lengths
        lengths, period = read_time(place.at("time"), settings.time, deck_steps[deck_steps > SAME_TIME])
        plan = read_controls(place, settings.controls, model, deck, lengths, period)
        names, serves = {"well": model.wells}, {"well": np.eye(len(model.wells), dtype=bool)}
        facilities, has_gas, equipment, self.files = None, False, list[Bounds](), set[Path]()
        if settings.network is not None:
            gathering = read_network(place, settings.network, model, plan, settings.controls)
            facilities, plan, own_names, served, equipment, has_gas, self.files = gathering
            names, serves = names | own_names, serves | served
        elif unserved := [entry.quantity for entry in settings.controls if entry.quantity in SETTINGS]:
            raise place.error(f"controls: {unserved[0]} needs a network; add one, or control the wells")
        names["control"] = plan.names
        economics = read_economics(place.at("economics"), settings.economics, lengths)
        if economics.power.any() and not names.get("pump"):
            raise place.error("economics: electricity_price has no pump to apply to; add a network, or remove it")
        if economics.lift_gas.any() and not names.get("gas_lift"):
            raise place.error("economics: lift_gas_cost has no lift_gas to apply to; add some to a pipe, or remove it")
        self.plan = plan
        self.warnings = history_remarks(model, plan, settings.controls)
        self.problem = Problem(
            reservoir=replace(model.reservoir, surface=facilities) if plan.driven else model.reservoir,  # type: ignore[arg-type]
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
        _check_functions(place, self.problem)
        return self

    def _add_members(self, realisations: Any, earlier: Ensemble | None) -> "LongTermStudyData":
        """Read and check the realisations and the cases."""
        place = Place(self.source, self.settings.units or self.model.units)
        self.ensemble = read_ensemble(place.at("ensemble"), self.settings.ensemble, self.model, realisations, earlier)
        self.cases = cases_of(place.at("sweep"), self.settings.sweep)
        if self.ensemble is not None:
            plain = self.single_model()
            for name, model in zip(self.ensemble.names, self.ensemble.models, strict=True):
                with _within(f'realisation "{name}"'):
                    if not np.array_equal(plain.replace(model=model).problem.time, self.problem.time):
                        raise place.error("its deck has other steps than the first; give the study steps of its own")
        for index in range(len(self.cases)):
            self.sweep_case(index)
        return self

    def single_model(self) -> "LongTermStudyData":
        """Of its model alone."""
        return self.replace(ensemble=None, realisations=None, sweep=None)

    def sweep_case(self, index: int) -> "LongTermStudyData":
        """One case of the sweep."""
        tables = tables_of(Place(self.source, self.model.units).at("sweep"), self.tables, self.cases[index])
        with _within(f"with {described(self.cases[index])}"):
            validate(Settings, {key: value for key, value in tables.items() if value is not None}, self.source)
            return self.replace(**tables)

    @property
    def models(self) -> tuple[ModelData, ...]:
        return (self.model, *(self.ensemble.models if self.ensemble else ()))

    @property
    def inputs(self) -> set[Path]:
        return (
            {file for model in self.models for file in model.files} | self.files | ({self.path} if self.path else set())
        )

    @property
    def start(self) -> datetime.datetime:
        days = 0.0 if self.plan.history is None else self.plan.history.lengths.sum()
        return self.model.start + datetime.timedelta(seconds=round(days * 86400))

    @property
    def tables(self) -> dict[str, Any]:
        """A copy of the tables that were given."""
        return self.settings.model_dump(exclude_unset=True)

    def replace(self, **changes: Any) -> "LongTermStudyData":
        """A study with other values for some arguments. Each table is replaced whole; None removes it."""
        problem = self.problem
        given: dict[str, Any] = {
            "model": self.model,
            "objective": problem.objective,
            "constraints": problem.constraints,
            "realisations": self.ensemble and self.ensemble.origin[2],
        }
        given = {key: value for key, value in (given | self.tables | changes).items() if value is not None}
        arguments = (given.pop("objective", None), given.pop("constraints", ()), self.path)
        model, realisations = given.pop("model", None), given.pop("realisations", None)
        return (
            object.__new__(LongTermStudyData)._build(model, given, *arguments)._add_members(realisations, self.ensemble)
        )

    def __repr__(self) -> str:
        problem = self.problem
        periods, controls = problem.start.shape
        members = f", {len(self.ensemble.names)} realisations" if self.ensemble else ""
        members += f", {len(self.cases)} cases" * bool(self.cases)
        return (
            f"<Study {self.settings.title or self.source!r}: {len(problem.time)} steps, "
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


def build_longterm_study(
    model: ModelData,
    tables: dict[str, Any],
    path: Path | None = None,
    *,
    objective: Callable[[Outcome], Array] | None = None,
    constraints: Sequence[Constraint] = (),
    realisations: Sequence[Any] | Mapping[str, Any] | None = None,
) -> LongTermStudyData:
    """Validate the tables of a study on a model. The study's files are found from the folder of `path`."""
    return LongTermStudyData()._build(model, tables, objective, constraints, path)._add_members(realisations, None)
