"""Where the realisations of an ensemble and the cases of a sweep are run, and the disk cache of compiled programs.

Modules:
    executor: The executor that runs tasks on this process's cores or devices, and how many runs fit at once.
    dask_executor: The executor that runs tasks on Dask workers. It is imported only when workers are asked for.
    selection: The choice between those two executors.
    compilation_cache: The command line's disk cache of traced and compiled JAX programs.

To run tasks somewhere else, subclass `Executor`, override its `map` and its mailbox, and offer it in `selection`.
"""

from resopt.parallel.compilation_cache import enable_cache
from resopt.parallel.executor import Executor, Mailbox, SimulationSize, WorkerLostError, make_serial_executor
from resopt.parallel.selection import open_executor

__all__ = [
    "Executor",
    "Mailbox",
    "SimulationSize",
    "WorkerLostError",
    "enable_cache",
    "make_serial_executor",
    "open_executor",
]
