"""Simulating and optimising."""

import importlib.metadata
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401  (loads the BLAS that JAX uses, so that its threads can be limited)
import xarray as xr
from threadpoolctl import threadpool_limits

from reservoir import ConvergenceError, Numerics
from resopt._errors import InputError, SimulationError, suggestion
from resopt._history import history_of
from resopt._model import Model
from resopt._progress import Display, display
from resopt.control._explain import explain
from resopt.control._forward import DECK_NUMERICS, run_forward
from resopt.control._measure import Measure
from resopt.control._monitor import Answer, Checkpoint, Monitor, Options
from resopt.control._problem import TOLERANCE, Problem
from resopt.control._solve import SOLVERS
from resopt.io import _checkpoint, _dataset
from resopt.io._export import export_schedule
from resopt.io.study._study import Study
from resopt.report._numbers import amount

_STUDY_NUMERICS = Numerics(tolerance=1e-4)


@contextmanager
def _running(*, progress: bool) -> Iterator[Display]:
    # Idle BLAS threads spin and take the cores from XLA, which measures twice as slow.
    with threadpool_limits(1, "blas"), display(enabled=progress) as shown:
        shown.show("compiling")
        yield shown


def _stamped(result: xr.Dataset, study: Study, started: float, remarks: Sequence[str], **figures: Any) -> xr.Dataset:
    notes = [*study.model._warnings, *remarks]
    warned = {"warnings": "\n".join(notes)} if notes else {}
    result.attrs = figures | {
        "seconds": time.monotonic() - started,
        **result.attrs,
        "title": study._settings.title or Path(study._path or study.model.source).name,
        "unit_system": study.model.units,
        "start_date": study._start.isoformat(),
        "format_version": _dataset.FORMAT_VERSION,
        "resopt_version": importlib.metadata.version("resopt"),
        **warned,
    }
    return result


def _after_history(study: Study, shown: Display) -> tuple[Problem, xr.Dataset]:
    return history_of(study, lambda done: shown.show(f"simulating the history: {done:.0%}"))[:2]


def _replay(
    study: Study, problem: Problem, answer: Answer, numerics: Numerics, shown: Display, *, export: bool
) -> tuple[xr.Dataset, float, float, str]:
    """The plan's results, objective, largest violation and a sentence on the latter, by a plain simulation."""
    forward = run_forward(problem, answer.plan, numerics, lambda done: shown.show(f"simulating: {done:.0%}"))
    measure, priced = Measure(problem, guided=False), study._settings.economics is not None
    objective, rows = measure.values(forward.results, answer.plan)
    objective, findings = objective if priced or problem.objective else np.nan, explain(measure, rows, answer)
    result = _dataset.simulation_data(problem, forward, measure.quantities(forward.results), priced=priced)
    result = xr.merge(
        [result, _dataset.plan_data(problem, answer.plan), _dataset.limit_data(findings)], combine_attrs="override"
    )
    if export:
        schedule = problem.schedule_of(answer.plan)
        result["schedule"] = export_schedule(study.model, study._plan, schedule, forward.results)
    worst = max(findings, key=lambda finding: np.nan_to_num(finding.violation, nan=np.inf), default=None)
    if worst is None or worst.violation <= 0:
        return result, objective, 0.0, ""
    return result, objective, float(worst.violation), worst.worst


def _revivals(problem: Problem, result: xr.Dataset) -> list[str]:
    """A remark on the wells that flow again by themselves, which other simulators may not let them."""
    controls, flows = problem.schedule.controls, (result["liquid_rate"] + result["injection_rate"]).values > 0
    stalled = ~flows & (result["bhp"].values > 0) & (controls.limits > 0).all(-1)
    again = np.array(problem.names_of("well"))[(stalled[:-1] & flows[1:]).any(0)]
    remark = "cannot flow for a time, and later can; other simulators may keep such a well shut unless WTEST tries it"
    return [f"{', '.join(again)}: {remark}"] if len(again) else []


def simulate(source: Model | Study, *, progress: bool = False) -> xr.Dataset:
    """Simulate a model's own schedule, or a study's starting plan with its network, prices and limits.

    A study is simulated on exactly its steps, as it is optimised. Raises `SimulationError` if a step
    does not converge.
    """
    started = time.monotonic()
    study, numerics = (source, _STUDY_NUMERICS) if isinstance(source, Study) else (Study(source), DECK_NUMERICS)
    try:
        with _running(progress=progress) as shown:
            problem, past = _after_history(study, shown)
            answer = Answer(problem.start, False, "")
            result, objective, violation, worst = _replay(study, problem, answer, numerics, shown, export=False)
    except ConvergenceError as error:
        raise SimulationError(f"{study.model.source}: {error}; check the tables and the wells' limits") from None
    status, message = ("feasible", "the simulation finished") if violation <= TOLERANCE else ("infeasible", worst)
    return _stamped(
        result.merge(past),
        study,
        started,
        _revivals(problem, result),
        status=status,
        message=message,
        objective=objective,
        max_violation=violation,
        iterations=0,
    )


def check_solvable(study: Study, solver: str | None) -> str:
    """The solver's name, if it can optimise the study."""
    problem, name = study._problem, solver or study._settings.solver.name
    if name not in SOLVERS:
        raise InputError(f'there is no solver "{name}"; {suggestion(name, SOLVERS)}')
    if not problem.controls:
        raise InputError(f"{study._source}: there is nothing to optimise; add a [[controls]] table with min and max")
    if study._settings.economics is None and problem.objective is None:
        raise InputError(f"{study._source}: there is nothing to maximise; add an [economics] table with oil_price")
    if name == "greedy" and (problem.objective or problem.constraints):
        raise InputError(
            "the greedy solver sees one period at a time, so it cannot take your own functions; use another"
        )
    return name


def optimize(
    study: Study,
    *,
    solver: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Find the study's best plan. See `attrs["status"]` of the result: optimal, feasible, infeasible or failed.

    `solver` overrides the study's. The file `checkpoint` is rewritten at every iteration, and with
    `resume` the search goes on from it.
    """
    if not isinstance(study, Study):
        raise InputError(f"optimize needs a Study, not {type(study).__name__}; build one, or use load_study")
    started, name = time.monotonic(), check_solvable(study, solver)
    if resume and checkpoint is None:
        raise InputError("there is no checkpoint to resume from; give its path as checkpoint")
    digest = _checkpoint.fingerprint(study, name) if checkpoint else ""
    resumed = _checkpoint.read_checkpoint(Path(checkpoint), digest) if resume and checkpoint else None

    def report(reached: Checkpoint) -> None:
        if checkpoint:
            _checkpoint.write_checkpoint(Path(checkpoint), reached, digest)
        last = reached.history[-1]
        shown.show(
            f"iteration {len(reached.history) - 1}: objective {amount(last.objective)}, violation {last.violation:.2%}"
        )

    options = Options(**study._settings.solver.model_dump(exclude={"name"}))
    monitor = Monitor(options, report, list(resumed.history) if resumed else [], started)
    try:
        with _running(progress=progress) as shown:
            problem, past = _after_history(study, shown)
            answer = SOLVERS[name](problem, monitor, resumed)
            result, objective, violation, worst = _replay(study, problem, answer, _STUDY_NUMERICS, shown, export=True)
        result = result.merge(past)
        if violation <= TOLERANCE:
            status, message = "optimal" if answer.converged else "feasible", answer.reason
        else:
            status, message = "infeasible", f"{worst} ({answer.reason})"
    except ConvergenceError as error:
        result, objective, violation = xr.Dataset(), np.nan, np.nan
        status, message = "failed", f"{error}; try another starting plan"
    result = result.merge(_dataset.iteration_data(monitor.history))
    figures = {"objective": objective, "max_violation": violation, "iterations": max(len(monitor.history) - 1, 0)}
    return _stamped(result, study, started, (), status=status, message=message, **figures, solver=name)
