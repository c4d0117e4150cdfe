"""A first study of a deck, written as a file to edit."""

import json
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from reservoir import Mode
from resopt._errors import InputError
from resopt._model import Model
from resopt.control._quantities import QUANTITIES
from resopt.io._units import RATE
from resopt.io.deck._plan import NO_BHP_LIMIT
from resopt.io.deck._read import read_deck

_PERIODS = 5
_RATES = {Mode.OIL: "oil_rate", Mode.WATER: "water_rate", Mode.LIQUID: "liquid_rate"}
_TEXT = """\
# A first study of {name}. `resopt check` validates this file, and `resopt optimize` runs it.
format = 1
deck = {deck}{ignore}

[time]
# The deck's {steps} report steps are simulated as they are. The controls may change between so many periods.
periods = {periods}
# steps = ["{count}*{length:.6g} d"]   # Steps of your own: shorter ones are more accurate, and fewer are quicker.
# start = "365 d"   # Or a date. What comes before it is history, and stays as it is.

[economics]
# These prices are examples: put in your own.
oil_price = "70 /stb"
water_cost = "5 /stb"
injection_cost = "3 /stb"
discount_rate = "10 %"

# A rate may go from nothing to half as much again as the deck's, and a pressure from the deck's limit to that of the
# reservoir. The deck's other limits stay, and a well without a control follows the deck.
{controls}
# What must hold at every step, like this:
# [[limits]]
# quantity = "field_water_rate"
# max = "1000 {rate}"

[solver]
max_seconds = 600   # The best plan so far is written when the time is up.
"""


def _quoted(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _control(model: Model, well: int) -> tuple[str, float, float] | None:
    """Its quantity and range; None for a well that is never open, or changes its role."""
    controls, targets = model._schedule.controls, model._targets[:, well]
    steps = controls.connected[:, well].any(-1) & (targets != Mode.STOPPED)
    if len(np.unique(injects := controls.injector[steps, well])) != 1:
        return None
    limits, mode = controls.limits[steps, well], Mode(int(np.bincount(targets[steps]).argmax()))
    if mode in _RATES and (rates := limits[np.isfinite(limits[:, mode]), mode]).any():
        return "injection_rate" if injects[0] else _RATES[mode], 0.0, 1.5 * rates.max()
    initial = float(model._reservoir.initial.pressure[model._reservoir.completions.cell[well, 0]])
    given = limits[~np.isin(limits[:, Mode.BHP], list(NO_BHP_LIMIT.values())), Mode.BHP]
    ends = np.r_[given if len(given) else initial * (1.5 if injects[0] else 0.3), initial]
    return "bhp", ends.min() * (0.9 if np.ptp(ends) < 0.01 * initial else 1), ends.max()


def _controls(model: Model) -> str:
    groups: dict[str, list[str]] = {}
    for well, name in enumerate(model.wells):
        if control := _control(model, well):
            (quantity, *span), unit = control, QUANTITIES[control[0]].dimension
            low, high = (
                f"{float(f'{unit.shown(value, model.units):.5g}'):g} {unit.unit(model.units)}" for value in span
            )
            groups.setdefault(f'quantity = "{quantity}"\nmin = "{low}"\nmax = "{high}"\n', []).append(name)
    if not groups:
        raise InputError(f"{model.source}: no well is open in one role throughout; add wells to its schedule")
    return "\n".join(f"[[controls]]\nwells = {_quoted(wells)}\n{keys}" for keys, wells in groups.items())


def write_first_study(deck: Path, ignore: Sequence[str], path: Path) -> None:
    """It replaces nothing."""
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: a study file's name ends in .toml; give one that does")
    model = read_deck(deck, ignore=ignore)
    lengths = model._schedule.lengths
    try:
        named = Path(os.path.relpath(deck.resolve(), path.resolve().parent))
    except ValueError:  # They are on different drives.
        named = deck.resolve()
    text = _TEXT.format(
        name=_quoted(deck.name),
        deck=_quoted(named.as_posix()),
        ignore=f"\nignore = {_quoted(list(ignore))}" * bool(ignore),
        steps=len(lengths),
        periods=min(_PERIODS, len(lengths)),
        count=100,
        length=lengths.sum() / 100,
        controls=_controls(model),
        rate=RATE.unit(model.units),
    )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path}: exists already; name another file with --out") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); name another file with --out") from None
