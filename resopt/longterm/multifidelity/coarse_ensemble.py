"""The reduced problem of an ensemble, with a calibrated coarse model in the place of each realisation."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir import ConvergenceError, Numerics, Partition
from resopt.longterm.formulation import (
    GradientWeights,
    RealisationError,
    RealisationJob,
    RealisationRun,
    RobustPoint,
    RobustProblem,
    Shooting,
)
from resopt.longterm.multifidelity.calibration import calibrate
from resopt.longterm.multifidelity.coarse_model import Calibration, CoarseModel, CoarseShooting
from resopt.parallel import SimulationSize
from resopt.problem import ControlProblem, ObjectiveAndConstraints

_REALISATIONS_FOR_PARTITION = 2
"""The blocks follow the floods of this many realisations, so that they do not fit the channels of one alone."""


def _simulate_snapshots(realisation: Any, job: RealisationJob) -> NDArray | None:
    """Return snapshots of a realisation's water saturation, or None unless its grid has the job's argument as shape."""
    if realisation.problem.reservoir.grid.shape != job.argument:
        return None
    _, point = job.simulate(realisation)
    return point.trajectory.saturation_snapshots()


def _upscale_realisation(realisation: Any, job: RealisationJob) -> CoarseModel:
    """Return a realisation's coarse model on the partition that is the job's argument."""
    return CoarseModel(realisation.problem, job.argument)


def _calibrate_realisation(realisation: Any, job: RealisationJob) -> Calibration:
    """Return the calibration of a realisation's coarse model. The job's argument is that model and the full run."""
    run: RealisationRun
    coarse, run = job.argument
    functions = ObjectiveAndConstraints(job.build_problem(realisation))
    return calibrate(functions, job.numerics, coarse, job.variables, run.results, run.well_modes)


def _build_coarse_shooting(
    coarse: CoarseModel, calibration: Calibration, problem: ControlProblem, numerics: Numerics
) -> Shooting:
    """Return the reduced problem of one realisation on its calibrated coarse model."""
    return CoarseShooting(ObjectiveAndConstraints(problem), numerics, coarse, calibration)


def _run_without_dropping(
    ensemble: RobustProblem, task: Callable, variables: NDArray, arguments: dict[int, Any]
) -> list:
    """Run tasks for the coarse models, and raise a plain `ConvergenceError` if any fails.

    The failure of a coarse model is no reason to drop its realisation.
    """
    try:
        return RobustProblem.run_tasks(ensemble, task, variables, arguments)
    except RealisationError as error:
        raise ConvergenceError(str(error)) from None


def collect_saturation_snapshots(full: RobustProblem, point: RobustPoint) -> NDArray:
    """Return water saturations, by snapshot and cell, from simulations of the ensemble's first few realisations.

    A realisation on another grid than the study's own is left out. If all are, the initial saturation is returned.
    """
    data = full.problem.reservoir
    positions = range(min(_REALISATIONS_FOR_PARTITION, len(point.runs)))
    arguments = dict.fromkeys(positions, data.grid.shape)
    results = _run_without_dropping(full, _simulate_snapshots, point.variables, arguments)
    snapshots = [result for result in results if result is not None]
    return np.vstack(snapshots or [data.initial.saturation])


def upscale_realisations(full: RobustProblem, partition: Partition) -> list[CoarseModel]:
    """Return the coarse model of every realisation that the plan is optimised for, all on one partition."""
    arguments = dict.fromkeys(range(len(full.risk.weights)), partition)
    return _run_without_dropping(full, _upscale_realisation, full.upper_bounds, arguments)


class CoarseEnsemble(RobustProblem):
    """An ensemble of coarse models, each of which has its realisation's objective and constraints at one point.

    A risk measure other than the mean shifts its weight between the realisations as the plan moves. Each realisation's
    objective then has a linear term of its own, which makes its gradient agree as well.

    Args:
        full: The ensemble of full models.
        models: The coarse model of each optimised realisation.
        centre: The full ensemble's point at which the coarse models are calibrated.
    """

    # The correction puts weights on the wells' volumes, so a stored gradient of the objective would seldom serve.
    _eager_gradient_threshold = -np.inf

    def __init__(self, full: RobustProblem, models: Sequence[CoarseModel], centre: RobustPoint) -> None:
        size = SimulationSize(len(models[0].reservoir.layout.is_active), len(full.problem.time))
        super().__init__(full.problem, full.realisations.for_coarse_models(size), full.numerics)
        self.constraint_layouts = full.constraint_layouts
        arguments = dict(enumerate(zip(models, centre.runs, strict=True)))
        calibrations = self.run_tasks(_calibrate_realisation, centre.variables, arguments)
        self._shooting_factories = [
            partial(_build_coarse_shooting, model, calibration)
            for model, calibration in zip(models, calibrations, strict=True)
        ]
        self._centre_variables = centre.variables
        self._gradient_errors = np.zeros((len(models), len(centre.variables)))
        """By realisation: the full model's objective gradient at the centre, less the coarse model's."""
        if not self.risk.is_mean:
            full_gradients = np.array([run.objective_gradient for run in centre.runs])
            coarse_gradients = np.array([run.objective_gradient for run in self.evaluate(centre.variables).runs])
            self._gradient_errors = full_gradients - coarse_gradients

    def run_tasks(self, task: Callable, variables: NDArray, arguments: dict[int, Any]) -> list:
        """Run tasks on the coarse models, which neither count as simulations nor drop a realisation if they fail."""
        return _run_without_dropping(self, task, variables, arguments)

    def _simulate_all(self, variables: NDArray) -> list[RealisationRun]:
        """Simulate a plan on every coarse model, and add each realisation's linear term to its objective."""
        step = variables - self._centre_variables
        return [
            run._replace(
                objective=run.objective + error @ step,
                objective_gradient=None if run.objective_gradient is None else run.objective_gradient + error,
            )
            for run, error in zip(super()._simulate_all(variables), self._gradient_errors, strict=True)
        ]

    def _compute_gradients(self, point: RobustPoint, weights: dict[int, GradientWeights]) -> list[NDArray]:
        """Return the gradients of some coarse models, each with that of its realisation's linear term."""
        gradients = super()._compute_gradients(point, weights)
        return [
            gradient + weights[position].objective * self._gradient_errors[position]
            for position, gradient in zip(weights, gradients, strict=True)
        ]
