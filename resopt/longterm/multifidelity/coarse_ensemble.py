"""The problem of an ensemble with a calibrated coarse model in the place of each realisation."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir import ConvergenceError, Numerics, Partition
from resopt.longterm.formulation import Job, MemberError, Robust, RobustPoint, Shooting
from resopt.longterm.multifidelity.coarse_model import Calibration, CoarseModel, CoarseShooting, calibrate
from resopt.problem import Measure, Problem

_FLOODS_FOR_PARTITION = 2
"""The blocks follow the floods of this many realisations, so that they do not fit the channels of one alone."""


def _saturations(realisation: Any, job: Job) -> NDArray | None:
    shooting = job.shooting(realisation)
    if shooting.problem.reservoir.grid.shape != job.given:
        return None
    return shooting.evaluate(job.variables).trajectory.saturation_snapshots()


def _upscale(realisation: Any, job: Job) -> CoarseModel:
    return CoarseModel(realisation.problem, job.given)


def _calibrate(realisation: Any, job: Job) -> Calibration:
    coarse, trial = job.given
    return calibrate(Measure(job.problem(realisation)), job.numerics, coarse, job.variables, trial.results, trial.modes)


def _coarse_shooting(coarse: CoarseModel, calibration: Calibration, problem: Problem, numerics: Numerics) -> Shooting:
    return CoarseShooting(Measure(problem), numerics, coarse, calibration)


def _on_coarse_models(ensemble: Robust, task: Callable, variables: NDArray, given: dict[int, Any]) -> list:
    """Run a task on coarse models. The failure of a coarse model is no reason to drop its realisation."""
    try:
        return ensemble.run(task, variables, given)
    except MemberError as error:
        raise ConvergenceError(str(error)) from None


def flood_snapshots(full: Robust, point: RobustPoint) -> NDArray:
    """Return water saturations, by snapshot and cell, from the first realisations that are on the study's own grid."""
    data = full.problem.reservoir
    places = range(min(_FLOODS_FOR_PARTITION, len(point.trials)))
    floods = _on_coarse_models(full, _saturations, point.variables, dict.fromkeys(places, data.grid.shape))
    full.members.simulations += sum(flood is not None for flood in floods)
    return np.vstack([flood for flood in floods if flood is not None] or [data.initial.saturation])


def upscale_all(full: Robust, partition: Partition) -> list[CoarseModel]:
    """Return the coarse model of every realisation that counts."""
    return _on_coarse_models(full, _upscale, full.upper, dict.fromkeys(range(len(full.risk.weights)), partition))


class CoarseEnsemble(Robust):
    """Each coarse model gives its realisation's objective and limits at the point of the calibration.

    A measure of risk other than the mean shifts its weight between the realisations as the plan moves. Each
    realisation's objective then has a linear term of its own, which makes its gradient agree as well.
    """

    _slack = -np.inf

    def __init__(self, full: Robust, models: Sequence[CoarseModel], centre: RobustPoint) -> None:
        super().__init__(full.problem, full.members, full.numerics)
        self.row_layouts = full.row_layouts
        given = dict(enumerate(zip(models, centre.trials, strict=True)))
        calibrations = _on_coarse_models(full, _calibrate, centre.variables, given)
        self._builders = [partial(_coarse_shooting, *pair) for pair in zip(models, calibrations, strict=True)]
        self._centre = centre.variables
        self._slope_errors = np.zeros((len(models), len(centre.variables)))
        if not self.risk.is_mean:
            coarse_slopes = [trial.slope for trial in self.evaluate(centre.variables).trials]
            self._slope_errors = np.array([trial.slope for trial in centre.trials]) - np.array(coarse_slopes)

    def _simulate(self, task: Callable, variables: NDArray, given: dict[int, Any]) -> list:
        return _on_coarse_models(self, task, variables, given)

    def _trials(self, variables: NDArray) -> list:
        return [
            trial._replace(
                objective=trial.objective + error @ (variables - self._centre),
                slope=None if trial.slope is None else trial.slope + error,
            )
            for trial, error in zip(super()._trials(variables), self._slope_errors, strict=True)
        ]

    def _gradients(self, point: RobustPoint, weights: dict[int, tuple]) -> list[NDArray]:
        pairs = zip(super()._gradients(point, weights), weights.items(), strict=True)
        return [gradient + share * self._slope_errors[place] for gradient, (place, (share, *_)) in pairs]
