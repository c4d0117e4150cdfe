"""A plan replayed on every realisation of an ensemble."""

from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from reservoir import ConvergenceError
from resopt.core.progress import Show
from resopt.longterm import ensemble_dataset
from resopt.longterm.final_simulation import Replay, replay
from resopt.longterm.formulation import MemberError, Members
from resopt.longterm.history import history_of
from resopt.parallel import Pool
from resopt.problem import CELL_QUANTITIES, TOLERANCE, Answer, Finding, Measure, ModelData, Problem
from resopt.study import LongTermStudyData

_STATES = 10
"""The times at which the cells' mean state is kept."""


class Realisation(NamedTuple):
    """What a task is given."""

    study: LongTermStudyData

    @property
    def problem(self) -> Problem:
        """After its own history."""
        return history_of(self.study).problem


class _Studies:
    """Makes each realisation's study where it is needed, once."""

    def __init__(self, plain: LongTermStudyData) -> None:
        self._plain, self._made = plain, dict[ModelData, LongTermStudyData]()

    def __call__(self, model: ModelData) -> Realisation:
        if model not in self._made:
            self._made[model] = self._plain.replace(model=model)
        return Realisation(self._made[model])

    def __reduce__(self) -> tuple:
        return _Studies, (self._plain,)


def members_of(study: LongTermStudyData, pool: Pool) -> Members | None:
    """The study's ensemble, set to work."""
    if (ensemble := study.ensemble) is None:
        return None
    names, models, risk, held_out, may_drop, *_ = ensemble
    return Members(pool, _Studies(study.single_model()), names, models, risk, held_out, may_drop)


def _replay(realisation: Realisation, answer: Answer) -> Replay:
    replayed = replay(realisation.study, answer, most_states=_STATES)
    if (realisation.problem.objective or "cash_flow" in replayed.data) and not np.isfinite(replayed.objective):
        raise ConvergenceError("the objective is not a finite number")
    return replayed


def _row_count(realisation: Realisation, _: None) -> int:
    return Measure(realisation.study.problem).layout.edges[-1]


def _answers(members: Members, answer: Answer) -> dict[int, Answer]:
    """Each realisation's multipliers, and its share of the slopes."""
    counted = members.counted
    if answer.multipliers is None or answer.slopes is None:
        return {}
    parts = np.split(answer.multipliers, np.cumsum(members.all(_row_count, counted, [None] * len(counted)))[:-1])
    shared = answer._replace(slopes=answer.slopes / len(counted))
    return {index: shared._replace(multipliers=part) for index, part in zip(counted, parts, strict=True)}


def _together(findings: dict[str, list[Finding]]) -> list[Finding]:
    """Each limit as it is in the realisation that it is tightest in, with the worth of relaxing it in all."""
    kinds: dict[tuple, list[tuple[str, Finding]]] = {}
    for name, own in findings.items():
        for place, finding in enumerate(own):
            kinds.setdefault((place, *finding[:3]), []).append((name, finding))
    merged = []
    for pairs in kinds.values():
        name, worst = max(pairs, key=lambda pair: np.nan_to_num(pair[1].violation, nan=np.inf))
        binds, worth = np.any([f.binds for _, f in pairs], axis=0), sum(f.worth for _, f in pairs)
        merged.append(worst._replace(binds=binds, worth=worth, worst=f'realisation "{name}", {worst.worst}'))
    return merged


class _Mean:
    """Of the cells' states, as they arrive."""

    def __init__(self) -> None:
        self._sum: Any = 0.0
        self._weight: Any = 0.0

    def add(self, cells: xr.Dataset, weight: float) -> None:
        self._sum, self._weight = self._sum + weight * cells.fillna(0), self._weight + weight * cells.notnull()
        self._like = cells

    def result(self) -> xr.Dataset:
        mean = (self._sum / self._weight.where(self._weight > 0)).astype(np.float32)
        return self._like.copy(data={name: mean[name].values for name in mean.data_vars})


def survey(study: LongTermStudyData, members: Members, answer: Answer, show: Show) -> Replay:
    """The limits and the objective are those of the realisations that count. Raises `MemberError`."""
    assert study.ensemble is not None
    names, answers = members.names, _answers(members, answer)
    wanted = [index for index, name in enumerate(names) if name not in members.dropped]
    replays, failures, cells = dict[int, Replay](), dict[int, str](), _Mean()
    jobs = [answers.get(index, Answer(answer.plan, False, "")) for index in wanted]
    for done, (index, replayed) in enumerate(zip(wanted, members.each(_replay, wanted, jobs), strict=True), 1):
        if isinstance(replayed, Exception):
            failures[index] = str(replayed)
        else:
            if not members.held_out[index]:
                cells.add(replayed.data[list(CELL_QUANTITIES)], members.risk.weights[index])
            replays[index] = replayed._replace(data=replayed.data.drop_vars(CELL_QUANTITIES))
        show(f"simulating: {done} of {len(wanted)} realisations")
    members.simulations += len(wanted)
    if causes := {names[index]: cause for index, cause in failures.items() if not members.held_out[index]}:
        members.drop(MemberError(causes))

    counted = {names[index]: replays[index] for index in members.counted}
    remarks = [
        f'realisation "{name}" is dropped from the objective and the limits: {why}'
        for name, why in members.dropped.items()
    ]
    for index in np.flatnonzero(members.held_out).tolist():
        if index in failures:
            remarks.append(f'held-out realisation "{names[index]}" has no result: {failures[index]}')
        elif index in replays and replays[index].worst[0] > TOLERANCE:
            remarks.append(f'a limit is broken in held-out realisation "{names[index]}", {replays[index].worst[1]}')
    for text in dict.fromkeys(text for replayed in replays.values() for text in replayed.remarks):
        remarks.append(f"in {sum(text in each.remarks for each in replays.values())} of the realisations, {text}")
    figures = {names[index]: (each.data, each.objective, each.worst[0]) for index, each in replays.items()}
    data = ensemble_dataset.by_realisation(members, figures).merge(cells.result())
    data.attrs["measure"] = study.ensemble.measure
    objective = members.risk.among(members.counted).exact(np.array([each.objective for each in counted.values()]))
    # A well is idle in the exported plan only if it is in every realisation.
    wells = jax.tree.map(lambda *values: np.max(values, axis=0), *(each.wells for each in counted.values()))
    findings = _together({name: each.findings for name, each in counted.items()})
    return Replay(data, objective, findings, wells, remarks)
