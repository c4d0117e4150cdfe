"""A long-term study: a reservoir model with the controls, limits, prices and network of a life-cycle optimisation."""

import dataclasses
import datetime
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from reservoir import GasPhaseNeededError, OilWater, WellOutput, fetch
from resopt.core.errors import InputError, suggest_name
from resopt.core.units import SECONDS_PER_DAY
from resopt.problem import (
    CELL_QUANTITIES,
    RESERVOIR_GAS_QUANTITIES,
    SOLVER_SPECS,
    Constraint,
    ControlProblem,
    DiscountedPrices,
    ModelData,
    ObjectiveAndConstraints,
    Outcome,
)
from resopt.results import SweepCase
from resopt.schema import InputContext, LongTermStudyTable, read_day, validate_table
from resopt.study.ensemble import StudyEnsemble, read_ensemble
from resopt.study.history_warnings import list_history_warnings
from resopt.study.limits import build_longterm_scope, read_limits
from resopt.study.network_coupling import couple_network
from resopt.study.sweep import apply_sweep_case, describe_sweep_case, list_sweep_cases
from resopt.study.time_and_prices import read_economics, read_steps_and_periods
from resopt.study.well_controls import TIME_TOLERANCE_DAYS, StudySchedule, read_well_controls, split_deck_schedule

Result = TypeVar("Result")

_GAS_CELL_QUANTITIES = RESERVOIR_GAS_QUANTITIES.keys() & CELL_QUANTITIES
"""The quantities that only a run on three phases has."""


@dataclass(frozen=True, eq=False, repr=False)
class LongTermStudyData:
    """The validated contents of a long-term study, which the public `Study` wraps. `build_longterm_study` makes one.

    Instances compare and hash by identity, so they can be keys of weak dictionaries, and are pickled for workers.
    """

    model: ModelData
    """The reservoir model. In an ensemble it is the base model, from which the realisations differ."""
    path: Path | None
    """The study file, or None for a study that was made in Python."""
    source: str
    """The study's name in messages: the path of its file, or "study"."""
    settings: LongTermStudyTable
    """The validated tables, with their values and units as they were written."""
    study_schedule: StudySchedule
    """The deck's schedule on the study's report steps, with the study's controls put in."""
    problem: ControlProblem
    """The optimisation problem on the study's own model, in internal units."""
    network_files: set[Path]
    """The files that the network's elements were read from: pump curves, surveys and lift tables."""
    warnings: list[str]
    """Warnings about controls that are valid, but unlikely to be what was meant."""
    ensemble: StudyEnsemble | None = None
    """The realisations and their risk measure, if the study has an ensemble."""
    sweep_cases: tuple[SweepCase, ...] = ()
    """The sweep cases, each a value for every swept key. A study without a sweep has none."""

    def build_single_model_study(self) -> "LongTermStudyData":
        """Return the same study on its own model alone, without its ensemble and its sweep."""
        return self.replace(ensemble=None, realisations=None, sweep=None)

    def build_sweep_case(self, index: int) -> "LongTermStudyData":
        """Build the study of one sweep case, which has that case's values and no sweep. An error names the case."""
        case = self.sweep_cases[index]
        tables = apply_sweep_case(InputContext(self.source, self.model.units).at("sweep"), self.tables, case)
        with _prefix_errors(f"with {describe_sweep_case(case)}"):
            validate_table(LongTermStudyTable, _drop_none(tables), self.source)
            return self.replace(**tables)

    @cached_property
    def with_gas_phase(self) -> "LongTermStudyData":
        """The same study with every model on three phases that has live oil and the tables for its gas."""
        if all(model.three_phase_fluid is None for model in self.models):
            return self
        problem = self.problem
        study = _build_on_one_model(
            self.model.add_gas_phase(), self.tables, self.path, problem.objective, problem.constraints
        )
        ensemble = self.ensemble
        if ensemble is not None:
            models = tuple(model.add_gas_phase() for model in ensemble.models)
            ensemble = ensemble._replace(models=models, origin=ensemble.origin._replace(base_model=study.model))
        return dataclasses.replace(study, ensemble=ensemble, sweep_cases=self.sweep_cases)

    def choose_phases_for_search(self) -> "LongTermStudyData":
        """Return the study on three phases if a BHP control may pass the bubble point, as a search will soon try."""
        fluid = self.model.reservoir.fluid
        if not isinstance(fluid, OilWater) or fluid.dissolved_gas is None:
            return self
        bubble_point = np.max(fetch(fluid.dissolved_gas.bubble_point))
        may_pass = any(control.quantity == "bhp" and control.lower < bubble_point for control in self.problem.controls)
        return self.with_gas_phase if may_pass else self

    def run_on_enough_phases(self, run: Callable[["LongTermStudyData"], Result]) -> Result:
        """Call a function that simulates this study, and if gas comes out of the oil, again on three phases."""
        try:
            return run(self)
        except GasPhaseNeededError:
            return run(self.with_gas_phase)

    @property
    def models(self) -> tuple[ModelData, ...]:
        """The study's own model, followed by the model of every realisation."""
        return (self.model, *(self.ensemble.models if self.ensemble else ()))

    @property
    def input_files(self) -> set[Path]:
        """Every file that the study was read from: the study file, the decks and includes, and the network's files."""
        paths = {file for model in self.models for file in model.files} | self.network_files
        if self.path:
            paths.add(self.path)
        return paths

    @property
    def start_date(self) -> datetime.datetime:
        """The date and time at which the study's first report step begins, to the nearest second."""
        return self.model.start + datetime.timedelta(seconds=round(self.study_schedule.start_day * SECONDS_PER_DAY))

    @property
    def tables(self) -> dict[str, Any]:
        """A copy of the tables that were given, as plain dictionaries without the defaults."""
        return self.settings.model_dump(exclude_unset=True)

    def replace(self, **changes: Any) -> "LongTermStudyData":
        """Build and validate a study that has other values for some tables or other arguments of `Study`.

        Each table is replaced whole, and None removes it. The realisations are read again only if their inputs change.
        """
        arguments: dict[str, Any] = {
            "model": self.model,
            "objective": self.problem.objective,
            "constraints": self.problem.constraints,
            "realisations": self.ensemble.origin.realisations if self.ensemble else None,
        }
        tables = _drop_none(arguments | self.tables | changes)
        model = tables.pop("model", None)
        objective = tables.pop("objective", None)
        constraints = tables.pop("constraints", ())
        realisations = tables.pop("realisations", None)
        study = _build_on_one_model(model, tables, self.path, objective, constraints)
        return _add_ensemble_and_sweep(study, realisations, self.ensemble)

    def __repr__(self) -> str:
        period_count, control_count = self.problem.start.shape
        sizes = [
            f"{len(self.problem.time)} steps",
            f"{control_count} controls in {period_count} periods",
            f"{len(self.problem.limits)} limits",
        ]
        if self.ensemble:
            sizes.append(f"{len(self.ensemble.names)} realisations")
        if self.sweep_cases:
            sizes.append(f"{len(self.sweep_cases)} cases")
        return f"<Study {self.settings.title or self.source!r}: {', '.join(sizes)}>"


def _drop_none(tables: dict[str, Any]) -> dict[str, Any]:
    """Return a dictionary without the keys whose value is None, which stands for a table that is removed."""
    return {key: value for key, value in tables.items() if value is not None}


@contextmanager
def _prefix_errors(prefix: str) -> Iterator[None]:
    """Put a prefix, which names a realisation or a sweep case, before the message of an `InputError` in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}: {error}") from None


def _read_schedule(
    context: InputContext, settings: LongTermStudyTable, model: ModelData
) -> tuple[StudySchedule, NDArray]:
    """Return the schedule on the study's report steps with its well controls, and each step's control period."""
    time_context = context.at("time")
    start_day = read_day(time_context, "start", settings.time.start, model.start)
    deck = split_deck_schedule(time_context, model, start_day)
    deck_lengths = deck.forecast.lengths[deck.forecast.lengths > TIME_TOLERANCE_DAYS]
    step_lengths, step_periods = read_steps_and_periods(time_context, settings.time, deck_lengths)
    return read_well_controls(context, settings.controls, model, deck, step_lengths, step_periods), step_periods


def _check_prices_apply(
    context: InputContext, economics: DiscountedPrices, names: dict[str, tuple[str, ...]], model: ModelData
) -> None:
    """Raise `InputError` for a price of gas, electricity or lift gas in a study that has nothing to apply it to."""
    if economics.volumes[:, WellOutput.GAS :].any() and not model.reservoir.fluid.has_gas:
        raise context.error("economics: the deck has no gas to price; remove gas_price and gas_injection_cost")
    if economics.power.any() and not names.get("pump"):
        raise context.error("economics: electricity_price has no pump to apply to; add a network, or remove the price")
    if economics.lift_gas.any() and not names.get("gas_lift"):
        raise context.error(
            "economics: lift_gas_cost has no lift_gas to apply to; add lift_gas to a pipe, or remove the cost"
        )


def _list_gas_quantities(model: ModelData) -> set[str]:
    """Return the quantities that a model has on account of the gas in its reservoir."""
    if not model.reservoir.fluid.has_gas:
        return set()
    quantities = {"gas_rate", "field_gas_rate", *RESERVOIR_GAS_QUANTITIES}
    return quantities if model.can_have_free_gas else quantities - _GAS_CELL_QUANTITIES


def _check_user_functions(context: InputContext, problem: ControlProblem) -> None:
    """Check the user's objective and constraints, and trace their functions so that a fault shows before long work."""
    for constraint in problem.constraints:
        if not isinstance(constraint, Constraint):
            raise context.error(f"constraints holds a {type(constraint).__name__}; wrap each function in a Constraint")
        bounds = [bound for bound in (constraint.min, constraint.max) if bound is not None]
        if not (bounds and np.isfinite(bounds).all() and bounds[0] <= bounds[-1] and constraint.scale > 0):
            raise context.error(
                f'constraint "{constraint.name}": give a finite min or max, in order, and a scale above zero'
            )

    if problem.objective is not None or problem.constraints:
        functions = ObjectiveAndConstraints(problem)
        if functions.objective_shape != ():
            raise context.error("the objective must return one number; sum what it returns")
        if 0 in functions.layout.user_sizes:
            raise context.error("a constraint's function returns an empty array; remove that constraint")


def _build_on_one_model(
    model: ModelData,
    tables: dict[str, Any],
    path: Path | None,
    objective: Callable[[Outcome], Array] | None,
    constraints: Sequence[Constraint],
) -> LongTermStudyData:
    """Validate a study's tables and build its problem on one model, leaving the ensemble and the sweep unread."""
    if not isinstance(model, ModelData):
        raise InputError(f"a study needs a Model, not {type(model).__name__}; get one from read_deck or box_model")
    source = str(path or "study")
    settings = validate_table(LongTermStudyTable, tables, source)
    context = InputContext(source, settings.units or model.units, path.parent if path else Path())
    solver = settings.solver.name
    if solver not in SOLVER_SPECS:
        raise context.error(f'there is no solver "{solver}"; {suggest_name(solver, list(SOLVER_SPECS))}')

    if any(limit.quantity in _GAS_CELL_QUANTITIES for limit in settings.limits):
        model = model.add_gas_phase()
    study_schedule, step_periods = _read_schedule(context, settings, model)
    coupling = couple_network(context, settings.network, model, study_schedule, settings.controls)
    study_schedule = coupling.study_schedule
    names = {"well": model.wells} | coupling.names | {"control": study_schedule.control_names}
    served_wells = {"well": np.eye(len(model.wells), dtype=bool)} | coupling.served_wells

    economics = read_economics(context.at("economics"), settings.economics, study_schedule.schedule.lengths)
    _check_prices_apply(context, economics, names, model)
    scope = build_longterm_scope(
        study_schedule, names, served_wells, coupling.quantities_with_gas | _list_gas_quantities(model)
    )
    limits = read_limits(context, settings.limits, scope, coupling.equipment_bounds)

    reservoir = model.reservoir
    if study_schedule.network_driven_wells:
        reservoir = dataclasses.replace(reservoir, surface_network=coupling.facilities)  # type: ignore[arg-type]
    problem = ControlProblem(
        reservoir=reservoir,
        schedule=study_schedule.schedule,
        period=step_periods,
        controls=study_schedule.controls,
        is_well_open=study_schedule.is_active,
        start=study_schedule.initial_controls,
        limits=limits,
        facilities=coupling.facilities,
        economics=economics,
        names=tuple(names.items()),
        system=model.units,
        objective=objective,
        constraints=tuple(constraints),
    )
    _check_user_functions(context, problem)
    return LongTermStudyData(
        model=model,
        path=path,
        source=source,
        settings=settings,
        study_schedule=study_schedule,
        problem=problem,
        network_files=coupling.files,
        warnings=list_history_warnings(model, study_schedule, settings.controls),
    )


def _check_realisations(context: InputContext, study: LongTermStudyData, ensemble: StudyEnsemble) -> None:
    """Build the study on each realisation's model, and raise `InputError` if that fails or gives other steps."""
    base_study = study.build_single_model_study()
    for name, model in zip(ensemble.names, ensemble.models, strict=True):
        with _prefix_errors(f'realisation "{name}"'):
            if not np.array_equal(base_study.replace(model=model).problem.time, study.problem.time):
                raise context.error("the deck has other steps than the first realisation's; give steps under [time]")


def _add_ensemble_and_sweep(
    study: LongTermStudyData, realisations: Any, previous_ensemble: StudyEnsemble | None
) -> LongTermStudyData:
    """Return a study with its ensemble and its sweep cases, each of which is built once so that faults show early."""
    settings = study.settings
    context = InputContext(study.source, settings.units or study.model.units)
    ensemble = read_ensemble(context.at("ensemble"), settings.ensemble, study.model, realisations, previous_ensemble)
    cases = list_sweep_cases(context.at("sweep"), settings.sweep)
    study = dataclasses.replace(study, ensemble=ensemble, sweep_cases=cases)
    if ensemble is not None:
        _check_realisations(context, study, ensemble)
    for index in range(len(cases)):
        study.build_sweep_case(index)
    # The realisations' results are combined, so all have the same phases.
    return study.with_gas_phase if len({model.reservoir.fluid.phase_count for model in study.models}) > 1 else study


def build_longterm_study(
    model: ModelData,
    tables: dict[str, Any],
    path: Path | None = None,
    *,
    objective: Callable[[Outcome], Array] | None = None,
    constraints: Sequence[Constraint] = (),
    realisations: Sequence[Any] | Mapping[str, Any] | None = None,
) -> LongTermStudyData:
    """Validate the tables of a long-term study on a reservoir model, and build its optimisation problem.

    Args:
        model: The reservoir model.
        tables: The study's tables, as in a study file but without `format`, `deck` and `ignore`.
        path: The study file, which errors name and from whose folder other files are found. None stands for a study
            made in Python, whose files are found from the working directory.
        objective: A JAX function that is maximised in place of the net present value.
        constraints: The user's constraints, which hold beside the limits.
        realisations: An ensemble given from Python: a list, or a dictionary by name, of models or of rock arrays.

    Raises:
        InputError: For the first fault in the study, in one of its realisations or in one of its sweep cases.
    """
    study = _build_on_one_model(model, tables, path, objective, constraints)
    return _add_ensemble_and_sweep(study, realisations, previous_ensemble=None)
