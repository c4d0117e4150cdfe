"""The public classes with which users write their own objectives and constraints."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
from jaxtyping import Array

from resopt.core.errors import InputError, suggest_name
from resopt.core.units import UnitSystem
from resopt.problem.quantities import QUANTITIES

NamesByAxis = tuple[tuple[str, tuple[str, ...]], ...]
"""Pairs of an axis, such as "well", and the names along it. Unlike a dictionary, the pairs can be static under JIT."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Outcome:
    """The simulated results of a plan, as JAX arrays in the model's units.

    `resopt.evaluate` returns an outcome, and a study passes one to the user's own objective and constraints. It is a
    JAX pytree, so it can be used under `jax.jit`, `jax.grad` and `jax.vmap`. Users do not construct it.

    Index an outcome by the name of a quantity, as in `[[limits]]`, and optionally by the name of an element:

        outcome["oil_rate"]         # by report step and well
        outcome["oil_rate", "P1"]   # by report step
        outcome["field_oil_rate"]   # by report step

    The outcome of a long-term study also has these entries:

    - "time": the end of each report step, in days from the start of the study.
    - "step_length": the length of each report step, in days.
    - "cash_flow": the discounted cash flow of each report step.
    - "npv": the net present value, which is the sum of "cash_flow".
    - "controls": the plan, by control period and control.

    Only `resopt.evaluate` gives the quantities of cells. The outcome of a network study is one steady state, so its
    arrays have no axis of report steps.
    """

    _values: dict[str, Array]
    _names: NamesByAxis = field(metadata={"static": True})

    def __getitem__(self, key: str | tuple[str, str]) -> Array:
        """Return the values of a quantity, for all its elements or for one.

        Args:
            key: The name of a quantity, or a pair of that name and the name of a well, control or network element.

        Returns:
            An array in the model's units. For a pair, the last axis is removed.

        Raises:
            InputError: The outcome has no such quantity, or the quantity has no such element.
        """
        name, element = (key, None) if isinstance(key, str) else key
        if name not in self._values:
            raise InputError(f'the outcome has no "{name}"; {suggest_name(name, self._values)}')
        if element is None:
            return self._values[name]
        names = self._column_names(name)
        if element not in names:
            raise InputError(f'"{name}" has no column "{element}"; {suggest_name(element, names)}')
        return self._values[name][..., names.index(element)]

    def _column_names(self, name: str) -> tuple[str, ...]:
        """Return the names along the last axis of an entry, or no names if the entry is not by element."""
        names_by_axis = dict(self._names)
        if name == "controls":
            return names_by_axis.get("control", ())
        if name in QUANTITIES:
            return names_by_axis.get(QUANTITIES[name].axis or "", ())
        return ()


def build_outcome(
    values: dict[str, Array], cash: Array, time: Array, controls: Array, names: NamesByAxis, system: UnitSystem
) -> Outcome:
    """Build the outcome of a long-term plan, converting its quantities to the model's units.

    Args:
        values: The quantities by name, in internal units.
        cash: The discounted cash flow of each report step.
        time: The end of each report step, in days.
        controls: The plan by control period and control, already in the model's units.
        names: The names along each axis.
        system: The model's unit system.
    """
    in_model_units = {name: QUANTITIES[name].dimension.from_internal(value, system) for name, value in values.items()}
    lengths = time - jax.numpy.pad(time, (1, 0))[:-1]
    extras = {"time": time, "step_length": lengths, "cash_flow": cash, "npv": cash.sum(), "controls": controls}
    return Outcome(in_model_units | extras, names)


@dataclass(frozen=True)
class Constraint:
    """A user's own constraint on a long-term study: every entry of `function(outcome)` must lie within the bounds.

    Pass constraints to `Study(..., constraints=[...])`. For example, this keeps one well's oil rate below another's:

        Constraint("balance", lambda o: o["oil_rate", "P1"] - o["oil_rate", "P2"], max=0, scale=100)

    Attributes:
        name: The name under which results and messages list the constraint.
        function: A differentiable JAX function from an `Outcome` to a number or an array of any shape.
        min: The lower bound on every entry, in the function's own units, or None for no lower bound.
        max: The upper bound on every entry, or None for no upper bound.
        scale: A typical size of the function's values. A violation is measured as a fraction of the bound's magnitude,
            or of `scale` if that is larger, so `scale` matters for a bound at or near zero.
    """

    name: str
    function: Callable[[Outcome], Array]
    min: float | None = field(default=None, kw_only=True)
    max: float | None = field(default=None, kw_only=True)
    scale: float = field(default=1.0, kw_only=True)
