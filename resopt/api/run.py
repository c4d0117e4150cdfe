"""The public functions that run a model or a study: `simulate`, `optimize` and `evaluate`."""

import logging
import os
import time
from collections.abc import Callable, Mapping

import scipy.linalg  # noqa: F401  (loads the BLAS that JAX uses, so that its threads can be limited)
import xarray as xr
from jax.typing import ArrayLike

from resopt.api.model import Model
from resopt.api.notebook import as_result
from resopt.api.studies import AnyStudy, NetworkStudy, Study
from resopt.api.workflow_base import RunOptions
from resopt.api.workflows import create_workflow
from resopt.core.errors import Interrupted, SimulationError
from resopt.core.mmap_guard import clear_caches_if_needed
from resopt.core.progress import ShowProgress, display
from resopt.problem import Outcome

_logger = logging.getLogger(__name__)


def _run_operation(
    operation: Callable[[RunOptions, ShowProgress], xr.Dataset],
    options: RunOptions,
    description: str,
    *,
    progress: bool,
) -> xr.Dataset:
    """Run a workflow's simulation or optimisation under the progress display, log it, and return a `Result`.

    The best plan that an `Interrupted` carries becomes a `Result` too, as do the steps that a `SimulationError`
    carries. `description` names the run in the log.
    """
    clear_caches_if_needed()
    _logger.info("Started the %s.", description)
    started = time.monotonic()
    ending = "an error"
    try:
        with display(enabled=progress) as show:
            result = as_result(operation(options, show))
        ending = f"the status {result.attrs['status']}"
        return result
    except SimulationError as error:
        if error.result is not None:
            error.result = as_result(error.result)
        raise
    except KeyboardInterrupt as interrupt:
        ending = "an interrupt"
        if isinstance(interrupt, Interrupted):
            interrupt.result = as_result(interrupt.result)
        raise
    finally:
        _logger.info("Ended the %s after %.1f s with %s.", description, time.monotonic() - started, ending)


def simulate(
    source: Model | AnyStudy,
    *,
    progress: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> xr.Dataset:
    """Simulate a model or a study as it stands, without optimising.

    A model runs its own schedule. A long-term study runs its starting plan with its network, prices and limits, on
    exactly the steps on which it would be optimised, in every realisation and every sweep case. A network is solved at
    today's settings, and plants are run as in current practice.

    Args:
        source: A `Model`, a `Study`, a `NetworkStudy` or a `PlantStudy`.
        progress: Whether to show progress in the terminal or the notebook.
        workers: The number of local Dask processes among which to share out realisations or sweep cases. By default,
            this process's cores or devices are used.
        scheduler: The address of a Dask scheduler, in place of `workers`.

    Returns:
        A dataset in the unit system that `attrs["unit_system"]` names, each variable with the attribute `units`. A
        broken limit raises no error: see `attrs["status"]` and `attrs["message"]`.

    Raises:
        InputError: `source` or another argument is invalid.
        SimulationError: A time step does not converge, or a network has no steady state. The error's `result` holds the
            report steps that a single reservoir finished before that, if there are any.
    """
    workflow = create_workflow(source, "simulate")
    options = RunOptions(workers=workers, scheduler=scheduler)
    return _run_operation(workflow.simulate, options, f"simulation of {workflow.source}", progress=progress)


def optimize(
    study: AnyStudy,
    *,
    solver: str | None = None,
    start: xr.Dataset | str | os.PathLike[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> xr.Dataset:
    """Find the plan that gives a study's best objective within its limits.

    Args:
        study: A long-term `Study`, a `NetworkStudy` with controls, or a `PlantStudy`.
        solver: The name of a solver, in place of the study's `[solver] name`. A wrong name lists the choices.
        start: An earlier result, or the path of its folder, whose plan the search starts from. Prices, limits and
            control periods may have changed since. For long-term studies only.
        checkpoint: A file that is rewritten after every iteration. For long-term studies only.
        resume: Whether to continue the search from `checkpoint`, which then takes precedence over `start`.
        progress: Whether to show progress in the terminal or the notebook.
        workers: The number of local processes. A long-term study shares out its realisations or sweep cases among so
            many Dask workers, and by default among this process's cores or devices. A daily study shares out its well
            clusters, by default with one process for each core.
        scheduler: The address of a Dask scheduler, in place of `workers`. For long-term studies only.

    Returns:
        A dataset in the unit system that `attrs["unit_system"]` names, each variable with the attribute `units`.
        `attrs["status"]` is "optimal", "feasible", "infeasible" or "failed", so an infeasible study raises no error.

    Raises:
        InputError: The study or an argument is invalid, or another run is writing to `checkpoint`.
        KeyboardInterrupt: Ctrl-C was pressed. Once the search has a plan, the exception's attribute `result` is the
            dataset of the best plan so far.
    """
    workflow = create_workflow(study, "optimize")
    options = RunOptions(
        workers=workers, scheduler=scheduler, solver=solver, start=start, checkpoint=checkpoint, resume=resume
    )
    return _run_operation(workflow.optimize, options, f"optimisation of {workflow.source}", progress=progress)


def evaluate(
    study: Study | NetworkStudy,
    controls: ArrayLike | Mapping[str, ArrayLike] | None = None,
    *,
    porosity: ArrayLike | None = None,
    permeability: ArrayLike | None = None,
) -> Outcome:
    """Return the outcome of a plan as a pure JAX function, for use under `jax.jit`, `grad`, `jvp` and `vmap`.

    Args:
        study: A long-term study without an ensemble or a sweep, or a network study.
        controls: The plan, in the units of the study's results. The default is the starting plan. For a long-term
            study, an array indexed by control period and control. For a network, arrays by quantity with a value for
            each element that has the quantity, like `{"lift_gas_rate": values}`.
        porosity: Porosities as fractions, shaped like `Model.porosity`, in place of the model's.
        permeability: Permeabilities in mD, shaped like `Model.permeability`, in place of the model's.

    Returns:
        Every quantity of the study by name, such as `outcome["npv"]` and `outcome["oil_rate", "P1"]`. If the simulation
        fails, or a network has no steady state, every value is NaN.

    Raises:
        InputError: The study is of another kind, or an array has the wrong shape.
        SimulationError: The simulation of the model's own history does not converge.
    """
    return create_workflow(study, "evaluate").evaluate(controls, porosity, permeability)
