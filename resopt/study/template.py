"""A first long-term study of a deck, which `resopt init` writes as a commented file for the user to edit."""

import datetime
import json
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from reservoir import ControlMode
from resopt.core.errors import InputError
from resopt.core.units import GAS_RATE, PRESSURE, RATE, Dimension, UnitSystem
from resopt.deck import is_no_bhp_limit, issue_deck_warnings, parse_ignored_names, read_model
from resopt.problem import DeckReadOptions, ModelData
from resopt.schema import InputContext
from resopt.study.well_controls import TIME_TOLERANCE_DAYS, SplitDeckSchedule, split_deck_schedule

_PERIOD_COUNT = 5
"""The number of control periods. More periods give a better plan, and a slower first run."""
_FORECAST_STEPS = '"60*30.4375 d"'
"""The report steps for a deck that has no forecast: five years of months."""
_RATE_HEADROOM = 1.5
"""A rate control's upper bound, as a multiple of the deck's greatest target, so that the rate can rise as well."""
_PRODUCER_BHP_SHARE = 0.3
"""Where the deck gives a producer no BHP limit, this share of the initial pressure stands for the limit of its lift."""
_INJECTOR_BHP_SHARE = 1.5
"""Where the deck gives an injector no BHP limit, this multiple of the initial pressure stands for the fracture's."""
_MIN_BHP_RANGE = 0.01
"""A BHP control whose range is narrower than this share of the initial pressure would have no room to move."""
_WIDENED_BHP_SHARE = 0.9
"""The lower bound of a BHP control with too narrow a range is lowered to this share of itself."""
_RATE_QUANTITIES = {ControlMode.OIL: "oil_rate", ControlMode.WATER: "water_rate", ControlMode.LIQUID: "liquid_rate"}
_GAS_PRICES = '\ngas_price = "3 /Mscf"\ngas_injection_cost = "4 /Mscf"   # With the price of the gas itself.'
_STUDY_TEMPLATE = """\
# A first study of {name}. `resopt check` validates this file, and `resopt optimize` runs it.
format = 1
deck = {deck}{ignore}

[time]
{time}

[economics]
# These prices are examples: put in your own.
oil_price = "70 /stb"
water_cost = "5 /stb"
injection_cost = "3 /stb"{gas_prices}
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


def _format_toml(value: object) -> str:
    """Return text, or a list of texts, as a TOML value with quotes and escapes."""
    return json.dumps(value, ensure_ascii=False)


def _format_with_unit(value: float, dimension: Dimension, system: UnitSystem) -> str:
    """Return a value in internal units as quoted TOML text in a unit system, to five digits, like `"220.63 bar"`."""
    rounded = float(f"{dimension.from_internal(value, system):.5g}")
    return f'"{rounded:.12g} {dimension.unit(system)}"'


def _format_control_keys(model: ModelData, deck: SplitDeckSchedule, well: int, *, injects_gas: bool) -> str | None:
    """Return the TOML lines of a well's control, or None for a well that is never open or that changes its role.

    The control is on the rate that the deck most often holds the well to, or else on the well's BHP. A well
    that alternates water and gas has a control for each, of which `injects_gas` chooses one.
    """
    controls = deck.forecast.controls
    modes = deck.control_modes[:, well]
    is_open = controls.is_connected[:, well].any(-1) & (modes != ControlMode.STOPPED)
    roles = np.unique(controls.is_injector[is_open, well])
    if len(roles) != 1:
        return None
    is_injector = roles[0]
    alternates = len(np.unique(controls.injects_gas[is_open, well])) > 1
    is_open &= controls.injects_gas[:, well] == injects_gas
    if not is_open.any():
        return None
    limits = controls.limits[is_open, well]
    usual_mode = ControlMode(int(np.bincount(modes[is_open]).argmax()))
    initial_pressure = float(model.reservoir.initial.pressure[model.reservoir.completions.cell[well, 0]])
    stated_bhps = limits[~is_no_bhp_limit(limits[:, ControlMode.BHP]), ControlMode.BHP]
    guessed_bhp = initial_pressure * (_INJECTOR_BHP_SHARE if is_injector else _PRODUCER_BHP_SHARE)
    bhp_limits = stated_bhps if len(stated_bhps) else np.array([guessed_bhp])
    rates = np.zeros(0)
    if usual_mode in _RATE_QUANTITIES:
        rates = limits[np.isfinite(limits[:, usual_mode]), usual_mode]

    if rates.any():
        injection_rate, dimension = ("gas_injection_rate", GAS_RATE) if injects_gas else ("injection_rate", RATE)
        keys = {
            "quantity": _format_toml(injection_rate if is_injector else _RATE_QUANTITIES[usual_mode]),
            "min": _format_with_unit(0.0, dimension, model.units),
            "max": _format_with_unit(_RATE_HEADROOM * rates.max(), dimension, model.units),
        }
        if len(stated_bhps) < len(limits):
            keys["bhp_limit"] = _format_with_unit(bhp_limits[-1], PRESSURE, model.units)
    elif alternates:
        return None
    else:
        pressures = np.r_[bhp_limits, initial_pressure]
        min_bhp = pressures.min()
        if np.ptp(pressures) < _MIN_BHP_RANGE * initial_pressure:
            min_bhp = min_bhp * _WIDENED_BHP_SHARE
        keys = {
            "quantity": _format_toml("bhp"),
            "min": _format_with_unit(min_bhp, PRESSURE, model.units),
            "max": _format_with_unit(pressures.max(), PRESSURE, model.units),
        }
    return "".join(f"{key} = {value}\n" for key, value in keys.items())


def _format_controls(model: ModelData, deck: SplitDeckSchedule) -> str:
    """Return the text of the `[[controls]]` tables, in which wells with the same control share one table."""
    wells_by_keys: dict[str, list[str]] = {}
    for well, name in enumerate(model.wells):
        for injects_gas in (False, True):
            if keys := _format_control_keys(model, deck, well, injects_gas=injects_gas):
                wells_by_keys.setdefault(keys, []).append(name)
    if not wells_by_keys:
        raise InputError(
            f"{model.source}: no well is open in one role throughout the forecast; open some wells in the deck"
        )
    return "\n".join(f"[[controls]]\nwells = {_format_toml(wells)}\n{keys}" for keys, wells in wells_by_keys.items())


def _format_time_keys(model: ModelData, deck: SplitDeckSchedule) -> str:
    """Return the TOML lines of the `[time]` table, by which the study starts where the deck's history ends."""
    if deck.history is None:
        lines = ['# start = "365 d"   # Or a date. What comes before it is history, and stays as it is.']
    else:
        date = model.start + datetime.timedelta(days=model.history_days)
        start = f"{date:%Y-%m-%d}" if date.time() == datetime.time() else f'"{model.history_days!r} d"'
        lines = [f"start = {start}   # The deck's history ends here, and stays as it is."]
    lengths = deck.forecast.lengths[deck.forecast.lengths > TIME_TOLERANCE_DAYS]
    if len(lengths):
        lines += [
            f"# The deck's {len(lengths)} report steps from then are simulated as they are.",
            f'# steps = ["100*{lengths.sum() / 100:.6g} d"]   # Or your own: shorter ones are more accurate.',
        ]
    else:
        lines += ["# The deck has no forecast, so this adds one of five years.", f"steps = [{_FORECAST_STEPS}]"]
    periods = min(_PERIOD_COUNT, len(lengths) or _PERIOD_COUNT)
    return "\n".join([*lines, f"periods = {periods}   # The controls may change between so many periods."])


def write_first_study(deck: Path, ignore: Sequence[str], path: Path) -> None:
    """Write a study file that optimises a deck's forecast, with example prices and a control for each open well.

    Args:
        deck: The deck to study.
        ignore: Deck keywords and items to leave out, which the file then lists too.
        path: The study file to write. An existing file is never replaced.

    Raises:
        InputError: The deck is invalid or has no well to control, or the file exists or cannot be written.
    """
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: a study file's name ends in .toml; give one that does")
    model = issue_deck_warnings(read_model(deck, DeckReadOptions(None, parse_ignored_names(ignore))))
    deck_schedule = split_deck_schedule(InputContext(model.source, model.units), model, model.history_days)
    try:
        deck_in_file = Path(os.path.relpath(deck.resolve(), path.resolve().parent))
    except ValueError:  # Windows has no relative path between two disks.
        deck_in_file = deck.resolve()
    text = _STUDY_TEMPLATE.format(
        name=_format_toml(deck.name),
        deck=_format_toml(deck_in_file.as_posix()),
        ignore=f"\nignore = {_format_toml(list(ignore))}" if ignore else "",
        gas_prices=_GAS_PRICES if model.reservoir.fluid.has_gas else "",
        time=_format_time_keys(model, deck_schedule),
        controls=_format_controls(model, deck_schedule),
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
