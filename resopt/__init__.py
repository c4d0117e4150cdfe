"""Find how to run an oil field for the most value, within what its pumps, chokes and pipes can do.

Importing resopt switches JAX to 64-bit numbers, and changes nothing else.
"""

import importlib as _importlib
import typing as _typing

from resopt import _shadowing, _sixty_four
from resopt._errors import InputError, SimulationError

_shadowing.check()
_sixty_four.switch()

if _typing.TYPE_CHECKING:
    from resopt._evaluate import evaluate
    from resopt._model import Model
    from resopt._run import optimize, simulate
    from resopt._verify import verify
    from resopt.control._outcome import Constraint, Outcome
    from resopt.io._box import box_model
    from resopt.io._examples import load_example
    from resopt.io._output import load_result, save_result
    from resopt.io.deck._read import read_deck
    from resopt.io.network._study import NetworkStudy
    from resopt.io.plants._study import PlantStudy
    from resopt.io.study._file import load_study
    from resopt.io.study._study import Study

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
    "_evaluate": ("evaluate",),
    "_model": ("Model",),
    "_run": ("optimize", "simulate"),
    "_verify": ("verify",),
    "control._outcome": ("Constraint", "Outcome"),
    "io._box": ("box_model",),
    "io._examples": ("load_example",),
    "io._output": ("load_result", "save_result"),
    "io.deck._read": ("read_deck",),
    "io.network._study": ("NetworkStudy",),
    "io.plants._study": ("PlantStudy",),
    "io.study._file": ("load_study",),
    "io.study._study": ("Study",),
}


def __getattr__(name: str) -> _typing.Any:
    """A name is imported when it is first used, so that the command line starts at once."""
    for home, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(_importlib.import_module(f"resopt.{home}"), name))
    raise AttributeError(f"module 'resopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
