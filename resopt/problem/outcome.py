"""What users' own objectives and constraints see."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
from jaxtyping import Array

from resopt.core.errors import InputError, suggestion
from resopt.core.units import System
from resopt.problem.quantities import QUANTITIES

Names = tuple[tuple[str, tuple[str, ...]], ...]
"""Each axis with the names of its elements."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Outcome:
    """The results of a plan as JAX arrays, in the model's units.

    `outcome["oil_rate"]` has a row for each step and a column for each well, and
    `outcome["oil_rate", "P1"]` is one column. Beside the quantities there are "time" and
    "step_length" (days), "cash_flow" (discounted, by step), "npv", and "controls" (by period and control).
    """

    _values: dict[str, Array]
    _names: Names = field(metadata={"static": True})

    def __getitem__(self, key: str | tuple[str, str]) -> Array:
        name, element = (key, None) if isinstance(key, str) else key
        if name not in self._values:
            raise InputError(f'the outcome has no "{name}"; {suggestion(name, self._values)}')
        if element is None:
            return self._values[name]
        axis = "control" if name == "controls" else QUANTITIES[name].axis if name in QUANTITIES else None
        names = dict(self._names).get(axis or "", ())
        if element not in names:
            raise InputError(f'"{name}" has no column "{element}"; {suggestion(element, names)}')
        return self._values[name][..., names.index(element)]


def outcome_of(
    values: dict[str, Array], cash: Array, time: Array, controls: Array, names: Names, system: System
) -> Outcome:
    """An outcome from quantities in internal units and controls in the model's."""
    converted = {name: QUANTITIES[name].dimension.shown(value, system) for name, value in values.items()}
    lengths = time - jax.numpy.pad(time, (1, 0))[:-1]
    extras = {"time": time, "step_length": lengths, "cash_flow": cash, "npv": cash.sum(), "controls": controls}
    return Outcome(converted | extras, names)


@dataclass(frozen=True)
class Constraint:
    """Keeps every entry of `function(outcome)`, a JAX function, between `min` and `max`.

    Violations are measured relative to the bound, or to `scale` if that is larger.
    """

    name: str
    function: Callable[[Outcome], Array]
    min: float | None = field(default=None, kw_only=True)
    max: float | None = field(default=None, kw_only=True)
    scale: float = field(default=1.0, kw_only=True)
