"""The coarse models of one optimisation: how fine they are, and their calibration at each accepted plan."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

import reservoir
from resopt.longterm.formulation import Reduced, Robust, RobustPoint, Shooting, Shot
from resopt.longterm.multifidelity.coarse_ensemble import CoarseEnsemble, flood_snapshots, upscale_all
from resopt.longterm.multifidelity.coarse_model import CoarseModel, CoarseShooting, calibrate
from resopt.problem import Options, Problem

_LEAST_CELLS = 5000
"""With fewer active cells, compiling a second model takes longer than the simulations that it saves."""
_BLOCKS_PER_WELL = 80
"""A coarse grid with this many blocks for each well resolves the paths between the wells."""
_LEAST_BLOCKS = 3000
"""Below this size a simulation costs little less, because the wells and the calls take most of its time."""
_LEAST_BLOCKS_IN_ENSEMBLE = 1200
"""The errors of many coarse models average out, while their costs add up."""
_TIGHTENING = 10
"""Under BHP control, Newton's usual tolerance leaves errors in the rates that are as large as a limit's tolerance."""
_LEAST_RATIO = 3
"""A coarse model has at most one block for this many cells, and a refinement multiplies its blocks by the same."""


def pays(problem: Problem, options: Options) -> bool:
    """Return whether to search on a coarse model. The user's choice comes first."""
    if options.coarse_model is not None:
        return options.coarse_model
    return options.coarse_cells is not None or int(np.count_nonzero(problem.reservoir.grid.active)) >= _LEAST_CELLS


def numerics_for(problem: Problem, options: Options) -> reservoir.Numerics:
    """Return the simulator's settings for a search that has only a few full simulations to meet the limits with."""
    numerics = options.numerics
    if problem.has_limits_under_bhp_control:
        return numerics._replace(tolerance=numerics.tolerance / _TIGHTENING)
    return numerics


class Coarsening(ABC):
    """Makes the coarse problem that agrees with a full problem at a given point."""

    _least_blocks = _LEAST_BLOCKS
    shares_cores = False
    """Whether the coarse problem may be worked on while the full one runs."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem = problem
        self._most_blocks = len(problem.reservoir.grid.active) // _LEAST_RATIO
        usual = max(_BLOCKS_PER_WELL * len(problem.names_of("well")), self._least_blocks)
        self.blocks = options.coarse_cells or max(min(usual, self._most_blocks), 1)
        """The size of the coarse grid, inactive blocks included."""
        self._partition: reservoir.Partition | None = None

    def refine(self) -> bool:
        """Make the next coarse model finer. Return False if a finer one would save too little."""
        if _LEAST_RATIO * self.blocks > self._most_blocks:
            return False
        self.blocks *= _LEAST_RATIO
        self._partition = None
        return True

    @property
    def description(self) -> str:
        """Words for the coarse model in a progress message."""
        if self._partition is None:
            return "a coarse model"
        return f"a coarse model of {self._partition.block_count:,} cells"

    def _choose_partition(self, saturations: NDArray) -> reservoir.Partition:
        self._partition = reservoir.choose_partition(self.problem.reservoir, saturations, self.blocks)
        return self._partition

    @abstractmethod
    def calibrated(self, point: Any) -> Reduced:
        """Return the coarse problem that has the full one's values at its `point`. Raises `ConvergenceError`."""


class _OfOneReservoir(Coarsening):
    shares_cores = True

    def __init__(self, full: Shooting, options: Options, intervals: int) -> None:
        super().__init__(full.problem, options)
        self._full = full
        full.avoids_cuts = True
        self._intervals = intervals

    def calibrated(self, point: Shot) -> Reduced:
        if self._partition is None:
            partition = self._choose_partition(point.trajectory.saturation_snapshots())
            self._model = CoarseModel(self.problem, partition, self._intervals)
        given = (self._full.measure, self._full.numerics, self._model)
        calibration = calibrate(*given, point.variables, point.results, point.trajectory.modes)
        return CoarseShooting(*given, calibration)


class _OfEnsemble(Coarsening):
    """All realisations have the same blocks, so that they share their compiled programs."""

    _least_blocks = _LEAST_BLOCKS_IN_ENSEMBLE

    def __init__(self, full: Robust, options: Options) -> None:
        super().__init__(full.problem, options)
        self._full = full

    def calibrated(self, point: RobustPoint) -> Reduced:
        if self._partition is None:
            self._models = upscale_all(self._full, self._choose_partition(flood_snapshots(self._full, point)))
        return CoarseEnsemble(self._full, self._models, point)


def coarsening_of(full: Reduced, options: Options, intervals: int) -> Coarsening:
    """Return the coarsening of a reservoir or an ensemble. `intervals` is for multiple shooting on the coarse model."""
    if isinstance(full, Robust):
        return _OfEnsemble(full, options)
    assert isinstance(full, Shooting)
    return _OfOneReservoir(full, options, intervals)
