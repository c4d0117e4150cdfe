"""The workflows of the studies that have no reservoir: network and daily studies, and plant studies.

Their solver packages are slow to import, so each is imported only by the method that needs it.
"""

import xarray as xr
from jax.typing import ArrayLike
from threadpoolctl import threadpool_limits

from resopt.api.workflow_base import GivenControls, RunOptions, StudyWorkflow
from resopt.core.errors import InputError
from resopt.core.progress import ShowProgress
from resopt.problem import Outcome
from resopt.steady_state import evaluate_network_study, simulate_steady_state
from resopt.study import NetworkStudyData, PlantStudyData


def _refuse_workers(options: RunOptions) -> None:
    """Raise `InputError` if the simulation of a study without a reservoir is given workers or a scheduler."""
    if options.is_distributed:
        raise InputError(
            "workers share out realisations or sweep cases, and this study has none; leave out workers and scheduler"
        )


def _refuse_longterm_options(source: str, options: RunOptions) -> None:
    """Raise `InputError` for an option of `optimize` that only a long-term study takes, or a wrong `workers`."""
    if options.resume:
        raise InputError(f"{source}: only a long-term search can be resumed; leave out resume")
    if options.checkpoint is not None or options.scheduler is not None:
        raise InputError(
            f"{source}: only a long-term search can be resumed, or takes a checkpoint or a scheduler; leave out"
            " checkpoint and scheduler"
        )
    if options.start is not None:
        raise InputError(f"{source}: only a long-term search can start from an earlier result; leave out start")
    options.check_worker_count()


class NetworkWorkflow(StudyWorkflow[NetworkStudyData]):
    """The operations on a network study: its steady state, and its daily optimisation if it has controls."""

    public_name = "NetworkStudy"

    def simulate(self, options: RunOptions, show: ShowProgress) -> xr.Dataset:
        """Solve the network's steady state at today's settings."""
        _refuse_workers(options)
        return simulate_steady_state(self._study)

    def check_optimizable(self, options: RunOptions) -> None:
        """Raise `InputError` if an option is for long-term studies only, or the daily solver cannot take the study."""
        _refuse_longterm_options(self.source, options)
        from resopt.daily import choose_daily_method

        choose_daily_method(self._study, options.solver)

    def optimize(self, options: RunOptions, show: ShowProgress) -> xr.Dataset:
        """Find the best settings and routes of the network for one day."""
        _refuse_longterm_options(self.source, options)
        with threadpool_limits(1, "blas"):
            from resopt.daily import optimize_daily

            return optimize_daily(self._study, options.solver, options.workers, show)

    def evaluate(self, controls: GivenControls, porosity: ArrayLike | None, permeability: ArrayLike | None) -> Outcome:
        """Solve the steady state differentiably at the given settings, and return the outcome."""
        if porosity is not None or permeability is not None:
            raise InputError("evaluate: a network has no rock; leave out porosity and permeability")
        # The callee refuses controls that are not a mapping.
        return evaluate_network_study(self._study, controls)  # type: ignore[arg-type]


class PlantWorkflow(StudyWorkflow[PlantStudyData]):
    """The operations on a plant study, which shares out crude among separation plants month by month."""

    public_name = "PlantStudy"

    def simulate(self, options: RunOptions, show: ShowProgress) -> xr.Dataset:
        """Run the plants as in current practice, in which only a shut plant sends its crude to another."""
        _refuse_workers(options)
        from resopt.plants import optimize_plants

        return optimize_plants(self._study, None, show, allow_swings=False)

    def check_optimizable(self, options: RunOptions) -> None:
        """Raise `InputError` if an option does not apply to plants, or the solver cannot take the study."""
        self._refuse_other_options(options)
        from resopt.plants import read_plant_solver_options

        read_plant_solver_options(self._study, options.solver)

    def optimize(self, options: RunOptions, show: ShowProgress) -> xr.Dataset:
        """Find the cheapest loading of the plants in each month."""
        self._refuse_other_options(options)
        with threadpool_limits(1, "blas"):
            from resopt.plants import optimize_plants

            return optimize_plants(self._study, options.solver, show)

    def _refuse_other_options(self, options: RunOptions) -> None:
        """Raise `InputError` for any option of `optimize` but `solver`, which is all that a plant study takes."""
        _refuse_longterm_options(self.source, options)
        if options.workers is not None:
            raise InputError(f"{self.source}: plants are solved in this process; leave out workers")
