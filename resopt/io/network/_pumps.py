"""Pumps, from coefficients or from a vendor's points."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

import network
from resopt.io._table import read_table
from resopt.io._units import FRACTION, FREQUENCY, LENGTH, LOCAL_RATE
from resopt.io.network._schema import Pump
from resopt.io.study._place import Place

_MAX_DEGREE = 5
_GOOD_FIT, _WORST_FIT = 0.005, 0.04
"""As fractions of the highest value."""


class Rated(NamedTuple):
    """One pump; see `network.Pumps`."""

    head: NDArray
    runout: float
    reference_frequency: float
    efficiency: float
    efficiency_curve: NDArray
    best_point: tuple[float, float]
    frequency: float
    """NaN if it has none."""
    ranges: dict[str, tuple[float, float]]
    """By quantity."""


def _fitted(places: list[Place], rates: NDArray, values: NDArray, name: str) -> NDArray:
    """The polynomial of least degree that follows the points."""
    for degree in range(2, min(_MAX_DEGREE, len(rates) - 1) + 1):
        curve = Polynomial.fit(rates, values, degree)
        if (misses := np.abs(curve(rates) - values) / values.max()).max() < _GOOD_FIT:
            break
    if misses.max() > _WORST_FIT:
        raise places[int(misses.argmax())].error(f"the {name} lies {misses.max():.0%} off a smooth curve; correct it")
    return curve.convert().coef


def _from_points(place: Place, name: str, envelope: tuple[float, float]) -> tuple[NDArray, NDArray | None, float]:
    """A stage's head and efficiency, and the highest rate that the points reach."""
    rows = read_table(path := place.file(name), ("rate", "head", "efficiency"), ("rate", "head"))
    places = [replace(place, label=row.place) for row in rows]
    rates, heads = (
        np.array([here.convert(key, row.cells[key], dimension) for here, row in zip(places, rows, strict=True)])
        for key, dimension in (("rate", LOCAL_RATE), ("head", LENGTH))
    )
    for index, here in enumerate(places):
        if rates[index] in rates[:index] or min(rates[index], heads[index]) < 0:
            raise here.error("repeats a rate, or has a value below zero; correct the row, or remove it")
    if len(rows) < 3 or not heads.any():
        raise place.error(f"{path} has too few points with a head; give at least three")
    if envelope[0] < 0.99 * rates.min() or envelope[1] > 1.01 * rates.max():
        span = " to ".join(LOCAL_RATE.show(rate, place.system) for rate in (rates.min(), rates.max()))
        raise place.error(f"the points of {path} reach from {span}; keep min_rate and max_rate within them")
    efficiency, given = None, [index for index, row in enumerate(rows) if "efficiency" in row.cells]
    if given:
        values = np.array([places[i].convert("efficiency", rows[i].cells["efficiency"], FRACTION) for i in given])
        values /= 100 if values.max() > 1 else 1
        if len(given) < 3 or not (values.min() >= 0 and 0.05 < values.max() <= 1):
            raise place.error(f"{path} needs an efficiency from 0 to 100 % at three or more points; correct the column")
        efficiency = _fitted([places[i] for i in given], rates[given], values, "efficiency")
    return _fitted(places, rates, heads, "head"), efficiency, max(rates.max(), envelope[1])


def read_pump(place: Place, pump: Pump) -> Rated:
    """With the limits that it brings."""
    if (pump.stage_head is None) == (pump.curve is None):
        raise place.error("needs either stage_head or the file of a curve; give one of the two")
    rates, top = place.bounds(pump, "_rate", LOCAL_RATE, least=0), place.positive(pump, "max_rate", LOCAL_RATE)
    reference = place.positive(pump, "reference_frequency", FREQUENCY)
    frequencies = place.bounds(pump, "_frequency", FREQUENCY, least=reference / 8)
    if pump.curve is None:
        metres, rate = LENGTH.size(place.system), LOCAL_RATE.size(place.system)
        head = [pump.stages * metres * value / rate**power for power, value in enumerate(pump.stage_head or ())]
        curve = None
        reach = np.inf
        remedy = "give its coefficients in rising powers of the rate, the shut-off head first"
    else:
        stage, curve, reach = _from_points(place, pump.curve, rates)
        head, remedy = (pump.stages * stage).tolist(), "add points up to shut-off, or lower max_rate"
    if (runout := min(network.trusted_rate(head, top), reach)) < top:
        shown = LOCAL_RATE.show(runout, place.system)
        raise place.error(
            f"{'curve' if pump.curve else 'stage_head'} stops giving head near {shown}, below max_rate; {remedy}"
        )
    if not (efficiency := place.fraction(pump, "efficiency", 0.6 if curve is None else 1.0)):
        raise place.error("efficiency is 0; it must be above zero")
    along = np.linspace(max(rates[0], top / 100), top, 101)
    best = along[50 if curve is None else np.argmax(Polynomial(curve)(along))]
    parameter = network.viscosity_parameter(best, Polynomial(head)(best) / pump.stages, reference)
    ranges = {
        "pump_frequency": frequencies,
        "pump_reference_rate": rates,
        "pump_head": (0.0, np.inf),
        "pump_intake_pressure": (0.0, np.inf),
    }
    if pump.max_gas_fraction is not None:
        ranges["pump_intake_gas_fraction"] = (-np.inf, place.fraction(pump, "max_gas_fraction"))
    return Rated(
        np.array(head),
        runout,
        reference,
        efficiency,
        np.ones(1) if curve is None else curve,
        (best, parameter * pump.viscosity_derating),
        place.read(pump, "frequency", FREQUENCY, least=0),
        ranges,
    )


def stacked_pumps(pumps: Sequence[Rated]) -> network.Pumps:
    """What no pump has is left out."""

    def polynomials(each: Sequence[NDArray]) -> NDArray:
        terms = max(map(len, each), default=1)
        return np.array([np.pad(own, (0, terms - len(own))) for own in each]).reshape(-1, terms).T

    curves = polynomials([p.efficiency_curve for p in pumps])
    points = np.reshape([p.best_point for p in pumps], (-1, 2)).T
    numbers = np.reshape([pump[1:4] for pump in pumps], (-1, 3)).T
    extras = curves if len(curves) > 1 else None, points if points[1].any() else None
    return network.Pumps(polynomials([pump.head for pump in pumps]), *numbers, *extras)  # type: ignore[call-arg]
