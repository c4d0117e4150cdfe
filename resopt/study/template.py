"""A first study of a deck, written as a file to edit."""

import datetime
import json
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from reservoir import Mode
from resopt.core.errors import InputError
from resopt.core.units import PRESSURE, RATE, Dimension
from resopt.deck import announced, ignored_names, is_no_bhp_limit, read_model
from resopt.problem import ModelData, Reading
from resopt.schema import Place
from resopt.study.well_controls import SAME_TIME, Deck, split_deck

_PERIODS = 5
_FORECAST_STEPS = '"60*30.4375 d"'
_RATE_HEADROOM = 1.5
_PRODUCER_BHP_SHARE = 0.3
_INJECTOR_BHP_SHARE = 1.5
"""Where the deck has no BHP limit, these shares of the initial pressure stand for the lift's and the fracture's."""
_RATES = {Mode.OIL: "oil_rate", Mode.WATER: "water_rate", Mode.LIQUID: "liquid_rate"}
_TEXT = """\
# A first study of {name}. `resopt check` validates this file, and `resopt optimize` runs it.
format = 1
deck = {deck}{ignore}

[time]
{time}

[economics]
# These prices are examples: put in your own.
oil_price = "70 /stb"
water_cost = "5 /stb"
injection_cost = "3 /stb"
discount_rate = "10 %"

# A rate may go from nothing to half as much again as the deck's, and a pressure from the deck's limit to that of the
# reservoir. The deck's other limits stay, and a well without a control follows the deck. Where the deck has no
# BHP limit, a guess stands here: 30 % of the initial pressure for a producer, and 150 % for an injector.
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


def _amount(value: float, dimension: Dimension, model: ModelData) -> str:
    return f'"{float(f"{dimension.shown(value, model.units):.5g}"):g} {dimension.unit(model.units)}"'


def _control(model: ModelData, deck: Deck, well: int) -> str | None:
    """Return the keys of a well's control, or None for a well that is never open or changes its role."""
    controls, targets = deck.schedule.controls, deck.targets[:, well]
    steps = controls.connected[:, well].any(-1) & (targets != Mode.STOPPED)
    if len(np.unique(injects := controls.injector[steps, well])) != 1:
        return None
    limits, mode = controls.limits[steps, well], Mode(int(np.bincount(targets[steps]).argmax()))
    initial = float(model.reservoir.initial.pressure[model.reservoir.completions.cell[well, 0]])
    stated = limits[~is_no_bhp_limit(limits[:, Mode.BHP]), Mode.BHP]
    usual = initial * (_INJECTOR_BHP_SHARE if injects[0] else _PRODUCER_BHP_SHARE)
    if mode in _RATES and (rates := limits[np.isfinite(limits[:, mode]), mode]).any():
        quantity = "injection_rate" if injects[0] else _RATES[mode]
        keys = {"min": _amount(0.0, RATE, model), "max": _amount(_RATE_HEADROOM * rates.max(), RATE, model)}
        if len(stated) < len(limits):
            keys["bhp_limit"] = _amount(stated[-1] if len(stated) else usual, PRESSURE, model)
    else:
        quantity, ends = "bhp", np.r_[stated if len(stated) else usual, initial]
        # A limit at the reservoir's own pressure would leave the control no range.
        least = ends.min() * (0.9 if np.ptp(ends) < 0.01 * initial else 1)
        keys = {"min": _amount(least, PRESSURE, model), "max": _amount(ends.max(), PRESSURE, model)}
    return "".join(f"{key} = {value}\n" for key, value in ({"quantity": _quoted(quantity)} | keys).items())


def _controls(model: ModelData, deck: Deck) -> str:
    groups: dict[str, list[str]] = {}
    for well, name in enumerate(model.wells):
        if keys := _control(model, deck, well):
            groups.setdefault(keys, []).append(name)
    if not groups:
        raise InputError(f"{model.source}: no well is open in one role throughout the forecast; open some there")
    return "\n".join(f"[[controls]]\nwells = {_quoted(wells)}\n{keys}" for keys, wells in groups.items())


def _time(model: ModelData, deck: Deck) -> str:
    """Return the keys of the time table. The study starts where the history ends."""
    if deck.history is None:
        lines = ['# start = "365 d"   # Or a date. What comes before it is history, and stays as it is.']
    else:
        date = model.start + datetime.timedelta(days=model.history_days)
        start = f"{date:%Y-%m-%d}" if date.time() == datetime.time() else f'"{model.history_days!r} d"'
        lines = [f"start = {start}   # The deck's history ends here, and stays as it is."]
    lengths = deck.schedule.lengths[deck.schedule.lengths > SAME_TIME]
    if len(lengths):
        lines += [
            f"# The deck's {len(lengths)} report steps from then are simulated as they are.",
            f'# steps = ["100*{lengths.sum() / 100:.6g} d"]   # Or your own: shorter ones are more accurate.',
        ]
    else:
        lines += ["# The deck has no forecast, so this adds one of five years.", f"steps = [{_FORECAST_STEPS}]"]
    periods = min(_PERIODS, len(lengths) or _PERIODS)
    return "\n".join([*lines, f"periods = {periods}   # The controls may change between so many periods."])


def write_first_study(deck: Path, ignore: Sequence[str], path: Path) -> None:
    """It replaces nothing."""
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: a study file's name ends in .toml; give one that does")
    model = announced(read_model(deck, Reading(None, ignored_names(ignore))))
    forecast = split_deck(Place(model.source, model.units), model, model.history_days)
    try:
        named = Path(os.path.relpath(deck.resolve(), path.resolve().parent))
    except ValueError:  # They are on different drives.
        named = deck.resolve()
    text = _TEXT.format(
        name=_quoted(deck.name),
        deck=_quoted(named.as_posix()),
        ignore=f"\nignore = {_quoted(list(ignore))}" * bool(ignore),
        time=_time(model, forecast),
        controls=_controls(model, forecast),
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
