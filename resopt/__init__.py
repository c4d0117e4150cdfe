"""Find how to run an oil field for the most value, within what its pumps, chokes and pipes can do.

Importing resopt switches JAX to 64-bit numbers, and changes nothing else.
"""

import importlib as _importlib
import typing as _typing

from resopt.core import import_guard, jax_x64
from resopt.core.errors import InputError, SimulationError

import_guard.check()
jax_x64.switch()

if _typing.TYPE_CHECKING:
    from resopt.api.box_model import box_model
    from resopt.api.evaluate import evaluate
    from resopt.api.loading import load_example, load_study, read_deck
    from resopt.api.model import Model
    from resopt.api.results import load_result, save_result
    from resopt.api.run import optimize, simulate
    from resopt.api.studies import NetworkStudy, PlantStudy, Study
    from resopt.api.verify import verify
    from resopt.problem import Constraint, Outcome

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
_HOMES = {
    "api.box_model": ("box_model",),
    "api.evaluate": ("evaluate",),
    "api.loading": ("load_example", "load_study", "read_deck"),
    "api.model": ("Model",),
    "api.results": ("load_result", "save_result"),
    "api.run": ("optimize", "simulate"),
    "api.studies": ("NetworkStudy", "PlantStudy", "Study"),
    "api.verify": ("verify",),
    "problem": ("Constraint", "Outcome"),
}


def __getattr__(name: str) -> _typing.Any:
    """A name is imported when it is first used, so that the command line starts at once."""
    for home, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(_importlib.import_module(f"resopt.{home}"), name))
    raise AttributeError(f"module 'resopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
