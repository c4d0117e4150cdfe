"""Find how to run an oil field for the most value, within what its pumps, chokes and pipes can do.

Importing resopt switches JAX to 64-bit numbers, and changes nothing else.
"""

import gc as _gc

# Importing makes many objects and no garbage; the collector's visits would add a third to its time.
_collecting = _gc.isenabled()
_gc.disable()
try:
    import jax as _jax

    from resopt import _shadowing

    _shadowing.check()
    _jax.config.update("jax_enable_x64", True)

    from resopt._errors import InputError, SimulationError
    from resopt._evaluate import evaluate
    from resopt._model import Model
    from resopt._run import optimize, simulate
    from resopt.control._outcome import Constraint, Outcome
    from resopt.io._box import box_model
    from resopt.io._examples import load_example
    from resopt.io._output import load_result, save_result
    from resopt.io.deck._read import read_deck
    from resopt.io.network._study import NetworkStudy
    from resopt.io.plants._study import PlantStudy
    from resopt.io.study._study import Study, load_study
finally:
    if _collecting:
        _gc.enable()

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
]
