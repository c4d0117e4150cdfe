"""The coarse models of one optimisation: whether to use them, how fine they are, and their calibration at each plan."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

import reservoir
from resopt.longterm.formulation import ReducedProblem, RobustPoint, RobustProblem, Shooting, ShootingPoint
from resopt.longterm.multifidelity.calibration import calibrate
from resopt.longterm.multifidelity.coarse_ensemble import (
    CoarseEnsemble,
    collect_saturation_snapshots,
    upscale_realisations,
)
from resopt.longterm.multifidelity.coarse_model import CoarseModel, CoarseShooting
from resopt.problem import ControlProblem, LongTermSolverOptions

_MIN_ACTIVE_CELLS = 5000
"""With fewer active cells, compiling a second model takes longer than the simulations that it saves."""
_BLOCKS_PER_WELL = 80
"""A coarse grid with this many blocks for each well resolves the paths between the wells."""
_MIN_BLOCKS = 3000
"""Below this size a simulation costs little less, because the wells and the calls take most of its time."""
_MIN_BLOCKS_IN_ENSEMBLE = 1200
"""An ensemble's grids may be coarser, since the errors of many coarse models average out while their costs add up."""
_NEWTON_TIGHTENING = 10
"""Under BHP control, Newton's usual tolerance leaves errors in the rates that are as large as a limit's tolerance."""
_MIN_CELLS_PER_BLOCK = 3
"""A finer coarse model than this would save too little over the full model."""
_REFINEMENT_FACTOR = 3
"""A refinement multiplies the blocks by this. Each new grid is compiled anew, so small refinements would not pay."""


def should_use_coarse_model(problem: ControlProblem, options: LongTermSolverOptions) -> bool:
    """Return whether to search on a coarse model: as the user says, or else if the grid is large."""
    if options.coarse_model is not None:
        return options.coarse_model
    if options.coarse_cells is not None:
        return True
    return int(np.count_nonzero(problem.reservoir.grid.active)) >= _MIN_ACTIVE_CELLS


def choose_numerics(problem: ControlProblem, options: LongTermSolverOptions) -> reservoir.Numerics:
    """Return the simulator's settings for the multi-fidelity search.

    That search has only a few full simulations with which to meet the limits. So Newton's tolerance is tighter where
    limited rates follow from BHP controls.
    """
    numerics = options.numerics
    if problem.has_limits_under_bhp_control:
        return numerics._replace(tolerance=numerics.tolerance / _NEWTON_TIGHTENING)
    return numerics


class Coarsening(ABC):
    """A source of coarse problems that agree with a full problem at a given point.

    The coarse grid is chosen from the flood at the first calibration, and stays the same until `refine` is called.
    """

    _min_blocks = _MIN_BLOCKS

    def __init__(self, problem: ControlProblem, options: LongTermSolverOptions) -> None:
        self.problem = problem
        self._max_blocks = len(problem.reservoir.grid.active) // _MIN_CELLS_PER_BLOCK
        usual_blocks = max(_BLOCKS_PER_WELL * len(problem.get_names("well")), self._min_blocks)
        self.blocks = options.coarse_cells or max(min(usual_blocks, self._max_blocks), 1)
        """The size of the coarse grid, inactive blocks included."""
        self._partition: reservoir.Partition | None = None

    @property
    def description(self) -> str:
        """The words for the coarse model in a progress message, such as "a coarse model of 3,000 cells"."""
        if self._partition is None:
            return "a coarse model"
        return f"a coarse model of {self._partition.block_count:,} cells"

    def refine(self) -> bool:
        """Make the next coarse model finer and return True, or return False if a finer one would save too little."""
        if _REFINEMENT_FACTOR * self.blocks > self._max_blocks:
            return False
        self.blocks *= _REFINEMENT_FACTOR
        self._partition = None
        return True

    @abstractmethod
    def calibrate_at(self, point: Any) -> ReducedProblem:
        """Return a coarse problem that has the full problem's objective and constraints at the full problem's `point`.

        Raises:
            ConvergenceError: The coarse model cannot be simulated.
        """

    def _choose_partition(self, saturations: NDArray) -> reservoir.Partition:
        """Choose, keep and return the coarse blocks that best resolve these snapshots of the water saturation."""
        self._partition = reservoir.choose_partition(self.problem.reservoir, saturations, self.blocks)
        return self._partition


class _ReservoirCoarsening(Coarsening):
    """The source of coarse problems for a study of one reservoir, with `intervals` shooting intervals."""

    def __init__(self, full: Shooting, options: LongTermSolverOptions, intervals: int) -> None:
        super().__init__(full.problem, options)
        self._full = full
        self._intervals = intervals
        # The search judges a step by one full simulation, so it cannot afford the jump of a time step cut by chance.
        full.avoids_cuts = True

    def calibrate_at(self, point: ShootingPoint) -> ReducedProblem:
        """Return the coarse problem that is calibrated to the full run of `point`, upscaling first if need be."""
        if self._partition is None:
            partition = self._choose_partition(point.trajectory.saturation_snapshots())
            self._model = CoarseModel(self.problem, partition, self._intervals)
        functions = self._full.functions
        numerics = self._full.numerics
        modes = point.trajectory.modes
        calibration = calibrate(functions, numerics, self._model, point.variables, point.results, modes)
        return CoarseShooting(functions, numerics, self._model, calibration)


class _EnsembleCoarsening(Coarsening):
    """The builder of an upscaled, calibrated model for each realisation of an ensemble.

    All realisations have the same coarse grid, so they share one compiled simulator.
    """

    _min_blocks = _MIN_BLOCKS_IN_ENSEMBLE

    def __init__(self, full: RobustProblem, options: LongTermSolverOptions) -> None:
        super().__init__(full.problem, options)
        self._full = full

    def calibrate_at(self, point: RobustPoint) -> ReducedProblem:
        """Return the coarse ensemble that is calibrated to the full runs of `point`, upscaling first if need be."""
        if self._partition is None:
            partition = self._choose_partition(collect_saturation_snapshots(self._full, point))
            self._models = upscale_realisations(self._full, partition)
        return CoarseEnsemble(self._full, self._models, point)


def build_coarsening(full: ReducedProblem, options: LongTermSolverOptions, intervals: int) -> Coarsening:
    """Return the source of coarse problems for one reservoir or for an ensemble.

    `intervals` is the coarse model's number of shooting intervals. An ensemble always has one.
    """
    if isinstance(full, RobustProblem):
        return _EnsembleCoarsening(full, options)
    assert isinstance(full, Shooting)
    return _ReservoirCoarsening(full, options, intervals)
