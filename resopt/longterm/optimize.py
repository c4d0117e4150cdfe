"""One study, with or without an ensemble, from its start or its checkpoint to its result."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import reservoir
from reservoir import ConvergenceError
from resopt.core.errors import InputError, Interrupted, suggestion
from resopt.core.formatting import amount
from resopt.core.progress import Show
from resopt.longterm import dataset, ensemble_dataset
from resopt.longterm.ensemble_final_simulation import members_of, survey
from resopt.longterm.export import ExportError, export_schedule
from resopt.longterm.final_simulation import STUDY_NUMERICS, Replay, replay, result_of, stamped
from resopt.longterm.formulation import DECK_NUMERICS, MemberError, Members, MembersLostError
from resopt.longterm.history import history_of
from resopt.longterm.solver_registry import SOLVERS, on_periods
from resopt.longterm.time_step_error import FinerSteps, with_finer_steps
from resopt.parallel import Pool
from resopt.problem import TOLERANCE, Answer, Checkpoint, Monitor, Options
from resopt.results import median_realisation
from resopt.study import LongTermStudyData, study_record

_NO_SCHEDULE = "there is no SCHEDULE.INC: the wells that the network drives have other pressures in each realisation"
_BY_HAND = "take the controls from the report, and please report this fault"


class _StepCheck(NamedTuple):
    """What a result says about finer time steps."""

    attributes: dict[str, float | str]
    remarks: list[str]


def _step_check(finer: FinerSteps, objective: float, violation: float, realisation: str | None = None) -> _StepCheck:
    attributes, remarks = dict[str, float | str](finer.attributes(objective)), finer.warnings(objective, violation)
    if realisation is None:
        return _StepCheck(attributes, remarks)
    remarks = [f'in realisation "{realisation}", {text}' for text in remarks]
    return _StepCheck(attributes | {"finer_steps_realisation": realisation}, remarks)


class Errand(NamedTuple):
    """How to optimise a study."""

    solver: str
    resumed: Checkpoint | None
    report: Callable[[Checkpoint], None]
    wind_up: bool = False
    """Whether to search no further, and make a result of the checkpoint's best plan."""
    start: NDArray | None = None
    """The plan of an earlier result, by period and control, to start from in place of the study's own."""


def check_solvable(study: LongTermStudyData, solver: str | None) -> str:
    """The solver's name, if it can optimise the study."""
    problem, name = study.problem, solver or study.settings.solver.name
    if name not in SOLVERS:
        raise InputError(f'there is no solver "{name}"; {suggestion(name, SOLVERS)}')
    if not problem.controls:
        raise InputError(f"{study.source}: there is nothing to optimise; add a [[controls]] table with min and max")
    if study.settings.economics is None and problem.objective is None:
        raise InputError(f"{study.source}: there is nothing to maximise; add an [economics] table with oil_price")
    if name == "greedy" and (problem.objective or problem.constraints):
        raise InputError(
            "the greedy solver sees one period at a time, so it cannot take your own functions; use another"
        )
    if name == "greedy" and study.ensemble:
        raise InputError('the greedy solver follows one reservoir, so it cannot take an ensemble; use "auto"')
    if name == "ipopt" and study.ensemble and study.ensemble.risk.tail < 1:
        raise InputError(f'Ipopt needs a smooth objective, which the {study.ensemble.measure} is not; use "auto"')
    return name


def simulate_study(study: LongTermStudyData, pool: Pool, show: Show, *, as_deck: bool = False) -> xr.Dataset:
    """Its starting plan. Raises `ConvergenceError`."""
    started, answer, members = time.monotonic(), Answer(study.problem.start, False, ""), members_of(study, pool)
    if members is None:
        replayed = replay(study, answer, DECK_NUMERICS if as_deck else STUDY_NUMERICS, show)
    else:
        replayed = survey(study, members, answer, show)
        ensemble_dataset.with_start(replayed.data, members, None)
    violation, worst = replayed.worst
    status, message = ("feasible", "the simulation finished") if violation <= TOLERANCE else ("infeasible", worst)
    figures = {"objective": replayed.objective, "max_violation": violation, "iterations": 0}
    result = result_of(study, answer, replayed)
    return stamped(
        result, study, started, replayed.remarks, status=status, message=message + _without(members), **figures
    )


def failure(study: LongTermStudyData, message: str) -> xr.Dataset:
    """The result of a run that has no answer."""
    figures = {"objective": np.nan, "max_violation": np.nan, "iterations": 0}
    return stamped(xr.Dataset(), study, time.monotonic(), (), status="failed", message=message, **figures)


def remedy(error: ConvergenceError, study: LongTermStudyData, otherwise: str) -> str:
    """An error with what to do about it."""
    could_drop = isinstance(error, MemberError) and study.ensemble is not None and not study.ensemble.may_drop
    return f"{error}; {otherwise}" + ', or go on without by on_failure = "drop"' * could_drop


def _without(members: Members | None) -> str:
    return f"; without the failed realisations {', '.join(members.dropped)}" if members and members.dropped else ""


class _Search:
    """One optimisation."""

    def __init__(self, study: LongTermStudyData, errand: Errand, pool: Pool, show: Show) -> None:
        self.study, self.errand, self.show, self.members = study, errand, show, members_of(study, pool)
        self.last, options = errand.resumed, Options(**study.settings.solver.model_dump(exclude={"name"}))
        self.monitor = Monitor(options, self.report, list(self.last.history) if self.last else [])
        self.monitor.announce = self.announce
        has_whole_plan = any(len(entry.start or ()) > 1 for entry in study.settings.controls)
        self.monitor.is_warm_start = errand.start is not None or has_whole_plan
        self.monitor.best = self.last.best if self.last else None
        self.settings = f"{errand.solver} {options.tolerance!r}"
        if self.members and self.last:
            self.members.dropped |= self.last.dropped or {}

    def report(self, reached: Checkpoint) -> None:
        self.last = reached._replace(dropped=dict(self.members.dropped) if self.members else None, solver=self.settings)
        self.errand.report(self.last)
        self.announce("")

    def announce(self, activity: str) -> None:
        """Show the last iteration's figures, and what the solver is doing now."""
        parts = [activity] if activity else []
        if history := self.monitor.history:
            figures = f"objective {amount(history[-1].objective)}, violation {history[-1].violation:.2%}"
            parts.insert(0, f"iteration {len(history) - 1}: {figures}")
        self.show("; ".join(parts))

    def replay(self, answer: Answer) -> Replay:
        """Simulate a plan for the report, if possible on the same time steps as the search took."""
        if self.members is not None:
            return survey(self.study, self.members, answer, self.show)
        self.monitor.runs["simulations"] += 1
        guesses = self.monitor.first_guesses(answer.plan)
        replayed = replay(self.study, answer, show=self.show, first_guesses=guesses)
        # The first guess is NaN for a step that the search cut. If there is none, a cut here is by chance.
        if guesses is None or np.isnan(guesses.pressure).any() or not replayed.data.attrs["cut_steps"]:
            return replayed
        self.monitor.runs["simulations"] += 1
        with suppress(ConvergenceError):
            repeated = replay(self.study, answer, show=self.show)
            return min(replayed, repeated, key=lambda each: each.data.attrs["cut_steps"])
        return replayed

    def solve(self) -> Answer:
        members, monitor, problem = self.members, self.monitor, self.study.problem
        if members is None:
            problem = history_of(self.study, lambda done: self.show(f"simulating the history: {done:.0%}")).problem
        if self.errand.start is not None:
            problem = replace(problem, start=self.errand.start)
        while True:
            if members and self.last and members.dropped != (self.last.dropped or {}):
                # What was learnt of the larger ensemble does not hold for this one.
                self.last = Checkpoint(self.last.stage, self.last.plan, np.zeros(0), self.last.history)
                monitor.best = None
            if self.last and self.last.answer and self.last.solver == self.settings:
                return self.last.answer
            if self.errand.wind_up:
                return self.best_so_far()
            try:
                answer = SOLVERS[self.errand.solver](problem, monitor, self.last, members)
            except MembersLostError:
                continue
            except MemberError as error:
                assert members is not None
                members.drop(error)
                continue
            if answer.converged and self.last:
                self.errand.report(self.last._replace(answer=answer, solver=self.settings))
            return answer

    def best_so_far(self) -> Answer:
        assert self.last is not None
        plan = self.last.plan if self.monitor.best is None else self.monitor.best
        return Answer(on_periods(plan, self.study.problem), False, "interrupted, with the best plan so far")

    def no_worse_than_best(self, answer: Answer) -> tuple[Answer, Replay]:
        """Simulate the answer. A search that did not converge returns its best feasible plan if that is better."""
        replayed = self.replay(answer)
        reached = self.monitor.best_feasible_objective()
        if answer.converged or reached == -np.inf or self.monitor.best is None or self.errand.solver == "greedy":
            return answer, replayed

        def rank(replayed: Replay) -> tuple[float, float]:
            return max(replayed.worst[0], TOLERANCE), -replayed.objective

        best = answer._replace(plan=on_periods(self.monitor.best, self.study.problem))
        expected = reached - self.monitor.options.tolerance * abs(reached)
        if np.array_equal(best.plan, answer.plan) or rank(replayed) <= (TOLERANCE, -expected):
            return answer, replayed
        return min((answer, replayed), (best, self.replay(best)), key=lambda pair: rank(pair[1]))

    def final_replays(self, answer: Answer) -> tuple[Answer, Replay, _StepCheck]:
        """Return the plan to report, its simulation, and what finer steps change in that."""
        if (ensemble := self.study.ensemble) is not None:
            answer, replayed = self.no_worse_than_best(answer)
            name = median_realisation(replayed.data)
            self.show(f'simulating realisation "{name}" with finer steps')
            study = self.study.single_model().replace(model=ensemble.models[ensemble.names.index(name)])
            own = replayed.data.sel(realisation=name)
            figures = (float(own["realisation_objective"]), float(own["realisation_violation"]))
            return answer, replayed, _step_check(with_finer_steps(study, answer.plan), *figures, realisation=name)
        history_of(self.study, lambda done: self.show(f"simulating the history: {done:.0%}"))
        plan = answer.plan
        self.monitor.runs["simulations"] += 1
        with reservoir.in_background(lambda: with_finer_steps(self.study, plan)) as job:
            answer, replayed = self.no_worse_than_best(answer)
            self.show("simulating the plan with finer steps")
            finer = job.result() if np.array_equal(answer.plan, plan) else with_finer_steps(self.study, answer.plan)
        return answer, replayed, _step_check(finer, replayed.objective, replayed.worst[0])

    def export(self, result: xr.Dataset, answer: Answer, replayed: Replay) -> list[str]:
        """Add the text of SCHEDULE.INC to the result, or else return a warning that says why there is none."""
        study = self.study
        if study.ensemble and study.plan.driven:
            return [_NO_SCHEDULE]
        try:
            schedule = study.problem.schedule_of(answer.plan)
            result["schedule"] = export_schedule(study.model, study.plan, schedule, replayed.wells)
        except ExportError as error:
            return [f"there is no SCHEDULE.INC, since the one written does not mean the plan: {error}; {_BY_HAND}"]
        return []

    def result(self, answer: Answer, before: Replay | None) -> xr.Dataset:
        members, lost = self.members, len(self.members.dropped) if self.members else 0
        answer, replayed, finer = self.final_replays(answer)
        remarks: list[str] = []
        if members is not None and before is not None:
            ensemble_dataset.with_start(replayed.data, members, before.data)
            setbacks = [
                f'"{name}" ({count})' for name, count in members.setbacks.items() if name not in members.dropped
            ]
            remarks = list(replayed.remarks)
            remarks += [f"the search avoided plans under which realisations failed: {', '.join(setbacks)}"] * bool(
                setbacks
            )
        converged = answer.converged and not (members and len(members.dropped) > lost)
        violation, worst = replayed.worst
        if violation <= TOLERANCE:
            status, message = "optimal" if converged else "feasible", answer.reason
        else:
            status, message = "infeasible", f"{worst} ({answer.reason})"
        figures = {"objective": replayed.objective, "max_violation": violation} | finer.attributes
        result = result_of(self.study, answer, replayed).assign(study=study_record(self.study))
        remarks += self.export(result, answer, replayed) + finer.remarks
        return self.stamped(result, remarks, status=status, message=message + _without(members), **figures)

    def stamped(self, result: xr.Dataset, remarks: list[str], **figures: object) -> xr.Dataset:
        history, started = self.monitor.history, self.monitor.started
        figures |= {"iterations": max(len(history) - 1, 0), "solver": self.errand.solver}
        if self.members is None:
            figures |= {name: self.monitor.runs[name] for name in ("simulations", "adjoint_runs")}
        return stamped(result.merge(dataset.iteration_data(history)), self.study, started, remarks, **figures)


def optimize_study(study: LongTermStudyData, errand: Errand, pool: Pool, show: Show) -> xr.Dataset:
    """Ctrl-C ends the search, and is passed on as `Interrupted` once the best plan so far has been simulated."""
    search = _Search(study, errand, pool, show)
    try:
        # This also shows at once which realisations cannot be run at all.
        before = search.replay(Answer(study.problem.start, False, "")) if search.members else None
        try:
            answer = search.solve()
        except KeyboardInterrupt:
            if search.last is None:
                raise
            show("interrupted; simulating the best plan so far")
            raise Interrupted(search.result(search.best_so_far(), before)) from None
        return search.result(answer, before)
    except ConvergenceError as error:
        message = remedy(error, study, "try another starting plan")
        return search.stamped(
            xr.Dataset(), [], status="failed", message=message, objective=np.nan, max_violation=np.nan
        )
