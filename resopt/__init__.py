"""Find how to run an oil field for the most value, within what its pumps, chokes and pipes can do.

Get a reservoir `Model` from `read_deck` or `box_model`, and a study from `load_study`, `load_example` or the classes
`Study`, `NetworkStudy` and `PlantStudy`. Then `simulate` or `optimize` gives an xarray dataset, which `save_result`
writes and `verify` replays in another simulator. `evaluate` is a study as a differentiable JAX function.
`enable_cache` keeps compiled programs on disk. The names in `__all__` and `__version__` are all that is public.

Importing resopt switches JAX to 64-bit numbers, and changes nothing else. Runs are logged to the logger "resopt",
which is silent until the application configures logging.
"""

import importlib
import logging
from typing import TYPE_CHECKING, Any

from resopt.core.errors import InputError, SimulationError
from resopt.core.import_guard import check_packages_not_hidden
from resopt.core.jax_x64 import enable_x64

check_packages_not_hidden()
enable_x64()
logging.getLogger(__name__).addHandler(logging.NullHandler())

if TYPE_CHECKING:
    from resopt.api.array_models import box_model
    from resopt.api.cache import enable_cache
    from resopt.api.decks import read_deck
    from resopt.api.loading import load_example, load_study
    from resopt.api.model import Model
    from resopt.api.results import load_result, save_result
    from resopt.api.run import evaluate, optimize, simulate
    from resopt.api.studies import NetworkStudy, PlantStudy, Study
    from resopt.api.verification import verify
    from resopt.problem import Constraint, Outcome

    __version__: str

__all__ = [
    "Constraint",
    "InputError",
    "Model",
    "NetworkStudy",
    "Outcome",
    "PlantStudy",
    "SimulationError",
    "Study",
    "box_model",
    "enable_cache",
    "evaluate",
    "load_example",
    "load_result",
    "load_study",
    "optimize",
    "read_deck",
    "save_result",
    "simulate",
    "verify",
]
_DEFINING_MODULES = {
    "Constraint": "resopt.problem",
    "Model": "resopt.api.model",
    "NetworkStudy": "resopt.api.studies",
    "Outcome": "resopt.problem",
    "PlantStudy": "resopt.api.studies",
    "Study": "resopt.api.studies",
    "box_model": "resopt.api.array_models",
    "enable_cache": "resopt.api.cache",
    "evaluate": "resopt.api.run",
    "load_example": "resopt.api.loading",
    "load_result": "resopt.api.results",
    "load_study": "resopt.api.loading",
    "optimize": "resopt.api.run",
    "read_deck": "resopt.api.decks",
    "save_result": "resopt.api.results",
    "simulate": "resopt.api.run",
    "verify": "resopt.api.verification",
}
"""The module from which each public name is imported when the name is first used."""


def __getattr__(name: str) -> Any:
    """Import a public name, or look up the version, at its first use, so that the command line starts at once."""
    if name == "__version__":
        value = importlib.import_module("importlib.metadata").version("resopt")
    elif name in _DEFINING_MODULES:
        value = getattr(importlib.import_module(_DEFINING_MODULES[name]), name)
    else:
        raise AttributeError(f"module 'resopt' has no attribute {name!r}")
    return globals().setdefault(name, value)


def __dir__() -> list[str]:
    """List the public names, including those that have not been imported yet."""
    return __all__
